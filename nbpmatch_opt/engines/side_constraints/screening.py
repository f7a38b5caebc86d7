"""Before any search, rule out a task whose set sizes or partners plainly allow no design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...problem.rules import LARGEST_LISTED, Row, Unlike
from ...problem.task import Impossible, Task
from ..edge_cover.full import require_partners
from ..neighbours.nearest import Nearest


def screen_sizes(task: Task) -> Task:
    """An equivalent task in which some size of set is allowed."""
    rules = task.rules
    largest = min(rules.max_size, task.n)
    if rules.min_size > largest:
        if rules.max_discards < task.n or np.isinf(task.discard_costs).any():
            raise Impossible("No set can have an allowed size.")
        no_sets = Row(upper=0, per_set=1)
        task = task.with_rules(min_size=2, max_size=2, rows=[*rules.rows, no_sets])
    elif task.n - rules.max_discards > task.n // rules.min_size * largest:
        raise Impossible(f"{task.n:,} units do not divide into sets of the allowed sizes.")
    for groups in _groups_kept_apart(task) if task.is_clique else ():
        if (surplus := task.n - _most_matched(task, groups)) > rules.max_discards:
            raise Impossible(
                f"A group of {max(groups):,} units can give each set only one member, "
                f"so {surplus:,} units have no place."
            )
    return task.with_size_penalty(0) if task.rules.max_size == 2 else task


def _groups_kept_apart(task: Task) -> Iterator[list[int]]:
    """For each rule that has such groups, the sizes of the largest in which no two units may be compared."""
    graph, count = task.graph, min(int(min(task.rules.max_size, task.n)), LARGEST_LISTED)
    for test in graph.allowed:
        if isinstance(test, Unlike):
            yield np.sort(np.bincount(test.codes[graph.units]))[-count:].tolist()
    is_free, windows = np.ones(task.n, bool), []
    for _ in range(count):  # the fullest window of one caliper's width, among the units that are in none yet
        before = np.r_[0, np.cumsum(is_free)]
        first = int((before[graph.above] - before[:-1]).argmax())
        windows.append(int(is_free[first : graph.above[first]].sum()))
        is_free[first : graph.above[first]] = False
    yield windows


def _most_matched(task: Task, groups: list[int]) -> int:
    rules = task.rules
    n_sets = np.arange(task.n // rules.min_size + 1)
    available = np.minimum.outer(n_sets, groups).sum(axis=1) + task.n - sum(groups)
    matched = np.minimum(available, min(rules.max_size, task.n) * n_sets)
    return int(matched[available >= rules.min_size * n_sets].max())


def screen_partners(task: Task, nearest: Nearest) -> Task:
    """An equivalent task, whose distances are computed exactly if rounding could hide the nearest partner."""
    require_partners(nearest, task.rules.max_discards)
    must_stay = (nearest.partner < 0) & np.isinf(task.discard_costs)
    if must_stay.any():
        raise Impossible(stranded=task.graph.units[must_stay])
    if nearest.is_noisy:
        return replace(task, graph=replace(task.graph, metric=task.graph.metric.without_noise()))
    return task
