"""SCIP, through `pyscipopt`."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

from ..mip import Answer, Request
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import modern_solver, solve_modern


class Scip(Adapter):
    names = ("scip", "scip_direct", "scip_persistent")
    how_to_get = 'Get it with `pip install "nbpmatch-opt[scip]"`'
    transfer_ratio = 12.0

    def is_installed(self) -> bool:
        return find_spec("pyscipopt") is not None

    def solve(self, job: Job) -> Answer:
        return solve_modern(modern_solver("scip_direct"), job, self.time_limit(job), _options(job.request))


def _options(request: Request) -> dict[str, Any]:
    options: dict[str, Any] = {
        "numerics/feastol": INTEGRALITY_TOLERANCE,
        "display/verblevel": 0,  # it holds the interpreter's lock, so a long log would fill its pipe
        "lp/checkdualfeas": False,  # it would reject sound duals beside a large penalty
    }
    if request.most_nodes is not None:
        options["limits/nodes"] = request.most_nodes
    if request.first_design:
        options["limits/solutions"] = 1
    if request.target > 0:
        options["limits/primal"] = request.target
    return options
