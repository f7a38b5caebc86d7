"""The linear rows beside the partition: the user's, and odd-set cuts.

The cut for a set S of nodes with an odd count m is: comparisons inside S, less the extra leaves of centers in
S, are at most (m - 1) / 2. It holds for every design, and keeps the LP from splitting odd cycles in halves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...problem.rules import Row
from .sets import Sets
from .twins import Twins

TOLERANCE = 2e-9  # for each comparison; a little stricter than the verifier
COMPARISONS, SETS, DISCARDS, COUNTS = range(4)
ENDS = ("lower", "upper")
MOST_STEPS = 20  # beyond this, rounding a total gains too little


class Rows:
    """A design adds up to some totals, and each row limits a combination of them, given by `mix`.

    The totals are the counts of comparisons, sets and discards, then the contrasts and the coefficient
    functions. The cuts follow them. With a variable for each total, a model stays sparse and can round.
    """

    def __init__(self, twins: Twins, implied: bool = True) -> None:
        self.twins, task = twins, twins.task
        rules = task.rules
        rows = list(rules.rows)
        if task.discards_are_rationed:
            rows.append(Row(upper=rules.max_discards, per_discard=1))
        if implied and rules.min_size > 2:  # rounding that the LP would not do
            fewest = math.ceil(max(task.n - rules.max_discards, 0) / (twins.most_leaves + 1))
            rows += [Row(lower=fewest, per_set=1), Row(upper=task.n // rules.min_size, per_set=1)]
        counts_breaks = implied and task.graph.soft_penalty > 0
        rows += [Row(coefficient=partial(_breaks, task.graph))] * counts_breaks
        self.lower, self.upper = (np.array([getattr(row, end) for row in rows], float) for end in ENDS)
        contrasts = {id(row.contrast): row.contrast for row in rows if row.contrast is not None}
        coefficients = {id(row.coefficient): row.coefficient for row in rows if row.coefficient}
        self._coefficients = list(coefficients.values())
        self._contrast, steps = _contrasts(list(contrasts.values()), twins.graph.units)
        self.is_whole = np.r_[np.ones(COUNTS, bool), steps > 0, np.zeros(len(coefficients), bool)]
        self.n_totals = len(self.is_whole)
        self.built_in_worth = np.zeros(self.n_totals)  # what the objective itself charges for each total
        if counts_breaks:
            self.is_whole[-1], self.built_in_worth[-1] = True, task.graph.soft_penalty

        place = {key: COUNTS + k for k, key in enumerate([*contrasts, *coefficients])}
        unit = np.r_[np.ones(COUNTS), np.where(steps > 0, steps, 1), np.ones(len(coefficients))]
        mix = sparse.dok_array((len(rows), self.n_totals))
        for k, row in enumerate(rows):
            mix[k, :COUNTS] = row.per_comparison, row.per_set, row.per_discard
            for total in (place[id(part)] for part in (row.contrast, row.coefficient) if part is not None):
                mix[k, total] = unit[total]
        # Rows that mix a whole total with a count can leave it fractional. Each gets a row to round it with.
        mixed = abs(mix.tocsr()).T @ (np.diff(mix.tocsr().indptr) > 1) > 0
        mixed |= self.built_in_worth > 0
        self.roundable = np.flatnonzero(mixed & self.is_whole & (np.arange(self.n_totals) >= COUNTS))
        self.first_rounding, free = len(rows), np.full(len(self.roundable), np.inf)
        self.mix = sparse.vstack([mix, sparse.eye_array(self.n_totals, format="csr")[self.roundable]], "csr")
        self.lower, self.upper = np.r_[self.lower, -free], np.r_[self.upper, free]
        self._counted = (abs(self.mix).sum(axis=0) > 0) * (np.arange(self.n_totals) < COUNTS)
        self.cuts, self.cut_limits, self._inside = sparse.csr_array((twins.n, 0)), np.empty(0), np.empty(0)
        if implied and (levels := _odd_levels(twins)):
            self.add_cuts(levels)
            self.cut_limits[:], self._inside[:] = -1, 0

    def __len__(self) -> int:
        """The number of totals and cuts."""
        return self.n_totals + len(self.cut_limits)

    def add_cuts(self, odd_sets: Sequence[Ints]) -> None:
        places = np.repeat(np.arange(len(odd_sets)), [len(nodes) for nodes in odd_sets])
        entries = np.ones(len(places)), (np.concatenate(odd_sets), places)
        new = sparse.csr_array(entries, (self.twins.n, len(odd_sets)))
        self.cuts = sparse.hstack([self.cuts, new], format="csr")
        self._inside = np.r_[self._inside, np.ones(len(odd_sets))]
        self.cut_limits = np.r_[self.cut_limits, (self.twins.counts @ new) // 2]

    def _count(self, total: int, times: int, width: int) -> sparse.csr_array:
        """Each of `times` things adds 1 to a count, unless no row looks at that count."""
        filled = int(self._counted[total])
        entries = np.ones(times * filled), np.full(times * filled, total), np.arange(times + 1) * filled
        return sparse.csr_array(entries, (times, width))

    def on_leaves(self, center: Ints, leaf: Ints) -> sparse.csr_array:
        """What each comparison adds to each total and cut."""
        sign = np.sign(self.twins.dose[center] - self.twins.dose[leaf])
        contrasts = (self._contrast[center] - self._contrast[leaf]) * sign[:, None]
        ends = self.twins.high_and_low(center, leaf)
        own = [sparse.csr_array(np.asarray(each(*ends), float)[:, None]) for each in self._coefficients]
        at_center = self.cuts[center]
        cuts = at_center * self.cuts[leaf] * self._inside - at_center
        return sparse.hstack(
            [self._count(COMPARISONS, len(leaf), COUNTS), contrasts, *own, cuts], format="csr"
        )

    def on_centers(self, center: Ints) -> sparse.csr_array:
        """What a set adds apart from its comparisons."""
        return sparse.hstack([self._count(SETS, len(center), self.n_totals), self.cuts[center]], format="csr")

    def on_sets(self, sets: Sets) -> sparse.csr_array:
        leaves = np.arange(len(sets.leaves))
        adding = sparse.csr_array((np.ones(len(leaves)), (sets.owner, leaves)), (len(sets), len(leaves)))
        total = adding @ self.on_leaves(sets.center[sets.owner], sets.leaves) + self.on_centers(sets.center)
        total.data[np.abs(total.data) < 1e-13] = 0
        total.eliminate_zeros()
        return total

    def on_discards(self, count: int) -> sparse.csr_array:
        return self._count(DISCARDS, count, len(self))

    def are_met(self, design: Sets) -> bool:
        totals = self.on_sets(design).sum(axis=0)[: self.n_totals]
        totals[DISCARDS] = self.twins.left_out(design).sum()
        rows, slack = self.mix @ totals, TOLERANCE * max(len(design.leaves), 1)
        return bool(
            ((self.lower - slack <= rows) & (rows <= self.upper + slack))[: self.first_rounding].all()
        )

    def subtract_from_block(self, block: Floats, centers: Ints, leaves: Ints, worth: Floats) -> None:
        """Take from each entry of a block what its comparison is worth to the rows."""
        dose, units = self.twins.dose, self.twins.graph.units
        by_contrast, by_own, by_cut = np.split(
            worth, [COUNTS, COUNTS + self._contrast.shape[1], self.n_totals]
        )[1:]
        block -= (worth[COMPARISONS] - self.cuts[centers] @ by_cut)[:, None]
        if len(active := np.flatnonzero(by_cut * self._inside)):
            cuts = self.cuts[:, active]
            shared = ((cuts[centers] * by_cut[active]) @ cuts[leaves].T).tocoo()
            block[shared.row, shared.col] -= shared.data
        if by_contrast.any():
            by_node = self._contrast @ by_contrast
            difference = by_node[centers, None] - by_node[leaves]
            difference *= np.sign(dose[centers, None] - dose[leaves])
            block -= difference
        for each, coefficient in zip(by_own, self._coefficients, strict=True):
            if each:
                ends = units[centers, None], units[None, leaves]
                block -= each * coefficient(np.maximum(*ends), np.minimum(*ends))


def _breaks(graph: Graph, high: Ints, low: Ints) -> Floats:
    """1 for a comparison of these units that lies inside the caliper."""
    return graph.inside_caliper(np.searchsorted(graph.units, high), np.searchsorted(graph.units, low))


def _odd_levels(twins: Twins) -> list[Ints]:
    """A finely balanced level has an even number of ends, so an odd level has a center with an extra leaf."""
    task = twins.task
    if task.rules.max_discards or task.compares_equal_doses:
        return []  # a discard, or a comparison of equal doses, could make up the parity
    levels = [np.flatnonzero(np.isin(twins.graph.units, units)) for units in task.rules.even_levels]
    return [nodes for nodes in levels if twins.counts[nodes].sum() % 2]


def _contrasts(contrasts: list[tuple[Ints, Floats]], units: Ints) -> tuple[sparse.csr_array, Floats]:
    """A column for each contrast. One of whole multiples of a step is divided by it; other steps are 0."""
    columns, steps = [sparse.csc_array((len(units), 0))], []
    for named, values in contrasts:
        at = np.minimum(np.searchsorted(units, named), len(units) - 1)
        at, values = at[units[at] == named], values[units[at] == named]
        step = np.diff(np.unique(np.r_[0.0, values])).min(initial=np.inf)
        multiples = values / step
        whole = 0 < np.abs(multiples).max(initial=0) <= MOST_STEPS
        whole = whole and np.abs(multiples - np.rint(multiples)).max() < 1e-11
        steps.append(step if whole else 0.0)
        entries = np.rint(multiples) if whole else values, at, [0, len(at)]
        columns.append(sparse.csc_array(entries, (len(units), 1)))
    return sparse.hstack(columns, format="csr"), np.array(steps)
