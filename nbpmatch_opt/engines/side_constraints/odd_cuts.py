"""Find odd sets whose cut the LP breaks.

The cut for an odd set S says that the comparisons that leave S, and what its nodes have to spare, add up to
at least 1. A node spares its extra leaves and discards or, if it is taken as full, its room for more leaves.
Clusters grow by merging along the heaviest ties, and each is tried.
"""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Bools, Ints, grouped
from .master import Relaxation
from .twins import Twins

LEAST_VIOLATION = 0.02
MOST_NODES = 1000
MOST_CLUSTER_NODES = 2000


def violated_odd_sets(twins: Twins, relaxation: Relaxation) -> tuple[list[Ints], Bools]:
    """The sets, and which nodes are taken as full in them."""
    n, sets, amount = twins.n, relaxation.sets, relaxation.amount
    ties = sparse.csr_array((amount[sets.owner], (sets.center[sets.owner], sets.leaves)), (n, n))
    ties = ties + ties.T
    spare = np.bincount(sets.center, amount * (sets.n_leaves - 1), n) + relaxation.discarded
    room = twins.most_leaves * twins.counts - ties.sum(axis=1)
    is_full = room < spare - LEAST_VIOLATION
    spare = np.where(is_full, room, spare)
    # A whole comparison cannot cross a violated cut, so its ends start in one cluster.
    count, cluster = connected_components(ties >= 1 - LEAST_VIOLATION, directed=False)
    merging = sparse.csr_array((np.ones(n), (cluster, np.arange(n))), (count, n))
    between = (merging @ ties @ merging.T).tocoo()
    outer = between.row != between.col
    i, j, weight = between.row[outer], between.col[outer], between.data[outer]

    spares = (merging @ spare).tolist()
    leaving = np.bincount(i, weight, count).tolist()
    odd = ((merging @ (twins.counts * np.where(is_full, twins.most_leaves, 1))) % 2 == 1).tolist()
    members = [nodes.tolist() for nodes in np.split(merging.indices, merging.indptr[1:-1])]
    neighbours: list[dict[int, float]] = [{} for _ in range(count)]
    for a, b, tie in zip(i.tolist(), j.tolist(), weight.tolist(), strict=True):
        neighbours[a][b] = tie
    heap = [(-tie, a, b) for a, near in enumerate(neighbours) for b, tie in near.items() if a < b]
    heapq.heapify(heap)

    def is_violated(a: int) -> bool:
        return odd[a] and leaving[a] + spares[a] < 1 - LEAST_VIOLATION

    found = [np.array(members[a]) for a in range(count) if is_violated(a)]
    # Large cuts slow the LP, so a set is passed over unless it is far larger than those found inside it.
    found_inside = [len(members[a]) * is_violated(a) for a in range(count)]
    while heap:
        tie, a, b = heapq.heappop(heap)
        too_much = (
            spares[a] + spares[b] >= 1 - LEAST_VIOLATION or len(members[a]) + len(members[b]) > MOST_NODES
        )
        if neighbours[a].get(b) != -tie or too_much:
            continue
        if len(neighbours[a]) < len(neighbours[b]):
            a, b = b, a
        del neighbours[a][b], neighbours[b][a]
        for other, more in neighbours[b].items():
            del neighbours[other][b]
            neighbours[a][other] = neighbours[other][a] = neighbours[a].get(other, 0) + more
            heapq.heappush(heap, (-neighbours[a][other], a, other))
        neighbours[b] = {}
        members[a] += members[b]
        leaving[a] += leaving[b] + 2 * tie
        spares[a] += spares[b]
        odd[a] ^= odd[b]
        found_inside[a] += found_inside[b]
        if is_violated(a) and len(members[a]) >= 2 * found_inside[a]:
            found_inside[a] = len(members[a])
            found.append(np.array(members[a]))
    return found, is_full


def odd_clusters(twins: Twins, partners: Ints) -> list[Ints]:
    """Groups with an odd count that are linked within by nearest partners, and to no other group.

    The LP would find such a large set only after cutting off its smaller parts one by one.
    """
    units, ranks = np.nonzero(partners >= 0)
    ends = twins.node_of[units], twins.node_of[partners[units, ranks]]
    count, cluster = connected_components(
        sparse.csr_array((np.ones(len(units)), ends), (twins.n, twins.n)), False
    )
    clusters = grouped(cluster, count) if count > 1 else []
    return [nodes for nodes in clusters if twins.counts[nodes].sum() % 2 and len(nodes) <= MOST_CLUSTER_NODES]
