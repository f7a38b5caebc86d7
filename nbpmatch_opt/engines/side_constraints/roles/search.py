"""What the search asks of the programme over roles: a floor, a proof, a design, or a near miss mended."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ....arrays import Bools, Floats, Ints
from ....problem.programme.candidates import Candidates
from ....problem.programme.sets import Sets
from ....problem.rules import Row
from ....problem.stars import Stars
from ....problem.start import Ray
from ....problem.task import Impossible, Task
from ....runtime.progress import Clock
from ..prices import Prices
from .joining import joined
from .model import RoleModel, roles_decide
from .relaxation import PROOF_MARGIN, RoleRelaxation
from .rounding import NEARLY_WHOLE, moved, split_nodes

NO_ARCS = np.empty(0, np.int64), np.empty(0, np.int64)

SPARE_LEVELS = (0, 1, 3, 8)  # above the LP's own, at which whole roles are sought in turn
FIRST_IN_LP = 1500  # nodes whose roles may change, in the first LP that mends a near miss
FIRST_WHOLE = 100  # nodes in the first integer model, beside those that the LP splits
GROWTH = 4  # of either, after a model without a solution
QUICK_MODELS = 2  # integer models, unless the search has no other way to a design
MODEL_SECONDS = 1.5  # for each of them. HiGHS has no other limit on its work at the root.
CHANGE_COST = 0.05  # of any new role, on top of its reduced cost
UNKNOWN_COST = 5.0  # of a role that no arc of the pool gives
HIGHEST_COST = 1e4


class RoleSearch:
    """`widened` rows may be broken, all by the same *excess*, which the programme makes least."""

    def __init__(self, task: Task, clock: Clock, widened: Sequence[Row] = ()) -> None:
        self.task, self.clock, self.is_widened = task, clock, bool(widened)
        clock.tick("choosing roles")
        self.model, self._random = RoleModel(task, widened), np.random.default_rng(0)
        self._relaxation = RoleRelaxation(self.model, clock)

    @property
    def least_excess(self) -> float:
        """A proved floor."""
        self._relaxation.solve()
        return self._relaxation.bound

    @property
    def ray(self) -> Ray:
        model, relaxation, by_row = self.model, self._relaxation, defaultdict[Hashable, float](float)
        relaxation.solve()
        for row, price in zip(
            model.rows.stated, model.prices_of_rows(relaxation.duals).tolist(), strict=False
        ):
            by_row[row.key] += price
        return Ray(relaxation.by_node[model.twins.node_of], by_row)

    @property
    def comparisons(self) -> float:
        """In the programme's solution."""
        self._relaxation.solve()
        return float(sum(self._relaxation.values[lane.at_leaves].sum() for lane in self.model.lanes))

    def require_possible(self) -> None:
        """Raise `Impossible` if no roles meet the rows, even in fractions."""
        if not self.is_widened:
            self._relaxation.solve(enough=PROOF_MARGIN)
            if self._relaxation.bound > PROOF_MARGIN:
                raise Impossible

    def any_design(self, most_excess: float, persist: bool) -> Stars | None:
        """Sets near the programme's solution, whatever their distance. None if none were found.

        With `persist`, ever larger models are tried, and `Impossible` is raised if the last has no solution.
        """
        self.require_possible()
        if not roles_decide(self.task):
            return None
        values = self._relaxation.nearly_whole()
        if values[self.model.elastic].sum() > NEARLY_WHOLE:
            return None
        # A unit that is left out is the likeliest to be needed.
        order = self._random.random(self.model.twins.n) * np.where(values[self.model.discards] > 0.5, 0.5, 1)
        whole = self._whole(values, np.zeros(len(values)), order, most_excess, persist)
        if whole is None:
            return None
        return self.model.twins.stars_of(
            joined(self.model, whole, NO_ARCS, np.ones(len(order), bool), self.clock)
        )

    def least_design(self, possible_from: Callable[[int], int] = int) -> tuple[int, Stars | None]:
        """A floor under the whole excess, and sets at or just above it if any are found."""
        floor = possible_from(max(math.ceil(self.least_excess - PROOF_MARGIN), 0))
        with self.clock.absorbing():
            for most in dict.fromkeys(possible_from(floor + spare) for spare in SPARE_LEVELS):
                if (stars := self.any_design(most, persist=False)) is not None:
                    return floor, stars
        return floor, None

    def mended(
        self, near_miss: Sets, prices: Prices, candidates: Candidates, typical: float, persist: bool
    ) -> Stars | None:
        """Valid sets whose roles differ cheaply from the near miss's. All three are by the prices' nodes."""
        model, twins = self.model, self.model.twins
        node = np.empty(prices.rows.twins.n, np.int64)
        node[prices.rows.twins.node_of] = twins.node_of
        own_sets = Sets(node[near_miss.center], near_miss.n_leaves, node[near_miss.leaves])
        start = model.roles_of(own_sets)
        sets = Sets.joined([candidates.sets, near_miss])
        arcs = node[np.r_[sets.center_of_leaf, candidates.center]], node[np.r_[sets.leaves, candidates.leaf]]
        by_set = np.r_[candidates.set_reduced_cost, prices.of_sets(near_miss)]
        cost = self._gain_costs(arcs, np.r_[by_set[sets.owner], candidates.arc_reduced_cost] / typical)
        cost[model.discards[node]] = CHANGE_COST + np.clip(prices.of_discards / typical, 0, HIGHEST_COST)
        by_role = np.where(start > 0, np.inf, cost)[: model.n_roles].reshape(-1, twins.n)
        order = np.where(by_role > 0, by_role, np.inf).min(axis=0) + self._noise()
        order[(twins.left_out(own_sets) != 0) & np.isinf(twins.discard_costs)] = -1
        for is_free in self._ever_more(order, FIRST_IN_LP):
            if (found := moved(model, start, cost, is_free, 0.0, self.clock)).values is not None:
                break
        else:
            if persist:
                self.require_possible()
            return None
        whole = self._whole(found.values, cost, found.slack + self._noise(), 0.0, persist)
        if whole is None:
            return None
        has_changed = (np.rint(whole - start)[: model.n_roles] != 0).reshape(-1, twins.n).any(axis=0)
        return twins.stars_of(joined(model, whole, arcs, has_changed, self.clock))

    def _noise(self) -> Floats:
        return CHANGE_COST * self._random.random(self.model.twins.n)

    def _gain_costs(self, arcs: tuple[Ints, Ints], reduced_cost: Floats) -> Floats:
        """For each role at each node, half the least reduced cost of a comparison that gives it that role."""
        model = self.model
        cost = np.zeros(model.programme.n_variables)
        center, leaf = np.r_[arcs[0], arcs[1]], np.r_[arcs[1], arcs[0]]
        share = np.tile(np.clip(reduced_cost / 2, 0, HIGHEST_COST), 2)
        sign, is_break = model.twins.sign(center, leaf), model.twins.breaks(center, leaf)
        for lane in model.lanes:
            is_in = (sign == lane.sign) & (is_break == lane.is_break)
            for ends, nodes in ((lane.at_centers, center), (lane.at_leaves, leaf)):
                cost[ends] = np.inf
                np.minimum.at(cost, ends[nodes[is_in]], share[is_in])
                cost[ends] = CHANGE_COST + np.where(np.isinf(cost[ends]), UNKNOWN_COST, cost[ends])
        return cost

    def _ever_more(self, order: Floats, first: int) -> list[Bools]:
        """The nodes that come first in this order, then more, and at last all."""
        rank, sizes = np.argsort(np.argsort(order, kind="stable")), [first]
        while sizes[-1] < len(order):
            sizes.append(sizes[-1] * GROWTH)
        return [rank < size for size in sizes]

    def _whole(
        self, values: Floats, cost: Floats, order: Floats, most_excess: float, persist: bool
    ) -> Floats | None:
        """Free the split nodes, and ever more others."""
        model, split = self.model, split_nodes(self.model, values)
        start = model.completed(np.floor(values + NEARLY_WHOLE))
        if not split.any() and values[model.excess] - values[model.room] <= most_excess + NEARLY_WHOLE:
            return start
        tries = self._ever_more(np.where(split, -np.inf, order), split.sum() + FIRST_WHOLE)
        for is_free in tries if persist else tries[:QUICK_MODELS]:
            found = moved(model, start, cost, is_free, most_excess, self.clock, MODEL_SECONDS)
            if found.values is not None:
                return found.values
            if not found.is_settled:
                break  # more freedom would only take longer
        if persist and found.is_settled:
            raise Impossible
        return None
