"""Compiled searches among many points: a tree in few dimensions, a sieve in many."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...problem.metrics import PointMetric
from ...runtime.compiled import compiled
from ...runtime.progress import Clock
from . import sieve_kernel, tree_kernel
from .odd_sets import OddSets
from .partners import SHUT_OUT, PartnerSearch, Query

Found = tuple[Any, Any]  # partners and values


class PointSearch(PartnerSearch):
    def __init__(self, graph: Graph, clock: Clock) -> None:
        super().__init__(graph, clock)
        assert isinstance(graph.metric, PointMetric)
        self.metric = graph.metric
        self.costs = (graph.below, graph.above, graph.penalty, graph.metric.squared)

    def _in_batches(
        self, search: Callable[[Ints, Found], None], order: Ints, size: int, found: Found, step: str
    ) -> None:
        """Search for these rows of a query on several cores."""
        partners, values = found

        def run(start: int) -> None:
            self.clock.tick(f"{step}: {start / len(order):.0%} of {len(order):,} units")
            rows = order[start : start + size]
            part = (partners[rows], values[rows])
            search(rows, part)
            partners[rows], values[rows] = part

        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            list(pool.map(run, range(0, len(order), size)))


def _odd_sets(query: Query) -> tuple[Ints, Ints, float]:
    sets = query.odd_sets or OddSets.none(0)
    return sets.position, sets.table, query.scale


class TreeSearch(PointSearch):
    def __init__(self, graph: Graph, clock: Clock) -> None:
        super().__init__(graph, clock)
        self.kernel = compiled(tree_kernel, clock)
        points, nodes = self.metric.points.copy(), np.arange(graph.n)
        branches = np.zeros((graph.n // 4 + 3, 5), np.int64)
        boxes = np.empty((len(branches), points.shape[1], 2))
        count = self.kernel.build(points, nodes, branches, boxes)
        self.tree = (points, nodes, branches[:count].copy(), boxes[:count].copy())
        self.slot_of = np.empty_like(nodes)
        self.slot_of[nodes] = np.arange(graph.n)
        self.examined: list[int] = []

    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None:
        _, nodes, branches, _ = self.tree
        reward, peaks = query.reward[nodes], np.empty(len(branches))
        self.kernel.find_peaks(branches, reward, peaks)
        common = (self.tree, self.costs, (reward, peaks, query.one_way), _odd_sets(query))
        slots, tie = self.slot_of[query.nodes], self.resolution(query.reward)[query.nodes] / 2
        seed, self.examined = int(self.random.integers(2**31)), []

        def search(rows: Ints, found: Found) -> None:
            queries = (slots[rows], query.limit[rows], tie[rows])
            self.examined.append(self.kernel.search(*common, queries, seed, found))

        self._in_batches(search, np.argsort(slots), 2048, (partners, values), step)

    def beats_a_sieve(self, count: int) -> bool:
        """In many dimensions a tree examines most points, and matrix products do that faster."""
        n, dimensions = self.tree[0].shape
        some = np.linspace(0, n - 1, 128).astype(np.int64)
        self.best(Query(some, count, np.zeros(n), np.full(len(some), np.inf)), "nearest partners")
        return bool(sum(self.examined) / len(some) * (16 + 2 * dimensions) < n)


class Sieve(PointSearch):
    """Looks at every pair. A row of `left` times one of `right` is at most their squared distance."""

    def __init__(self, graph: Graph, clock: Clock) -> None:
        super().__init__(graph, clock)
        self.kernel = compiled(sieve_kernel, clock)
        points = self.metric.points - np.median(self.metric.points, axis=0)
        shrink = 2.0 ** -np.clip(np.frexp(np.abs(points).max())[1], -500, 500)
        points *= shrink
        self.unit = shrink**2 if self.metric.squared else shrink
        # The allowance covers rounding the factors, their product and the comparison, and underflow.
        allowance = 2 * (points.shape[1] + 8) * float(np.finfo(np.float32).eps)
        norms, ones = (1 - allowance) * np.einsum("ij,ij->i", points, points) - 1e-30, np.ones(graph.n)
        self.left = np.column_stack([points, norms, ones]).astype(np.float32)
        self.right = np.column_stack([-2 * points, ones, norms]).astype(np.float32)

    def _fill(self, query: Query, partners: Ints, values: Floats, step: str) -> None:
        tiles = self._tiles(query.reward)
        space, rewards = (self.metric.points, self.unit), (query.reward, query.one_way)
        common = (space, self.costs, rewards, _odd_sets(query))
        tie, seed = self.resolution(query.reward)[query.nodes] / 2, int(self.random.integers(2**31))

        def search(rows: Ints, found: Found) -> None:
            nodes = query.nodes[rows]
            left = self.left[np.pad(nodes, (0, -len(nodes) % sieve_kernel.HEIGHT))]
            # A shuffled order finds good partners early, and spreads tied queries over theirs.
            order = np.random.default_rng([seed, nodes[0]]).permutation(len(tiles[0]))
            self.kernel.search(*common, (nodes, query.limit[rows], tie[rows], left), (order, *tiles), found)

        self._in_batches(search, np.argsort(query.nodes), 512, (partners, values), step)

    def _tiles(self, reward: Floats) -> tuple[Any, ...]:
        """The possible partners in runs of equal width: nodes, factors, rewards rounded up, top rewards."""
        width, open_ = sieve_kernel.WIDTH, np.flatnonzero(reward > SHUT_OUT)
        columns = np.pad(open_, (0, -len(open_) % width), constant_values=self.graph.n).reshape(-1, width)
        right = np.ascontiguousarray(self.right.take(columns, axis=0, mode="clip").transpose(0, 2, 1))
        reward = np.r_[reward, -np.inf][columns]
        with np.errstate(over="ignore"):
            rough = np.maximum(reward * self.unit, sieve_kernel.FAR_BELOW)
            rough = (rough + 2.0**-22 * np.abs(rough)).astype(np.float32)
        return columns, right, rough, reward.max(axis=1)
