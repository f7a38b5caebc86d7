"""Optimal pair matching, with or without discards.

The least cost is convex in the number of units left out, so some price for a single leaves just as many
as are allowed, or ties with a pairing that does.

The bound is Lagrangian: at any price above that of a discard, the pairing's bound less the excess on each
discard that is allowed.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Ints
from ...problem.stars import Stars
from ...problem.task import Impossible, Outcome, Task
from ...runtime.progress import Clock, OutOfTime
from .full import FIRST_PENALTY, PENALTY_GROWTH, require_partners
from .pairing import Matcher, Pairing, fewest_singles
from .price_lists import for_fewest_discards, for_pairs

DWARFING_PRICE = 1e4  # times the typical cost: beside more, the matching's rounding would show in the gap


def pair_match(task: Task, matcher: Matcher) -> Outcome:
    allowed = min(task.rules.max_discards, task.n)
    require_partners(matcher.nearest, allowed)
    require_enough_pairs(task, matcher.clock)
    allowed -= (task.n - allowed) % 2
    if allowed and task.rules.discard_price > DWARFING_PRICE * matcher.nearest.typical_cost():
        return _fewest_discards_first(task, matcher, allowed)
    return _within_ration(task, matcher, allowed)


def _within_ration(task: Task, matcher: Matcher, allowed: int) -> Outcome:
    nearest, n, discard_price = matcher.nearest, task.n, task.rules.discard_price
    bound = 0.0

    def pair_at(price: float) -> Pairing:
        nonlocal bound
        pairing = matcher.pair(np.full(n, price))
        bound = max(bound, pairing.bound - (price - discard_price) * allowed)
        if not pairing.finished and pairing.singles > allowed:
            raise OutOfTime
        return pairing

    def cost(pairing: Pairing) -> float:
        return float(task.graph.cost(*pairing.pairs()).sum())

    price = discard_price
    enough = too_few = pair_at(price) if allowed else Pairing(np.full(n, -1), 0.0, True)
    while enough.singles > allowed:
        price = max(price * PENALTY_GROWTH, FIRST_PENALTY * nearest.typical_cost())
        too_few, enough = enough, pair_at(price)
    while enough.finished and enough.singles < allowed < too_few.singles:
        price = max((cost(enough) - cost(too_few)) / (too_few.singles - enough.singles), discard_price)
        try:
            between = pair_at(price)
        except OutOfTime:
            break
        if not enough.singles < between.singles < too_few.singles:
            enough = Pairing(_blend(too_few.mate, enough.mate, allowed), bound, False)
        elif between.singles > allowed:
            too_few = between
        else:
            enough = between
    stars = Stars.from_comparisons(n, *enough.pairs())
    return matcher.outcome(stars, bound, True, for_pairs(task, matcher.proofs, allowed))


def _fewest_discards_first(task: Task, matcher: Matcher, allowed: int) -> Outcome:
    """Raise the price in steps. Once it leaves the fewest singles possible, more changes nothing."""
    discard_price, (fewest, floor) = task.rules.discard_price, fewest_singles(task.graph, matcher.clock)
    price = FIRST_PENALTY * matcher.nearest.typical_cost()
    pairing = matcher.pair(np.full(task.n, price))
    while pairing.finished and pairing.singles > fewest and price < discard_price:
        price = min(price * PENALTY_GROWTH, discard_price)
        pairing = matcher.pair(np.full(task.n, price))
    if pairing.singles > allowed and not pairing.finished:
        raise OutOfTime
    if pairing.singles > allowed:  # some pairs cost more than two discards, and the limit forces them
        return _within_ration(task, matcher, allowed)
    stars, bound = Stars.from_comparisons(task.n, *pairing.pairs()), pairing.bound
    prices = for_fewest_discards(task, matcher.proofs, floor)
    return matcher.outcome(stars, bound + (discard_price - price) * fewest, True, prices)


def require_enough_pairs(task: Task, clock: Clock) -> None:
    fewest, _ = fewest_singles(task.graph, clock)
    if fewest > task.rules.max_discards:
        raise Impossible(f"Pairs can hold at most {task.n - fewest:,} of the {task.n:,} units.")


def _blend(fewer: Ints, more: Ints, singles: int) -> Ints:
    """Augment one pairing along paths of another that is just as cheap, until it has this many singles."""
    mate, surplus = fewer.copy(), int((fewer < 0).sum()) - singles
    for start in np.flatnonzero((fewer < 0) & (more >= 0)).tolist():
        if surplus <= 0:
            break
        if mate[start] >= 0:
            continue
        path = [start]
        while more[path[-1]] >= 0:
            path.append(more[path[-1]])
            if fewer[path[-1]] < 0:
                mate[path] = more[path]
                surplus -= 2
                break
            path.append(fewer[path[-1]])
    return mate
