"""From the duals of a matching to prices for a certificate.

Let no potential exceed its node's charge as a single, and let no pair cost less than its ends' potentials
less the duals of the odd sets that hold both. Then every pairing costs at least

    Σ potential - Σ dual(set) · ⌊size / 2⌋.

What a single was charged beyond the objective becomes a price on the count of extra leaves or of discards.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...problem.graph import Graph
from ...problem.price_list import DISCARDS, EXTRA_LEAVES, OddSetPrices, PriceList, strongest
from ...problem.rules import Row
from ...problem.task import Task
from ..blossom.priced import PricedMatching, trivial_potential
from ..neighbours.nearest import Nearest

ROUNDING = 64 * np.finfo(float).eps  # of the sizes of the terms in a bound


@dataclass(frozen=True, eq=False)
class PairingProof:
    """`prices` bound the pairs' costs plus the singles' charges."""

    charge: Floats
    prices: PriceList

    @classmethod
    def of(cls, found: PricedMatching, nearest: Nearest, charge: Floats) -> PairingProof:
        lists = [_price_list(trivial_potential(nearest, charge), OddSetPrices.of())]
        if found.potential is not None:
            blossoms = found.blossoms
            # The tie-break lifts some potentials over their charges. Either cut those back, or shrink all
            # the duals, whichever proves more.
            lifted = (found.potential > charge) & (charge > 0)
            for scale in (1.0, float((charge[lifted] / found.potential[lifted]).min(initial=1))):
                potential = np.minimum(scale * found.potential, charge)
                if (charge <= nearest.cheapest).all():
                    potential = np.maximum(potential, 0)  # safe, as no edge costs less than a charge
                duals = scale * found.quantum * blossoms.duals
                odd_sets = OddSetPrices(blossoms.order, blossoms.starts, blossoms.sizes, duals)
                lists.append(_price_list(potential, odd_sets))
        return cls(charge, max(lists, key=lambda prices: prices.bound))


def _price_list(potential: Floats, odd_sets: OddSetPrices) -> PriceList:
    rounding = ROUNDING * (float(np.abs(potential).sum()) + odd_sets.total())
    return PriceList(potential, float(potential.sum()) - odd_sets.total() - rounding, odd_sets=odd_sets)


def for_pairs(task: Task, proofs: Sequence[PairingProof], most_discards: int) -> PriceList | None:
    limit = replace(DISCARDS, upper=most_discards)
    return strongest(
        [proof.prices.with_row(limit, task.rules.discard_price - proof.charge[0]) for proof in proofs]
    )


def for_fewest_discards(
    task: Task, proofs: Sequence[PairingProof], fewest_proof: PriceList | None
) -> PriceList | None:
    if not proofs:
        return None
    uncharged = task.rules.discard_price - proofs[-1].charge[0]
    return _with_uncharged(proofs[-1].prices, uncharged, DISCARDS, fewest_proof)


def _with_uncharged(prices: PriceList, price: float, count: Row, fewest_proof: PriceList | None) -> PriceList:
    """Add the part of a single's price that was not charged, for the fewest singles that can be proved."""
    parity = len(prices.by_node) % 2
    if fewest_proof is not None and fewest_proof.bound > parity:
        return prices.plus(fewest_proof, price)
    return prices.with_row(replace(count, lower=1), price) if parity else prices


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
    task: Task,
    nearest: Nearest,
    proofs: Sequence[PairingProof],
    extra_leaves: int,
    fewest_proof: PriceList | None,
) -> PriceList | None:
    if not proofs:
        return None
    size_penalty, prices = task.settings.size_penalty, proofs[-1].prices
    charged = float((proofs[-1].charge - nearest.cheapest).max())
    if math.isinf(size_penalty):
        return prices.with_row(replace(EXTRA_LEAVES, upper=extra_leaves), -charged)
    return _with_uncharged(prices, max(size_penalty - charged, 0.0), EXTRA_LEAVES, fewest_proof)


def floor_by_caliper(graph: Graph) -> PriceList:
    """A floor on the singles: units within one caliper pair only with the rest, and may outnumber them."""
    first = int((graph.above - np.arange(graph.n)).argmax())
    potential = np.full(graph.n, -1.0)
    potential[first : graph.above[first]] = 1
    return _price_list(potential, OddSetPrices.of())
