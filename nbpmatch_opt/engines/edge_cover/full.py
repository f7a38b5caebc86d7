"""The full match with no side constraint but a size cap.

A cheapest edge cover is a cheapest pairing in which a single pays for its cheapest comparison, plus λ.
Each single then joins that nearest partner's set. Under a cap, the matching also says whom it joins.

The bound is the pairing's. A large λ is reached in steps: a bound at a smaller penalty holds at λ once the
difference is added for the fewest singles that any pairing leaves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...problem.stars import Stars
from ...problem.task import Impossible, Outcome, Task
from ..blossom.priced import Pairing
from ..neighbours.nearest import Nearest
from .pairing import Matcher, fewest_singles
from .price_lists import for_cover, for_cover_with_discards
from .ties import spread_leaves

# A pairing at a huge price would lose the distances in rounding, so a price rises only as far as it must.
FIRST_PENALTY = 64.0  # times the typical cost
PENALTY_GROWTH = 16.0


def full_match(task: Task, matcher: Matcher) -> Outcome:
    if task.rules.max_discards:
        return _with_discards(task, matcher)
    require_partners(matcher.nearest)
    pairing, bound, settled = _without_discards(task, matcher)
    prices = for_cover(task, matcher.nearest, matcher.proofs, pairing.singles, matcher.fewest_proof)
    return matcher.outcome(_stars(matcher, pairing), bound, prices, settled)


def _pairing(task: Task, matcher: Matcher, size_penalty: float, leaving: Floats) -> Pairing:
    if task.has_matchable_cap and math.isfinite(size_penalty):
        return matcher.pair_under_cap(int(task.rules.max_size), size_penalty, leaving)
    joining = matcher.nearest.cheapest + size_penalty
    pairing = matcher.pair(np.minimum(joining, leaving))
    joins = (pairing.mate < 0) & (joining <= leaving)
    return replace(pairing, joins=np.where(joins, matcher.nearest.partner, -1))


def _with_discards(task: Task, matcher: Matcher) -> Outcome:
    """A single joins a set or is left out, whichever is cheaper. An infinite λ simply leaves pairs."""
    nearest = matcher.nearest
    joining, leaving = nearest.cheapest + task.settings.size_penalty, task.discard_costs
    stranded = np.isinf(joining)
    if math.isinf(task.rules.discard_price):
        leaving = np.where(stranded, leaving, np.inf)  # only units without a partner need be left out
    must_stay = stranded & np.isinf(leaving)
    if must_stay.any():
        raise Impossible(stranded=task.graph.units[must_stay])
    pairing = _pairing(task, matcher, task.settings.size_penalty, leaving)
    prices = for_cover_with_discards(task, nearest, matcher.proofs)
    return matcher.outcome(_stars(matcher, pairing), pairing.bound, prices)


def require_partners(nearest: Nearest, spare: int = 0) -> None:
    stranded = np.flatnonzero(nearest.partner < 0)
    if len(stranded) > spare:
        raise Impossible(stranded=nearest.graph.units[stranded])


def rising_penalties(nearest: Nearest, last: float) -> Iterator[float]:
    """Steps towards `last`. Once one leaves the fewest singles possible, a larger changes nothing."""
    penalty = FIRST_PENALTY * nearest.typical_cost()
    while penalty < last:
        yield penalty
        penalty *= PENALTY_GROWTH
    yield last


def _without_discards(task: Task, matcher: Matcher) -> tuple[Pairing, float, bool]:
    """The pairing, the bound at the size penalty, and whether the number of singles is settled.

    A cap that can be met at all does not raise the fewest singles: an augmenting path adds no leaf to a set.
    """
    nearest, clock, size_penalty = matcher.nearest, matcher.clock, task.settings.size_penalty
    fewest, counted = nearest.graph.n % 2, False
    penalties = rising_penalties(nearest, size_penalty)
    pairing = _pairing(task, matcher, penalty := next(penalties), task.discard_costs)
    with clock.absorbing():
        for higher in penalties:
            if pairing.finished and pairing.singles > fewest and not counted:
                fewest, matcher.fewest_proof = fewest_singles(nearest.graph, clock)
                counted = True
            if pairing.singles == fewest or not pairing.finished or clock.remaining <= 0:
                break
            pairing, penalty = _pairing(task, matcher, higher, task.discard_costs), higher
    if math.isfinite(size_penalty):
        return pairing, pairing.bound + (size_penalty - penalty) * fewest, True
    # The best design has at most as many singles as this one.
    return pairing, max(pairing.bound - penalty * pairing.singles, 0.0), pairing.singles == fewest


def _stars(matcher: Matcher, pairing: Pairing) -> Stars:
    nearest = matcher.nearest
    stars = stars_of_cover(nearest.graph.n, *pairing.comparisons())
    return spread_leaves(stars, nearest, matcher.clock)


def stars_of_cover(n: int, i: Ints, j: Ints) -> Stars:
    """Drop each edge whose ends are both covered by other edges. What is left is made of stars."""
    degree = np.bincount(np.r_[i, j], minlength=n)
    kept = np.ones(len(i), bool)
    for edge in np.flatnonzero((degree[i] > 1) & (degree[j] > 1)).tolist():
        if degree[i[edge]] > 1 and degree[j[edge]] > 1:
            kept[edge] = False
            degree[i[edge]] -= 1
            degree[j[edge]] -= 1
    i, j = i[kept], j[kept]
    first_is_center = degree[i] > 1
    return Stars.from_comparisons(n, np.where(first_is_center, i, j), np.where(first_is_center, j, i))
