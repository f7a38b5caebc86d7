"""A user's cost on each comparison, and the metrics that add it to the distances for the engines."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..arrays import Floats, Ints
from .metrics import PAIRS_AT_ONCE, EdgeMetric, Metric
from .pair_function import SAME_VALUE, PairFunction, surveyed_pairs
from .sample import Sample
from .settings import Settings

HUGE_PRICE = 1000.0  # times a short distance
FINEST_DIVISION = 12  # of the least huge cost, in the search for a price that divides them all
MOST_UNITS_SCANNED = 20_000  # for a cost below 0. Among more, there must be none.


@dataclass(frozen=True, eq=False)
class ComparisonCost(PairFunction):
    """No comparison costs less than `least`, which is 0 unless some cost is negative.

    If the huge costs are whole multiples of one `price`, or nearly, those multiples are counted apart from
    the distances, as a soft caliper's penalties are. The engines see them times `scale`.
    """

    least: float = -math.inf
    price: float = 0.0
    scale: float = 1.0
    may_forbid: ClassVar[bool] = True

    @classmethod
    def of(cls, sample: Sample, settings: Settings) -> ComparisonCost:
        assert settings.comparison_cost is not None
        return cls(sample, settings, settings.comparison_cost, "comparison_cost")

    def surveyed(self) -> Self:
        """It also learns the least cost and the price."""
        cost, sample = replace(super().surveyed(), least=self._least()), self.sample
        huge = HUGE_PRICE * sample.metric.short_distance(sample.n)
        return replace(cost, price=_common_price(np.r_[cost(*surveyed_pairs(sample)), cost.least], huge))

    @property
    def is_scanned(self) -> bool:
        """Whether `least` comes from every pair, and is not the user's word."""
        return self.sample.n <= MOST_UNITS_SCANNED or isinstance(self.sample.metric, EdgeMetric)

    def _least(self) -> float:
        least = 0.0
        for values, i, j in self._every_pair() if self.is_scanned else ():
            if values.min(initial=0) < least:
                is_lower = values < least
                ends = (np.broadcast_to(end, values.shape)[is_lower] for end in (i, j))
                least = float(values[is_lower][self._may_be_compared(*ends)].min(initial=least))
        return least * (1 + SAME_VALUE)

    def _every_pair(self) -> Iterator[tuple[Floats, Ints, Ints]]:
        metric, units = self.sample.metric, np.arange(self.sample.n)
        if isinstance(metric, EdgeMetric):
            yield self(metric.source, metric.target), metric.source, metric.target
            return
        for rows in np.array_split(units, 1 + len(units) ** 2 // (4 * PAIRS_AT_ONCE)):
            columns = units[: rows[-1] + 1]
            yield self.block(rows, columns), rows[:, None], columns

    def is_same_as(self, other: ComparisonCost) -> bool:
        same_counting = (self.price, self.scale) == (other.price, other.scale)
        return self.function is other.function and same_counting and self.sample is other.sample

    def split(self, i: Ints, j: Ints) -> tuple[Floats, Floats]:
        """Each cost as its counted part and the rest."""
        whole, rest = self._divided(replace(self, scale=1.0)(i, j))
        return self.scale * whole, rest

    def _divided(self, values: Floats) -> tuple[Floats, Floats]:
        whole = np.zeros(values.shape)
        if self.price:
            huge = (values >= self.price) & (values < np.inf) | (values < -self.price / 2)
            whole[huge] = values[huge] - _remainder(values[huge], self.price)
        return whole, values - whole

    def _finished(self, values: Floats, i: Ints, j: Ints) -> Floats:
        if values.min(initial=0) < self.least:
            way_out = (
                "That is less than it gave before. If the function has changed, state the problem again."
            )
            if not self.is_scanned:
                way_out = f"It may be negative only in a problem of up to {MOST_UNITS_SCANNED:,} units."
            values = self._without(values < self.least, values, i, j, way_out)
        if self.scale == 1:
            return values
        whole, rest = self._divided(values)
        return self.scale * whole + rest


def _remainder(values: Floats, price: float) -> Floats:
    """What a cost has above a multiple of the price. A negative cost takes the nearest multiple."""
    return np.where(values > 0, np.fmod(values, price), values - price * np.rint(values / price))


def _common_price(values: Floats, huge: float) -> float:
    """A price above `huge` of which each of the huge values is nearly a whole multiple, or else 0.

    No bound rests on the choice, since any cost is a multiple of any price and a remainder.
    """
    levels = np.unique(values[(np.abs(values) > huge) & (values < np.inf)])
    if not len(levels):
        return 0.0
    smallest = float(np.abs(levels).min())
    for division in range(1, FINEST_DIVISION + 1):
        for least in (float(f"{smallest:.3g}"), smallest):  # The least may hold a small cost too.
            price = least / division
            if price > huge and (np.abs(_remainder(levels, price)) <= price / HUGE_PRICE).all():
                return price
    return 0.0


class Charged(Metric):
    """Distances plus comparison costs. It is no `PointMetric`, so no search takes distance for the whole."""

    def __init__(self, distances: Metric, charge: ComparisonCost, units: Ints) -> None:
        self._distances, self.charge, self.units, self.least = distances, charge, units, charge.least

    @property
    def distances(self) -> Metric:
        return self._distances

    def between(self, i: Ints, j: Ints) -> Floats:
        return self._distances.between(i, j) + self.charge(self.units[i], self.units[j])

    def subset(self, units: Ints) -> Metric:
        return charged(self._distances.subset(units), self.charge, self.units[units])

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self._distances.fill(out, rows, columns)
        out += self.charge.block(self.units[rows], self.units[columns])

    def noise(self) -> Floats | float:
        return self._distances.noise()

    def without_noise(self) -> Metric:
        exact = self._distances.without_noise()
        return self if exact is self._distances else Charged(exact, self.charge, self.units)

    def profile(self) -> Floats | None:
        profile, codes = self._distances.profile(), self.charge.profile
        return None if profile is None or codes is None else np.column_stack([profile, codes[self.units]])

    def _some_distances(self, n: int) -> Floats:
        i, j = self._some_pairs(n)
        return self._distances.between(i, j) + self.charge.split(self.units[i], self.units[j])[1]


class ChargedEdges(EdgeMetric):
    """An edge table with the costs added to it, so that the function sees only the listed pairs."""

    def __init__(self, distances: EdgeMetric, charge: ComparisonCost, units: Ints) -> None:
        vars(self).update(vars(distances))
        self._distances, self.charge, self.units, self.least = distances, charge, units, charge.least
        self.distance = distances.distance + charge(units[self.source], units[self.target])

    @property
    def distances(self) -> Metric:
        return self._distances

    def subset(self, units: Ints) -> EdgeMetric:
        return ChargedEdges(self._distances.subset(units), self.charge, self.units[units])

    def _some_distances(self, n: int) -> Floats:
        some = self._some_edges()
        _, rest = self.charge.split(self.units[self.source[some]], self.units[self.target[some]])
        return self._distances.distance[some] + rest


def charged(distances: Metric, charge: ComparisonCost, units: Ints) -> Metric:
    """The whole cost of comparing any two of these units of the sample, whose `distances` are given."""
    if isinstance(distances, EdgeMetric):
        return ChargedEdges(distances, charge, units)
    return Charged(distances, charge, units)
