"""SCIP, through `pyscipopt`."""

from __future__ import annotations

from ..exchange import Answer
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import holding_the_model, solve_modern


class Scip(Adapter):
    names = ("scip", "scip_direct", "scip_persistent")
    package = "pyscipopt"
    how_to_get = 'Get it with `pip install "nbpmatch-opt[scip]"`'
    safe_options = (
        "presolving/maxrounds presolving/maxrestarts separating/maxrounds separating/maxroundsroot "
        "randomization/randomseedshift randomization/permutationseed randomization/lpseed lp/threads "
        "lp/initalgorithm lp/resolvealgorithm lp/scaling misc/usesymmetry conflict/enable limits/memory"
    )
    node_limit = "limits/nodes"
    design_limit = "limits/solutions"
    objective_target = "limits/primal"
    transfer_ratio = 2.0  # the model is handed over before the limit is set

    def solve(self, job: Job) -> Answer:
        solver = holding_the_model("scip_persistent", job)
        options = {
            "numerics/feastol": INTEGRALITY_TOLERANCE,
            "display/verblevel": 0,  # it holds the interpreter's lock, so a long log would fill its pipe
            "lp/checkdualfeas": False,  # it would reject sound duals beside a large penalty
        }
        return solve_modern(solver, job, self.time_limit(job), options | self.early_stops(job.request))
