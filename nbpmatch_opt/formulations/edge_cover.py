"""The minimum-cost edge cover, with a penalty λ on each leaf beyond a set's first.

    minimize    Σ (cost[i, j] + 2λ) · compare[i, j]  -  λ · n
    subject to  Σ compare over the comparisons of unit i  >=  1,  for every unit i
                the same sum  <=  cap - 1,  if sets have a cap
                compare[i, j] in {0, 1}

A cover of stars with m comparisons has 2m - n extra leaves, which gives the objective. The optional rows
`odd_set` hold for every cover: at least |S| / 2 comparisons, rounded up, touch a set S. Under a cap, some
members may be taken as full. Add up their caps less the other members' rows, halve that, and round it down.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, grouped
from .expressions import weighted_sum


@dataclass(frozen=True, eq=False)
class EdgeCover:
    names: Sequence[Any]  # of the units
    high: Ints
    low: Ints
    cost: Floats
    size_penalty: float
    cap: float = math.inf
    odd_sets: Sequence[Ints] = ()  # A member that is taken as full is also listed as ~member.

    def build(self) -> tuple[Any, list[Any]]:
        import pyomo.environ as pyo

        from .names import ExportableModel

        names = self.names
        n, m = len(names), len(self.cost)
        model = ExportableModel("edge cover")
        ends = zip(self.high.tolist(), self.low.tolist(), strict=True)
        model.compare = pyo.Var([(names[i], names[j]) for i, j in ends], domain=pyo.Binary)
        compare = list(model.compare.values())
        total = weighted_sum(compare, self.cost + 2 * self.size_penalty)
        model.cost = pyo.Objective(expr=total - self.size_penalty * n)

        edges_at = [ends % m for ends in grouped(np.r_[self.high, self.low], n)]
        model.covered = pyo.Constraint(
            names,
            rule={
                name: (1, weighted_sum(compare, np.ones(len(edges)), edges), None)
                for name, edges in zip(names, edges_at, strict=True)
            },
        )
        if math.isfinite(self.cap):
            model.within_cap = pyo.Constraint(
                names, rule={name: (None, model.covered[name].body, self.cap - 1) for name in names}
            )
        if self.odd_sets:
            model.odd_set = pyo.ConstraintList()
        for listed in self.odd_sets:
            members, full = listed[listed >= 0], ~listed[listed < 0]
            others = np.setdiff1d(members, full)
            edges = np.unique(np.concatenate([edges_at[unit] for unit in members]))
            at = np.array([self.high[edges], self.low[edges]])
            weights = np.isin(at, others).sum(axis=0) - np.isin(at, members).all(axis=0)
            places = len(others) + (int(self.cap - 1) * len(full) if len(full) else 0)
            if weights.any():
                model.odd_set.add((len(others) - places // 2, weighted_sum(compare, weights, edges), None))
        return model, compare
