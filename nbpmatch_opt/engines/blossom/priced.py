"""The cheapest matching among all pairs, when each node may instead stay single at a price.

Match on the nearest partners, ask the duals which other pairs could help, add those, and repeat. When no
pair can help, the duals are a proof for the whole graph (Applegate and Cook's price and repair).

The bound. A node's worth is its price less its dual. If no pair costs less than its ends are worth, less the
duals of the odd sets that hold both, then no matching is cheaper than this one by more than its duality gap.
Where a pair falls short, by rounding or because time ran out, one end's worth is lowered by that much. So

    bound = cost - duality gap - rounding of the gains - Σ shortfalls - the tie-break on each single.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...runtime.progress import STOPPED, Clock
from ..neighbours.nearest import PARTNERS, Nearest, distinct, edge_keys
from ..neighbours.partners import SHUT_OUT, Query
from .blossom import Matching, max_gain_matching

TIE_BREAK = 1e-9  # staying single costs this share of a typical cost more, which favours more sets
TIE_ROUNDS = 30  # how long to go on when only the tie-break is at stake
CLOSE = 0.2  # of the typical spread: a pair this near to helping is taken in too
LARGEST_GAIN = 2.0**56  # in quanta, which leaves room for the duals in 64 bits
LEAST_TIE_BREAK = 2.0**-45  # of the largest gain, so that rounding to quanta keeps the tie-break
LOSS_BY_ROUNDING = 1e-12  # of the smaller price


@dataclass(frozen=True, eq=False)
class PricedMatching:
    """`bound` holds for the pairs' costs plus the singles' prices, over all pairs."""

    matching: Matching
    bound: float
    edges: Ints  # the keys of the edges that were matched on
    slack: Ints  # how far each of them is from being worth a place
    finished: bool
    worth: Floats | None = None  # no pair costs less than its ends are worth, less their blossoms' duals
    quantum: float = 0.0  # the cost that a dual of 1 stands for

    @property
    def singles(self) -> int:
        return int((self.matching.mate < 0).sum())


def priced_matching(
    nearest: Nearest, price: Floats, clock: Clock, known: Ints | None = None
) -> PricedMatching:
    """`known` holds edge keys that an earlier matching needed."""
    graph, n = nearest.graph, nearest.graph.n
    tie_break = max(TIE_BREAK * nearest.typical_cost(), 8 * float(np.median(nearest.noise)))
    seeds = [
        nearest.listed_edges(price + tie_break),
        _among_penalized(nearest, price) if known is None else known,
    ]
    keys = distinct(np.concatenate(seeds))
    gain = _gains(nearest, price, keys)
    matching, quantum, tie_rounds = None, 0.0, 0
    while True:
        keys, gain = keys[gain >= 0], gain[gain >= 0]
        if matching is None or gain.max(initial=0) > quantum * LARGEST_GAIN:
            tie_break = max(tie_break, gain.max(initial=0) * LEAST_TIE_BREAK)
            matching, quantum = (
                None,
                2.0 ** np.ceil(np.log2(4 * (gain.max(initial=0) + tie_break) / LARGEST_GAIN)),
            )
        i, j = np.divmod(keys, n)
        whole_gain = 4 * np.ceil((gain + 2 * tie_break) / (4 * quantum)).astype(np.int64)
        matching = max_gain_matching(n, i, j, whole_gain, clock, matching, nearest.search.order)

        slack = matching.slack(i, j, whole_gain)
        paired = np.flatnonzero(matching.mate > nearest.nodes)
        cost = float(graph.cost(paired, matching.mate[paired]).sum() + price[matching.mate < 0].sum())
        worth = price + tie_break - quantum * matching.dual
        try:
            violated, close, shortfall = _violated(nearest, price, worth, matching, quantum)
        except STOPPED as cause:
            clock.stop(cause)
            return PricedMatching(matching, trivial_bound(nearest, price), keys, slack, False)
        helps = _gains(nearest, price, np.setdiff1d(violated, keys, assume_unique=True)) >= 0
        only_ties = shortfall.max() <= 4 * tie_break
        tie_rounds += only_ties
        finished = not helps.any() or (only_ties and tie_rounds >= TIE_ROUNDS)
        if finished or clock.remaining <= 0:
            # Raising each dual by its worst shortfall makes the duals feasible for every pair.
            unproved = quantum * (matching.duality_gap(i, j, whole_gain) + 2 * n) + float(shortfall.sum())
            singles_at_most = n if price.min() <= 0 else min(n, cost / price.min())
            bound = max(cost - unproved - tie_break * singles_at_most, trivial_bound(nearest, price))
            finished = finished and clock.remaining > 0
            return PricedMatching(matching, bound, keys, slack, finished, worth - shortfall, quantum)
        new_keys = np.setdiff1d(close, keys, assume_unique=True)
        keys, gain = np.r_[keys, new_keys], np.r_[gain, _gains(nearest, price, new_keys)]


def _among_penalized(nearest: Nearest, price: Floats) -> Ints:
    """Edges among the nodes that must break a soft caliper. Two of them can share one penalty.

    Left to pricing, these edges would come only after each such node had searched the whole graph in vain.
    """
    penalized = (nearest.cheapest >= nearest.graph.penalty) & (nearest.partner >= 0)
    nodes, reward = np.flatnonzero(penalized), np.where(penalized, 0.0, SHUT_OUT)
    partners, _ = nearest.search.best(Query(nodes, PARTNERS, reward, 2 * price[nodes]), "nearest partners")
    return edge_keys(nearest.graph.n, nodes, partners)


def trivial_bound(nearest: Nearest, price: Floats) -> float:
    """Each node pays at least its price or half its cheapest edge."""
    return float(np.minimum(price, np.maximum(nearest.cheapest - nearest.noise, 0) / 2).sum())


def _gains(nearest: Nearest, price: Floats, keys: Ints) -> Floats:
    """What each pair saves over two singles. A loss within rounding is a tie."""
    i, j = np.divmod(keys, nearest.graph.n)
    smaller = np.minimum(price[i], price[j])
    gain = (np.maximum(price[i], price[j]) - nearest.graph.cost(i, j)) + smaller
    return np.where(gain >= -LOSS_BY_ROUNDING * smaller, np.maximum(gain, 0), -1.0)


def _violated(
    nearest: Nearest, price: Floats, worth: Floats, matching: Matching, quantum: float
) -> tuple[Ints, Ints, Floats]:
    """The pairs that cost less than their ends are worth, a wider list, and each node's worst shortfall.

    The wider list adds the near misses. The next duals will differ a little, so taking those saves rounds.
    """
    n, nodes = nearest.graph.n, np.flatnonzero(2 * worth > nearest.reach)
    resolution = nearest.search.resolution(np.maximum(price, np.abs(worth)))
    limit = (worth - resolution)[nodes]
    query = Query(
        nodes,
        PARTNERS * nearest.search.generosity,
        worth,
        limit + CLOSE * nearest.search.generosity * nearest.typical_spread(),
        one_way=True,
        odd_sets=matching.blossoms,
        scale=quantum,
    )
    partners, values = nearest.search.best(query, "proving the match")
    shortfall = np.minimum(nearest.noise, resolution)  # a far outlier that stays single has a small price
    shortfall[nodes] += 2 * resolution[nodes] + np.maximum(limit - values[:, 0], 0)
    violated = edge_keys(n, nodes, np.where(values < limit[:, None], partners, -1))
    return distinct(violated), distinct(edge_keys(n, nodes, partners)), shortfall
