"""The paper's Algorithm 1: a cheapest perfect matching on the doubled graph, by OR-Tools.

Each unit has a mirror image. Both copies of the graph carry the comparisons' costs, and the edge from a unit
to its image costs twice the unit's price. A unit matched to its image is a single.
Under a size cap, the graph that is doubled is that of `copies`.

OR-Tools' blossom algorithm runs if it can, else its CP-SAT solver, else the built-in engine.

The bound is the optimum for costs rounded down to quanta, less all that rounding and the tie-break can hide.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import SolverError
from ...problem.graph import Graph
from ...problem.metrics import EdgeMetric
from ...problem.task import Caveat
from ...runtime.progress import OutOfTime
from ...solvers import cp_sat, or_tools
from ...solvers.worker import borrowed
from ..blossom.priced import Pairing, PricedMatching, total_cost, trivial_bound
from ..neighbours.nearest import Nearest
from ..neighbours.partners import TINY
from .candidates import Candidates, candidate_edges, candidates_under_cap, suggested_odd_sets
from .capped import PREMIUM_GROWTH
from .copies import Comparisons, Copies
from .pairing import BUILT_IN, Matcher

BLOSSOM, CP_SAT = "OR-Tools blossom", "OR-Tools CP-SAT"
LARGEST_COST = 2.0**50  # leaves room for OR-Tools' duals in 64 bits, and for distances beside a penalty
CP_SAT_TYPICAL_COST = 2.0**32  # finer steps would be lost in its LP
TIE_BREAK = 64  # quanta on each single: more than rounding can be worth, so that ties favour more sets
ROUNDING_A_NODE = 2  # quanta: one lost by rounding down, and one for the error of the division
REFUTING_MARGIN = 1e-12  # of the total: a rival that is cheaper by less may be so only by rounding
SHARE_OF_TIME = 0.75  # the rest is for the built-in engine, should OR-Tools hang


class _GiveUp(Exception):
    """This engine has failed, and the next must be tried."""

    def __init__(self, caveat: Caveat, reason: str) -> None:
        super().__init__(reason)
        self.caveat = caveat


def _wrong(fault: str) -> _GiveUp:
    return _GiveUp(Caveat.SOLVER_WRONG, f"Its answer was wrong: {fault}.")


class OrToolsMatcher(Matcher):
    next_engine = BLOSSOM

    def pair(self, price: Floats) -> Pairing:
        if self.next_engine != BUILT_IN and (why := or_tools.why_missing()):
            self._hand_over(Caveat.SOLVER_UNUSABLE, why)
        self.engine = self.next_engine
        if self.engine == BUILT_IN:
            return super().pair(price)
        try:
            return self._by_or_tools(price)
        except _GiveUp as cause:
            if self.engine == BLOSSOM and cause.caveat is Caveat.SOLVER_UNUSABLE:
                self.next_engine = CP_SAT
                self.notes.append(f"OR-Tools' blossom could not be used, so its CP-SAT was tried. {cause}")
            else:
                self._hand_over(cause.caveat, str(cause))
        return self.pair(price)

    def pair_under_cap(self, cap: int, size_penalty: float, leaving: Floats) -> Pairing:
        """The built-in engine suggests hosts and a premium. Any give a relaxation, so they need no trust."""
        built_in, cover = super().pair_under_cap(cap, size_penalty, leaving), self.capped
        assert cover is not None
        with self.clock.absorbing():
            self.clock.tick("copying the units")
            edges = candidates_under_cap(self, built_in)
            pool, hosts = Comparisons(len(leaving), edges.low, edges.high, edges.cost), cover.hosts
            premium = 2 * cover.premium
            while (found := self._pair_copies(copies := cover.copies(pool, hosts, premium))).finished:
                if copies.overfull(found.mate).any():
                    hosts = copies.more_hosts(pool, found.mate)
                elif copies.stranded(found.mate, leaving):
                    premium *= PREMIUM_GROWTH
                else:
                    return replace(
                        copies.pairing(found.mate), bound=min(found.bound, edges.bound), finished=True
                    )
        self.engine = BUILT_IN
        self._hand_over(Caveat.SOLVER_STOPPED, "It did not finish in time.")
        return built_in

    def _pair_copies(self, copies: Copies) -> Pairing:
        # An unused copy is a single too, so a leaf in a copy must pay the tie-break for both, and once more.
        tie_break = 4 * TIE_BREAK * 2 * copies.price.max() / LARGEST_COST
        cost, nodes = copies.cost + tie_break * (copies.second >= copies.n), np.arange(len(copies.unit))
        graph = Graph(
            EdgeMetric(len(nodes), copies.first, copies.second, cost), nodes, nodes + 1, np.inf, nodes
        )
        matcher = OrToolsMatcher(Nearest(graph, self.clock), self.clock)
        matcher.next_engine, matcher.notes, matcher.caveats = self.next_engine, self.notes, self.caveats
        found = matcher.pair(copies.price)
        self.engine, self.next_engine = matcher.engine, matcher.next_engine
        return replace(found, bound=found.bound - tie_break * (len(nodes) - copies.n))

    def _hand_over(self, caveat: Caveat, reason: str) -> None:
        self.next_engine = BUILT_IN
        self.notes.append(f"OR-Tools could not be used, so the built-in engine ran. {reason}")
        self.caveats.add(caveat)

    def _by_or_tools(self, price: Floats) -> Pairing:
        graph, n = self.nearest.graph, len(price)
        with self.clock.absorbing():
            edges = candidate_edges(self, price)
            quantum = self._quantum(edges, price)
            cost = np.floor(edges.cost / quantum).astype(np.int64)
            alone = np.floor(price / quantum).astype(np.int64) + TIE_BREAK
            quanta = TIE_BREAK + ROUNDING_A_NODE
            if self.engine == BLOSSOM:
                mate = self._by_blossom(edges, cost, alone)
                rival = edges.priced or self.priced(price)
            else:
                rival = edges.priced or self.priced(price)
                mate = self._by_cp_sat(edges, cost, alone, rival)
                quanta += cp_sat.GAP_A_NODE
            paired = mate[edges.low] == edges.high
            if 2 * paired.sum() != (mate >= 0).sum():
                raise _wrong("it used edges that are not in the graph")
            total = total_cost(graph, mate, price)
            bound = total - quanta * quantum * n - float(self.nearest.noise.sum())
            # OR-Tools gives no duals to check. A rival pairing can refute its answer, but never replaces it.
            if total_cost(graph, rival.pairing.mate, price) < bound - REFUTING_MARGIN * total:
                raise _wrong("a cheaper matching exists")
            return Pairing(mate, min(bound, edges.bound), True)
        return Pairing(np.full(n, -1), trivial_bound(self.nearest, price), False)

    def _quantum(self, edges: Candidates, price: Floats) -> float:
        """The cost that counts as 1 when costs are rounded to whole numbers."""
        finest = max(2 * price.max(), edges.cost.max(initial=0), TINY) / LARGEST_COST
        if self.engine == BLOSSOM:
            return float(finest)
        fitting = (edges.cost.sum() + price.sum()) / cp_sat.LARGEST_TOTAL
        return float(max(finest, fitting, self.nearest.typical_cost() / CP_SAT_TYPICAL_COST))

    def _by_blossom(self, edges: Candidates, cost: Ints, alone: Ints) -> Ints:
        n, units = len(alone), self.nearest.nodes
        i, j = np.r_[edges.low, edges.low + n, units], np.r_[edges.high, edges.high + n, units + n]
        return self._in_worker(edges, or_tools.perfect_matching, 2 * n, i, j, np.r_[cost, cost, 2 * alone])

    def _by_cp_sat(self, edges: Candidates, cost: Ints, alone: Ints, rival: PricedMatching) -> Ints:
        advice = (
            suggested_odd_sets(rival.blossoms.members(), len(alone)),
            rival.pairing.mate,
        )  # CP-SAT need trust neither
        return self._in_worker(edges, cp_sat.mirrored_matching, edges.low, edges.high, cost, alone, *advice)

    def _in_worker(self, edges: Candidates, match: Callable[..., Ints], *graph: Any) -> Ints:
        """Each unit's mate, or -1 for its image."""
        n = self.nearest.graph.n
        step = f"{self.engine} is matching {2 * n:,} nodes on {2 * len(edges.cost) + n:,} edges"
        try:
            with self.clock.share(SHARE_OF_TIME), borrowed(self.engine) as worker:
                mate = worker.call(self.clock, step, match, *graph, grace=0.0)
        except SolverError as error:
            raise _GiveUp(Caveat.SOLVER_UNUSABLE, str(error)) from None
        except OutOfTime:
            if self.clock.remaining > 0:
                raise _GiveUp(Caveat.SOLVER_STOPPED, "It did not finish in time.") from None
            raise
        if not _is_perfect_matching(np.asarray(mate), 2 * n):
            raise _wrong("it is not a perfect matching")
        return np.where(mate[:n] < n, mate[:n], -1)


def _is_perfect_matching(mate: Ints, n: int) -> bool:
    nodes = np.arange(n)
    if mate.shape != (n,) or mate.dtype.kind != "i" or not np.array_equal(np.sort(mate), nodes):
        return False
    return bool((mate[mate] == nodes).all() and (mate != nodes).all())
