"""The linear rows beside the partition: the user's, and odd-set cuts.

A unit's comparisons, less its extra leaves, are at most 1. Or, if it is taken as full, its comparisons are at
most the cap on leaves. Add up one or the other over a set S of nodes, to an odd sum m. Then the comparisons
inside S, less the extra leaves of the centers in S that are not taken as full, are at most (m - 1) / 2. This
cut holds for every design, and keeps the LP from splitting odd cycles in halves.

If no node is taken as full, only a set that lies wholly in S adds to that total, and it adds 1. So where sets
have at least s units, the limit is the number of sets that fit: m / s, rounded down.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Bools, Floats, Ints, located
from ..rules import BlockCoefficient, Limit, Row
from .set_totals import SetTotals
from .sets import Sets
from .twins import Twins

ROW_TOLERANCE = 2e-9  # for each comparison; a little stricter than the verifier
COMPARISONS, SETS, DISCARDS, BREAKS, COUNTS = range(5)
COUNT_NAMES = ("comparisons", "sets", "discards", "caliper breaks")
MOST_STEPS = 20  # beyond this, rounding a total gains too little
CANCELLED = 1e-13  # what rounding leaves of a sum of coefficients that should be zero
WHOLE = 1e-11  # a multiple of a step this near to a whole number is one


class Rows:
    """A design adds up to some totals, and each row limits a combination of them, given by `mix`.

    The totals are the counts of comparisons, sets, discards and caliper breaks, then the contrasts, the sums
    over discards, the totals of whole sets, the overruns, the variables of a user's model and the coefficient
    functions. The cuts follow. With a variable for each total, a model is sparse.

    An *overrun* is how far a row with an allowance passes its limit. No set adds to it: a model chooses it,
    from 0 up, and a further row holds the overruns of each allowance to its total.

    The rows `of_model` are a user's model. No set adds to its `variables`, and a design is taken to have the
    values `chosen`. Whether a design meets those rows is for the model to say.
    """

    def __init__(self, twins: Twins, implied: bool = True) -> None:
        """`implied` adds what follows from counts being whole, which the plain LP would not know."""
        self.twins = twins
        self.stated = _stated_rows(twins, implied)
        self._state_totals()
        self.objective_coefficient = np.zeros(self.n_totals)  # what the objective charges for each total
        if implied:
            self.objective_coefficient[BREAKS] = twins.graph.soft_penalty
        self._add_rounding_rows()
        self._counted = abs(self.mix).sum(axis=0)[:COUNTS] > 0
        self.cuts = sparse.csr_array((twins.n, 0))  # a column of nodes for each cut
        self.spared = self.cuts  # those of its nodes that are not taken as full
        self.cut_limits = np.empty(0)
        self._inside = np.empty(0)  # for each cut, 1 if it counts the comparisons inside its set
        if implied and (levels := odd_levels(twins)):
            # These cuts say only that the level has at least one discard or extra leaf.
            self.add_cuts(levels)
            self.cut_limits[:], self._inside[:] = -1, 0

    def _state_totals(self) -> None:
        """Rows that share a contrast or a function, as the two sides of a mean do, share its total."""
        rows = self.stated
        self.of_model = np.flatnonzero([row.parts is not None for row in rows])
        weighed = [(k, *part) for k, row in enumerate(rows) for part in row.parts or [(1.0, row)]]
        parts = [part for _, _, part in weighed]
        contrasts = {id(part.contrast): part.contrast for part in parts if part.contrast is not None}
        over_discards = {id(part.discarded): part.discarded for part in parts if part.discarded is not None}
        by_unit = contrasts | over_discards
        functions = {id(part.coefficient): part.coefficient for part in parts if part.coefficient is not None}
        self.coefficients = list(functions.values())
        sums = {id(row.set_sum): row.set_sum for row in rows if row.set_sum is not None}
        self.set_totals = SetTotals(self.twins, list(sums.values()))
        self.of_sets = slice(COUNTS + len(by_unit), COUNTS + len(by_unit) + len(self.set_totals))
        self.overrunning = np.flatnonzero([row.allowance is not None for row in rows])
        self.overruns = self.of_sets.stop + np.arange(len(self.overrunning))
        variables = sorted({part.variable for part in parts if part.variable}, key=lambda each: each.place)
        self.variables = self.of_sets.stop + len(self.overruns) + np.arange(len(variables))
        self.variable_costs, self.chosen = (
            np.array([each.cost for each in variables]),
            np.zeros(len(variables)),
        )
        n_by_no_unit = len(self.set_totals) + len(self.overruns) + len(variables)
        by_no_unit = [(np.empty(0, np.int64), np.empty(0))] * n_by_no_unit
        columns, steps = _contrasts([*by_unit.values(), *by_no_unit], self.twins.graph.units)
        steps[self.overruns - COUNTS] = 1
        steps[self.variables - COUNTS] = [each.is_whole for each in variables]
        # The two matrices share their columns, and each is zero in the other's.
        is_contrast = np.arange(len(steps)) < len(contrasts)
        self.contrast = _only_columns(columns, is_contrast)
        self.discarded = _only_columns(columns, ~is_contrast)
        self.first_function = COUNTS + len(steps)
        self.is_whole = np.r_[np.ones(COUNTS, bool), steps > 0, np.zeros(len(functions), bool)]
        self.n_totals = len(self.is_whole)

        total_of = {key: COUNTS + k for k, key in enumerate([*by_unit, *sums])}
        total_of |= {key: self.first_function + k for k, key in enumerate(functions)}
        total_of |= dict(zip(map(id, variables), self.variables.tolist(), strict=True))
        unit = np.r_[np.ones(COUNTS), np.where(steps > 0, steps, 1), np.ones(len(functions))]
        mix = sparse.lil_array((len(rows), self.n_totals))
        self.is_listed = np.zeros(self.n_totals, bool)  # whether only `listed_pairs` add to the total
        for k, times, row in weighed:
            for total, weight in enumerate((row.per_comparison, row.per_set, row.per_discard, row.per_break)):
                if weight:
                    mix[k, total] += times * weight
            for part in (row.contrast, row.discarded, row.set_sum, row.coefficient, row.variable):
                if part is not None:
                    mix[k, total_of[id(part)]] = times * unit[total_of[id(part)]]
            if row.set_sum is not None:
                mix[k, self.of_sets.start + self.set_totals.place_of_mass(row.set_sum.view)] = row.per_mass
            if row.support is not None:
                self.is_listed[total_of[id(row.coefficient)]] = True
        self._share_allowances(mix)
        self.mix = mix.tocsr()

    def _share_allowances(self, mix: sparse.lil_array) -> None:
        """The allowances' own rows come last, in the order of their first use."""
        allowances = [self.stated[k].allowance for k in self.overrunning]
        distinct = list(dict.fromkeys(allowances))
        self.first_allowance = len(self.stated) - len(distinct)
        self.allowance_row = self.first_allowance + np.array(list(map(distinct.index, allowances)), np.int64)
        for row_of, weight in ((self.overrunning, -1), (self.allowance_row, 1)):
            for k, overrun in zip(row_of.tolist(), self.overruns.tolist(), strict=True):
                mix[k, overrun] = weight

    def names(self) -> tuple[list[str], list[str]]:
        """A name for each total, and for each stated row."""
        totals = [*COUNT_NAMES, *[""] * (self.n_totals - COUNTS)]
        for view in self.set_totals.views:
            totals[self.of_sets.start + self.set_totals.place_of_mass(view)] = f"{view.name.lower()} mass"
        for k, overrun in zip(self.overrunning.tolist(), self.overruns.tolist(), strict=True):
            totals[overrun] = f"{replace(self.stated[k], lower=0).name} overrun"
        for row, start, stop in zip(self.stated, self.mix.indptr, self.mix.indptr[1:], strict=False):
            for total in self.mix.indices[start:stop].tolist():
                totals[total] = totals[total] or replace(row, lower=0, upper=0).name
        return totals, [row.name for row in self.stated]

    def _add_rounding_rows(self) -> None:
        """The LP can leave a whole total fractional if it is priced or mixed. Give each a free row."""
        is_mixed = np.diff(self.mix.indptr) > 1
        is_mixed[self.overrunning] = is_mixed[self.allowance_row] = False
        in_a_mixed_row = abs(self.mix).T @ is_mixed > 0
        in_a_mixed_row[:COUNTS] = False
        self.roundable = np.flatnonzero(in_a_mixed_row & self.is_whole | (self.objective_coefficient > 0))
        self.first_rounding = len(self.stated)
        free = np.full(len(self.roundable), np.inf)
        singly = sparse.eye_array(self.n_totals, format="csr")[self.roundable]
        self.mix = sparse.vstack([self.mix, singly], "csr")
        self.lower = np.r_[[row.lower for row in self.stated], -free]
        self.upper = np.r_[[row.upper for row in self.stated], free]

    @property
    def is_narrowed(self) -> bool:
        """Whether a branch limits some total."""
        return bool(np.isfinite([self.lower, self.upper])[:, self.first_rounding :].any())

    @property
    def listed_pairs(self) -> tuple[Ints, Ints]:
        """The nodes of the pairs that a row names one by one."""
        twins = self.twins
        supports = [row.support for row in self.stated if row.support is not None]
        units = np.concatenate([np.empty((0, 2), np.int64), *supports])
        nodes = twins.node_of[np.searchsorted(twins.task.graph.units, units)]
        return nodes[:, 0], nodes[:, 1]

    def on_functions(self, center: Ints, leaf: Ints) -> Floats:
        """A row for each comparison, with its value under each coefficient function."""
        values = np.empty((len(leaf), len(self.coefficients)))
        for column, coefficient in enumerate(self.coefficients):
            values[:, column] = coefficient(*self.twins.high_and_low(center, leaf))
        return values

    def __len__(self) -> int:
        """The number of totals and cuts."""
        return self.n_totals + len(self.cut_limits)

    def add_cuts(self, odd_sets: Sequence[Ints], is_full: Bools | None = None) -> None:
        is_full = np.zeros(self.twins.n, bool) if is_full is None else is_full
        places = np.repeat(np.arange(len(odd_sets)), [len(nodes) for nodes in odd_sets])
        entries = np.ones(len(places)), (np.concatenate(odd_sets), places)
        new = sparse.csr_array(entries, (self.twins.n, len(odd_sets)))
        self.cuts = sparse.hstack([self.cuts, new], format="csr")
        self.spared = sparse.hstack([self.spared, new * ~is_full[:, None]], format="csr")
        self._inside = np.r_[self._inside, np.ones(len(odd_sets))]
        divisor = np.where(is_full @ new > 0, 2, self.twins.fewest_leaves + 1)
        capacity = self.twins.counts * np.where(is_full, self.twins.most_leaves, 1)
        self.cut_limits = np.r_[self.cut_limits, (capacity @ new) // divisor]

    def _count(self, total: int, times: int, width: int) -> sparse.csr_array:
        """Each of `times` things adds 1 to a count, unless no row looks at that count."""
        if not self._counted[total]:
            return sparse.csr_array((times, width))
        entries = np.ones(times), np.full(times, total), np.arange(times + 1)
        return sparse.csr_array(entries, (times, width))

    def on_leaves(self, center: Ints, leaf: Ints) -> sparse.csr_array:
        """What each comparison adds to each total and cut."""
        counts = np.zeros((len(leaf), COUNTS))
        counts[:, COMPARISONS], counts[:, BREAKS] = 1, self.twins.breaks(center, leaf)
        contrasts = (self.contrast[center] - self.contrast[leaf]) * self.twins.sign(center, leaf)[:, None]
        functions = sparse.csr_array(self.on_functions(center, leaf))
        cuts = self.cuts[center] * self.cuts[leaf] * self._inside - self.spared[center]
        return sparse.hstack([sparse.csr_array(counts * self._counted), contrasts, functions, cuts], "csr")

    def dual_value_of_leaves(self, center: Ints, leaf: Ints, dual_value: Floats) -> Floats:
        """`on_leaves(center, leaf) @ dual_value`, without the matrix, which would be large."""
        by_contrast, by_function, by_cut = self._split(dual_value)
        by_node = self.contrast @ by_contrast
        total = self.twins.sign(center, leaf) * (by_node[center] - by_node[leaf]) + dual_value[COMPARISONS]
        if dual_value[BREAKS]:
            total += dual_value[BREAKS] * self.twins.breaks(center, leaf)
        if by_function.any():
            total += self.on_functions(center, leaf) @ by_function
        active = np.flatnonzero(by_cut)
        if len(active):
            cuts = self.cuts[:, active]
            total += (cuts[center] * cuts[leaf]) @ (by_cut * self._inside)[active]
            total -= (self.spared @ by_cut)[center]
        return total

    def _split(self, dual_value: Floats) -> list[Floats]:
        """The dual value of the contrasts, of the functions and of the cuts."""
        return np.split(dual_value, [COUNTS, self.first_function, self.n_totals])[1:]

    def on_centers(self, center: Ints) -> sparse.csr_array:
        """What a set adds apart from its comparisons."""
        return sparse.hstack(
            [self._count(SETS, len(center), self.n_totals), self.spared[center]], format="csr"
        )

    def on_sets(self, sets: Sets) -> sparse.csr_array:
        leaves = np.arange(len(sets.leaves))
        adding = sparse.csr_array((np.ones(len(leaves)), (sets.owner, leaves)), (len(sets), len(leaves)))
        total = adding @ self.on_leaves(sets.center_of_leaf, sets.leaves) + self.on_centers(sets.center)
        if len(self.set_totals):
            whole = sparse.csr_array(self.set_totals.on_sets(sets))
            total += sparse.csr_array(
                (whole.data, whole.indices + self.of_sets.start, whole.indptr), total.shape
            )
        total.data[np.abs(total.data) < CANCELLED] = 0
        total.eliminate_zeros()
        return total

    def on_discards(self, nodes: Ints) -> sparse.csr_array:
        on_functions = sparse.csr_array((len(nodes), len(self.coefficients)))
        on_totals = [self._count(DISCARDS, len(nodes), COUNTS), self.discarded[nodes], on_functions]
        return sparse.hstack([*on_totals, self.cuts[nodes] * (self._inside - 1)], "csr")

    def dual_value_of_discards(self, dual_value: Floats) -> Floats:
        """`on_discards` of every node, times `dual_value`."""
        by_discarded, _, by_cut = self._split(dual_value)
        return (
            dual_value[DISCARDS] + self.discarded @ by_discarded + self.cuts @ (by_cut * (self._inside - 1))
        )

    @property
    def by_node(self) -> sparse.csr_array:
        """The contrasts, and below them the values of discards, as the kernels take them."""
        return sparse.vstack([self.contrast, self.discarded], "csr")

    def totals_of(self, design: Sets) -> Floats:
        twins, center, leaf = self.twins, design.center_of_leaf, design.leaves
        sign, left_out = twins.sign(center, leaf), twins.left_out(design)
        high_less_low = np.bincount(center, sign, twins.n) - np.bincount(leaf, sign, twins.n)
        counts = len(leaf), len(design), left_out.sum(), twins.breaks(center, leaf).sum()
        by_unit = high_less_low @ self.contrast + left_out @ self.discarded
        totals = np.r_[counts, by_unit, self.on_functions(center, leaf).sum(axis=0)]
        totals[self.of_sets] = self.set_totals.on_sets(design).sum(axis=0)
        totals[self.variables] = self.chosen
        totals[self.overruns] = np.maximum(self.mix @ totals - self.upper, 0)[self.overrunning]
        return totals

    def are_met(self, design: Sets) -> bool:
        values = self.mix @ self.totals_of(design)
        slack = np.full(len(values), ROW_TOLERANCE * max(len(design.leaves), 1))
        if self.coefficients:  # the verifier forgives only a share of the terms that a user's sum has
            of_functions = abs(self.mix[:, self.first_function :])
            sizes = of_functions @ np.abs(self.on_functions(design.center_of_leaf, design.leaves)).sum(axis=0)
            slack = np.where(of_functions.sum(axis=1) > 0, np.minimum(slack, ROW_TOLERANCE * sizes), slack)
        met = (self.lower - slack <= values) & (values <= self.upper + slack)
        met[self.of_model] = True
        return bool(met[: self.first_rounding].all())

    def subtract_from_block(self, block: Floats, centers: Ints, leaves: Ints, dual_value: Floats) -> None:
        """Take from each entry of a block the dual value of its comparison."""
        dose, units = self.twins.dose, self.twins.graph.units
        by_contrast, by_function, by_cut = self._split(dual_value)
        block -= (dual_value[COMPARISONS] - self.spared[centers] @ by_cut)[:, None]
        active = np.flatnonzero(by_cut * self._inside)
        if len(active):
            cuts = self.cuts[:, active]
            shared = ((cuts[centers] * by_cut[active]) @ cuts[leaves].T).tocoo()
            block[shared.row, shared.col] -= shared.data
        if dual_value[BREAKS]:
            block -= dual_value[BREAKS] * self.twins.graph.inside_caliper(centers[:, None], leaves)
        if by_contrast.any():
            by_node = self.contrast @ by_contrast
            difference = by_node[centers, None] - by_node[leaves]
            difference *= np.sign(dose[centers, None] - dose[leaves])
            block -= difference
        for price, coefficient in zip(by_function, self.coefficients, strict=True):
            if price and isinstance(coefficient, BlockCoefficient):
                block -= coefficient.weighed_block(units[centers], units[leaves], price)
            elif price:
                ends = units[centers, None], units[None, leaves]
                block -= price * coefficient(np.maximum(*ends), np.minimum(*ends))


def _stated_rows(twins: Twins, implied: bool) -> list[Row]:
    task, rules = twins.task, twins.task.rules
    rows = list(rules.rows)
    if task.discards_are_rationed:
        rows.append(Row(upper=rules.max_discards, per_discard=1, limit=Limit(constraint="Discard")))
    if implied and rules.min_size > 2:
        fewest = math.ceil(max(task.n - rules.max_discards, 0) / (twins.most_leaves + 1))
        rows += [Row(lower=fewest, per_set=1), Row(upper=task.n // rules.min_size, per_set=1)]
    limits = {row.allowance: row.limit for row in rows if row.allowance is not None}
    return rows + [
        Row(upper=each.total, limit=replace(limit, level="total")) for each, limit in limits.items()
    ]


def odd_levels(twins: Twins) -> list[Ints]:
    """A finely balanced level has an even number of ends, so an odd level has a discard or an extra leaf."""
    task = twins.task
    if task.compares_equal_doses:
        return []  # a comparison of equal doses could make up the parity
    found = (located(units, twins.graph.units) for units in task.rules.even_levels)
    levels = [np.unique(places[is_here]) for places, is_here in found]
    return [nodes for nodes in levels if twins.counts[nodes].sum() % 2]


def _only_columns(matrix: sparse.csr_array, kept: Bools) -> sparse.csr_array:
    matrix = matrix.copy()
    matrix.data *= kept[matrix.indices]
    matrix.eliminate_zeros()
    return matrix


def among_units(by_unit: tuple[Ints, Floats], units: Ints) -> tuple[Ints, Floats]:
    """The places in `units` of those that a row gives a value, and those values."""
    named, values = by_unit
    places, is_here = located(named, units)
    return places[is_here], values[is_here]


def _contrasts(contrasts: list[tuple[Ints, Floats]], units: Ints) -> tuple[sparse.csr_array, Floats]:
    """A column for each contrast, divided by its step if it has one; and the steps."""
    places, entries, steps = [np.empty(0, np.int64)], [np.empty(0)], []
    for contrast in contrasts:
        nodes, values = among_units(contrast, units)
        steps.append(step := step_of(values))
        places.append(nodes)
        entries.append(np.rint(values / step) if step else values)
    by_column = np.concatenate(entries), np.concatenate(places), np.cumsum(list(map(len, places)))
    return sparse.csc_array(by_column, (len(units), len(contrasts))).tocsr(), np.array(steps)


def step_of(values: Floats) -> float:
    """The number of which all these values are small whole multiples, or 0 if there is none."""
    step = np.diff(np.unique(np.r_[0.0, values])).min(initial=np.inf)
    multiples = values / step
    is_small = 0 < np.abs(multiples).max(initial=0) <= MOST_STEPS
    return step if is_small and np.abs(multiples - np.rint(multiples)).max() < WHOLE else 0.0
