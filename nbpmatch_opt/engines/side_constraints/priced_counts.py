"""Settle each count whose price dwarfs every distance, costliest first, and then search for the distance.

Let P be the count's price and k its least possible value. Let D(j) be the optimum among designs with a
count of at most j, when the count is free of charge. Then the optimum is the least P · j + D(j) over j >= k,
and every j above some m gives at least P · (m + 1) + D(n).
"""

from __future__ import annotations

import math
from dataclasses import replace

from ...problem.gap import Cost
from ...problem.goals import Count, costliest_count
from ...problem.task import Options, Outcome, Task
from ...problem.trace import shifted
from ...runtime.progress import Clock
from ...solvers import highs_lp
from ...solvers.worker import borrowed
from ..edge_cover.built_in import built_in_match
from ..lexicographic import Lexicographic
from ..neighbours.nearest import Nearest
from .coefficients import screen_coefficients
from .price_lists import with_count_charged
from .roles.counting import floor_by_counting
from .roles.limits import bracket_by_roles
from .screening import screen_partners, screen_sizes
from .search import cheapest_design

OVERWHELMING_PRICE = 1e8  # a count with a higher price cannot share a sum with the distances


def constrained_match(task: Task, options: Options, clock: Clock, known: Outcome | None = None) -> Outcome:
    """`known` is a design that meets the task's rules."""
    if task.is_matching and options.method != "mip":  # settling a count can leave no other rule
        return built_in_match(task, clock, options.cache)
    task = screen_sizes(task)
    with borrowed("lp") as worker:
        worker.post(highs_lp.finish)  # so that it starts up while the nearest partners are found
    nearest = Nearest.of(task.graph, clock, options.cache)
    task = screen_coefficients(screen_partners(task, nearest), nearest, clock)
    count = costliest_count(task)
    if count.price(task) > OVERWHELMING_PRICE * nearest.typical_cost():
        return _with_count_first(task, count, options, clock)
    return cheapest_design(task, nearest, options, clock, known)


def _with_count_first(task: Task, count: Count, options: Options, clock: Clock) -> Outcome:
    """Every task that this poses has the count free of charge, and so one count fewer to settle."""
    price, free = count.price(task), count.priced_at(task, 0.0)
    if options.any_design:
        found = constrained_match(free, options, clock)
        return replace(found.without_bound(task.graph), settled=math.isfinite(price))
    search, floor = Lexicographic(count, free, constrained_match, options, clock), None
    levels = search.levels
    bracket_by_roles(search, free, [count.none])
    if levels.found is None:
        search.offer(constrained_match(free, options.for_any_design, clock))
    with clock.absorbing():
        floor = floor_by_counting(free, [count.none], clock)
        levels.rule_out_below(floor.least)
    outcome = search.settle()
    if math.isinf(price):
        return outcome
    prices = (with_count_charged(outcome.prices[0], task, count, floor),)
    if levels.proved:
        trace = shifted(outcome.trace, price * levels.best)
        return replace(_allowing_more(task, price, search, outcome), prices=prices, trace=trace)
    # A finite price is part of the objective, so the gap says all that is left open.
    notes = tuple(note for note in outcome.notes if note != count.unproved)
    return Outcome(
        outcome.stars, price * levels.floor + task.graph.floor, outcome.engine, notes, prices=prices
    )


def _allowing_more(task: Task, price: float, search: Lexicographic[Task], outcome: Outcome) -> Outcome:
    """More of the count can still pay, if the rest of the objective has terms of the same size."""
    most, clock = search.levels.best, search.clock
    bound = outcome.bound + price * most
    rest = Cost.of(search.stated, outcome.stars)
    if rest.total - rest.floor < price:  # one more would cost more than all that it could save
        return replace(outcome, bound=bound, excess=rest.excess_in(outcome))
    unlimited = search.best_at(task.n, outcome).bound if clock.remaining > 0 else rest.floor  # under D(n)
    while price * (most + 1) + unlimited < bound and clock.remaining > 0:
        most += 1
        looser = search.best_at(most, outcome)
        bound = min(bound, looser.bound + price * most)
        outcome = min(outcome, looser, key=lambda found: Cost.of(task, found.stars).total)
    return replace(outcome, bound=min(bound, price * (most + 1) + unlimited), excess=None)
