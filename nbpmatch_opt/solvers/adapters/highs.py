"""HiGHS, through `highspy`. It sends each design as it finds it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..exchange import Answer
from ..worker import tell
from .base import INTEGRALITY_TOLERANCE, Adapter, Job
from .interfaces import holding_the_model, solve_modern


class Highs(Adapter):
    names = ("highs", "appsi_highs")
    package = "highspy"
    how_to_get = "Get it with `pip install highspy`"
    safe_options = (
        "presolve parallel threads random_seed log_file log_to_console output_flag mip_report_level "
        "mip_heuristic_effort mip_detect_symmetry mip_allow_restart mip_pool_soft_limit mip_pool_age_limit "
        "mip_lp_age_limit mip_pscost_minreliable simplex_strategy simplex_scale_strategy"
    )
    node_limit = "mip_max_nodes"
    design_limit = "mip_max_improving_sols"
    objective_target = "objective_target"
    transfer_ratio = 0.5  # the model is handed over before the limit is set

    def solve(self, job: Job) -> Answer:
        import highspy

        highspy.Highs.resetGlobalScheduler(True)  # it would keep an earlier call's number of threads
        solver = holding_the_model("highs", job)
        _stream_designs(solver, job.variables)
        _require_known(job.request.options)
        options = {"mip_feasibility_tolerance": INTEGRALITY_TOLERANCE} | self.early_stops(job.request)
        if job.request.first_design:
            options["mip_pool_soft_limit"] = 1  # cuts serve the bound, and only delay a first design
        return solve_modern(solver, job, self.time_limit(job), options)


def _require_known(options: Mapping[str, Any]) -> None:
    """Pyomo would pass over an option that HiGHS rejects."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not take {name}={value!r}. Correct it in solver_options.")


def _stream_designs(solver: Any, variables: list[Any]) -> None:
    """Send each better design to the caller, who then has it even if this process is killed."""
    highs = getattr(solver, "_solver_model", None)
    column_of = getattr(solver, "_pyomo_var_to_solver_var_map", None)
    if highs is None or column_of is None:
        return  # Pyomo has no public way to the callbacks, and this release has moved the private one
    columns = np.array([column_of.get(id(variable), -1) for variable in variables])

    def send(event: Any) -> None:
        values = np.append(event.data_out.mip_solution, 0.0)  # the last is for variables without a column
        tell(Answer(values[columns]))

    highs.cbMipImprovingSolution.subscribe(send)
