"""Solve the LP over every possible set, by adding sets and odd-set cuts as they are needed."""

from __future__ import annotations

import numpy as np

from ...errors import SolverError
from ...neighbours.nearest import Nearest
from ...problem.task import Impossible
from ...progress import Clock
from .master import Master, Relaxation
from .odd_cuts import odd_clusters, violated_odd_sets
from .prices import Prices
from .pricing import Pricer, Survey
from .sets import Sets

FIRST_ELASTIC_COST = 30.0  # times the typical cost
ELASTIC_GROWTH = 16.0
LARGEST_ELASTIC_COST = 1e13
FEASIBLE = 1e-7
ROOM_A_NODE = 40
MOST_CUT_ROUNDS = 60
STALL_ROUNDS = 3


class Generation:
    """`relaxation` is the latest LP solution. `prices` and `survey` give the best bound so far."""

    def __init__(self, master: Master, pricer: Pricer, typical: float, clock: Clock) -> None:
        self.master, self.pricer, self.typical, self.clock = master, pricer, typical, clock
        self.twins = master.rows.twins
        self.room = 2000 + ROOM_A_NODE * self.twins.n
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt under other limits."""
        self.relaxation: Relaxation | None = None
        self.prices: Prices | None = None
        self.survey = Survey(-np.inf, -np.inf)

    def start(self, seeds: Sets, nearest: Nearest) -> None:
        """Begin from prices at which each node pays about its cheapest comparison."""
        master, twins, penalty = self.master, self.twins, self.twins.graph.soft_penalty
        cheapest = np.zeros(twins.n)
        cheapest[twins.node_of] = np.nan_to_num(nearest.cheapest, posinf=0)
        penalized = (cheapest >= penalty) & (penalty > FIRST_ELASTIC_COST * self.typical)
        # Two nodes that must break a soft caliper can share its penalty, unless their number is odd.
        guess = np.where(penalized, cheapest - penalty / 2, np.minimum(cheapest, 1e3 * self.typical))
        prices = Prices.of_nodes(master.rows, guess + min(twins.size_penalty, self.typical))
        self.pricer.widen(prices, self.typical / 2, self.room // 4)
        master.elastic_base = cheapest
        master.set_goal(1.0, FIRST_ELASTIC_COST * self.typical + 2 * twins.size_penalty)
        master.add(Sets.joined([seeds, self.pricer.improving(prices)]))
        self._first_cuts = [np.flatnonzero(penalized)] * int(twins.counts[penalized].sum() % 2)
        self._first_cuts += odd_clusters(twins, nearest.partners)

    def converge(self, precision: float, cuts: bool = True) -> None:
        """Go on until the bound is within `precision` of the LP, and more cuts would add less than that."""
        values: list[float] = []
        precision += self.pricer.tolerance
        if cuts and self._first_cuts:
            self.master.cut(self._first_cuts)
            self._first_cuts = []
        relaxation = self._feasible_on_pool()
        while True:
            values.append(relaxation.objective)
            stalled = len(values) > STALL_ROUNDS and values[-1] - values[-1 - STALL_ROUNDS] <= precision
            cuts = cuts and not stalled and len(values) < MOST_CUT_ROUNDS
            if cuts and (odd_sets := violated_odd_sets(self.twins, relaxation)):
                self.master.cut(odd_sets)
            elif self._scan(relaxation, precision):
                values.clear()
            else:
                self.master.settled = True
                return
            relaxation = self._feasible_on_pool()

    def on_pool(self) -> Relaxation:
        while True:
            relaxation = self.master.solve()
            feasibility_shown = relaxation.shortfall <= FEASIBLE and not self.master.weight
            improved = not feasibility_shown and self.master.add(self.pricer.improving(relaxation.prices))
            if not improved and self.master.at_vertex:
                return relaxation

    def _scan(self, relaxation: Relaxation, precision: float) -> bool:
        """Price the whole graph. Returns whether that gave sets worth another round."""
        prices, before = relaxation.prices, len(self.pricer)
        survey = self.pricer.widen(prices, 0.1 * self.typical * prices.weight, self.room)
        if prices.weight and survey.bound > self.survey.bound:
            self.prices, self.survey = prices, survey
        if not prices.weight and survey.bound > 10 * FEASIBLE * self.master.elastic_cost:
            raise Impossible
        if relaxation.objective - survey.bound <= precision:
            return False
        return bool(self.master.add(self.pricer.improving(prices))) or len(self.pricer) > before

    def _feasible_on_pool(self) -> Relaxation:
        """Raise the elastic cost until the LP needs no elastic column. Raises `Impossible` if it must."""
        master, raised = self.master, 0
        while (relaxation := self.on_pool()).shortfall > FEASIBLE:
            if self._scan(relaxation, 0.05 * min(relaxation.shortfall, 1) * master.elastic_cost):
                continue
            elastic_cost = max(master.elastic_cost * ELASTIC_GROWTH, 4 * self.twins.graph.soft_penalty)
            raised += 1
            if elastic_cost > LARGEST_ELASTIC_COST * self.typical:
                raise SolverError(
                    "The constraints are too near to impossible for the LP to settle. Loosen one a little."
                )
            if raised % 3 == 2:
                self._prove_if_infeasible()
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
