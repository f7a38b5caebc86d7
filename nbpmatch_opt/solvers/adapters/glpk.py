"""GLPK, as the program `glpsol`. It has no limit on nodes and no absolute gap."""

from __future__ import annotations

import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from shutil import which

from ..exchange import Answer, Request
from .base import Adapter, Job
from .interfaces import solve_legacy

# As in "+  1532: mip =   4.210000000e+03 >=   4.198500000e+03   0.3% (12; 40)". Pyomo does not read it.
BOUND_IN_LOG = re.compile(r"^\+ *\d+: .* >= +(-?\d\.\d+e[-+]\d+)", re.MULTILINE)
LOG_ROUNDING = 1e-9  # the log gives ten digits
PRUNING = 1e-7  # its `tol_obj`: it drops a branch that can beat its design only by this share
ANY_GAP = 1e9  # stops it at its first design


class Glpk(Adapter):
    names = ("glpk",)
    how_to_get = "Get it with `apt install glpk-utils` or `conda install glpk`"
    safe_options = (
        "seed intopt nointopt presol nopresol scale noscale cuts gomory mir cover clique fpump "
        "first last mostf drtom pcost dfs bfs bestb bestp"
    )
    spare_seconds = 1.0  # its search starts the clock again after the first LP

    def is_installed(self) -> bool:
        return which("glpsol") is not None

    def solve(self, job: Job) -> Answer:
        seconds = max(1, math.floor(self.time_limit(job)))
        request = job.request
        known = request.known_objective if request.start is None else job.objective()
        # A constant is taken off a large objective, so that pruning stays well within the gap.
        offset = max(known - request.absolute_gap / (10 * PRUNING), 0.0) if math.isfinite(known) else 0.0
        job.goal().expr -= offset
        options = {"tmlim": seconds, "mipgap": _relative_gap(request, known - offset)}
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "glpk.log")
            result = solve_legacy("glpk", job, seconds, options, logfile=str(log))
            bounds = BOUND_IN_LOG.findall(log.read_text(errors="replace"))
        if result.said_optimal:  # unlike the others, it does not say so when it stops on a gap
            bound = job.objective()
        elif bounds and result.answer.bound < math.inf:
            bound = float(bounds[-1]) - LOG_ROUNDING * abs(float(bounds[-1]))
        else:
            return result.answer
        if result.answer.values is not None:
            bound = min(bound, job.objective() - PRUNING * (1 + abs(job.objective())))
        return replace(result.answer, bound=bound + offset)


def _relative_gap(request: Request, known: float) -> float:
    """One that is about as wide as the absolute gap, at an objective near the `known` one."""
    if request.first_design:
        return ANY_GAP
    if known <= 0:
        return 0.0
    return request.absolute_gap / (known + request.absolute_gap)
