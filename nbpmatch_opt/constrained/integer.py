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

from ..arrays import Floats, Ints
from ..problem.task import Impossible, Options
from ..solvers.mip import Answer, Request, solve_mip
from .branching import round_totals
from .diving import dive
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
BRANCHING_GAP = 1e-3


class IntegerSearch:
    def __init__(self, generation: Generation, best: Incumbent, options: Options) -> None:
        self.generation, self.best, self.options = generation, best, options
        self.rows, self.twins, self.clock = generation.master.rows, generation.twins, generation.clock
        self.tolerance = 100 * generation.pricer.tolerance

    def run(self, precision: float, may_branch: bool) -> None:
        generation, self.shut_out = self.generation, math.inf
        try:
            generation.converge(precision)
        finally:
            self.best.raise_bound(generation.survey.bound)
        if may_branch and not self.best.good_enough and self.twins.n > 2 * FIRST_FREE_NODES:
            allowance = max(self.best.allowance, BRANCHING_GAP * self.best.bound)
            self.shut_out = round_totals(generation, allowance, precision)
            self.best.raise_bound(min(generation.survey.bound, self.shut_out))
        assert generation.prices is not None and generation.relaxation is not None
        self.prices, self.relaxation, self.survey = (
            generation.prices,
            generation.relaxation,
            generation.survey,
        )
        self.candidates = generation.pricer.candidates(self.prices)
        if self.options.method != "mip":
            self.best.offer(self.relaxation.whole)
        if not self.best.good_enough and self.twins.n > 2 * FIRST_FREE_NODES:
            self._search_near(dive(generation, max(self.best.allowance, 0.01 * generation.typical)))
        variables = VARIABLES_ANYWAY + FIRST_VARIABLES_A_NODE * self.twins.n
        while not self.best.good_enough and not self._search_all(variables):
            variables *= 3

    def _search_near(self, relaxation: Relaxation) -> None:
        """Free the units that the LP leaves split, and ever more of those that are cheap to reach."""
        n, whole, split = self.twins.n, relaxation.whole, relaxation.split
        if self.options.method != "mip":
            self.best.offer(whole)
        self.candidates = self.generation.pricer.candidates(self.prices)
        rank = np.argsort(np.argsort(_reach(n, split, self.candidates), kind="stable"))
        size, density = FIRST_FREE_NODES + len(split), 2 * FIRST_VARIABLES_A_NODE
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
        bound = min(bound, beyond, self.shut_out)
        if bound == math.inf and self.best.design is None:
            raise Impossible
        self.best.raise_bound(bound)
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


def _reach(n: int, split: Ints, candidates: Candidates) -> Floats:
    """For each node, the least sum of reduced costs along a path from a node that the LP leaves split."""
    sets = candidates.sets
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
