"""The totals that belong to whole sets, and are no sum over comparisons.

In each view a set adds the sum of its members' values, each times a weight:

    slope       the member's dose less the set's mean dose
    weighted    size / (the number of high members) for a high one, and -size / (the number of low ones)

Each view also has a *mass*, to which its rows' limits are proportional: the sum of the squared weights for
the slope, and the set's size for the weighted view. A set of one dose adds nothing to either.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..rules import SetSum, View
from .sets import Sets
from .twins import Twins

SETS_AT_ONCE = 1 << 16  # limits the memory that their members' values take


class SetCharges(NamedTuple):
    """What the prices on these totals add to a set's reduced cost: each view's sum of one value a node.

    `per_member` is the charge on the weighted view's mass. That on the slope's is part of `slope`.
    """

    dose: Floats
    slope: Floats
    weighted: Floats
    per_member: float


class SetTotals:
    """A total for each of these sums, and then one for the mass of each view that they are in."""

    def __init__(self, twins: Twins, sums: Sequence[SetSum]) -> None:
        self.twins = twins
        self.views = list(dict.fromkeys(each.view for each in sums))
        self._view_of = np.array([self.views.index(each.view) for each in sums], np.int64)
        units = twins.graph.units
        self._values = np.column_stack([np.empty((twins.n, 0)), *(each.values[units] for each in sums)])
        in_slope = next((each for each in sums if each.view is View.SLOPE), None)
        self.dose = np.zeros(twins.n) if in_slope is None else in_slope.dose[units]

    def __len__(self) -> int:
        return len(self._view_of) + len(self.views)

    def place_of_mass(self, view: View) -> int:
        return len(self._view_of) + self.views.index(view)

    def weighed(self, weights: Mapping[View, float]) -> Floats:
        """A row for each node, with its values times their view's weight, and 0 for each mass."""
        by_total = np.array([weights[view] for view in self.views])[self._view_of]
        return np.pad(self._values * by_total, ((0, 0), (0, len(self.views))))

    def on_sets(self, sets: Sets) -> Floats:
        """A row for each set, with what it adds to each total."""
        added = np.zeros((len(sets), len(self)))
        for which, members in self._by_size(sets):
            # Measured from the center's, equal values give exactly zero.
            values = self._values[members] - self._values[members[:, :1]]
            for number, view in enumerate(self.views):
                weights, mass = self._weights(view, members)
                columns = np.flatnonzero(self._view_of == number)
                added[which[:, None], columns] = np.einsum("sm,smc->sc", weights, values[:, :, columns])
                added[which, self.place_of_mass(view)] = mass
        return added

    def charges(self, dual_value: Floats) -> SetCharges:
        """From the dual value of each total."""
        of_sums = dual_value[: len(self._view_of)]
        by_node = {view: np.zeros(self.twins.n) for view in View}
        of_mass = dict.fromkeys(View, 0.0)
        for number, view in enumerate(self.views):
            by_node[view] = -self._values @ np.where(self._view_of == number, of_sums, 0.0)
            of_mass[view] = -float(dual_value[self.place_of_mass(view)])
        slope = by_node[View.SLOPE] + of_mass[View.SLOPE] * self.dose
        return SetCharges(self.dose, slope, by_node[View.WEIGHTED], of_mass[View.WEIGHTED])

    def charged(self, sets: Sets, charges: SetCharges) -> Floats:
        """`-on_sets(sets) @ dual_value`, without the matrix."""
        total = np.zeros(len(sets))
        for which, members in self._by_size(sets):
            for view in self.views:
                weights, mass = self._weights(view, members)
                by_node = charges.slope if view is View.SLOPE else charges.weighted
                total[which] += (weights * (by_node[members] - by_node[members[:, :1]])).sum(axis=1)
                if view is View.WEIGHTED:
                    total[which] += charges.per_member * mass
        return total

    def sizes_of_terms(self, sizes_of_duals: Floats) -> Floats:
        """For each node, more than its part in a set's charges can come to before anything cancels."""
        of_sums, of_masses = np.split(sizes_of_duals, [len(self._view_of)])
        largest_weight = max(np.ptp(self.dose), 1) * (self.twins.most_leaves + 1)
        return largest_weight * (np.abs(self._values) @ of_sums + (1 + np.abs(self.dose)) * of_masses.sum())

    def _by_size(self, sets: Sets) -> list[tuple[Ints, Ints]]:
        """Runs of sets of one size: their places, and a row of members for each, the center first."""
        if not self.views:
            return []
        return [
            (which[start : start + SETS_AT_ONCE], members[start : start + SETS_AT_ONCE])
            for which, members in sets.by_size()
            for start in range(0, len(which), SETS_AT_ONCE)
        ]

    def _weights(self, view: View, members: Ints) -> tuple[Floats, Floats]:
        """Each member's weight, and each set's mass."""
        size = members.shape[1]
        if view is View.SLOPE:
            from_center = self.dose[members] - self.dose[members[:, :1]]
            weights = from_center - from_center.mean(axis=1, keepdims=True)
            return weights, (weights**2).sum(axis=1)
        dose = self.twins.dose[members]
        ordered = np.sort(dose, axis=1)
        is_high = (dose >= ordered[:, size // 2, None]) & (dose > ordered[:, :1])
        n_high = is_high.sum(axis=1, keepdims=True)
        mass = size * (n_high > 0)
        return np.where(is_high, mass / np.maximum(n_high, 1), -mass / (size - n_high)), mass.ravel()
