"""Solve a model, or its LP relaxation, with HiGHS."""

import math

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition


def optimum(model: pyo.ConcreteModel, gap: float = 0.0) -> float:
    """The least objective, with the solution left in the model's variables; inf if there is none."""
    results = SolverFactory("highs").solve(
        model, rel_gap=gap, abs_gap=0.0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if results.termination_condition == TerminationCondition.provenInfeasible:
        return math.inf
    if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
        raise RuntimeError(f"HiGHS stopped early: {results.termination_condition.name}")
    results.solution_loader.load_vars()
    return results.incumbent_objective


def lp_bound(model: pyo.ConcreteModel) -> float:
    """The optimum with every variable allowed to be fractional."""
    return optimum(pyo.TransformationFactory("core.relax_integer_vars").create_using(model))


def chosen(variable: pyo.Var) -> list:
    """The indices at which a solved binary variable is 1."""
    return [index for index in variable if variable[index].value > 0.5]
