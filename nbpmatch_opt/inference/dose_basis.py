"""The shapes that a dose-response curve may take, and the doses at which it can be drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .statistic import Sets

_MOST_LEVELS = 10  # A dose with more values gets a spline.
_HEAP = 0.1  # of the units: a lowest or highest dose with this many, such as 0, gets its own contrast
_KNOTS_PER_FIFTH_ROOT, _FEWEST_KNOTS, _MOST_KNOTS = 1.7, 3, 12  # of the number of observations
_IN_EACH_TAIL, _LEAST_TAIL, _MOST_TAIL = 15, 0.01, 0.1  # observations beyond the curve, and their share
_GRID = 41
_REACH = 5  # times the range of the knots: a dose further out, such as a code of 9999, would swamp a test


@dataclass(frozen=True)
class DoseBasis:
    """A curve is set by its values at the `anchors`: some `points`, and a natural cubic spline's `knots`."""

    points: Floats
    knots: Floats
    grid: Floats  # the doses to report, in ascending order
    reach: float = 0.0  # how far the spline runs on in a straight line past its ends

    @property
    def anchors(self) -> Floats:
        return np.union1d(self.points, self.knots)

    def covers(self, doses: Floats) -> Bools:
        on_spline = (doses >= self.knots.min(initial=np.inf)) & (doses <= self.knots.max(initial=-np.inf))
        return np.isin(doses, self.points) | on_spline

    def __str__(self) -> str:
        spans = [f"{point:.6g}" for point in self.points]
        if len(self.knots):
            spans.append(f"{self.knots[0]:.6g} to {self.knots[-1]:.6g}")
        return ", ".join(spans)

    def columns(self, doses: Floats) -> Floats:
        """A row for each dose: how much each anchor's value counts in the curve there."""
        from scipy.interpolate import CubicSpline

        found = (doses[:, None] == self.anchors).astype(float)
        if len(self.knots):
            spline = CubicSpline(self.knots, np.eye(len(self.knots)), bc_type="natural")
            rest = ~np.isin(doses, self.anchors)
            inside = np.clip(doses[rest], self.knots[0], self.knots[-1])
            past = np.clip(doses[rest] - inside, -self.reach, self.reach)[:, None] * spline(inside, 1)
            found[np.ix_(rest, np.isin(self.anchors, self.knots))] = spline(inside) + past
        return found

    def beyond(self, doses: Floats) -> dict[str, Floats]:
        """Terms for the doses that the curve does not cover, so that those do not bend it."""
        outside = ~self.covers(doses)
        if not len(self.knots):
            return {
                f"dose = {value!r}": (doses == value) * 1.0 for value in np.unique(doses[outside]).tolist()
            }
        terms: dict[str, Floats] = {}
        for name, excess in (("lowest", self.knots[0] - doses), ("highest", doses - self.knots[-1])):
            if (in_tail := outside & (excess > self.reach)).any():
                terms |= {f"{name} doses": in_tail * 1.0, f"slope among the {name} doses": in_tail * excess}
        return terms

    def for_tests(self) -> DoseBasis:
        """A stiffer spline that takes in the tails. A null hypothesis fits it too, and it has more power."""
        if not (n_knots := len(self.knots)):
            return self
        places = np.linspace(0, n_knots - 1, min(max(n_knots // 2 + 1, _FEWEST_KNOTS), n_knots))
        return replace(
            self, knots=np.interp(places, np.arange(n_knots), self.knots), reach=_REACH * np.ptp(self.knots)
        )


def median_dose(doses: Floats) -> float:
    """The median, or the lower middle dose where a value between the two may have no contrast."""
    values, counts = np.unique(doses, return_counts=True)
    lower = float(np.quantile(doses, 0.5, method="lower"))
    is_point = len(values) <= _GRID or lower in values[_is_heap(counts)]
    return lower if is_point else float(np.median(doses))


def dose_basis(sets: Sets, doses: Floats, reference: float, wanted: Floats, n_observations: int) -> DoseBasis:
    """For `sets` whose doses all vary. The curve reaches the `wanted` doses if the sets do."""
    values, place = np.unique(doses, return_inverse=True)
    if len(values) <= _MOST_LEVELS:
        return DoseBasis(_linked_levels(sets, values, place, reference), np.empty(0), values)

    values, counts = np.unique(doses[_overlapping(sets, doses, reference)], return_counts=True)
    is_point = _is_heap(counts)
    if np.sum(~is_point) < _FEWEST_KNOTS:
        return DoseBasis(values, np.empty(0), values)
    n_on_spline = n_observations * counts[~is_point].sum() / len(doses)
    points, values, counts = values[is_point], values[~is_point], counts[~is_point]

    tail = np.clip(_IN_EACH_TAIL / n_on_spline, _LEAST_TAIL, _MOST_TAIL)
    shares = np.cumsum(counts) / counts.sum()
    ends = [*values[np.searchsorted(shares, [tail, 1 - tail])], *np.setdiff1d([reference, *wanted], points)]
    first = max(np.searchsorted(values, min(ends), side="right") - 1, 0)
    last = np.searchsorted(values, max(ends))
    if last - first >= _FEWEST_KNOTS - 1:
        values, counts = values[first : last + 1], counts[first : last + 1]

    n_knots = round(np.clip(_KNOTS_PER_FIFTH_ROOT * n_on_spline**0.2, _FEWEST_KNOTS, _MOST_KNOTS))
    grid = values if len(values) <= _GRID else _rounded(_spread_over(values, counts, _GRID))
    return DoseBasis(points, _spread_over(values, counts, n_knots), np.union1d(points, grid))


def _is_heap(counts: Ints) -> Bools:
    is_end = np.isin(np.arange(len(counts)), (0, len(counts) - 1))
    return is_end & (counts >= max(_HEAP * counts.sum(), _IN_EACH_TAIL))


def _linked_levels(sets: Sets, values: Floats, place: Ints, reference: float) -> Floats:
    """Those that a chain of sets compares with the reference. One set alone gives no standard error."""
    holds = sets.sums(np.eye(len(values), dtype=bool)[place]) > 0
    is_repeated = holds.sum(axis=0) >= 2
    linked = np.arange(len(values)) == np.where(is_repeated, abs(values - reference), np.inf).argmin()
    for _ in values:
        linked = holds[holds[:, linked].any(axis=1)].any(axis=0) & is_repeated
    return values[linked]


def _overlapping(sets: Sets, doses: Floats, reference: float) -> Bools:
    """The doses in the stretch, nearest the reference, that the sets' ranges cover without a break."""
    lows, highs = -sets.maxima(-doses), sets.maxima(doses)
    order = np.argsort(lows, kind="stable")
    lows, reach = lows[order], np.maximum.accumulate(highs[order])
    starts_anew = np.r_[True, lows[1:] > reach[:-1]]
    starts, ends = lows[starts_anew], reach[np.roll(starts_anew, -1)]
    nearest = np.maximum(starts - reference, reference - ends).argmin()
    return (doses >= starts[nearest]) & (doses <= ends[nearest])


def _spread_over(values: Floats, counts: Ints, number: int) -> Floats:
    """Some of the values, midway between equal steps of dose and equal shares of the units.

    Quantiles alone would leave the long tail of a skewed dose without a knot.
    """
    ranks = np.cumsum(counts) - counts / 2
    position = sum((each - each[0]) / np.ptp(each) for each in (values, ranks))
    places = np.interp(np.linspace(0, 2, number), position, np.arange(len(values)))
    return values[np.unique(places.round().astype(int))]


def _rounded(grid: Floats) -> Floats:
    """Each dose to the digit in which it differs from its nearest neighbour. The ends are rounded inward."""
    steps = np.diff(grid)
    nearest = np.minimum(np.r_[steps[0] / 10, steps], np.r_[steps, steps[-1] / 10])
    digits = -np.floor(np.log10(nearest)).astype(int)
    rounded = np.array(list(map(round, grid.tolist(), digits.tolist())))
    rounded += 10.0**-digits * ((rounded < grid[0]) * 1 - (rounded > grid[-1]))
    return np.array(list(map(round, rounded.tolist(), digits.tolist())))
