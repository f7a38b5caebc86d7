"""Each node's nearest partners, and the exact edge reduction that follows from them."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...problem.metrics import EdgeMetric, PointMetric
from ...problem.rules import Unlike, Within
from ...runtime.cache import Cache
from ...runtime.compiled import count_plain_seconds, worth_compiling
from ...runtime.progress import Clock
from .filtered import Filtered, Surcharged
from .partners import BlockScan, EdgeList, PartnerSearch, Query
from .points import has_twins
from .sieve import Sieve
from .tree import TreeSearch

PARTNERS = 8  # listed for each node; pricing finds any others that matter
NOISE_ALLOWED = 1e-9  # as a share of the distances to nearest partners
NOISE_CAP_QUANTILE = 0.9  # those distances are capped here, so that outliers cannot excuse the noise
OUTLIER_RATIO = 100.0  # times the median: no distance counts for more in the typical cost
SAMPLED_PAIRS = 1000  # for a typical cost, where every node has a twin
TIED = 1e-12  # two costs this close, as a share, may come in either order
NODES_AT_ONCE = 1 << 16  # keeps temporary arrays small
LIST_GROWTH = 4  # the edge reduction lengthens each full list by this factor
ENTRIES_AN_EDGE = 8  # and gives up when the lists would have this many entries for each edge allowed
COMPILED_FROM_NODES = 4_000  # below this, a scan takes less time than loading Numba
COMPILED_IF_LOADED_FROM_NODES = 300
MOST_NODES_SIEVED = 30_000


def partner_search(graph: Graph, clock: Clock, compile_small: bool = False) -> PartnerSearch:
    """The quickest way to find each node's partners."""
    if isinstance(graph.metric, EdgeMetric):
        return EdgeList(graph, clock)
    if graph.is_signed:
        return BlockScan(graph, clock)
    if graph.charge is not None:
        floor = partner_search(graph.without_charge(), clock, compile_small)
        return BlockScan(graph, clock) if isinstance(floor, BlockScan) else Surcharged(graph, floor)
    if isinstance(graph.metric, PointMetric) and (graph.n >= COMPILED_FROM_NODES or compile_small):
        tree = TreeSearch(graph, clock)
        if tree.beats_a_sieve(PARTNERS):
            return (
                tree if all(isinstance(test, Within | Unlike) for test in graph.allowed) else Filtered(tree)
            )
        return Filtered(Sieve(graph, clock)) if graph.allowed else Sieve(graph, clock)
    return BlockScan(graph, clock)


def nearest_distances(graph: Graph, count: int, clock: Clock) -> Floats:
    """A row for each unit: floors under its distances to so many admissible partners, the nearest first."""
    graph = replace(graph.without_charge(), penalty=0.0 if graph.soft_penalty else graph.penalty)
    search = partner_search(graph, clock)
    distance = search.nearest(count, "nearest partners")[1]
    noise = search.resolution(distance.max(axis=1, initial=0, where=distance < np.inf))
    return np.maximum(distance - noise[:, None], 0)


def suits_a_sieve(graph: Graph) -> bool:
    """Whether a sieve is the quickest search under rewards that are far larger than the distances."""
    return isinstance(graph.metric, PointMetric) and not graph.allowed and graph.n <= MOST_NODES_SIEVED


def _either_search_serves(graph: Graph) -> bool:
    """Whether a small graph may be searched by compiled code, if that happens to be loaded.

    The design must not depend on what a process did before, and each search breaks ties in its own way. So
    there must be no twins, no ties among nearest partners, and no roots, whose sums tie along a line.
    """
    metric = graph.metric
    if not COMPILED_IF_LOADED_FROM_NODES <= graph.n < COMPILED_FROM_NODES:
        return False
    return isinstance(metric, PointMetric) and metric.squared and not has_twins(metric.points)


def distinct(keys: Ints) -> Ints:
    """`np.unique`, by a sort, which is many times faster on large integers."""
    keys = np.sort(keys, axis=None)
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys[is_first]


def edge_keys(n: int, nodes: Ints, partners: Ints) -> Ints:
    """A number for each edge from a node to a row of its partners. `np.divmod(key, n)` undoes it."""
    i, j = np.broadcast_arrays(nodes if partners.ndim == 1 else nodes[:, None], partners)
    i, j = i[j >= 0], j[j >= 0]
    return np.minimum(i, j) * n + np.maximum(i, j)


class Nearest:
    """`cheapest[i]` is node i's least cost (inf if it has no partner), met at `partner[i]`.

    Every pair that neither of its ends lists in `partners` costs at least the `reach` of both.

    Where costs may be negative, they are left out, since the same few nodes would be everyone's cheapest.
    """

    def __init__(self, graph: Graph, clock: Clock) -> None:
        graph = graph.unsigned()
        self.graph, self.nodes = graph, np.arange(graph.n)
        started = time.process_time()
        may_compile = _either_search_serves(graph)
        if may_compile and worth_compiling():
            self._find(graph, clock, compile_small=True)
            if self._has_ties():
                self._find(graph, clock)
        else:
            self._find(graph, clock)
            if may_compile:
                count_plain_seconds(time.process_time() - started)
        # Where partners are so near that a block's rounding could show in the gap, compute blocks directly.
        distance = self._nearest_distances()
        capped = np.minimum(distance, np.quantile(np.r_[distance, 0], NOISE_CAP_QUANTILE))
        noise = np.broadcast_to(graph.metric.noise(), graph.n)
        self.is_noisy = bool(noise.sum() > NOISE_ALLOWED * capped.sum())
        if self.is_noisy and isinstance(self.search, BlockScan):
            self._find(replace(graph, metric=graph.metric.without_noise()), clock)

    def _find(self, graph: Graph, clock: Clock, compile_small: bool = False) -> None:
        self.search = partner_search(graph, clock, compile_small)
        count = PARTNERS * self.search.list_factor
        self.partners, self.costs = self.search.nearest(count, "nearest partners")
        self.noise = self.search.resolution(np.nan_to_num(self.costs[:, 0], posinf=0))
        self.reach = self.costs[:, -1] - self.noise
        # A scan's costs are rounded, so settle near-ties directly.
        near_best = self.costs <= (self.costs[:, 0] + self.noise)[:, None]
        rows, ranks = np.nonzero(near_best & (self.partners >= 0))
        self.costs[rows, ranks] = graph.cost(rows, self.partners[rows, ranks])
        best = self.costs.argmin(axis=1)
        self.partner, self.cheapest = self.partners[self.nodes, best], self.costs[self.nodes, best]

    def _has_ties(self) -> bool:
        tied = self.costs[:, 1:] <= self.costs[:, :-1] * (1 + TIED)
        return bool((tied & (self.partners[:, 1:] >= 0)).any())

    def _nearest_distances(self) -> Floats:
        """Without any caliper penalty, for the nodes that have a partner."""
        found = self.partner >= 0
        return self.graph.metric.between(self.nodes[found], self.partner[found])

    @classmethod
    def of(cls, graph: Graph, clock: Clock, cache: Cache) -> Nearest:
        """The search is not repeated if this call's last one was on the same graph."""
        latest = cache.latest(cls)
        return (
            latest if latest and graph.unsigned().is_same_as(latest.graph) else cache.keep(cls(graph, clock))
        )

    def typical_cost(self) -> float:
        """The mean distance to a nearest partner, or failing that some positive distance.

        It sets the scale of every tolerance, so a far outlier, such as a missing-value code, is held in.
        """
        return self._typical_cost

    @cached_property
    def _typical_cost(self) -> float:
        distance = self._nearest_distances()
        if distance.any():
            median = np.quantile(distance[distance > 0], 0.5, method="lower")
            return float(np.minimum(distance, OUTLIER_RATIO * median).mean())
        distance = self.graph.metric.between(self.nodes[:SAMPLED_PAIRS], self.nodes[::-1][:SAMPLED_PAIRS])
        return float(distance[(distance > 0) & np.isfinite(distance)].min(initial=1.0))

    def spread_of_signed_costs(self, graph: Graph) -> float:
        """How much the costs that were left out of this graph typically vary, between nearest partners."""
        if not graph.is_signed or graph.charge is None:
            return 0.0
        found = self.partner >= 0
        costs = graph.charge(graph.units[found], graph.units[self.partner[found]])
        costs = costs[costs < np.inf]
        return float(np.median(np.abs(costs - np.median(costs)))) if len(costs) else 0.0

    def typical_spread(self) -> float:
        """How much more a node's last listed partner costs than its first, for the median node."""
        full = self.partners[:, -1] >= 0
        return float(np.median(self.costs[full, -1] - self.cheapest[full])) if full.any() else 0.0

    def listed_edges(self, price: Floats) -> Ints:
        """The keys of the listed edges that cost less than the prices of their ends, or hardly more."""
        keys = []
        for start in range(0, self.graph.n, NODES_AT_ONCE):
            part = slice(start, start + NODES_AT_ONCE)
            partners = self.partners[part]
            useful = self.costs[part] <= (price[part] + self.noise[part])[:, None] + price[partners]
            keys.append(edge_keys(self.graph.n, self.nodes[part], np.where(useful, partners, -1)))
        return distinct(np.concatenate(keys))

    def reduced_edges(self, price: Floats, most: int) -> Ints | None:
        """The keys of all edges with cost <= price[i] + price[j], or None if there are over about `most`.

        If a node can be covered alone for its price, no cheapest cover needs any other edge.
        """
        keys = [self.listed_edges(price)]
        count = PARTNERS
        nodes = np.flatnonzero(2 * price + self.noise >= self.reach)
        while len(nodes):
            count *= LIST_GROWTH
            if len(nodes) * count > ENTRIES_AN_EDGE * most:
                return None
            query = Query(nodes, count, price, (price + self.search.resolution(price))[nodes], one_way=True)
            partners, _ = self.search.best(query, "edge reduction")
            keys.append(edge_keys(self.graph.n, nodes, partners))
            nodes = nodes[partners[:, -1] >= 0]
        found = distinct(np.concatenate(keys))
        return found if len(found) <= most else None
