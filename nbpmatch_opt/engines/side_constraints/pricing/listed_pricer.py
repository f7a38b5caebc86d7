"""Pricing when a set is more than the sum of its comparisons: by its cost, by a rule, or by a row.

Each center's best sets are listed from its best leaves. Where the floor under its other sets is too low to be
of use, it gets more leaves or a longer list. A rule that forbids sets leaves every such floor true.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....arrays import Bools, Floats
from ....problem.objective import weighed
from ....problem.programme.candidates import Candidates, require_listable
from ....problem.programme.rows import Rows
from ....problem.programme.sets import Sets
from ....runtime.progress import Clock
from ..prices import Prices
from .pricer import FIRST_SETS, Pricer, PricingRound
from .ranking import best_at_each_center
from .set_lister import Effort, SetLister

CLEARLY_NEGATIVE = 1e3  # times the tolerance, for a reduced cost

# Counts are per center, and most are for each size of set.
FIRST_WIDTH = 16  # leaves from which sets are listed
GROWTH = 4  # of that width or of a list's length, while a floor is too low
LEAVES_PER_WORK = 1e6  # or sets, for all centers together
LONGEST_LIST = 1 << 18
ADDED_PER_REFRESH = 4  # sets added between subgradient stages
KEPT_PER_CENTER, KEPT_PER_LEAF = 12, 8  # of all sizes together, when the pool is pruned
SETS_PER_ROUND = 3  # columns that enter the LP
FOR_MOVES = Effort(FIRST_WIDTH, 8, 8)  # for a local search
REACH_OF_MOVES = 0.5  # of a price's size: the highest reduced cost of those

# The floors under unlisted sets take a *loss* off a bound. These say when more listing would pay.
LOSS_ALLOWED = 1e-4  # of a typical objective, between subgradient stages
LOSS_PER_DISCOVERY = 0.5  # of what new sets have just taken off the bound, at any time
SMALL_LOSS = 1e-3  # of a typical objective
WORK_FOR_SMALL_LOSS = 10.0  # times the entries that the pool may gain


class ListedPricer(Pricer):
    """The pool holds allowed sets, with their costs and what they add to the totals."""

    def __init__(self, rows: Rows, clock: Clock, typical: float, seed: int) -> None:
        super().__init__(rows, clock, typical, seed)
        require_listable(self.twins.task)
        self._lister = SetLister(self)
        self._typical_objective = typical * self.twins.task.n
        self._hold(Sets.none(), np.empty(0), rows.on_sets(Sets.none()))

    def __len__(self) -> int:
        return len(self.pool)

    def _hold(self, pool: Sets, cost: Floats, on_rows: sparse.csr_array) -> None:
        self.pool, self.cost, self._on_rows = pool, cost, on_rows
        self._valued: tuple[Prices, Floats] | None = None

    @property
    def on_rows(self) -> sparse.csr_array:
        if self._on_rows.shape[1] != len(self.rows):  # there are new cuts
            self._on_rows = self.rows.on_sets(self.pool)
        return self._on_rows

    def add_sets(self, sets: Sets) -> None:
        self._add_allowed(sets[self.twins.fits(sets)])

    def _add_allowed(self, sets: Sets) -> None:
        sets = sets.with_pairs_turned().distinct().without(self.pool)
        cost = self.twins.cost_of(sets)
        sets, cost = sets[cost < np.inf], cost[cost < np.inf]
        if len(sets):
            on_rows = sparse.vstack([self.on_rows, self.rows.on_sets(sets)], format="csr")
            self._hold(Sets.joined([self.pool, sets]), np.r_[self.cost, cost], on_rows)

    def reduced_costs(self, prices: Prices) -> Floats:
        if self._valued is None or self._valued[0] is not prices:
            placing = prices.by_node[self.pool.center] + self.pool.total(prices.by_node[self.pool.leaves])
            self._valued = (
                prices,
                weighed(self.cost, prices.cost_weight) - placing - self.on_rows @ prices.by_total,
            )
        return self._valued[1]

    def improving(self, prices: Prices) -> Sets:
        reduced = self.reduced_costs(prices)
        some = np.flatnonzero(reduced < -self.tolerance)
        return self.pool[some[best_at_each_center(self.pool.center[some], reduced[some], SETS_PER_ROUND)]]

    def promising(self, prices: Prices, threshold: Floats) -> Sets:
        """Sets whose reduced cost is below their center's `threshold`, in some variety."""
        rank = self.reduced_costs(prices) / threshold[self.pool.center]
        some = np.flatnonzero(rank < 1)
        center, rank = self.pool.center[some], rank[some] + self.random.random(len(some))
        return self.pool[some[best_at_each_center(center, rank, FIRST_SETS * self.twins.counts[center])]]

    def candidates(self, prices: Prices) -> Candidates:
        return Candidates(self.pool, self.reduced_costs(prices))

    def bound_on_pool(self, prices: Prices) -> float:
        """The bound that these prices would give if there were no other sets."""
        return prices.bound(self._best_in_pool(prices))

    def _best_in_pool(self, prices: Prices) -> Floats:
        best = np.full(self.twins.n, np.inf)
        np.minimum.at(best, self.pool.center, self.reduced_costs(prices))
        return best

    def refresh(self, prices: Prices, reach: Floats | float, prune: bool = True) -> PricingRound:
        """Bring in each center's best few sets from the whole graph, of those within `reach` of zero."""
        if prune:
            self._prune(prices)
        reach, room = np.broadcast_to(reach, self.twins.n), KEPT_PER_CENTER * self.twins.n
        return self._price(prices, reach, ADDED_PER_REFRESH, room, must_cover=False)

    def _prune(self, prices: Prices) -> None:
        """Keep each center's best sets, and the best that each node is a leaf in."""
        pool, reduced, counts = self.pool, self.reduced_costs(prices), self.twins.counts
        kept = np.zeros(len(pool), bool)
        kept[best_at_each_center(pool.center, reduced, KEPT_PER_CENTER * counts[pool.center])] = True
        as_leaf = best_at_each_center(pool.leaves, reduced[pool.owner], KEPT_PER_LEAF * counts[pool.leaves])
        kept[pool.owner[as_leaf]] = True
        self._hold(pool[kept], self.cost[kept], self.on_rows[kept])

    def widen(self, prices: Prices, threshold: float, room: int) -> PricingRound:
        # A search finds the pool's own sets first, so it needs room for them too.
        most = int(2 * (room + len(self)) / self.twins.n / len(self._lister.sizes)) + 1
        return self._price(prices, np.full(self.twins.n, threshold), most, room, must_cover=True)

    def enrich(self, prices: Prices, size: Floats, effort: Effort = FOR_MOVES) -> None:
        """Add the sets that a local search may want, by the size of their center's price."""
        shapes = self._lister.shapes(prices, self.pool)
        centers = np.arange(self.twins.n)
        self._add_allowed(self._lister.around(prices, shapes, centers, REACH_OF_MOVES * size, effort).sets)

    def _price(
        self, prices: Prices, threshold: Floats, most: int, room: int, must_cover: bool
    ) -> PricingRound:
        """List sets below `threshold`, with more effort at each center while that would raise the bound."""
        twins, shapes = self.twins, self._lister.shapes(prices, self.pool)
        width, length = np.full(twins.n, FIRST_WIDTH), np.full(twins.n, most)
        dropped, unseen = np.empty((2, twins.n))
        is_open, chosen_before = np.ones(twins.n, bool), self._chosen(prices)
        while is_open.any():
            for wide, long in np.unique(np.column_stack([width, length])[is_open], axis=0).tolist():
                centers = np.flatnonzero(is_open & (width == wide) & (length == long))
                if must_cover or twins.fewest_leaves > 1:
                    leaves = len(centers) * (wide + long) * len(self._lister.sizes) * twins.fewest_leaves**2
                    self.clock.spend(leaves / LEAVES_PER_WORK)
                listed = self._lister.around(prices, shapes, centers, threshold, Effort(wide, long, most))
                self._add_allowed(listed.sets)
                dropped[centers], unseen[centers] = listed.dropped[centers], listed.unseen[centers]
            chosen, outside = self._chosen(prices), np.minimum(dropped, unseen)
            work = GROWTH * (width + length * len(self._lister.sizes))
            is_loose = self._loose(chosen_before, chosen, outside, work / max(room, 1), must_cover)
            needs_leaves = is_loose & (unseen < chosen)
            needs_sets = is_loose & (dropped < chosen) & (length < LONGEST_LIST)
            # Prices with a clearly negative set will not last, so they are not worth covering.
            if must_cover and chosen.min() >= -CLEARLY_NEGATIVE * self.tolerance:
                needs_leaves |= unseen < np.minimum(threshold - self.tolerance, dropped)
            width[needs_leaves] = np.minimum(GROWTH * width[needs_leaves], twins.n)
            length[needs_sets] *= GROWTH
            is_open = needs_leaves | needs_sets
        lowest = np.minimum(self._best_in_pool(prices), outside)
        return PricingRound(prices.bound(lowest), float(outside.min()), lowest)

    def _chosen(self, prices: Prices) -> Floats:
        """For each node, the reduced cost of its choice in the Lagrangian on the pool."""
        return np.minimum(np.minimum(self._best_in_pool(prices), 0), prices.of_discards)

    def _loose(self, before: Floats, chosen: Floats, outside: Floats, work: Floats, is_exact: bool) -> Bools:
        """The centers whose floors take so much off the bound that more `work` on them pays."""
        counts = self.twins.counts
        loss = counts * np.maximum(chosen - outside, 0)
        allowed = self.tolerance * len(loss) if is_exact else LOSS_ALLOWED * self._typical_objective
        allowed = max(allowed, LOSS_PER_DISCOVERY * float(counts @ (before - chosen)))
        is_loose = (loss > allowed / len(loss) / 2) & (loss.sum() > allowed)
        is_small = loss.sum() <= SMALL_LOSS * self._typical_objective
        return is_loose & (not is_small or work[is_loose].sum() <= WORK_FOR_SMALL_LOSS)
