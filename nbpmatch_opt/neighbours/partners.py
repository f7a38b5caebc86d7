"""Each node's best partners, by a tree, by scanning blocks, or from a list of edges."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import compiled
from ..problem.graph import Graph
from ..problem.metrics import EdgeMetric, FunctionMetric, PointMetric
from ..progress import Clock
from . import tree_kernel
from .odd_sets import OddSets
from .scan import block_height, row_blocks, smallest

TREE_FROM_NODES = 12_000
QUERIES_A_BATCH = 2048
SHUT_OUT = -1e300  # the reward of a node that is nobody's partner


@dataclass(frozen=True)
class Query:
    """For each of `nodes`, the `count` partners j with the least cost - reward[j], if that is below `limit`.

    `scale` times the dual that two nodes share in `odd_sets` adds to their cost. With `one_way`, a search
    may leave a pair to whichever of its ends has the larger reward.
    """

    nodes: Ints
    count: int
    reward: Floats
    limit: Floats
    one_way: bool = False
    odd_sets: OddSets | None = None
    scale: float = 0.0


class PartnerSearch(ABC):
    def __init__(self, graph: Graph, clock: Clock) -> None:
        self.graph, self.clock = graph, clock
        self.random = np.random.default_rng(0)

    def resolution(self, reward: Floats) -> Floats:
        """For each node, how far apart two values must be for a search to tell them apart."""
        size = np.where(reward > SHUT_OUT, np.abs(reward), 0)
        return 2 * self.graph.metric.noise() + 16 * np.finfo(float).eps * size + 1e-300

    def best(self, query: Query, step: str) -> tuple[Ints, Floats]:
        """Partners and their values, a row for each node, best first; -1 and inf pad a short row."""
        partners = np.full((len(query.nodes), query.count), -1)
        values = np.full(partners.shape, np.inf)
        if len(query.nodes):
            self._fill(query, partners, values, step)
        beyond = values >= query.limit[:, None]
        partners[beyond], values[beyond] = -1, np.inf
        return partners, values

    @abstractmethod
    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None: ...


class BlockScan(PartnerSearch):
    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None:
        tie, rewarded = self.resolution(query.reward) / 2, query.reward.any()
        slow = isinstance(self.graph.metric, FunctionMetric)
        # Fresh memory for each block would cost as much as filling it.
        scratch = np.empty(min(len(query.nodes), block_height(self.graph.n)) * self.graph.n)
        for part in row_blocks(query.nodes, self.graph.n, self.clock, step, slow):
            rows = query.nodes[part]
            block, columns = self.graph.block(rows, scratch)
            if not len(columns):
                continue
            if rewarded:
                block -= query.reward[columns]
            if query.odd_sets is not None:
                query.odd_sets.add_shared(block, rows, columns, query.scale)
            picked, values[part] = smallest(block, query.count, tie[rows], self.random)
            partners[part] = columns.take(picked, mode="clip")


class EdgeList(PartnerSearch):
    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None:
        self.clock.tick(step)
        metric = self.graph.metric
        assert isinstance(metric, EdgeMetric)
        row_of = np.full(self.graph.n, -1)
        row_of[query.nodes] = np.arange(len(query.nodes))
        asked = row_of[metric.source] >= 0
        i, j = metric.source[asked], metric.target[asked]
        value = self.graph.cost(i, j) - query.reward[j]
        if query.odd_sets is not None:
            value += query.scale * query.odd_sets.shared(i, j)
        order = np.lexsort((self.random.random(len(i)), value, i))
        rank = np.arange(len(i)) - np.searchsorted(i, i)
        order, rank = order[rank < query.count], rank[rank < query.count]
        partners[row_of[i[order]], rank], values[row_of[i[order]], rank] = j[order], value[order]


class TreeSearch(PartnerSearch):
    def __init__(self, graph: Graph, clock: Clock) -> None:
        super().__init__(graph, clock)
        assert isinstance(graph.metric, PointMetric)
        self.kernel = compiled(tree_kernel)
        points, nodes = graph.metric.points.copy(), np.arange(graph.n)
        branches = np.zeros((graph.n // 4 + 3, 5), np.int64)
        boxes = np.empty((len(branches), points.shape[1], 2))
        count = self.kernel.build(points, nodes, branches, boxes)
        self.tree = (points, nodes, branches[:count].copy(), boxes[:count].copy())
        self.costs = (graph.below, graph.above, graph.penalty, graph.metric.squared)
        self.slot_of = np.empty_like(nodes)
        self.slot_of[nodes] = np.arange(graph.n)
        self.examined = 0

    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None:
        _, nodes, branches, _ = self.tree
        reward, peaks = query.reward[nodes], np.empty(len(branches))
        self.kernel.find_peaks(branches, reward, peaks)
        sets = query.odd_sets or OddSets.none(0)
        common = (
            self.tree,
            self.costs,
            (reward, peaks, query.one_way),
            (sets.position, sets.table, query.scale),
        )
        slots, tie = self.slot_of[query.nodes], self.resolution(query.reward)[query.nodes] / 2
        order, seed = np.argsort(slots), int(self.random.integers(2**31))

        def run(start: int) -> int:
            self.clock.tick(f"{step}: {start / len(order):.0%} of {len(order):,} units")
            rows = order[start : start + QUERIES_A_BATCH]
            found = (partners[rows], values[rows])
            examined: int = self.kernel.search(
                *common, (slots[rows], query.limit[rows], tie[rows]), seed, found
            )
            partners[rows], values[rows] = found
            return examined

        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            self.examined = sum(pool.map(run, range(0, len(order), QUERIES_A_BATCH)))

    def beats_a_scan(self, count: int) -> bool:
        """In many dimensions a tree examines most points, and matrix products do that faster."""
        n, dimensions = self.tree[0].shape
        some = np.linspace(0, n - 1, 128).astype(np.int64)
        self.best(Query(some, count, np.zeros(n), np.full(len(some), np.inf)), "nearest partners")
        return bool(self.examined / len(some) * (4 + dimensions / 2) < n)


def partner_search(graph: Graph, clock: Clock, count: int) -> PartnerSearch:
    """The quickest way to find about `count` partners a node."""
    if isinstance(graph.metric, EdgeMetric):
        return EdgeList(graph, clock)
    if isinstance(graph.metric, PointMetric) and graph.n >= TREE_FROM_NODES and not graph.allowed:
        tree = TreeSearch(graph, clock)
        if tree.beats_a_scan(count):
            return tree
    return BlockScan(graph, clock)
