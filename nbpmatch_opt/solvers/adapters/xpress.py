"""FICO Xpress, through its Python package."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

from ..mip import Answer, Request
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import solve_legacy


class Xpress(Adapter):
    names = ("xpress", "xpress_direct", "xpress_direct_v2", "xpress_persistent", "xpress_persistent_v2")
    how_to_get = "Get it with `pip install xpress`"

    def is_installed(self) -> bool:
        return find_spec("xpress") is not None

    def solve(self, job: Job) -> Answer:
        seconds = self.time_limit(job)
        return solve_legacy("xpress_direct", job, seconds, _options(job.request, seconds)).answer


def _options(request: Request, seconds: float) -> dict[str, Any]:
    options: dict[str, Any] = {
        "timelimit": seconds,
        "threads": 1,
        "miprelstop": 0.0,
        "mipabsstop": request.absolute_gap,
        # By default it also passes over designs that are only a little better, and its bound hides that.
        "miprelcutoff": 0.0,
        "mipaddcutoff": 0.0,
        "miptol": INTEGRALITY_TOLERANCE,
        "feastol": INTEGRALITY_TOLERANCE,  # which must not exceed miptol
    }
    if request.most_nodes is not None:
        options["maxnode"] = request.most_nodes
    if request.first_design:
        options["maxmipsol"] = 1
    return options
