"""Restate a row whose coefficients span so many digits that tolerances would hide the small ones.

A coefficient that outweighs the limits and all the terms of the other sign decides the row by itself. Any
other value that does so too allows the same designs, so it is cut down to a modest one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...problem.rules import Differs, Row
from ...problem.task import Task
from ...runtime.progress import Clock
from ..neighbours.nearest import Nearest
from ..neighbours.scan import row_blocks

Coefficient = Callable[[Ints, Ints], Floats]
SAMPLED_PAIRS = 1000  # beside each unit and its nearest partner
SMALL_QUANTILE = 0.1  # of the coefficients other than zero
WIDEST_SPAN = 1e5  # from a small coefficient to the largest, in a row that is left as it is


@dataclass(frozen=True, eq=False)
class _Clipped:
    coefficient: Coefficient
    least: float
    most: float
    scale: float

    def __call__(self, high: Ints, low: Ints) -> Floats:
        return np.clip(self.coefficient(high, low), self.least, self.most) / self.scale


def screen_coefficients(task: Task, nearest: Nearest, clock: Clock) -> Task:
    """An equivalent task, in which no user's coefficient is needlessly large."""
    rows = list(task.rules.rows)
    sharing: dict[int, list[int]] = {}  # the two sides of a mean share their function
    for place, row in enumerate(rows):
        if _is_users_sum(row):
            sharing.setdefault(id(row.coefficient), []).append(place)
    for places in sharing.values():
        for place, row in zip(
            places, _restated([rows[k] for k in places], task, nearest, clock), strict=True
        ):
            rows[place] = row
    return task.with_rules(rows=rows) if sharing else task


def _is_users_sum(row: Row) -> bool:
    """Whether the row adds up a function of the comparisons, and a constant for each, and nothing else."""
    if row.coefficient is None or isinstance(row.coefficient, Differs | _Clipped) or row.support is not None:
        return False
    return not (row.contrast or row.discarded or row.per_set or row.per_discard or row.per_break)


def _restated(rows: list[Row], task: Task, nearest: Nearest, clock: Clock) -> list[Row]:
    coefficient, n = rows[0].coefficient, task.n
    assert coefficient is not None
    limits = [abs(limit) for row in rows for limit in (row.lower, row.upper) if math.isfinite(limit)]
    room = max(limits, default=0.0) + n * max(abs(row.per_comparison) for row in rows)
    sizes = np.abs(_sampled(coefficient, task, nearest))
    if not sizes.any():
        return rows
    small = min(float(np.quantile(sizes[sizes > 0], SMALL_QUANTILE)), room or math.inf)
    if sizes.max() <= WIDEST_SPAN * small:
        return rows
    lowest, highest = _extremes(coefficient, task, clock)
    least, most = -2 * (room + n * highest) - small, 2 * (room - n * lowest) + small
    if least <= lowest and highest <= most:
        return rows  # huge terms may cancel, so each of them counts in full
    clipped = _Clipped(coefficient, least, most, small)
    return [
        Row(
            row.lower / small,
            row.upper / small,
            coefficient=clipped,
            per_comparison=row.per_comparison / small,
        )
        for row in rows
    ]


def _sampled(coefficient: Coefficient, task: Task, nearest: Nearest) -> Floats:
    found = np.flatnonzero(nearest.partner >= 0)
    drawn = np.random.default_rng(0).integers(task.n, size=(2, SAMPLED_PAIRS))
    ends = task.graph.units[np.hstack([drawn, [found, nearest.partner[found]]])]
    return coefficient(ends.max(axis=0), ends.min(axis=0))


def _extremes(coefficient: Coefficient, task: Task, clock: Clock) -> tuple[float, float]:
    """The least and the largest coefficient of any two units, and of zero."""
    units, lowest, highest = task.graph.units, 0.0, 0.0
    for part in row_blocks(units, task.n, clock, "sizing a constraint's coefficients"):
        ends = units[part, None], units[None, : part.stop]
        values = coefficient(np.maximum(*ends), np.minimum(*ends))
        lowest, highest = min(lowest, float(values.min())), max(highest, float(values.max()))
    return lowest, highest
