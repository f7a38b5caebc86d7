"""Solve the LP over roles on a few hundred cells of nodes, by iterative aggregation and disaggregation.

The nodes of a cell take the same mix of roles, and Hall's condition is held only at the ends of some bins of
doses. Any duals give a bound for the whole LP, since each node can then choose its role alone. A cell is
split where its nodes would choose differently, and a bin where the condition fails, until nothing is split.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ....arrays import Bools, Floats
from ....problem.programme.sets import occurrence
from ....problem.sample import combined
from ....runtime.progress import Clock
from ....solvers import highs_lp
from ....solvers.worker import borrowed
from ...edge_cover.price_lists import ROUNDING
from ..prices import on_finite_limits, priced_limits
from .model import RoleModel
from .rounding import NEARLY_WHOLE

PROOF_MARGIN = 1e-6  # so that rounding never lifts a bound over a whole number
TIE_BREAK = 1e-4  # beside a cost of 1 for a count, and well above the solver's tolerance
MARGIN_REWARD = 1e-2  # outweighs that, and is far below the cost of a broken row

FIRST_BINS = 8  # of doses, by which the first cells are formed
PARTS = 8  # into which a cell with mixed roles is split, on the way to whole ones


class RoleRelaxation:
    """`bound` is proved by `duals` on the rows and `by_node`. `values` are those of the last solution."""

    def __init__(self, model: RoleModel, clock: Clock, at_once: bool = False) -> None:
        """A small model is solved `at_once`, with a cell for each node."""
        self.model, self.clock = model, clock
        self.matrix, self.most, self.lower, self.upper = model.programme.stated
        self.cost, n = model.programme.cost, model.twins.n
        self.roles = model.pure_roles()
        is_forbidden = self.most[: model.n_roles].reshape(-1, n) == 0
        self.is_open = self.roles @ is_forbidden == 0  # by pure role and node
        dose_bin = np.arange(n) * (n if at_once else FIRST_BINS) // n
        self.cell = combined([model.stratum, dose_bin, *self.is_open], n)
        # A count of waiting low ends is left out, and its two rows added up, until it leaves its range.
        self.is_left_out = np.zeros(len(self.most), bool)
        for chain in model.chains:
            self.is_left_out[chain.waiting] = ~chain.is_last & (not at_once)
        self.bound, self.objective = -math.inf, math.inf
        self.is_solved = False

    def solve(self, enough: float = math.inf) -> None:
        """Go on to the optimum, or until the bound is above `enough`."""
        while not self.is_solved and self.bound <= enough:
            if abs(self.objective) <= PROOF_MARGIN / 2:  # only Hall's condition is left to hold
                self._solve_on_cells(self.is_open, self._favouring_room)
                self.is_solved = not self._restore_waiting() and abs(self.objective) <= PROOF_MARGIN / 2
                continue
            duals = self._solve_on_cells(self.is_open, self.cost)
            self._raise_bound(duals)
            breaks_hall = self._restore_waiting()
            is_split = self.objective > self.bound + PROOF_MARGIN / 2 and self._split(self.cost, duals)
            self.is_solved = not (breaks_hall or is_split)

    def nearly_whole(self) -> Floats:
        """An optimum in which few nodes have mixed roles, and which leaves room to round those."""
        self.solve()
        if self.most[self.model.margins].any():
            self._split(self._favouring_room, self._solve_within_hall(self.is_open))
            self._solve_within_hall(self.is_open)
        while True:  # From here on, each node keeps to the roles that its cell has.
            is_taken, place = self._is_taken[:, self.cell], occurrence(self.cell)
            is_mixed = is_taken.sum(axis=0) > 1
            if not place[is_mixed].any():
                return self.values
            parts = [is_mixed * self.cell, is_mixed * (place % PARTS)]
            self.cell = combined([*parts, *is_taken], len(place))
            self._solve_within_hall(is_taken)

    def _solve_within_hall(self, is_open: Bools) -> Floats:
        while True:
            duals = self._solve_on_cells(is_open, self._favouring_room)
            if not self._restore_waiting():
                return duals

    @cached_property
    def _favouring_room(self) -> Floats:
        """Costs that keep a solution inside its limits, and its high ends at high doses.

        Under the true costs each new vertex would break Hall's condition somewhere else.
        """
        cost, n = self.cost.copy(), self.model.twins.n
        for chain in self.model.chains:
            cost[chain.high] -= TIE_BREAK * np.arange(n) / n
            cost[chain.low] += TIE_BREAK * np.arange(n) / n
        cost[self.model.margins] = -MARGIN_REWARD
        return cost

    def _solve_on_cells(self, is_open: Bools, by_variable: Floats) -> Floats:
        """Returns a dual for each row of the whole LP."""
        model, counts = self.model, self.model.twins.counts
        units = np.bincount(self.cell, counts)
        in_cell = sparse.csr_array((counts / units[self.cell], (np.arange(len(counts)), self.cell)))
        is_offered = is_open @ in_cell > 0
        offered = np.flatnonzero(is_offered)
        spreading = sparse.kron(self.roles.T, in_cell, format="csc")[:, offered]
        others = model.n_roles + np.flatnonzero(~self.is_left_out[model.n_roles :])
        adding = self._adding_rows()
        matrix = adding @ self.matrix
        placing = sparse.csr_array((np.ones(len(offered)), (offered % len(units), np.arange(len(offered)))))
        blocks = [[matrix[:, : model.n_roles] @ spreading, matrix[:, others]], [placing, None]]
        columns = sparse.block_array(blocks, format="csc")
        cost = np.r_[by_variable[: model.n_roles] @ spreading, by_variable[others]]
        # The solver gets no upper bounds that could have a price, so that its duals all lie on the rows.
        most = np.r_[np.full(len(offered), np.inf), np.where(self.most[others] > 0, np.inf, 0.0)]
        most[len(offered) + np.searchsorted(others, model.margins)] = self.most[model.margins]
        lower, upper = np.r_[adding @ self.lower, units], np.r_[adding @ self.upper, units]
        stated = cost, most, lower, upper, (columns.indptr, columns.indices, columns.data)
        with borrowed("lp") as worker:
            found, duals = worker.call(self.clock, "choosing roles", highs_lp.solve_once, *stated, grace=0.0)

        amount = found[: len(offered)]
        self._is_taken = is_offered
        self._is_taken[is_offered.copy()] = amount > NEARLY_WHOLE
        self.values = np.zeros(len(self.most))
        self.values[: model.n_roles], self.values[others] = spreading @ amount, found[len(offered) :]
        self.objective = float(self.cost @ self.values)
        return on_finite_limits(duals[: adding.shape[0]] @ adding, self.lower, self.upper)

    def _adding_rows(self) -> sparse.csr_array:
        """Sums the rows of each bin, and leaves out those within one node, which every pure role meets."""
        opens_a_sum = np.ones(len(self.lower), bool)
        for chain in self.model.chains:
            opens_a_sum[chain.rows[1:]] = ~self.is_left_out[chain.waiting[:-1]]
        rows = np.setdiff1d(np.arange(len(self.lower)), self.model.rows_within_nodes)
        sums = np.cumsum(opens_a_sum[rows]) - 1
        return sparse.csr_array((np.ones(len(rows)), (sums, rows)), (sums.max() + 1, len(self.lower)))

    def _by_pure_role(self, reduced: Floats) -> Floats:
        by_role = self.roles @ reduced[: self.model.n_roles].reshape(-1, len(self.cell))
        return np.where(self.is_open, by_role, np.inf)

    def _raise_bound(self, duals: Floats) -> None:
        """Each node takes its role of least reduced cost, and each other variable its better end."""
        model, reduced = self.model, self.cost - duals @ self.matrix
        by_node = self._by_pure_role(reduced).min(axis=0)
        from_rows = duals * priced_limits(duals, self.lower, self.upper)
        from_others = (self.most * np.minimum(reduced, 0))[model.n_roles :]
        size = np.abs(from_rows).sum() + self.most @ (np.abs(duals) @ abs(self.matrix))
        bound = from_rows.sum() + from_others.sum() + model.twins.counts @ by_node - ROUNDING * size
        if bound > self.bound:
            self.bound, self.duals, self.by_node = float(bound), duals, by_node

    def _split(self, cost: Floats, duals: Floats) -> bool:
        """Part the nodes of each cell by their best roles. Returns whether any cell was split."""
        best_role = self._by_pure_role(cost - duals @ self.matrix).argmin(axis=0)
        finer = combined([self.cell, best_role], len(self.cell))
        if finer.max() == self.cell.max():
            return False
        self.cell = finer
        return True

    def _restore_waiting(self) -> bool:
        """Bring back the count that is furthest out of range in each bin. Returns whether there was any."""
        before = self.is_left_out.sum()
        for chain in self.model.chains:
            waiting, is_left_out = self.model.waiting_in(chain, self.values), self.is_left_out[chain.waiting]
            beyond = np.maximum(-waiting, waiting - self.most[chain.waiting])
            broken = np.flatnonzero(is_left_out & (beyond > NEARLY_WHOLE))
            broken = broken[np.argsort(-beyond[broken], kind="stable")]
            worst = broken[occurrence(np.cumsum(~is_left_out)[broken]) == 0]
            self.is_left_out[chain.waiting[worst]] = False
        return bool(self.is_left_out.sum() < before)
