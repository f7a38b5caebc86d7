"""Table 1 of a paper: the low-dose and high-dose units before and after matching."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..io.conversion import as_numbers, date_columns, plain
from ..io.frames import as_names, column
from ..io.spellings import cell_text
from ..io.value_labels import codes_of
from ..messages import Argument
from ..results.record import DesignRecord
from .balance import is_by_row, require_view, subgroups_by, view_named, views_of
from .balance_columns import Columns, Names, chosen_columns, levels_in_order
from .balance_figures import Views
from .high_low import require_sets
from .labels import Labeller, Labels
from .subgroups import Subgroup, loss_notes
from .table_one_files import TableOne

Levels = Mapping[Hashable, Any] | None

VIEWS = {
    "after": "each set is split at its own median dose",
    "weighted": "each set is split at its own median dose, and its two sides are weighted to count equally",
    "comparisons": "the two ends of each center-leaf comparison, so a center counts once for each leaf",
}
_COLUMNS = pd.MultiIndex.from_product([("before", "after"), ("low", "high", "std_diff")])
_ROUNDING = 1e-9  # of a share: a quantile this near to a step in the distribution lies on it


class _Term(NamedTuple):
    column: Hashable
    name: str
    values: Floats


def table_one(
    design: DesignRecord,
    covariates: Names,
    labels: Labels,
    view: str,
    by: Hashable,
    medians: Names,
    levels: Levels,
) -> TableOne:
    """The work of `Design.table_one`, which describes the arguments."""
    view = view_named(view, VIEWS)
    require_sets(design, "Table 1")
    design.sample.doses("Table 1")
    by_row, label, subgroups = is_by_row(design, by), Labeller(design, labels), subgroups_by(design, by)
    require_view(view, by_row)
    if not (chosen := chosen_columns([design], covariates)):
        raise InputError("There are no covariates to describe. Name columns of the data in `covariates`.")
    if levels is not None and not isinstance(levels, Mapping):
        raise InputError("levels must be a dict of columns and their levels, such as {'sex': 'female'}.")
    medians = () if medians is None else as_names(medians)
    terms = list(_terms(design, chosen, design.sample.source_rows, levels or {}))
    _require_shown(terms, medians, levels or {})

    members, dates = None if by_row else design.sample.members, date_columns(design.sample.data, chosen)
    lines = []
    for term in terms:
        values = term.values if members is None else members.means(term.values)
        has_median = term.column in medians and term.name == str(term.column)
        lines.append(
            (label(term.name), _Line(values, term.name in dates, has_median), _is_dose(design, term))
        )
    names, rows = [], []
    parts: list[Subgroup | None] = [*subgroups] or [None]
    for subgroup in parts:
        for name, cells in _rows(lines, views_of(design, by_row, subgroup=subgroup), view):
            names.append(name if subgroup is None else f"{label(subgroup.name)}: {name}")
            rows.append(cells)

    figures = "mean (SD), median [quartiles] or n (%)" if medians else "mean (SD) or n (%)"
    notes = [
        f"Figures are {figures}. A standardized difference is the high mean minus the low, over the whole "
        "sample's SD.",
        "Before matching: the sample is split by dose into the most even halves. "
        f"After matching: {VIEWS[view]}.",
    ]
    if view != "after":
        notes.append("Counts are not weighted, so after matching a percentage need not be its count over n.")
    dose = design.settings.dose
    if dose in design.sample.data and len(codes := codes_of(design.sample.data[dose])) > 2:
        notes.append(f"In the dose, {', '.join(f'{level} = {code:g}' for level, code in codes.items())}.")
    if design.sample.members is not None:
        notes.append(
            "Each row counts once." if by_row else "Each cluster counts once, with its means and shares."
        )
    if any(np.isnan(term.values).any() for term in terms):
        notes.append("A variable with missing values is described by those observed.")
    table = TableOne(rows, pd.Index(names, name="covariate"), _COLUMNS)
    table.attrs = {"notes": notes + (loss_notes(design, subgroups, by) if subgroups else []), "view": view}
    return table


def two_groups(
    design: DesignRecord, chosen: Columns, label: Labeller, kept: Bools, lost: Bools, fewest: int
) -> pd.DataFrame:
    """Two groups of the table's rows, in the manner of Table 1. Under `fewest` values are not described."""
    rows, dates = np.flatnonzero(kept | lost), date_columns(design.sample.data, chosen)
    sides = [kept[rows] * 1.0, lost[rows] * 1.0]
    found: list[list[Any]] = [["n", f"{kept.sum():,}", f"{lost.sum():,}", np.nan]]
    for term in _terms(design, chosen, rows, {}):
        line = _Line(term.values, term.name in dates)
        found.append(
            [label(term.name), *line.cells(*(side * (side @ line.known >= fewest) for side in sides))]
        )
    return pd.DataFrame(found, columns=["covariate", "kept", "left_out", "std_diff"]).set_index("covariate")


def _rows(lines: list[tuple[str, _Line, bool]], views: Views, view: str) -> Iterator[tuple[str, list[Any]]]:
    everyone = np.ones(len(views.dose), bool)
    counts = [
        [f"{np.count_nonzero(side):,}" for side in views.side_weights(each, everyone)]
        for each in ("before", view)
    ]
    yield "n", [*counts[0], np.nan, *counts[1], np.nan]
    for name, line, is_dose in lines:
        before, after = (line.cells(*views.side_weights(each, line.known)) for each in ("before", view))
        if is_dose:  # Its difference is the aim of the match, and no imbalance.
            before[-1] = after[-1] = np.nan
        yield name, before + after


def _is_dose(design: DesignRecord, term: _Term) -> bool:
    return term.column == ("dose" if design.settings.dose is None else design.settings.dose)


def _require_shown(terms: list[_Term], medians: tuple[Hashable, ...], levels: Mapping[Hashable, Any]) -> None:
    numbers = [term.column for term in terms if term.name == str(term.column)]
    for argument, names, allowed, kind in (
        ("medians=", medians, numbers, "numeric columns"),
        ("levels=", levels, list(dict.fromkeys(term.column for term in terms)), "columns"),
    ):
        if unknown := [name for name in names if name not in allowed]:
            raise InputError(
                Argument(argument),
                f" names {listed(unknown)}, and the table's {kind} are {listed(allowed, 30)}.",
            )


def _terms(
    design: DesignRecord, chosen: Columns, rows: Ints, levels: Mapping[Hashable, Any]
) -> Iterator[_Term]:
    """For these rows, the dose, each number, and an indicator for each level and gap. Nothing is imputed."""
    sample, dose = design.sample, design.settings.dose
    if dose in sample.data:
        chosen = {dose: False} | chosen
    elif sample.dose is not None:
        yield _Term("dose" if dose is None else dose, "dose", sample.by_row(sample.dose, np.nan)[rows])
    for name, by_level in chosen.items():
        if name in sample.row_covariates and name not in sample.data:
            continue  # an indicator of missingness, which comes with its column
        given = column(sample.data, name, "covariates").iloc[rows]
        if name == dose and not (codes_of(given) and given.nunique() == 2):
            given = as_numbers(given, "dose")
        values = plain(given)
        is_coded = values.dtype == float and (by_level or values.nunique() == 2) and given.dtype.kind in "iuf"
        if (
            name not in levels
            and values.dtype == float
            and (not is_coded or values.dropna().isin([0, 1]).all())
        ):
            yield _Term(name, str(name), values.to_numpy())
        else:
            values = given.astype("category") if values.dtype == float else values
            for level in _levels_shown(name, levels_in_order(design, values), levels):
                indicator = np.where(values.isna(), np.nan, values == level)
                yield _Term(name, f"{name} = {cell_text(level)}", indicator)
        if values.hasnans:
            yield _Term(name, f"{name} (missing)", values.isna().to_numpy(float))


def _levels_shown(name: Hashable, found: list[Hashable], asked: Mapping[Hashable, Any]) -> list[Hashable]:
    if name not in asked:
        return found[1:] if len(found) == 2 else found
    named = [level for level in found if level == asked[name] or cell_text(level) == cell_text(asked[name])]
    if not named:
        raise InputError(
            Argument("levels="), f": {name!r} has no level {asked[name]!r}. Choose from {listed(found)}."
        )
    return named


class _Line:
    """One row of the table. Zeros and ones are counted, and anything else is averaged."""

    def __init__(self, values: Floats, is_date: bool, has_median: bool = False) -> None:
        self.known = ~np.isnan(values)
        self._values, self._is_date, self._has_median = values[self.known], is_date, has_median
        self._sd = float(self._values.std(ddof=1)) if len(np.unique(self._values)) > 1 else 0.0
        self._is_count = not has_median and bool(np.isin(self._values, (0, 1)).all())
        spread = self._sd
        if has_median and self._sd:  # A skewed column's SD would round its quartiles away.
            spread = np.ptp(np.quantile(self._values, [0.25, 0.75])) or spread
        # Every cell of a row shows the spread to two digits or more, and under 100 one decimal or more.
        self._decimals = max(int(spread < 100), 1 - math.floor(math.log10(spread or 1)))

    def cells(self, low: Floats, high: Floats) -> list[str | float]:
        """Low, high and the standardized difference, under these weights."""
        low, high = low[self.known], high[self.known]
        described: list[str | float] = [self._described(side) if side.any() else "-" for side in (low, high)]
        if not low.any() or not high.any():
            return [*described, np.nan]
        difference = np.average(self._values, weights=high) - np.average(self._values, weights=low)
        return [*described, difference / self._sd if self._sd else 0.0]

    def _described(self, weights: Floats) -> str:
        if self._has_median:
            return "{} [{}, {}]".format(*map(self._written, self._quantiles(weights, [0.5, 0.25, 0.75])))
        mean = np.average(self._values, weights=weights)
        if self._is_count:
            return f"{np.count_nonzero(weights * self._values):,} ({mean:.1%})"
        # Weights add up to the side's size, so with equal weights this is the usual divisor.
        n, sd = weights.sum(), "-"
        if n > 1.5:
            sd = f"{math.sqrt(weights @ (self._values - mean) ** 2 / (n - 1)):,.{self._decimals}f}"
        return f"{self._written(mean)} ({sd}{' days' * self._is_date})"

    def _quantiles(self, weights: Floats, shares: list[float]) -> Floats:
        """Where the distribution function is level at a share, the middle of that step."""
        below, above = (
            np.quantile(self._values, np.add(shares, step), weights=weights, method="inverted_cdf")
            for step in (-_ROUNDING, _ROUNDING)
        )
        return (below + above) / 2

    def _written(self, value: float) -> str:
        return str(np.datetime64(round(value), "D")) if self._is_date else f"{value:z,.{self._decimals}f}"
