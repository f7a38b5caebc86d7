"""A pool of promising comparisons, and the scan of the whole graph that adds to it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....arrays import Floats, Ints, located
from ....problem.objective import weighed
from ....problem.programme.rows import Rows
from ....problem.programme.sets import Sets, is_among
from ....runtime.progress import Clock
from ...neighbours.nearest import distinct
from ...neighbours.scan import smallest
from ..prices import Prices
from .pricer import Pricer
from .ranking import by_center

OUT_OF_REACH = 1e100  # stands for a leaf that a center lacks, where inf would give inf - inf

RANKED_LEAVES = 8  # a center's best leaves, from which an arc's reduced cost is estimated
KEPT_PER_TWIN = 2  # of a center's arcs, when the pool is pruned
KEPT_IF_NEAR = 6  # more that are kept if their reduced cost is nearly zero


class ArcPool(Pricer):
    """Holds each comparison in both directions, sorted by center and leaf."""

    def __init__(self, rows: Rows, clock: Clock, typical: float, seed: int) -> None:
        super().__init__(rows, clock, typical, seed)
        twins = self.twins
        self.keys, self.cost = np.empty(0, np.int64), np.empty(0)
        self._banned = np.empty(0, np.int64)  # keys that a scan turned up, and that proved inadmissible
        self._valued: tuple[Prices, Floats] | None = None
        repeated = np.flatnonzero(twins.counts > 1)
        first, second = rows.listed_pairs
        self.add(np.r_[repeated, first], np.r_[repeated, second])
        self._lasting = self.keys  # never pruned, since no scan would find them again

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, i: Ints, j: Ints) -> None:
        n = self.twins.n
        new = distinct(np.minimum(i, j) * n + np.maximum(i, j))
        low, high = np.divmod(new[~is_among(new, self.keys)], n)
        has_reverse = low != high
        new = np.r_[low * n + high, (high * n + low)[has_reverse]]
        cost = self.twins.cost(low, high)
        cost = np.r_[cost, cost[has_reverse]]
        self._banned = distinct(np.r_[self._banned, new[cost == np.inf]])
        keys, cost = np.r_[self.keys, new[cost < np.inf]], np.r_[self.cost, cost[cost < np.inf]]
        order = np.argsort(keys, kind="stable")
        self._hold(keys[order], cost[order])

    def add_sets(self, sets: Sets) -> None:
        self.add(sets.center_of_leaf, sets.leaves)

    def _hold(self, keys: Ints, cost: Floats) -> None:
        self.keys, self.cost, self._valued = keys, cost, None
        self.center, self.leaf = np.divmod(keys, self.twins.n)

    def prune(self, reduced_cost: Floats, reach: Floats) -> None:
        """Keep each center's most promising arcs, and more if their `reduced_cost` is within its `reach`."""
        twins, order = self.twins, by_center(self.center, reduced_cost)
        room = min(twins.fewest_leaves, RANKED_LEAVES) + KEPT_PER_TWIN * twins.counts[self.center]
        room[reduced_cost[order] < reach[self.center]] += KEPT_IF_NEAR
        chosen = np.zeros(len(self), bool)
        chosen[order[self._rank_at_center() < room]] = True
        chosen[np.searchsorted(self.keys, self._lasting)] = True
        chosen |= chosen[self._reversed()]
        self._hold(self.keys[chosen], self.cost[chosen])

    def _reversed(self) -> Ints:
        """For each arc, the place of the arc that runs the other way."""
        return np.argsort(self.leaf, kind="stable")

    def _rank_at_center(self) -> Ints:
        return np.arange(len(self)) - np.searchsorted(self.center, self.center)

    def promise(self, prices: Prices) -> tuple[Floats, Floats]:
        """For each arc, about the least reduced cost of a set that has its comparison.

        Also, for each center, a value above which a leaf cannot lower the bound.
        """
        twins, value = self.twins, self.values(prices)
        ranked = self.best_values(value, min(twins.most_leaves, RANKED_LEAVES))
        is_needed = np.arange(ranked.shape[1]) < twins.fewest_leaves
        taken = np.minimum(ranked, np.where(is_needed, OUT_OF_REACH, 0))
        # A new leaf takes the last place in its center's best set, or a place that is empty.
        last = np.maximum(taken[:, -1], taken[:, is_needed.sum() - 1])
        if twins.most_leaves > RANKED_LEAVES:
            last = np.maximum(last, 0)
        others = prices.of_center + (taken.sum(axis=1) - last)
        reduced_cost = others[self.center] + np.maximum(value, last[self.center])
        reduced_cost = np.minimum(reduced_cost, reduced_cost[self._reversed()])
        if twins.fewest_leaves == 1:
            alone = np.maximum(-prices.of_center, 0)
            return reduced_cost, np.minimum(last, alone) if len(twins.sides) == 1 else alone
        if twins.fewest_leaves > RANKED_LEAVES or len(twins.sides) > 1:
            return reduced_cost, np.full(twins.n, np.inf)
        return reduced_cost, last

    def by_promise(self, prices: Prices) -> Ints:
        """The pool's arcs by center, the most promising first."""
        return by_center(self.center, self.promise(prices)[0])

    def best_values(self, value: Floats, count: int) -> Floats:
        """The values of each center's best leaves in the pool, a twin as often as it can be taken."""
        order = by_center(self.center, value)
        order = order[self._rank_at_center() < count]
        supply = self.twins.supply(self.center[order], self.leaf[order])
        order = np.repeat(order, np.minimum(supply, count))
        center = self.center[order]
        rank = np.arange(len(order)) - np.searchsorted(center, center)
        ranked = np.full((self.twins.n, count), np.inf)
        ranked[center[rank < count], rank[rank < count]] = value[order[rank < count]]
        return ranked

    def values(self, prices: Prices) -> Floats:
        """`Prices.of_leaves` for each arc."""
        if self._valued is None or self._valued[0] is not prices:
            self._valued = prices, prices.of_leaves(self.center, self.leaf, self.cost)
        return self._valued[1]

    def scan(
        self, prices: Prices, centers: Ints, count: int, limit: Floats
    ) -> dict[int, tuple[Ints, Floats]]:
        """By side, the centers' `count` + 1 best leaves outside the pool, and floors on their values.

        Where there are too few with a value below a center's `limit`, the leaf may be -1.
        """
        twins, noise = self.twins, self.noise(prices)
        known = np.sort(np.r_[self.keys, self._banned]) if len(self._banned) else self.keys
        known_arcs = np.searchsorted(known, np.arange(twins.n + 1) * twins.n), known % twins.n
        if self.tree is None or not self.tree.can_price(prices):
            return self._scan_blocks(prices, centers, count, known_arcs)
        ties = self.ties(prices)[centers]
        found = {}
        for side in twins.sides:
            leaves, values = self.tree.scan(prices, centers, count + 1, side, known_arcs, ties, limit)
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
            if not len(columns):
                continue
            if prices.cost_weight != 1:
                block = weighed(block, prices.cost_weight)
            prices.finish_block(block, rows, columns)
            known = pool[rows].tocoo()
            at, here = located(known.col, columns)
            block[known.row[here], at[here]] = np.inf
            places = np.searchsorted(centers, rows)
            for side, (leaves, values) in found.items():
                on_side = self.on_side(block, rows, columns, side)
                picked, least = smallest(on_side, count + 1, noise[rows], self.random)
                leaves[places] = np.where(least < np.inf, columns.take(picked, mode="clip"), -1)
                values[places] = least - 2 * noise[rows, None]
        return found
