"""Find odd sets whose cut the LP breaks.

The cut for an odd set S says that the comparisons that leave S, and what its nodes have to spare, add up to
at least 1. A node spares its extra leaves and discards or, if it is taken as full, its room for more leaves.
Where sets have at least s > 2 units, a cut can be broken whenever s does not divide the count of S.
Clusters grow by merging along the heaviest ties, and each is tried.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....arrays import Bools, Ints, grouped
from ....problem.programme.twins import Twins
from .master import Relaxation

LEAST_VIOLATION = 0.02  # a cut that is broken by less would hardly move the LP
MOST_NODES = 1000  # a larger cut slows the LP more than it helps
MOST_CLUSTER_NODES = 2000  # likewise, for a cut that is found from nearest partners


def violated_odd_sets(twins: Twins, relaxation: Relaxation) -> tuple[list[Ints], Bools]:
    """The sets, and which nodes are taken as full in them."""
    n, sets, amount = twins.n, relaxation.sets, relaxation.amount
    ties = sparse.csr_array((amount[sets.owner], (sets.center_of_leaf, sets.leaves)), (n, n))
    ties = ties + ties.T
    spare = np.bincount(sets.center, amount * (sets.n_leaves - 1), n) + relaxation.discarded
    room = twins.most_leaves * twins.counts - ties.sum(axis=1)
    least_size = twins.fewest_leaves + 1
    is_full = (room < spare - LEAST_VIOLATION) & (least_size == 2)
    spare = np.where(is_full, room, spare)
    # A whole comparison cannot cross a violated cut, so its ends start in one cluster.
    count, cluster = connected_components(ties >= 1 - LEAST_VIOLATION, directed=False)
    merging = sparse.csr_array((np.ones(n), (cluster, np.arange(n))), (count, n))
    capacity = twins.counts * np.where(is_full, twins.most_leaves, 1)
    members = np.split(merging.indices, merging.indptr[1:-1])
    clusters = [
        _Cluster(nodes.tolist(), spared, size, least_size)
        for nodes, spared, size in zip(
            members, (merging @ spare).tolist(), (merging @ capacity).tolist(), strict=True
        )
    ]
    between = (merging @ ties @ merging.T).tocoo()
    for a, b, tie in zip(between.row.tolist(), between.col.tolist(), between.data.tolist(), strict=True):
        if a != b:
            clusters[a].ties[b] = tie
            clusters[a].leaving += tie
    return _merge_and_try(clusters), is_full


@dataclass(slots=True)
class _Cluster:
    members: list[int]
    spare: float
    count: int
    least_size: int
    ties: dict[int, float] = field(default_factory=dict)  # the amount of comparisons with each other cluster
    leaving: float = 0.0  # their sum
    found_inside: int = 0  # nodes in the cuts already found within it

    @property
    def is_violated(self) -> bool:
        return self.leaving + self.spare < self.count - 2 * (self.count // self.least_size) - LEAST_VIOLATION


def _merge_and_try(clusters: list[_Cluster]) -> list[Ints]:
    found = []

    def note_if_violated(cluster: _Cluster) -> None:
        # Large cuts slow the LP, so a set is passed over unless it is far larger than those found inside it.
        if cluster.is_violated and len(cluster.members) >= 2 * cluster.found_inside:
            cluster.found_inside = len(cluster.members)
            found.append(np.array(cluster.members))

    heap = []
    for a, cluster in enumerate(clusters):
        note_if_violated(cluster)
        heap += [(-tie, a, b) for b, tie in cluster.ties.items() if a < b]
    heapq.heapify(heap)
    while heap:
        negated_tie, a, b = heapq.heappop(heap)
        is_stale = clusters[a].ties.get(b) != -negated_tie
        if len(clusters[a].ties) < len(clusters[b].ties):
            a, b = b, a
        kept, merged = clusters[a], clusters[b]
        count, size = kept.count + merged.count, kept.least_size
        spares_too_much = kept.spare + merged.spare >= count - 2 * (count - size + 1) / size - LEAST_VIOLATION
        if is_stale or spares_too_much or len(kept.members) + len(merged.members) > MOST_NODES:
            continue
        del kept.ties[b], merged.ties[a]
        for other, tie in merged.ties.items():
            del clusters[other].ties[b]
            kept.ties[other] = clusters[other].ties[a] = kept.ties.get(other, 0) + tie
            heapq.heappush(heap, (-kept.ties[other], a, other))
        merged.ties = {}
        kept.members += merged.members
        kept.leaving += merged.leaving + 2 * negated_tie
        kept.spare += merged.spare
        kept.count = count
        kept.found_inside += merged.found_inside
        note_if_violated(kept)
    return found


def odd_clusters(twins: Twins, partners: Ints) -> list[Ints]:
    """Groups with an odd count that are linked within by nearest partners, and to no other group.

    The LP would find such a large set only after cutting off its smaller parts one by one.
    """
    units, ranks = np.nonzero(partners >= 0)
    ends = twins.node_of[units], twins.node_of[partners[units, ranks]]
    links = sparse.csr_array((np.ones(len(units)), ends), (twins.n, twins.n))
    count, cluster = connected_components(links, directed=False)
    clusters = grouped(cluster, count) if count > 1 else []
    return [nodes for nodes in clusters if twins.counts[nodes].sum() % 2 and len(nodes) <= MOST_CLUSTER_NODES]
