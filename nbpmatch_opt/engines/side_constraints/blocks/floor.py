"""A bound from each unit's nearest partners, which needs no prices."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....problem.objective import weighed
from ....problem.task import Impossible, Task
from ....runtime.progress import Clock
from ...edge_cover.price_lists import ROUNDING
from ...neighbours.nearest import nearest_distances


class PartnerFloor(NamedTuple):
    bound: float
    by_unit: Floats  # prices from which the ascent starts


def partner_floor(task: Task, clock: Clock) -> PartnerFloor:
    """Share each set's distances out among its members. No member's share is below that from its nearest."""
    largest = max(int(min(task.rules.max_size, task.n)), task.rules.min_size)  # a stratum may have one unit
    sizes = range(task.rules.min_size, largest + 1)
    compares_leaves = task.objective.compares_leaves
    # Unless the rules hold between leaves too, any unit may be a leaf's fellow.
    graph = task.graph if task.is_clique or not compares_leaves else task.graph.unrestricted()
    nearest = nearest_distances(graph, largest - 1, clock)
    share = np.full(task.n, np.inf)
    for size in sizes:
        to_center, between = task.objective.weights(size)
        if compares_leaves:
            in_this_size = weighed(nearest[:, : size - 1].sum(axis=1), min(to_center, between) / 2)
        else:  # A leaf keeps all but one part of its distance, and gives that to the center.
            in_this_size = weighed(nearest[:, 0] * (size - 1) / size, to_center)
        share = np.minimum(share, in_this_size)
    least = np.minimum(share, task.discard_costs)
    is_stranded = np.isinf(share)
    if is_stranded.sum() > task.rules.max_discards or np.isinf(least).any():
        raise Impossible(
            f"{is_stranded.sum():,} of the units have too few admissible partners to fill a set."
        )
    saving = share - least
    kept = np.sort(saving)[: max(task.n - task.rules.max_discards, 0)]
    return PartnerFloor((1 - ROUNDING) * math.fsum([*least, *kept]) + task.graph.floor, least)
