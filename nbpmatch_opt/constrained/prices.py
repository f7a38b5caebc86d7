"""Dual values, the reduced costs that they give, and the bound that follows from any of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .rows import Rows
from .sets import Sets
from .twins import weighed


@dataclass(frozen=True, eq=False)
class Prices:
    """`weight` multiplies the costs. At 0 they are ignored, and a positive bound proves infeasibility."""

    rows: Rows
    weight: float
    by_node: Floats
    known_rows: Floats  # the duals of the rows that there were at the time

    @property
    def by_row(self) -> Floats:
        return np.r_[self.known_rows, np.zeros(len(self.rows) - len(self.known_rows))]

    @cached_property
    def of_center(self) -> Floats:
        """A set's reduced cost is this for its center, plus `of_leaves` for each of its leaves."""
        twins = self.rows.twins
        on_rows = self.rows.on_centers(np.arange(twins.n)) @ self.by_row
        return -self.weight * twins.size_penalty - self.by_node - on_rows

    def of_leaves(self, leaf: Ints, cost: Floats, on_rows: Floats) -> Floats:
        return weighed(cost + self.rows.twins.size_penalty, self.weight) - self.by_node[leaf] - on_rows

    def of_sets(self, sets: Sets) -> Floats:
        twins = self.rows.twins
        placing = self.by_node[sets.center] + sets.total(self.by_node[sets.leaves])
        return weighed(twins.cost_of(sets), self.weight) - placing - self.rows.on_sets(sets) @ self.by_row

    def finish_block(self, block: Floats, centers: Ints, leaves: Ints) -> None:
        """Turn a block of weighed costs into lower bounds on `of_leaves`."""
        block += self.weight * self.rows.twins.size_penalty - self.by_node[leaves]
        self.rows.subtract_from_block(block, centers, leaves, self.by_row)

    def bound(self, lowest: Floats) -> float:
        """Lagrange's bound, given for each node a floor under the reduced cost of the sets centered there.

        A design that uses a set with a reduced cost of θ > 0 costs at least this bound plus θ. The bound holds
        whatever the duals are, so it does not rest on the LP solver.
        """
        rows, twins, duals = self.rows, self.rows.twins, self.by_row
        rules = twins.task.rules
        if rules.max_discards:
            lowest = np.minimum(
                lowest, self.weight * rules.discard_price - self.by_node - rows.on_discard @ duals
            )
        limits = np.where(duals > 0, rows.lower, np.where(duals < 0, rows.upper, 0.0))
        return float(twins.counts @ (self.by_node + np.minimum(lowest, 0)) + duals @ limits)
