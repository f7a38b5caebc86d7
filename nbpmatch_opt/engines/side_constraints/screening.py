"""Before any search, rule out a task whose set sizes or partners plainly allow no design."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...problem.rules import Row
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
    return task.with_size_penalty(0) if task.rules.max_size == 2 else task


def screen_partners(task: Task, nearest: Nearest) -> Task:
    """An equivalent task, whose distances are computed exactly if rounding could hide the nearest partner."""
    require_partners(nearest, task.rules.max_discards)
    must_stay = (nearest.partner < 0) & np.isinf(task.discard_costs)
    if must_stay.any():
        raise Impossible(stranded=task.graph.units[must_stay])
    if nearest.is_noisy:
        return replace(task, graph=replace(task.graph, metric=task.graph.metric.without_noise()))
    return task
