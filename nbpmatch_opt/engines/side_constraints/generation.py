"""Solve the LP over every possible set, by adding sets and odd-set cuts as they are needed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Ints
from ...errors import SolverError
from ...problem.task import Impossible
from .master import Master, Relaxation
from .odd_cuts import violated_odd_sets
from .prices import Prices
from .pricing import Pricer, PricingRound

ELASTIC_GROWTH = 16.0
HIGH_ELASTIC_COST = 30.0  # times the typical cost
LARGEST_ELASTIC_COST = 1e13
FLAT_SHARE = 0.02  # of the precision
FEASIBLE = 1e-7
ROOM_A_NODE = 40
MOST_CUT_ROUNDS = 60
STALL_ROUNDS = 3


class ColumnGeneration:
    """`relaxation` is the latest LP solution. `prices` and `survey` give the best bound so far."""

    def __init__(self, master: Master, pricer: Pricer, typical: float, first_cuts: list[Ints]) -> None:
        self.master, self.pricer, self.typical, self.clock = master, pricer, typical, master.clock
        self.twins, self._first_cuts = master.rows.twins, first_cuts
        self.room = 2000 + ROOM_A_NODE * self.twins.n
        self.precision, self.enough = 0.0, np.inf  # an LP that costs `enough` needs no more cuts
        self.on_bound: Callable[[float], None] = lambda bound: None
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt under other limits."""
        self.relaxation: Relaxation | None = None
        self.prices: Prices | None = None
        self.survey = PricingRound(-np.inf, -np.inf, np.empty(0))

    def converge(self, precision: float, cuts: bool = True, patience: int = STALL_ROUNDS) -> None:
        """Go on until the bound is within `precision` of the LP, and more cuts would add less than that."""
        values: list[float] = []
        self.precision, precision = precision, precision + self.pricer.tolerance
        if cuts and self._first_cuts:
            self.master.cut(self._first_cuts)
            self._first_cuts = []
        relaxation = self._feasible_on_pool()
        while True:
            values.append(relaxation.objective)
            stalled = len(values) > patience and values[-1] - values[-1 - patience] <= precision
            cuts = cuts and not stalled and len(values) < MOST_CUT_ROUNDS
            is_short = cuts and relaxation.objective < self.enough
            odd_sets, is_full = violated_odd_sets(self.twins, relaxation) if is_short else ([], None)
            if odd_sets:
                self.master.cut(odd_sets, is_full)
            elif self._scan(relaxation, precision):
                values.clear()
                cuts = cuts and patience > 1
            else:
                self.master.settled = True
                return
            relaxation = self._feasible_on_pool()

    def on_pool(self) -> Relaxation:
        before = np.inf
        while True:
            relaxation = self.master.solve()
            feasibility_shown = relaxation.shortfall <= FEASIBLE and not self.master.weight
            improved = not feasibility_shown and self.master.add(self.pricer.improving(relaxation.prices))
            # The sets that were added wait for the next solve, if the last ones did little.
            is_flat, before = (
                before - relaxation.objective < FLAT_SHARE * self.precision,
                relaxation.objective,
            )
            if (is_flat or not improved) and self.master.at_vertex:
                return relaxation

    def _scan(self, relaxation: Relaxation, precision: float) -> bool:
        """Price the whole graph. Returns whether that gave sets worth another round."""
        prices, before = relaxation.prices, len(self.pricer)
        survey = self.pricer.widen(prices, 0.1 * self.typical * prices.weight, self.room)
        if prices.weight and survey.bound > self.survey.bound:
            self.prices, self.survey = prices, survey
            self.on_bound(survey.bound)
        if not prices.weight and survey.bound > 10 * FEASIBLE * self.master.elastic_cost:
            raise Impossible
        if relaxation.objective - survey.bound <= precision:
            return False
        return bool(self.master.add(self.pricer.improving(prices))) or len(self.pricer) > before

    def _feasible_on_pool(self) -> Relaxation:
        """Raise the elastic cost until the LP needs no elastic column. Raises `Impossible` if it must."""
        master, raised = self.master, 0
        while (relaxation := self.on_pool()).shortfall > FEASIBLE:
            if self._scan(
                relaxation, max(0.05 * min(relaxation.shortfall, 1) * master.elastic_cost, self.precision)
            ):
                continue
            elastic_cost = master.elastic_cost * ELASTIC_GROWTH
            if elastic_cost > HIGH_ELASTIC_COST * self.typical:
                elastic_cost, raised = max(elastic_cost, 4 * self.twins.graph.soft_penalty), raised + 1
            if raised % 3 == 2:
                self._prove_if_infeasible()
            if elastic_cost > LARGEST_ELASTIC_COST * self.typical:
                raise SolverError(
                    "The constraints are too near to impossible for the LP to settle. Loosen one a little."
                )
            master.set_goal(1.0, elastic_cost)
        self.relaxation = relaxation
        return relaxation

    def _prove_if_infeasible(self) -> None:
        """Minimize the shortfall alone. The scan raises `Impossible` once its bound is above zero."""
        elastic_cost = self.master.elastic_cost
        self.master.set_goal(0.0, self.typical)
        try:
            while (trial := self.on_pool()).shortfall > FEASIBLE and self._scan(trial, 0.0):
                pass
        finally:
            self.master.set_goal(1.0, elastic_cost)
