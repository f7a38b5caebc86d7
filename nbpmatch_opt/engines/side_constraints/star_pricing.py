"""Pricing when a set costs the sum of its comparisons: the best set at a center takes its best leaves."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from .arc_pool import RANKED_LEAVES, ArcPool
from .prices import Prices
from .pricing import Candidates, PricingRound
from .ranking import Ranking
from .sets import Sets, occurrence

LEAVES_A_SCAN = 8  # for each center, in column generation
ADDED_A_REFRESH, MOST_ADDED = 5, 16  # for each center between stages of the ascent: at first, and on average
PAIRS_A_ROUND = 2
FIRST_SETS, VARIATIONS = 3, 4  # sets for each unit in the first LP, and shaken rankings to draw them from


class StarPricer(ArcPool):
    def refresh(self, prices: Prices, reach: Floats | float, prune: bool = True) -> PricingRound:
        """Bring in each center's best few arcs from the whole graph, of those within `reach` of useful.

        With `prune`, the pool first drops what is further from useful than that, or ranks too low.
        """
        twins, nodes = self.twins, np.arange(self.twins.n)
        reach, needed = np.broadcast_to(reach, twins.n), min(twins.fewest_leaves, RANKED_LEAVES)
        reduced_cost, limit = self.promise(prices)
        if prune:
            self.prune(reduced_cost, reach)
        beyond = {side: np.full(twins.n, np.inf) for side in twins.sides}
        centers, count = nodes, (needed + ADDED_A_REFRESH) // len(twins.sides)
        while True:
            is_short = np.zeros(len(centers), bool)
            scanned = self.scan(prices, centers, count, (limit + reach)[centers])
            for side, (leaves, values) in scanned.items():
                found = leaves[:, :-1] >= 0
                self.add(np.repeat(centers, found.sum(axis=1)), leaves[:, :-1][found])
                beyond[side][centers] = values[:, -1]
                is_short |= (values[:, -1] < -self.tolerance) & (count < twins.most_leaves)
            # A center that would take every leaf that was found may want many more.
            centers, count = centers[is_short], 4 * count
            if not 0 < len(centers) * count <= MOST_ADDED * (twins.n + 100):
                return self._survey(prices, beyond)[0]

    def bound_on_pool(self, prices: Prices) -> float:
        """The bound that these prices would give if there were no other comparisons."""
        nothing_beyond = {side: np.full(self.twins.n, np.inf) for side in self.twins.sides}
        return self._survey(prices, nothing_beyond)[0].bound

    def _ranking(
        self, value: Floats, side: int, beyond: Floats | None = None, every_arc: bool = True
    ) -> Ranking:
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
        return Ranking(twins.n, center, leaf, value, supply)

    def improving(self, prices: Prices) -> Sets:
        return self._best_sets(self.values(prices), prices.of_center + self.tolerance, PAIRS_A_ROUND)

    def promising(self, prices: Prices, threshold: Floats) -> Sets:
        """Sets whose reduced cost is below their center's `threshold`, in some variety."""
        value, opening = self.values(prices), prices.of_center - threshold
        found = [self._best_sets(value, opening, RANKED_LEAVES)]
        for _ in range(VARIATIONS):
            shaken = value + threshold[self.center] * self.random.uniform(-0.5, 0.5, len(self))
            found.append(self._best_sets(shaken, opening, 0))
        sets = Sets.joined(found).distinct()
        # Among ties there are far more such sets than an LP needs, and each makes it slower.
        rank = (prices.of_sets(sets) / threshold[sets.center]) + self.random.random(len(sets))
        order = np.argsort(rank, kind="stable")
        center = sets.center[order]
        return sets[order[occurrence(center) < FIRST_SETS * self.twins.counts[center]]]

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

    def widen(self, prices: Prices, threshold: float, room: int) -> PricingRound:
        twins, limit = self.twins, len(self) + room
        fewest, most = twins.fewest_leaves, twins.most_leaves
        beyond = {side: np.full(twins.n, np.inf) for side in twins.sides}
        centers, count = np.arange(twins.n), LEAVES_A_SCAN
        while True:
            found = self.scan(prices, centers, count, self._limit(prices, threshold)[centers])
            value, new = self.values(prices), []
            for side, (leaves, values) in found.items():
                beyond[side][centers] = values[:, 0]
                others = prices.of_center + self._ranking(value, side, beyond[side], False).cheapest(
                    fewest - 1, most - 1
                )
                # The best few join the pool whether or not they are needed yet, which saves later scans.
                wanted = (others[centers, None] + values < threshold) | (np.arange(count + 1) < 1)
                wanted &= leaves >= 0
                wanted[:, -1] = False
                new.append((np.repeat(centers, wanted.sum(axis=1)), leaves[wanted]))
                beyond[side][centers] = values[np.arange(len(centers)), wanted.sum(axis=1)]
            before = len(self)
            self.add(*(np.concatenate(ends) for ends in zip(*new, strict=True)))
            survey, outside = self._survey(prices, beyond)
            centers = np.flatnonzero(outside < threshold - self.tolerance)
            count = min(4 * count, twins.n, (limit - len(self)) // (2 * len(centers) + 1))
            if not len(centers) or count < LEAVES_A_SCAN // 2 or len(self) == before:
                return survey

    def _limit(self, prices: Prices, threshold: float) -> Floats:
        """For each center, a value above which a leaf is in no set of reduced cost below `threshold`."""
        twins = self.twins
        if twins.fewest_leaves > 1:
            return np.full(twins.n, np.inf)
        others = self._ranking(self.values(prices), 0, every_arc=False).cheapest(0, twins.most_leaves - 1)
        return np.maximum(threshold - prices.of_center - others, 0) + max(threshold, 4 * self.tolerance)

    def _survey(self, prices: Prices, beyond: dict[int, Floats]) -> tuple[PricingRound, Floats]:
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
        return PricingRound(
            prices.bound(lowest) - rounding * twins.task.n, float(outside.min()), lowest
        ), outside

    def candidates(self, prices: Prices) -> Candidates:
        twins, value = self.twins, self.values(prices)
        fewest, most = max(twins.fewest_leaves, 2), twins.most_leaves
        paired = (self.center >= self.leaf) & (twins.fewest_leaves == 1)
        arcs = []
        for side in twins.sides:
            ranking = self._ranking(value, side)
            best = prices.of_center + ranking.cheapest(fewest, most)
            others = prices.of_center + ranking.cheapest(fewest - 1, most - 1)
            reduced_cost = np.maximum(best[ranking.center], others[ranking.center] + ranking.value)
            some = reduced_cost < np.inf
            arcs.append(
                (ranking.center[some], np.full(some.sum(), side), ranking.leaf[some], reduced_cost[some])
            )
        return Candidates(
            Sets.pairs(self.center[paired], self.leaf[paired]),
            (prices.of_center[self.center] + value)[paired],
            *(np.concatenate(part) for part in zip(*arcs, strict=True)),
        )
