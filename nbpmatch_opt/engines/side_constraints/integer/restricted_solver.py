"""Solve one restricted integer model, and offer its designs to the incumbent."""

from __future__ import annotations

import math

import numpy as np

from ....formulations.restricted import RestrictedModel
from ....problem.programme.candidates import Candidates
from ....problem.programme.sets import Sets
from ....problem.task import Options
from ....solvers.exchange import Answer, Request
from ....solvers.mip import solve_mip
from ..column_generation.master import TYPICAL_COST
from ..incumbent import Incumbent

LP_TOLERANCE = 1e-7  # of a typical cost: a threshold also admits what only the LP's tolerances put above it
PROOF_SHARE_OF_GAP = 0.9  # so that a model that meets its own gap leaves the whole gap met


class RestrictedSolver:
    def __init__(self, best: Incumbent, options: Options, typical: float) -> None:
        self.best, self.options, self.clock = best, options, best.clock
        self.scale = TYPICAL_COST / typical
        self.tolerance = LP_TOLERANCE * typical

    def threshold(self, candidates: Candidates, count: int, bound: float) -> float:
        """The reduced cost that admits about `count` variables, and none that cannot improve the design."""
        reduced_costs = candidates.reduced_costs
        threshold = np.partition(reduced_costs, count)[count] if count < len(reduced_costs) else math.inf
        return max(min(float(threshold), self.best.cost - bound), 0.0) + self.tolerance

    def improve(self, candidates: Candidates, most_nodes: int | None) -> float:
        """Look for the cheapest design. Returns a bound on those of this model."""
        self.clock.tick("building the integer model")
        best, start = self.best, self.best.design
        model = RestrictedModel(best.rows, candidates, start or Sets.none())
        if model.hopeless:
            return math.inf
        request = Request(
            self.options.solver,
            self.scale * best.allowance * PROOF_SHARE_OF_GAP,
            most_nodes,
            None if start is None else model.values_of(start, best.chosen),
            first_design=self.options.any_design,
            target=self.scale * (best.bound + best.allowance),
            options=self.options.solver_options,
        )
        bound = self._solve(model, request).bound
        if bound == math.inf and start is not None:
            return -math.inf  # it was given a design, so this verdict is its rounding, and proves nothing
        return bound / self.scale

    def _solve(self, model: RestrictedModel, request: Request) -> Answer:
        def offer(answer: Answer) -> None:
            if answer.values is not None:
                self.best.offer(model.design(answer.values))

        step = f"{self.options.solver} on {len(model.cost):,} variables for {model.counts.sum():,} units"
        self.best.note_step(f"star MIP, {self.options.solver}")
        answer = solve_mip(model.formulation(self.scale * model.cost), request, self.clock, step, offer)
        offer(answer)
        return answer
