"""The exact null distribution: each set's own distribution, then their convolution.

Work is counted in array elements, never in seconds, so that what is feasible is the same on every machine.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Floats, Ints
from .statistic import Statistic

# Values in ascending order, and their probabilities.
Distribution = tuple[Floats, Floats]

_LARGEST_ENUMERATED = 6  # units, or 720 permutations: a larger set is quicker to deal out
# The longest arrays, and the most remainders in dealing out one set, that fit in memory.
_LARGEST_GRID = 20_000_000
_LARGEST_SORT = 5_000_000
_MOST_LOG2_REMAINDERS = 24
# The cost, in elements added, of sorting an element, of a round of NumPy calls, and of one shift and add.
_SORT = 60
_CALLS = 20_000
_SHIFT_CALLS = 2_000.0
_DENOMINATORS = (1, 2, 10, 100, 1000)  # of counts, of mid-ranks and of short decimals
_SCALING_ERROR = 1e-15  # relative: of scaling a decimal score to a whole number
_EXACT_BITS = 53  # A float holds every whole number up to 2 to this power.


class TooLargeError(Exception):
    """The exact distribution needs more work or memory than is allowed."""


class Budget:
    """The work that is left. Overspending raises `TooLargeError`."""

    def __init__(self, work: float) -> None:
        self.left = work

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLargeError

    def sort(self, elements: int) -> None:
        if elements > _LARGEST_SORT:
            raise TooLargeError
        self.spend(_CALLS + _SORT * elements)


def exact_distribution(statistic: Statistic, work: float) -> Distribution:
    """The distribution of the statistic less its mean, or `TooLargeError` if ``work`` will not pay for it."""
    budget = Budget(work)
    budget.spend(_CALLS * int(statistic.informative.sum()))
    tolerance = statistic.merging_tolerance
    parts = []
    for members in statistic.sets.members_by_size(statistic.informative):
        doses, outcomes = statistic.dose_deviations[members], statistic.outcome_deviations[members]
        size = members.shape[1]
        if size <= _LARGEST_ENUMERATED:
            budget.spend(_SORT * len(members) * math.factorial(size))
            equal = np.full(math.factorial(size), 1 / math.factorial(size))
            parts += [merged(row, equal, tolerance) for row in every_assignment(doses, outcomes)]
        else:
            for dose, outcome in zip(doses, outcomes, strict=True):
                parts.append(large_set_distribution(dose, outcome, tolerance, budget))
    return convolved(parts, statistic, budget)


def convolved(parts: list[Distribution], statistic: Statistic, budget: Budget) -> Distribution:
    """The distribution of the sum of independent parts, each on values that one of the sets can give."""
    # Narrow parts first keep the running distribution small for longest.
    parts = sorted(parts, key=lambda part: part[0][-1] - part[0][0])
    step = _grid_step(statistic.dose_scores) * _grid_step(statistic.outcome_scores)
    if step and parts:
        points = sum(values[-1] - values[0] for values, _ in parts) / step
        log2_sums = min(_EXACT_BITS, sum(math.log2(len(values)) for values, _ in parts))
        # A grid is cheaper unless it is far longer than the list of every sum.
        if points < min(2.0**_EXACT_BITS, _SORT * 2.0**log2_sums):
            return _convolve_on_grid(parts, step, budget)
    return _convolve_by_sorting(parts, statistic.merging_tolerance, budget)


def every_assignment(doses: Floats, outcomes: Floats) -> Floats:
    """For sets of one size, a row each: the sum of products under every permutation, a column each."""
    size = doses.shape[1]
    orders = np.array(list(itertools.permutations(range(size))))
    total = np.zeros((len(doses), len(orders)))
    for member in range(size):
        total += doses[:, orders[:, member]] * outcomes[:, member, None]
    return total


def large_set_distribution(first: Floats, second: Floats, tolerance: float, budget: Budget) -> Distribution:
    """Deal one side's values to the other's members in turn, merging deals that leave the same values over.

    Ties leave few distinct remainders, so a set of hundreds with a binary outcome is within reach.
    """

    def log_remainders(side: Floats) -> float:
        return float(np.log2(np.unique(side, return_counts=True)[1] + 1).sum())

    dealt, members = sorted([first, second], key=log_remainders)
    if log_remainders(dealt) >= _MOST_LOG2_REMAINDERS:
        raise TooLargeError
    levels, counts = np.unique(dealt, return_counts=True)
    # A remainder is one integer, whose digits are the numbers of each level still to deal.
    place = np.cumprod(counts + 1) // (counts + 1)
    remainder = np.array([counts @ place])
    total, chance = np.zeros(1), np.ones(1)
    for done, member in enumerate(np.sort(members)):
        budget.sort(len(total) * len(levels))
        left = remainder[:, None] // place % (counts + 1)
        deal, level = np.nonzero(left)
        chance = chance[deal] * left[deal, level] / (len(members) - done)
        remainder, total = remainder[deal] - place[level], total[deal] + member * levels[level]
        order = np.lexsort((total, remainder))
        remainder, total = remainder[order], total[order]
        new = distinct_states(remainder, total, tolerance)
        remainder, total, chance = remainder[new], total[new], np.add.reduceat(chance[order], new)
    return total, chance


def distinct_states(keys: Ints, totals: Floats, tolerance: float) -> Ints:
    """Of states sorted by key and then by total, the first of each run that differs by rounding alone."""
    return np.flatnonzero(np.append(True, (np.diff(keys) > 0) | (np.diff(totals) > tolerance)))


def merged(values: Floats, chances: Floats, tolerance: float) -> Distribution:
    """In ascending order, with values that differ by rounding alone taken as one."""
    order = np.argsort(values, kind="stable")
    values = values[order]
    new = np.flatnonzero(np.append(True, np.diff(values) > tolerance))
    return values[new], np.add.reduceat(chances[order], new)


def _grid_step(scores: Floats) -> float:
    """A step of which all scores are multiples, as mid-ranks are of a half; 0 if none is found."""
    for denominator in _DENOMINATORS:
        scaled = scores * denominator
        if np.all(abs(scaled - np.rint(scaled)) <= _SCALING_ERROR * abs(scaled)):
            return 1 / denominator
    return 0.0


def _convolve_on_grid(parts: list[Distribution], step: float, budget: Budget) -> Distribution:
    """Shift and add. Unlike a Fourier transform, this keeps the digits of a tiny tail."""
    shifts: list[Ints] = [np.rint((values - values[0]) / step).astype(np.int64) for values, _ in parts]
    common = max(1, int(np.gcd.reduce(np.concatenate(shifts))))
    shifts = [shift // common for shift in shifts]
    widths = np.cumsum([1, *(shift[-1] for shift in shifts)])
    if widths[-1] > _LARGEST_GRID:
        raise TooLargeError
    budget.spend(
        sum(len(shift) * (_SHIFT_CALLS + width) for shift, width in zip(shifts, widths, strict=False))
    )
    mass = np.ones(1)
    for shift, (_, chances) in zip(shifts, parts, strict=True):
        wider = np.zeros(len(mass) + shift[-1])
        for by, chance in zip(shift, chances, strict=True):
            wider[by : by + len(mass)] += chance * mass
        mass = wider
    reached = np.flatnonzero(mass)
    return math.fsum(values[0] for values, _ in parts) + reached * (common * step), mass[reached]


def _convolve_by_sorting(parts: list[Distribution], tolerance: float, budget: Budget) -> Distribution:
    total, mass = np.zeros(1), np.ones(1)
    for values, chances in parts:
        budget.sort(len(total) * len(values))
        total, mass = merged(np.add.outer(values, total).ravel(), np.outer(chances, mass).ravel(), tolerance)
    return total, mass
