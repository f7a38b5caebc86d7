"""Close the gap by integer models of growing size.

Each holds every set whose reduced cost is below some θ. A design either uses only such sets, and costs at
least that model's bound, or uses another, and costs at least the Lagrangian bound plus θ. So

    optimum >= min(the model's bound, the Lagrangian bound + θ, the bound on branches that were set aside).

This is column enumeration by Lagrangian reduced cost. P. Brommesson applies it to generalized assignment
(thesis LiTH-MAT-EX-2005/12, Linköping University, 2006).
"""

from __future__ import annotations

import math
from dataclasses import replace

from ....problem.task import Impossible, Options
from ..column_generation.generation import ColumnGeneration
from ..incumbent import Incumbent
from .restricted_solver import RestrictedSolver

VARIABLES_ANYWAY, VARIABLES_PER_NODE = 300, 4  # in the first model
MODEL_GROWTH = 3  # in variables, from one model to the next
MOST_VARIABLES = 3_000_000  # a larger model would not fit in memory
POOL_ROOM = 4  # entries that the pool may gain, for each variable of a model
TREE_NODES = 2000  # of branch and bound, unless the model is the last
VARIABLES_PER_WORK = 400
NODES_TIMES_VARIABLES = 500_000  # the limit on branch and bound, where work is counted


class ColumnEnumeration:
    def __init__(self, lp: ColumnGeneration, best: Incumbent, options: Options) -> None:
        assert lp.prices is not None
        self.lp, self.best, self.prices, self.priced = lp, best, lp.prices, lp.priced
        self.solver = RestrictedSolver(best, options, lp.typical)

    def run(self) -> None:
        variables = VARIABLES_ANYWAY + VARIABLES_PER_NODE * self.lp.twins.n
        while not self._solve_model(variables) and not self.best.good_enough:
            variables *= MODEL_GROWTH

    def _solve_model(self, variables: int) -> bool:
        """Returns whether no larger model could say more."""
        pricer = self.lp.pricer
        self.lp.clock.tick("choosing candidates")
        candidates = pricer.candidates(self.prices)
        threshold = self.solver.threshold(candidates, variables, self.priced.bound)
        if self.priced.covered < threshold:
            wider = pricer.widen(self.prices, threshold, POOL_ROOM * variables)
            self.priced = replace(wider, bound=max(wider.bound, self.priced.bound))
            candidates = pricer.candidates(self.prices)
            threshold = self.solver.threshold(candidates, variables, self.priced.bound)
        reduced_costs = candidates.reduced_costs
        covered = min(self.priced.covered, reduced_costs[reduced_costs > threshold].min(initial=math.inf))
        beyond = self.priced.bound + max(covered, 0)
        last = beyond >= self.best.target or variables > MOST_VARIABLES
        allowance, candidates, most_nodes = (
            self.best.allowance,
            candidates.up_to(threshold),
            None if last else TREE_NODES,
        )
        is_rationed, size = math.isfinite(self.lp.clock.work_left), len(candidates.reduced_costs) + 1
        if is_rationed:
            self.lp.clock.spend(size / VARIABLES_PER_WORK)
            most_nodes = NODES_TIMES_VARIABLES // size + 1
        within = self.solver.improve(candidates, most_nodes)
        bound = min(within, beyond, self.lp.shut_out)
        if bound == math.inf and self.best.design is None:
            raise Impossible
        self.best.raise_bound(bound)
        if is_rationed and last and within < self.best.target and not self.best.good_enough:
            self.lp.clock.spend(math.inf)  # The limit on nodes has stopped it.
        # A design with fewer counted prices may have less distance too, and so need a closer bound.
        return last and (variables > MOST_VARIABLES or self.best.allowance >= allowance)
