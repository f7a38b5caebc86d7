"""Draws from the null distribution, in memory that does not grow with draws × units."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .exact import every_assignment
from .statistic import Statistic

# Small sets share a table of all their joint assignments, so one random index draws ten pairs at once.
_TABLE = 1024  # assignments
_LARGEST_TABULATED = 7  # units, or 5,040 permutations: a larger set is shuffled
_BLOCK = 2**18  # numbers handled at once, which bounds the memory
_SHUFFLE = 4  # the cost of shuffling one unit, in table look-ups


def cost_of_a_draw(statistic: Statistic) -> float:
    """In table look-ups."""
    sizes, counts = np.unique(statistic.sets.sizes[statistic.informative], return_counts=True)
    return sum(
        count / _sets_in_a_table(size) if size <= _LARGEST_TABULATED else _SHUFFLE * size * count
        for size, count in zip(sizes.tolist(), counts.tolist(), strict=True)
    )


def draw(statistic: Statistic, draws: int, seed: int) -> Floats:
    """The statistic less its mean under ``draws`` independent permutations within sets."""
    rng = np.random.default_rng(seed)
    totals = np.zeros(draws)
    for members in statistic.sets.members_by_size(statistic.informative):
        add = _add_from_tables if members.shape[1] <= _LARGEST_TABULATED else _add_by_shuffling
        add(totals, statistic.dose_deviations[members], statistic.outcome_deviations[members], rng)
    return totals


def _sets_in_a_table(size: int) -> int:
    return max(1, int(math.log2(_TABLE) / math.log2(math.factorial(size))))


def _add_from_tables(totals: Floats, doses: Floats, outcomes: Floats, rng: np.random.Generator) -> None:
    size = doses.shape[1]
    together = _sets_in_a_table(size)
    at_once = together * (_BLOCK // (together * math.factorial(size)))
    for first in range(0, len(doses), at_once):
        sums = every_assignment(doses[first : first + at_once], outcomes[first : first + at_once])
        for start in range(0, len(sums), together):
            table = sums[start]
            for other in sums[start + 1 : start + together]:
                table = np.add.outer(other, table).ravel()
            for done in range(0, len(totals), _BLOCK):
                block = totals[done : done + _BLOCK]
                block += table.take(rng.integers(len(table), size=len(block)))


def _add_by_shuffling(totals: Floats, doses: Floats, outcomes: Floats, rng: np.random.Generator) -> None:
    at_once = min(len(totals), max(1, _BLOCK // doses.shape[1]))
    for dose, outcome in zip(doses, outcomes, strict=True):
        copies = np.tile(dose, (at_once, 1))
        for done in range(0, len(totals), at_once):
            block = totals[done : done + at_once]
            block += rng.permuted(copies, axis=1, out=copies)[: len(block)] @ outcome
