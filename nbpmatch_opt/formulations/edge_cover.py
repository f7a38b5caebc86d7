"""The minimum-cost edge cover, with a penalty λ on each leaf beyond a set's first.

    minimize    Σ (cost[i, j] + 2λ) · compare[i, j]  -  λ · n
    subject to  Σ compare over the comparisons of unit i  >=  1,  for every unit i
                compare[i, j] in {0, 1}

A cover of stars with m comparisons has 2m - n extra leaves, which gives the objective. The optional rows
`odd_set` hold for every cover: at least (|S| + 1) / 2 comparisons touch a set S of odd size.
"""

from __future__ import annotations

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
    odd_sets: Sequence[Ints] = ()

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

        def at_least(edges: Ints, count: int) -> Any:
            return (count, weighted_sum(compare, np.ones(len(edges)), edges), None)

        edges_at = [ends % m for ends in grouped(np.r_[self.high, self.low], n)]
        model.covered = pyo.Constraint(
            names, rule={name: at_least(edges, 1) for name, edges in zip(names, edges_at, strict=True)}
        )
        if self.odd_sets:
            model.odd_set = pyo.ConstraintList()
        for members in self.odd_sets:
            touching = np.unique(np.concatenate([edges_at[unit] for unit in members]))
            model.odd_set.add(at_least(touching, (len(members) + 1) // 2))
        return model, compare
