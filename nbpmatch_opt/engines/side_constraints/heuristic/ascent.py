"""Raise the Lagrangian bound by the subgradient method. No LP is solved, so a bound comes in seconds.

Steps are taken on a small pool of arcs, the core problem. Between stages every comparison is priced, which
gives a true bound and brings into the pool the arcs that the new multipliers favour. `prices.py` states the
bound. OR-Tools' `set_cover_lagrangian.h` has the same relaxation for set covering, and lists its literature.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....problem.programme.sets import Sets
from ....problem.start import Ray, Start
from ....problem.task import Impossible
from ....runtime.compiled import compiled
from ...neighbours.nearest import Nearest
from ..prices import Prices, on_finite_limits
from ..pricing.listed_pricer import ListedPricer
from ..pricing.pricer import PricingRound
from ..pricing.star_pricer import StarPricer
from ..roles.counting import CostlyCount
from . import ascent_kernel
from .ascent_records import LEAF, NODE, ROLES, ROW, TOTAL, Multipliers
from .core_problem import pooled_arcs, pooled_sets, row_scales, shape_of
from .layouts import NO_ALLOWANCE, compressed

PROOF_MARGIN = 1e-7  # of the prices' sizes, so that no design within the verifier's tolerance is ruled out
STEPS_PER_SCALE = 10  # between changes of their scale
WORK_PER_CALL = 2e8  # arcs times the leaves that each is ranked among, between looks at the clock

FIRST_PARTNERS = 6  # of each unit, in the first pool
FIRST_PRICE = 0.7  # of the distance to a unit's nearest partner
HIGH_PRICES = 1.5  # If the mean first price is higher, the nearest partners are too small a pool.
HIGHEST_FIRST_PRICE = 10.0  # above the price of a discard
EXCESS_COUNT, CHARGE_GROWTH = 0.25, 3.0  # A costly count's charge grows while it lies so far above its floor.
STEP_EXPONENT = 0.7  # below 1, or a step's noise would feed itself through the price's size
LEAST_REACH = 0.1  # of a price's size: an arc whose reduced cost is lower stays in the pool
REACH_PER_STEP = 3.0  # what that grows by, in step lengths
TRUST_RADIUS = 4.0  # times a price's size: on a pool that lacks arcs, a price could grow without end
BOUNDARY_WIDTH = 0.1  # of a trust region: a price this near to an end is at its boundary
SHARE_AT_BOUNDARY = 0.02  # of the prices: if more are there, the stage has run out of room
RANDOM_ARCS = 4  # per node
MOST_REPEATS = 12  # of stages that ran out of room
RAY_SHARES = (0, -0.3, 0.3, 1, 3)  # of the way come along a ray: the steps that are tried


class Stage(NamedTuple):
    """Steps whose length, as a share of a price's size, shrinks from `first` to `last`."""

    first: float
    last: float
    steps: int


STAGES = (
    Stage(0.35, 0.12, 60),
    Stage(0.3, 0.07, 120),
    Stage(0.25, 0.035, 200),
    Stage(0.12, 0.012, 300),
    Stage(0.035, 0.003, 400),
    Stage(0.008, 0.0004, 400),
)
NEAR_STAGES = (
    Stage(0.12, 0.02, 100),
    Stage(0.04, 0.005, 60),
)  # from a matching's prices, for the first three
RESUMED_STAGES = (Stage(0.02, 0.002, 150), Stage(0.005, 0.0004, 200))  # from a start's prices


class SubgradientAscent:
    """`prices` and `priced` give the best bound so far, and `latest` the prices of the last stage."""

    def __init__(
        self,
        pricer: StarPricer | ListedPricer,
        nearest: Nearest,
        typical: float,
        by_unit: Floats | None,
        costly: CostlyCount | None,
        ray: Ray | None,
    ) -> None:
        """Steps are measured from a matching's prices `by_unit`, where there are any."""
        self.pricer, self.rows, self.twins, self.typical = pricer, pricer.rows, pricer.twins, typical
        self.repeats = 0  # of stages that ran out of room
        units, ranks = np.nonzero(nearest.partners[:, :FIRST_PARTNERS] >= 0)
        pricer.add_sets(Sets.pairs(*self.twins.node_of[[units, nearest.partners[units, ranks]]]))
        by_node = self._first_prices(nearest)
        self._first_size = typical + by_node
        nodes = self._nodes = np.zeros(self.twins.n, NODE)
        nodes["count"], nodes["discard_cost"] = self.twins.counts, self.twins.discard_costs
        nodes["price"] = by_node
        rows = self._rows = np.zeros(len(self.rows.lower), ROW)
        rows["lower"], rows["upper"], rows["gain"] = self.rows.lower, self.rows.upper, 1
        rows["allowance_row"] = NO_ALLOWANCE
        rows["allowance_row"][self.rows.overrunning] = self.rows.allowance_row
        rows["is_allowance"][self.rows.allowance_row] = rows["is_held"][self.rows.allowance_row] = True
        self._mean_totals = np.zeros(self.rows.n_totals)  # of the last stage's sets
        self._costly, self._charge, self._ray_length = costly, 0.0, 0.0
        self._ray: tuple[Floats, Floats] | None = None
        self._held_row = len(self.twins.task.rules.rows) - 1  # the row count >= floor, if a count is costly
        if by_unit is not None:
            nodes["price"] = nodes["offset"] = self._by_node_and_row(by_unit, {})[0]
        if costly is not None:
            rows["price"][self._held_row] = rows["offset"][self._held_row] = costly.price
            rows["is_held"][self._held_row] = True
            self._add_charge(costly, costly.charge, is_in_prices=by_unit is not None)
        elif ray is not None and len(ray.by_unit) == self.twins.task.n:
            self._ray = self._by_node_and_row(ray.by_unit, ray.by_row)
        self.latest = Prices(self.rows, 1.0, nodes["price"].copy(), rows["price"].copy(), np.empty(0))
        self.prices, self.priced = self.latest, PricingRound(-np.inf, -np.inf, np.empty(0))
        if costly is not None or np.abs(nodes["price"]).mean() > HIGH_PRICES * typical:
            self.priced = pricer.refresh(self.prices, np.inf if by_unit is None else typical, prune=False)
        elif isinstance(pricer, ListedPricer):
            self.priced = pricer.refresh(self.prices, self._first_size, prune=False)
        self.row_scale, rows["norm"] = row_scales(pricer)
        rows["scale"] = self.row_scale

    def _first_prices(self, nearest: Nearest) -> Floats:
        """Each node pays most of the distance to its nearest partner."""
        found, by_node = np.flatnonzero(nearest.partner >= 0), np.zeros(self.twins.n)
        distance = nearest.graph.metric.between(found, nearest.partner[found])
        by_node[self.twins.node_of[found]] = FIRST_PRICE * distance
        return np.minimum(by_node, self.twins.discard_costs + HIGHEST_FIRST_PRICE * self.typical)

    def _by_node_and_row(self, by_unit: Floats, by_row: Mapping[Hashable, float]) -> tuple[Floats, Floats]:
        by_side = np.zeros(len(self._rows))
        by_side[: self.rows.first_rounding] = [by_row.get(row.key, 0.0) for row in self.rows.stated]
        by_node = np.bincount(self.twins.node_of, by_unit) / self.twins.counts
        return by_node, on_finite_limits(by_side, self.rows.lower, self.rows.upper)

    def _add_charge(self, costly: CostlyCount, more: float, is_in_prices: bool = False) -> None:
        """Move this much of a costly count's price from its row's fixed price into the Lagrangian costs.

        The other prices, and the offsets that their steps are measured from, move by as much times the
        counting LP's duals. Steps in proportion to the whole of such large prices would drown the distances.
        """
        by_node, by_row, held = np.zeros(self.twins.n), np.zeros(len(self._rows)), self._held_row
        if not is_in_prices:
            by_node[self.twins.node_of], by_row[:held] = costly.floor.by_unit, costly.floor.by_row[:-1]
            if self.twins.task.discards_are_rationed:
                by_row[held + 1] = costly.floor.by_row[-1]
        by_row[held] = -1
        for table, step in ((self._nodes, by_node), (self._rows, by_row)):
            table["price"] += more * step
            table["offset"] += more * step
        self._rows["price"] = on_finite_limits(self._rows["price"], self.rows.lower, self.rows.upper)
        self._charge += more

    def charge_more_if_needed(self) -> None:
        """While the last stage's sets have more of a costly count than its floor."""
        costly, held = self._costly, self._held_row
        if costly and (self.rows.mix @ self._mean_totals)[held] > self.rows.lower[held] + EXCESS_COUNT:
            self._add_charge(costly, min(CHARGE_GROWTH * self._charge, costly.price) - self._charge)

    @property
    def size(self) -> Floats:
        """For each node, the size of its price, by which steps and reduced costs are judged."""
        return self.typical + np.abs(self._nodes["mean_price"] - self._nodes["offset"])

    @property
    def size_of_rows(self) -> Floats:
        rows = self._rows
        size = self.typical / self.row_scale + np.abs(rows["mean_price"] - rows["offset"])
        return np.where(rows["is_held"], size + self._charge, size)

    def _search_ray(self, by_node: Floats, by_side: Floats) -> None:
        """A line search along a ray, which steps would be slow to climb. They go on from its best point."""
        latest, rows = self.latest, self.rows

        def along(length: float) -> Prices:
            moved = on_finite_limits(latest.by_side + length * by_side, rows.lower, rows.upper)
            return replace(latest, by_node=latest.by_node + length * by_node, by_side=moved)

        lengths = [share * (self._ray_length + self.typical * (share > 0)) for share in RAY_SHARES]
        length = max(lengths, key=lambda each: self.pricer.bound_on_pool(along(each)))
        self._ray_length, self.latest = self._ray_length + length, along(length)
        for table, step in ((self._nodes, by_node), (self._rows, by_side)):
            for field in ("price", "mean_price", "offset"):
                table[field] += length * step
        self._rows["price"] = on_finite_limits(self._rows["price"], rows.lower, rows.upper)
        self._rows["price"][rows.allowance_row] = 0

    def resume(self, start: Start, least_bound: float) -> bool:
        """Go on from the start's prices, if they prove `least_bound`. Returns whether they do."""
        assert start.by_unit is not None
        by_node, by_side = self._by_node_and_row(start.by_unit[self.twins.task.graph.units], start.by_row)
        np.minimum.at(by_side, self.rows.allowance_row, by_side[self.rows.overrunning])
        prices = replace(self.latest, by_node=by_node, by_side=by_side)
        reach = LEAST_REACH * (self.typical + np.abs(by_node))
        priced = self.pricer.refresh(prices, reach, prune=False)
        if priced.bound < least_bound:
            return False
        self.prices, self.priced = prices, priced
        self._nodes["price"], self._rows["price"] = by_node, by_side
        self._rows["price"][self.rows.allowance_row] = 0
        return True

    def adopt(self, prices: Prices) -> None:
        """Take prices that another step has settled, and fill the pool for them. Sizes start from there."""
        for table, price in ((self._nodes, prices.by_node), (self._rows, prices.by_side)):
            table["price"] = table["mean_price"] = table["offset"] = price
        self.latest = self.prices = prices
        for prune in (True, False):
            self.priced = self.pricer.refresh(prices, LEAST_REACH * self.size, prune)

    def take(self, stage: Stage) -> bool:
        """Returns whether the pool and the trust regions were large enough for this stage."""
        nodes = self._nodes
        for table, unit in ((nodes, self.typical), (self._rows, self.typical / self.row_scale)):
            room = TRUST_RADIUS * (unit + np.abs(table["price"] - table["offset"]))
            table["least"], table["most"] = table["price"] - room, table["price"] + room
        pool_value = self._take_steps(stage)
        by_node, by_side = nodes["mean_price"].copy(), self._rows["mean_price"].copy()
        np.minimum.at(by_side, self.rows.allowance_row, by_side[self.rows.overrunning])
        self.latest = replace(self.latest, by_node=by_node, by_side=by_side)
        size = self.twins.counts * self.size
        room_left = np.minimum(by_node - nodes["least"], nodes["most"] - by_node)
        at_boundary = room_left < BOUNDARY_WIDTH * (nodes["most"] - nodes["least"])
        had_room = size[at_boundary].sum() < SHARE_AT_BOUNDARY * size.sum()
        if not had_room:
            self._prove_if_diverging()
        if not had_room and self.twins.graph.is_signed:
            self._add_random_arcs()
        if self._ray is not None:
            self._search_ray(*self._ray)
        reach = (LEAST_REACH + REACH_PER_STEP * stage.last) * self.size
        priced = self.pricer.refresh(self.latest, reach, prune=had_room)
        if priced.bound > self.priced.bound:
            self.prices, self.priced = self.latest, priced
        return bool(had_room and pool_value - priced.bound <= stage.first * size.sum())

    def _add_random_arcs(self) -> None:
        """Under rewards for far pairs, pricing would bring in the same few leaves for every center."""
        centers = np.repeat(np.arange(self.twins.n), RANDOM_ARCS)
        self.pricer.add_sets(Sets.pairs(centers, self.pricer.random.permutation(centers)))

    def _prove_if_diverging(self) -> None:
        """Where no design exists the prices grow without end. With the costs left out, they may prove it."""
        costless = replace(self.latest, cost_weight=0.0)
        margin = PROOF_MARGIN * (self.twins.counts @ self.size)
        may_prove = self.pricer.bound_on_pool(costless) > margin
        if may_prove and self.pricer.refresh(costless, 0.0, prune=False).bound > margin:
            raise Impossible

    def _take_steps(self, stage: Stage) -> float:
        """Returns the Lagrangian value on the pool."""
        pricer, clock, shape = self.pricer, self.pricer.clock, shape_of(self.pricer, self.typical)
        steps = np.geomspace(stage.first, stage.last, stage.steps)
        last_tenth = stage.steps // 10
        averaged = np.zeros(stage.steps)  # each step's weight in the mean price
        averaged[-last_tenth:] = 1 / last_tenth
        self._nodes["mean_price"] = self._rows["mean_price"] = 0
        totals, star = np.zeros(self.rows.n_totals, TOTAL), np.zeros((2, shape["most"][0]), LEAF)
        multipliers = Multipliers(self._nodes, self._rows, totals, np.empty(ROLES * self.twins.n), star)
        by_node = compressed(self.rows.by_node)
        kernel = compiled(ascent_kernel, clock)
        if isinstance(pricer, ListedPricer):
            ascend = partial(kernel.ascend_on_sets, pooled_sets(pricer))
        else:
            ascend = partial(kernel.ascend, pooled_arcs(pricer))
        common = (shape, by_node, compressed(self.rows.mix), multipliers)
        work_per_step = len(self.pricer) * shape["most"][0] + len(by_node.values)
        steps_per_call = STEPS_PER_SCALE if STEPS_PER_SCALE * work_per_step <= WORK_PER_CALL else 1
        for first in range(0, stage.steps, steps_per_call):
            clock.tick("pricing the units")
            if first % STEPS_PER_SCALE == 0:
                self._nodes["scale"] = self._step_scale()
            part = slice(first, first + steps_per_call)
            before = totals["mean"].copy()
            pool_value = ascend(*common, steps[part], averaged[part], 1 / stage.steps)
            mean_totals = (totals["mean"] - before) * stage.steps / len(steps[part])
            self._after_steps(mean_totals, float(steps[part].sum()) / STEPS_PER_SCALE)
        self._mean_totals = totals["mean"]
        return float(pool_value)

    def _after_steps(self, mean_totals: Floats, length: float) -> None:
        """A subclass may move the held prices here."""

    def _step_scale(self) -> Floats:
        size = self.typical + np.abs(self._nodes["price"] - self._nodes["offset"])
        return self._first_size * (size / self._first_size) ** STEP_EXPONENT
