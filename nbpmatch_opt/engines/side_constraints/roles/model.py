"""The programme over roles. For each node it counts

    discards, centers, and in each lane the comparisons that end there at a center and at a leaf.

A *lane* is a kind of comparison: its center has the higher, the lower or the same dose, and it may or may not
break a soft caliper. Centers of each kind have their own lanes; `shapes` gives more kinds. The rows are

    placing     centers + leaves + discards = the node's units
    sizes       fewest · centers <= ends at centers <= most · centers
    Hall's      in each lane and stratum, the high ends up to any dose are no more than the low ends in reach
    the totals  and the limits on them, as in `Rows`
    parity      an odd level with as many high ends as low has a discard or an extra leaf
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....arrays import Bools, Floats, Ints
from ....problem.metrics import PointMetric
from ....problem.programme.rows import BREAKS, COMPARISONS, COUNTS, DISCARDS, SETS, Rows, odd_levels
from ....problem.programme.sets import Sets
from ....problem.programme.twins import Twins
from ....problem.rules import Row, Within
from ....problem.sample import combined
from ....problem.task import Task
from ....problem.traits import traits_of
from .programme import Programme
from .shapes import Shape, places_in, shapes_of

ELASTIC_COST = 1000.0  # of an unplaced unit or a broken row, beside a count that is minimized
MARGIN = 12.0  # on a row's own scale: about the most that rounding some twenty units moves it


class Lane(NamedTuple):
    """`sign` is 1 if the center is the high end, -1 if it is the low, and 0 between equal doses."""

    sign: int
    is_break: bool
    kind: int  # of center
    centers: Ints  # by node, the variable of the centers that these ends belong to
    at_centers: Ints
    at_leaves: Ints
    reach: Ints  # a high end at node i can take a low end at a node below `reach[i]`


class Chain(NamedTuple):
    """Hall's condition in one lane. Each step of doses has a row, and a count of the low ends that wait.

    None waits after the last step of a stratum, nor ever between equal doses.
    """

    supply: sparse.csr_array
    demand: sparse.csr_array
    low: Ints
    high: Ints
    waiting: Ints
    rows: Ints
    is_last: Bools


def roles_decide(task: Task) -> bool:
    """Whether only a caliper and strata restrict the pairs, and every row depends on the roles alone."""
    rules, graph = task.rules, task.graph
    has_only_strata = all(isinstance(test, Within) and test.width == 0 for test in graph.allowed)
    by_roles = not rules.allowed_sets and len(_rows_on_roles(task, rules.rows)) == len(rules.rows)
    return isinstance(graph.metric, PointMetric) and has_only_strata and by_roles


def _rows_on_roles(task: Task, rows: Sequence[Row]) -> list[Row]:
    rows = [row for row in rows if row.coefficient is None]
    on_comparisons = [row for row in rows if row.set_sum is None]
    return rows if len(on_comparisons) < len(rows) and shapes_of(task) else on_comparisons


def reaches(task: Task) -> dict[bool, Ints]:
    """Each unit may be the high end for the units below its reach: without a break, and with one."""
    first_equal = np.searchsorted(task.dose, task.dose)
    outside = {False: np.minimum(task.graph.below, first_equal)}
    return outside | {True: first_equal} if math.isfinite(task.graph.penalty) else outside


class RoleModel:
    """It minimizes how far the `widened` rows must give, or if there are none, how far all others must."""

    def __init__(
        self, task: Task, widened: Sequence[Row] = (), coarse: tuple[Ints, Ints] | None = None
    ) -> None:
        """`coarse` gives each unit's bin of doses and its node. A bin reaches as far as any of its units."""
        own = _rows_on_roles(task, task.rules.rows)
        traits = [
            *task.rules.traits,
            *task.rules.strata,
            *traits_of(widened, [], int(task.graph.units.max()) + 1, True),
        ]
        stated = task.with_strata_as_edges().with_rules(rows=[*own, *widened], traits=traits)
        dose_bin, node_of = coarse or (task.dose, None)
        self.twins = Twins(stated, 0.0, node_of=node_of)
        bin_of_node = dose_bin[np.unique(self.twins.node_of, return_index=True)[1]]
        self._bin_start, self._bin_stop = (
            np.searchsorted(dose_bin, bin_of_node, end) for end in ("left", "right")
        )
        self.rows, self.programme = Rows(self.twins, implied=False), Programme()
        self._count, self._elastic_cost = self.twins.counts.astype(float), ELASTIC_COST if widened else 1.0
        self._singly = sparse.eye_array(self.twins.n, format="csr")
        graph = self.twins.graph
        agreeing = [
            test.values[graph.units] for test in graph.allowed if isinstance(test, Within) and not test.width
        ]
        self.stratum = combined(agreeing, self.twins.n)
        self._elastic: list[Ints] = []
        self.center_kinds: list[Ints] = []
        self.lanes: list[Lane] = []
        self.chains: list[Chain] = []
        self.shapes = shapes_of(task) if len(self.rows.set_totals) else []
        self._only_pairs = self.twins.most_leaves == 1 and not self.shapes
        self._center_roles: list[list[tuple[Ints, int]]] = []  # each extreme one, as amounts of variables
        self._add_lanes()
        self._place_units()
        self.rows_within_nodes = np.arange(self.programme.n_rows)
        self._require_parity()
        self.n_roles = self.programme.n_variables  # these come first, and the rest follow from them
        for lane in self.lanes:
            self._require_partners(lane)
        self._limit_totals(range(len(own), len(own) + len(widened)))

    @property
    def elastic(self) -> Ints:
        return np.concatenate(self._elastic)

    def _by_node(self, most: Floats) -> Ints:
        return self.programme.add_variables(np.minimum(most, self.twins.task.n))

    def _add_lanes(self) -> None:
        twins, is_soft = self.twins, math.isfinite(self.twins.graph.penalty)
        kinds = [
            (np.searchsorted(self._bin_start, reach[self._bin_stop - 1]), is_break)
            for is_break, reach in reaches(twins.task).items()
        ]
        equal = [(0, is_soft, np.empty(0, np.int64))] * twins.task.compares_equal_doses

        def unequal(*signs: int) -> list[tuple[int, bool, Ints]]:
            return [(sign, is_break, reach) for sign in signs for reach, is_break in kinds]

        if self.shapes:
            for shape in self.shapes:
                self._add_shape(shape, unequal(shape.sign), equal)
        elif self._only_pairs:
            for lane in unequal(1) + equal:
                self._add_pairs(*lane)
        else:
            for signs in [(1,), (-1,)] if twins.task.rules.one_sided else [(1, -1)]:
                self._add_centers(unequal(*signs) + equal)

    def _add_pairs(self, sign: int, is_break: bool, reach: Ints) -> None:
        """A pair's end at its center stands for the center too."""
        at_centers, at_leaves = self._by_node(self._count), self._by_node(self._count)
        self.lanes.append(Lane(sign, is_break, 0, at_centers, at_centers, at_leaves, reach))
        self.center_kinds.append(at_centers)
        self._center_roles.append([(at_centers, 1)])

    def _add_centers(self, lanes: list[tuple[int, bool, Ints]]) -> None:
        self.center_kinds.append(centers := self._by_node(self._count))
        fewest, most = self.twins.fewest_leaves, self.twins.most_leaves
        for ends in self._add_ends(lanes, fewest, most):
            self._center_roles += [[(centers, 1), (ends, size)] for size in sorted({fewest, most})]

    def _add_shape(
        self, shape: Shape, unequal: list[tuple[int, bool, Ints]], equal: list[tuple[int, bool, Ints]]
    ) -> None:
        self.center_kinds.append(centers := self._by_node(self._count))
        choices = [
            [(ends, count) for ends in self._add_ends(lanes, count, count)]
            for lanes, count in ((unequal, shape.unequal), (equal, shape.equal))
            if count
        ]
        self._center_roles += [[(centers, 1), *ends] for ends in product(*choices)]

    def _add_ends(self, lanes: list[tuple[int, bool, Ints]], fewest: int, most: int) -> list[Ints]:
        """Give each center of the latest kind so many leaves in these lanes. Returns its ends in each."""
        kind, centers, held = len(self.center_kinds) - 1, self.center_kinds[-1], []
        for sign, is_break, reach in lanes:
            at_centers, at_leaves = self._by_node(self._count * most), self._by_node(self._count)
            self.lanes.append(Lane(sign, is_break, kind, centers, at_centers, at_leaves, reach))
            held.append(at_centers)
        terms = [(self._singly, ends) for ends in held]
        self.programme.require([*terms, (-most * self._singly, centers)], -math.inf, 0)
        self.programme.require([*terms, (-fewest * self._singly, centers)], 0, math.inf)
        return held

    def _place_units(self) -> None:
        self.discards = self._by_node(self._count * (self.twins.discard_costs < np.inf))
        self.unplaced = self.programme.add_variables(self._count, self._elastic_cost)
        self._elastic.append(self.unplaced)
        roles = [*self.center_kinds, *(lane.at_leaves for lane in self.lanes), self.discards, self.unplaced]
        self.programme.require([(self._singly, role) for role in roles], self._count, self._count)

    def pure_roles(self) -> Floats:
        """A line for each extreme role of one unit, with its amount in each of a node's variables.

        Any values that meet the rows within a node are a mix of these.
        """
        singly = np.eye(self.n_roles // self.twins.n)
        alone = [self.discards, self.unplaced, *(lane.at_leaves for lane in self.lanes)]
        roles = [[(variables, 1)] for variables in alone] + self._center_roles
        return np.array(
            [sum(amount * singly[each[0] // self.twins.n] for each, amount in role) for role in roles]
        )

    def _require_parity(self) -> None:
        for nodes in odd_levels(self.twins):
            ones = np.ones((1, len(nodes)))
            terms = [(ones, role[nodes]) for role in (self.discards, self.unplaced)]
            if not self._only_pairs:
                terms += [(ones, lane.at_centers[nodes]) for lane in self.lanes]
                terms += [(-ones, centers[nodes]) for centers in self.center_kinds]
            self.programme.require(terms, 1, math.inf)

    def _require_partners(self, lane: Lane) -> None:
        """Hall's condition, with a variable for the low ends that still wait after each step of doses."""
        n, nodes = self.twins.n, np.arange(self.twins.n)
        if not lane.sign:
            alike = combined([self.stratum, self._bin_start], n)
            in_group = sparse.csr_array((np.ones(n), (alike, nodes)))
            units = in_group @ self._count
            self.programme.forbid(np.r_[lane.at_centers[units[alike] < 2], lane.at_leaves[units[alike] < 2]])
            is_last = np.arange(len(units)) == len(units) - 1
            self._add_chain(in_group, in_group, lane.at_leaves, lane.at_centers, is_last, most_waiting=0)
            return
        # A step holds the high ends of one stratum that reach the same nodes, and the low ends new to them.
        in_order = np.sort(self.stratum * n + nodes)
        reached = np.searchsorted(in_order, self.stratum * n + lane.reach)
        steps, step_of_high = np.unique(self.stratum * (n + 1) + reached, return_inverse=True)
        step_of_low = np.searchsorted(
            steps, self.stratum * (n + 1) + np.searchsorted(in_order, self.stratum * n + nodes), "right"
        )
        stratum_of_step = np.r_[steps // (n + 1), -1]
        is_reached = stratum_of_step[step_of_low] == self.stratum
        high, low = (lane.at_centers, lane.at_leaves)[:: lane.sign]
        self.programme.forbid(low[~is_reached])
        shape = (len(steps), n)
        demand = sparse.csr_array((np.ones(n), (step_of_high, nodes)), shape)
        supply = sparse.csr_array(
            (np.ones(is_reached.sum()), (step_of_low[is_reached], nodes[is_reached])), shape
        )
        self._add_chain(supply, demand, low, high, np.diff(stratum_of_step) != 0, self.twins.task.n)

    def _add_chain(
        self,
        supply: sparse.csr_array,
        demand: sparse.csr_array,
        low: Ints,
        high: Ints,
        is_last: Bools,
        most_waiting: int,
    ) -> None:
        waiting = self.programme.add_variables(most_waiting * ~is_last)
        carried = sparse.eye_array(len(is_last), k=-1) - sparse.eye_array(len(is_last))
        rows = self.programme.require([(supply, low), (-demand, high), (carried, waiting)], 0, 0)
        self.chains.append(Chain(supply, demand, low, high, waiting, rows, is_last))

    def _limit_totals(self, widened: range) -> None:
        rows, programme, n = self.rows, self.programme, self.twins.task.n
        on_roles = self._on_roles()
        largest = abs(on_roles) @ programme.most[: self.n_roles]
        largest[rows.overruns] = n
        self._plus = programme.add_variables(largest)
        self._minus = programme.add_variables(largest * (np.arange(rows.n_totals) >= COUNTS))
        programme.forbid(self._minus[rows.overruns])
        is_summed = np.ones(rows.n_totals, bool)
        is_summed[rows.overruns] = False
        singly = sparse.eye_array(rows.n_totals, format="csr")[is_summed]
        self._summed = on_roles
        programme.require(
            [(on_roles[is_summed], np.arange(self.n_roles)), (-singly, self._plus), (singly, self._minus)],
            0,
            0,
        )
        gives = np.zeros(len(rows.lower), bool)
        gives[widened] = True
        gives[rows.allowance_row[gives[rows.overrunning]]], gives[rows.overrunning] = True, False
        most_excess = (abs(rows.mix[gives]) @ largest).max(initial=0) + np.abs(
            np.r_[rows.lower, rows.upper]
        ).max(initial=0, where=np.isfinite(np.r_[rows.lower, rows.upper]))
        self.excess, self.room = (
            programme.add_variables(np.array([most_excess * gives.any()]), cost) for cost in (1, -1)
        )
        self._sides: list[tuple[int, Ints, Ints]] = []
        self.margins = np.empty(0, np.int64)  # by which a solution stays inside a limit, if it is asked to
        has_room = (rows.lower < rows.upper) & (abs(rows.mix[:, COUNTS:]).sum(axis=1) > 0)
        for sign, limits in ((1, rows.upper), (-1, -rows.lower)):
            stated = np.flatnonzero(np.isfinite(limits))
            mix, is_widened = sign * rows.mix[stated], gives[stated]
            give = programme.add_variables(
                (abs(mix) @ largest + abs(limits[stated])) * ~is_widened, self._elastic_cost
            )
            self._elastic.append(give)
            margin = programme.add_variables(MARGIN * (has_room[stated] & ~gives.any()))
            self.margins = np.r_[self.margins, margin]
            singly = sparse.eye_array(len(stated))
            terms = [(mix, self._plus), (-mix, self._minus), (-singly, give), (singly, margin)]
            terms += [(-1.0 * is_widened[:, None], self.excess), (1.0 * is_widened[:, None], self.room)]
            self._sides.append((sign, stated, programme.require(terms, -math.inf, limits[stated])))

    def _on_roles(self) -> sparse.csr_array:
        """What each role adds to each total."""
        rows, n = self.rows, self.twins.n

        def adds(columns: Ints, counts: Sequence[int], by_node: Any) -> sparse.csr_array:
            on_counts = np.zeros((n, COUNTS))
            on_counts[:, counts] = 1
            placed = sparse.csr_array((np.ones(n), (np.arange(n), columns)), (n, self.n_roles))
            return sparse.hstack([sparse.csr_array(on_counts), by_node], format="csr").T @ placed

        total = adds(self.discards, [DISCARDS], rows.discarded)
        for centers in self.center_kinds:
            total += adds(centers, [SETS], 0 * rows.contrast)
        for lane in self.lanes:
            total += adds(
                lane.at_centers, [COMPARISONS, *[BREAKS] * lane.is_break], lane.sign * rows.contrast
            )
            total += adds(lane.at_leaves, [], -lane.sign * rows.contrast)
        before, after = rows.of_sets.start - COUNTS, rows.n_totals - rows.of_sets.stop
        for kind, shape in enumerate(self.shapes):
            at_center, at_unequal, at_equal = (
                sparse.csr_array(np.pad(values, ((0, 0), (before, after))))
                for values in shape.adds(rows.set_totals)
            )
            total += adds(self.center_kinds[kind], [], at_center)
            for lane in (lane for lane in self.lanes if lane.kind == kind):
                total += adds(lane.at_leaves, [], at_unequal if lane.sign else at_equal)
        total = sparse.diags_array(1.0 * (abs(rows.mix).sum(axis=0) > 0)) @ total
        total.eliminate_zeros()
        return total.tocsr()

    def prices_of_rows(self, duals: Floats) -> Floats:
        prices = np.zeros(len(self.rows.lower))
        for sign, stated, places in self._sides:
            prices[stated] += sign * duals[places]
        return prices

    def roles_of(self, design: Sets) -> Floats:
        """The values of the roles in these sets. A unit that is in none is discarded if it may be."""
        twins, values = self.twins, np.zeros(self.programme.n_variables)
        if self._only_pairs or self.shapes:
            design = design.with_pairs_turned()
        center, leaf = design.center_of_leaf, design.leaves
        sign, is_break = twins.sign(center, leaf), twins.breaks(center, leaf)
        kind = np.zeros(len(design), np.int64)
        if not self._only_pairs:
            kind += (design.total(sign < 0) > 0) & twins.task.rules.one_sided
            kind = places_in(self.shapes, twins, design) if self.shapes else kind
            np.add.at(values, np.stack(self.center_kinds)[kind, design.center], 1)
        for lane in self.lanes:
            is_in = (sign == lane.sign) & ((is_break == lane.is_break) | (lane.sign == 0))
            is_in &= kind[design.owner] == lane.kind
            np.add.at(values, np.r_[lane.at_centers[center[is_in]], lane.at_leaves[leaf[is_in]]], 1)
        values[self.discards] = twins.left_out(design) * (twins.discard_costs < np.inf)
        return self.completed(values)

    def waiting_in(self, chain: Chain, values: Floats) -> Floats:
        """The low ends that wait after each step. Below zero, a high end has no partner."""
        change = chain.supply @ values[chain.low] - chain.demand @ values[chain.high]
        running, is_last = np.cumsum(change), chain.is_last
        before = np.r_[0.0, running[is_last]][np.cumsum(is_last) - is_last]
        return (running - before) * ~is_last

    def completed(self, values: Floats) -> Floats:
        """These roles, with the values that follow from them as far as their bounds allow."""
        values = np.r_[values[: self.n_roles], np.zeros(len(values) - self.n_roles)]
        values[self.unplaced] = 0
        for chain in self.chains:
            values[chain.waiting] = np.clip(
                self.waiting_in(chain, values), 0, self.programme.most[chain.waiting]
            )
        totals = self._summed @ values[: self.n_roles]
        totals[self.rows.overruns] = np.maximum(self.rows.mix @ totals - self.rows.upper, 0)[
            self.rows.overrunning
        ]
        values[self._plus], values[self._minus] = np.maximum(totals, 0), np.maximum(-totals, 0)
        return values
