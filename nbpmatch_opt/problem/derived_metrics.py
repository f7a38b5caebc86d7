"""Metrics that an engine makes from another, which keep its forbidden pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from .metrics import Metric
from .rules import BlockCoefficient


class Flat(Metric):
    """One `value` wherever another metric is finite."""

    def __init__(self, metric: Metric, value: float = 0.0) -> None:
        self.metric, self.value, self.least = metric, value, min(value, 0.0)

    def between(self, i: Ints, j: Ints) -> Floats:
        return np.where(np.isinf(self.metric.between(i, j)), np.inf, self.value)

    def subset(self, units: Ints) -> Metric:
        return Flat(self.metric.subset(units), self.value)

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self.metric.fill(out, rows, columns)
        np.putmask(out, out < np.inf, self.value)

    def profile(self) -> Floats | None:
        return self.metric.profile()


class WithTolls(Metric):
    """Another metric plus a matrix, in which each unit has the row and the column of its `place`."""

    def __init__(self, metric: Metric, tolls: Floats, place: Ints) -> None:
        self.metric, self.tolls, self.place = metric, tolls, place
        self._rounding = 4 * np.finfo(float).eps * tolls.max(initial=0)

    def between(self, i: Ints, j: Ints) -> Floats:
        return self.metric.between(i, j) + self.tolls[self.place[i], self.place[j]]

    def subset(self, units: Ints) -> Metric:
        return WithTolls(self.metric.subset(units), self.tolls, self.place[units])

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self.metric.fill(out, rows, columns)
        out += self.tolls[self.place[rows]].take(self.place[columns], axis=1)

    def noise(self) -> Floats | float:
        return self.metric.noise() + self._rounding


class WithFunctions(Metric):
    """Another metric plus functions of the sample's `units`. The rules' traits must hold what those read."""

    least = -np.inf

    def __init__(self, metric: Metric, functions: Sequence[BlockCoefficient], units: Ints) -> None:
        self.metric, self.functions, self.units = metric, functions, units

    def between(self, i: Ints, j: Ints) -> Floats:
        values = self.metric.between(i, j)
        is_allowed = values < np.inf
        first, second = (self.units[end][is_allowed] for end in np.broadcast_arrays(i, j))
        for function in self.functions:
            values[is_allowed] += function(np.maximum(first, second), np.minimum(first, second))
        return values

    def subset(self, units: Ints) -> Metric:
        return WithFunctions(self.metric.subset(units), self.functions, self.units[units])

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self.metric.fill(out, rows, columns)
        for function in self.functions if out.size else ():
            out += function.weighed_block(self.units[rows], self.units[columns])

    def profile(self) -> Floats | None:
        return self.metric.profile()
