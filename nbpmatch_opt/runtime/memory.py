"""Refuse, at once, a request that would run out of memory."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

ASSUMED_MEMORY = 16e9  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_budget() -> float:
    """Half of the memory of this machine or container, in bytes."""
    total = ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf.
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, float(Path(path).read_text()))
    return total / 2


def require_memory(needed: float, what: str, way_out: str) -> None:
    budget = memory_budget()
    if needed > budget:
        raise InputError(
            f"{what} would need about {in_bytes(needed)}, and the limit here is {in_bytes(budget)} "
            f"(half of the memory). {way_out}"
        )


def in_bytes(size: float) -> str:
    if size >= 1e9:
        amount, unit = size / 1e9, "GB"
    elif size >= 1e6:
        amount, unit = size / 1e6, "MB"
    else:
        amount, unit = size / 1e3, "kB"
    return f"{amount:,.1f} {unit}" if amount < 100 else f"{amount:,.0f} {unit}"
