"""Choose among cycles: in fractions for the next prices, or whole for a design.

    minimize    Σ cost[k] · amount[k]
    subject to  lower <= Σ on_rows[k] · amount[k] <= upper, which are the limits less the base's values
                the cycles through any one unit add up to at most 1

A user's model adds its own variables to the rows, each as a part above 0 and a part below.
In the LP, elastic columns hold each price in a box, as in `column_generation.master`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....arrays import Floats
from ....runtime.progress import Clock
from ....solvers import highs_lp
from ....solvers.worker import borrowed
from ..column_generation.master import TYPICAL_COST
from ..prices import on_finite_limits, priced_limits
from .cycles import Cycles
from .pair_rows import Limits, PairRows
from .subproblem import ChargedPairing


@dataclass(frozen=True, eq=False)
class Trial:
    """Prices on the rows, with the pool's cheapest pairing at them, its cost and its values in the rows."""

    prices: Floats
    pairing: ChargedPairing
    cost: float
    values: Floats
    loss: float  # the most that pairs outside the pool could save

    def value(self, limits: Limits, prices: Floats | None = None) -> float:
        """The pairing's Lagrangian cost, at the trial's own prices or at these."""
        prices = self.prices if prices is None else prices
        return self.cost + float(prices @ (priced_limits(prices, *limits) - self.values))


class Blend(NamedTuple):
    amount: Floats
    prices: Floats
    shortfall: float  # what the elastic columns make up


class CycleMaster:
    def __init__(
        self, cycles: Cycles, rows: PairRows, base: Trial, limits: Limits, typical: float, clock: Clock
    ) -> None:
        self.prices, (lower, upper) = base.prices, (limit - base.values for limit in limits)
        self.cycles, self.clock, self.scale, self.n_rows = cycles, clock, TYPICAL_COST / typical, len(lower)
        conflicts = cycles.conflicts()
        on_rows = sparse.csr_array(cycles.on_rows.T)
        variables = sparse.csr_array(np.hstack([rows.on_variables, -rows.on_variables]))
        self.matrix = sparse.block_array([[on_rows, variables], [conflicts, None]], format="csc")
        self.cost = np.r_[cycles.cost, rows.variable_costs, -rows.variable_costs]
        self.most = np.r_[np.ones(len(cycles)), np.full(variables.shape[1], np.inf)]
        self.is_whole = np.r_[np.ones(len(cycles), bool), rows.is_whole, rows.is_whole]
        at_most_once = np.ones(conflicts.shape[0])
        self.lower, self.upper = np.r_[lower, -np.inf * at_most_once], np.r_[upper, at_most_once]

    def blend(self, room: Floats) -> Blend:
        """The LP's solution, with duals that lie within `room` of the base's prices."""
        count, rows = len(self.cycles), slice(self.n_rows)
        singly = sparse.eye_array(len(self.lower), self.n_rows)
        matrix = sparse.hstack([self.matrix, singly, -singly], format="csc")
        cost = self.scale * np.r_[self.cost, room + self.prices, room - self.prices]
        most = np.r_[self.most, np.full(2 * self.n_rows, np.inf)]
        stated = cost, most, self.lower, self.upper, (matrix.indptr, matrix.indices, matrix.data)
        with borrowed("lp") as worker:
            values, duals = worker.call(self.clock, "pricing the limits", highs_lp.solve_once, *stated)
        found = on_finite_limits(duals[rows] / self.scale, self.lower[rows], self.upper[rows])
        return Blend(values[:count], found, float(values[len(self.cost) :].sum()))

    def choose(self, cutoff: float, gap: float, most_nodes: int, seconds: float) -> Cycles | None:
        """Cycles that meet the rows and cost less than `cutoff`, if any are found."""
        matrix = self.matrix
        stated = self.scale * self.cost, self.most, self.lower, self.upper
        options = {
            "objective_bound": self.scale * cutoff,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": self.scale * gap,
            "mip_max_nodes": most_nodes,
            "time_limit": seconds,
        }
        with borrowed("lp") as worker:
            columns = matrix.indptr, matrix.indices, matrix.data
            step = "choosing among cycles"
            values, _ = worker.call(
                self.clock, step, highs_lp.solve_whole, *stated, columns, self.is_whole, options
            )
        return None if values is None else self.cycles[values[: len(self.cycles)] > 0.5]
