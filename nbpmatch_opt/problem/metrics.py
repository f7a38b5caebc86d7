"""The raw distance between two units, from points, a matrix, an edge table or a function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, located, runs
from ..errors import InputError
from ..runtime.memory import require_memory

PAIRS_AT_ONCE = 1 << 16  # limits the memory that their differences take
TERM_ROUNDING = 4 * np.finfo(float).eps  # of a squared norm: the most that each term of a product loses
SYMMETRY_TRIALS = 20  # units on which a user's function is tried both ways round
SAMPLED_PAIRS, SHORT_QUANTILE = 1000, 0.1  # for a short distance
NEAR_ZERO = 1e-4  # of a squared norm: below this, a product has lost too many digits for a square root


class Metric(ABC):
    """Distances among units 0 .. n-1; inf where a pair is not allowed."""

    least = 0.0  # No value is lower. Only a metric that adds costs to the distances has any below 0.

    @abstractmethod
    def between(self, i: Ints, j: Ints) -> Floats:
        """The distance of each pair (i[k], j[k]), computed directly."""

    @abstractmethod
    def subset(self, units: Ints) -> Metric:
        """The same distances among these units, which ascend, numbered from 0."""

    @abstractmethod
    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        """Write a block of distances, each within `noise` of the direct value."""

    @property
    def distances(self) -> Metric:
        """The distances alone, where this metric adds a comparison cost to them."""
        return self

    def noise(self) -> Floats | float:
        """For each unit, how far rounding may move its distances in `fill`."""
        return 0.0

    def without_noise(self) -> Metric:
        """The same distances, with blocks that are slower and as exact as `between`."""
        return self

    def profile(self) -> Floats | None:
        """Values such that units which share them are interchangeable, if there are any."""
        return None

    def short_distance(self, n: int) -> float:
        """One that nine in ten of the distances among the n units exceed, of those above zero."""
        distance = np.abs(self._some_distances(n))
        distance = distance[(distance > 0) & np.isfinite(distance)]
        return float(np.quantile(distance, SHORT_QUANTILE)) if len(distance) else 1.0

    def _some_distances(self, n: int) -> Floats:
        return self.between(*self._some_pairs(n))

    def _some_pairs(self, n: int) -> Ints:
        return np.random.default_rng(0).integers(n, size=(2, SAMPLED_PAIRS))


class PointMetric(Metric):
    """Euclidean distance between points, or its square.

    A block of squares is one matrix product, as |x - y|² = (x, |x|², 1) · (-2y, 1, |y|²).
    """

    def __init__(self, points: Floats, squared: bool) -> None:
        self.points = np.ascontiguousarray(points)
        self.squared = squared

    def between(self, i: Ints, j: Ints) -> Floats:
        i, j = np.broadcast_arrays(i, j)
        first, second = i.ravel(), j.ravel()
        squares = np.empty(i.size)
        for start in range(0, i.size, PAIRS_AT_ONCE):
            part = slice(start, start + PAIRS_AT_ONCE)
            difference = self.points.take(first[part], axis=0) - self.points.take(second[part], axis=0)
            squares[part] = np.einsum("ij,ij->i", difference, difference)
        return (squares if self.squared else np.sqrt(squares)).reshape(i.shape)

    def subset(self, units: Ints) -> PointMetric:
        return type(self)(self.points[units], self.squared)

    @cached_property
    def _centered(self) -> Floats:
        """A product's rounding grows with the distance from the origin. An outlier cannot move the median."""
        return self.points - np.median(self.points, axis=0)

    @cached_property
    def _norms(self) -> Floats:
        return np.einsum("ij,ij->i", self._centered, self._centered)

    @cached_property
    def _right_factor(self) -> Floats:
        by_unit = np.column_stack([-2 * self._centered, np.ones(len(self.points)), self._norms])
        return np.ascontiguousarray(by_unit.T)

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        left = np.column_stack([self._centered[rows], self._norms[rows], np.ones(len(rows))])
        np.matmul(left, self._right_factor[:, columns], out=out)
        if not self.squared:
            # A square root would magnify the product's rounding error near zero.
            row, column = np.nonzero(out <= NEAR_ZERO * self._norms[rows, None])
            out[row, column] = 0
            np.sqrt(out, out=out)
            out[row, column] = self.between(rows[row], column + columns.start)

    def noise(self) -> Floats:
        rounding = TERM_ROUNDING * (self.points.shape[1] + 4)
        if self.squared:
            return rounding * self._norms
        # A root's error is its square's over the root, and `fill` leaves no root under √(NEAR_ZERO · norm).
        return rounding * (NEAR_ZERO**-0.5 * np.sqrt(self._norms))

    def without_noise(self) -> PointMetric:
        return _DirectPointMetric(self.points, self.squared)

    def profile(self) -> Floats:
        return self.points


class _DirectPointMetric(PointMetric):
    """Fills a block from the differences, with no matrix product."""

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        from scipy.spatial.distance import cdist

        kind = "sqeuclidean" if self.squared else "euclidean"
        out[:] = cdist(self.points[rows], self.points[columns], kind)

    def noise(self) -> Floats:
        return np.zeros(len(self.points))


class MatrixMetric(Metric):
    """Distances in a square matrix."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def between(self, i: Ints, j: Ints) -> Floats:
        return self.matrix[i, j]

    def subset(self, units: Ints) -> MatrixMetric:
        return MatrixMetric(self.matrix[np.ix_(units, units)])

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        out[:] = self.matrix[rows, columns]


class EdgeMetric(Metric):
    """Distances for listed pairs only, held in both directions and sorted by the key source · n + target."""

    def __init__(self, n: int, i: Ints, j: Ints, distance: Floats) -> None:
        keys, first = np.unique(np.r_[i * n + j, j * n + i].astype(np.int64), return_index=True)
        self._hold(n, keys, np.r_[distance, distance][first])

    def _hold(self, n: int, keys: Ints, distance: Floats) -> None:
        self.n, self.keys, self.distance = n, keys, distance
        self.source, self.target = np.divmod(keys, n)
        self.starts = np.searchsorted(self.source, np.arange(n + 1))

    def edges_from(self, units: Ints) -> Ints:
        """The places of the edges whose source is each of these units in turn."""
        return runs(self.starts[units], self.starts[units + 1] - self.starts[units])

    def between(self, i: Ints, j: Ints) -> Floats:
        wanted = np.asarray(i, np.int64) * self.n + j
        if not len(self.keys):
            return np.full(wanted.shape, np.inf)
        at = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[at] == wanted, self.distance[at], np.inf)

    def _some_distances(self, n: int) -> Floats:
        return self.distance[self._some_edges()]

    def _some_edges(self) -> slice:
        return slice(None, None, len(self.distance) // SAMPLED_PAIRS + 1)

    def free_of_charge(self) -> EdgeMetric:
        """The same admissible pairs, at distance zero."""
        free = copy(self)
        free.distance, free.least = np.where(np.isinf(self.distance), np.inf, 0.0), 0.0
        return free

    def subset(self, units: Ints) -> EdgeMetric:
        edges = self.edges_from(units)
        j, kept = located(self.target[edges], units)
        i = np.searchsorted(units, self.source[edges[kept]])
        part = copy(self)
        part._hold(len(units), i * len(units) + j[kept], self.distance[edges[kept]])
        return part

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        out[:] = np.inf
        starts = np.searchsorted(self.keys, rows * self.n + columns.start)
        stops = np.searchsorted(self.keys, rows * self.n + columns.stop)
        for row, start, stop in zip(out, starts, stops, strict=True):
            row[self.target[start:stop] - columns.start] = self.distance[start:stop]


class FunctionMetric(Metric):
    """A user's function of two covariate vectors. A search remembers each value, as calls are slow."""

    def __init__(self, function: Callable[..., Any], values: Floats, ids: Any) -> None:
        n = len(values)
        require_memory(
            8.0 * n * n,
            f"A callable distance on {n:,} rows ({n * (n - 1) // 2:,} calls)",
            "Use a built-in distance, or pass the pairs worth comparing to Problem.from_distances.",
        )
        self.function, self.values, self.ids = function, values, ids
        self.values.flags.writeable = False
        some = np.arange(min(n, SYMMETRY_TRIALS))
        if not np.allclose(self.between(some, some[::-1]), self.between(some[::-1], some)):
            raise InputError("distance: the function is not symmetric. It must give f(a, b) == f(b, a).")

    def between(self, i: Ints, j: Ints) -> Floats:
        i, j = np.broadcast_arrays(i, j)
        found = [self._call(a, b) for a, b in zip(i.ravel().tolist(), j.ravel().tolist(), strict=True)]
        return np.array(found, float).reshape(i.shape)

    def _call(self, a: int, b: int) -> float:
        if a == b:
            return 0.0
        try:
            distance = float(self.function(self.values[a], self.values[b]))
        except Exception as error:
            raise InputError(
                f"distance: the function failed on units {self.ids[a]} and {self.ids[b]} ({error}). "
                "It must take two 1-D arrays of covariates and return one number."
            ) from error
        if not distance >= 0:
            raise InputError(
                f"distance: the function gave {distance} for units {self.ids[a]} and {self.ids[b]}. "
                "Return a number of at least 0, or inf to forbid the pair."
            )
        return distance

    def subset(self, units: Ints) -> FunctionMetric:
        return FunctionMetric(self.function, self.values[units], self.ids[units])

    @cached_property
    def _known(self) -> Floats:
        return np.full((len(self.values),) * 2, np.nan)

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        for row in rows:
            unknown = np.flatnonzero(np.isnan(self._known[row, columns])) + columns.start
            self._known[row, unknown] = self._known[unknown, row] = self.between(row, unknown)
        out[:] = self._known[rows, columns]

    def profile(self) -> Floats:
        return self.values
