"""The incumbent, the ascent and the search's state, where they must ask the user's model."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Floats
from ...problem.gap import SHARE_OF_TERMS, Cost
from ...problem.programme.rows import Rows
from ...problem.programme.sets import Sets
from ...problem.task import Options, Outcome
from ..neighbours.nearest import Nearest
from ..side_constraints.heuristic.ascent import Stage, SubgradientAscent
from ..side_constraints.incumbent import Incumbent
from ..side_constraints.prices import Prices, on_finite_limits, priced_limits
from ..side_constraints.pricing.listed_pricer import ListedPricer
from ..side_constraints.pricing.star_pricer import StarPricer
from ..side_constraints.relaxations import Relaxed
from ..side_constraints.roles.search import RoleSearch
from ..side_constraints.state import SearchState
from .alone import ModelAlone
from .statement import Statement

# Costs here are in the scaled objective, of which a typical comparison adds about 1.
LEAST_YARDSTICK = 1e-3  # for an objective that is exactly 0, and so are all its terms
LIBRARY = 20
NO_PRICE = 1e-9  # a smaller one is rounding
LEAST_TYPICAL = 0.03  # of the first typical cost, once the objective ceases to depend on the totals

FIRST_DISTANCE_PRICE = 2.0  # The ascent starts among near partners, whatever the model says of distance.
GAIN_RISE, GAIN_FALL = 1.3, 0.6  # of a price's box, if the price keeps its direction and if it turns
LEAST_GAIN, MOST_GAIN = 0.02, 2.0


class ModelIncumbent(Incumbent):
    """A design costs the model's best objective at its totals. `values` are those of the user's variables."""

    def __init__(self, rows: Rows, statement: Statement, alone: ModelAlone, options: Options) -> None:
        super().__init__(rows, 0.0, options.gap, alone.under_cuts.bound, alone.clock, options.patience)
        self.statement, self.alone = statement, alone
        self.values = np.empty(0)
        self.library: deque[Sets] = deque(maxlen=LIBRARY)  # the latest that meet the problem's own rules

    def _consider(self, design: Sets) -> None:
        statement, model = self.statement, self.alone.model
        if self.twins.cost_of_design(design) == np.inf or not self.rows.are_met(design):
            return
        self.library.append(design)
        measured = statement.measured(self.twins.stars_of(design))
        solved = self.alone.completed(measured.sums / statement.scales)
        if solved is None or (cost := float(model.cost @ solved.values)) >= self.cost:
            return
        if (values := statement.stated_values(solved.values, measured)) is None:
            return
        self.design, self.cost, self.objective = design, cost, cost
        self.values, self.chosen = values, solved.values[model.n_totals :]
        slopes = np.abs(self.alone.prices_of_totals(solved.by_row))
        # The objective may be near 0, so the divisor is at least a share of some total that moves it.
        terms = SHARE_OF_TERMS * slopes * measured.sizes / statement.scales
        terms = terms[(slopes > NO_PRICE) & (terms > 0)]
        size = abs(statement.stated_cost(cost)) / statement.cost_unit
        size = max(size, terms.min() if len(terms) else 0.0, LEAST_YARDSTICK)
        self.parts = Cost(cost - size, size, floor=-np.inf)
        self._publish()


class BoxStepAscent(SubgradientAscent):
    """The kernel holds the prices of the model's rows, which must suit its variables too.

    Between its calls they move to those of the model's own LP, within a box around the totals' last prices.
    """

    def __init__(
        self, pricer: StarPricer | ListedPricer, nearest: Nearest, best: ModelIncumbent, totals: Floats
    ) -> None:
        """`totals` are those of some design, or a guess at them."""
        super().__init__(pricer, nearest, 1.0, np.zeros(pricer.twins.task.n), None, None)
        self.alone, statement, count = best.alone, best.statement, len(totals)
        self._rows["is_held"][self.rows.of_model] = True
        self._on_totals = self.rows.mix[self.rows.of_model[statement.bound_rows[:count]]]
        self._is_count = np.array([each.function is None for each in statement.summands], bool)
        self._gain, self._direction = np.ones(count), np.zeros(count)
        self.totals, self.of_totals = totals, np.zeros(count)
        self._move(np.full(count, NO_PRICE))
        self.typical = max(1.0, self._cost_per_comparison())
        self._least_typical = LEAST_TYPICAL
        is_distance = statement.totals == 0
        self.of_totals += FIRST_DISTANCE_PRICE * self.typical * is_distance
        self._move(np.full(count, self.typical))
        self._settle_typical()
        per_distance = float(is_distance @ (np.maximum(self.of_totals, 0) / statement.scales))
        by_node = np.minimum(per_distance * self._first_prices(nearest), 10 * self.typical)
        self.adopt(replace(self.latest, by_node=by_node, by_side=self._rows["price"].copy()))
        self._nodes["offset"] = 0

    @property
    def size_of_totals(self) -> Floats:
        return self.typical + np.abs(self.of_totals)

    def adopt(self, prices: Prices) -> None:
        super().adopt(prices)
        self.of_totals = self.alone.prices_of_totals(prices.by_side[self.rows.of_model])

    def take(self, stage: Stage) -> bool:
        had_room = super().take(stage)
        self._settle_typical()
        return had_room

    def _cost_per_comparison(self) -> float:
        return 2 * float(np.abs(self.of_totals * self.totals) @ ~self._is_count) / self.twins.task.n

    def _settle_typical(self) -> None:
        self.typical = max(self._cost_per_comparison(), self._least_typical)
        self._first_size = np.full(self.twins.n, 2 * self.typical)

    def _after_steps(self, mean_totals: Floats, length: float) -> None:
        before, self.totals = self.of_totals, self._on_totals @ mean_totals
        self._move(length * self._gain * self.size_of_totals)
        direction = np.sign(self.of_totals - before)
        gain = self._gain * np.where(direction * self._direction > 0, GAIN_RISE, GAIN_FALL)
        self._gain, self._direction = np.clip(gain, LEAST_GAIN, MOST_GAIN), direction

    def _move(self, room: Floats) -> None:
        model = self.alone.model
        by_row = self.alone.near(self.totals, self.of_totals, room).by_row
        by_row = self._rows["price"][self.rows.of_model] = on_finite_limits(by_row, model.lower, model.upper)
        self.of_totals = self.alone.prices_of_totals(by_row)


class ModelState(SearchState):
    best: ModelIncumbent

    def __init__(self, best: ModelIncumbent, nearest: Nearest, first: Outcome, options: Options) -> None:
        """`first` meets the problem's own constraints, or else has no sets."""
        super().__init__(best, nearest, Relaxed(replace(first, bound=0.0)), first, options)
        self.statement, self.alone = best.statement, best.alone

    @cached_property
    def roles(self) -> RoleSearch:
        return RoleSearch(self.statement.own, self.clock)

    @cached_property
    def ascent(self) -> BoxStepAscent:
        self.best.note_step("ejection chains")
        stars, statement = self.relaxed.outcome.stars, self.statement
        self.pricer.add_sets(Sets.joined([self.best.twins.sets_of(stars), self.sets]))
        return BoxStepAscent(
            self.pricer, self.nearest, self.best, statement.measured(stars).sums / statement.scales
        )

    def add_cut(self, by_side: Floats, cost_weight: float, bound: float) -> None:
        """These prices prove this bound under the rows' present limits.

        Without the rows that hold the model's variables, it is a bound on the totals alone, under any limits.
        """
        rows, model = self.best.rows, self.alone.model
        by_row = by_side[rows.of_model] * model.matrix[:, model.n_totals :].any(axis=1)
        limits = priced_limits(by_row, rows.lower[rows.of_model], rows.upper[rows.of_model])
        self.alone.add_cut(self.alone.prices_of_totals(by_row, cost_weight), bound - by_row @ limits)
        self.best.raise_bound(self.alone.under_cuts.bound)
