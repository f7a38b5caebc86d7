"""The paper's Algorithm 1: a cheapest perfect matching on the doubled graph, by OR-Tools.

Each unit has a mirror image. Both copies of the graph carry the comparisons' costs, and the edge from a unit
to its image costs twice the unit's price. A unit matched to its image is a single.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..errors import SolverError
from ..matching.priced import trivial_bound
from ..progress import OutOfTime
from ..solvers import or_tools
from ..solvers.worker import borrowed
from .candidates import Candidates, candidate_edges
from .pairing import Matcher, Pairing, as_pairing

ENGINE = "OR-Tools blossom"
LARGEST_COST = 2.0**50  # leaves room for OR-Tools' duals in 64 bits, and for distances beside a penalty
SHARE_OF_TIME = 0.75  # the rest is for the built-in engine, should OR-Tools hang
FELL_BACK = "OR-Tools could not be used, so the built-in engine ran."
TOO_SLOW = "It did not finish in time."
WRONG = "Its answer was wrong:"


class OrToolsMatcher(Matcher):
    failed = False

    def pair(self, price: Floats) -> Pairing:
        if not self.failed:
            try:
                return self._by_or_tools(price)
            except SolverError as error:
                self.failed, self.engine = True, "built-in blossom"
                self.notes[f"{FELL_BACK} {error}"] = None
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
                raise SolverError(f"{WRONG} it used edges that are not in the graph.")
            total = self._total(mate, price)
            bound = total - 66 * quantum * n - float(self.nearest.noise.sum())
            # OR-Tools gives no duals to check. A rival pairing can refute its answer, but never replaces it.
            rival = (edges.priced or self.priced(price)).matching.mate
            if self._total(rival, price) < bound - 1e-12 * total:
                raise SolverError(f"{WRONG} a cheaper matching exists.")
            return Pairing(mate, min(bound, edges.bound), True)
        return Pairing(np.full(n, -1), trivial_bound(self.nearest, price), False)

    def _total(self, mate: Ints, price: Floats) -> float:
        low = np.flatnonzero(mate > self.nearest.nodes)
        return float(self.nearest.graph.cost(low, mate[low]).sum() + price[mate < 0].sum())

    def _solve(self, n: int, edges: Candidates, cost: Ints, to_image: Ints) -> Ints:
        units = np.arange(n)
        i, j = np.r_[edges.low, edges.low + n, units], np.r_[edges.high, edges.high + n, units + n]
        costs = np.r_[cost, cost, to_image]
        step = f"OR-Tools is matching {2 * n:,} nodes on {len(i):,} edges"
        try:
            with self.clock.share(SHARE_OF_TIME), borrowed("ortools") as worker:
                mate = worker.call(self.clock, step, or_tools.perfect_matching, 2 * n, i, j, costs, grace=0.0)
        except OutOfTime:
            if self.clock.remaining > 0:
                raise SolverError(TOO_SLOW) from None
            raise
        if not _is_perfect_matching(np.asarray(mate), 2 * n):
            raise SolverError(f"{WRONG} it is not a perfect matching.")
        return np.where(mate[:n] < n, mate[:n], -1)


def _is_perfect_matching(mate: Ints, n: int) -> bool:
    nodes = np.arange(n)
    if mate.shape != (n,) or mate.dtype.kind != "i" or not np.array_equal(np.sort(mate), nodes):
        return False
    return bool((mate[mate] == nodes).all() and (mate != nodes).all())
