"""What counting alone proves: that no design exists, or the least breaks, slack or discards of any design.

Distances play no part, so units alike in dose and in level merge into cells. The programme counts, for each
cell, its centers, its discards, and the ends of comparisons that lie in it:

    centers + leaves + discards = the cell's units
    fewest · centers <= ends at centers <= most · centers
    high ends up to any dose <= low ends that lie far enough below that dose   (Hall's condition)
    the rows, with each end at its cell's most favourable value

Every design gives a solution, so the programme's bound holds for designs. Bins of doses start wide, and are
split where a solution would break Hall's condition inside them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...problem.rules import Row
from ...problem.sample import combined
from ...problem.task import Impossible, Task
from ...runtime.progress import Clock
from .programme import Programme

FIRST_BINS = 12
MOST_STALLS = 3  # refinements in a row that add nothing
SPLITS_A_ROUND = 6  # for each kind of comparison
MOST_CELLS = 25_000
ELASTIC_COST = 1000.0  # beside a count that is minimized
PROOF_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class Floor:
    """A programme's bound, and prices that prove it: for each unit, each of the task's rows, and discards."""

    bound: float
    by_unit: Floats
    by_row: Floats

    @property
    def least(self) -> int:
        return max(math.ceil(self.bound - PROOF_MARGIN), 0)


def require_countable(task: Task, clock: Clock, unit_by_unit: bool = False) -> None:
    """Raise `Impossible` if counting rules out every design. `unit_by_unit` sees means too, but is slower."""
    if _floor(task, [], clock, unit_by_unit).least > 0:
        raise Impossible


def least_excess(task: Task, rows: Sequence[Row], clock: Clock) -> Floor:
    """A floor under the amount by which these further rows' limits must widen for a design to exist."""
    return _floor(task, rows, clock, False)


def _floor(task: Task, widened: Sequence[Row], clock: Clock, unit_by_unit: bool) -> Floor:
    rows = [row for row in task.rules.rows if row.coefficient is None]
    if not unit_by_unit:
        rows = [row for row in rows if row.discarded is None]
        rows = [row for row in rows if row.contrast is None or _is_level(row) or _rises_with_dose(row)]
    level = _levels(task, [row for row in [*rows, *widened] if unit_by_unit or _is_level(row)])
    kinds, best = _kinds(task), Floor(0.0, np.zeros(task.n), np.zeros(len(task.rules.rows) + 1))
    edges = _with_reaches(task, kinds, np.linspace(0, task.n - 1, FIRST_BINS).astype(np.int64))
    stalled = 0
    while stalled < MOST_STALLS:
        cells = _Cells.of(edges, level)
        if len(cells.count) > MOST_CELLS:
            break
        census = _Census(task, cells, kinds, rows, widened)
        bound, values, duals = census.programme.solve(clock, "counting")
        stalled = 0 if bound > best.bound + 0.1 else stalled + 1
        if bound > best.bound + PROOF_MARGIN:
            best = Floor(bound, duals[census.placing][cells.of_unit], census.prices_of_rows(duals))
        if not widened and best.least > 0:
            break
        finer = np.union1d(edges, _with_reaches(task, kinds, census.crowded_units(values)))
        if len(finer) == len(edges):
            break
        edges = finer
    return best


class _Kind(NamedTuple):
    """Comparisons of unequal doses, in which unit i may be the high end for the units below `reach[i]`."""

    reach: Ints
    is_break: bool


def _kinds(task: Task) -> list[_Kind]:
    graph, first_equal = task.graph, np.searchsorted(task.dose, task.dose)
    outside = _Kind(np.minimum(graph.below, first_equal), False)
    return [outside] if math.isinf(graph.penalty) else [outside, _Kind(first_equal, True)]


def _with_reaches(task: Task, kinds: list[_Kind], units: Ints) -> Ints:
    """The first units of bins, such that Hall's condition is exact at each of these units' doses."""
    edges = [
        np.zeros(1, np.int64),
        np.searchsorted(task.dose, task.dose[units], "right"),
        *(kind.reach[units] for kind in kinds),
    ]
    return np.setdiff1d(np.concatenate(edges), [task.n])


def _is_level(row: Row) -> bool:
    return row.contrast is not None and not row.per_comparison and bool((row.contrast[1] == 1).all())


def _rises_with_dose(row: Row) -> bool:
    return row.contrast is not None and bool((np.diff(row.contrast[1]) >= 0).all())


def _within_task(task: Task, by_unit: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    """Those of the sample's units that are the task's, by its numbering, and their values."""
    named, values = by_unit
    places = np.minimum(np.searchsorted(task.graph.units, named), task.n - 1)
    is_here = task.graph.units[places] == named
    return places[is_here], values[is_here]


def _levels(task: Task, rows: list[Row]) -> Ints:
    """A code that two units share only if the rows value them alike, and both or neither must be kept."""
    level, used = np.isinf(task.discard_costs).astype(np.int64), 2
    for by_unit in (part for row in rows for part in (row.contrast, row.discarded)):
        if by_unit is not None:
            units, values = _within_task(task, by_unit)
            level[units] = used + combined([level[units], values], len(units))
            used += len(units)
    return level


@dataclass(frozen=True, eq=False)
class _Cells:
    edges: Ints  # the first unit of each bin
    of_unit: Ints
    count: Ints
    bin: Ints

    @classmethod
    def of(cls, edges: Ints, level: Ints) -> _Cells:
        bin_of_unit = np.searchsorted(edges, np.arange(len(level)), "right") - 1
        keys, of_unit = np.unique(bin_of_unit * (level.max() + 1) + level, return_inverse=True)
        return cls(edges, of_unit, np.bincount(of_unit), keys // (level.max() + 1))

    @property
    def by_bin(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.bin)), (self.bin, np.arange(len(self.bin)))))


class _Ends(NamedTuple):
    """A variable for each cell. `sign` is 1 for high ends, -1 for low ends and 0 between equal doses."""

    columns: Ints
    sign: int
    at_centers: bool
    is_break: bool


class _Census:
    def __init__(
        self, task: Task, cells: _Cells, kinds: list[_Kind], rows: list[Row], widened: Sequence[Row]
    ) -> None:
        self.task, self.cells, self.programme = task, cells, Programme()
        self.elastic_cost = ELASTIC_COST if widened else 1.0
        self.most = int(min(task.rules.max_size, task.n)) - 1
        self.ends: list[_Ends] = []
        self.flows: list[tuple[_Kind, _Ends, _Ends]] = []
        for kind in kinds:
            for center_is_high in (True, False):
                high = self._new_ends(1, center_is_high, kind.is_break)
                low = self._new_ends(-1, not center_is_high, kind.is_break)
                self._require_hall(kind, high, low)
        if task.compares_equal_doses:
            self._pair_equal_doses()
        self._place_units()
        self._ration = Row(upper=task.rules.max_discards, per_discard=1)
        self._stated: list[tuple[Row, int, Ints]] = []
        for row in [*rows, self._ration] if task.discards_are_rationed else rows:
            self._require_row(row, None)
        if widened:
            excess = self.programme.add_variables(np.array([float(task.n)]), cost=1.0)
            for row in widened:
                self._require_row(row, excess)

    def prices_of_rows(self, duals: Floats) -> Floats:
        price: dict[int, float] = defaultdict(float)
        for row, turn, (place,) in self._stated:
            price[id(row)] += turn * duals[place]
        return np.array([price[id(row)] for row in [*self.task.rules.rows, self._ration]])

    def _new_ends(self, sign: int, at_centers: bool, is_break: bool, count: Floats | None = None) -> _Ends:
        count = self.cells.count if count is None else count
        most = np.minimum(count * (self.most if at_centers else 1.0), self.task.n)
        self.ends.append(_Ends(self.programme.add_variables(most), sign, at_centers, is_break))
        return self.ends[-1]

    def _require_hall(self, kind: _Kind, high: _Ends, low: _Ends) -> None:
        """`spare[b]` counts the low ends within reach of bin b that the high ends up to it leave unused."""
        cells, n_bins = self.cells, len(self.cells.edges)
        reach = kind.reach[np.r_[cells.edges[1:], self.task.n] - 1]
        first_user = np.searchsorted(reach, cells.edges[cells.bin], "right")
        entries = np.ones(len(cells.bin)), (first_user, np.arange(len(cells.bin)))
        supply = sparse.csr_array(entries, (n_bins + 1, len(cells.bin)))
        demand = sparse.vstack([cells.by_bin, sparse.csr_array((1, len(cells.bin)))])
        spare = self.programme.add_variables(np.full(n_bins - 1, float(self.task.n)))
        carried = sparse.eye_array(n_bins + 1, n_bins - 1, k=-1) - sparse.eye_array(n_bins + 1, n_bins - 1)
        self.programme.require([(supply, low.columns), (-demand, high.columns), (carried, spare)], 0, 0)
        self.flows.append((kind, high, low))

    def _pair_equal_doses(self) -> None:
        dose, cells = self.task.dose, self.cells
        is_tied = np.searchsorted(dose, dose, "right") - np.searchsorted(dose, dose) > 1
        tied, is_break = np.bincount(cells.of_unit, is_tied), math.isfinite(self.task.graph.penalty)
        centers, leaves = (self._new_ends(0, at_centers, is_break, tied) for at_centers in (True, False))
        self.programme.require([(cells.by_bin, centers.columns), (-cells.by_bin, leaves.columns)], 0, 0)

    def _place_units(self) -> None:
        programme, count, rules = self.programme, self.cells.count.astype(float), self.task.rules
        each = sparse.eye_array(len(count))
        self.centers = programme.add_variables(count)
        self.discards = programme.add_variables(
            np.bincount(self.cells.of_unit, self.task.discard_costs < np.inf)
        )
        unplaced = programme.add_variables(count, self.elastic_cost)
        leaves = [ends.columns for ends in self.ends if not ends.at_centers]
        roles = [self.centers, self.discards, unplaced, *leaves]
        self.placing = programme.require([(each, role) for role in roles], count, count)
        held = [(each, ends.columns) for ends in self.ends if ends.at_centers]
        programme.require([*held, (-self.most * each, self.centers)], -math.inf, 0)
        programme.require([*held, ((1 - rules.min_size) * each, self.centers)], 0, math.inf)

    def _require_row(self, row: Row, excess: Ints | None) -> None:
        least, most = self._range_in_cells(row.contrast)
        if_discarded = self._range_in_cells(row.discarded)
        # Stated as an upper limit, a row is easiest with its high ends least and its low ends most.
        for turn, limit, at_high, at_low in ((1, row.upper, least, most), (-1, -row.lower, most, least)):
            if math.isinf(limit):
                continue
            each = np.ones(len(least))
            terms = [
                (row.per_set * each, self.centers),
                (row.per_discard + if_discarded[turn < 0], self.discards),
            ]
            for ends in self.ends:
                counted = (row.per_comparison + row.per_break * ends.is_break) * ends.at_centers
                terms.append((counted + ends.sign * (at_high if ends.sign > 0 else at_low), ends.columns))
            give = excess
            if give is None:
                give = self.programme.add_variables(
                    np.array([1e3 * self.task.n + abs(limit)]), self.elastic_cost
                )
            matrices = [(turn * values[None, :], columns) for values, columns in terms]
            place = self.programme.require([*matrices, (-np.ones((1, 1)), give)], -math.inf, limit)
            self._stated.append((row, turn, place))

    def _range_in_cells(self, by_unit: tuple[Ints, Floats] | None) -> tuple[Floats, Floats]:
        if by_unit is None:
            return np.zeros(len(self.cells.count)), np.zeros(len(self.cells.count))
        units, values = _within_task(self.task, by_unit)
        cell, count = self.cells.of_unit[units], self.cells.count
        has_zeros = np.bincount(cell, minlength=len(count)) < count
        least, most = np.where(has_zeros, 0.0, np.inf), np.where(has_zeros, 0.0, -np.inf)
        np.minimum.at(least, cell, values)
        np.maximum.at(most, cell, values)
        return least, most

    def crowded_units(self, values: Floats) -> Ints:
        """Where Hall's condition fails most, if each cell's ends are spread evenly over its units."""
        cells, found = self.cells, [np.empty(0, np.int64)]
        for kind, *both in self.flows:
            high, low = (np.cumsum((values[ends.columns] / cells.count)[cells.of_unit]) for ends in both)
            lack = high - np.r_[0, low][kind.reach]
            worst = np.maximum.reduceat(lack, cells.edges)
            stops = np.r_[cells.edges[1:], self.task.n]
            for crowded in np.argsort(-worst)[: min(SPLITS_A_ROUND, int((worst > 0.01).sum()))]:
                found.append(
                    cells.edges[crowded] + lack[cells.edges[crowded] : stops[crowded]].argmax(keepdims=True)
                )
        return np.concatenate(found)
