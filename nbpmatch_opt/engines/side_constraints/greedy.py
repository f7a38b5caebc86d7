"""Round an LP solution with no solver. It ignores the side rows, so it serves rules on shape alone."""

from __future__ import annotations

import numpy as np

from ...neighbours.scan import row_blocks
from ...progress import Clock
from .master import Relaxation
from .rounding import fractional_part
from .sets import Sets


def rounded_greedily(relaxation: Relaxation, clock: Clock) -> Sets:
    """Take the most used sets that still fit. Each unit that is left joins the nearest center with room."""
    twins, sets = relaxation.prices.rows.twins, relaxation.sets
    left, part, taken = twins.left_out(relaxation.whole), fractional_part(relaxation.amount), []
    for k in np.argsort(-part, kind="stable")[: (part > 2e-6).sum()].tolist():
        members = np.append(sets.leaves[sets.starts[k] : sets.starts[k] + sets.n_leaves[k]], sets.center[k])
        nodes, times = np.unique(members, return_counts=True)
        if (left[nodes] >= times).all():
            left[nodes] -= times
            taken.append(k)
    design = Sets.joined([relaxation.whole, sets[np.array(taken, np.int64)]])
    if twins.task.rules.max_discards >= left.sum() or not len(design):
        return design
    strays, room = np.repeat(np.arange(twins.n), left), twins.most_leaves - design.n_leaves
    joined = np.full(len(strays), -1)
    for part_of in row_blocks(strays, len(design), clock, "rounding the LP"):
        for place in range(len(strays))[part_of]:
            cost = np.where(room > 0, twins.cost(np.full(len(design), strays[place]), design.center), np.inf)
            if cost.min() < np.inf:
                joined[place] = cost.argmin()
                room[joined[place]] -= 1
    placed = joined >= 0
    return Sets.from_owners(
        design.center, np.r_[design.owner, joined[placed]], np.r_[design.leaves, strays[placed]]
    )
