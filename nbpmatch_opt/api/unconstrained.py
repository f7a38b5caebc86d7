"""The optimum without constraints, which shows what the constraints cost. It is None if it is not known."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..engines.edge_cover.built_in import built_in_match
from ..problem.problem import Problem
from ..problem.stars import Stars
from ..problem.task import Impossible, Task
from ..runtime.cache import Cache
from ..runtime.progress import Clock

SHARE_OF_TIME = 0.25  # before the constrained search
LEAST_SECONDS = 0.3  # after it, when the time may be up


def optimum_of_all(problem: Problem, clock: Clock, cache: Cache) -> float | None:
    if not problem.settings.constraints or not problem.settings.is_edge_sum:
        return None
    with clock.share(SHARE_OF_TIME):
        return _optimum(Task.of(problem.replace(constraints=())), 0.0, clock, cache)


def optimum_of_matched(problem: Problem, stars: Stars, clock: Clock) -> float | None:
    """It keeps the units that these sets hold, and pays the same for the discards."""
    if not problem.settings.is_edge_sum:
        return None
    matched = np.flatnonzero(stars.center >= 0)
    for_discards = float(np.delete(Task.of(problem).discard_costs, matched).sum())
    task = Task.of(problem.replace(constraints=())).among(matched)
    return _optimum(task, for_discards, Clock(max(clock.remaining, LEAST_SECONDS)), Cache())


def _optimum(task: Task, for_discards: float, clock: Clock, cache: Cache) -> float | None:
    if task.graph.is_signed:
        return None
    if task.n == 0:
        return for_discards
    with clock.absorbing(), suppress(Impossible):
        stars = built_in_match(task, clock, cache).stars
        if clock.remaining > 0:  # otherwise the match may have been cut short
            for_sizes = task.settings.finite_size_penalty * stars.extra_leaves
            return float(task.graph.cost(stars.high, stars.low).sum()) + for_sizes + for_discards
    return None
