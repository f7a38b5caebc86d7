"""Compile a module of plain loops with Numba, only when a problem is large enough to repay it."""

from __future__ import annotations

import atexit
import inspect
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

from .progress import Clock

SECONDS_TO_LOAD = 0.4  # Numba and its cached code
COMPILING = "compiling the search; this takes some seconds, once after each install"
MOST_SECONDS_TO_WAIT = 60.0  # for another process that is compiling; then this one compiles for itself
_plain_seconds = 0.0
_rehearsals: dict[str, Callable[[], None]] = {}  # by the name of the module whose kernels they call
_rehearsing: dict[str, subprocess.Popen[bytes]] = {}


def count_plain_seconds(seconds: float) -> None:
    global _plain_seconds
    _plain_seconds += seconds


def worth_compiling() -> bool:
    """Whether this process has by now spent longer in plain loops than compiled ones take to load."""
    already_loaded = _kernels.cache_info().currsize > 0
    return already_loaded or _plain_seconds > SECONDS_TO_LOAD


def compiled(module: ModuleType, clock: Clock | None = None) -> Any:
    """The module's public functions, compiled on first call and cached on disk.

    Compiling is announced, and its time does not count against the clock's limit.
    """
    kernels, clock = _kernels(module), clock or Clock()
    return SimpleNamespace(**{name: partial(_call, kernel, clock) for name, kernel in kernels.items()})


def expect(module: ModuleType, rehearsal: Callable[[], None]) -> None:
    """Say that this module's kernels will be needed soon. `rehearsal` calls them on a tiny input.

    Numba compiles one function at a time. So if other kernels turn out to need compiling first, a second
    process runs the rehearsal meanwhile, and leaves its code in the cache.
    """
    if (os.cpu_count() or 1) > 1 and sys.executable and not getattr(sys, "frozen", False):
        _rehearsals[module.__name__] = rehearsal


def _start_rehearsals() -> None:
    while _rehearsals:
        name, rehearsal = _rehearsals.popitem()
        if name in _rehearsing:
            continue
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {rehearsal.__module__} as module; "
        command = [sys.executable, "-c", f"{code}module.{rehearsal.__name__}()", *map(str, sys.path)]
        with suppress(OSError):  # this process then compiles them when it needs them
            quiet = subprocess.DEVNULL
            _rehearsing[name] = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_end, _rehearsing[name])


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _await_rehearsal(name: str, clock: Clock) -> None:
    process = _rehearsing.get(name)
    if process is None or process.poll() is not None:
        return
    clock.pause(COMPILING)
    try:
        process.wait(MOST_SECONDS_TO_WAIT)
    except subprocess.TimeoutExpired:
        _end(process)
    finally:
        clock.resume()


def _call(kernel: Any, clock: Clock, *arguments: Any) -> Any:
    _rehearsals.pop(kernel.__module__, None)
    if kernel.signatures:
        return kernel(*arguments)
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            clock.pause(COMPILING)
            _start_rehearsals()

        def on_end(self, _: Any) -> None:
            clock.resume()

    _await_rehearsal(kernel.__module__, clock)
    with event.install_listener("numba:compile", Announcer()):
        return kernel(*arguments)


@cache
def _kernels(module: ModuleType) -> dict[str, Any]:
    import numba

    _share_steps(module)
    options: dict[str, Any] = {"nogil": True}
    if not getattr(module, "ALLOCATES", True):
        # Counting references to arrays would take most of the time of a kernel that calls many small steps.
        options["_nrt"] = False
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
