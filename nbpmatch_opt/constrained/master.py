"""The linear programme over the sets found so far: each unit is placed once, and the rows are met.

Elastic columns can make up any shortfall at a high cost, so the programme is always feasible.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..progress import Clock
from ..solvers import highs_lp
from ..solvers.worker import Worker
from .prices import Prices
from .rows import Rows
from .sets import Sets

TYPICAL_COST = 100.0  # in the solver's units


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`sets` are those in use, each `amount` times."""

    sets: Sets
    amount: Floats
    discarded: Floats
    shortfall: float
    objective: float
    prices: Prices


class Master:
    def __init__(self, rows: Rows, typical: float, worker: Worker, clock: Clock) -> None:
        self.rows, self.worker, self.clock, self.scale = rows, worker, clock, TYPICAL_COST / typical
        twins, rules = rows.twins, rows.twins.task.rules
        self.sets, self._set_cost = Sets.none(), np.empty(0)
        self.weight, self.elastic_cost, self._from_feasible = 1.0, 0.0, False
        n, height = twins.n, twins.n + len(rows)
        self._n_discards = n if rules.max_discards else 0
        every = sparse.eye_array(height, format="csr")
        too_high = every[n + np.flatnonzero(rows.upper < np.inf)]
        too_low = every[np.r_[np.arange(n), n + np.flatnonzero(rows.lower > -np.inf)]]
        discards = sparse.hstack([sparse.eye_array(n), rows.on_discards(n)], format="csr")[: self._n_discards]
        first = sparse.vstack([discards, too_low, -too_high], format="csr")
        self._n_first = first.shape[0]
        worker.post(highs_lp.start)
        limits = (np.r_[twins.counts, limit].astype(float) for limit in (rows.lower, rows.upper))
        worker.post(highs_lp.add_rows, *limits, _entries(sparse.csr_array((height, 0))))
        worker.post(highs_lp.add_columns, np.zeros(self._n_first), _entries(first))

    def close(self) -> None:
        self.worker.post(highs_lp.finish)

    def _costs(self) -> Floats:
        discarding = np.full(self._n_discards, self.weight * self.rows.twins.task.rules.discard_price)
        elastic = np.full(self._n_first - self._n_discards, self.elastic_cost)
        return np.r_[discarding, elastic, self.weight * self._set_cost]

    def set_goal(self, weight: float, elastic_cost: float) -> None:
        self.weight, self.elastic_cost = weight, elastic_cost
        self.worker.post(highs_lp.set_costs, self.scale * self._costs())

    def add(self, sets: Sets) -> int:
        """Add those that are new and admissible, and return how many."""
        sets = sets.distinct().without(self.sets)
        cost = self.rows.twins.cost_of(sets)
        sets, cost = sets[cost < np.inf], cost[cost < np.inf]
        if len(sets):
            columns = sparse.hstack([sets.members(self.rows.twins.n), self.rows.on_sets(sets)], format="csr")
            self.worker.post(highs_lp.add_columns, self.scale * self.weight * cost, _entries(columns))
            self.sets, self._set_cost = Sets.joined([self.sets, sets]), np.r_[self._set_cost, cost]
        return len(sets)

    def cut(self, odd_sets: list[Ints]) -> None:
        rows, first = self.rows, len(self.rows)
        rows.add_cuts(odd_sets)
        on_others = sparse.csr_array((len(odd_sets), self._n_first))
        new = sparse.hstack([on_others, rows.on_sets(self.sets)[:, first:].T], format="csr")
        self.worker.post(highs_lp.add_rows, rows.lower[first:], rows.upper[first:], _entries(new))
        self._from_feasible = False

    def solve(self) -> Relaxation:
        rows, n = self.rows, self.rows.twins.n
        step = f"solving the LP over {len(self.sets):,} sets"
        values, duals = self.worker.call(self.clock, step, highs_lp.solve, self._from_feasible)
        self._from_feasible = True
        duals = duals / self.scale
        by_row = np.clip(
            duals[n:], np.where(rows.upper < np.inf, -np.inf, 0), np.where(rows.lower > -np.inf, np.inf, 0)
        )
        amount = values[self._n_first :]
        used = np.flatnonzero(amount > 1e-7)
        return Relaxation(
            self.sets[used],
            amount[used],
            values[:n] if self._n_discards else np.zeros(n),
            float(values[self._n_discards : self._n_first].sum()),
            float(values @ self._costs()),
            Prices(rows, self.weight, duals[:n], by_row),
        )


def _entries(matrix: Any) -> highs_lp.Entries:
    matrix.sum_duplicates()
    return matrix.indptr, matrix.indices, matrix.data
