"""A large-sample bound that needs only each set's largest mean, and so suits sets of any size.

A set's mean is bounded by the smaller of two figures. *Layers*: the outcome score is a sum of two-valued
steps, each with a known worst case. *Ratio*: the largest values of the statistic weigh
exp(rate × dose_spread) and the rest 1, cut at the worst place.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Floats
from ..statistic import Statistic
from .assignments import Assignments
from .subsets import subset_moments

_CACHED_RATES = 32  # A search for intervals asks for the same few rates at every effect.


class StudentizedBound:
    """The bound for one statistic, at any rate of bias."""

    def __init__(self, layers: Layers, statistic: Statistic) -> None:
        self._layers, self._statistic = layers, statistic
        self._largest_first = [
            np.sort(group.values(statistic.outcome_deviations))[:, ::-1].cumsum(axis=1)
            for group in layers.assignments.listed
        ]

    def tail(self, rate: float) -> float:
        from scipy.special import stdtr

        statistic = self._statistic
        observed = statistic.sets.sums(statistic.dose_deviations * statistic.outcome_deviations)
        excess = (observed - self.largest_means(rate))[statistic.informative]
        if len(excess) < 2:
            return 1.0
        # Without the variance under no bias as a floor, the test rejects too often when bias is strong.
        variance = max(len(excess) * excess.var(ddof=1), statistic.sd**2)
        return float(stdtr(len(excess) - 1, -excess.sum() / math.sqrt(variance)))

    def largest_means(self, rate: float) -> Floats:
        """By set, measured from the mean under no bias."""
        assignments = self._layers.assignments
        means = self._statistic.sets.sums(self._descending * self._layers.weights(rate))
        for group, sums in zip(assignments.listed, self._largest_first, strict=True):
            # With the first k values at weight 1 and the rest light, the mean for every k. They sum to zero.
            light = np.exp(-rate * assignments.dose_spread[group.sets, None])
            k = np.arange(1, sums.shape[1] + 1)
            ratio = ((1 - light) * sums / (k + light * (len(k) - k))).max(axis=1)
            means[group.sets] = ratio if group.one_against_rest else np.minimum(ratio, means[group.sets])
        return means

    @cached_property
    def _descending(self) -> Floats:
        return -self._layers.assignments.sorted_within(-self._statistic.outcome_deviations)


class Layers:
    """``weights(rate)``: what a set's j-th highest outcome score is multiplied by in its bound by layers."""

    def __init__(self, assignments: Assignments) -> None:
        self.assignments = assignments
        needed = assignments.varies.copy()
        for group in assignments.listed:
            if group.one_against_rest:  # The ratio is sharp there.
                needed[group.sets] = False
        self._numbers = np.flatnonzero(needed)
        self.weights = lru_cache(maxsize=_CACHED_RATES)(self._weights)

    def _weights(self, rate: float) -> Floats:
        sizes = self.assignments.sets.sizes[self._numbers]
        # A whole set's scores sum to zero, so each set's last entry stays 0 and starts the next set afresh.
        means, _ = subset_moments(self.assignments, self._numbers, sizes - 1, rate)
        return np.diff(means, prepend=0.0)
