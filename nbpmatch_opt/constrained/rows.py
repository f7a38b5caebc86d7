"""The linear rows beside the partition: the user's, and odd-set cuts. All are sums over comparisons and sets.

The cut for a set S of nodes with an odd count m is: comparisons inside S, less the extra leaves of centers in
S, are at most (m - 1) / 2. It holds for every design, and keeps the LP from splitting odd cycles in halves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..problem.rules import Row
from .sets import Sets
from .twins import Twins

TOLERANCE = 2e-9  # for each comparison; a little stricter than the verifier


class Rows:
    """The user's rows come first, then the cuts."""

    def __init__(self, twins: Twins, implied: bool = True) -> None:
        self.twins, task = twins, twins.task
        rules = task.rules
        rows = list(rules.rows)
        if task.discards_are_rationed:
            rows.append(Row(upper=rules.max_discards, per_discard=1))
        if implied and rules.min_size > 2:  # rounding that the LP would not do
            fewest = math.ceil(max(task.n - rules.max_discards, 0) / (twins.most_leaves + 1))
            rows += [Row(lower=fewest, per_set=1), Row(upper=task.n // rules.min_size, per_set=1)]
        self.n_side = len(rows)
        self.lower, self.upper, self._per_comparison, self._per_set, self._per_discard = (
            np.array([getattr(row, name) for row in rows], float)
            for name in ("lower", "upper", "per_comparison", "per_set", "per_discard")
        )
        self._contrast = self._contrasts(rows)
        self._coefficients = {k: row.coefficient for k, row in enumerate(rows) if row.coefficient}
        self.cuts = sparse.csr_array((twins.n, 0))

    def _contrasts(self, rows: list[Row]) -> sparse.csr_array:
        units = self.twins.graph.units
        nodes, places, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for place, row in enumerate(rows):
            if row.contrast is not None:
                at = np.minimum(np.searchsorted(units, row.contrast[0]), len(units) - 1)
                here = units[at] == row.contrast[0]
                nodes.append(at[here])
                places.append(np.full(here.sum(), place))
                values.append(row.contrast[1][here])
        entries = np.concatenate(values), (np.concatenate(nodes), np.concatenate(places))
        return sparse.csr_array(entries, shape=(len(units), len(rows)))

    def __len__(self) -> int:
        return len(self.lower)

    def add_cuts(self, odd_sets: Sequence[Ints]) -> None:
        sizes = [len(nodes) for nodes in odd_sets]
        places = np.repeat(np.arange(len(sizes)), sizes)
        new = sparse.csr_array(
            (np.ones(len(places)), (np.concatenate(odd_sets), places)), (self.twins.n, len(sizes))
        )
        self.cuts = sparse.hstack([self.cuts, new], format="csr")
        self.lower = np.r_[self.lower, np.full(len(sizes), -np.inf)]
        self.upper = np.r_[self.upper, (self.twins.counts @ new) // 2]

    @property
    def on_discard(self) -> Floats:
        return np.r_[self._per_discard, np.zeros(self.cuts.shape[1])]

    def on_leaves(self, center: Ints, leaf: Ints) -> sparse.csr_array:
        """What each comparison adds to each row."""
        sign = np.sign(self.twins.dose[center] - self.twins.dose[leaf])
        side = sparse.diags_array(sign) @ (self._contrast[center] - self._contrast[leaf])
        side = side + _in_every_row(self._per_comparison, len(center))
        for place, coefficient in self._coefficients.items():
            values = np.asarray(coefficient(*self.twins.high_and_low(center, leaf)), float)
            some = np.flatnonzero(values)
            side = side + sparse.csr_array((values[some], (some, np.full(len(some), place))), side.shape)
        at_center = self.cuts[center]
        return sparse.hstack([side, at_center * self.cuts[leaf] - at_center], format="csr")

    def on_centers(self, center: Ints) -> sparse.csr_array:
        """What a set adds to each row apart from its comparisons."""
        return sparse.hstack([_in_every_row(self._per_set, len(center)), self.cuts[center]], format="csr")

    def on_sets(self, sets: Sets) -> sparse.csr_array:
        leaves = np.arange(len(sets.leaves))
        adding = sparse.csr_array((np.ones(len(leaves)), (sets.owner, leaves)), (len(sets), len(leaves)))
        total = adding @ self.on_leaves(sets.center[sets.owner], sets.leaves) + self.on_centers(sets.center)
        total.data[np.abs(total.data) < 1e-13] = 0
        total.eliminate_zeros()
        return total

    def on_discards(self, count: int) -> sparse.csr_array:
        return _in_every_row(self.on_discard, count)

    def are_met(self, design: Sets) -> bool:
        total = self.on_sets(design).sum(axis=0) + self.on_discard * self.twins.left_out(design).sum()
        slack = TOLERANCE * max(len(design.leaves), 1)
        return bool((self.lower - slack <= total).all() and (total <= self.upper + slack).all())

    def subtract_from_block(self, block: Floats, centers: Ints, leaves: Ints, duals: Floats) -> None:
        """Take the duals' worth of each comparison from a block, or more: cuts that hold both ends are left out."""
        side, dose = duals[: self.n_side], self.twins.dose
        block -= (side @ self._per_comparison - self.cuts[centers] @ duals[self.n_side :])[:, None]
        if (worth := self._contrast @ side).any():
            difference = worth[centers, None] - worth[leaves]
            difference *= np.sign(dose[centers, None] - dose[leaves])
            block -= difference
        if priced := [place for place in self._coefficients if side[place]]:
            ends = self.twins.graph.units[centers, None], self.twins.graph.units[None, leaves]
            for place in priced:
                block -= side[place] * self._coefficients[place](np.maximum(*ends), np.minimum(*ends))


def _in_every_row(values: Floats, count: int) -> sparse.csr_array:
    some = np.flatnonzero(values)
    entries = np.tile(values[some], count), np.tile(some, count), np.arange(count + 1) * len(some)
    return sparse.csr_array(entries, (count, len(values)))
