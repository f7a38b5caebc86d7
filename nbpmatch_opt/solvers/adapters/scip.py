"""SCIP, through `pyscipopt`."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

from ..mip import Answer, Request
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import holding_the_model, solve_modern


class Scip(Adapter):
    names = ("scip", "scip_direct", "scip_persistent")
    how_to_get = 'Get it with `pip install "nbpmatch-opt[scip]"`'
    transfer_ratio = 2.0  # the model is handed over before the limit is set

    def is_installed(self) -> bool:
        return find_spec("pyscipopt") is not None

    def solve(self, job: Job) -> Answer:
        solver = holding_the_model("scip_persistent", job)
        return solve_modern(solver, job, self.time_limit(job), _options(job.request))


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
