"""Settle each limit that a constraint leaves open, in the order given, before the distance is minimized."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem.constraint import Levels
from ..problem.goals import TightestLimit, open_limits
from ..problem.problem import Problem
from ..problem.start import Start
from ..problem.task import Impossible, Options, Outcome, Task
from ..runtime.progress import Clock
from .lexicographic import SHARE_OF_TIME, Lexicographic
from .neighbours.nearest import nearest_distances
from .weighted_view import solve_in_any_view


def solve_problem(problem: Problem, options: Options, clock: Clock, known: Outcome | None = None) -> Outcome:
    """`known` is a design that meets every limit that is not open."""
    if options.any_design:
        return any_design(problem, options, clock)
    goals = open_limits(problem)
    if not goals:
        if known is not None:
            clock.tick("minimizing the distance")
        return _solve_as_stated(problem, options, clock, known)
    goal, needs_trials = goals[0], True
    search = Lexicographic(goal, problem, solve_problem, options, clock)
    if known is None and goal.limit.rows_to_widen is not None:
        from .side_constraints.roles.limits import bracket_by_roles

        bracket_by_roles(search, Task.of(problem), goal.limit.rows_to_widen())
    if search.levels.found is None:
        search.offer(known or any_design(problem, options, clock))
    with clock.share(SHARE_OF_TIME), clock.absorbing():
        if not search.levels.proved:
            search.levels.rule_out_below(_floor(problem, goal, clock))
        if goal.levels is Levels.COARSE:
            needs_trials = not _approach_by_roles(search, goal)
    outcome = search.settle(needs_trials)
    return replace(outcome, floors={**outcome.floors, goal.place: search.levels.floor})


def _approach_by_roles(search: Lexicographic[Problem], goal: TightestLimit) -> bool:
    """Returns whether that came as near to the tightest limit on a mean as trials could."""
    from .side_constraints.roles.limits import tightest_by_roles

    levels = search.levels
    if levels.best > 1:
        levels.attempt(1, search.quick_trial)  # Balance can usually be as good as is asked.
    if levels.best <= 1:
        return True
    found = tightest_by_roles(search.stated, goal, levels.floor, levels.best, search.clock)
    search.options = replace(search.options, ray=found.ray)
    levels.rule_out_below(found.floor)
    if found.stars is not None:
        search.offer(Outcome(found.stars, 0.0, "roles"))
    return found.stars is not None


def any_design(problem: Problem, options: Options, clock: Clock) -> Outcome:
    """Some design, at any cost, with open limits left out. Raises `Impossible` if there is none."""
    return _solve_as_stated(problem.replace(size_penalty=0), options.for_any_design, clock)


def _solve_as_stated(
    problem: Problem, options: Options, clock: Clock, known: Outcome | None = None
) -> Outcome:
    for constraint in problem.settings.constraints:
        if reason := constraint._obstacle(problem.rules, problem.sample, problem.settings):
            raise Impossible(reason)
    if known is not None and (options.start is None or options.start.by_unit is None):
        options = replace(options, start=Start(known.stars))
    return solve_in_any_view(Task.of(problem), options, clock, None if known is None else known.stars)


def _floor(problem: Problem, goal: TightestLimit, clock: Clock) -> int:
    from .side_constraints.roles.counting import floor_by_counting

    task = Task.of(problem)
    if goal.limit.is_bottleneck:
        return goal.limit.level_at(_furthest_nearest_partner(task, clock))
    if goal.limit.rows_to_widen is None:
        return 0
    return floor_by_counting(task, goal.limit.rows_to_widen(), clock).least


def _furthest_nearest_partner(task: Task, clock: Clock) -> float:
    """Some unit that stays is at least this far from a partner, or from a fellow if every pair counts."""
    count = task.rules.min_size - 1 if task.is_clique else 1
    distance = nearest_distances(task.with_strata_as_edges().graph, count, clock)[:, -1]
    of_kept = distance[np.isinf(task.discard_costs)].max(initial=0)
    return float(max(of_kept, np.sort(np.r_[0, distance])[max(task.n - task.rules.max_discards, 0)]))
