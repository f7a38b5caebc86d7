"""Solve the LP of `master` over every possible set, by adding sets and odd-set cuts as they are needed.

The bound is never the LP's value, but the Lagrangian bound of its duals after a pricing of the whole graph.
"""

from __future__ import annotations

import numpy as np

from ....errors import SolverError
from ....problem.programme.sets import Sets
from ....problem.task import Impossible
from ..incumbent import Incumbent
from ..prices import Prices
from ..pricing.pricer import Pricer, PricingRound
from .master import Master, Relaxation
from .odd_cuts import violated_odd_sets
from .rounding import whole_part

LARGEST_ELASTIC_COST = 1e13  # times the typical cost: beyond this, rounding drowns the distances
FEASIBLE = 1e-7  # HiGHS's feasibility tolerance: a smaller shortfall is none
PROVED_SHORTFALL = 10 * FEASIBLE  # safely above it, so that a bound this high proves infeasibility
NEGLIGIBLE_SHORTFALL = 2 * PROVED_SHORTFALL  # no proof would come of it, so the integer models decide

NODES_PER_WORK = 20_000  # in a pricing
POOL_REACH = 0.1  # sets with a reduced cost up to this join the pool early
LEAST_ROOM, ROOM_PER_NODE = 2000, 40  # entries that one pricing may add to the pool
ELASTIC_GROWTH = 16.0  # of the elastic cost, each time that the LP still needs an elastic column
HIGH_ELASTIC_COST = 30.0  # a shortfall at a higher cost may mean that no design exists
BREAKS_PER_SHORTFALL = 4  # a high elastic cost must also outweigh so many caliper breaks
SHORTFALL_PRECISION = 0.05  # of a shortfall's cost: it is priced no more finely than this
FLAT_SHARE = 0.02  # of the precision: a round that gains less is tailing off
STALL_ROUNDS, MOST_CUT_ROUNDS = 3, 60  # cuts end once so many rounds together gain less than the precision


class ColumnGeneration:
    """`relaxation` is the latest LP solution. `prices` and `priced` give the best bound, or a proof."""

    def __init__(self, master: Master, pricer: Pricer, typical: float) -> None:
        self.master, self.pricer, self.typical = master, pricer, typical
        self.twins, self.clock = pricer.twins, pricer.clock
        self.precision = 0.0
        self.shut_out = np.inf  # a bound on the designs in branches that were set aside
        self.enough = np.inf  # an LP that costs this much needs no more cuts
        self.incumbent: Incumbent | None = None  # is given each better bound, while no row is narrowed
        self.forget()

    def forget(self) -> None:
        """Drop what was learnt under other limits."""
        self.relaxation: Relaxation | None = None
        self.prices: Prices | None = None
        self.priced = PricingRound(-np.inf, -np.inf, np.empty(0))

    @property
    def whole_sets(self) -> Sets:
        """Those that the latest solution uses in full."""
        assert self.relaxation is not None
        return self.relaxation.sets.repeated(whole_part(self.relaxation.amount))

    def converge(self, precision: float, cuts: bool = True, patience: int | None = None) -> None:
        """Go on until the bound is within `precision` of the LP, and more cuts would add less than that."""
        values: list[float] = []
        self.precision, patience = precision, patience or STALL_ROUNDS
        precision += self.pricer.tolerance
        relaxation = self._feasible_on_pool()
        while True:
            values.append(relaxation.objective)
            stalled = len(values) > patience and values[-1] - values[-1 - patience] <= precision
            cuts = cuts and not stalled and len(values) < MOST_CUT_ROUNDS
            if not (cuts and self._add_cuts(relaxation)):
                if not self._price_graph(relaxation, precision):
                    self.master.settled = True
                    return
                values.clear()
                cuts = cuts and patience > 1
            relaxation = self._feasible_on_pool()

    def _add_cuts(self, relaxation: Relaxation) -> bool:
        if relaxation.objective >= self.enough:
            return False
        odd_sets, is_full = violated_odd_sets(self.twins, relaxation)
        if odd_sets:
            self.master.cut(odd_sets, is_full)
        return bool(odd_sets)

    def _solve_on_pool(self) -> Relaxation:
        before = np.inf
        while True:
            relaxation = self.master.solve()
            feasibility_shown = relaxation.shortfall <= FEASIBLE and not self.master.cost_weight
            improved = not feasibility_shown and self.master.add(self.pricer.improving(relaxation.prices))
            # The sets that were added wait for the next solve, if the last ones did little.
            is_flat = before - relaxation.objective < FLAT_SHARE * self.precision
            if (is_flat or not improved) and self.master.at_vertex:
                return relaxation
            before = relaxation.objective

    def _price_graph(self, relaxation: Relaxation, precision: float) -> bool:
        """Price the whole graph. Returns whether that gave sets worth another round."""
        prices, before = relaxation.prices, len(self.pricer)
        self.clock.spend(self.twins.n / NODES_PER_WORK)
        room = LEAST_ROOM + ROOM_PER_NODE * self.twins.n
        priced = self.pricer.widen(prices, POOL_REACH * self.typical * prices.cost_weight, room)
        if not prices.cost_weight:
            if priced.bound > PROVED_SHORTFALL * self.master.elastic_cost:
                self.prices, self.priced = prices, priced
                raise Impossible
        elif priced.bound > self.priced.bound:
            self.prices, self.priced = prices, priced
            if self.incumbent is not None:
                self.incumbent.offer_prices(prices, priced.bound)
        if relaxation.objective - priced.bound <= precision:
            return False
        self.master.add(self.pricer.improving(prices))
        # Sets that were added before this pricing, and after the last solve, count too.
        return len(self.master.sets) > relaxation.n_sets_offered or len(self.pricer) > before

    def _feasible_on_pool(self) -> Relaxation:
        """Raise the elastic cost until the LP needs no elastic column. Raises `Impossible` if it must."""
        master, high_raises = self.master, 0
        while (relaxation := self._solve_on_pool()).shortfall > NEGLIGIBLE_SHORTFALL:
            precision = SHORTFALL_PRECISION * min(relaxation.shortfall, 1) * master.elastic_cost
            if self._price_graph(relaxation, max(precision, self.precision)):
                continue
            elastic_cost = master.elastic_cost * ELASTIC_GROWTH
            if elastic_cost > HIGH_ELASTIC_COST * self.typical:
                elastic_cost = max(elastic_cost, BREAKS_PER_SHORTFALL * self.twins.graph.soft_penalty)
                high_raises += 1
            if high_raises % 3 == 2:  # a proof is slow, so it is tried at every third raise
                self._prove_if_infeasible()
            if elastic_cost > LARGEST_ELASTIC_COST * self.typical:
                raise SolverError(
                    "The LP cannot settle whether a design exists. Loosen a limit that is met only just, or "
                    "lower any price in a column that is over 1e12 times the distances."
                )
            master.set_goal(1.0, elastic_cost)
        self.relaxation = relaxation
        return relaxation

    def _prove_if_infeasible(self) -> None:
        """Minimize the shortfall alone. Pricing raises `Impossible` once its bound is above zero."""
        elastic_cost = self.master.elastic_cost
        self.master.set_goal(0.0, self.typical)
        try:
            while (trial := self._solve_on_pool()).shortfall > FEASIBLE and self._price_graph(trial, 0.0):
                pass
        finally:
            self.master.set_goal(1.0, elastic_cost)
