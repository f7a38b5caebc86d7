"""How low a goal's level can be, by the roles: a floor, and usually a design that reaches it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ....problem.goals import TightestLimit
from ....problem.problem import Problem
from ....problem.rules import Row
from ....problem.stars import Stars
from ....problem.start import Ray
from ....problem.task import Outcome, Task
from ....runtime.progress import Clock
from ...lexicographic import SHARE_OF_TIME, Lexicographic
from ..screening import screen_sizes
from .relaxation import PROOF_MARGIN
from .search import SPARE_LEVELS, RoleSearch

MOST_UNITS = 50_000  # with more, a goal or a conflict is left to counting and to trials
MOST_LIMITS = 6  # at which the LP is solved, for a limit on a mean


class Tightest(NamedTuple):
    floor: int  # no design has a lower level
    stars: Stars | None = None  # near the floor, whatever their distance
    ray: Ray | None = None


def bracket_by_roles(search: Lexicographic[Any], task: Task, widened: Sequence[Row]) -> None:
    """For a goal whose level is how far these rows must widen. Without other rows, counting does as well."""
    if not (task.rules.rows and search.is_large) or task.n > MOST_UNITS:
        return
    with search.clock.share(SHARE_OF_TIME), search.clock.absorbing():
        roles = RoleSearch(screen_sizes(task), search.clock, widened)
        floor, stars = roles.least_design(partial(search.goal.possible_from, search.stated))
        search.levels.rule_out_below(floor)
        if stars is not None:
            search.offer(Outcome(stars, 0.0, "roles"))


def tightest_by_roles(
    problem: Problem, goal: TightestLimit, floor: int, reached: int, clock: Clock
) -> Tightest:
    """The tightest limit on a mean, by Dinkelbach's method. Some design has the level `reached`.

    At each limit the programme finds the least excess E of its rows. One level moves them by at most the step
    times the most comparisons that there can be, so E rules out some levels above the proved `floor`. E over
    the comparisons in the programme's own solution says which level to try next.
    """
    level, possible = floor, reached
    if problem.n_units > MOST_UNITS:
        return Tightest(floor)
    for _ in range(MOST_LIMITS):
        task, looser = (Task.of(goal.at_most(problem, each)) for each in (level, level + 1))
        pairs = [
            pair
            for pair in zip(task.rules.rows, looser.rules.rows, strict=True)
            if pair[0].limit.place == goal.place
        ]
        step = max((abs(row.per_comparison - other.per_comparison) for row, other in pairs), default=0.0)
        if not step:  # the rows are not on comparisons
            return Tightest(floor)
        others = [row for row in task.rules.rows if row.limit.place != goal.place]
        roles = RoleSearch(task.with_rules(rows=others), clock, [row for row, _ in pairs])
        excess, a_level = roles.least_excess, step * max(roles.comparisons, 1)
        if excess > PROOF_MARGIN:
            most = task.n // 2 if task.rules.max_size == 2 else task.n
            floor = max(floor, level + math.ceil((excess - PROOF_MARGIN) / (step * most)))
        possible = min(possible, level + math.ceil(excess / a_level))
        if possible <= floor:
            break
        level = possible - 1
    for spare in SPARE_LEVELS:
        aim = max(possible, 1) + spare
        stars = roles.any_design((aim - level) * a_level, persist=False) if aim < reached else None
        if stars is not None:
            return Tightest(floor, stars, roles.ray)
    return Tightest(floor, None, roles.ray)
