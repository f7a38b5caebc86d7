"""Confirm the design of a model of totals, by that model on a variable for every piece. It uses no engine.

The runs are judged on the model's cost, which is minimized.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..api.design import Design
from ..arrays import Floats
from ..errors import SolverError
from ..formulations.whole_graph import ModelOnPieces
from ..problem.gap import Cost, status_of
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Impossible, Task
from ..problem.totals import ModelSolution, pair_functions
from ..results.claims import contradictions, misrecorded
from ..results.verify import audit, audit_model
from ..runtime.progress import Clock, OutOfTime
from ..solvers.exchange import Request
from ..solvers.mip import solve_mip
from .members import UnknownRule
from .methods import GAP_SHARE, MOST_SECONDS, TOO_LARGE
from .pieces import Pieces, TooLarge
from .runs import Run
from .verdicts import CrossCheck
from .whole_graph import model_of

SOLVER_OBJECTIVE = 1e4  # the size of the design's objective in the solver's units, far above its tolerances


class ModelCheck:
    def __init__(self, problem: Problem, design: Design, gap: float, clock: Clock) -> None:
        assert design.solution is not None and design.gap_divisor is not None
        self.problem, self.design, self.gap, self.clock = problem, design, gap, clock
        self.solution, self.model, self.yardstick = design.solution, design.solution.model, design.gap_divisor
        for function in pair_functions(problem, self.model.functions):
            function.surveyed()  # A loaded design's has no code, and says so.

    def given(self) -> Run:
        """Work out the totals again from the raw data, and hold what the design says of itself to them."""
        design, problem = self.design, self.problem
        checked = audit(design.stars, problem.sample, problem.settings)
        faults = list(checked.violations) or misrecorded(design.audit, checked)
        if not faults:
            solution, broken = audit_model(self.solution, design.stars, problem, checked)
            faults = list(broken) or contradictions(design)
            if not np.allclose(solution.values, self.solution.values):
                faults.append("the recorded totals are not those of the sets")
        cost, bound = self.model.as_cost(design.objective), self.model.as_cost(design.bound)
        run = Run(
            design.status, design.engine, cost, bound, design=design, cost=self._cost(cost), is_given=True
        )
        return replace(run, status=Status.FAILED, note=faults[0]) if faults else run

    def whole_graph(self, solver: str) -> Run:
        try:
            pieces = Pieces(Task.of(self.problem).with_strata_as_edges())
        except TooLarge:
            return Run(Status.SKIPPED, note=TOO_LARGE)
        except UnknownRule as rule:
            return Run(Status.SKIPPED, note=f"this model cannot state {rule}")
        linear, scale = self.model.linear, SOLVER_OBJECTIVE / self.yardstick
        on_pieces = model_of(pieces, np.zeros(len(pieces.cost)), pieces.rules.rows)
        model = ModelOnPieces(on_pieces, self._on_totals(pieces), replace(linear, cost=scale * linear.cost))
        start = np.r_[on_pieces.values_of(pieces.making_up(self.design.stars)), self.solution.values]
        request = Request(solver, GAP_SHARE * self.gap * SOLVER_OBJECTIVE, start=start)
        engine = f"whole-graph MIP, {solver}"
        with self.clock.share(1.0, MOST_SECONDS):
            answer = solve_mip(model, request, self.clock, f"{engine} on {len(start):,} variables")
            if answer.bound == np.inf:
                raise Impossible
            if answer.values is None:
                raise SolverError(f"{solver} ended without a design.") if self.clock.remaining else OutOfTime
        stars, values = (
            pieces.stars(answer.values[: len(pieces.cost)] > 0.5),
            answer.values[-len(linear.cost) :],
        )
        checked = audit(stars, self.problem.sample, self.problem.settings)
        found = ModelSolution(self.model, np.where(linear.is_whole, np.rint(values), values))
        solution, broken = audit_model(found, stars, self.problem, checked)
        # A solver meets rows only to its tolerances. Its bound holds even if the verifier refuses its design.
        cost = self.model.as_cost((self.solution if checked.violations or broken else solution).objective)
        bound = answer.bound / scale
        status = status_of(self._cost(cost).gap_to(bound), self.gap)
        return Run(status, engine, cost, bound, design=self.design, cost=self._cost(cost))

    def _on_totals(self, pieces: Pieces) -> Floats:
        """What each piece adds to each total."""
        problem, high, low, count = self.problem, pieces.high, pieces.low, len(pieces.cost)

        def over_comparisons(values: Floats) -> Floats:
            return np.bincount(pieces.piece[pieces.is_leaf], values, count)

        distance = over_comparisons(problem.sample.metric.between(high, low))
        roles = pieces.is_leaf, pieces.center == pieces.unit, pieces.center < 0
        counts = [np.bincount(pieces.piece, has_role, count) for has_role in roles]
        others = [over_comparisons(each(high, low)) for each in pair_functions(problem, self.model.functions)]
        return np.array([distance, *counts, pieces.cost - distance, *others])

    def _cost(self, cost: float) -> Cost:
        return Cost(0.0, cost, floor=-np.inf, least_size=self.yardstick)

    def as_stated(self, check: CrossCheck) -> CrossCheck:
        """With the objectives and the bounds in the model's own terms."""
        table = check.table.copy()
        table[["objective", "bound"]] = table[["objective", "bound"]].map(self.model.as_stated)
        return replace(check, table=table)
