"""A bound that holds in finite samples: replace each set's statistic by a stochastically larger variable.

Where the outcome score takes two values in a set, the worst case is u = 1 on the higher, and is sharp.
Otherwise, with S the set's tail under uniform assignment and G = exp(rate × dose_spread), the tail is at most
G S / (1 + (G - 1) S): an event is likeliest when its assignments weigh G and all others 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ..exact import Budget, Distribution, convolved, large_set_distribution, merged
from ..statistic import Statistic
from .assignments import Assignments, ListedSets
from .subsets import draw_subsets, subset_distribution, subset_moments

# Odds beyond exp(600) are certainty, and their products with probabilities stay finite.
_LARGEST_LOG_ODDS = 600.0


@dataclass(frozen=True)
class _Laws:
    """Sets with equally many values, ascending in each row.

    ``exposure`` is, for two-valued sets, each value's Σ dose × u in the worst case.
    """

    sets: Ints
    values: Floats
    exposure: Floats | None = None
    sampled: bool = False


class DominatingLaw:
    """The dominating laws of one statistic's sets, at any rate of bias."""

    def __init__(self, assignments: Assignments, statistic: Statistic) -> None:
        self._assignments, self._statistic = assignments, statistic
        sets, outcomes = statistic.sets, statistic.outcome_deviations
        highest, lowest = sets.maxima(outcomes), -sets.maxima(-outcomes)
        self._is_highest = outcomes == np.repeat(highest, sets.sizes)
        self._n_highest = sets.sums(self._is_highest.astype(int))
        n_lowest = sets.sums((outcomes == np.repeat(lowest, sets.sizes)).astype(int))
        two_valued = self._n_highest + n_lowest == sets.sizes
        self._step = highest - lowest

        self._laws: list[_Laws] = []
        for listed in assignments.listed:
            self._laws += self._listed_laws(listed, two_valued)
        subset_sets: list[int] = []  # too large to list, but two-valued: see `subsets`
        for group in assignments.sampled:
            subset_sets += group.sets[two_valued[group.sets]].tolist()
            general = (statistic.informative & ~two_valued)[group.sets]
            if general.any():
                values = np.sort(group.values(outcomes)[general])
                self._laws.append(_Laws(group.sets[general], values, sampled=True))
        self._subset_sets = np.array(subset_sets, dtype=int)

    def normal_tail(self, rate: float) -> float:
        mean = variance = 0.0
        for laws in self._laws:
            chances = self._chances(laws, rate)
            means = np.einsum("ij,ij->i", chances, laws.values)
            mean += means.sum()
            variance += np.vdot(chances, (laws.values - means[:, None]) ** 2)
        numbers = self._subset_sets
        if len(numbers):
            means, variances = subset_moments(self._assignments, numbers, self._n_highest[numbers], rate)
            at = self._statistic.sets.starts[numbers] + self._n_highest[numbers] - 1
            mean += self._step[numbers] @ means[at]
            variance += self._step[numbers] ** 2 @ variances[at]
        if variance <= self._statistic.tolerance**2:
            return 1.0  # All the probability is on the largest value.
        return math.erfc((self._statistic.excess - mean) / math.sqrt(2 * variance)) / 2

    def monte_carlo_tail(self, rate: float, draws: int, seed: int) -> float:
        rng = np.random.default_rng(seed)
        totals = np.zeros(draws)
        for laws in self._laws:
            for values, below in zip(laws.values, self._chances(laws, rate).cumsum(axis=1), strict=True):
                uniform = rng.random(draws)
                # For a pair, one comparison is several times quicker than a search.
                drawn = uniform > below[0] if len(values) == 2 else below[:-1].searchsorted(uniform)
                totals += values.take(drawn)
        for number in self._subset_sets:
            totals += self._step[number] * draw_subsets(*self._subset(number, rate), draws, rng)
        return (1 + int(np.count_nonzero(self._statistic.no_less(totals)))) / (1 + draws)

    def exact_tail(self, rate: float, work: float) -> float:
        """Raises `TooLargeError` if ``work`` will not pay for it."""
        budget = Budget(work)
        tolerance = self._statistic.merging_tolerance
        parts: list[Distribution] = []
        for laws in self._laws:
            if laws.sampled:
                parts += [self._unsampled(number, rate, budget) for number in laws.sets]
            else:
                rows = zip(laws.values, self._chances(laws, rate), strict=True)
                parts += [merged(values, chances, tolerance) for values, chances in rows]
        for number in self._subset_sets:
            step = self._step[number]
            scores, chances = subset_distribution(*self._subset(number, rate), tolerance / step, budget)
            parts.append((step * scores, chances))
        values, chances = convolved(parts, self._statistic, budget)
        return float(chances[self._statistic.no_less(values)].sum())

    def _listed_laws(self, group: ListedSets, two_valued: Bools) -> Iterator[_Laws]:
        values = group.values(self._statistic.outcome_deviations)
        # With one dose against the rest, the general bound is already the sharp one.
        sharp = two_valued[group.sets] & (not group.one_against_rest)
        general = self._statistic.informative[group.sets] & ~sharp
        if general.any():
            yield _Laws(group.sets[general], np.sort(values[general]))
        if sharp.any():
            confounder = self._is_highest[group.members[sharp]].astype(float)
            exposure = group.products(group.doses[sharp], confounder)
            order = np.argsort(values[sharp])
            ascending = np.take_along_axis(values[sharp], order, axis=1)
            yield _Laws(group.sets[sharp], ascending, np.take_along_axis(exposure, order, axis=1))

    def _chances(self, laws: _Laws, rate: float) -> Floats:
        if laws.exposure is not None:
            weights = np.exp(rate * (laws.exposure - laws.exposure.max(axis=1, keepdims=True)))
            return weights / weights.sum(axis=1, keepdims=True)
        count = laws.values.shape[1]
        return _tilted(np.full(count, 1 / count), rate * self._assignments.dose_spread[laws.sets, None])

    def _unsampled(self, number: int, rate: float, budget: Budget) -> Distribution:
        """A sampled set's law over all its assignments."""
        statistic, members = self._statistic, self._members(number)
        doses, outcomes = statistic.dose_deviations[members], statistic.outcome_deviations[members]
        values, chances = large_set_distribution(doses, outcomes, statistic.merging_tolerance, budget)
        return values, _tilted(chances, rate * self._assignments.dose_spread[number])

    def _subset(self, number: int, rate: float) -> tuple[Floats, Floats, int]:
        """A two-valued set's log weights, dose scores and subset size."""
        members = self._members(number)
        return (
            rate * self._assignments.dose[members],
            self._assignments.scores[members],
            int(self._n_highest[number]),
        )

    def _members(self, number: int) -> slice:
        sets = self._statistic.sets
        return slice(sets.starts[number], sets.starts[number] + sets.sizes[number])


def _tilted(chances: Floats, log_odds: Floats | float) -> Floats:
    """The chances of ascending values once the odds of every upper tail are multiplied by exp(log_odds)."""
    inverse_odds = np.exp(-np.minimum(log_odds, _LARGEST_LOG_ODDS))
    tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
    # The difference of two tilted tails, in a form that subtracts nothing and so keeps small chances' digits.
    scale = tails + inverse_odds * (1 - tails)
    return chances / scale[..., :-1] * (inverse_odds / scale[..., 1:])
