"""Each MIP solver's options and ways of ending. This module is loaded only in a worker.

Every solver says "optimal" when it stops on a gap, so only its bound is trusted.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from .mip import Answer, Formulation, Request
from .worker import tell

PYOMO_NAMES = {"highs": "highs", "scip": "scip_direct"}
# A caliper penalty of 100,000 times the default integrality tolerance would hide whole distances.
OPTIONS: dict[str, dict[str, Any]] = {
    "highs": {"mip_feasibility_tolerance": 1e-8},
    # SCIP holds the GIL, so a long log fills its pipe. It also rejects sound duals beside a large penalty.
    "scip": {"numerics/feastol": 1e-8, "display/verblevel": 0, "lp/checkdualfeas": False},
    "cbc": {"ratioGap": 0, "integerTolerance": 1e-8},
    "glpk": {},
}
NODE_LIMIT = {"highs": "mip_max_nodes", "scip": "limits/nodes", "cbc": "maxNodes"}
# Cuts serve the bound, and only delay a first design.
FIRST_DESIGN = {
    "highs": {"mip_max_improving_sols": 1, "mip_pool_soft_limit": 1},
    "scip": {"limits/solutions": 1},
}
TARGET = {"highs": "objective_target", "scip": "limits/primal"}
TIME_LIMIT = {"cbc": "seconds", "glpk": "tmlim"}
UNKNOWN_SOLVERS_GAP = 1e-4  # the usual default, assumed of a solver that reports no bound
INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


def run(formulation: Formulation, request: Request, deadline: float) -> Answer:
    model, variables = formulation.build()
    if request.start is not None:
        for variable, value in zip(variables, request.start.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    options = dict(OPTIONS.get(request.solver, {}))
    if request.most_nodes is not None and request.solver in NODE_LIMIT:
        options[NODE_LIMIT[request.solver]] = request.most_nodes
    if request.first_design:
        options |= FIRST_DESIGN.get(request.solver, {})
    if request.target > 0 and request.solver in TARGET:
        options[TARGET[request.solver]] = request.target
    modern = PYOMO_NAMES.get(request.solver, request.solver) in SolverFactory
    return (_run_modern if modern else _run_legacy)(model, variables, request, options, deadline)


def _seconds(deadline: float) -> float:
    return min(max(deadline - time.time(), 0.05), 1e6)


def _values(variables: list[Any]) -> Any:
    return np.array([variable.value or 0.0 for variable in variables])


def _run_modern(model: Any, variables: list[Any], request: Request, options: Any, deadline: float) -> Answer:
    solver = SolverFactory(PYOMO_NAMES.get(request.solver, request.solver))
    if request.solver == "highs":
        _stream_designs(solver, model, variables)
    if request.start is not None and "warmstart_discrete_vars" in solver.config:
        solver.config.warmstart_discrete_vars = True
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        rel_gap=0.0,
        abs_gap=request.absolute_gap,
        time_limit=_seconds(deadline),
        threads=1,
        solver_options=options,
    )
    if results.termination_condition in INFEASIBLE:
        return Answer(None, math.inf)
    bound = -math.inf if results.objective_bound is None else results.objective_bound
    if results.termination_condition == TerminationCondition.error or not math.isfinite(bound):
        bound = -math.inf
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        return Answer(None, bound)
    results.solution_loader.load_vars()
    return Answer(_values(variables), bound)


def _stream_designs(solver: Any, model: Any, variables: list[Any]) -> None:
    """Send each better design to the caller, who then has it even if this process is killed."""
    solver.set_instance(model)
    for name in solver.config.auto_updates:
        solver.config.auto_updates[name] = False  # the model will not change, and looking is slow
    highs = getattr(solver, "_solver_model", None)
    column_of = getattr(solver, "_pyomo_var_to_solver_var_map", None)
    if highs is None or column_of is None:
        return  # Pyomo has no public way to the callbacks, and this release has moved the private one
    columns = np.array([column_of.get(id(variable), -1) for variable in variables])

    def send(event: Any) -> None:
        values = np.append(event.data_out.mip_solution, 0.0)
        tell(Answer(values[columns]))

    highs.cbMipImprovingSolution.subscribe(send)


def _run_legacy(model: Any, variables: list[Any], request: Request, options: Any, deadline: float) -> Answer:
    name, seconds, gap = request.solver, math.ceil(_seconds(deadline)), 0.0
    if name == "cbc":
        gap = options["allowableGap"] = request.absolute_gap
        options["timeMode"] = "elapsed"
    if request.first_design:
        options |= {"cbc": {"maxSolutions": 1}, "glpk": {"mipgap": 1e9}}.get(name, {})
    timing = {} if name in TIME_LIMIT else {"timelimit": seconds}
    if name in TIME_LIMIT:
        options[TIME_LIMIT[name]] = seconds
    results = pyo.SolverFactory(name).solve(model, load_solutions=False, options=options, **timing)
    ending, endings = results.solver.termination_condition, pyo.TerminationCondition
    if ending == endings.infeasible:
        # CBC also says so when its time runs out in preprocessing.
        return Answer(None, math.inf) if time.time() < deadline else Answer()
    if not len(results.solution) or ending == endings.intermediateNonInteger:
        return Answer()
    results.solver.status = pyo.SolverStatus.ok  # a solve that a limit stopped still holds a design
    model.solutions.load_from(results)
    if ending != endings.optimal or request.first_design:
        return Answer(_values(variables))
    objective = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
    if name in OPTIONS:
        return Answer(_values(variables), objective - gap)
    reported = results.problem.lower_bound
    known = isinstance(reported, float | int) and math.isfinite(reported)
    return Answer(_values(variables), reported if known else objective - UNKNOWN_SOLVERS_GAP * abs(objective))
