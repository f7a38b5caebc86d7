"""Refuse, at once, a request that would run out of memory."""

from __future__ import annotations

import os
from pathlib import Path

from .errors import InputError

ASSUMED_MEMORY = 16e9


def memory_budget() -> float:
    """Half of the memory of this machine or container, in bytes."""
    total = (
        float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        if os.name == "posix"
        else ASSUMED_MEMORY
    )
    try:
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total / 2  # no container limit
    return total / 2


def require_memory(needed: float, what: str, way_out: str) -> None:
    budget = memory_budget()
    if needed > budget:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.0f} GB, and the limit here is {budget / 1e9:,.0f} GB "
            f"(half of the memory). {way_out}"
        )
