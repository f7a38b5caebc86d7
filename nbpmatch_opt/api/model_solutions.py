"""The design that a user's solved Pyomo model holds."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..engines.edge_cover.full import stars_of_cover
from ..errors import InputError
from ..problem.stars import Stars
from ..results.verify import audit
from ..solvers.solution_files import read_solution
from .design import Design
from .evaluation import supplied_design
from .modelling import WayBack, objective_form
from .solution_loading import load_solution

INTEGRALITY_TOLERANCE = 1e-4  # looser than the solvers' own, so that only a relaxed solution fails
SOLVER_TOLERANCE = 1e-6  # how closely solvers meet rows, and so reproduce an objective


def design_from_model(model: Any, results: Any = None) -> Design:
    """The verified design that a solved model from `build_model` holds.

    Parameters
    ----------
    model
        From `build_model`, and solved, unless `results` is a file.
    results
        What the solver returned, for its bound. Without them, or if the model holds only some comparisons,
        the bound is the optimum without side constraints, and a note gives the solver's narrower one.
        Or the path of a solution file that HiGHS, CBC or SCIP wrote for this model's LP or MPS export. Its
        values are loaded into the model, and no bound is taken from it.

    Returns
    -------
    Design
        The verified sets, with their bound.
    """
    if hasattr(model, "_totals_of"):
        raise InputError("A model of totals holds no sets. Pass it to solve, which returns the design.")
    way_back = getattr(model, "_way_back", None)
    if not isinstance(way_back, WayBack):
        raise InputError("model did not come from build_model. For sets found another way, use evaluate.")
    solution = read_solution(results) if isinstance(results, str | os.PathLike) else None
    if solution is not None:
        load_solution(model, solution)
    if way_back.star is None:
        stars = _stars_of_cover_model(model, way_back)
    else:
        sets = way_back.star.design(_solution(model, "pair", "listed", "center", "leaf", "discard"))
        if way_back.star.twins.left_out(sets).min() < 0:
            raise InputError(
                "model's solution puts a unit in two sets. Keep the `placed` constraints active."
            )
        stars = way_back.star.twins.stars_of(sets)
    reported = None if solution else _reported_bound(results)
    bound = -math.inf
    if solution is not None:
        notes = [
            f"The sets are from a solution file of {solution.solver} (status: {solution.status}). "
            "A file proves no bound; cross_check(design) does."
        ]
    elif reported is None:
        notes = []
    elif not _keeps_its_objective(model, way_back, stars):
        notes = ["The model's objective was changed, so the solver's bound is not used."]
    elif not way_back.whole_graph:
        notes = [f"Over the model's own comparisons alone, the solver's bound is {reported:,.6f}."]
    else:
        notes = ["The bound is the solver's, under the model's constraints, any added ones included."]
        bound = reported
    return supplied_design(way_back.problem, stars, "supplied model", True, bound, tuple(notes))


def _solution(model: Any, *names: str) -> Floats:
    """The values of these binary variables, one after another."""
    given = []
    for name in names:
        given += [variable.value for variable in model.component(name).values()]
    if all(value is None for value in given):
        raise InputError("model holds no solution. Solve it first, and let the solver load its values.")
    values = np.array([0.0 if value is None else value for value in given])
    if np.abs(values - np.rint(values)).max() > INTEGRALITY_TOLERANCE:
        raise InputError("model holds a fractional solution. Solve it with its integer variables intact.")
    return values


def _stars_of_cover_model(model: Any, way_back: WayBack) -> Stars:
    assert way_back.edges is not None
    high, low = way_back.edges
    used = _solution(model, "compare") > 0.5
    stars = stars_of_cover(way_back.problem.n_units, high[used], low[used])
    dropped = used & (stars.center[high] != low) & (stars.center[low] != high)
    if dropped.any() and not _holds_without(model, dropped):
        raise InputError(
            "model's solution meets an added constraint only by comparisons that join two sets. "
            "Add the constraint to build_model(problem, 'star') instead."
        )
    return stars


def _keeps_its_objective(model: Any, way_back: WayBack, stars: Stars) -> bool:
    if objective_form(model) != way_back.objective_form:
        return False
    if way_back.star is None:
        return True  # an edge cover may also pay for comparisons that its stars do without
    objective = audit(stars, way_back.problem.sample, way_back.problem.settings).objective
    return math.isclose(model.cost(), objective, rel_tol=SOLVER_TOLERANCE, abs_tol=SOLVER_TOLERANCE)


def _holds_without(model: Any, dropped: Bools) -> bool:
    """Whether an edge cover's constraints still hold with these comparisons set to zero."""
    import pyomo.environ as pyo

    variables = [variable for variable, drop in zip(model.compare.values(), dropped, strict=True) if drop]
    if any(variable.fixed or variable.lb for variable in variables):
        return False
    try:
        for variable in variables:
            variable.set_value(0)
        rows = model.component_data_objects(pyo.Constraint, active=True)
        return all(row.slack() >= -SOLVER_TOLERANCE for row in rows)
    finally:
        for variable in variables:
            variable.set_value(1)


def _reported_bound(results: Any) -> float | None:
    """The bound in the results of either of Pyomo's solver interfaces, if it is finite."""
    if results is None:
        return None
    if hasattr(results, "objective_bound"):
        bound = results.objective_bound
    elif hasattr(results, "problem"):
        bound = results.problem.lower_bound
    else:
        raise InputError(
            "results must be what the Pyomo solver's `solve` returned, a solution file's path, or None."
        )
    return float(bound) if isinstance(bound, float | int) and math.isfinite(bound) else None
