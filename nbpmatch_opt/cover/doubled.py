"""The paper's Algorithm 1: a cheapest perfect matching on the doubled graph, by OR-Tools.

Each unit has a mirror image. Both copies of the graph carry the comparisons' costs, and the edge from a unit
to its image costs twice the unit's price. A unit matched to its image is a single.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..errors import SolverError
from ..matching.priced import trivial_bound
from ..solvers import or_tools
from ..solvers.worker import borrowed
from .candidates import Candidates, candidate_edges
from .pairing import Matcher, Pairing, as_pairing

ENGINE = "OR-Tools blossom"
LARGEST_COST = 2.0**50  # leaves room for OR-Tools' duals in 64 bits, and for distances beside a penalty


class OrToolsMatcher(Matcher):
    failed = False

    def pair(self, price: Floats) -> Pairing:
        if not self.failed:
            try:
                return self._by_or_tools(price)
            except SolverError as error:
                self.failed, self.engine = True, "built-in blossom"
                self.notes[f"OR-Tools could not be used, so the built-in engine ran. {error}"] = None
        return as_pairing(self.priced(price))

    def _by_or_tools(self, price: Floats) -> Pairing:
        self.engine, n = ENGINE, len(price)
        with self.clock.absorbing():
            edges = candidate_edges(self, price)
            quantum = max(2 * price.max(), edges.cost.max(initial=0), 1e-300) / LARGEST_COST
            # One more quantum for each single than rounding can be worth breaks ties towards more sets.
            cost, alone = np.floor(edges.cost / quantum), np.floor(price / quantum) + 64
            mate = self._solve(n, edges, cost.astype(np.int64), 2 * alone.astype(np.int64))
            paired = mate[edges.low] == edges.high
            if 2 * paired.sum() != (mate >= 0).sum():
                raise SolverError("Its matching used edges that are not in the graph.")
            total = float(edges.cost[paired].sum() + price[mate < 0].sum())
            rounding = 66 * quantum * n + float(self.nearest.noise.sum())
            return Pairing(mate, min(total - rounding, edges.bound), True)
        return Pairing(np.full(n, -1), trivial_bound(self.nearest, price), False)

    def _solve(self, n: int, edges: Candidates, cost: Ints, to_image: Ints) -> Ints:
        units = np.arange(n)
        i, j = np.r_[edges.low, edges.low + n, units], np.r_[edges.high, edges.high + n, units + n]
        with borrowed("ortools") as worker:
            step = f"OR-Tools is matching {2 * n:,} nodes on {len(i):,} edges"
            mate = worker.call(
                self.clock, step, or_tools.perfect_matching, 2 * n, i, j, np.r_[cost, cost, to_image]
            )
        nodes = np.arange(2 * n)
        if not np.array_equal(np.sort(mate), nodes) or (mate[mate] != nodes).any() or (mate == nodes).any():
            raise SolverError("What it returned is not a perfect matching.")
        return np.where(mate[:n] < n, mate[:n], -1)
