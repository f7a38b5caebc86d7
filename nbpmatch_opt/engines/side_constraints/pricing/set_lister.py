"""List each center's best allowed sets, and give a floor under all its others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....problem.programme.rows import BREAKS, COMPARISONS, SETS
from ....problem.programme.sets import Sets
from ....runtime.compiled import compiled
from ..prices import Prices
from . import listing_kernel
from .leaf_candidates import LeafCandidates
from .listing_records import Batch, Listing, Search, Shapes
from .pricer import Pricer
from .ranking import best_at_each_center

LISTED_AT_ONCE = 1 << 18  # sets: it limits the memory, and the time between looks at the clock
SAMPLED_SETS = 20_000  # enough to judge the scale of the slope's charges


class Effort(NamedTuple):
    """Of a center's `length` best sets of a size on its `width` best leaves, keep `most` allowed ones."""

    width: int
    length: int
    most: int


class Listed(NamedTuple):
    """The floors are by node, and inf for one that was not asked about."""

    sets: Sets
    dropped: Floats  # under its other sets of the leaves that were looked at
    unseen: Floats  # under its sets with any other leaf


class SetLister:
    def __init__(self, pricer: Pricer) -> None:
        twins = self.twins = pricer.twins
        self.clock = pricer.clock
        self.sizes = range(twins.fewest_leaves, twins.most_leaves + 1)  # in leaves
        self._weights = np.zeros((2, twins.most_leaves + 1))
        for n_leaves in self.sizes:
            self._weights[:, n_leaves] = twins.task.objective.weights(n_leaves + 1)
        self._leaves = LeafCandidates(pricer, float(min(self._weights[0, self.sizes], default=1.0)))
        self._owners = None
        if twins.fewest_leaves > 1 and twins.task.has_free_centers:
            least_weight = min(n_leaves * self._weights[0, n_leaves] for n_leaves in self.sizes)
            self._owners = LeafCandidates(pricer, float(least_weight))
        self._dose_rank = np.unique(twins.dose, return_inverse=True)[1]

    def shapes(self, prices: Prices, pool: Sets) -> Shapes:
        """The floors on the slope are tightest at a scale that makes a and b alike in the pool's sets."""
        charges, scale = prices.set_charges, 0.0
        if charges.slope.any():
            sets = pool[np.arange(0, len(pool), len(pool) // SAMPLED_SETS + 1)]
            a, b = (
                np.abs(values[sets.leaves] - values[sets.center_of_leaf]).sum() / max(len(sets.leaves), 1)
                or np.ptp(values)
                or 1.0
                for values in (charges.dose, charges.slope)
            )
            scale = math.sqrt(b / a)
        to_center, between_leaves = prices.cost_weight * self._weights
        is_weighted = bool(charges.per_member or charges.weighted.any())
        by_total = prices.by_total
        by_owner = self._owners is not None and not by_total[BREAKS:].any()
        per_set = by_total[COMPARISONS] - by_total[SETS] - 2 * prices.cost_weight * self.twins.size_penalty
        fewest, ranks = self.twins.fewest_leaves, self._dose_rank
        return Shapes(fewest, to_center, between_leaves, ranks, scale, is_weighted, by_owner, per_set)

    def around(
        self, prices: Prices, shapes: Shapes, centers: Ints, threshold: Floats, effort: Effort
    ) -> Listed:
        """Sets whose reduced cost is below their center's `threshold`."""
        candidates = self._owners if self._owners and shapes.by_owner else self._leaves
        batches = candidates.batches(
            prices, shapes.scale, centers, min(effort.width, self.twins.n), threshold
        )
        dropped, unseen = np.full((2, self.twins.n), np.inf)
        found, most_leaves = [], self.twins.most_leaves
        height = max(LISTED_AT_ONCE // (max(effort.length, effort.width) * most_leaves), 1)
        for whole in batches:
            search = Search.sized(whole.leaves.shape[1], most_leaves)
            for start in range(0, len(whole.centers), height):
                self.clock.tick("listing sets")
                batch = Batch(*(part[start : start + height] for part in whole))
                listing = Listing.sized(len(batch.centers), most_leaves, effort.length)
                compiled(listing_kernel, self.clock).list_sets(
                    batch, shapes, prices.set_charges, listing, search
                )
                found += [self._allowed(batch, listing, n_leaves, effort.most) for n_leaves in self.sizes]
                np.minimum.at(dropped, batch.centers, listing.dropped)
                np.minimum.at(unseen, batch.centers, listing.unseen)
        return Listed(Sets.joined(found), dropped, unseen)

    def _allowed(self, batch: Batch, listing: Listing, n_leaves: int, most: int) -> Sets:
        """Each center's `most` best allowed sets of this size. Other allowed ones lower `listing.dropped`."""
        row, place = np.nonzero(np.arange(listing.value.shape[2]) < listing.held[:, n_leaves, None])
        leaves, value = listing.leaves[row, n_leaves, place, :n_leaves], listing.value[row, n_leaves, place]
        kept = np.flatnonzero(self.twins.allows(batch.centers[row], leaves))
        if listing.value.shape[2] > most:
            allowed, kept = kept, kept[best_at_each_center(row[kept], value[kept], most)]
            passed_over = np.setdiff1d(allowed, kept, assume_unique=True)
            np.minimum.at(listing.dropped, row[passed_over], value[passed_over])
        return Sets(batch.centers[row[kept]], np.full(len(kept), n_leaves), leaves[kept].ravel())
