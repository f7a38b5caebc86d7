"""Under a dose with two values, the views of whole sets depend on the roles alone, if a role names a shape.

A set then has its center and e leaves at one dose, and k leaves at the other. Each member's weight in either
view follows from k and e, so the view is a sum over the members of the sets of each shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....problem.programme.set_totals import SetTotals
from ....problem.programme.sets import Sets
from ....problem.programme.twins import Twins
from ....problem.rules import LARGEST_LISTED, View
from ....problem.task import Task

MOST_SHAPES_TIMES_UNITS = 500_000  # beyond this, the programme would be too large


class Shape(NamedTuple):
    """`sign` is 1 if the center has the higher dose, -1 if it has the lower, and 0 if there is only one."""

    sign: int
    unequal: int
    equal: int

    def adds(self, totals: SetTotals) -> tuple[Floats, Floats, Floats]:
        """For each node, what it adds to each total: as the center, an unequal leaf and an equal leaf."""
        beside, across = 1 + self.equal, self.unequal
        size, step = beside + across, float(np.ptp(totals.dose))
        if not across:
            return (nothing := np.zeros((totals.twins.n, len(totals)))), nothing, nothing
        weights = {View.WEIGHTED: size / beside, View.SLOPE: step * across / size}
        masses = {View.WEIGHTED: size, View.SLOPE: step**2 * beside * across / size}
        at_equal = self.sign * totals.weighed(weights)
        at_center = at_equal.copy()
        for view in totals.views:
            at_center[:, totals.place_of_mass(view)] = masses[view]
        return at_center, -at_equal * beside / across, at_equal


def shapes_of(task: Task) -> list[Shape]:
    """Every shape of set, or none if the roles cannot follow the task's views of whole sets."""
    largest = min(task.rules.max_size, task.n)
    if len(np.unique(task.dose)) != 2 or largest > LARGEST_LISTED:
        return []
    has_ties, shapes = task.compares_equal_doses, []
    for leaves in range(task.rules.min_size - 1, int(largest)):
        for equal in range(leaves + 1 if has_ties else 1):
            signs = (0,) if equal == leaves else (1,) if leaves == 1 else (1, -1)
            shapes += [Shape(sign, leaves - equal, equal) for sign in signs]
    return shapes if len(shapes) * task.n <= MOST_SHAPES_TIMES_UNITS else []


def places_in(shapes: list[Shape], twins: Twins, design: Sets) -> Ints:
    """The place of each set's shape. A pair's center must be its higher dose."""
    balance = design.total(twins.sign(design.center_of_leaf, design.leaves)).astype(np.int64)
    found = np.c_[np.sign(balance), abs(balance), design.n_leaves - abs(balance)].tolist()
    return np.array([shapes.index(Shape(*shape)) for shape in found], np.int64)
