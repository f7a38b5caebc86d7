"""Put the values of a solver's solution file into the Pyomo model that was exported."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, listed
from ..solvers.solution_files import SolutionFile

NUMBERED = re.compile(r"x\d+")  # Pyomo's names, unless symbolic_solver_labels is set
CONSTANT = "ONE_VAR_CONSTANT"  # Pyomo's variable for the objective's constant
TOLERANCE = 1e-5  # relative: CBC writes eight digits, and solvers meet integrality only so closely
LEAST_SIZE = 1e-3  # CBC writes the objective with eight decimals
SAME_MODEL = "Build the model just as it was exported, with the same data, settings and added constraints"


def load_solution(model: Any, solution: SolutionFile) -> None:
    """The values must meet the model's rows, and give the objective that the file states.

    Files that leave out their zeros have no other sign of being cut off, or of being another model's.
    """
    import pyomo.environ as pyo

    variables = list(model.component_data_objects(pyo.Var))
    before = [variable.value for variable in variables]
    faults = []
    for by_name in _namings(model, solution):
        if unknown := [name for name in solution.values if name not in by_name and not _is_pyomos_own(name)]:
            faults.append(f"names {listed(unknown, 3)}, which the model does not have. {SAME_MODEL}.")
            continue
        for name, variable in by_name.items():
            variable.set_value(solution.values.get(name, 0.0), skip_validation=True)
        if (fault := _misfit(model, solution)) is None:
            return
        faults.insert(0, f"does not fit the model: {fault}. {SAME_MODEL}, and check that the file is whole.")
    for variable, value in zip(variables, before, strict=True):
        variable.set_value(value, skip_validation=True)
    raise InputError(f"{solution.name} {faults[0]}")


def _is_pyomos_own(name: str) -> bool:
    """The constant, or a row, whose total CBC may list too."""
    return name == CONSTANT or name.startswith(("c_e_", "c_l_", "c_u_", "r_l_", "r_u_"))


def _namings(model: Any, solution: SolutionFile) -> Iterator[dict[str, Any]]:
    """The variables by their names in an LP file, and then in an MPS file, which numbers them otherwise."""
    is_numbered = any(NUMBERED.fullmatch(name) for name in solution.values)
    options = {"symbolic_solver_labels": not is_numbered}
    for kind in ("lp", "mps"):
        with tempfile.TemporaryDirectory() as folder:
            _, key = model.write(str(Path(folder, f"model.{kind}")), io_options=options)
        symbols = model.solutions.symbol_map.pop(key)
        yield {
            name: each
            for name, each in symbols.bySymbol.items()
            if name != CONSTANT and each.is_variable_type()
        }


def _misfit(model: Any, solution: SolutionFile) -> str | None:
    import pyomo.environ as pyo

    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None and not _is_between(variable.lb, variable.value, variable.ub, 1.0):
            return f"{variable.name} is outside its bounds"
    for row in model.component_data_objects(pyo.Constraint, active=True):
        total = pyo.value(row.body)
        if not _is_between(row.lb, total, row.ub, 1.0) and not _is_between(
            row.lb, total, row.ub, _size(row.body)
        ):
            return f"its values break {row.name}"
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    found = pyo.value(goal)
    # CBC reads a model that maximizes as one that minimizes the negative.
    stated = math.copysign(solution.objective, found) if goal.sense == pyo.maximize else solution.objective
    if not _is_between(stated, found, stated, _size(goal.expr)):
        return f"it states the objective {solution.objective:.10g}, and its values cost {found:.10g}"
    return None


def _is_between(lower: float | None, value: float, upper: float | None, size: float) -> bool:
    slack = TOLERANCE * size
    return (lower is None or value >= lower - slack) and (upper is None or value <= upper + slack)


def _size(expression: Any) -> float:
    """Of its terms together, at the variables' values."""
    from pyomo.repn import generate_standard_repn

    form = generate_standard_repn(expression)
    terms = zip(form.linear_coefs, form.linear_vars, strict=True)
    return max(sum(abs(weight * variable.value) for weight, variable in terms), LEAST_SIZE)
