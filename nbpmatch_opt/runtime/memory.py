"""Refuse, at once, a request that would run out of memory."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

ASSUMED_MEMORY = 16e9  # where the system does not say
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_ALL_PAGES, _DATA_PAGES = 0, 5  # fields of /proc/self/statm


def memory_budget() -> float:
    """Half of the memory of this machine, container or job, or of what `ulimit` leaves, in bytes."""
    total = ASSUMED_MEMORY
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf.
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _group_limit_files():
        with suppress(OSError, ValueError):
            total = min(total, float(path.read_text()))
    return min(total, _left_under_ulimit()) / 2


def _group_limit_files() -> Iterator[Path]:
    """Docker, SLURM and systemd limit a process's control group, or any group above it."""
    groups = {Path()}
    with suppress(OSError):  # only Linux has this file
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        yield _GROUPS / group / "memory.max"
        yield _GROUPS / "memory" / group / "memory.limit_in_bytes"  # version 1


def _left_under_ulimit() -> float:
    """Such a limit counts all that the process has mapped, its libraries too."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, _ALL_PAGES), (resource.RLIMIT_DATA, _DATA_PAGES)):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError):  # only Linux has this file
                limit -= int(Path("/proc/self/statm").read_text().split()[field]) * resource.getpagesize()
            left = min(left, max(limit, 0))
    return left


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
