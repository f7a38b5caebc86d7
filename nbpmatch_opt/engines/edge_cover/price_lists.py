"""From the duals of a matching to prices for a certificate.

The duals give each node a worth, no more than its price as a single, such that no pair costs less than its
ends are worth, once it has paid for the odd sets that hold both. What a single was charged beyond the
objective becomes a price on the count of extra leaves or of discards.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...problem.graph import Graph
from ...problem.price_list import DISCARDS, EXTRA_LEAVES, OddSetPrices, PriceList, strongest
from ...problem.task import Task
from ..blossom.priced import PricedMatching
from ..neighbours.nearest import Nearest

ROUNDING = 64 * np.finfo(float).eps  # of the sizes of the terms in a bound


@dataclass(frozen=True, eq=False)
class PairingProof:
    """`prices` bound the pairs' costs plus the singles' charges."""

    charge: Floats
    prices: PriceList

    @classmethod
    def of(cls, found: PricedMatching, nearest: Nearest, charge: Floats) -> PairingProof:
        cheapest = np.maximum(nearest.cheapest - nearest.noise, 0)
        lists = [_price_list(np.minimum(charge, cheapest / 2), OddSetPrices.of())]
        if found.worth is not None:
            blossoms = found.matching.blossoms
            # The tie-break lifts a worth over its charge. Cutting it back costs a little at each such node,
            # and shrinking all the duals costs a little of the whole.
            lifted = (found.worth > charge) & (charge > 0)
            for scale in (1.0, float((charge[lifted] / found.worth[lifted]).min(initial=1))):
                worth = np.minimum(scale * found.worth, charge)
                if (charge <= nearest.cheapest).all():
                    worth = np.maximum(worth, 0)  # no partner is worth more than the edge to it
                duals = scale * found.quantum * blossoms.duals
                odd_sets = OddSetPrices(blossoms.order, blossoms.starts, blossoms.sizes, duals)
                lists.append(_price_list(worth, odd_sets))
        return cls(charge, max(lists, key=lambda each: each.bound))


def _price_list(worth: Floats, odd_sets: OddSetPrices) -> PriceList:
    rounding = ROUNDING * (float(np.abs(worth).sum()) + odd_sets.total)
    return PriceList(worth, float(worth.sum()) - odd_sets.total - rounding, odd_sets=odd_sets)


def for_pairs(task: Task, proofs: Sequence[PairingProof], most_discards: int) -> PriceList | None:
    ration = replace(DISCARDS, upper=most_discards)
    return strongest(
        [proof.prices.with_row(ration, task.rules.discard_price - proof.charge[0]) for proof in proofs]
    )


def for_fewest_discards(
    task: Task, proofs: Sequence[PairingProof], floor: PriceList | None
) -> PriceList | None:
    """The singles were charged only part of their price. `floor`, or else parity, carries the rest."""
    if not proofs:
        return None
    prices, rest = proofs[-1].prices, task.rules.discard_price - proofs[-1].charge[0]
    if floor is not None and floor.bound > task.n % 2:
        return prices.plus(floor, rest)
    return prices.with_row(replace(DISCARDS, lower=1, upper=np.inf), rest) if task.n % 2 else prices


def for_cover_with_discards(task: Task, nearest: Nearest, proofs: Sequence[PairingProof]) -> PriceList | None:
    if not proofs:
        return None
    prices = proofs[-1].prices
    if math.isfinite(task.rules.discard_price):
        return prices
    # Only the units without a partner are left out, at a price that would tempt no other.
    stranded = nearest.partner < 0
    price = float((prices.by_node - task.discard_costs).max(initial=0))
    raised = replace(
        prices, by_node=prices.by_node + price * stranded, bound=prices.bound + price * stranded.sum()
    )
    return raised.with_row(replace(DISCARDS, upper=stranded.sum()), -price)


def for_cover(
    task: Task, nearest: Nearest, proofs: Sequence[PairingProof], extra_leaves: int, floor: PriceList | None
) -> PriceList | None:
    """`floor` proves how few singles a matching can leave, if parity does not."""
    if not proofs:
        return None
    size_penalty, prices = task.settings.size_penalty, proofs[-1].prices
    charged = float((proofs[-1].charge - nearest.cheapest).max())
    if math.isinf(size_penalty):
        return prices.with_row(replace(EXTRA_LEAVES, upper=extra_leaves), -charged)
    rest = max(size_penalty - charged, 0.0)
    if floor is not None and floor.bound > task.n % 2:
        return prices.plus(floor, rest)
    return prices.with_row(replace(EXTRA_LEAVES, lower=1), rest) if task.n % 2 else prices


def floor_by_caliper(graph: Graph) -> PriceList:
    """Units inside one another's caliper pair only with the others, and may outnumber them."""
    first = int((graph.above - np.arange(graph.n)).argmax())
    worth = np.full(graph.n, -1.0)
    worth[first : graph.above[first]] = 1
    return _price_list(worth, OddSetPrices.of())
