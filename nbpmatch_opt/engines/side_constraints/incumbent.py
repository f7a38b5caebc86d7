"""The best design and the best bound so far."""

from __future__ import annotations

import math

import numpy as np

from ...problem.gap import OPTIMAL_GAP, SUM_ROUNDING, Cost, without_whole_prices
from ...problem.price_list import PriceList
from ...problem.programme.rows import Rows
from ...problem.programme.sets import Sets
from ...problem.task import Outcome
from ...problem.trace import Improvement
from ...runtime.progress import Clock
from .prices import Prices

NARROWEST_GAP = 0.9 * OPTIMAL_GAP  # so that the verifier's own sums still find the design optimal
REAL_GAIN = 0.25  # of the gap
FAR_OFF, PATIENCE_IF_FAR = 0.05, 2.0  # With a wider gap, the search does so many times the work for a gain.


class Incumbent:
    """`cost` includes `tie_break` for each extra leaf, as every model does. `objective` does not."""

    def __init__(
        self, rows: Rows, tie_break: float, gap: float, floor: float, clock: Clock, patience: float = math.inf
    ) -> None:
        self.rows, self.twins, self.tie_break, self.clock = rows, rows.twins, tie_break, clock
        self.patience, self._gap_to_beat = patience, math.inf
        self.gap = max(gap, NARROWEST_GAP)
        self.design: Sets | None = None
        self.chosen = np.empty(0)  # the values of `Rows.variables` in that design
        self.near_miss: Sets | None = None
        self.cost = self.objective = self._miss = math.inf
        self.bound = max(floor, self.twins.task.graph.floor)
        self.parts = Cost(0.0, math.inf)  # of the objective
        self._counted_prices = self.twins.task.counted_prices
        self.prices: Prices | None = None  # those of the best bound that rests on prices alone
        self.priced_bound = -math.inf
        self.price_list: PriceList | None = None  # from a step that prices units and not nodes
        self._most_from_tie_break = tie_break * max(self.twins.task.n - 2, 0)
        self._steps: list[str] = []
        self.step = "the match without side constraints"  # that is under way
        self.trace: list[Improvement] = []

    def note_step(self, name: str) -> None:
        self.step = name
        if name not in self._steps:
            self._steps.append(name)

    def outcome(self) -> Outcome | None:
        if self.design is None:
            return None
        *earlier, last = self._steps or ["ejection chains"]
        engine = f"{', '.join(earlier)} and {last}" if earlier else last
        return Outcome(self.twins.stars_of(self.design), self.bound, engine)

    def offer(self, design: Sets) -> None:
        """Keep this design if it meets every rule and is the cheapest yet."""
        twins, left_out = self.twins, self.twins.left_out(design)
        if (
            left_out.min() < 0
            or left_out.sum() > twins.task.rules.max_discards
            or not twins.fits(design).all()
        ):
            return
        self._consider(design)

    def _consider(self, design: Sets) -> None:
        twins = self.twins
        cost = twins.cost_of_design(design)
        if cost < self.cost and self.rows.are_met(design):
            extra_leaves = len(design.leaves) - len(design)
            self.design, self.cost, self.objective = design, cost, cost - self.tie_break * extra_leaves
            self.parts = Cost(0.0, self.objective)
            if self._counted_prices or twins.graph.is_signed:
                self.parts = Cost.of(twins.task, twins.stars_of(design))
            self._publish()

    def offer_near_miss(self, design: Sets) -> None:
        """Remember the sets that come nearest to a design, in case none is found."""
        if (miss := self.miss_of(design)) < self._miss:
            self._miss, self.near_miss = miss, design

    def miss_of(self, design: Sets) -> float:
        """The units that these sets fail to place, plus how far they break the rows."""
        rows, twins = self.rows, self.twins
        values = rows.mix @ rows.totals_of(design)
        unplaced = twins.left_out(design) @ np.isinf(twins.discard_costs)
        return float(unplaced + np.maximum(np.maximum(rows.lower - values, values - rows.upper), 0).sum())

    def offer_prices(self, prices: Prices | None, bound_on_cost: float) -> None:
        """Raise the bound to what these prices prove under rows that no branch has narrowed."""
        if bound_on_cost > self.priced_bound and prices is not None and not prices.rest_on_sizes:
            self.prices, self.priced_bound = prices, bound_on_cost
        self.raise_bound(bound_on_cost)

    def raise_bound(self, bound_on_cost: float) -> None:
        self.bound = max(self.bound, min(bound_on_cost, self.cost) - self._most_from_tie_break)
        self._publish()

    @property
    def achieved_gap(self) -> float:
        """0 once only rounding is left, which no search can close."""
        is_rounding = self.design is not None and self.objective - self.bound <= SUM_ROUNDING * abs(
            self.objective
        )
        return 0.0 if is_rounding else self.parts.gap_to(self.bound)

    @property
    def good_enough(self) -> bool:
        return self.design is not None and self.achieved_gap <= self.gap

    @property
    def avoidable(self) -> float:
        """About what the best design's gap will be a share of."""
        if self.twins.graph.is_signed:
            return abs(self.bound) if self.design is None else self.parts.yardstick
        if self.bound >= self.parts.counted and self.design is not None:
            return self.bound - self.parts.counted
        return min(without_whole_prices(self.bound, self._counted_prices), self.parts.yardstick)

    @property
    def allowance(self) -> float:
        """How far above the bound a design may be, on the models' objective."""
        return max(min(self.gap, 1.0) * self.avoidable - self._most_from_tie_break, 0.0)

    @property
    def target(self) -> float:
        """A bound on the models' objective that would be good enough."""
        return self.cost - self.allowance

    def _allow_more_work(self) -> None:
        """A first design starts the count of work, and each real gain starts it again."""
        if self.achieved_gap < self._gap_to_beat and math.isfinite(self.gap):
            self._gap_to_beat = (1 - REAL_GAIN) * self.achieved_gap
            self.clock.work_left = self.patience * (PATIENCE_IF_FAR if self.achieved_gap > FAR_OFF else 1)

    def _publish(self) -> None:
        self._allow_more_work()
        if not self.trace or self.trace[-1][2:] != (self.objective, self.bound):
            self.trace.append(Improvement(self.clock.elapsed, self.step, self.objective, self.bound))
        if self.design is None:
            self.clock.standing = f"bound {self.bound:,.4f}, no design yet"
        else:
            self.clock.standing = (
                f"best {self.objective:,.4f}, bound {self.bound:,.4f}, gap {self.achieved_gap:.3%}"
            )
