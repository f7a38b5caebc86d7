"""Which MIP solvers are installed."""

from __future__ import annotations

import logging
from functools import cache
from importlib.util import find_spec
from shutil import which
from typing import Any

from ..errors import InputError, SolverError, listed

# Each solver's Python module or program, and how to get it.
KNOWN = {
    "highs": ("highspy", None, "pip install highspy"),
    "scip": ("pyscipopt", None, 'pip install "nbpmatch-opt[scip]"'),
    "cbc": (None, "cbc", "apt install coinor-cbc, or conda install coincbc"),
    "glpk": (None, "glpsol", "apt install glpk-utils, or conda install glpk"),
}


class SolverNotInstalled(InputError, SolverError):
    """Both a bad argument and a reason for having no design, so either handler catches it."""


def is_installed(solver: str) -> bool:
    if solver not in KNOWN:
        return _pyomo_finds(solver)
    module, program, _ = KNOWN[solver]
    return find_spec(module) is not None if module else which(str(program)) is not None


def installed_solvers() -> list[str]:
    return [solver for solver in KNOWN if is_installed(solver)]


def require_solver(solver: Any) -> None:
    if not isinstance(solver, str):
        raise InputError(f"solver must be a name such as 'highs', not {solver!r}.")
    if not is_installed(solver):
        how = f"Get it with `{KNOWN[solver][2]}`" if solver in KNOWN else "Check Pyomo's name for it"
        raise SolverNotInstalled(
            f"solver {solver!r} is not installed. {how}, or use {listed(installed_solvers())}."
        )


@cache
def _pyomo_finds(solver: str) -> bool:
    import pyomo.environ as pyo

    logger = logging.getLogger("pyomo.opt")
    was_disabled, logger.disabled = logger.disabled, True  # it logs a traceback for a name it does not know
    try:
        return bool(pyo.SolverFactory(solver).available(exception_flag=False))
    finally:
        logger.disabled = was_disabled
