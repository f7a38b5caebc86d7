"""Which MIP solvers are installed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, SolverError, listed
from ..messages import Argument, Wording
from .adapters import OPEN_SOURCE, adapter_for

OPTIONS = Wording("solver_options", command="--solver-option")


class UnusableSolver(InputError, SolverError):
    """Both a bad argument and a reason for having no design, so either handler catches it."""


def is_installed(solver: str) -> bool:
    return adapter_for(solver).is_installed()


def installed_solvers() -> list[str]:
    """Those that need no licence. A commercial solver runs only when it is named."""
    return [adapter.names[0] for adapter in OPEN_SOURCE if is_installed(adapter.names[0])]


def checked_options(solver: str, options: Any) -> dict[str, Any]:
    """A user's options for a solver, if each is known to leave its bound true."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise InputError(OPTIONS, " must be a dict by name, such as {'presolve': 'off'}.")
    safe = adapter_for(solver).safe_options.split()
    if others := [name for name in options if name.lower() not in map(str.lower, safe)]:
        raise UnusableSolver(
            OPTIONS,
            f" holds {listed(others)}, which might make the bound false or the call late. Use ",
            Argument("gap"),
            " and ",
            Argument("time_limit"),
            f" to stop sooner. The options known to be safe for {solver} are: {', '.join(safe) or 'none'}.",
        )
    return dict(options)


def require_solver(solver: Any) -> None:
    if not isinstance(solver, str):
        raise InputError(Argument("solver"), f" must be a name such as 'highs', not {solver!r}.")
    if not is_installed(solver):
        how = adapter_for(solver).how_to_get
        raise UnusableSolver(
            f"solver {solver!r} is not installed. {how}, or use {listed(installed_solvers())}."
        )
