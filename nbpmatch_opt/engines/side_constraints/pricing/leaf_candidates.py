"""For each center, the leaves that may be in its best sets, and a floor for all the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....arrays import Floats, Ints
from ....problem.objective import weighed
from ....problem.programme.sets import occurrence
from ...neighbours.scan import smallest
from ..prices import Prices
from .leaf_tree import SetTerms
from .listing_records import Batch
from .pricer import Pricer
from .set_floors import slope_floor, weighted_floor

WIDEST_IN_TREE = 128  # candidates: for more, a scan of every pair is quicker
ENTRIES_AT_ONCE = 1 << 20  # in one batch, to limit the memory


class LeafCandidates:
    """Leaves are ranked by a floor under what they add to a set of any size."""

    def __init__(self, pricer: Pricer, least_weight: float) -> None:
        """`least_weight` is that of a distance from the center, over the sizes of set."""
        self.pricer, self.twins, self.tree, self.least_weight = (
            pricer,
            pricer.twins,
            pricer.tree,
            least_weight,
        )
        task = self.twins.task
        self._compares_leaves = (task.objective.compares_leaves or task.is_clique) and task.rules.max_size > 2
        self._group = None
        if task.one_of_each is not None:
            self._group = task.one_of_each[np.unique(self.twins.node_of, return_index=True)[1]]
            self._shift = np.zeros((self.twins.n, task.rules.min_size))  # by center and group of leaves
            self.tree = None
        # No scan finds a node's own twins, or sees what a row pays for the pairs that it names.
        repeated = np.flatnonzero(self.twins.counts > 1)
        first, second = pricer.rows.listed_pairs
        keys = np.unique(np.r_[repeated, first, second] * self.twins.n + np.r_[repeated, second, first])
        center, leaf = np.divmod(keys, self.twins.n)
        self._lasting = np.full((self.twins.n, occurrence(center).max(initial=-1) + 1), -1)
        self._lasting[center, occurrence(center)] = leaf

    def batches(
        self, prices: Prices, scale: float, centers: Ints, width: int, threshold: Floats
    ) -> Iterator[Batch]:
        """The `width` best leaves of these centers, on each side in turn."""
        terms = SetTerms(prices.set_charges, scale, self.twins.most_leaves + 1, self.least_weight)
        in_tree = self.tree is not None and width <= WIDEST_IN_TREE and self.tree.can_price(prices)
        found = (self._from_tree if in_tree else self._from_blocks)(prices, terms, centers, width + 1)
        entries_per_row = width**2 if self._compares_leaves else width
        height = max(ENTRIES_AT_ONCE // entries_per_row, 1)
        for rows, side, leaves, beyond in found:
            for start in range(0, len(rows), height):
                part = slice(start, start + height)
                yield self._batch(prices, rows[part], side, leaves[part], beyond[part], threshold)

    def _from_tree(
        self, prices: Prices, terms: SetTerms, centers: Ints, count: int
    ) -> Iterator[tuple[Ints, int, Ints, Floats]]:
        assert self.tree is not None
        noise, ties = self.pricer.noise(prices)[centers], self.pricer.ties(prices)[centers]
        none_known = np.zeros(self.twins.n + 1, np.int64), np.empty(0, np.int64)
        for side in self.twins.sides:
            limit = np.full(len(centers), np.inf)
            leaves, values = self.tree.scan(prices, centers, count, side, none_known, ties, limit, terms)
            yield centers, side, leaves[:, :-1], values[:, -1] - ties - noise

    def _from_blocks(
        self, prices: Prices, terms: SetTerms, centers: Ints, count: int
    ) -> Iterator[tuple[Ints, int, Ints, Floats]]:
        pricer, noise = self.pricer, self.pricer.noise(prices) * max(self.least_weight, 1)
        for rows, costs, columns in pricer.blocks(centers):
            block = self._floors(prices, terms, costs, rows, columns)
            if self._group is not None:
                block -= self._level_groups(block, rows, self._group[columns])
            for side in self.twins.sides:
                picked, least = smallest(
                    pricer.on_side(block, rows, columns, side), count, noise[rows], pricer.random
                )
                leaves = np.where(least < np.inf, np.r_[columns, -1].take(picked, mode="clip"), -1)
                yield rows, side, leaves[:, :-1], least[:, -1] - 2 * noise[rows]

    def _level_groups(self, block: Floats, centers: Ints, group: Ints) -> Floats:
        """Shifts that make each group's best leaf as good as the others', or one group would fill the list.

        A center's shifts add up to 0, so they change the value of no set that has a leaf from each group.
        """
        best = [block[:, group == each].min(axis=1, initial=np.inf) for each in range(self._shift.shape[1])]
        has_leaves = np.transpose(best) < np.inf
        least = np.where(has_leaves, np.transpose(best), 0.0)
        mean = least.sum(axis=1) / np.maximum(has_leaves.sum(axis=1), 1)
        self._shift[centers] = has_leaves * (least - mean[:, None])
        return self._shift[centers][:, group]

    def _floors(self, prices: Prices, terms: SetTerms, costs: Floats, rows: Ints, columns: Ints) -> Floats:
        graph, charges = self.twins.graph, terms.charges
        if self.least_weight != 1:  # Subtracting a large penalty would leave little of the distance.
            plain = (replace(graph, penalty=0.0) if graph.soft_penalty else graph).without_charge()
            distance = costs if plain is graph else plain.block(rows)[0]
            costs = weighed(distance, self.least_weight)
            costs += graph.surcharge(rows[:, None], columns)
        block = costs if prices.cost_weight == 1 else weighed(costs, prices.cost_weight)
        prices.finish_block(block, rows, columns)

        def from_center(values: Floats) -> Floats:
            return values[columns] - values[rows, None]

        if terms.scale:
            block += slope_floor(
                from_center(charges.dose), from_center(charges.slope), terms.scale, terms.size
            )
        if charges.weighted.any():
            block += weighted_floor(
                from_center(charges.weighted), np.sign(from_center(self.twins.dose)), terms.size
            )
        return block

    def _batch(
        self, prices: Prices, centers: Ints, side: int, leaves: Ints, beyond: Floats, threshold: Floats
    ) -> Batch:
        """With exact values for these leaves, of which -1 is none."""
        twins, lasting = self.twins, self._lasting[centers]
        is_new = (lasting[:, :, None] != leaves[:, None, :]).all(axis=2)
        leaves = np.hstack([leaves, np.where(is_new, lasting, -1)])
        row, column = np.nonzero((leaves >= 0) & twins.is_on_side(centers[:, None], leaves, side))
        center, leaf = centers[row], leaves[row, column]
        cost = twins.cost(center, leaf)
        row, column, center, leaf, cost = (part[cost < np.inf] for part in (row, column, center, leaf, cost))
        supply, distance, value = (
            np.zeros(leaves.shape, np.int64),
            np.zeros(leaves.shape),
            np.zeros(leaves.shape),
        )
        supply[row, column] = twins.supply(center, leaf)
        if not twins.task.objective.is_edge_sum:
            distance[row, column] = twins.graph.metric.distances.between(center, leaf)
            cost = twins.surcharge(center, leaf)
        value[row, column] = prices.of_leaves(center, leaf, cost)
        if self._group is not None:
            value[row, column] -= self._shift[center, self._group[leaf]]
        leaves, between = np.maximum(leaves, 0), np.empty((0, 0, 0))
        if self._compares_leaves:
            between = self._among(leaves, supply > 0)
        opening = prices.of_center[centers]
        return Batch(
            centers, opening, threshold[centers], beyond.copy(), leaves, supply, distance, value, between
        )

    def _among(self, leaves: Ints, is_used: Ints) -> Floats:
        between = np.zeros((*leaves.shape, leaves.shape[1]))
        row, first, second = np.nonzero(np.triu(is_used[:, :, None] & is_used[:, None, :]))
        ends = leaves[row, first], leaves[row, second]
        distance = self.twins.graph.metric.distances.between(*ends)
        if self.twins.task.is_clique:
            distance[np.isinf(self.twins.cost(*ends))] = np.inf
        between[row, first, second] = between[row, second, first] = distance
        return between
