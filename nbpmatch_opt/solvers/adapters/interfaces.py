"""Solve through either of Pyomo's two solver interfaces, and read the results.

Our models are bounded below, so "infeasible or unbounded" means infeasible.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from ..exchange import Answer
from .base import Job

SOLVERS_INFINITY = 1e20  # the least number that any solver writes for "none"
NEARLY_ALL = 0.95  # of its time limit: by our clock, a solver may stop just short of it


def modern_solver(name: str) -> Any:
    """The solver in `pyomo.contrib.solver`, or None if this release of Pyomo lacks it."""
    import pyomo.environ  # noqa: F401  It registers the solvers.
    from pyomo.contrib.solver.common.factory import SolverFactory

    return SolverFactory(name) if name in SolverFactory else None


def holding_the_model(name: str, job: Job) -> Any:
    """A persistent solver that has been handed the model, so that its time limit can be set afterwards."""
    solver = modern_solver(name)
    solver.set_instance(job.model)
    for update in solver.config.auto_updates:
        solver.config.auto_updates[update] = False  # the model will not change, and looking is slow
    return solver


def solve_modern(solver: Any, job: Job, seconds: float, options: dict[str, Any]) -> Answer:
    from pyomo.contrib.solver.common.results import SolutionStatus
    from pyomo.contrib.solver.common.results import TerminationCondition as Ending

    if job.request.start is not None and "warmstart_discrete_vars" in solver.config:
        solver.config.warmstart_discrete_vars = True
    gaps = {"rel_gap": 0.0, "abs_gap": job.request.absolute_gap} if "rel_gap" in solver.config else {}
    results = solver.solve(
        job.model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=seconds,
        threads=1,
        solver_options={**options, **job.request.options},
        **gaps,
    )
    ending = results.termination_condition
    if ending in (Ending.provenInfeasible, Ending.infeasibleOrUnbounded):
        return Answer(None, math.inf)
    bound = -math.inf if ending == Ending.error else _as_bound(results.objective_bound)
    answer = Answer(None, bound, out_of_time=ending == Ending.maxTimeLimit)
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        return answer
    results.solution_loader.load_vars()
    return replace(answer, values=job.values())


@dataclass(frozen=True, eq=False)
class LegacyResult:
    """`answer.bound` is as Pyomo reports it, which an adapter may know to be rounded or missing."""

    answer: Answer
    said_optimal: bool = False


def solve_legacy(
    name: str, job: Job, seconds: float, options: dict[str, Any], **keywords: Any
) -> LegacyResult:
    """`options` must hold the time limit and the gaps, for which this interface has no common names."""
    import pyomo.environ as pyo
    from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

    started = time.monotonic()
    solver = pyo.SolverFactory(name)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(job.model)
    results = solver.solve(
        job.model, load_solutions=False, options={**options, **job.request.options}, **keywords
    )
    ending, endings = results.solver.termination_condition, pyo.TerminationCondition
    said_optimal = ending == endings.optimal
    # Not every solver names the limit that stopped it.
    ran_long = time.monotonic() - started >= NEARLY_ALL * seconds
    out_of_time = ending == endings.maxTimeLimit or (ran_long and not said_optimal)
    if ending in (endings.infeasible, endings.infeasibleOrUnbounded):
        # CBC also says so when its time runs out in preprocessing.
        return LegacyResult(Answer(out_of_time=True) if out_of_time else Answer(None, math.inf))
    answer = Answer(None, _as_bound(results.problem.lower_bound), out_of_time)
    has_design = len(results.solution) > 0 and len(results.solution(0).variable) > 0
    if not has_design or ending == endings.intermediateNonInteger:
        return LegacyResult(answer)
    _load(job, results)
    return LegacyResult(replace(answer, values=job.values()), said_optimal)


def _load(job: Job, results: Any) -> None:
    import pyomo.environ as pyo

    for variable in job.variables:
        variable.set_value(None)  # some solvers leave out their zeros, and the start must not show through
    results.solver.status = pyo.SolverStatus.ok  # a solve that a limit stopped still holds a design
    job.model.solutions.load_from(results)


def _as_bound(reported: Any) -> float:
    if isinstance(reported, float | int) and abs(reported) < SOLVERS_INFINITY:
        return float(reported)
    return -math.inf
