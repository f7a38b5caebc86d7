"""The cheapest pairing by way of the edge-cover MIP."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..errors import SolverError
from ..formulations.edge_cover import EdgeCover
from ..matching.priced import PricedMatching, trivial_bound
from ..neighbours.nearest import Nearest
from ..problem.task import Options
from ..progress import Clock
from ..solvers.mip import Request, solve_mip, warm_up
from .candidates import candidate_edges
from .full import stars_of_cover
from .pairing import Matcher, Pairing, as_pairing

TYPICAL_COST = 1000.0  # in the solver's units, far above its tolerances
LARGEST_COST = 1e12
TIE_BREAK = 1e-7  # added to λ, as a share of the typical cost, to favour more sets
ODD_SET_MEMBERS_A_UNIT = 100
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
            size_penalty = float((price - nearest.cheapest).min())
            typical = nearest.typical_cost()
            scale = min(
                TYPICAL_COST / typical, LARGEST_COST / (edges.cost.max() + 2 * size_penalty + typical)
            )
            nudge = TIE_BREAK * typical
            priced = edges.priced or self.priced(price)
            hints = _odd_sets(priced)
            model = EdgeCover(
                range(n), edges.high, edges.low, scale * edges.cost, scale * (size_penalty + nudge), hints
            )
            allowance = self.options.gap * float(np.minimum(nearest.cheapest, typical).sum()) / 2
            request = Request(self.options.solver, scale * max(allowance, nudge / 4))
            answer = solve_mip(
                model, request, self.clock, f"{self.engine} on {len(edges.cost):,} comparisons"
            )
            if answer.values is not None and (self.clock.remaining > 0 or not priced.finished):
                used = answer.values > 0.5
                mate = _one_pair_a_set(n, edges.low[used], edges.high[used])
                bound = answer.bound / scale - nudge * _most_singles(mate, nearest, size_penalty)
                return Pairing(mate, max(min(bound, edges.bound), floor), self.clock.remaining > 0)
            if self.clock.remaining > 0:
                raise SolverError(f"{self.options.solver} ended without a design. Try another solver.")
        if priced is None:
            return Pairing(np.full(n, -1), floor, False)
        self.engine, self.notes[CUT_SHORT] = "built-in blossom", None
        return as_pairing(priced)


def _most_singles(mate: Ints, nearest: Nearest, size_penalty: float) -> float:
    """A pairing with more singles than this would pay more for them alone than this one does in all."""
    n, paired = len(mate), np.flatnonzero(mate > nearest.nodes)
    cost = nearest.graph.cost(paired, mate[paired]).sum() + (nearest.cheapest + size_penalty)[mate < 0].sum()
    return min(n, cost / size_penalty) if size_penalty > 0 else n


def _odd_sets(priced: PricedMatching) -> list[Ints]:
    """The built-in engine's blossoms. Any odd set gives a valid row, so the solver need not trust them."""
    members = sorted((each for each in priced.matching.blossoms.members() if len(each) % 2), key=len)
    room = ODD_SET_MEMBERS_A_UNIT * len(priced.matching.mate)
    return members[: np.searchsorted(np.cumsum([len(each) for each in members]), room)]


def _one_pair_a_set(n: int, i: Ints, j: Ints) -> Ints:
    stars = stars_of_cover(n, i, j)
    mate = np.full(n, -1)
    mate[stars.center[stars.leaves]] = stars.leaves
    mate[mate[stars.centers]] = stars.centers
    return mate
