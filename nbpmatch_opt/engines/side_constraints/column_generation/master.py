"""The linear programme over the sets found so far: each unit is placed once, and the rows are met.

    minimize    sum of cost[s] · amount[s] over sets  +  the discards' prices  +  the elastic columns' costs
    subject to  each node is in sets, or discarded, as often as it has units     (duals: the prices on units)
                each total equals what the sets and discards add to it
                lower <= mix · totals <= upper                                   (duals: the prices on rows)
                each odd-set cut holds, and no amount is negative

Elastic columns can make up any shortfall at a cost, so the programme is always feasible. They also hold
each dual in a box around a stability center, which is box-step stabilization. Without that, the duals of so
degenerate a programme oscillate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....arrays import Bools, Floats, Ints
from ....problem.gap import without_whole_prices
from ....problem.programme.rows import Rows
from ....problem.programme.sets import Sets
from ....runtime.progress import Clock
from ....solvers import highs_lp
from ....solvers.worker import Worker
from ..prices import Prices, on_finite_limits

TYPICAL_COST = 100.0  # in the solver's units
UNUSED = 1e-7  # HiGHS's feasibility tolerance: a smaller amount of a set is none

STEPS_PER_WORK = 2e7  # nodes times pivots. An interior solve is like a pivot for every third set.
INTERIOR_FROM_NODES = 2000  # from here on, the interior-point method is the quicker start
MANY_PIVOTS = 3000  # after a solve with more, the next is quicker by that method too
ROUGH_FALL = 0.003  # while the objective falls by more than this share, an old basis is no help


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A solution of the LP. `sets` are those in use, each `amount` times."""

    sets: Sets
    amount: Floats
    totals: Floats
    discarded: Floats
    shortfall: float  # what the elastic columns make up
    objective: float
    prices: Prices
    n_sets_offered: int  # that the master held


@dataclass(frozen=True, eq=False)
class StabilityCenter:
    """Prices of the side rows and then the nodes. A dual may move `room` times the elastic cost from each.

    Only prices under which no set has a negative reduced cost can hold the nodes' duals from below too.
    """

    prices: Floats
    room: Floats
    is_feasible: bool


class Master:
    """Its rows are the side rows, the nodes, the totals and the cuts.

    Its columns are the totals, the discards, the elastic columns and the sets.
    """

    def __init__(
        self,
        rows: Rows,
        typical: float,
        stability: StabilityCenter,
        worker: Worker,
        clock: Clock,
    ) -> None:
        self.rows, self.stability, self.worker, self.clock = rows, stability, worker, clock
        self.scale = TYPICAL_COST / typical
        self.sets, self._set_cost = Sets.none(), np.empty(0)
        self.cost_weight, self.elastic_cost = 1.0, 0.0
        self.at_vertex = False  # whether the last solution was a basic one
        self.settled = False  # once it is, every change is small enough for the simplex method
        self._objective, self._last_pivots = np.inf, 0
        self._algorithm = "crossover" if rows.twins.n >= INTERIOR_FROM_NODES else "dual"
        worker.post(highs_lp.start)
        self._add_rows()
        self._add_first_columns()

    def _add_rows(self) -> None:
        rows, counts, zeros = self.rows, self.rows.twins.counts, np.zeros(self.rows.n_totals)
        least = zeros.copy()  # of what the sets add to a total, less the total
        most = zeros.copy()
        least[rows.overruns] = least[rows.variables] = -np.inf
        most[rows.variables] = np.inf
        lower = np.r_[rows.lower, counts, least, np.full(len(rows.cut_limits), -np.inf)]
        upper = np.r_[rows.upper, counts, most, rows.cut_limits]
        self.worker.post(highs_lp.add_rows, lower, upper, _entries(sparse.csr_array((len(lower), 0))))

    def _add_first_columns(self) -> None:
        rows, twins = self.rows, self.rows.twins
        first_node = len(rows.lower)
        first_total = first_node + twins.n
        first_cut = first_total + rows.n_totals
        identity = sparse.eye_array(first_total + len(rows), format="csr")
        totals = rows.mix.T @ identity[:first_node] - identity[first_total:first_cut]
        discarded = sparse.eye_array(twins.n, format="csr")[twins.discardable]
        discards = self._columns(discarded, rows.on_discards(twins.discardable))
        self._n_two_sided = first_total if self.stability.is_feasible else first_node
        elastic = [identity[:first_total], -identity[: self._n_two_sided], -identity[first_cut:]]
        columns = sparse.vstack([totals, discards, *elastic], format="csr")
        self._discards = slice(rows.n_totals, rows.n_totals + discards.shape[0])
        self._elastic = slice(self._discards.stop, columns.shape[0])
        self.worker.post(highs_lp.add_columns, np.zeros(columns.shape[0]), _entries(columns))
        self.worker.post(highs_lp.free_columns, rows.n_totals)

    def close(self) -> None:
        self.worker.post(highs_lp.finish)

    def _columns(self, members: sparse.csr_array, on_rows: sparse.csr_array) -> sparse.csr_array:
        on_side = sparse.csr_array((members.shape[0], len(self.rows.lower)))
        return sparse.hstack([on_side, members, on_rows], format="csr")

    def _costs(self) -> Floats:
        costs = np.r_[np.zeros(self._elastic.stop), self.cost_weight * self._set_cost]
        costs[self.rows.variables] = self.cost_weight * self.rows.variable_costs
        costs[self._discards] = self.cost_weight * self.rows.twins.discard_costs[self.rows.twins.discardable]
        middle = self.cost_weight * self.stability.prices
        room = self.elastic_cost * (self.stability.room if self.cost_weight else np.ones(len(middle)))
        around = np.r_[room + middle, (room - middle)[: self._n_two_sided]]
        costs[self._elastic] = self.elastic_cost
        costs[self._elastic][: len(around)] = around
        return costs

    def set_goal(self, cost_weight: float, elastic_cost: float) -> None:
        self.cost_weight, self.elastic_cost = cost_weight, elastic_cost
        self.worker.post(highs_lp.set_costs, self.scale * self._costs())

    def limit(self, row: int, lower: float, upper: float) -> None:
        self.rows.lower[row], self.rows.upper[row] = lower, upper
        self.worker.post(highs_lp.set_row_bounds, row, lower, upper)
        self._rows_changed()

    def add(self, sets: Sets) -> int:
        """Add those that are new and admissible, and return how many."""
        sets = sets.distinct().without(self.sets)
        cost = self.rows.twins.cost_of(sets)
        sets, cost = sets[cost < np.inf], cost[cost < np.inf]
        if len(sets):
            columns = self._columns(sets.members(self.rows.twins.n), self.rows.on_sets(sets))
            self.worker.post(highs_lp.add_columns, self.scale * self.cost_weight * cost, _entries(columns))
            self.sets, self._set_cost = Sets.joined([self.sets, sets]), np.r_[self._set_cost, cost]
        return len(sets)

    def cut(self, odd_sets: list[Ints], is_full: Bools | None = None) -> None:
        rows, count = self.rows, len(odd_sets)
        rows.add_cuts(odd_sets, is_full)
        on_others = sparse.csr_array((count, self._elastic.stop))
        new = sparse.hstack([on_others, rows.on_sets(self.sets)[:, -count:].T], format="csr")
        self.worker.post(highs_lp.add_rows, np.full(count, -np.inf), rows.cut_limits[-count:], _entries(new))
        self._rows_changed()

    def _rows_changed(self) -> None:
        """The old basis is now feasible only for the dual."""
        if self._algorithm == "primal":
            self._algorithm = "dual"

    def _choose_algorithm(self, objective: float, pivots: int) -> None:
        """Central duals bring in good sets in few rounds. Near the end, the simplex method is quicker."""
        twins = self.rows.twins
        size = without_whole_prices(objective, twins.task.counted_prices)
        falling = self._objective - objective > ROUGH_FALL * max(size, twins.n / self.scale)
        self._objective = objective
        self.at_vertex = self._algorithm != "interior"
        laboured = not self.at_vertex or pivots > max(2 * twins.n, MANY_PIVOTS)
        if falling and laboured and not self.settled:
            self._algorithm = "interior"
        else:
            self._algorithm = "primal" if self.at_vertex else "crossover"

    def solve(self) -> Relaxation:
        rows, n = self.rows, self.rows.twins.n
        step = f"solving the LP over {len(self.sets):,} sets"
        self.clock.spend(n * self._last_pivots / STEPS_PER_WORK)
        if self._algorithm in ("interior", "crossover"):
            self.clock.spend(n * len(self.sets) / (3 * STEPS_PER_WORK))
        values, duals, self._last_pivots = self.worker.call(self.clock, step, highs_lp.solve, self._algorithm)
        objective = float(values @ self._costs())
        self._choose_algorithm(objective, self._last_pivots)
        ends = np.cumsum([len(rows.lower), n, rows.n_totals])
        by_side, by_node, _, by_cut = np.split(duals / self.scale, ends)
        by_side = on_finite_limits(by_side, rows.lower, rows.upper)
        amount = values[self._elastic.stop :]
        used = np.flatnonzero(amount > UNUSED)
        return Relaxation(
            sets=self.sets[used],
            amount=amount[used],
            totals=values[: rows.n_totals],
            discarded=np.bincount(rows.twins.discardable, values[self._discards], n),
            shortfall=float(values[self._elastic].sum()),
            objective=objective,
            prices=Prices(rows, self.cost_weight, by_node, by_side, np.minimum(by_cut, 0)),
            n_sets_offered=len(self.sets),
        )


def _entries(matrix: sparse.csr_array) -> highs_lp.Entries:
    matrix.sum_duplicates()
    return matrix.indptr, matrix.indices, matrix.data
