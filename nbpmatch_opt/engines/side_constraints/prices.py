"""Dual values, the reduced costs that they give, and the bound that follows from any of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...neighbours.nearest import edge_keys
from .rows import DISCARDS, Rows
from .sets import Sets
from .twins import weighed


@dataclass(frozen=True, eq=False)
class Bonus:
    """Amounts taken off some comparisons' costs to steer the LP. No bound is drawn from such an LP."""

    n: int
    keys: Ints  # ascending
    amounts: Floats
    charge: float = 0.0  # on every comparison, so that bonuses do not favour larger sets

    @classmethod
    def none(cls, n: int) -> Bonus:
        return cls(n, np.empty(0, np.int64), np.empty(0))

    def of_keys(self, keys: Ints) -> Floats:
        at = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[at] == keys, np.append(self.amounts, 0)[at], 0.0)

    def of_comparisons(self, i: Ints, j: Ints) -> Floats:
        return self.of_keys(edge_keys(self.n, i, j)) - self.charge if len(self.keys) else np.zeros(len(i))

    def of_sets(self, sets: Sets) -> Floats:
        return sets.total(self.of_comparisons(sets.center[sets.owner], sets.leaves))


@dataclass(frozen=True, eq=False)
class Prices:
    """`weight` multiplies the costs. At 0 they are ignored, and a positive bound proves infeasibility."""

    rows: Rows
    weight: float
    by_node: Floats
    by_side: Floats
    by_cut: Floats  # for the cuts that there were at the time
    bonus: Bonus

    @classmethod
    def of_nodes(cls, rows: Rows, by_node: Floats) -> Prices:
        return cls(rows, 1.0, by_node, np.zeros(len(rows.lower)), np.empty(0), Bonus.none(len(by_node)))

    @property
    def by_row(self) -> Floats:
        """The worth of a unit of each total and each cut."""
        later = np.zeros(len(self.rows.cut_limits) - len(self.by_cut))
        return np.r_[self.by_side @ self.rows.mix, self.by_cut, later]

    @cached_property
    def of_center(self) -> Floats:
        """A set's reduced cost is this for its center, plus `of_leaves` for each of its leaves."""
        twins = self.rows.twins
        on_rows = self.rows.on_centers(np.arange(twins.n)) @ self.by_row
        return -self.weight * twins.size_penalty - self.by_node - on_rows

    def of_leaves(self, center: Ints, leaf: Ints, cost: Floats, on_rows: Floats) -> Floats:
        cost = cost + self.rows.twins.size_penalty - self.bonus.of_comparisons(center, leaf)
        return weighed(cost, self.weight) - self.by_node[leaf] - on_rows

    def of_sets(self, sets: Sets) -> Floats:
        twins = self.rows.twins
        placing = self.by_node[sets.center] + sets.total(self.by_node[sets.leaves])
        cost = twins.cost_of(sets) - self.bonus.of_sets(sets)
        return weighed(cost, self.weight) - placing - self.rows.on_sets(sets) @ self.by_row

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
        rules = twins.task.rules
        if rules.max_discards:
            discarding = self.weight * rules.discard_price - self.by_node - self.by_row[DISCARDS]
            lowest = np.minimum(lowest, discarding)
        limits = np.where(side > 0, rows.lower, np.where(side < 0, rows.upper, 0.0))
        from_rows = side @ limits + self.by_cut @ rows.cut_limits[: len(self.by_cut)]
        return float(twins.counts @ (self.by_node + np.minimum(lowest, 0)) + from_rows)
