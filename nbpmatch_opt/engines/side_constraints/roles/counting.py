"""The programme over roles in a coarse form, which is quick on a table of any size.

Units merge if they share a bin of doses and their levels, and only the rows on levels and counts are kept.
Bins start wide, and are split where a solution would break Hall's condition inside them. Every design gives
a solution, so the bound holds for designs: none exists, or none has fewer breaks, discards or slack.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Floats, Ints
from ....problem.rules import Row
from ....problem.sample import combined
from ....problem.task import Impossible, Task
from ....problem.traits import traits_of
from ....runtime.progress import Clock
from .model import RoleModel, reaches
from .relaxation import PROOF_MARGIN, RoleRelaxation

FIRST_BINS = 12
SPLITS_PER_LANE = 6  # bins that are split in each round
LEAST_CROWDING = 0.01  # ends: a bin that breaks Hall's condition by fewer is not split
LEAST_GAIN = 0.1  # a round that adds less to the bound has stalled
MOST_STALLS = 3  # in a row
MOST_NODES = 6000  # beyond this, the programme is too slow to be a first check


@dataclass(frozen=True, eq=False)
class CountingBound:
    """A programme's bound, and prices that prove it: for each unit, each of the task's rows, and discards."""

    bound: float
    by_unit: Floats
    by_row: Floats

    @property
    def least(self) -> int:
        return max(math.ceil(self.bound - PROOF_MARGIN), 0)


@dataclass(frozen=True, eq=False)
class CostlyCount:
    """A count of this price, which the task's last row holds at or above its floor.

    Only a modest `charge` need be left in the Lagrangian costs, as that row's price cancels the rest.
    """

    price: float
    floor: CountingBound
    charge: float


def require_countable(task: Task, clock: Clock) -> None:
    """Raise `Impossible` if counting rules out every design."""
    if floor_by_counting(task, [], clock).least > 0:
        raise Impossible


def floor_by_counting(task: Task, widened: Sequence[Row], clock: Clock) -> CountingBound:
    """A floor under the amount by which these further rows' limits must widen for a design to exist."""
    clock.tick("counting")
    is_kept = np.array([_is_on_levels(row) for row in task.rules.rows], bool)
    rows = [row for row, kept in zip(task.rules.rows, is_kept, strict=True) if kept]
    traits = traits_of([*rows, *widened], [], int(task.graph.units.max()) + 1, True)
    level = combined([np.isinf(task.discard_costs), *(each[task.graph.units] for each in traits)], task.n)
    loose = replace(task, graph=replace(task.graph, allowed=())).with_rules(
        rows=rows, strata=[], even_levels=[]
    )
    best = CountingBound(0.0, np.zeros(task.n), np.zeros(len(is_kept) + 1))
    edges, stalls = _edges_at(task, np.linspace(0, task.n - 1, FIRST_BINS).astype(np.int64)), 0
    while stalls < MOST_STALLS and (widened or not best.least):
        dose_bin = np.searchsorted(edges, np.arange(task.n), "right") - 1
        node_of = combined([dose_bin, level], task.n)
        if node_of.max() >= MOST_NODES:
            break
        model = RoleModel(loose, widened, (dose_bin, node_of))
        relaxation = RoleRelaxation(model, clock, at_once=True)
        relaxation.solve()
        stalls = 0 if relaxation.bound > best.bound + LEAST_GAIN else stalls + 1
        if relaxation.bound > best.bound + PROOF_MARGIN:
            prices, by_row = model.prices_of_rows(relaxation.duals), np.zeros(len(is_kept) + 1)
            by_row[:-1][is_kept] = prices[: len(rows)]
            if task.discards_are_rationed:
                by_row[-1] = prices[len(rows) + len(widened)]
            best = CountingBound(relaxation.bound, relaxation.by_node[node_of], by_row)
        finer = np.union1d(edges, _edges_at(task, _crowded_units(model, relaxation.values, edges)))
        if len(finer) == len(edges):
            break
        edges = finer
    return best


def _is_on_levels(row: Row) -> bool:
    """Whether the row only counts things, perhaps within one level of a column."""
    if row.coefficient is not None or row.set_sum is not None or row.discarded is not None:
        return False
    return row.contrast is None or (not row.per_comparison and bool((row.contrast[1] == 1).all()))


def _edges_at(task: Task, units: Ints) -> Ints:
    """The first units of bins, such that Hall's condition is exact at each of these units' doses."""
    after = np.searchsorted(task.dose, task.dose[units], "right")
    return np.setdiff1d(np.r_[0, after, *(reach[units] for reach in reaches(task).values())], [task.n])


def _crowded_units(model: RoleModel, values: Floats, edges: Ints) -> Ints:
    """Where Hall's condition fails most, if each node's ends are spread evenly over its units."""
    twins, found = model.twins, []
    stops, reach = np.r_[edges[1:], twins.task.n], reaches(twins.task)
    for lane in (lane for lane in model.lanes if lane.sign):
        high, low = (lane.at_centers, lane.at_leaves)[:: lane.sign]
        demand, supply = (np.cumsum((values[ends] / twins.counts)[twins.node_of]) for ends in (high, low))
        lack = demand - np.r_[0, supply][reach[lane.is_break]]
        worst = np.maximum.reduceat(lack, edges)
        for crowded in np.argsort(-worst)[:SPLITS_PER_LANE]:
            if worst[crowded] > LEAST_CROWDING:
                found.append(edges[crowded] + lack[edges[crowded] : stops[crowded]].argmax())
    return np.array(found, np.int64)
