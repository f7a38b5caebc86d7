"""Which MIP solvers are installed."""

from __future__ import annotations

from typing import Any

from ..errors import InputError, SolverError, listed
from ..messages import Argument
from .adapters import OPEN_SOURCE, adapter_for


class SolverNotInstalled(InputError, SolverError):
    """Both a bad argument and a reason for having no design, so either handler catches it."""


def is_installed(solver: str) -> bool:
    return adapter_for(solver).is_installed()


def installed_solvers() -> list[str]:
    """Those that need no licence. A commercial solver runs only when it is named."""
    return [adapter.names[0] for adapter in OPEN_SOURCE if is_installed(adapter.names[0])]


def require_solver(solver: Any) -> None:
    if not isinstance(solver, str):
        raise InputError(Argument("solver"), f" must be a name such as 'highs', not {solver!r}.")
    if not is_installed(solver):
        how = adapter_for(solver).how_to_get
        raise SolverNotInstalled(
            f"solver {solver!r} is not installed. {how}, or use {listed(installed_solvers())}."
        )
