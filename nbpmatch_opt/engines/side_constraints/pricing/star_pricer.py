"""Pricing when a set costs the sum of its comparisons: the best set at a center takes its best leaves.

A leaf's *value* is what it adds to a set's reduced cost. `beyond` holds, for each side and center, a floor
under the values of the leaves outside the pool. Taking as many of those as it likes, a center gets a floor
under the reduced cost of every set of its own in the whole graph, and `Prices.bound` needs no more.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Floats, Ints
from ....problem.programme.candidates import Candidates
from ....problem.programme.sets import Sets
from ..prices import Prices
from .arc_pool import RANKED_LEAVES, ArcPool
from .pricer import FIRST_SETS, PricingRound
from .ranking import Ranking, best_at_each_center

# Counts are per center.
ADDED_PER_REFRESH = 5  # arcs added between subgradient stages, at first
MOST_ADDED, ADDED_ANYWAY = 16, 1600  # and at most on average, beside so many in all
LEAVES_PER_SCAN = 8  # in column generation
SCAN_GROWTH = 4  # in leaves, for a center that takes all that a scan finds
PAIRS_PER_ROUND = 2  # columns that enter the LP
VARIATIONS = 4  # perturbed rankings of the leaves, from which the first LP's sets are drawn


class StarPricer(ArcPool):
    def refresh(self, prices: Prices, reach: Floats | float, prune: bool = True) -> PricingRound:
        """Bring in each center's best few arcs from the whole graph, of those within `reach` of useful.

        With `prune`, the pool first drops what is further from useful than that, or ranks too low.
        """
        twins = self.twins
        reach = np.broadcast_to(reach, twins.n)
        needed = min(twins.fewest_leaves, RANKED_LEAVES)
        reduced_cost, limit = self.promise(prices)
        if prune:
            self.prune(reduced_cost, reach)
        beyond = self._nothing_beyond()
        centers = np.arange(twins.n)
        count = (needed + ADDED_PER_REFRESH) // len(twins.sides)
        while True:
            is_short = np.zeros(len(centers), bool)
            scanned = self.scan(prices, centers, count, (limit + reach)[centers])
            for side, (leaves, values) in scanned.items():
                found = leaves[:, :-1] >= 0
                self.add(np.repeat(centers, found.sum(axis=1)), leaves[:, :-1][found])
                beyond[side][centers] = values[:, -1]
                is_short |= (values[:, -1] < -self.tolerance) & (count < twins.most_leaves)
            # A center that would take every leaf that was found may want many more.
            centers, count = centers[is_short], SCAN_GROWTH * count
            if not 0 < len(centers) * count <= MOST_ADDED * twins.n + ADDED_ANYWAY:
                return self._pricing_round(prices, beyond)[0]

    def bound_on_pool(self, prices: Prices) -> float:
        """The bound that these prices would give if there were no other comparisons."""
        return self._pricing_round(prices, self._nothing_beyond())[0].bound

    def _nothing_beyond(self) -> dict[int, Floats]:
        return {side: np.full(self.twins.n, np.inf) for side in self.twins.sides}

    def _ranking(
        self, value: Floats, side: int, beyond: Floats | None = None, every_arc: bool = True
    ) -> Ranking:
        """`beyond` adds to each center an endless supply of leaves from outside the pool, at that value.

        Without `every_arc`, leaves that no center's best set has may be left out.
        """
        twins = self.twins
        usable = value < np.inf
        if side:
            usable &= twins.is_on_side(self.center, self.leaf, side)
        if not every_arc and twins.fewest_leaves == 1:
            least = np.full(twins.n, np.inf)
            np.minimum.at(least, self.center[usable], value[usable])
            usable &= value <= np.maximum(least, 0)[self.center]
        center, leaf, value = self.center[usable], self.leaf[usable], value[usable]
        supply = twins.supply(center, leaf)
        if beyond is not None:
            some = np.flatnonzero(beyond < np.inf)
            center, leaf, value = np.r_[center, some], np.r_[leaf, some], np.r_[value, beyond[some]]
            supply = np.r_[supply, np.full(len(some), twins.most_leaves)]
        return Ranking(twins.n, center, leaf, value, supply)

    def improving(self, prices: Prices) -> Sets:
        return self._best_sets(self.values(prices), prices.of_center + self.tolerance, PAIRS_PER_ROUND)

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
        return sets[best_at_each_center(sets.center, rank, FIRST_SETS * self.twins.counts[sets.center])]

    def _best_sets(self, value: Floats, opening: Floats, most_pairs: int) -> Sets:
        """Each center's best pairs and best larger set, if `opening` plus their values is negative."""
        twins, found = self.twins, []
        if twins.fewest_leaves == 1:
            reduced = opening[self.center] + value
            some = np.flatnonzero(reduced < 0)
            center = self.center[some]
            some = some[best_at_each_center(center, reduced[some], most_pairs * twins.counts[center])]
            found.append(Sets.pairs(self.center[some], self.leaf[some]))
        fewest, most = max(twins.fewest_leaves, 2), twins.most_leaves
        if fewest <= most:
            for side in twins.sides:
                ranking = self._ranking(value, side)
                is_negative = opening + ranking.cheapest(fewest, most) < 0
                taken = np.where(is_negative[ranking.center], ranking.taken(fewest, most), 0)
                owners, leaves = np.repeat(ranking.center, taken), np.repeat(ranking.leaf, taken)
                found.append(Sets.from_owners(np.arange(twins.n), owners, leaves))
        return Sets.joined(found)

    def widen(self, prices: Prices, threshold: float, room: int) -> PricingRound:
        full_size = len(self) + room
        beyond = self._nothing_beyond()
        centers, count = np.arange(self.twins.n), LEAVES_PER_SCAN
        while True:
            before = len(self)
            self._add_wanted(prices, threshold, centers, count, beyond)
            priced, outside = self._pricing_round(prices, beyond)
            centers = np.flatnonzero(outside < threshold - self.tolerance)
            room_per_center = (full_size - len(self)) // (2 * len(centers) + 1)
            count = min(SCAN_GROWTH * count, self.twins.n, room_per_center)
            if not len(centers) or count < LEAVES_PER_SCAN // 2 or len(self) == before:
                return priced

    def _add_wanted(
        self, prices: Prices, threshold: float, centers: Ints, count: int, beyond: dict[int, Floats]
    ) -> None:
        """Add up to `count` leaves a center that may be in a set below `threshold`, and update `beyond`."""
        twins = self.twins
        found = self.scan(prices, centers, count, self._limit(prices, threshold)[centers])
        new_centers, new_leaves = [], []
        for side, (leaves, values) in found.items():
            beyond[side][centers] = values[:, 0]
            ranking = self._ranking(self.values(prices), side, beyond[side], every_arc=False)
            others = prices.of_center + ranking.cheapest(twins.fewest_leaves - 1, twins.most_leaves - 1)
            wanted = others[centers, None] + values < threshold
            wanted[:, 0] = True  # the best joins whether or not it is needed yet, which saves later scans
            wanted[:, -1] = False  # the last stands for all that were not found
            wanted &= leaves >= 0
            new_centers.append(np.repeat(centers, wanted.sum(axis=1)))
            new_leaves.append(leaves[wanted])
            beyond[side][centers] = values[np.arange(len(centers)), wanted.sum(axis=1)]
        self.add(np.concatenate(new_centers), np.concatenate(new_leaves))

    def _limit(self, prices: Prices, threshold: float) -> Floats:
        """For each center, a value above which a leaf is in no set of reduced cost below `threshold`."""
        twins = self.twins
        if twins.fewest_leaves > 1:
            return np.full(twins.n, np.inf)
        others = self._ranking(self.values(prices), 0, every_arc=False).cheapest(0, twins.most_leaves - 1)
        return np.maximum(threshold - prices.of_center - others, 0) + max(threshold, 4 * self.tolerance)

    def _pricing_round(self, prices: Prices, beyond: dict[int, Floats]) -> tuple[PricingRound, Floats]:
        """Also, for each center, a floor under the sets that need a leaf from outside the pool."""
        twins, value = self.twins, self.values(prices)
        fewest, most = twins.fewest_leaves, twins.most_leaves
        lowest, outside = np.full((2, twins.n), np.inf)
        rounding = 0.0
        for side, floor in beyond.items():
            # A rounding error below zero would count once for each leaf of each center. Only n are used.
            is_rounding = (-self.tolerance <= floor) & (floor < 0)
            rounding = max(rounding, -floor[is_rounding].min(initial=0))
            floor = np.where(is_rounding, 0.0, floor)
            ranking = self._ranking(value, side, floor, every_arc=False)
            lowest = np.minimum(lowest, prices.of_center + ranking.cheapest(fewest, most))
            outside = np.minimum(outside, prices.of_center + floor + ranking.cheapest(fewest - 1, most - 1))
        bound = prices.bound(lowest) - rounding * twins.task.n
        return PricingRound(bound, float(outside.min()), lowest), outside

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
            sides = np.full(some.sum(), side)
            arcs.append((ranking.center[some], sides, ranking.leaf[some], reduced_cost[some]))
        return Candidates(
            Sets.pairs(self.center[paired], self.leaf[paired]),
            (prices.of_center[self.center] + value)[paired],
            *(np.concatenate(part) for part in zip(*arcs, strict=True)),
        )
