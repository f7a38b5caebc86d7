"""What sets and discards add to the constraints' rows, stated apart from the engines."""

from __future__ import annotations

from functools import cached_property
from statistics import median

import numpy as np

from ..arrays import Floats, Ints, grouped
from ..errors import listed
from ..problem.rules import Row, Rules, SetSum, View, unknown_fields
from ..problem.task import Task

# The fields that the cross-check states, or that rule out no design.
KNOWN_RULES = (
    *("min_size", "max_size", "one_sided", "max_discards", "discard_price", "discard_surcharge"),
    *("rows", "strata", "allowed", "even_levels", "traits", "allowed_sets"),
)
KNOWN_IN_ROWS = (
    *("lower", "upper", "contrast", "coefficient", "discarded"),
    *("per_comparison", "per_set", "per_discard", "per_break", "support", "limit"),
    *("set_sum", "per_mass", "allowance"),
)


class UnknownRule(Exception):
    """The problem has a rule that the cross-check cannot state."""


def require_known(rules: Rules) -> None:
    if unknown := unknown_fields(rules, KNOWN_RULES, KNOWN_IN_ROWS):
        raise UnknownRule(listed(unknown))


class Members:
    """An entry for each unit of each piece, in the order of the pieces. A discard's `center` is -1."""

    def __init__(self, task: Task, piece: Ints, center: Ints, unit: Ints) -> None:
        self.task, self.piece, self.center, self.unit = task, piece, center, unit
        self.n_pieces = int(piece.max(initial=-1)) + 1
        self.is_leaf = (center >= 0) & (center != unit)
        # The two ends of each leaf's comparison.
        self.low, self.high = np.sort([center[self.is_leaf], unit[self.is_leaf]], axis=0)

    def adds_to(self, row: Row) -> Floats:
        """What each piece adds to this row's total. Its allowance is left to the model."""
        require_known(Rules(rows=[row]))
        low, high, graph = self.low, self.high, self.task.graph
        by_comparison = np.full(len(high), float(row.per_comparison))
        by_comparison += row.per_break * (high < graph.above[low])
        if row.contrast is not None:
            value = np.zeros(self.task.n)
            value[row.contrast[0]] = row.contrast[1]
            unequal = self.task.dose[high] > self.task.dose[low]
            by_comparison += np.where(unequal, value[high] - value[low], 0.0)
        if row.coefficient is not None:
            by_comparison += row.coefficient(high, low)
        by_discard = np.full(self.task.n, float(row.per_discard))
        if row.discarded is not None:
            by_discard[row.discarded[0]] += row.discarded[1]
        # A discarded unit stands for its discard, a center for its set, and a leaf for its comparison.
        by_entry = np.where(self.center < 0, by_discard[self.unit], row.per_set)
        by_entry[self.is_leaf] = by_comparison
        if row.set_sum is not None:
            weights, mass = self._weights_and_mass(row.set_sum)
            by_entry = by_entry + weights * row.set_sum.values[self.unit] + row.per_mass * mass
        return np.bincount(self.piece, by_entry, self.n_pieces)

    def _weights_and_mass(self, set_sum: SetSum) -> tuple[Floats, Floats]:
        """For each member of each set, its weight in the view, and its part of the set's mass."""
        if set_sum.view is View.WEIGHTED:
            return self._side_weights, (self._side_weights != 0).astype(float)
        if set_sum.view is not View.SLOPE:
            raise UnknownRule(f"the view {set_sum.view.name.lower()!r}")
        dose = set_sum.dose[self.unit]
        weights = dose - (np.bincount(self.piece, dose) / np.bincount(self.piece))[self.piece]
        return weights, weights**2

    @cached_property
    def _side_weights(self) -> Floats:
        """The set's size over the number on the member's side, negative for low; 0 in a set of one dose."""
        weights: list[float] = []
        dose = self.task.dose.tolist()
        for places in grouped(self.piece, self.n_pieces) if self.n_pieces else ():
            doses = [dose[unit] for unit in self.unit[places].tolist()]
            middle, lowest, size = median(doses), min(doses), len(doses)
            is_high = [each >= middle and each > lowest for each in doses]
            n_high = sum(is_high)
            weights += [size / (n_high if high else n_high - size) if n_high else 0.0 for high in is_high]
        return np.array(weights)
