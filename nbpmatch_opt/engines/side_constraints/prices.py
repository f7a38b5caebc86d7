"""Prices on units and rows, the reduced costs that they give, and the Lagrangian bound.

With a price u on each unit and y on each row, a set's reduced cost is its cost, less its members' prices,
less y times what it adds to the rows. A unit is the center of at most one set, so any design costs at least

    sum of u  +  y · (the rows' limits)  +  sum over units of min(0, the least reduced cost centered there).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ..edge_cover.price_lists import ROUNDING
from .rows import BREAKS, COUNTS, Rows
from .sets import Sets
from .twins import weighed


@dataclass(frozen=True, eq=False)
class Prices:
    """`weight` multiplies the costs. At 0 they are ignored, and a positive bound proves infeasibility."""

    rows: Rows
    weight: float
    by_node: Floats
    by_side: Floats
    by_cut: Floats  # for the cuts that there were at the time

    @classmethod
    def of_nodes(cls, rows: Rows, by_node: Floats) -> Prices:
        return cls(rows, 1.0, by_node, np.zeros(len(rows.lower)), np.empty(0))

    @property
    def by_row(self) -> Floats:
        """The dual value of a unit of each total and each cut."""
        later = np.zeros(len(self.rows.cut_limits) - len(self.by_cut))
        return np.r_[self.by_side @ self.rows.mix, self.by_cut, later]

    @property
    def rest_on_full_nodes(self) -> bool:
        """Whether a cut that takes some node as full has a price. A certificate has no place for one."""
        priced = np.flatnonzero(self.by_cut)
        return self.rows.cuts[:, priced].nnz > self.rows.spared[:, priced].count_nonzero()

    @cached_property
    def of_center(self) -> Floats:
        """A set's reduced cost is this for its center, plus `of_leaves` for each of its leaves."""
        twins = self.rows.twins
        on_rows = self.rows.on_centers(np.arange(twins.n)) @ self.by_row
        return -self.weight * twins.size_penalty - self.by_node - on_rows

    def of_leaves(self, center: Ints, leaf: Ints, cost: Floats) -> Floats:
        on_rows = self.rows.dual_value_of_leaves(center, leaf, self.by_row)
        return weighed(cost + self.rows.twins.size_penalty, self.weight) - on_rows - self.by_node[leaf]

    def of_sets(self, sets: Sets) -> Floats:
        rows, dual_value = self.rows, self.by_row
        placing = self.by_node[sets.center] + sets.total(self.by_node[sets.leaves])
        on_rows = sets.total(rows.dual_value_of_leaves(sets.center[sets.owner], sets.leaves, dual_value))
        on_rows += rows.on_centers(sets.center) @ dual_value
        return weighed(rows.twins.cost_of(sets), self.weight) - placing - on_rows

    @property
    def of_discards(self) -> Floats:
        """The reduced cost of leaving out a unit of each node."""
        twins = self.rows.twins
        on_rows = self.rows.on_discards(np.arange(twins.n)) @ self.by_row
        return weighed(twins.discard_costs, self.weight) - self.by_node - on_rows

    def finish_block(self, block: Floats, centers: Ints, leaves: Ints) -> None:
        """Turn a block of weighed costs into lower bounds on `of_leaves`."""
        block += self.weight * self.rows.twins.size_penalty - self.by_node[leaves]
        self.rows.subtract_from_block(block, centers, leaves, self.by_row)

    def bound(self, lowest: Floats) -> float:
        """Lagrange's bound, given for each node a floor under the reduced cost of the sets centered there.

        A design that uses a set with a reduced cost of θ > 0 costs at least this bound plus θ. It holds
        whatever the duals are, so it does not rest on the LP solver.
        """
        rows, twins, side = self.rows, self.rows.twins, self.by_side
        if twins.task.rules.max_discards:
            lowest = np.minimum(lowest, self.of_discards)
        limits = np.where(side > 0, rows.lower, np.where(side < 0, rows.upper, 0.0))
        from_rows = np.r_[side * limits, self.by_cut * rows.cut_limits[: len(self.by_cut)]]
        from_nodes = twins.counts * (self.by_node + np.minimum(lowest, 0))
        return float(from_nodes.sum() + from_rows.sum() - ROUNDING * self._size(from_rows))

    def _size(self, from_rows: Floats) -> float:
        """The sum of the sizes of the terms that reduced costs and the bound are made of."""
        rows, twins, dual_value = self.rows, self.rows.twins, np.abs(self.by_row)
        by_node = (
            np.abs(self.by_node)
            + (abs(rows.contrast) + abs(rows.discarded)) @ dual_value[COUNTS : rows.first_function]
        )
        by_unit = self.weight * twins.size_penalty + dual_value[:BREAKS].sum()
        return float(twins.counts @ (by_node + by_unit) + np.abs(from_rows).sum())
