"""A design that is already in hand: the problem that it answers, and its own row."""

from __future__ import annotations

from dataclasses import replace

from ..api.design import Design
from ..errors import InputError, listed
from ..problem.distances import DISTANCES
from ..problem.gap import Cost
from ..problem.goals import open_limits, priorities
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Task
from ..results.claims import contradictions, misrecorded
from ..results.storage import was_loaded
from ..results.verify import audit
from .runs import Run


def problem_of(design: Design) -> Problem:
    settings, sample = design.settings, design.sample
    if was_loaded(design):
        if settings.distance not in DISTANCES:
            raise InputError(
                "A saved design holds only the distances within its sets, unless they come from a built-in "
                "distance. State the problem again, and check nbp.evaluate(problem, design.sets)."
            )
        require_columns(design, "The design", "Give the table to load, as data=.")
    return Problem(sample, settings)


def require_columns(design: Design, name: str, way_out: str) -> None:
    settings = design.settings
    needed = [*settings.covariates, *settings.score_columns]
    for constraint in settings.constraints:
        needed += constraint._columns()
    if absent := [column for column in dict.fromkeys(needed) if column not in design.sample.data]:
        raise InputError(f"{name} was saved without the columns {listed(absent)}. {way_out}")


def given_run(problem: Problem, design: Design) -> Run:
    """Score the sets again from the raw data, and hold what the design says of itself to that."""
    found = audit(design.stars, problem.sample, problem.settings)
    if found.violations:
        return Run(Status.FAILED, design.engine, note="; ".join(found.violations), is_given=True)
    cost, levels = Cost.of(Task.of(problem), design.stars), priorities(problem, design.stars)
    # The design does not keep how far it proved an open limit, so it is not held to one.
    n_limits = len(open_limits(problem))
    run = Run(
        design.status,
        design.engine,
        found.objective,
        design.bound,
        priorities=levels,
        floors=(0,) * n_limits + levels[n_limits:],
        design=replace(design, audit=found),
        cost=cost,
        least_rest=cost.rest - max(design.gap * cost.yardstick, found.objective - design.bound),
        is_given=True,
    )
    if false_claims := misrecorded(design.audit, found) or contradictions(design):
        return replace(run, status=Status.FAILED, note=false_claims[0])
    return run
