"""Table 1 of a paper: the low-dose and high-dose units before and after matching."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..io.conversion import date_columns, plain
from ..io.frames import column
from ..io.spellings import cell_text
from ..io.value_labels import codes_of
from ..results.record import DesignRecord
from .balance import is_by_row, require_view, view_named, views_of
from .balance_columns import Columns, Names, chosen_columns, levels_in_order
from .high_low import require_sets
from .labels import Labeller, Labels
from .table_one_files import TableOne

VIEWS = {
    "after": "each set is split at its own median dose",
    "weighted": "each set is split at its own median dose, and its two sides are weighted to count equally; "
    "counts are weighted too",
    "comparisons": "the two ends of each center-leaf comparison, so a center counts once for each leaf",
}
_COLUMNS = pd.MultiIndex.from_product([("before", "after"), ("low", "high", "std_diff")])


def table_one(design: DesignRecord, covariates: Names, labels: Labels, view: str, by: str) -> TableOne:
    """The work of `Design.table_one`, which describes the arguments."""
    view = view_named(view, VIEWS)
    require_sets(design, "Table 1")
    by_row, label, chosen = (
        is_by_row(design, by),
        Labeller(design, labels),
        chosen_columns([design], covariates),
    )
    views, members = views_of(design, by_row, "Table 1"), None if by_row else design.sample.members
    require_view(view, by_row)
    if not chosen:
        raise InputError("There are no covariates to describe. Name columns of the data in `covariates`.")

    everyone = np.ones(len(views.dose), bool)
    sides = [*views.side_weights("before", everyone), *views.side_weights(view, everyone)]
    counts = [f"{weights.sum():,.0f}" for weights in sides]
    names, rows = ["n"], [[*counts[:2], np.nan, *counts[2:], np.nan]]
    dates, has_gaps = date_columns(design.sample.data, chosen), False
    for name, values in _terms(design, chosen):
        has_gaps |= bool(np.isnan(values).any())
        values = values if members is None else members.means(values)
        term = _Term(values, is_date=name in dates)
        names.append(label(name))
        rows.append(
            [cell for each in ("before", view) for cell in term.cells(*views.side_weights(each, term.known))]
        )

    dose_name = "as given" if design.settings.dose is None else design.settings.dose
    notes = [
        "Figures are mean (SD) or n (%). A standardized difference is high minus low, over the whole "
        "sample's SD.",
        "Before matching: the sample is split by dose into the most even halves. "
        f"After matching: {VIEWS[view]}.",
        f"Dose after matching ({label(dose_name)}): {_doses(design, views.dose, *sides[2:])}.",
    ]
    if design.sample.members is not None:
        notes.append(
            "Each row counts once." if by_row else "Each cluster counts once, with its means and shares."
        )
    if has_gaps:
        notes.append("A variable with missing values is described by those observed.")
    table = TableOne(rows, pd.Index(names, name="covariate"), _COLUMNS)
    table.attrs = {"notes": notes, "view": view}
    return table


def _doses(design: DesignRecord, dose: Floats, *sides: Floats) -> str:
    """The low and the high side's dose: its one value if it has one, and otherwise its mean and SD."""
    name, data = design.settings.dose, design.sample.data
    codes = codes_of(data[name]) if name in data else {}
    words = {code: level for level, code in codes.items()}
    held = [np.unique(dose[weights > 0]).tolist() for weights in sides]
    if all(len(values) == 1 for values in held):
        return "low {}, high {}".format(*(words.get(value, f"{value:.10g}") for (value,) in held))
    low, high, _ = _Term(dose, may_count=False).cells(*sides)
    key = ", ".join(f"{level} = {code:g}" for level, code in codes.items())
    return f"low {low}, high {high}" + (f", where {key}" if key else "")


def _terms(design: DesignRecord, chosen: Columns) -> Iterator[tuple[str, Floats]]:
    """By row, each number, and an indicator for each level and for a gap. Nothing is imputed."""
    sample = design.sample
    for name, by_level in chosen.items():
        if name in sample.row_covariates and name not in sample.data:
            continue  # an indicator of missingness, which comes with its column
        given = column(sample.data, name, "covariates").iloc[sample.source_rows]
        values = plain(given)
        is_coded = values.dtype == float and (by_level or values.nunique() == 2) and given.dtype.kind in "iuf"
        if values.dtype == float and (not is_coded or values.dropna().isin([0, 1]).all()):
            yield str(name), values.to_numpy()
        else:
            values = given.astype("category") if is_coded else values
            levels = levels_in_order(design, values)
            for level in levels[1:] if len(levels) == 2 else levels:
                yield f"{name} = {cell_text(level)}", np.where(values.isna(), np.nan, values == level)
        if values.hasnans:
            yield f"{name} (missing)", values.isna().to_numpy(float)


class _Term:
    """One row of the table. Zeros and ones are counted, and anything else is averaged."""

    def __init__(self, values: Floats, is_date: bool = False, may_count: bool = True) -> None:
        self.known = ~np.isnan(values)
        self._values, self._is_date = values[self.known], is_date
        self._sd = float(self._values.std(ddof=1)) if len(np.unique(self._values)) > 1 else 0.0
        self._is_count = may_count and bool(np.isin(self._values, (0, 1)).all())
        # Every cell of a row shows the SD to two digits or more, and under 100 one decimal or more.
        self._decimals = max(int(self._sd < 100), 1 - math.floor(math.log10(self._sd or 1)))

    def cells(self, low: Floats, high: Floats) -> list[str | float]:
        """Low, high and the standardized difference, under these weights."""
        low, high = low[self.known], high[self.known]
        if not low.any() or not high.any():
            return ["-", "-", np.nan]
        difference = np.average(self._values, weights=high) - np.average(self._values, weights=low)
        return [self._described(low), self._described(high), difference / self._sd if self._sd else 0.0]

    def _described(self, weights: Floats) -> str:
        mean = np.average(self._values, weights=weights)
        if self._is_count:
            decimals = 0 if (weights == weights.round()).all() else 1
            return f"{weights @ self._values:,.{decimals}f} ({mean:.1%})"
        # Weights add up to the side's size, so with equal weights this is the usual divisor.
        n = weights.sum()
        sd = (
            f"{math.sqrt(weights @ (self._values - mean) ** 2 / (n - 1)):,.{self._decimals}f}"
            if n > 1.5
            else "-"
        )
        if self._is_date:
            return f"{np.datetime64(round(mean), 'D')} ({sd} days)"
        return f"{mean:z,.{self._decimals}f} ({sd})"
