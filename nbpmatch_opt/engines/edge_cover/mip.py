"""The cheapest pairing by way of the MIP in `formulations.edge_cover`.

The bound is the solver's, less the tie-break on the most singles that a cheaper pairing could have.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...errors import SolverError
from ...formulations.edge_cover import EdgeCover
from ...problem.gap import OPTIMAL_GAP, SUM_ROUNDING, without_whole_prices
from ...problem.task import Caveat, Options
from ...runtime.progress import Clock
from ...solvers.exchange import Request
from ...solvers.mip import LARGEST_COST, TYPICAL_COST, solve_mip, warm_up
from ..blossom.priced import Pairing, trivial_bound
from ..neighbours.nearest import Nearest
from .candidates import Candidates, candidate_edges, candidates_under_cap, suggested_odd_sets
from .full import stars_of_cover
from .pairing import BUILT_IN, Matcher

TIE_BREAK = 1e-7  # added to λ, as a share of the typical cost, to favour more sets
LEAST_GAP = 0.25  # of the tie-break, so that the solver still settles ties
CLOSED_GAP = OPTIMAL_GAP / 2  # leaves room for the rounding of the final objective
CUT_SHORT = "The MIP solver was stopped before it finished, so these sets are the built-in engine's."


class MipMatcher(Matcher):
    """Each price must be the node's cheapest cost plus one λ."""

    def __init__(self, nearest: Nearest, clock: Clock, options: Options) -> None:
        super().__init__(nearest, clock)
        self.options = options
        self.engine = f"edge-cover MIP, {options.solver}"
        warm_up()

    def pair(self, price: Floats) -> Pairing:
        nearest, n = self.nearest, len(price)
        with self.clock.absorbing():
            edges = candidate_edges(self, price)
            priced = edges.priced or self.priced(price)
            built_in = replace(priced.pairing, joins=np.where(priced.pairing.mate < 0, nearest.partner, -1))
            size_penalty = float((price - nearest.cheapest).min())
            return self._cover(edges, size_penalty, math.inf, priced.blossoms.members(), built_in)
        return Pairing(np.full(n, -1), trivial_bound(nearest, price), False)

    def pair_under_cap(self, cap: int, size_penalty: float, leaving: Floats) -> Pairing:
        built_in, cover = super().pair_under_cap(cap, size_penalty, leaving), self.capped
        assert cover is not None
        with self.clock.absorbing():
            self.clock.tick("choosing comparisons")
            edges = candidates_under_cap(self, built_in)
            return self._cover(edges, size_penalty, cap, cover.prices.odd_sets.listed(), built_in)
        return self._cut_short(built_in)

    def _cover(
        self, edges: Candidates, size_penalty: float, cap: float, blossoms: Iterable[Ints], built_in: Pairing
    ) -> Pairing:
        nearest, n = self.nearest, self.nearest.graph.n
        model = EdgeCover(
            range(n), edges.high, edges.low, edges.cost, size_penalty, cap, suggested_odd_sets(blossoms, n)
        )
        with self.clock.absorbing():
            found = self._solve(model, built_in, TIE_BREAK * nearest.typical_cost())
            if found is not None and found.finished and self._falls_short(found, size_penalty):
                # The allowance for the tie-break is too large beside this objective, so prove it without.
                proof = self._solve(model, built_in, 0.0)
                found = replace(found, bound=max(found.bound, proof.bound if proof else 0.0))
            if found is not None and (self.clock.remaining > 0 or not built_in.finished):
                floor = trivial_bound(nearest, nearest.cheapest + size_penalty)
                return replace(found, bound=max(min(found.bound, edges.bound), floor))
            if self.clock.remaining > 0:
                raise SolverError(f"{self.options.solver} ended without a design. Try another solver.")
        return self._cut_short(built_in)

    def _cut_short(self, built_in: Pairing) -> Pairing:
        self.engine = BUILT_IN
        self.notes.append(CUT_SHORT)
        self.caveats.add(Caveat.SOLVER_STOPPED)
        return built_in

    def _solve(self, model: EdgeCover, built_in: Pairing, tie_break: float) -> Pairing | None:
        nearest, n, size_penalty = self.nearest, len(model.names), model.size_penalty
        typical = nearest.typical_cost()
        scale = min(TYPICAL_COST / typical, LARGEST_COST / (model.cost.max() + 2 * size_penalty + typical))
        scaled = replace(model, cost=scale * model.cost, size_penalty=scale * (size_penalty + tie_break))
        least_objective = float(np.minimum(nearest.cheapest, typical).sum()) / 2
        absolute_gap = max(self.options.gap * least_objective, LEAST_GAP * tie_break)
        known = self._total(built_in, size_penalty)
        request = Request(
            self.options.solver,
            scale * absolute_gap,
            known_objective=scale * known,
            options=self.options.solver_options,
        )
        answer = solve_mip(scaled, request, self.clock, f"{self.engine} on {len(model.cost):,} comparisons")
        if answer.values is None:
            return None
        used = answer.values > 0.5
        found = _one_pair_per_set(n, model.low[used], model.high[used])
        # A pairing with more singles would pay more for them alone than this one does in all.
        singles = min(n, self._total(found, size_penalty) / size_penalty) if size_penalty > 0 else n
        return replace(
            found, bound=answer.bound / scale - tie_break * singles, finished=self.clock.remaining > 0
        )

    def _total(self, found: Pairing, size_penalty: float) -> float:
        return float(self.nearest.graph.cost(*found.comparisons()).sum()) + size_penalty * found.singles

    def _falls_short(self, found: Pairing, size_penalty: float) -> bool:
        graph, total = self.nearest.graph, self._total(found, size_penalty)
        distance = without_whole_prices(total, [graph.soft_penalty] if graph.soft_penalty else [])
        return total - found.bound > max(max(self.options.gap, CLOSED_GAP) * distance, SUM_ROUNDING * total)


def _one_pair_per_set(n: int, i: Ints, j: Ints) -> Pairing:
    """It takes one comparison from each star of this cover, and has no bound."""
    stars = stars_of_cover(n, i, j)
    mate = np.full(n, -1)
    mate[stars.center[stars.leaves]] = stars.leaves
    mate[mate[stars.centers]] = stars.centers
    return Pairing(mate, 0.0, False, np.where(mate < 0, stars.center, -1))
