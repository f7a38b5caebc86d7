"""The cheapest pairing by way of the edge-cover MIP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...errors import SolverError
from ...formulations.edge_cover import EdgeCover
from ...problem.gap import OPTIMAL_GAP, relative_gap
from ...problem.task import Caveat, Options
from ...runtime.progress import Clock
from ...solvers.mip import Request, solve_mip, warm_up
from ..blossom.priced import PricedMatching, trivial_bound
from ..neighbours.nearest import Nearest
from .candidates import Candidates, candidate_edges, suggested_odd_sets
from .full import stars_of_cover
from .pairing import Matcher, Pairing, as_pairing

TYPICAL_COST = 1000.0  # in the solver's units, far above its tolerances
LARGEST_COST = 1e12
TIE_BREAK = 1e-7  # added to λ, as a share of the typical cost, to favour more sets
CUT_SHORT = "The MIP solver was stopped before it finished, so these sets are the built-in engine's."


class MipMatcher(Matcher):
    """Each price must be the node's cheapest cost plus one λ."""

    def __init__(self, nearest: Nearest, clock: Clock, options: Options) -> None:
        super().__init__(nearest, clock)
        self.options, self.engine = options, f"edge-cover MIP, {options.solver}"
        warm_up()

    def pair(self, price: Floats) -> Pairing:
        nearest, n = self.nearest, len(price)
        floor, priced = trivial_bound(nearest, price), None
        with self.clock.absorbing():
            edges = candidate_edges(self, price)
            priced = edges.priced or self.priced(price)
            found = self._solve(price, edges, priced, TIE_BREAK * nearest.typical_cost())
            if found is not None and found.finished and self._falls_short(found, price):
                # The allowance for the tie-break is too large beside this objective, so prove it without.
                proof = self._solve(price, edges, priced, 0.0)
                found = replace(found, bound=max(found.bound, proof.bound if proof else 0.0))
            if found is not None and (self.clock.remaining > 0 or not priced.finished):
                return replace(found, bound=max(found.bound, floor))
            if self.clock.remaining > 0:
                raise SolverError(f"{self.options.solver} ended without a design. Try another solver.")
        if priced is None:
            return Pairing(np.full(n, -1), floor, False)
        self.engine, self.notes[CUT_SHORT] = "built-in blossom", None
        self.caveats.add(Caveat.SOLVER_STOPPED)
        return as_pairing(priced)

    def _solve(
        self, price: Floats, edges: Candidates, priced: PricedMatching, tie_break: float
    ) -> Pairing | None:
        nearest, n, typical = self.nearest, len(price), self.nearest.typical_cost()
        size_penalty = float((price - nearest.cheapest).min())
        scale = min(TYPICAL_COST / typical, LARGEST_COST / (edges.cost.max() + 2 * size_penalty + typical))
        costs = scale * edges.cost, scale * (size_penalty + tie_break)
        model = EdgeCover(range(n), edges.high, edges.low, *costs, suggested_odd_sets(priced))
        allowance = self.options.gap * float(np.minimum(nearest.cheapest, typical).sum()) / 2
        known = scale * self._cost(priced.matching.mate, price)
        request = Request(self.options.solver, scale * max(allowance, tie_break / 4), known_objective=known)
        answer = solve_mip(model, request, self.clock, f"{self.engine} on {len(edges.cost):,} comparisons")
        if answer.values is None:
            return None
        used = answer.values > 0.5
        mate = _one_pair_a_set(n, edges.low[used], edges.high[used])
        # A pairing with more singles would pay more for them alone than this one does in all.
        singles = min(n, self._cost(mate, price) / size_penalty) if size_penalty > 0 else n
        return Pairing(
            mate, min(answer.bound / scale - tie_break * singles, edges.bound), self.clock.remaining > 0
        )

    def _cost(self, mate: Ints, price: Floats) -> float:
        paired = np.flatnonzero(mate > self.nearest.nodes)
        return float(self.nearest.graph.cost(paired, mate[paired]).sum() + price[mate < 0].sum())

    def _falls_short(self, found: Pairing, price: Floats) -> bool:
        gap = relative_gap(
            self._cost(found.mate, price), found.bound, self.nearest.graph.soft_penalty, len(price)
        )
        return gap > max(self.options.gap, OPTIMAL_GAP / 2)


def _one_pair_a_set(n: int, i: Ints, j: Ints) -> Ints:
    stars = stars_of_cover(n, i, j)
    mate = np.full(n, -1)
    mate[stars.center[stars.leaves]] = stars.leaves
    mate[mate[stars.centers]] = stars.centers
    return mate
