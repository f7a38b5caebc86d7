"""The flow of units from the table to the analyses, and how those left out differ from those kept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Bools
from ..diagnostics.balance_columns import Columns
from ..diagnostics.high_low import dose_gaps
from ..diagnostics.labels import Labeller
from ..diagnostics.left_out import left_out_against_kept
from ..inference.result import Result
from ..results.record import DesignRecord
from ..results.table import format_cell
from . import page
from .privacy import FEWEST_DESCRIBED
from .words import span


def flow(design: DesignRecord, results: Sequence[Result]) -> dict[str, str]:
    """From the table's rows to the units analysed, with what each step loses."""
    sample, stars = design.sample, design.stars
    n_rows, sizes, matched = len(sample.data), stars.sizes, stars.labels >= 0

    def count(units: Bools, n_rows: int | None = None) -> str:
        if sample.members is None:
            return _counted(units.sum(), "unit")
        n_rows = units[sample.members.unit].sum() if n_rows is None else n_rows
        return f"{_counted(units.sum(), 'cluster')}, with {_counted(n_rows, 'row')}"

    steps = {
        "In the table": _counted(n_rows, "row"),
        "Left out before matching": _counted(n_rows - len(sample.source_rows), "row"),
        "Available for matching": count(np.ones(sample.n, bool)),
        "Discarded by the match": count(~matched),
        "Matched": count(matched),
        "Matched sets": f"{len(sizes):,}, of size {span(sizes)}",
    }
    if sample.dose is not None:
        gaps = dose_gaps(design)
        if not gaps.all():
            steps["In sets with a single dose"] = count(matched & (gaps[stars.labels] == 0))
        steps["Dose gap in the average set"] = format_cell(gaps.mean())
    for where, analysed, n_outcomes in _analyses(design, results):
        steps[f"Left out of {where}"] = count(matched & ~analysed)
        steps[f"Analysed in {where}"] = count(analysed, n_outcomes)
    return steps


def left_out(
    design: DesignRecord, results: Sequence[Result], columns: Columns, label: Labeller, individuals: bool
) -> Iterator[dict[str, Any]]:
    """For each step that loses some, a table of their rows beside those that it keeps."""
    sample, matched = design.sample, design.stars.labels >= 0
    fewest = 1 if individuals else FEWEST_DESCRIBED
    available = sample.by_row(np.ones(sample.n, bool), False)
    groups = {"Left out before matching": (available, ~available)}
    steps = [("Discarded by the match", matched, ~matched)]
    steps += [
        (f"Left out of {where}", kept, matched & ~kept) for where, kept, _ in _analyses(design, results)
    ]
    for title, kept, lost in steps:
        if min(kept.sum(), lost.sum()) >= fewest:
            groups[title] = sample.by_row(kept, False), sample.by_row(lost, False)
    for title, (kept, lost) in groups.items():
        if min(kept.sum(), lost.sum()) >= fewest:
            table = left_out_against_kept(design, columns, kept, lost, fewest)
            yield {"title": title, "table": page.grid(table, label=label, as_figures=True)}


def _analyses(design: DesignRecord, results: Sequence[Result]) -> list[tuple[str, Bools, int]]:
    """Each different group that was analysed: where, its units, and its number of rows of outcomes."""
    found: dict[tuple[bytes, int], tuple[list[str], Bools]] = {}
    for number, result in enumerate(results, 1):
        if result._scope.n_rows:
            analysed = np.isin(np.arange(design.n_units), result._scope.units)
            numbers, _ = found.setdefault((analysed.tobytes(), result._scope.n_rows), ([], analysed))
            numbers.append(str(number))
    groups = []
    for (_, n_rows), (numbers, analysed) in found.items():
        where = f"{'results' if len(numbers) > 1 else 'result'} {', '.join(numbers)}"
        groups.append((where if len(found) > 1 else "the results", analysed, n_rows))
    return groups


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
