"""Pricing when a set costs the sum of its comparisons: the best set at a center takes its best leaves."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...neighbours.nearest import Nearest, distinct
from ...neighbours.scan import smallest
from ...progress import Clock
from .prices import Prices
from .pricing import Candidates, Pricer, Survey
from .rows import Rows
from .sets import Sets, is_among, occurrence
from .twins import weighed

LEAVES_A_SCAN = 8
PAIRS_A_ROUND = 2


class _Ranking:
    """The possible leaves of each center, cheapest first. Each can be taken `supply` times."""

    def __init__(self, n: int, center: Ints, leaf: Ints, value: Floats, supply: Ints) -> None:
        by_value = np.argsort(value, kind="stable")
        order = by_value[np.argsort(center[by_value], kind="stable")]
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
    """The pool holds comparisons, each in both directions."""

    def __init__(self, rows: Rows, clock: Clock, tolerance: float) -> None:
        super().__init__(rows, clock, tolerance)
        self.keys, self.cost = np.empty(0, np.int64), np.empty(0)
        self._on_rows = sparse.csr_array((0, 0))
        repeated = np.flatnonzero(self.twins.counts > 1)
        self.add(repeated, repeated)

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, i: Ints, j: Ints) -> None:
        n = self.twins.n
        new = distinct(np.r_[i * n + j, j * n + i])
        new = new[~is_among(new, self.keys)]
        cost = self.twins.cost(*np.divmod(new, n))
        keys, cost = np.r_[self.keys, new[cost < np.inf]], np.r_[self.cost, cost[cost < np.inf]]
        order = np.argsort(keys, kind="stable")
        self.keys, self.cost = keys[order], cost[order]
        self.center, self.leaf = np.divmod(self.keys, n)

    def connect(self, nodes: Ints) -> None:
        if len(nodes) > 1:
            partners = Nearest(self.twins.graph.subgraph(nodes), self.clock).partners
            self.add(nodes[np.nonzero(partners >= 0)[0]], nodes[partners[partners >= 0]])

    def _values(self, prices: Prices) -> Floats:
        if self._on_rows.shape != (len(self), len(self.rows)):
            self._on_rows = self.rows.on_leaves(self.center, self.leaf)
        return prices.of_leaves(self.center, self.leaf, self.cost, self._on_rows @ prices.by_row)

    def _ranking(self, value: Floats, side: int, beyond: Floats | None = None) -> _Ranking:
        """`beyond` adds to each center an endless supply of leaves from outside the pool, at that value."""
        twins = self.twins
        usable = value < np.inf
        if side:
            usable &= side * (twins.dose[self.leaf] - twins.dose[self.center]) >= 0
        center, leaf, value = self.center[usable], self.leaf[usable], value[usable]
        supply = twins.counts[leaf] - (center == leaf)
        if beyond is not None:
            some = np.flatnonzero(beyond < np.inf)
            center, leaf, value = np.r_[center, some], np.r_[leaf, some], np.r_[value, beyond[some]]
            supply = np.r_[supply, np.full(len(some), twins.most_leaves)]
        return _Ranking(twins.n, center, leaf, value, supply)

    def improving(self, prices: Prices) -> Sets:
        twins, value, found = self.twins, self._values(prices), []
        if twins.fewest_leaves == 1:
            reduced = prices.of_center[self.center] + value
            some = np.flatnonzero(reduced < -self.tolerance)
            some = some[np.argsort(reduced[some], kind="stable")]
            some = some[occurrence(self.center[some]) < PAIRS_A_ROUND]
            found.append(Sets.pairs(self.center[some], self.leaf[some]))
        sizes = (max(twins.fewest_leaves, 2), twins.most_leaves)
        for side in twins.sides:
            ranking = self._ranking(value, side)
            good = prices.of_center + ranking.cheapest(*sizes) < -self.tolerance
            taken = ranking.taken(*sizes) * good[ranking.center]
            found.append(
                Sets.from_owners(
                    np.arange(twins.n), np.repeat(ranking.center, taken), np.repeat(ranking.leaf, taken)
                )
            )
        return Sets.joined(found)

    def widen(self, prices: Prices, level: float, room: int) -> Survey:
        twins, limit = self.twins, len(self) + room
        fewest, most = twins.fewest_leaves, twins.most_leaves
        beyond = {side: np.full(twins.n, np.inf) for side in twins.sides}
        centers, count = np.arange(twins.n), LEAVES_A_SCAN
        while True:
            found = self._scan(prices, centers, count)
            value, new = self._values(prices), []
            for side, (leaves, values) in found.items():
                beyond[side][centers] = values[:, 0]
                others = prices.of_center + self._ranking(value, side, beyond[side]).cheapest(
                    fewest - 1, most - 1
                )
                # The best few join the pool whether or not they are needed yet, which saves later scans.
                wanted = (others[centers, None] + values < level) | (np.arange(count + 1) < 1)
                wanted &= values < np.inf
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

    def _survey(self, prices: Prices, beyond: dict[int, Floats]) -> tuple[Survey, Floats]:
        """Also, for each center, a floor under the sets that need a leaf from outside the pool."""
        twins, value = self.twins, self._values(prices)
        fewest, most = twins.fewest_leaves, twins.most_leaves
        lowest, outside = np.full((2, twins.n), np.inf)
        for side, floor in beyond.items():
            # A rounding error below zero would count once for each leaf of each center. Only n are used.
            floor = np.where(floor >= -self.tolerance, np.maximum(floor, 0), floor)
            ranking = self._ranking(value, side, floor)
            lowest = np.minimum(lowest, prices.of_center + ranking.cheapest(fewest, most))
            outside = np.minimum(outside, prices.of_center + floor + ranking.cheapest(fewest - 1, most - 1))
        rounding = max(
            np.where(floor >= -self.tolerance, -floor, 0).max(initial=0) for floor in beyond.values()
        )
        return Survey(prices.bound(lowest) - rounding * twins.task.n, float(outside.min())), outside

    def _scan(self, prices: Prices, centers: Ints, count: int) -> dict[int, tuple[Ints, Floats]]:
        """By side, the centers' `count` + 1 best leaves outside the pool, and floors on their values."""
        twins, noise = self.twins, self.noise(prices)
        shape = (len(centers), count + 1)
        found = {side: (np.zeros(shape, np.int64), np.full(shape, np.inf)) for side in twins.sides}
        pool = sparse.csr_array((np.ones(len(self), bool), (self.center, self.leaf)), (twins.n, twins.n))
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
                    columns.take(picked, mode="clip"),
                    least - 2 * noise[rows, None],
                )
        return found

    def candidates(self, prices: Prices) -> Candidates:
        twins, value = self.twins, self._values(prices)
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
