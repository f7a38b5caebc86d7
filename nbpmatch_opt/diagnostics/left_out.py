"""How the rows that were left out differ from those kept, and so whom a study still stands for."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..constraints import TargetMeans
from ..results.record import DesignRecord
from .balance_columns import Columns, chosen_columns
from .described import Line, dates_among, terms_of

_MOST_IN_SUMMARY = 6


def left_out_against_kept(
    design: DesignRecord, chosen: Columns, kept: Bools, lost: Bools, fewest: int = 1
) -> pd.DataFrame:
    """Two groups of the table's rows, on the dose, the `chosen` columns and those with targets.

    Where a group has under `fewest` values of a column, they are not described.
    """
    for constraint in design.settings.constraints:
        if isinstance(constraint, TargetMeans):  # A saved design may have left these columns behind.
            chosen = {name: False for name in constraint.targets if name in design.sample.data} | chosen
    rows, dates = np.flatnonzero(kept | lost), dates_among(design, chosen)
    found: list[list[Any]] = [["n", f"{kept.sum():,}", f"{lost.sum():,}", np.nan]]
    for term in terms_of(design, chosen, rows, {}):
        line = Line(term.values, term.name in dates)
        sides = (side * float(np.sum(side & line.known) >= fewest) for side in (kept[rows], lost[rows]))
        found.append([term.name, *line.cells(*sides)])
    return pd.DataFrame(found, columns=["covariate", "kept", "left_out", "std_diff"]).set_index("covariate")


def most_unlike_discards(design: DesignRecord) -> list[tuple[str, str]]:
    """The summary's lines: where the discarded units differ most from the kept."""
    matched = design.stars.labels >= 0
    if matched.all() or not matched.any():
        return []
    groups = (design.sample.by_row(units, False) for units in (matched, ~matched))
    table = left_out_against_kept(design, chosen_columns([design]), *groups).dropna()
    shown = table.sort_values("std_diff", key=abs, ascending=False, kind="stable")[:_MOST_IN_SUMMARY]
    lines = [
        (name, f"{discarded} against {kept}, standardized difference {difference:z.3f}")
        for name, kept, discarded, difference in shown.itertuples()
    ]
    if len(table) > len(shown):
        lines.append((f"{len(table) - len(shown):,} more", "no larger a difference; the report has them all"))
    return lines
