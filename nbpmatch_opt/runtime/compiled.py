"""Compile a module of plain loops with Numba, only when a problem is large enough to repay it."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

from .progress import Clock

SECONDS_TO_LOAD = 0.4  # Numba and its cached code
_plain_seconds = 0.0


def worth_compiling(just_spent: float = 0.0) -> bool:
    """Whether this process has by now spent longer in plain loops than compiled ones take to load."""
    global _plain_seconds
    _plain_seconds += just_spent
    already_loaded = _kernels.cache_info().currsize > 0
    return already_loaded or _plain_seconds > SECONDS_TO_LOAD


def compiled(module: ModuleType, clock: Clock | None = None) -> Any:
    """The module's public functions, compiled on first call and cached on disk.

    Compiling is announced, and its time does not count against the clock's limit.
    """
    kernels, clock = _kernels(module), clock or Clock()
    return SimpleNamespace(**{name: partial(_call, kernel, clock) for name, kernel in kernels.items()})


def _call(kernel: Any, clock: Clock, *arguments: Any) -> Any:
    if kernel.signatures:
        return kernel(*arguments)
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            clock.pause("compiling the search; this takes some seconds, once after each install")

        def on_end(self, _: Any) -> None:
            clock.resume()

    with event.install_listener("numba:compile", Announcer()):
        return kernel(*arguments)


@cache
def _kernels(module: ModuleType) -> dict[str, Any]:
    import numba

    _share_steps(module)
    # Counting references to arrays would take most of the time of a kernel that calls many small steps.
    options: dict[str, Any] = {"nogil": True} | (
        {} if getattr(module, "ALLOCATES", True) else {"_nrt": False}
    )
    kernels = {}
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if not name.startswith("_") and function.__module__ == module.__name__:
            try:
                kernels[name] = numba.njit(function, cache=True, **options)
            except RuntimeError:  # no folder can be written, so each process compiles for itself
                kernels[name] = numba.njit(function, **options)
    return kernels


@cache
def _share_steps(module: ModuleType) -> None:
    """Let kernels call the module's functions, and those of the modules that it takes functions from."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            _make_callable_from_kernels(function)
        else:
            _share_steps(sys.modules[function.__module__])


def _make_callable_from_kernels(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    # Passing many arrays to a step can take as long as the step.
    inlined = getattr(sys.modules[function.__module__], "INLINES_STEPS", False)
    register_jitable(forceinline=inlined)(function)
