"""The full match without side constraints.

A cheapest edge cover is a cheapest pairing in which a single pays for its cheapest comparison, plus λ.
Each single then joins that nearest partner's set.

The bound is the pairing's. A large λ is reached in steps: a bound at a smaller penalty holds at λ once the
difference is added for the fewest singles that any pairing leaves.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Bools, Ints
from ...problem.stars import Stars
from ...problem.task import Impossible, Outcome, Task
from ..neighbours.nearest import Nearest
from .pairing import Matcher, Pairing, fewest_singles
from .price_lists import for_cover, for_cover_with_discards
from .ties import spread_leaves

FIRST_PENALTY = 64.0  # times the typical cost
PENALTY_GROWTH = 16.0


def full_match(task: Task, matcher: Matcher) -> Outcome:
    nearest, size_penalty = matcher.nearest, task.settings.size_penalty
    if task.rules.max_discards:
        # With discards no extra leaf is ever needed, so an infinite penalty simply leaves pairs.
        joining, leaving = nearest.cheapest + size_penalty, task.discard_costs
        stranded = np.isinf(joining)
        if math.isinf(task.rules.discard_price):
            leaving = np.where(stranded, leaving, np.inf)  # only units without a partner need be left out
        if (must_stay := stranded & np.isinf(leaving)).any():
            raise Impossible(stranded=task.graph.units[must_stay])
        pairing = matcher.pair(np.minimum(joining, leaving))
        joins, bound, settled = joining <= leaving, pairing.bound, True
        prices = for_cover_with_discards(task, nearest, matcher.proofs)
    else:
        require_partners(nearest)
        pairing, bound, settled = _climb(matcher, size_penalty)
        joins = np.ones(task.n, bool)
        prices = for_cover(task, nearest, matcher.proofs, pairing.singles, matcher.fewest_proof)
    stars = spread_leaves(_stars(nearest, pairing, joins), nearest, matcher.clock)
    return matcher.outcome(stars, bound, settled, prices)


def require_partners(nearest: Nearest, spare: int = 0) -> None:
    stranded = np.flatnonzero(nearest.partner < 0)
    if len(stranded) > spare:
        raise Impossible(stranded=nearest.graph.units[stranded])


def _climb(matcher: Matcher, size_penalty: float) -> tuple[Pairing, float, bool]:
    """Raise the penalty in steps. Once it leaves the fewest singles possible, more changes nothing."""
    nearest, clock = matcher.nearest, matcher.clock
    penalty = min(size_penalty, FIRST_PENALTY * nearest.typical_cost())
    fewest, counted = nearest.graph.n % 2, False
    while True:
        pairing = matcher.pair(nearest.cheapest + penalty)
        if penalty == size_penalty:
            return pairing, pairing.bound, True
        if pairing.finished and pairing.singles > fewest and not counted:
            with clock.absorbing():
                (fewest, matcher.fewest_proof), counted = fewest_singles(nearest.graph, clock), True
        settled = pairing.singles == fewest
        if settled or not pairing.finished or clock.remaining <= 0:
            break
        penalty = min(size_penalty, penalty * PENALTY_GROWTH)
    if math.isfinite(size_penalty):
        return pairing, pairing.bound + (size_penalty - penalty) * fewest, True
    # The best design has at most as many singles as this one.
    return pairing, max(pairing.bound - penalty * pairing.singles, 0.0), settled


def _stars(nearest: Nearest, pairing: Pairing, joins: Bools) -> Stars:
    singles = np.flatnonzero((pairing.mate < 0) & joins)
    low, high = pairing.pairs()
    return stars_of_cover(nearest.graph.n, np.r_[singles, low], np.r_[nearest.partner[singles], high])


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
