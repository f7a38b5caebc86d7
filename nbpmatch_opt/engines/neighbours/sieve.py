"""The search for partners among points in many dimensions, where no tree prunes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...runtime.compiled import compiled
from ...runtime.progress import Clock
from . import sieve_kernel
from .odd_sets import OddSets
from .partners import SHUT_OUT, Query
from .points import Found, PointSearch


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
        sets = query.odd_sets or OddSets.none(0)
        common = (space, self.costs, rewards, (sets.position, sets.table, query.scale))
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
