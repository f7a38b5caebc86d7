"""Whether a design's levels on the goals that rank before the objective are proved least, without a search.

A design's sets hold a matching, with one pair from each. So its extra leaves and its discards together are at
least the units that a largest matching leaves out. The built-in engine suggests prices for that floor, and
the checker verifies them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..engines.edge_cover.pairing import fewest_singles
from ..problem.goals import Discards, ExtraLeaves, goals_of
from ..problem.metrics import Metric
from ..problem.price_list import DISCARDS, EXTRA_LEAVES, SETS
from ..problem.problem import Problem
from ..problem.rules import Rules
from ..problem.settings import Settings
from ..problem.stars import Stars
from ..problem.task import Task
from ..results.certificate import Part, PartPrices
from ..results.repricing import Repricing
from ..runtime.progress import Clock


def goals_are_proved(problem: Problem, stars: Stars, clock: Clock) -> bool:
    task, rules = Task.of(problem).with_strata_as_edges(), problem.rules
    for goal in goals_of(problem):
        level = goal.of(problem, stars)
        if level == 0:
            continue
        if isinstance(goal, ExtraLeaves) and not rules.max_discards:
            is_least = _leaves_out(task, level, clock)
        elif isinstance(goal, Discards):
            is_least = (
                _leaves_out(task, level, clock) if rules.max_size == 2 else _strands(task, stars, level)
            )
        else:
            is_least = False
        if not is_least:
            return False
    return True


def largest_matching_is_proved(task: Task, clock: Clock) -> bool:
    """OR-Tools and the edge-cover MIP are told its size, for pairs and under a large price."""
    if not task.is_pairing and task.settings.size_penalty == 0:
        return True
    task = task.with_strata_as_edges()
    return _leaves_out(task, fewest_singles(task.graph, clock)[0], clock)


def _strands(task: Task, stars: Stars, count: int) -> bool:
    """Whether so many of the discarded units have no admissible partner."""
    units = np.arange(task.n)
    costs = (task.graph.cost(np.full(task.n, unit), units) for unit in units[stars.center < 0])
    return sum(bool(np.isinf(cost).all()) for cost in costs) >= count


def _leaves_out(task: Task, count: int, clock: Clock) -> bool:
    """Whether every matching leaves out so many units. The count has the parity of their number."""
    if count <= 1:
        return True
    _, found = fewest_singles(task.graph, clock)
    if found is None:
        return False
    graph = task.graph
    free = replace(
        graph, metric=_Free(graph.metric), penalty=graph.penalty if math.isinf(graph.penalty) else 0
    )
    singles = Task(free, Rules(max_size=2, max_discards=task.n, discard_price=1.0), Settings(), task.dose)
    prices = PartPrices(found.by_node, np.empty(0), np.zeros(3), np.empty(0), found.odd_sets)
    return Repricing(Part(singles, (SETS, EXTRA_LEAVES, DISCARDS)), prices, clock).bound > count - 2


class _Free(Metric):
    """Zero wherever another distance is finite. The engine has its own, which is what is being checked."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def between(self, i: Ints, j: Ints) -> Floats:
        return np.where(np.isinf(self.metric.between(i, j)), np.inf, 0.0)

    def subset(self, units: Ints) -> Metric:
        return _Free(self.metric.subset(units))

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self.metric.fill(out, rows, columns)
        out[np.isfinite(out)] = 0
