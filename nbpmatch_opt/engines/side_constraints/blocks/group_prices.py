"""Prices for blocks that take one unit from each of several groups.

Where the groups differ in their covariates, a unit's price depends on far more than its nearest partners.
The duals of the best assignment between each two groups carry that. Blocks of one from each group hold such
assignments, so under the pairwise objective the prices add up to a bound. Otherwise they are only a start.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ....arrays import Floats
from ....problem.stars import Stars
from ....problem.task import Task
from ....runtime.progress import Clock
from ...edge_cover.price_lists import ROUNDING
from .floor import PartnerFloor

MOST_BLOCKS = 2500  # An assignment takes time in the cube of them.
MOST_SWEEPS = 200  # of Bellman and Ford's method


def group_prices(task: Task, design: Stars, otherwise: PartnerFloor, clock: Clock) -> PartnerFloor:
    """The groups are read off a design, by each member's level or its order of dose within its block."""
    graph, size, group = task.graph, task.rules.min_size, task.one_of_each
    is_proof = group is not None and task.objective.compares_leaves and not task.rules.max_discards
    if group is None and (graph.above - graph.below).mean() * size >= task.n:  # a wide caliper
        group = np.arange(task.n)
    if group is None or not task.is_clique or size != task.rules.max_size or design.n_sets > MOST_BLOCKS:
        return otherwise
    (members,) = design.members_by_size()
    members = np.take_along_axis(members, group[members].argsort(axis=1), axis=1)
    plain = graph.without_charge()
    to_center, between = task.objective.weights(size)
    prices, sizes = otherwise.by_unit.copy(), 0.0
    prices[members] = 0.0
    for one, other in combinations(members.T, 2):
        clock.tick("pricing the groups")
        costs = np.array([plain.cost(np.full(len(other), unit), other) for unit in one])
        by_row, by_column = _assignment_duals(costs)
        # A star counts size - 1 of its pairs, and the shortest ones.
        weight = between if task.objective.compares_leaves else to_center / (size - 1)
        prices[one] += weight * by_row
        prices[other] += weight * by_column
        sizes += weight * (np.abs(by_row).sum() + np.abs(by_column).sum())
    return PartnerFloor(math.fsum(prices) - ROUNDING * sizes + graph.floor if is_proof else -math.inf, prices)


def _assignment_duals(costs: Floats) -> tuple[Floats, Floats]:
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    extra, by_column = costs - costs[rows, columns, None], np.zeros(len(costs))
    for _ in range(MOST_SWEEPS):
        before, by_column = by_column, (extra + by_column[columns, None]).min(axis=0)
        if np.allclose(before, by_column):
            break
    by_row = (costs - by_column).min(axis=1)
    shift = (by_row.mean() - by_column.mean()) / 2
    return by_row - shift, by_column + shift
