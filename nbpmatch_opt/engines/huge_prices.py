"""Prove the distances of a design whose prices are so large that one sum loses them in rounding.

Write the objective as C + D, where C is the counted part. A first solve at the true prices settles C. A
second one, with C's prices times some s < 1, finds a design with the same C, within e of its own optimum. A
design with a larger C gains less at the true prices than at these, so none beats that one by more than e.
The argument needs costs of at least 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from ..problem.gap import LAST_DIGITS, OPTIMAL_GAP, Cost
from ..problem.task import Outcome, Task
from ..runtime.progress import Clock

FIRST_PRICE = 100.0  # times the mean distance: what the least of the prices is first scaled to
PRICE_GROWTH = 16.0
MOST_DOUBT = 1e-3  # of a price: a first solve that leaves more open has not settled the count
LOST_IN_ROUNDING = (
    "The penalties or prices are so large that rounding hides part of the distances, and the gap allows for "
    "that. Use smaller ones, or math.inf to put a count first."
)


def solve_with_prices_apart(
    task: Task, solve: Callable[[Task], Outcome], gap: float, clock: Clock
) -> Outcome:
    """`solve` finds a task's best design to within `gap`, as far as its rounding allows."""
    outcome, prices, gap = solve(task), task.counted_prices, max(gap, OPTIMAL_GAP)
    if not prices or math.isinf(gap) or not outcome.settled or task.graph.is_signed:
        return outcome
    cost = Cost.of(task, outcome.stars)
    excess = cost.excess_in(outcome)
    # A design with a smaller C saves at least one step, and can then win only by `excess`, with a D as large.
    doubt = excess / _common_step(prices) if cost.counted else 0.0
    if not cost.rest and doubt <= OPTIMAL_GAP:
        excess = 0.0
    outcome = replace(outcome, excess=excess)
    if cost.gap(excess) <= gap or not cost.rest:
        return outcome
    if doubt <= max(gap, MOST_DOUBT):
        with clock.absorbing():
            outcome = _at_lower_prices(task, solve, outcome, doubt, clock)
    cost = Cost.of(task, outcome.stars)
    if cost.gap(cost.excess_in(outcome)) > gap and clock.remaining > 0:
        return replace(outcome, notes=(*outcome.notes, LOST_IN_ROUNDING))
    return outcome


def _at_lower_prices(
    task: Task, solve: Callable[[Task], Outcome], first: Outcome, doubt: float, clock: Clock
) -> Outcome:
    """A second solve's design under the first one's bound and prices, if that leaves a smaller excess."""
    cost = Cost.of(task, first.stars)
    scale = FIRST_PRICE * cost.rest / max(len(first.stars.leaves), 1) / min(task.counted_prices)
    while scale < 1 and clock.remaining > 0:
        scaled = task.with_counted_prices_times(scale)
        second = solve(scaled)
        found = Cost.of(task, second.stars)
        if second.settled and math.isclose(found.counted, cost.counted, rel_tol=LAST_DIGITS):
            excess = max(Cost.of(scaled, second.stars).excess_in(second), doubt * found.rest)
            excess = min(excess, found.excess_over(first.bound))
            if excess >= cost.excess_in(first):
                break
            notes = tuple(dict.fromkeys((*first.notes, *second.notes)))
            second = replace(second, notes=notes, caveats=first.caveats | second.caveats)
            return replace(second, bound=first.bound, prices=first.prices, excess=excess, trace=first.trace)
        scale *= PRICE_GROWTH
    return first


def _common_step(prices: list[float]) -> float:
    """The largest number of which every price is a whole multiple."""
    exact = list(map(Fraction, prices))
    denominator = math.lcm(*(price.denominator for price in exact))
    return math.gcd(*(int(price * denominator) for price in exact)) / denominator
