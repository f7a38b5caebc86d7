"""The effects at which a verdict on outcome - effect × treatment changes.

Ranks change only at a *slope*: an effect that ties two units, (R_i - R_j) / (D_i - D_j). With few distinct
slopes, trying each and a point in every gap settles the whole line. With many, their quantiles are tried and
each change of verdict is bisected down to the slope where it happens. Nothing assumes that the verdict is
monotone in the effect, for with a weak instrument it is not.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from .effect_set import interval_between

TOO_LOW, KEPT, TOO_HIGH = -1, 0, 1
Verdict = Callable[[float], int]

_MOST_POINTS = 1000  # With more distinct units, listing every pair's slope is slow,
_SAMPLED_SLOPES = 20_000  # so this many random pairs stand in.
_MOST_SLOPES = 500  # Trying them all takes two tests for each.

# Where a search that cannot try every slope starts: about 150 effects.
_QUANTILES = np.linspace(0, 1, 101)  # of the distinct slopes
_COMMON = np.linspace(0.05, 0.95, 19)  # of all slopes: one that many pairs share can be kept on its own
_TAIL_QUANTILE, _TAIL_PROBES = 0.8, 12  # The outer quantiles are far apart, so a geometric series fills in.
_FAR = np.array([4, 32, 1e3, 1e5])  # times the largest slope: scores other than ranks still change there
_N_TYPICAL = 5  # probes, evenly spread, from which to choose a method

_BISECTIONS = 60  # more than a float has bits
_PRECISION = 1e-10  # of an end, relative
_COARSE_PRECISION, _COARSE_STRIDE = 1e-6, 6  # Where tests are slow: six digits, from every sixth probe.
_TYPICAL_QUANTILE = 0.25  # of the probes' sizes: one wild outcome cannot inflate it
_NEAR_ZERO = 1e-3  # of a typical effect: nearer to zero, steps stop shrinking with the effect
_SAME_TREATMENT = 1e-14  # relative: a smaller difference is rounding, and gives no slope
_SAME_SLOPE = 1e-12  # relative: a quotient of differences loses a few more digits


class EffectLine:
    """The effects worth trying for one outcome and treatment; a search starts from its ``probes``.

    ``ranked``: the scores are ranks. ``coarse``: verdicts are dear, so try fewer and find ends to six digits.
    """

    def __init__(self, outcome: Floats, treatment: Floats, ranked: bool, *, coarse: bool = False) -> None:
        points = np.unique(outcome + 1j * treatment)  # As complex numbers, pairs sort quickly.
        self._outcome, self._treatment = points.real.copy(), points.imag.copy()
        self._ranked = ranked
        self._precision = _COARSE_PRECISION if coarse else _PRECISION
        all_pairs = len(points) <= _MOST_POINTS
        if all_pairs:
            first, second = np.triu_indices(len(points), 1)
        else:
            first, second = np.random.default_rng(0).integers(len(points), size=(2, _SAMPLED_SLOPES))
        slopes = np.append(self._slopes(first, second), 0.0)
        distinct = _distinct(slopes)
        self.exhaustive = ranked and not coarse and all_pairs and len(distinct) <= _MOST_SLOPES
        self._known_slopes = set(distinct.tolist()) if self.exhaustive else set()
        probes = self._probes(slopes, distinct)
        self.typical_effects = [probes[len(probes) * (k + 1) // (_N_TYPICAL + 2)] for k in range(_N_TYPICAL)]
        self.probes = sorted({*probes[::_COARSE_STRIDE], probes[-1], 0.0}) if coarse else probes
        sizes = np.abs(self.probes)
        self._near_zero = _NEAR_ZERO * float(np.quantile(sizes[sizes > 0], _TYPICAL_QUANTILE))

    def kept(self, verdict: Verdict) -> list[pd.Interval]:
        return [span for found, span in self.runs(verdict) if found == KEPT]

    def runs(self, verdict: Verdict) -> list[tuple[int, pd.Interval]]:
        """The line from left to right, cut wherever the verdict changes."""
        found = {effect: verdict(effect) for effect in self.probes}
        slopes = self._known_slopes if self.exhaustive else self._refine(verdict, found)
        groups = [list(run) for _, run in groupby(sorted(found), key=found.__getitem__)]

        runs = []
        left, closed_left = -math.inf, False
        for run, following in pairwise(groups):
            # A slope belongs to the run that shares its verdict, and any other edge to the run that is kept.
            closed_right = run[-1] in slopes or (following[0] not in slopes and found[following[0]] != KEPT)
            right = run[-1] if closed_right else following[0]
            runs.append((found[run[0]], interval_between(left, right, closed_left, closed_right)))
            left, closed_left = right, not closed_right
        return [*runs, (found[groups[-1][0]], interval_between(left, math.inf, closed_left, False))]

    def _probes(self, slopes: Floats, distinct: Floats) -> list[float]:
        outcome_range = np.ptp(self._outcome)
        scale = float((outcome_range if outcome_range else 1.0) / np.ptp(self._treatment))
        largest = max(float(abs(distinct).max()), scale)
        if self.exhaustive:
            probes = [distinct, (distinct[1:] + distinct[:-1]) / 2, [-2 * largest, 2 * largest]]
        else:
            start = max(float(np.quantile(abs(distinct), _TAIL_QUANTILE)), scale * _NEAR_ZERO)
            tail = np.append(np.geomspace(start, largest, _TAIL_PROBES), largest * _FAR)
            common = np.quantile(slopes, _COMMON, method="lower")
            probes = [np.quantile(distinct, _QUANTILES), common, tail, -tail, [0.0]]
        return _distinct(np.concatenate(probes)).tolist()

    def _refine(self, verdict: Verdict, found: dict[float, int]) -> set[float]:
        """Bisect each change of verdict, adding to `found`. Returns the slopes at which the changes lie."""
        slopes = set()

        def bisect(low: float, high: float, steps: int) -> None:
            if found[low] == found[high]:
                return
            resolution = self._precision * max(abs(low), abs(high), self._near_zero)
            if steps and high - low > resolution:
                middle = (low + high) / 2
                found[middle] = verdict(middle)
                bisect(low, middle, steps - 1)
                bisect(middle, high, steps - 1)
            elif self._ranked:
                # The next two units to change places are neighbours in the present order.
                order = np.argsort(self._outcome - (low - resolution) * self._treatment)
                near = self._slopes(order[1:], order[:-1])
                near = near[(low - resolution <= near) & (near <= high + resolution)]
                if len(near):
                    slope = float(np.sort(near)[len(near) // 2]) + 0.0
                    found[slope] = verdict(slope)
                    slopes.add(slope)

        for low, high in pairwise(self.probes):
            bisect(low, high, _BISECTIONS)
        return slopes

    def _slopes(self, first: Ints, second: Ints) -> Floats:
        run = self._treatment[first] - self._treatment[second]
        apart = abs(run) > _SAME_TREATMENT * abs(self._treatment[first])
        return (self._outcome[first] - self._outcome[second])[apart] / run[apart]


def _distinct(values: Floats) -> Floats:
    """Sorted, with the middle one of each group that differs by rounding alone.

    A group's ends are its least accurate members: they can miss the very ties that it stands for.
    """
    values = np.sort(values) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    starts = np.flatnonzero(np.append(True, np.diff(values) > _SAME_SLOPE * abs(values[1:])))
    return values[(starts + np.append(starts[1:], len(values))) // 2]
