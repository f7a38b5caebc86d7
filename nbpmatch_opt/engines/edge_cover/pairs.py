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
from ..blossom.priced import Pairing, pairs_of
from .full import FIRST_PENALTY, PENALTY_GROWTH, require_partners, rising_penalties
from .pairing import Matcher, fewest_singles
from .price_lists import for_fewest_discards, for_pairs

DWARFING_PRICE = 1e4  # times the typical cost: beside more, the matching's rounding would show in the gap


def pair_match(task: Task, matcher: Matcher) -> Outcome:
    allowed = min(task.rules.max_discards, task.n)
    require_partners(matcher.nearest, allowed)
    require_enough_pairs(task, matcher.clock)
    allowed -= (task.n - allowed) % 2  # the units that stay must be even in number
    if not allowed:
        task = task.with_rules(discard_price=0.0)  # nobody pays it, and a huge one would swamp the distances
    if task.rules.discard_price > DWARFING_PRICE * matcher.nearest.typical_cost():
        return _fewest_discards_first(task, matcher, allowed)
    return _within_limit(task, matcher, allowed)


def _within_limit(task: Task, matcher: Matcher, allowed: int) -> Outcome:
    """Bracket the limit between two pairings, then try the price at which they cost the same, and repeat."""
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
        return float(task.graph.cost(*pairs_of(pairing.mate)).sum())

    price = discard_price
    within = over = pair_at(price) if allowed else Pairing(np.full(n, -1), 0.0, True)
    while within.singles > allowed:
        price = max(price * PENALTY_GROWTH, FIRST_PENALTY * nearest.typical_cost())
        over, within = within, pair_at(price)
    while within.finished and within.singles < allowed < over.singles:
        price = max((cost(within) - cost(over)) / (over.singles - within.singles), discard_price)
        try:
            between = pair_at(price)
        except OutOfTime:
            break
        if not within.singles < between.singles < over.singles:
            within = Pairing(_blend(over.mate, within.mate, allowed), bound, False)
        elif between.singles > allowed:
            over = between
        else:
            within = between
    stars = Stars.from_comparisons(n, *pairs_of(within.mate))
    return matcher.outcome(stars, bound, for_pairs(task, matcher.proofs, allowed))


def _fewest_discards_first(task: Task, matcher: Matcher, allowed: int) -> Outcome:
    """For a price that dwarfs the distances: charge only as much of it as leaves the fewest singles."""
    discard_price = task.rules.discard_price
    fewest, fewest_proof = fewest_singles(task.graph, matcher.clock)
    for price in rising_penalties(matcher.nearest, discard_price):
        pairing = matcher.pair(np.full(task.n, price))
        if pairing.singles <= fewest or not pairing.finished:
            break
    if pairing.singles > allowed and not pairing.finished:
        raise OutOfTime
    if pairing.singles > allowed:  # some pairs cost more than two discards, and the limit forces them
        return _within_limit(task, matcher, allowed)
    stars = Stars.from_comparisons(task.n, *pairs_of(pairing.mate))
    bound = pairing.bound + (discard_price - price) * fewest
    return matcher.outcome(stars, bound, for_fewest_discards(task, matcher.proofs, fewest_proof))


def require_enough_pairs(task: Task, clock: Clock) -> None:
    fewest, _ = fewest_singles(task.graph, clock)
    if fewest > task.rules.max_discards:
        raise Impossible(f"Pairs can hold at most {task.n - fewest:,} of the {task.n:,} units.")


def _blend(fewer: Ints, more: Ints, singles: int) -> Ints:
    """Augment the pairing with `fewer` pairs along paths of an equally cheap one, down to these singles."""
    mate = fewer.copy()
    surplus = int((fewer < 0).sum()) - singles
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
