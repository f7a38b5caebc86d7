"""The model of a design's totals as a user gets it, and what the user has made of it, as arrays.

    total[name]   a sum over the design's comparisons, or a count of its sets or discards
    penalties     all that the problem's objective charges beside the distance

    minimize      cost = total["distance"] + penalties

No row ties the totals to the units. `engines.totals` does that, and so only `solve` can solve this model.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, listed
from ..problem.totals import BUILT_IN, LinearModel, TotalsModel

MOST_VARIABLES = MOST_ROWS = 1000  # Their matrix is dense, and is solved for each design.
LARGEST_NUMBER = 1e100
# The kinds of component that state nothing beyond linear rows.
LINEAR_KINDS = {"Var", "Constraint", "Objective", "Block", "Param", "Expression", "Suffix"}
LINEAR_KINDS |= {"Set", "RangeSet", "SetOf", "BuildAction", "BuildCheck", "BooleanVar"}


def totals_model(names: list[str], has_penalties: bool) -> Any:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel("totals")
    model.total = pyo.Var([*BUILT_IN, *names])
    model.penalties = pyo.Var()
    model.cost = pyo.Objective(expr=model.total["distance"] + (model.penalties if has_penalties else 0))
    return model


def read_model(model: Any, functions: Mapping[str, Callable[..., Any]]) -> tuple[TotalsModel, list[Any]]:
    """The model as it stands, and its Pyomo variables in the same order."""
    import pyomo.environ as pyo
    from pyomo.common.collections import ComponentSet

    if others := {kind.__name__ for kind in model.collect_ctypes(active=True)} - LINEAR_KINDS:
        raise InputError(
            f"A model of totals cannot hold a {listed(sorted(others))}. State it with binary variables and "
            "linear rows."
        )
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    if len(goals) != 1:
        active = listed(goal.name for goal in goals) or "none"
        raise InputError(
            f"The model must have one active objective, and has {active}. To use your own, add it and call "
            "model.cost.deactivate()."
        )
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    _require_few("rows", len(rows), MOST_ROWS)
    forms = [_linear_form(goals[0].name, goals[0].expr), *(_linear_form(row.name, row.body) for row in rows)]
    totals = [
        *(model.total[name] for name in BUILT_IN),
        model.penalties,
        *(model.total[name] for name in functions),
    ]
    own = (variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed)
    variables = list(ComponentSet([*totals, *own, *(each for form in forms for each in form.linear_vars)]))
    _require_few("variables", len(variables) - len(totals), MOST_VARIABLES)

    place, weights = (
        {id(each): at for at, each in enumerate(variables)},
        np.zeros((len(forms), len(variables))),
    )
    for row, form in zip(weights, forms, strict=True):
        row[[place[id(each)] for each in form.linear_vars]] = form.linear_coefs
    ranges = [(row.lb, row.ub) for row in rows]
    ranges += [(each.value,) * 2 if each.fixed else each.bounds for each in variables]
    lower, upper = np.array(ranges, float).T  # None becomes NaN
    constants = np.r_[[form.constant for form in forms[1:]], np.zeros(len(variables))]
    sense = 1 if goals[0].is_minimizing() else -1
    linear = LinearModel(
        cost=sense * weights[0],
        matrix=np.vstack([weights[1:], np.eye(len(variables))]),
        lower=np.where(np.isnan(lower), -np.inf, lower) - constants,
        upper=np.where(np.isnan(upper), np.inf, upper) - constants,
        is_whole=np.array([_is_whole(each, at < len(totals)) for at, each in enumerate(variables)]),
        n_totals=len(totals),
    )
    names = tuple(each.name for each in variables), tuple(row.name for row in rows)
    return TotalsModel(functions, linear, *names, sense, float(forms[0].constant)), variables


def _require_few(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"A model of totals may have {most:,} {what} of your own, and this has {count:,}. For a rule on "
            "single units, use a constraint of the problem, or the star model."
        )


def _linear_form(name: str, expression: Any) -> Any:
    from pyomo.repn import generate_standard_repn

    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(
            f"{name} is not linear in {listed(each.name for each in form.nonlinear_vars)}. For a limit on a "
            "ratio, multiply through by its divisor. For a size or a maximum, add a variable and a row for "
            "each value that it must be at least."
        )
    if not (np.abs(np.array([form.constant, *form.linear_coefs], float)) <= LARGEST_NUMBER).all():
        raise InputError(f"{name} holds a number that is not finite, or is over {LARGEST_NUMBER:g}.")
    return form


def _is_whole(variable: Any, is_total: bool) -> bool:
    if variable.is_continuous():
        return False
    if is_total or not variable.is_integer():
        raise InputError(
            f"{variable.name} has the domain {variable.domain}. A total must stay continuous, and your own "
            "variables must be continuous, integer or binary."
        )
    return True
