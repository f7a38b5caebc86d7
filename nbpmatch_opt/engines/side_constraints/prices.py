"""Lagrange multipliers on units and rows, the reduced costs that they give, and the Lagrangian bound.

The multipliers, or duals, are called prices here, as they are in a certificate.
With a price u on each unit and y on each row, a set's reduced cost is its cost, less its members' prices,
less y times what it adds to the rows. A unit is the center of at most one set, so any design costs at least

    sum of u  +  y · (the rows' limits)  +  sum over units of min(0, the least reduced cost centered there).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...problem.objective import weighed
from ...problem.programme.rows import BREAKS, COUNTS, Rows
from ...problem.programme.set_totals import SetCharges
from ...problem.programme.sets import Sets
from ..edge_cover.price_lists import ROUNDING

DUAL_TOLERANCE = 1e-8  # A user's variable has no reduced cost if it is within this share of its terms.


def priced_limits(prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """The limit that each row's price is laid on; 0 for a row without a price."""
    return np.select([prices > 0, prices < 0], [lower, upper], 0.0)


def on_finite_limits(prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """These prices, without any that is laid on a limit that its row does not have."""
    return np.where(np.isinf(priced_limits(prices, lower, upper)), 0.0, prices)


@dataclass(frozen=True, eq=False)
class Prices:
    """`cost_weight` multiplies the costs. At 0, a positive bound proves that no design exists."""

    rows: Rows
    cost_weight: float
    by_node: Floats
    by_side: Floats  # for each side row: above 0 on its lower limit, and below 0 on its upper
    by_cut: Floats  # for the cuts that there were at the time

    @classmethod
    def of_nodes(cls, rows: Rows, by_node: Floats) -> Prices:
        return cls(rows, 1.0, by_node, np.zeros(len(rows.lower)), np.empty(0))

    @property
    def by_total(self) -> Floats:
        """The dual value of a unit of each total and each cut."""
        later = np.zeros(len(self.rows.cut_limits) - len(self.by_cut))
        return np.r_[self.by_side @ self.rows.mix, self.by_cut, later]

    @property
    def rest_on_sizes(self) -> bool:
        """Whether a cut that rests on the allowed sizes has a price. A certificate cannot state it."""
        rows, priced = self.rows, np.flatnonzero(self.by_cut)
        if rows.twins.fewest_leaves > 1 and (rows.cut_limits[priced] >= 0).any():
            return True
        return rows.cuts[:, priced].nnz > rows.spared[:, priced].count_nonzero()

    @cached_property
    def of_center(self) -> Floats:
        """A set's reduced cost is this for its center, plus `of_leaves` for each of its leaves."""
        twins = self.rows.twins
        on_rows = self.rows.on_centers(np.arange(twins.n)) @ self.by_total
        return -self.cost_weight * twins.size_penalty - self.by_node - on_rows

    @cached_property
    def set_charges(self) -> SetCharges:
        return self.rows.set_totals.charges(self.by_total[self.rows.of_sets])

    def of_leaves(self, center: Ints, leaf: Ints, cost: Floats) -> Floats:
        on_rows = self.rows.dual_value_of_leaves(center, leaf, self.by_total)
        return weighed(cost + self.rows.twins.size_penalty, self.cost_weight) - on_rows - self.by_node[leaf]

    def of_sets(self, sets: Sets) -> Floats:
        rows, dual_value = self.rows, self.by_total
        placing = self.by_node[sets.center] + sets.total(self.by_node[sets.leaves])
        on_rows = sets.total(rows.dual_value_of_leaves(sets.center_of_leaf, sets.leaves, dual_value))
        on_rows += rows.on_centers(sets.center) @ dual_value - rows.set_totals.charged(sets, self.set_charges)
        return weighed(rows.twins.cost_of(sets), self.cost_weight) - placing - on_rows

    @property
    def of_discards(self) -> Floats:
        """The reduced cost of leaving out a unit of each node."""
        twins, on_rows = self.rows.twins, self.rows.dual_value_of_discards(self.by_total)
        return weighed(twins.discard_costs, self.cost_weight) - self.by_node - on_rows

    def finish_block(self, block: Floats, centers: Ints, leaves: Ints) -> None:
        """Turn a block of weighed costs into lower bounds on `of_leaves`."""
        block += self.cost_weight * self.rows.twins.size_penalty - self.by_node[leaves]
        self.rows.subtract_from_block(block, centers, leaves, self.by_total)

    def bound(self, lowest: Floats) -> float:
        """Lagrange's bound, given for each node a floor under the reduced cost of the sets centered there.

        A design that uses a set with a reduced cost of θ > 0 costs at least this bound plus θ. It holds
        whatever the duals are, so it does not rest on the LP solver.
        """
        rows, twins, side = self.rows, self.rows.twins, self.by_side
        if not self._suit_the_variables():
            return -np.inf
        if twins.task.rules.max_discards:
            lowest = np.minimum(lowest, self.of_discards)
        limits = priced_limits(side, rows.lower, rows.upper)
        # No overrun exceeds its whole allowance.
        from_overruns = rows.upper[rows.allowance_row] * np.minimum(-self.by_total[rows.overruns], 0)
        from_rows = np.r_[side * limits, from_overruns, self.by_cut * rows.cut_limits[: len(self.by_cut)]]
        from_nodes = twins.counts * (self.by_node + np.minimum(lowest, 0))
        return float(from_nodes.sum() + from_rows.sum() - ROUNDING * self._size(from_rows))

    def _suit_the_variables(self) -> bool:
        """A user's variable has its bounds as rows, so any reduced cost would let it gain without end."""
        rows = self.rows
        if not len(rows.variables):
            return True
        cost, on_rows = self.cost_weight * rows.variable_costs, rows.mix[:, rows.variables]
        size = 1 + np.abs(cost) + np.abs(self.by_side) @ abs(on_rows)
        return bool((np.abs(cost - self.by_side @ on_rows) <= DUAL_TOLERANCE * size).all())

    def _size(self, from_rows: Floats) -> float:
        """The sum of the sizes of the terms that reduced costs and the bound are made of."""
        rows, twins, dual_value = self.rows, self.rows.twins, np.abs(self.by_total)
        on_totals = abs(rows.contrast) + abs(rows.discarded)
        by_node = np.abs(self.by_node) + on_totals @ dual_value[COUNTS : rows.first_function]
        by_unit = self.cost_weight * abs(twins.size_penalty) + dual_value[:BREAKS].sum()
        by_node += rows.set_totals.sizes_of_terms(dual_value[rows.of_sets])
        return float(twins.counts @ (by_node + by_unit) + np.abs(from_rows).sum())
