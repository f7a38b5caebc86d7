"""The user's model by itself, with the designs behind it summed up in a few numbers.

A *cut* says that every design's totals, at some prices, cost at least so much. Each pricing of the whole
graph gives one. So the model's optimum under its cuts is a bound, with its whole variables kept whole.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ...problem.task import Impossible
from ...problem.totals import LinearModel
from ...runtime.progress import Clock
from ...solvers import highs_lp
from ...solvers.worker import borrowed
from ..side_constraints.prices import on_finite_limits

SECONDS_FOR_A_DESIGN = 10.0  # A design is judged even when the search's time is up.
MOST_TIGHTENED, LEAST_TIGHTENING = 60, 1e-3  # variables, each of which takes several solves; and comparisons
HELD_ROOM = 1e-6  # for the rounding in the values of held variables
DESCENT = 1e-9  # a steeper fall in cost along a direction without end makes the model unbounded


class Solved(NamedTuple):
    values: Floats
    by_row: Floats  # the duals, with any whole variables held at their values
    bound: float


class ModelAlone:
    """Each total lies within its `ranges`."""

    def __init__(self, model: LinearModel, ranges: tuple[Floats, Floats], clock: Clock) -> None:
        self.model, self.clock, self.ranges = model, clock, ranges
        self._with_cuts, self._on_totals = model, model.matrix[:, : model.n_totals]

    def prices_of_totals(self, by_row: Floats, cost_weight: float = 1.0) -> Floats:
        """What a design is charged for a unit of each total, under these prices on the rows."""
        return cost_weight * self.model.cost[: self.model.n_totals] - by_row @ self._on_totals

    def completed(self, totals: Floats) -> Solved | None:
        """The best values of the other variables, for a design with these totals."""
        return _solved(self.model, (totals, totals), Clock(SECONDS_FOR_A_DESIGN))

    def near(self, totals: Floats, prices: Floats, room: Floats) -> Solved:
        """The LP in which the totals move from these at these prices. Its own are within `room` of them."""
        relaxed = replace(self.model, is_whole=np.zeros_like(self.model.is_whole))
        if (solved := self._moving(relaxed, totals, prices, room)) is None:
            raise Impossible
        return solved

    def with_margin(
        self, model: LinearModel, totals: Floats, prices: Floats, room: Floats, margins: Floats | float
    ) -> Solved | None:
        """As `near`, but the variables leave each total its margin to spare, in each row."""
        is_continuous = ~model.is_whole[model.n_totals :]
        is_soft = (model.matrix[:, model.n_totals :] * is_continuous).any(axis=1)
        spare = is_soft * (margins * np.abs(self._on_totals)).max(axis=1, initial=0)
        spare = np.minimum(spare, (model.upper - model.lower) / 4)
        tight = replace(model, lower=model.lower + spare, upper=model.upper - spare)
        return self._moving(tight, totals, prices, room)

    def _moving(self, model: LinearModel, totals: Floats, prices: Floats, room: Floats) -> Solved | None:
        count, (height, width) = model.n_totals, model.matrix.shape
        same, nothing, endless = np.eye(count), np.zeros(2 * count), np.full(2 * count, np.inf)
        moves = np.hstack([same, -same])
        elastic = replace(
            model,
            cost=np.r_[model.cost, room - prices, room + prices],
            matrix=np.hstack([model.matrix, np.zeros((height, 2 * count))]),
            is_whole=np.r_[model.is_whole, nothing > 0],
        )
        elastic = elastic.with_rows(np.hstack([np.eye(count, width), -moves]), totals, totals)
        elastic = elastic.with_rows(np.eye(2 * count, width + 2 * count, width), nothing, endless)
        solved = _solved(elastic, self.ranges, self.clock)
        return solved and solved._replace(values=solved.values[:width], by_row=solved.by_row[:height])

    def with_variables_held(self, values: Floats, by_row: Floats) -> Floats:
        """Prices on the rows that charge the totals alike, and are only on rows that then bind together.

        While a variable is free, both sides of a limit may have a price. The chains would try to meet both.
        """
        model, count = self.model, self.model.n_totals
        taken = model.matrix[:, count:] @ values[count:]
        cost, is_whole = by_row @ self._on_totals, np.zeros(count, bool)
        lower, upper = model.lower - taken - HELD_ROOM, model.upper - taken + HELD_ROOM
        solved = _solved(
            LinearModel(cost, self._on_totals, lower, upper, is_whole, count), self.ranges, self.clock
        )
        return by_row if solved is None else on_finite_limits(solved.by_row, lower, upper)

    def add_cut(self, prices: Floats, least: float) -> None:
        """Every design's totals cost at least so much at these prices."""
        if least > -np.inf:
            size = np.abs(prices).max(initial=0) or 1.0
            row = np.r_[prices, np.zeros(len(self.model.cost) - len(prices))] / size
            self._with_cuts = self._with_cuts.with_rows(
                row[None], np.array([least / size]), np.array([np.inf])
            )
            vars(self).pop("under_cuts", None)

    @cached_property
    def under_cuts(self) -> Solved:
        """Raises `Impossible` if no design can meet the model's rows."""
        if (solved := _solved(self._with_cuts, self.ranges, self.clock)) is None:
            raise Impossible
        return solved


def tightened(
    model: LinearModel, ranges: tuple[Floats, Floats], lattice: tuple[Floats, Floats], clock: Clock
) -> LinearModel:
    """With the bounds that follow from some totals moving in steps. The last rows hold a variable each.

    An LP would mix an imbalance of one unit each way, and take that for balance.
    """
    (origins, steps), width = lattice, len(model.cost)
    stepped, lower, upper = np.flatnonzero(steps), model.lower.copy(), model.upper.copy()
    if not len(stepped) or width > MOST_TIGHTENED:
        return model
    counting = replace(
        model,
        matrix=np.hstack([model.matrix, np.zeros((len(lower), len(stepped)))]),
        is_whole=np.r_[model.is_whole, np.ones(len(stepped), bool)],
    ).with_rows(
        np.hstack([np.eye(width)[stepped], -np.diag(steps[stepped])]), origins[stepped], origins[stepped]
    )
    relaxed = replace(counting, is_whole=np.zeros_like(counting.is_whole))
    for variable in [*stepped, *range(model.n_totals, width)]:
        for sign, limits in ((1, lower), (-1, upper)):
            cost = sign * np.eye(len(counting.is_whole))[variable]
            if endless_direction(replace(relaxed, cost=cost), clock) is not None:
                continue
            loose, tight = (_solved(replace(each, cost=cost), ranges, clock) for each in (relaxed, counting))
            if loose is None or tight is None:
                raise Impossible
            if tight.bound > loose.bound + LEAST_TIGHTENING:
                limits[variable - width] = sign * tight.bound
    return replace(model, lower=lower, upper=upper)


def endless_direction(model: LinearModel, clock: Clock) -> Floats | None:
    """One in which the variables can lower the cost without end. The totals cannot."""
    width = len(model.cost)
    lower, upper = (np.where(np.isinf(limit), limit, 0.0) for limit in (model.lower, model.upper))
    cone = replace(model, lower=lower, upper=upper, is_whole=np.zeros(width, bool))
    zeros, ones = np.zeros(model.n_totals), np.ones(width)
    solved = _solved(cone.with_rows(np.eye(width), -ones, ones), (zeros, zeros), clock)
    return solved.values if solved is not None and solved.bound < -DESCENT else None


def _solved(model: LinearModel, ranges: tuple[Floats, Floats], clock: Clock) -> Solved | None:
    free = np.full(len(model.cost) - model.n_totals, np.inf)
    bounds: tuple[Floats, Floats, Bools] = np.r_[ranges[0], -free], np.r_[ranges[1], free], model.is_whole
    stated = model.cost, model.matrix, model.lower, model.upper, *bounds
    with borrowed("lp") as worker:
        found = worker.call(clock, "pricing the totals", highs_lp.solve_small, *stated)
    return found and Solved(*found)
