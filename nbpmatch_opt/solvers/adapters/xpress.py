"""FICO Xpress, through its Python package."""

from __future__ import annotations

from ..exchange import Answer
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import solve_legacy


class Xpress(Adapter):
    names = ("xpress", "xpress_direct", "xpress_direct_v2", "xpress_persistent", "xpress_persistent_v2")
    package = "xpress"
    how_to_get = "Get it with `pip install xpress`"
    safe_options = (
        "presolve mippresolve threads mipthreads randomseed outputlog miplog heuremphasis cutstrategy "
        "nodeselection varselection defaultalg symmetry scaling"
    )
    node_limit = "maxnode"
    design_limit = "maxmipsol"

    def solve(self, job: Job) -> Answer:
        seconds = self.time_limit(job)
        options = {
            "timelimit": seconds,
            "threads": 1,
            "miprelstop": 0.0,
            "mipabsstop": job.request.absolute_gap,
            # By default it also passes over designs that are only a little better, and its bound hides that.
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            "miptol": INTEGRALITY_TOLERANCE,
            "feastol": INTEGRALITY_TOLERANCE,  # which must not exceed miptol
        }
        return solve_legacy("xpress_direct", job, seconds, options | self.early_stops(job.request)).answer
