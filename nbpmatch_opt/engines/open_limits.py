"""Settle each limit that a constraint leaves open, in the order given, before the distance is minimized."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..problem.constraint import Levels
from ..problem.goals import TightestLimit, open_limits
from ..problem.problem import Problem
from ..problem.start import Start
from ..problem.task import Impossible, Options, Outcome, Task, Undecided
from ..runtime.progress import Clock
from .galloping import SHARE_OF_TIME
from .lexicographic import Lexicographic, Steps
from .neighbours.nearest import Nearest
from .weighted_view import solve_in_any_view


def solve_problem(problem: Problem, options: Options, clock: Clock, known: Outcome | None = None) -> Outcome:
    """`known` is a design that meets every limit that is not open."""
    goals = open_limits(problem)
    if not goals:
        if known is not None:
            clock.tick("minimizing the distance")
        return _solve_as_stated(problem, options, clock, known)
    goal = goals[0]
    is_coarse = goal.limit.levels is Levels.COARSE
    steps = Steps(
        floor=partial(_floor, problem, goal, options, clock),
        first_design=lambda: known or any_design(problem, options, clock),
        any_design=partial(any_design, options=replace(options, is_quick=is_coarse), clock=clock),
        best_design=lambda held, found: solve_problem(held, options, clock, found),
    )
    search = Lexicographic(goal, problem, steps, clock)
    if goal.limit.levels is Levels.WHOLE:
        # Counting does as well, and sooner, unless there are other rows.
        if known is None and problem.rules.rows and problem.n_units > options.parameters.search.small:
            _bracket_by_roles(search, goal, options)
        outcome = search.marked(search.solve())
    else:
        search.bracket()
        has_ended = False
        with clock.share(SHARE_OF_TIME), clock.absorbing():
            if is_coarse:
                options = _approach(search, goal, options)
            else:
                search.levels.close_in(search.trial)
            has_ended = True
        outcome = search.finish() if has_ended else search.finish().unsettled(goal.unproved)
    return replace(outcome, floors={**outcome.floors, goal.place: search.levels.lowest})


def _bracket_by_roles(search: Lexicographic[Problem], goal: TightestLimit, options: Options) -> None:
    from .side_constraints.counting.screening import screen_sizes
    from .side_constraints.roles.search import RoleSearch

    tuning = options.parameters.roles
    if goal.limit.rows_to_widen is None or search.stated.n_units > tuning.most_units:
        return
    with search.clock.share(SHARE_OF_TIME), search.clock.absorbing():
        task = screen_sizes(Task.of(search.stated))
        floor, stars = RoleSearch(task, search.clock, tuning, goal.limit.rows_to_widen()).least_design()
        search.levels.rule_out_below(floor)
        if stars is not None:
            search.offer(Outcome(stars, 0.0, "roles"))


def _approach(search: Lexicographic[Problem], goal: TightestLimit, options: Options) -> Options:
    """Come as near to the tightest limit on a mean as quick trials can. Returns options for that limit."""
    from .side_constraints.roles.limits import tightest_by_roles

    levels = search.levels
    if levels.highest > 1:
        with suppress(Undecided):
            levels.attempt(1, search.trial)  # Balance can usually be as good as is asked.
    if levels.highest <= 1:
        return options
    found = tightest_by_roles(search.stated, goal, levels.lowest, levels.highest, options, search.clock)
    levels.rule_out_below(found.floor)
    if found.stars is not None:
        search.offer(Outcome(found.stars, 0.0, "roles"))
    else:
        levels.approach(search.trial)
    return replace(options, ray=found.ray)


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


def _floor(problem: Problem, goal: TightestLimit, options: Options, clock: Clock) -> int:
    from .side_constraints.counting.bounds import least_excess

    task = Task.of(problem)
    if goal.limit.is_bottleneck:
        return goal.limit.level_at(_furthest_nearest_partner(problem, task, clock))
    if goal.limit.rows_to_widen is None:
        return 0
    return least_excess(task, goal.limit.rows_to_widen(), clock, options.parameters.search).least


def _furthest_nearest_partner(problem: Problem, task: Task, clock: Clock) -> float:
    """Some unit that stays is at least this far from each of its admissible partners."""
    graph = task.with_strata_as_edges().graph
    graph = replace(
        graph, metric=problem.sample.metric, penalty=graph.penalty if math.isinf(graph.penalty) else 0.0
    )
    nearest = Nearest(graph, clock)
    distance = np.maximum(nearest.cheapest - nearest.noise, 0)
    of_kept = distance[np.isinf(task.discard_costs)].max(initial=0)
    return float(max(of_kept, np.sort(np.r_[0, distance])[max(task.n - task.rules.max_discards, 0)]))
