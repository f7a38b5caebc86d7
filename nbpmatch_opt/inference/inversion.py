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

from ..arrays import Floats

TOO_LOW, KEPT, TOO_HIGH = -1, 0, 1

_MOST_POINTS = 1000
_MOST_SLOPES = 500
_QUANTILES = 100
_SAMPLED_SLOPES = 20_000
_BISECTIONS = 60
_PRECISION = 1e-10
_COARSE_PRECISION, _COARSE_STRIDE = 1e-6, 6
_NEAR_ZERO = 1e-3  # of a typical effect: nearer to zero, steps stop shrinking with the effect
_SAME_TREATMENT = 1e-14  # relative: a smaller difference is rounding, and gives no slope
_SAME_SLOPE = 1e-12  # relative: a quotient of differences loses a few more digits


class EffectLine:
    """The effects worth trying for one outcome and treatment.

    ``ranked``: the scores are ranks. ``coarse``: verdicts are dear, so try fewer and find ends to six digits.
    """

    def __init__(self, outcome: Floats, treatment: Floats, ranked: bool, *, coarse: bool = False) -> None:
        points = np.unique(outcome + 1j * treatment)
        self._outcome, self._treatment = points.real.copy(), points.imag.copy()
        self._scale = float((np.ptp(outcome) or 1.0) / np.ptp(treatment))
        self._ranked = ranked
        self._precision = _COARSE_PRECISION if coarse else _PRECISION
        all_pairs = len(points) <= _MOST_POINTS
        if all_pairs:
            slopes = self._slopes(*np.triu_indices(len(points), 1))
        else:
            slopes = self._slopes(*np.random.default_rng(0).integers(len(points), size=(2, _SAMPLED_SLOPES)))
        distinct = _distinct(np.append(slopes, 0.0))
        self.exhaustive = ranked and not coarse and all_pairs and len(distinct) <= _MOST_SLOPES
        reach = max(float(abs(distinct).max()), self._scale)
        if self.exhaustive:
            self._known_slopes = set(distinct.tolist())
            probes = [distinct, (distinct[1:] + distinct[:-1]) / 2, [-2 * reach, 2 * reach]]
        else:
            self._known_slopes = set()
            inner = np.quantile(distinct, np.linspace(0, 1, _QUANTILES + 1))
            # A slope that many pairs share can be kept when all around it is rejected.
            common = np.quantile(np.append(slopes, 0.0), np.linspace(0.05, 0.95, 19), method="lower")
            # The outermost quantiles are far apart, so a geometric series fills the tails.
            start = max(float(np.quantile(abs(distinct), 0.8)), self._scale * _NEAR_ZERO)
            tail = np.append(np.geomspace(start, reach, 12), reach * np.array([4, 32, 1e3, 1e5]))
            probes = [inner, common, tail, -tail, [0.0]]
        self.probes: list[float] = _distinct(np.concatenate(probes)).tolist()
        self.typical_effects = [self.probes[len(self.probes) * part // 7] for part in (1, 2, 3, 4, 5)]
        if coarse:
            self.probes = sorted({*self.probes[::_COARSE_STRIDE], self.probes[-1], 0.0})

    def runs(self, verdict: Callable[[float], int]) -> list[tuple[int, pd.Interval]]:
        """The line from left to right, cut wherever the verdict changes."""
        found = {effect: verdict(effect) for effect in self.probes}
        slopes = set(self._known_slopes)
        if not self.exhaustive:
            for low, high in pairwise(self.probes):
                self._bisect(low, high, verdict, found, slopes, _BISECTIONS)
        groups = [list(run) for _, run in groupby(sorted(found), key=found.__getitem__)]

        runs = []
        left, closed_left = -math.inf, False
        for run, following in zip(groups, [*groups[1:], None], strict=True):
            if following is None:
                right, closed_right = math.inf, False
            else:
                # A slope belongs to the run that shares its verdict, and any other edge to verdict 0.
                closed_right = run[-1] in slopes or (following[0] not in slopes and found[following[0]] != 0)
                right = run[-1] if closed_right else following[0]
            closed = [["neither", "right"], ["left", "both"]][closed_left][closed_right]
            runs.append((found[run[0]], pd.Interval(left, right, closed=closed)))
            left, closed_left = right, not closed_right
        return runs

    def _bisect(
        self,
        low: float,
        high: float,
        verdict: Callable[[float], int],
        found: dict[float, int],
        slopes: set[float],
        steps: int,
    ) -> None:
        if found[low] == found[high]:
            return
        resolution = self._precision * max(abs(low), abs(high), _NEAR_ZERO * self._typical)
        if steps and high - low > resolution:
            middle = (low + high) / 2
            found[middle] = verdict(middle)
            self._bisect(low, middle, verdict, found, slopes, steps - 1)
            self._bisect(middle, high, verdict, found, slopes, steps - 1)
        elif self._ranked:
            # The next two units to change places are neighbours in the present order.
            order = np.argsort(self._outcome - (low - resolution) * self._treatment)
            near = self._slopes(order[1:], order[:-1])
            near = near[(low - resolution <= near) & (near <= high + resolution)]
            if len(near):
                slope = float(np.sort(near)[len(near) // 2]) + 0.0
                found[slope] = verdict(slope)
                slopes.add(slope)

    @property
    def _typical(self) -> float:
        """A size of effect that one wild outcome cannot inflate."""
        sizes = np.abs(self.probes)
        return float(np.quantile(sizes[sizes > 0], 0.25))

    def _slopes(self, first: Floats, second: Floats) -> Floats:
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
