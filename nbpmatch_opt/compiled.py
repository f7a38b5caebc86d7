"""Compile a module of plain loops with Numba, only when a problem is large enough to repay it."""

from __future__ import annotations

import inspect
from functools import cache
from types import ModuleType, SimpleNamespace
from typing import Any

SECONDS_TO_LOAD = 0.4  # Numba and its cached code
_plain_seconds = 0.0


def worth_compiling(just_spent: float = 0.0) -> bool:
    """Whether this process has by now spent longer in plain loops than compiled ones take to load."""
    global _plain_seconds
    _plain_seconds += just_spent
    return _plain_seconds > SECONDS_TO_LOAD


@cache
def compiled(module: ModuleType) -> Any:
    """The module's public functions, compiled on first call and cached on disk."""
    import numba

    public = {}
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if name.startswith("_") or function.__module__ != module.__name__:
            _make_callable_from_kernels(function)
            continue
        try:
            public[name] = numba.njit(function, cache=True, nogil=True)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            public[name] = numba.njit(function, nogil=True)
    return SimpleNamespace(**public)


@cache
def _make_callable_from_kernels(function: Any) -> None:
    from numba.extending import register_jitable

    register_jitable(function)
