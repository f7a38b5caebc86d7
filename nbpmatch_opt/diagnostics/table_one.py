"""Table 1 of a paper: the low-dose and high-dose units before and after matching."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..io.frames import as_names
from ..io.value_labels import codes_of
from ..messages import Argument
from ..results.record import DesignRecord
from .balance import is_by_row, require_view, subgroups_by, view_named, views_of
from .balance_columns import Names, chosen_columns
from .balance_figures import Views
from .described import Line, Term, dates_among, terms_of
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
    terms = list(terms_of(design, chosen, design.sample.source_rows, levels or {}))
    _require_shown(terms, medians, levels or {})

    members, dates = None if by_row else design.sample.members, dates_among(design, chosen)
    lines, dose = [], design.settings.dose
    for term in terms:
        values = term.values if members is None else members.means(term.values)
        has_median = term.column in medians and term.name == str(term.column)
        lines.append((label(term.name), Line(values, term.name in dates, has_median), term.column == dose))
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
    if len(codes := codes_of(design.sample.data[dose])) > 2:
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


def _rows(lines: list[tuple[str, Line, bool]], views: Views, view: str) -> Iterator[tuple[str, list[Any]]]:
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


def _require_shown(terms: list[Term], medians: tuple[Hashable, ...], levels: Mapping[Hashable, Any]) -> None:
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
