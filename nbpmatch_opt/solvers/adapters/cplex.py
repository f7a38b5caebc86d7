"""CPLEX, through its Python package or as the program `cplex`."""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec
from shutil import which

from ..exchange import Answer
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import solve_legacy


class Cplex(Adapter):
    names = ("cplex", "cplex_direct", "cplex_persistent", "appsi_cplex")
    how_to_get = "Get it with `pip install cplex`"
    safe_options = (
        "preprocessing_presolve preprocessing_symmetry threads parallel randomseed mip_display emphasis_mip "
        "emphasis_numerical emphasis_memory mip_strategy_search mip_strategy_nodeselect mip_strategy_probe "
        "mip_strategy_variableselect mip_strategy_heuristicfreq mip_strategy_startalgorithm workmem"
    )
    node_limit = "mip_limits_nodes"
    design_limit = "mip_limits_solutions"

    def is_installed(self) -> bool:
        return self._uses_the_program() or find_spec("cplex") is not None

    def solve(self, job: Job) -> Answer:
        seconds, request = self.time_limit(job), job.request
        interface = "cplex" if self._uses_the_program() else "cplex_direct"
        options = {
            "timelimit": seconds,
            "threads": 1,
            "mip_tolerances_mipgap": 0.0,
            "mip_tolerances_absmipgap": request.absolute_gap,
            "mip_tolerances_integrality": INTEGRALITY_TOLERANCE,
        } | self.early_stops(request)
        result = solve_legacy(interface, job, seconds, options, warmstart=request.start is not None)
        if result.said_optimal and interface == "cplex":  # Pyomo may give the objective as its bound
            return replace(result.answer, bound=job.objective() - request.absolute_gap)
        return result.answer

    def _uses_the_program(self) -> bool:
        """The program comes first, as the package beside it may be the edition of limited size."""
        return self.name == "cplex" and which("cplex") is not None
