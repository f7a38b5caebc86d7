"""Pricing when a set costs the sum of its comparisons: the best set at a center takes its best leaves."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...problem.metrics import PointMetric
from ...runtime.progress import Clock
from ..neighbours.nearest import Nearest, distinct
from ..neighbours.scan import smallest
from .leaf_tree import LeafTree
from .prices import Prices
from .pricing import Candidates, Pricer, Survey
from .rows import Rows
from .sets import Sets, is_among, occurrence
from .twins import weighed

LEAVES_A_SCAN = 8
PAIRS_A_ROUND = 2
TREE_FROM_NODES = 1000
KEPT_A_TWIN, KEPT_IF_NEAR, ADDED_A_SCAN = 2, 6, 5
MOST_NEEDED = 8
MOST_ADDED = 16  # in one scan, for the average center
VARIATIONS = 4
FIRST_SETS = 3  # for each unit
OUT_OF_REACH = 1e100


def _by_center(center: Ints, value: Floats) -> Ints:
    """The order of arcs by center, and then by value."""
    rank = np.empty(len(value), np.int64)
    rank[np.argsort(value)] = np.arange(len(value))
    return np.argsort(center * len(value) + rank)


class _Ranking:
    """The possible leaves of each center, cheapest first. Each can be taken `supply` times."""

    def __init__(self, n: int, center: Ints, leaf: Ints, value: Floats, supply: Ints) -> None:
        order = _by_center(center, value)
        self.n, self.center, self.leaf, self.value, self.supply = (
            n,
            *(a[order] for a in (center, leaf, value, supply)),
        )
        totals = np.bincount(self.center, self.supply, n).astype(np.int64)
        self.ahead = np.cumsum(self.supply) - self.supply - (np.cumsum(totals) - totals)[self.center]
        self.totals = totals

    def taken(self, fewest: int, most: int) -> Ints:
        """How many of each leaf the center's cheapest choice of `fewest` to `most` leaves takes."""
        return np.clip(np.where(self.value < 0, most, fewest) - self.ahead, 0, self.supply)

    def cheapest(self, fewest: int, most: int) -> Floats:
        total = np.bincount(self.center, self.taken(fewest, most) * self.value, self.n)
        return np.where((self.totals >= fewest) & (fewest <= most), total, np.inf)


class StarPricer(Pricer):
    """The pool holds comparisons, each in both directions, sorted by center and leaf."""

    def __init__(self, rows: Rows, clock: Clock, typical: float) -> None:
        super().__init__(rows, clock, typical)
        twins = self.twins
        self.keys, self.cost = np.empty(0, np.int64), np.empty(0)
        self._banned = np.empty(0, np.int64)  # keys that a scan turned up, and that proved inadmissible
        self._valued: tuple[Prices, Floats] | None = None
        is_large = isinstance(twins.graph.metric, PointMetric) and twins.n >= TREE_FROM_NODES
        self._tree = LeafTree(rows, typical, clock) if is_large else None
        repeated, (first, second) = np.flatnonzero(twins.counts > 1), rows.listed_pairs
        self.add(np.r_[repeated, first], np.r_[repeated, second])
        self._lasting = self.keys

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, i: Ints, j: Ints) -> None:
        n = self.twins.n
        new = distinct(np.minimum(i, j) * n + np.maximum(i, j))
        low, high = np.divmod(new[~is_among(new, self.keys)], n)
        cost, turned = self.twins.cost(low, high), low != high
        new, cost = np.r_[low * n + high, (high * n + low)[turned]], np.r_[cost, cost[turned]]
        self._banned = distinct(np.r_[self._banned, new[cost == np.inf]])
        keys, cost = np.r_[self.keys, new[cost < np.inf]], np.r_[self.cost, cost[cost < np.inf]]
        order = np.argsort(keys, kind="stable")
        self._hold(keys[order], cost[order])

    def _hold(self, keys: Ints, cost: Floats) -> None:
        self.keys, self.cost, self._valued = keys, cost, None
        self.center, self.leaf = np.divmod(keys, self.twins.n)

    def refresh(self, prices: Prices, reach: Floats | float, prune: bool = True) -> Survey:
        """Bring in each center's best few arcs from the whole graph, of those within `reach` of useful.

        With `prune`, the pool first drops what is further from useful than that, or ranks too low.
        """
        twins, nodes = self.twins, np.arange(self.twins.n)
        reach, needed = np.broadcast_to(reach, twins.n), min(twins.fewest_leaves, MOST_NEEDED)
        level, limit = self.promise(prices)
        if prune:
            order, room = _by_center(self.center, level), needed + KEPT_A_TWIN * twins.counts[self.center]
            rank = np.arange(len(self)) - np.searchsorted(self.center, self.center)
            is_near = level[order] < reach[self.center]
            chosen = np.zeros(len(self), bool)
            chosen[order[rank < room + KEPT_IF_NEAR * is_near]] = True
            chosen[np.searchsorted(self.keys, self._lasting)] = True
            chosen |= chosen[np.argsort(self.leaf, kind="stable")]
            self._hold(self.keys[chosen], self.cost[chosen])
        beyond = {side: np.full(twins.n, np.inf) for side in twins.sides}
        centers, count = nodes, (needed + ADDED_A_SCAN) // len(twins.sides)
        while len(centers) and len(centers) * count <= MOST_ADDED * (twins.n + 100):
            is_short = np.zeros(len(centers), bool)
            for side, (leaves, values) in self._scan(
                prices, centers, count, (limit + reach)[centers]
            ).items():
                found = leaves[:, :-1] >= 0
                self.add(np.repeat(centers, found.sum(axis=1)), leaves[:, :-1][found])
                beyond[side][centers] = values[:, -1]
                is_short |= (values[:, -1] < -self.tolerance) & (count < twins.most_leaves)
            # A center that would take every leaf that was found may want many more.
            centers, count = centers[is_short], 4 * count
        return self._survey(prices, beyond)[0]

    def bound_on_pool(self, prices: Prices) -> float:
        """The bound that these prices would give if there were no other comparisons."""
        return self._survey(prices, {side: np.full(self.twins.n, np.inf) for side in self.twins.sides})[
            0
        ].bound

    def promise(self, prices: Prices) -> tuple[Floats, Floats]:
        """For each arc, about the least reduced cost of a set that has its comparison.

        Also, for each center, a value above which a leaf cannot lower the bound.
        """
        twins, value = self.twins, self.values(prices)
        ranked = self.best_values(value, min(twins.most_leaves, MOST_NEEDED))
        is_needed = np.arange(ranked.shape[1]) < twins.fewest_leaves
        taken = np.minimum(ranked, np.where(is_needed, OUT_OF_REACH, 0))
        # A new leaf takes the last place in its center's best set, or a place that is empty.
        last = np.maximum(taken[:, -1], taken[:, is_needed.sum() - 1])
        if twins.most_leaves > MOST_NEEDED:
            last = np.maximum(last, 0)
        others = prices.of_center + (taken.sum(axis=1) - last)
        level = others[self.center] + np.maximum(value, last[self.center])
        level = np.minimum(level, level[np.argsort(self.leaf, kind="stable")])
        if twins.fewest_leaves == 1:
            alone = np.maximum(-prices.of_center, 0)
            return level, np.minimum(last, alone) if len(twins.sides) == 1 else alone
        return level, np.where(twins.fewest_leaves > MOST_NEEDED or len(twins.sides) > 1, np.inf, last)

    def by_promise(self, prices: Prices) -> Ints:
        """The pool's arcs by center, the most promising first."""
        return _by_center(self.center, self.promise(prices)[0])

    def best_values(self, value: Floats, count: int) -> Floats:
        """The values of each center's best leaves in the pool, a twin as often as it can be taken."""
        order = _by_center(self.center, value)
        order = order[np.arange(len(self)) - np.searchsorted(self.center, self.center) < count]
        supply = self.twins.counts[self.leaf[order]] - (self.center[order] == self.leaf[order])
        order = np.repeat(order, np.minimum(supply, count))
        center = self.center[order]
        rank = np.arange(len(order)) - np.searchsorted(center, center)
        ranked = np.full((self.twins.n, count), np.inf)
        ranked[center[rank < count], rank[rank < count]] = value[order[rank < count]]
        return ranked

    def connect(self, nodes: Ints) -> None:
        if len(nodes) > 1:
            partners = Nearest(self.twins.graph.subgraph(nodes), self.clock).partners
            self.add(nodes[np.nonzero(partners >= 0)[0]], nodes[partners[partners >= 0]])

    def values(self, prices: Prices) -> Floats:
        """`Prices.of_leaves` for each arc."""
        if self._valued is None or self._valued[0] is not prices:
            self._valued = prices, prices.of_leaves(self.center, self.leaf, self.cost)
        return self._valued[1]

    def _ranking(
        self, value: Floats, side: int, beyond: Floats | None = None, every_arc: bool = True
    ) -> _Ranking:
        """`beyond` adds to each center an endless supply of leaves from outside the pool, at that value.

        Without `every_arc`, leaves that no center's best set has may be left out.
        """
        twins = self.twins
        usable = value < np.inf
        if side:
            usable &= side * (twins.dose[self.leaf] - twins.dose[self.center]) >= 0
        if not every_arc and twins.fewest_leaves == 1:
            least = np.full(twins.n, np.inf)
            np.minimum.at(least, self.center[usable], value[usable])
            usable &= value <= np.maximum(least, 0)[self.center]
        center, leaf, value = self.center[usable], self.leaf[usable], value[usable]
        supply = twins.counts[leaf] - (center == leaf)
        if beyond is not None:
            some = np.flatnonzero(beyond < np.inf)
            center, leaf, value = np.r_[center, some], np.r_[leaf, some], np.r_[value, beyond[some]]
            supply = np.r_[supply, np.full(len(some), twins.most_leaves)]
        return _Ranking(twins.n, center, leaf, value, supply)

    def improving(self, prices: Prices) -> Sets:
        return self._best_sets(self.values(prices), prices.of_center + self.tolerance, PAIRS_A_ROUND)

    def promising(self, prices: Prices, level: Floats) -> Sets:
        """Sets whose reduced cost is below their center's `level`, in some variety."""
        value, opening = self.values(prices), prices.of_center - level
        found = [self._best_sets(value, opening, MOST_NEEDED)]
        for _ in range(VARIATIONS):
            shaken = value + level[self.center] * self.random.uniform(-0.5, 0.5, len(self))
            found.append(self._best_sets(shaken, opening, 0))
        sets = Sets.joined(found).distinct()
        # Among ties there are far more such sets than an LP needs, and each makes it slower.
        rank = (prices.of_sets(sets) / level[sets.center]) + self.random.random(len(sets))
        order = np.argsort(rank, kind="stable")
        return sets[
            order[occurrence(sets.center[order]) < FIRST_SETS * self.twins.counts[sets.center[order]]]
        ]

    def _best_sets(self, value: Floats, opening: Floats, most_pairs: int) -> Sets:
        """Each center's best pairs and best larger set, if `opening` plus their values is negative."""
        twins, found = self.twins, []
        if twins.fewest_leaves == 1:
            reduced = opening[self.center] + value
            some = np.flatnonzero(reduced < 0)
            some = some[np.argsort(reduced[some], kind="stable")]
            some = some[occurrence(self.center[some]) < most_pairs * twins.counts[self.center[some]]]
            found.append(Sets.pairs(self.center[some], self.leaf[some]))
        sizes = (max(twins.fewest_leaves, 2), twins.most_leaves)
        for side in twins.sides if sizes[0] <= sizes[1] else ():
            ranking = self._ranking(value, side)
            taken = ranking.taken(*sizes) * (opening + ranking.cheapest(*sizes) < 0)[ranking.center]
            owners, leaves = np.repeat(ranking.center, taken), np.repeat(ranking.leaf, taken)
            found.append(Sets.from_owners(np.arange(twins.n), owners, leaves))
        return Sets.joined(found)

    def widen(self, prices: Prices, level: float, room: int) -> Survey:
        twins, limit = self.twins, len(self) + room
        fewest, most = twins.fewest_leaves, twins.most_leaves
        beyond = {side: np.full(twins.n, np.inf) for side in twins.sides}
        centers, count = np.arange(twins.n), LEAVES_A_SCAN
        while True:
            found = self._scan(prices, centers, count, self._limit(prices, level)[centers])
            value, new = self.values(prices), []
            for side, (leaves, values) in found.items():
                beyond[side][centers] = values[:, 0]
                others = prices.of_center + self._ranking(value, side, beyond[side], False).cheapest(
                    fewest - 1, most - 1
                )
                # The best few join the pool whether or not they are needed yet, which saves later scans.
                wanted = (others[centers, None] + values < level) | (np.arange(count + 1) < 1)
                wanted &= leaves >= 0
                wanted[:, -1] = False
                new.append((np.repeat(centers, wanted.sum(axis=1)), leaves[wanted]))
                beyond[side][centers] = values[np.arange(len(centers)), wanted.sum(axis=1)]
            before = len(self)
            self.add(*(np.concatenate(ends) for ends in zip(*new, strict=True)))
            survey, outside = self._survey(prices, beyond)
            centers = np.flatnonzero(outside < level - self.tolerance)
            count = min(4 * count, twins.n, (limit - len(self)) // (2 * len(centers) + 1))
            if not len(centers) or count < LEAVES_A_SCAN // 2 or len(self) == before:
                return survey

    def _limit(self, prices: Prices, level: float) -> Floats:
        """For each center, a value above which a leaf is in no set of reduced cost below `level`."""
        twins = self.twins
        if twins.fewest_leaves > 1:
            return np.full(twins.n, np.inf)
        others = self._ranking(self.values(prices), 0, every_arc=False).cheapest(0, twins.most_leaves - 1)
        return np.maximum(level - prices.of_center - others, 0) + max(level, 4 * self.tolerance)

    def _survey(self, prices: Prices, beyond: dict[int, Floats]) -> tuple[Survey, Floats]:
        """Also, for each center, a floor under the sets that need a leaf from outside the pool."""
        twins, value = self.twins, self.values(prices)
        fewest, most = twins.fewest_leaves, twins.most_leaves
        lowest, outside = np.full((2, twins.n), np.inf)
        for side, floor in beyond.items():
            # A rounding error below zero would count once for each leaf of each center. Only n are used.
            floor = np.where(floor >= -self.tolerance, np.maximum(floor, 0), floor)
            ranking = self._ranking(value, side, floor, every_arc=False)
            lowest = np.minimum(lowest, prices.of_center + ranking.cheapest(fewest, most))
            outside = np.minimum(outside, prices.of_center + floor + ranking.cheapest(fewest - 1, most - 1))
        rounding = max(
            np.where(floor >= -self.tolerance, -floor, 0).max(initial=0) for floor in beyond.values()
        )
        return Survey(prices.bound(lowest) - rounding * twins.task.n, float(outside.min()), lowest), outside

    def _scan(
        self, prices: Prices, centers: Ints, count: int, limit: Floats
    ) -> dict[int, tuple[Ints, Floats]]:
        """By side, the centers' `count` + 1 best leaves outside the pool, and floors on their values.

        Where there are too few with a value below a center's `limit`, the leaf may be -1.
        """
        twins, noise = self.twins, self.noise(prices)
        known = np.sort(np.r_[self.keys, self._banned]) if len(self._banned) else self.keys
        starts, known = np.searchsorted(known, np.arange(twins.n + 1) * twins.n), known % twins.n
        if self._tree is None or not self._tree.can_price(prices):
            return self._scan_blocks(prices, centers, count, (starts, known))
        found, ties = {}, (noise + self.tolerance / 8)[centers]
        for side in twins.sides:
            leaves, values = self._tree.scan(prices, centers, count + 1, side, (starts, known), ties, limit)
            found[side] = leaves, values - (ties + noise[centers])[:, None]
        return found

    def _scan_blocks(
        self, prices: Prices, centers: Ints, count: int, known_arcs: tuple[Ints, Ints]
    ) -> dict[int, tuple[Ints, Floats]]:
        twins, noise = self.twins, self.noise(prices)
        shape = (len(centers), count + 1)
        found = {side: (np.full(shape, -1), np.full(shape, np.inf)) for side in twins.sides}
        starts, known_leaves = known_arcs
        pool = sparse.csr_array((np.ones(len(known_leaves), bool), known_leaves, starts), (twins.n, twins.n))
        for rows, block, columns in self.blocks(centers):
            if prices.weight != 1:
                block = weighed(block, prices.weight)
            prices.finish_block(block, rows, columns)
            known = pool[rows].tocoo()
            at = np.minimum(np.searchsorted(columns, known.col), len(columns) - 1)
            here = columns[at] == known.col
            block[known.row[here], at[here]] = np.inf
            places = np.searchsorted(centers, rows)
            for side, (leaves, values) in found.items():
                picked, least = smallest(
                    self.on_side(block, rows, columns, side), count + 1, noise[rows], self.random
                )
                leaves[places], values[places] = (
                    np.where(least < np.inf, columns.take(picked, mode="clip"), -1),
                    least - 2 * noise[rows, None],
                )
        return found

    def candidates(self, prices: Prices) -> Candidates:
        twins, value = self.twins, self.values(prices)
        fewest, most = max(twins.fewest_leaves, 2), twins.most_leaves
        paired = (self.center >= self.leaf) & (twins.fewest_leaves == 1)
        arcs = []
        for side in twins.sides:
            ranking = self._ranking(value, side)
            best = prices.of_center + ranking.cheapest(fewest, most)
            others = prices.of_center + ranking.cheapest(fewest - 1, most - 1)
            level = np.maximum(best[ranking.center], others[ranking.center] + ranking.value)
            some = level < np.inf
            arcs.append((ranking.center[some], np.full(some.sum(), side), ranking.leaf[some], level[some]))
        return Candidates(
            Sets.pairs(self.center[paired], self.leaf[paired]),
            (prices.of_center[self.center] + value)[paired],
            *(np.concatenate(part) for part in zip(*arcs, strict=True)),
        )
