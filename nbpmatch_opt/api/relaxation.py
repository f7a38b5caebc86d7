"""The bound of the LP relaxation."""

from __future__ import annotations

from ..engines.side_constraints.relaxations import lp_relaxation
from ..errors import SolverError
from ..messages import Argument
from ..problem.problem import Problem
from ..problem.task import Impossible, Options
from ..runtime.progress import OutOfTime
from .entry import start_clock
from .infeasibility import explain
from .modelling import stated_task


def lp_bound(problem: Problem, *, time_limit: float | None = 600, progress: bool | None = None) -> float:
    """The optimum of the LP relaxation over all admissible comparisons, without any cuts.

    Parameters
    ----------
    problem, time_limit, progress
        As in `solve`.

    Returns
    -------
    float
        No design has a lower objective.

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> nbp.lp_bound(problem) <= nbp.solve(problem).objective + 1e-6
    True
    """
    task, clock = stated_task(problem, "lp_bound"), start_clock(time_limit, progress)
    try:
        with clock:
            return float(lp_relaxation(task, clock))
    except Impossible as proof:
        raise explain(problem, proof, Options(), clock) from None
    except OutOfTime:
        raise SolverError(
            "The LP was not solved within ", Argument(f"time_limit={time_limit:g}"), ". Raise it."
        ) from None
