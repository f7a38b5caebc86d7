"""From the LP to a design and a proof, by integer models of growing size.

The first models keep most of the LP's whole sets fixed and only look for a good design. The later ones free
every unit and hold every set whose reduced cost is below some θ, so the optimum is at least the lesser of
their own bound and the LP's bound plus θ.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..arrays import Floats
from ..errors import SolverError
from ..problem.task import Impossible, Options
from ..solvers.mip import Answer, Request, solve_mip
from .generation import Generation
from .incumbent import Incumbent
from .master import TYPICAL_COST, Relaxation
from .pricing import Candidates
from .restricted import Restricted
from .sets import Sets, is_among, occurrence

FIRST_FREE_NODES = 150
FIRST_VARIABLES_A_NODE = 4
VARIABLES_ANYWAY = 300
MOST_VARIABLES = 3_000_000
HEURISTIC_NODES = 200


class IntegerSearch:
    def __init__(self, generation: Generation, best: Incumbent, options: Options) -> None:
        self.generation, self.best, self.options = generation, best, options
        self.rows, self.twins, self.clock = generation.master.rows, generation.twins, generation.clock
        self.tolerance = 100 * generation.pricer.tolerance

    def run(self, precision: float) -> None:
        generation = self.generation
        try:
            generation.converge(precision)
        finally:
            self.best.raise_bound(generation.survey.bound)
        assert generation.prices is not None and generation.relaxation is not None
        self.prices, self.relaxation, self.survey = (
            generation.prices,
            generation.relaxation,
            generation.survey,
        )
        self.candidates = generation.pricer.candidates(self.prices)
        whole = self.relaxation.sets.repeated(np.floor(self.relaxation.amount + 1e-6).astype(np.int64))
        if self.options.method != "mip":
            self.best.offer(whole)
        self._search_near(whole)
        variables = VARIABLES_ANYWAY + FIRST_VARIABLES_A_NODE * self.twins.n
        while not self.best.good_enough and not self._search_all(variables):
            variables *= 3

    def _search_near(self, whole: Sets) -> None:
        """Free the units that the LP leaves split, and ever more of those that are cheap to reach from them."""
        n = self.twins.n
        reach = _reach(self.relaxation, self.candidates, self.twins.left_out(whole))
        rank = np.argsort(np.argsort(reach, kind="stable"))
        size, density = FIRST_FREE_NODES + 2 * int((reach == 0).sum()), 2 * FIRST_VARIABLES_A_NODE
        while size < n / 2 and not self.best.good_enough:
            fixed = whole[(rank[whole.center] >= size) & (whole.total(rank[whole.leaves] < size) == 0)]
            free = self.twins.left_out(fixed) > 0
            candidates = self.candidates.among(free)
            level = self._level(candidates.levels, density * int(free.sum()))
            self._solve(candidates.up_to(level), fixed, HEURISTIC_NODES)
            size *= 2

    def _level(self, levels: Floats, count: int) -> float:
        """The reduced cost that admits about `count` variables, and none that could not improve the design."""
        level = np.partition(levels, count)[count] if count < len(levels) else math.inf
        return max(min(float(level), self.best.cost - self.survey.bound), 0.0) + self.tolerance

    def _search_all(self, variables: int) -> bool:
        """Returns whether no larger model could say more."""
        pricer = self.generation.pricer
        self.clock.tick("choosing candidates")
        level = self._level(self.candidates.levels, variables)
        if self.survey.covered < level:
            survey = pricer.widen(self.prices, level, 4 * variables)
            self.survey = type(survey)(max(survey.bound, self.survey.bound), survey.covered)
            self.candidates = pricer.candidates(self.prices)
            level = self._level(self.candidates.levels, variables)
        levels = self.candidates.levels
        covered = min(self.survey.covered, levels[levels > level].min(initial=math.inf))
        beyond = self.survey.bound + max(covered, 0)
        last = beyond >= self.best.target or variables > MOST_VARIABLES
        bound = self._solve(self.candidates.up_to(level), Sets.none(), None if last else 10 * HEURISTIC_NODES)
        if math.isinf(min(bound, beyond)) and bound > 0 and self.best.design is None:
            raise Impossible
        self.best.raise_bound(min(bound, beyond))
        if last and self.best.design is None and self.clock.remaining > 0:
            raise SolverError(
                f"{self.options.solver} found no design and proved none impossible. Try another solver."
            )
        return last

    def _solve(self, candidates: Candidates, fixed: Sets, most_nodes: int | None) -> float:
        """Offer the model's designs, and return its bound."""
        self.clock.tick("building the integer model")
        start = None if self.best.design is None else _less(self.best.design, fixed)
        model = Restricted(self.rows, candidates, fixed, start or Sets.none())
        if model.hopeless:
            return math.inf
        scale = TYPICAL_COST / self.generation.typical
        request = Request(
            self.options.solver,
            scale * self.best.allowance * (0.5 if len(fixed) else 0.9),
            most_nodes,
            None if start is None else model.values_of(start),
            first_design=self.options.any_design,
        )

        def offer(answer: Answer) -> None:
            if answer.values is not None:
                self.best.offer(model.design(answer.values))

        step = f"{self.options.solver} on {len(model.cost):,} variables for {model.counts.sum():,} units"
        answer = solve_mip(model.formulation(scale), request, self.clock, step, offer)
        offer(answer)
        self.best.solver_ran = True
        if answer.bound == math.inf and start is not None:
            return -math.inf  # it was given a design, so this verdict is its rounding, and proves nothing
        return answer.bound / scale + model.fixed_cost


def _less(design: Sets, fixed: Sets) -> Sets | None:
    """The design's sets other than the fixed ones, or None if it lacks some of those."""
    numbered = [sets.keys + occurrence(sets.keys).astype(np.uint64) for sets in (design, fixed)]
    rest = design[~is_among(*numbered)]
    return rest if len(rest) + len(fixed) == len(design) else None


def _reach(relaxation: Relaxation, candidates: Candidates, unplaced: Floats) -> Floats:
    """For each node, the least sum of reduced costs along a path from a node that the LP leaves split."""
    n, sets = len(unplaced), candidates.sets
    split = np.flatnonzero(unplaced > np.floor(relaxation.discarded + 1e-6))
    i, j = np.r_[sets.center[sets.owner], candidates.center], np.r_[sets.leaves, candidates.leaf]
    level = np.maximum(np.r_[candidates.set_level[sets.owner], candidates.arc_level], 0)
    if not len(split) or not len(level):
        return np.ones(n)
    order = np.argsort(level, kind="stable")
    order = order[np.unique((i * n + j)[order], return_index=True)[1]]
    step = 0.02 * float(np.median(level)) + 1e-12  # so that among free paths, short ones come first
    lengths = sparse.csr_array(
        (level[order] + step, (i[order].astype(np.int32), j[order].astype(np.int32))), (n, n)
    )
    return dijkstra(lengths, directed=False, indices=split, min_only=True)
