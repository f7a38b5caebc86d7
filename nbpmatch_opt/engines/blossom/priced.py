"""The cheapest pairing: minimize Σ cost[i, j] over the pairs + Σ price[i] over the singles.

It is a maximum-gain matching with gain = price[i] + price[j] - cost[i, j], in whole multiples of a quantum.
Match on the nearest partners, add the other pairs whose reduced cost is negative, and repeat. When there is
none, the duals are a proof for the whole graph (Applegate and Cook's price and repair).

The bound. A node's potential is its price less its dual. A pair's reduced cost is its cost, less its ends'
potentials, plus the duals of the odd sets that hold both. If none is negative, no pairing is cheaper than
this one by more than its duality gap. Where one is, by rounding or because time ran out, one end's potential
is lowered by that shortfall. So

    bound = cost - duality gap - rounding of the gains - Σ shortfalls - the tie-break on each single.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...runtime.progress import STOPPED, Clock
from ..neighbours.nearest import PARTNERS, Nearest, distinct, edge_keys
from ..neighbours.odd_sets import OddSets
from ..neighbours.partners import NOISE_MARGIN, SHUT_OUT, Query
from .blossom import GAIN_STEP, max_gain_matching

TIE_BREAK = 1e-9  # staying single costs this share of a typical cost more, which favours more sets
LEAST_TIE_BREAK = 2.0**-45  # of the largest gain, so that rounding to quanta keeps the tie-break
TIE_SHORTFALL = 4  # tie-breaks: a pair that falls short by no more can only settle a tie
TIE_ROUNDS = 30  # how long to go on when only such pairs are left
NEAR_MISS = 0.2  # of the typical spread: a pair with a reduced cost below this is taken in too
LARGEST_GAIN = 2.0**56  # in quanta, which leaves room for the duals in 64 bits
GAIN_HEADROOM = 4  # later gains may be this many times larger before the quantum must change
LOSS_BY_ROUNDING = 1e-12  # of the smaller price: a pair that loses less than this is a tie


@dataclass(frozen=True, eq=False)
class Pairing:
    """`mate` is -1 for a single. `bound` holds for the pairs' costs plus the singles' prices."""

    mate: Ints
    bound: float
    finished: bool
    joins: Ints | None = None  # in a cover: the unit whose set each single joins, or -1

    @property
    def singles(self) -> int:
        return int((self.mate < 0).sum())

    def comparisons(self) -> tuple[Ints, Ints]:
        """The ends of a cover's comparisons."""
        assert self.joins is not None
        (low, high), singles = pairs_of(self.mate), np.flatnonzero(self.joins >= 0)
        return np.r_[singles, low], np.r_[self.joins[singles], high]


@dataclass(frozen=True, eq=False)
class PricedMatching:
    """A pairing, with the edges that it was chosen from and the duals that prove its bound."""

    pairing: Pairing
    blossoms: OddSets
    edges: Ints  # as keys
    slack: Ints  # each edge's reduced cost, in quanta
    potential: Floats | None = None  # leaves no reduced cost negative; None if pricing was cut short
    quantum: float = 0.0  # the cost that a dual of 1 stands for


def pairs_of(mate: Ints) -> tuple[Ints, Ints]:
    low = np.flatnonzero(mate > np.arange(len(mate)))
    return low, mate[low]


def total_cost(graph: Graph, mate: Ints, price: Floats) -> float:
    return float(graph.cost(*pairs_of(mate)).sum() + price[mate < 0].sum())


def trivial_bound(nearest: Nearest, price: Floats) -> float:
    return float(trivial_potential(nearest, price).sum())


def trivial_potential(nearest: Nearest, price: Floats) -> Floats:
    """Each node pays at least its price or half its cheapest edge."""
    return np.minimum(price, np.maximum(nearest.cheapest - nearest.noise, 0) / 2)


def priced_matching(
    nearest: Nearest, price: Floats, clock: Clock, known: Ints | None = None
) -> PricedMatching:
    """`known` holds edge keys that an earlier matching needed."""
    n = nearest.graph.n
    tie_break = max(TIE_BREAK * nearest.typical_cost(), NOISE_MARGIN * float(np.median(nearest.noise)))
    keys = nearest.listed_edges(price + tie_break)
    keys = distinct(np.r_[keys, _among_penalized(nearest, price) if known is None else known])
    gain = _gains(nearest, price, keys)
    matching, quantum, tie_rounds = None, 0.0, 0
    while True:
        keys, gain = keys[gain >= 0], gain[gain >= 0]
        largest = gain.max(initial=0)
        if matching is None or largest > quantum * LARGEST_GAIN:
            tie_break = max(tie_break, largest * LEAST_TIE_BREAK)
            quantum = 2.0 ** np.ceil(np.log2(GAIN_HEADROOM * (largest + tie_break) / LARGEST_GAIN))
            matching = None  # its duals count the old quantum
        i, j = np.divmod(keys, n)
        whole_gain = GAIN_STEP * np.ceil((gain + 2 * tie_break) / (GAIN_STEP * quantum)).astype(np.int64)
        matching = max_gain_matching(n, i, j, whole_gain, clock, matching, nearest.search.order)

        slack = matching.slack(i, j, whole_gain)
        cost = total_cost(nearest.graph, matching.mate, price)
        potential = price + tie_break - quantum * matching.dual
        try:
            violated, wanted, shortfall = _price_pairs(nearest, price, potential, matching.blossoms, quantum)
        except STOPPED as cause:
            clock.stop(cause)
            pairing = Pairing(matching.mate, trivial_bound(nearest, price), False)
            return PricedMatching(pairing, matching.blossoms, keys, slack)
        helps = _gains(nearest, price, np.setdiff1d(violated, keys, assume_unique=True)) >= 0
        only_ties = shortfall.max() <= TIE_SHORTFALL * tie_break
        if only_ties:
            tie_rounds += 1
        finished = not helps.any() or (only_ties and tie_rounds >= TIE_ROUNDS)
        if finished or clock.remaining <= 0:
            break
        new_keys = np.setdiff1d(wanted, keys, assume_unique=True)
        keys, gain = np.r_[keys, new_keys], np.r_[gain, _gains(nearest, price, new_keys)]

    rounding = GAIN_STEP * n // 2  # each pair's gain was rounded up by less than a step
    unproved = quantum * (matching.duality_gap(i, j, whole_gain) + rounding) + float(shortfall.sum())
    most_singles = n if price.min() <= 0 else min(n, cost / price.min())  # of any cheaper pairing
    bound = max(cost - unproved - tie_break * most_singles, trivial_bound(nearest, price))
    pairing = Pairing(matching.mate, bound, finished and clock.remaining > 0)
    return PricedMatching(pairing, matching.blossoms, keys, slack, potential - shortfall, quantum)


def _among_penalized(nearest: Nearest, price: Floats) -> Ints:
    """Edges among the nodes that must break a soft caliper. Two of them can share one penalty.

    Left to pricing, these edges would come only after each such node had searched the whole graph in vain.
    """
    penalized = (nearest.cheapest >= nearest.graph.penalty) & (nearest.partner >= 0)
    nodes, reward = np.flatnonzero(penalized), np.where(penalized, 0.0, SHUT_OUT)
    partners, _ = nearest.search.best(Query(nodes, PARTNERS, reward, 2 * price[nodes]), "nearest partners")
    return edge_keys(nearest.graph.n, nodes, partners)


def _gains(nearest: Nearest, price: Floats, keys: Ints) -> Floats:
    """What each pair saves over two singles, or -1 if it loses more than rounding could explain."""
    i, j = np.divmod(keys, nearest.graph.n)
    smaller = np.minimum(price[i], price[j])
    gain = (np.maximum(price[i], price[j]) - nearest.graph.cost(i, j)) + smaller
    return np.where(gain >= -LOSS_BY_ROUNDING * smaller, np.maximum(gain, 0), -1.0)


def _price_pairs(
    nearest: Nearest, price: Floats, potential: Floats, blossoms: OddSets, quantum: float
) -> tuple[Ints, Ints, Floats]:
    """The pairs of negative reduced cost, the same with the near misses, and each node's worst shortfall.

    The next duals will differ a little, so taking in the near misses saves rounds.
    """
    n, search = nearest.graph.n, nearest.search
    nodes = np.flatnonzero(2 * potential > nearest.reach)  # the rest are too far from unlisted partners
    resolution = search.resolution(np.maximum(price, np.abs(potential)))
    limit = (potential - resolution)[nodes]
    wider = limit + NEAR_MISS * search.list_factor * nearest.typical_spread()
    count = PARTNERS * search.list_factor
    query = Query(nodes, count, potential, wider, one_way=True, odd_sets=blossoms, scale=quantum)
    partners, values = search.best(query, "proving the match")
    shortfall = np.minimum(nearest.noise, resolution)  # a far outlier that stays single has a small price
    shortfall[nodes] += 2 * resolution[nodes] + np.maximum(limit - values[:, 0], 0)
    violated = edge_keys(n, nodes, np.where(values < limit[:, None], partners, -1))
    return distinct(violated), distinct(edge_keys(n, nodes, partners)), shortfall
