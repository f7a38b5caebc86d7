"""The admissible comparisons and their costs, computed on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .comparison_cost import ComparisonCost, charged
from .metrics import Metric
from .rules import PairTest
from .sample import TYPED_ROUNDING, Sample, within
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes ascend by dose, so node i's caliper covers the run below[i] <= j < above[i]."""

    metric: Metric  # the distance plus any `charge`
    below: Ints
    above: Ints
    penalty: float  # added inside the caliper
    units: Ints  # the sample's number for each node
    allowed: tuple[PairTest, ...] = ()
    charge: ComparisonCost | None = None  # by the sample's units

    @classmethod
    def of(cls, sample: Sample, settings: Settings, charge: ComparisonCost | None = None) -> Graph:
        """`charge` is the settings' comparison cost, if that has been surveyed already."""
        nodes = np.arange(sample.n)
        if sample.dose is None or settings.caliper is None or settings.caliper_penalty == 0:
            graph = cls(sample.metric, nodes, nodes + 1, math.inf, nodes)
        else:
            above = _first_outside(sample.dose, settings.caliper)
            below = np.searchsorted(above, nodes, "right")
            graph = cls(sample.metric, below, above, settings.caliper_penalty, nodes)
        if settings.comparison_cost is None:
            return graph
        return graph._with_charge(charge or ComparisonCost.of(sample, settings).surveyed())

    def _with_charge(self, charge: ComparisonCost) -> Graph:
        return replace(self, metric=charged(self.metric.distances, charge, self.units), charge=charge)

    def without_charge(self) -> Graph:
        """Unless this graph `is_signed`, its costs are a floor under this graph's."""
        return self if self.charge is None else replace(self, metric=self.metric.distances, charge=None)

    def unrestricted(self) -> Graph:
        """The distances alone, between any two nodes."""
        nodes = np.arange(self.n)
        return Graph(self.metric.distances, nodes, nodes + 1, math.inf, self.units)

    def unsigned(self) -> Graph:
        """Without the comparison costs, if any may be negative."""
        return self.without_charge() if self.is_signed else self

    def with_counted_prices_times(self, scale: float) -> Graph:
        graph, charge = replace(self, penalty=self.penalty * scale), self.charge
        if charge is None or not charge.price:
            return graph
        return graph._with_charge(replace(charge, scale=charge.scale * scale))

    @property
    def counted_charge(self) -> float:
        """The price of which the counted part of each comparison cost is a multiple; 0 if none is counted."""
        return 0.0 if self.charge is None else self.charge.price * self.charge.scale

    @property
    def n(self) -> int:
        return len(self.units)

    @property
    def is_signed(self) -> bool:
        """Whether some comparison may cost less than 0."""
        return self.metric.least < 0

    @property
    def floor(self) -> float:
        """A bound that needs no search. A design has fewer comparisons than units."""
        return self.n * self.metric.least

    @property
    def soft_penalty(self) -> float:
        return self.penalty if math.isfinite(self.penalty) else 0.0

    def is_same_as(self, other: Graph) -> bool:
        if self.charge is None or other.charge is None:
            same_metric = self.metric is other.metric
        else:
            same_metric = self.metric.distances is other.metric.distances and self.charge.is_same_as(
                other.charge
            )
        same_costs = same_metric and self.penalty == other.penalty
        return same_costs and self.allowed == other.allowed and np.array_equal(self.above, other.above)

    def subgraph(self, nodes: Ints) -> Graph:
        """The graph among these nodes, which ascend."""
        if len(nodes) == self.n:
            return self
        below, above = np.searchsorted(nodes, self.below[nodes]), np.searchsorted(nodes, self.above[nodes])
        return replace(
            self, metric=self.metric.subset(nodes), below=below, above=above, units=self.units[nodes]
        )

    def inside_caliper(self, i: Ints, j: Ints) -> Bools:
        return (self.below[i] <= j) & (j < self.above[i])

    def cost(self, i: Ints, j: Ints) -> Floats:
        """The cost of each comparison; inf where it is not admissible."""
        cost = self.metric.between(i, j) + np.where(self.inside_caliper(i, j), self.penalty, 0.0)
        cost[i == j] = np.inf
        for allows in self.allowed:
            cost[~allows(self.units[i], self.units[j])] = np.inf
        return cost

    def surcharge(self, i: Ints, j: Ints) -> Floats:
        """What each comparison pays beside its distance. No objective weighs this part."""
        penalty = self.soft_penalty * self.inside_caliper(i, j)
        return penalty if self.charge is None else penalty + self.charge(self.units[i], self.units[j])

    def block(self, rows: Ints, scratch: Floats | None = None) -> tuple[Floats, Ints]:
        """Costs from these nodes to every node that any of them may be compared with, and those nodes."""
        below, above = self.below[rows], self.above[rows]
        left, right = int(below.max()), int(above.min())
        if left < right and math.isinf(self.penalty):  # nodes left to right are inside every row's caliper
            runs = [slice(0, left), slice(right, self.n)]
        else:
            runs = [slice(0, self.n)]
        columns = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        size = len(rows) * len(columns)
        storage = np.empty(size) if scratch is None else scratch[:size]
        costs = storage.reshape(len(rows), len(columns))
        at = 0
        for run in runs:
            self.metric.fill(costs[:, at : at + run.stop - run.start], rows, run)
            at += run.stop - run.start
        starts, stops = np.searchsorted(columns, below), np.searchsorted(columns, above)
        for row, start, stop in zip(costs, starts.tolist(), stops.tolist(), strict=True):
            row[start:stop] += self.penalty
        if len(runs) == 1:
            costs[np.arange(len(rows)), rows] = np.inf
        for allows in self.allowed:
            np.putmask(costs, ~allows(self.units[rows, None], self.units[None, columns]), np.inf)
        return costs, columns


@dataclass(frozen=True, eq=False)
class Clique:
    """A rule on whole sets: any two leaves are admissible as a comparison in this graph of all the units."""

    graph: Graph

    def __call__(self, centers: Ints, leaves: Ints) -> Bools:
        first, second = np.triu_indices(leaves.shape[1], 1)
        costs = self.graph.cost(leaves[:, first].ravel(), leaves[:, second].ravel())
        return np.isinf(costs).reshape(len(leaves), len(first)).sum(axis=1) == 0

    def traits(self, sizes: range) -> list[Floats]:
        return []


def _first_outside(dose: Floats, caliper: float) -> Ints:
    """For each of the ascending doses, the first one more than a caliper above it."""
    margin = 4 * TYPED_ROUNDING * (np.abs(dose) + caliper)  # twice the most that `within` allows
    inside = np.maximum(np.searchsorted(dose, dose + caliper - margin, "left") - 1, np.arange(len(dose)))
    outside = np.searchsorted(dose, dose + caliper + margin, "right")
    # Only doses within rounding of the caliper's edge are left to bisect.
    while (outside - inside > 1).any():
        unsettled = np.flatnonzero(outside - inside > 1)
        middle = (inside[unsettled] + outside[unsettled]) // 2
        close = within(dose[middle], dose[unsettled], caliper)
        inside[unsettled[close]] = middle[close]
        outside[unsettled[~close]] = middle[~close]
    return np.maximum.accumulate(outside)
