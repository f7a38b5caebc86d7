"""Even out the sizes of sets at no cost."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Ints
from ...problem.stars import Stars
from ...runtime.progress import Clock
from ..neighbours.nearest import PARTNERS, Nearest
from ..neighbours.partners import NOISE_MARGIN, SHUT_OUT, Query

EQUAL_COSTS = 1e-13  # two costs that differ by this share are tied
MOST_ROUNDS = 200  # evening out is a courtesy, and must not take long
LARGE_SET = 4  # a smaller set that gave a leaf to a pair would only swap sizes with it
NOISE_QUANTILE = 0.99  # so that a far outlier's noise does not set the charge for all
SWAP_ROUNDS = 4  # of moves that only swap two sizes, which can open the way for a move that helps


def spread_leaves(stars: Stars, nearest: Nearest, clock: Clock) -> Stars:
    """Move leaves from large sets to smaller ones whose center is just as close."""
    n, center = nearest.graph.n, stars.center.copy()
    tied = nearest.costs[:, 1] <= nearest.costs[:, 0] + 2 * nearest.noise
    swap_rounds = 0
    with clock.absorbing():
        for _ in range(MOST_ROUNDS if tied.any() else 0):
            if _move_leaves(center, tied, nearest, by=2):
                continue
            if swap_rounds == SWAP_ROUNDS or not _move_leaves(center, tied, nearest, by=1):
                break
            swap_rounds += 1
    leaves = Stars(center).leaves
    return Stars.from_comparisons(n, center[leaves], leaves)


def _move_leaves(center: Ints, tied: Bools, nearest: Nearest, by: int) -> bool:
    """One round of moves to sets that are smaller `by` this much. Returns whether any leaf moved."""
    graph, nodes = nearest.graph, nearest.nodes
    size = np.bincount(center[center >= 0], minlength=graph.n)
    own_size = np.where(center >= 0, size[center], 0)
    leaves = np.flatnonzero(tied & (center != nodes) & (own_size >= LARGE_SET))
    if not len(leaves):
        return False
    cost = graph.cost(leaves, center[leaves])
    # A small charge for each member ranks equally close centers by size. Either end of a pair can be one.
    noise = float(np.quantile(nearest.noise[leaves], NOISE_QUANTILE))
    charge = NOISE_MARGIN * noise + EQUAL_COSTS * nearest.typical_cost()
    reward = np.where((center == nodes) | (own_size == 2), -charge * own_size, SHUT_OUT)
    query = Query(leaves, PARTNERS, reward, cost + charge * (own_size[leaves] - by + 0.5))
    hosts, _ = nearest.search.best(query, "evening out tied sets")
    rows, ranks = np.nonzero(hosts >= 0)
    as_close = graph.cost(leaves[rows], hosts[rows, ranks]) <= cost[rows] * (1 + EQUAL_COSTS)
    rows, ranks = rows[as_close], ranks[as_close]

    centers, sizes = center.tolist(), size.tolist()
    moved = False
    for leaf, host in zip(leaves[rows].tolist(), hosts[rows, ranks].tolist(), strict=True):
        old, new = centers[leaf], centers[host]
        if old == leaf or sizes[old] < max(LARGE_SET, sizes[new] + by) or (new != host and sizes[new] > 2):
            continue
        if new != host:  # the host is the leaf of a pair, and becomes its center
            centers[new] = centers[host] = host
            sizes[new], sizes[host] = 0, 2
        centers[leaf] = host
        moved = True
        sizes[old] -= 1
        sizes[host] += 1
    center[:] = centers
    return moved
