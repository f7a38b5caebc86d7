"""Gurobi, through `gurobipy` or else its own shell."""

from __future__ import annotations

from importlib.util import find_spec
from shutil import which

from ..exchange import Answer
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import modern_solver, solve_legacy, solve_modern


class Gurobi(Adapter):
    names = (
        "gurobi",
        "gurobi_direct",
        "gurobi_direct_v2",
        "gurobi_persistent",
        "gurobi_persistent_v2",
        "appsi_gurobi",
    )
    how_to_get = "Get it with `pip install gurobipy`"
    safe_options = (
        "Presolve PreSparsify Threads Seed LogFile LogToConsole OutputFlag MIPFocus Heuristics "
        "NoRelHeurTime Cuts CutPasses Method NodeMethod VarBranch BranchDir Symmetry NumericFocus "
        "IntegralityFocus ScaleFlag NodefileStart NodefileDir SoftMemLimit"
    )
    node_limit = "NodeLimit"
    design_limit = "SolutionLimit"
    objective_target = "BestObjStop"

    def is_installed(self) -> bool:
        return any((find_spec("gurobipy"), which("gurobi.sh"), which("gurobi.bat")))

    def solve(self, job: Job) -> Answer:
        seconds = self.time_limit(job)
        options = {"IntFeasTol": INTEGRALITY_TOLERANCE} | self.early_stops(job.request)
        if find_spec("gurobipy"):
            return solve_modern(modern_solver("gurobi_direct"), job, seconds, options)
        options |= {"TimeLimit": seconds, "MIPGap": 0.0, "MIPGapAbs": job.request.absolute_gap, "Threads": 1}
        return solve_legacy("gurobi", job, seconds, options).answer
