"""CBC, as the program `cbc`."""

from __future__ import annotations

from dataclasses import replace
from shutil import which

from ..exchange import Answer
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import solve_legacy

LOG_ROUNDING = 1e-5  # Pyomo reads the bound from a log that may give only six digits


class Cbc(Adapter):
    names = ("cbc", "appsi_cbc")
    how_to_get = "Get it with `apt install coinor-cbc` or `conda install coincbc`"
    safe_options = (
        "presolve preprocess threads randomSeed randomCbcSeed logLevel log scaling cuts cutsOnOff passCuts "
        "heuristics heuristicsOnOff feasibilityPump nodeStrategy strategy strongBranching"
    )
    node_limit = "maxNodes"
    design_limit = "maxSolutions"
    transfer_ratio = 20.0  # it also undoes its preprocessing after the limit
    spare_seconds = 3.0  # it does not look at the clock during a round of cuts or a heuristic

    def is_installed(self) -> bool:
        return which("cbc") is not None

    def solve(self, job: Job) -> Answer:
        seconds = self.time_limit(job)
        options = {
            "seconds": seconds,
            "timeMode": "elapsed",
            "ratioGap": 0,
            "allowableGap": job.request.absolute_gap,
            "integerTolerance": INTEGRALITY_TOLERANCE,
        }
        result = solve_legacy("cbc", job, seconds, options | self.early_stops(job.request))
        if result.said_optimal:
            return replace(result.answer, bound=job.objective() - job.request.absolute_gap)
        bound = result.answer.bound
        return replace(result.answer, bound=min(bound * (1 - LOG_ROUNDING), bound * (1 + LOG_ROUNDING)))
