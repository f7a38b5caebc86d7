"""Settle a count whose price dwarfs every distance, and then the distance. See `counts` for the bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ...problem.task import Impossible, Options, Outcome, Task
from ...runtime.progress import Clock
from ..least import GallopingSearch
from .counting import Floor, least_excess
from .counts import Count, Discards
from .price_lists import with_count_charged
from .twins import Twins

STEERING_PRICE = 1000.0  # times the typical cost: it usually gives the fewest at once
SHARE_FOR_COUNTING = 0.25  # of the time, before there is a design
Solve = Callable[[Task, Options, Outcome | None], Outcome]


def fewest_first(
    task: Task, count: Count, typical: float, solve: Solve, options: Options, clock: Clock
) -> Outcome:
    """`solve` finds the best design for a task in which this count is cheap or free."""
    price, free, anyhow = count.price(task), count.priced_at(task, 0.0), replace(options, gap=math.inf)

    def trial(most: int) -> tuple[int, Outcome] | None:
        try:
            outcome = solve(count.at_most(free, most), anyhow, None)
        except Impossible:
            return None
        return count.of(task, outcome.stars), outcome

    def best_with(most: int, known: Outcome) -> Outcome:
        outcome = replace(known, bound=0.0)
        with clock.absorbing():
            outcome = solve(count.at_most(free, most), options, outcome)
        return outcome

    def steered() -> Outcome:
        return solve(count.priced_at(task, STEERING_PRICE * typical), anyhow, None)

    if options.any_design:
        return replace(steered(), bound=0.0, settled=math.isfinite(price))
    least: GallopingSearch[Outcome] = GallopingSearch(
        0, task.n, None, lambda fewest: count.possible_from(task, fewest)
    )

    def counted() -> Floor | None:
        with clock.absorbing():
            floor = least_excess(free, [count.none], clock)
            least.rule_out_below(floor.least)
            return floor
        return None

    floor = None
    if isinstance(count, Discards) and task.rules.rows:
        # Beside rows, the chains meet a limit on discards far sooner than they follow a dear price.
        with clock.share(SHARE_FOR_COUNTING):
            floor = counted()
        least.descend(trial, clock)
    if least.found is None:
        least.found = steered()
        least.highest = count.of(task, least.found.stars)
    if floor is None and least.highest:
        floor = counted()
    outcome = least.settle(trial, best_with, clock)
    if math.isinf(price):
        if least.proved:
            return outcome
        note = f"Time ran out before the {count.name} were proved fewest."
        return replace(outcome, settled=False, notes=(*outcome.notes, note))
    prices = (with_count_charged(outcome.prices[0], task, count, floor),)
    if not least.proved:
        return replace(outcome, bound=price * least.lowest, prices=prices)

    # More of the count can still pay, if the rest of the objective has terms of the same size.
    most, bound, rest = least.highest, outcome.bound + price * least.highest, None
    while price * (most + 1) + (rest or 0) < bound and clock.remaining > 0:
        if rest is None:
            rest = best_with(task.n, outcome).bound
            continue
        most += 1
        looser = best_with(most, outcome)
        bound = min(bound, looser.bound + price * most)
        outcome = min(outcome, looser, key=lambda each: _objective(task, each))
    return replace(outcome, bound=min(bound, price * (most + 1) + (rest or 0)), prices=prices)


def _objective(task: Task, outcome: Outcome) -> float:
    units = Twins(task, task.settings.size_penalty, merge=False)
    return units.cost_of_design(units.sets_of(outcome.stars))
