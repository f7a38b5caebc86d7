"""The rows as they bear on pairs, with what follows from pairs being whole.

With d discards there are (n - d) / 2 pairs. That fixes every count, so a row on one whole total, such as an
indicator's imbalance, can be rounded. A finely balanced level keeps an even number of its units.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....arrays import Floats, Ints
from ....problem.programme.rows import COMPARISONS, COUNTS, DISCARDS, ROW_TOLERANCE, SETS, Rows, odd_levels
from ....problem.programme.twins import Twins
from ....problem.rules import BlockCoefficient, Row
from ....problem.task import Task
from ...edge_cover.price_lists import ROUNDING
from ..prices import priced_limits

Limits = tuple[Floats, Floats]  # the lower and the upper
ROUNDING_MARGIN = 100 * ROW_TOLERANCE  # for each unit: wider than what the verifier forgives


def rows_suit_matchings(task: Task) -> bool:
    """Whether it asks for pairs, and prices on its rows add to a pair only what they add at its two ends.

    A row of a user's model may also add a function of the pair.
    """
    rules = task.rules
    is_by_ends = all(row.coefficient is None and row.allowance is None for row in rules.rows)
    return rules.max_size == 2 and task.adds_up and is_by_ends and math.isinf(task.graph.penalty)


class Charges(NamedTuple):
    """What the prices add: `for_pair` - tilt[high] + tilt[low] to a pair, and `for_single` to a discard.

    A pair also pays its value under each of `functions`.
    """

    tilt: Floats
    for_pair: float
    for_single: Floats
    functions: tuple[BlockCoefficient, ...] = ()


class Shares(NamedTuple):
    cost: Floats
    sign: Floats  # 1 at a high end and -1 at a low end
    is_single: Floats


class PairRows:
    """The stated rows, then one that places the units that must be kept, then one for each odd level."""

    def __init__(self, task: Task) -> None:
        self.task, self.n = task, task.n
        rows = Rows(Twins(task, 0.0, merge=False), implied=False)
        self.stated: list[Row] = rows.stated
        mix, stated = rows.mix[: len(rows.stated)], slice(len(rows.stated))
        must_stay = np.isinf(task.discard_costs)
        self.discard_costs = np.where(must_stay, 0.0, task.discard_costs)
        self.odd_levels = odd_levels(rows.twins) if task.rules.max_discards else []
        groups = [np.flatnonzero(must_stay), *self.odd_levels]
        no_more, ones = np.zeros(len(groups)), np.ones(len(self.odd_levels))

        on_counts, on_totals = mix[:, :COUNTS].toarray(), mix[:, COUNTS:]
        self.per_pair = np.r_[on_counts[:, COMPARISONS] + on_counts[:, SETS], no_more]
        self.per_discard = np.r_[on_counts[:, DISCARDS], no_more]
        in_groups, by_ends = _members(groups, self.n), mix[:, COUNTS : rows.first_function].T
        beyond = np.zeros((len(groups), rows.n_totals))
        on_functions, on_variables = slice(rows.first_function, None), rows.variables
        self.on_functions = np.r_[mix[:, on_functions].toarray(), beyond[:, on_functions]]
        self.on_variables = np.r_[mix[:, on_variables].toarray(), beyond[:, on_variables]]
        self.functions = [each for each in rows.coefficients if isinstance(each, BlockCoefficient)]
        self.variable_costs, self.is_whole = rows.variable_costs, rows.is_whole[rows.variables]
        self.contrast = sparse.hstack([rows.contrast @ by_ends, 0 * in_groups], format="csr")
        self.discarded = sparse.hstack([rows.discarded @ by_ends, in_groups], format="csr")
        self.lower = np.r_[rows.lower[stated], -np.inf, ones]
        self.upper = np.r_[rows.upper[stated], 0, np.inf * ones]
        self.placing_row = len(self.stated)

        # A row on one whole total moves in steps of its coefficient.
        is_stepped = (np.diff(on_totals.indptr) == 1) & (abs(on_totals) @ rows.is_whole[COUNTS:] > 0)
        is_stepped &= ~self.on_variables[stated].any(axis=1)  # A model's cuts take its limits as stated.
        self._step = np.r_[abs(on_totals).sum(axis=1) * is_stepped, no_more]
        self.is_count = np.r_[abs(on_totals).sum(axis=1) == 0, no_more > 0]
        self._margin = ROUNDING_MARGIN * self.n
        self.discard_counts = self._possible_discards()

    def _possible_discards(self) -> Ints:
        """The numbers of discards that parity and the rows on counts allow, from the highest down."""
        most, rows = min(self.task.rules.max_discards, self.n), np.flatnonzero(self.is_count)
        counts = np.arange(most - (self.n - most) % 2, -1, -2)
        values = self._from_counts(counts, rows)
        is_met = (self.lower[rows] - self._margin <= values) & (values <= self.upper[rows] + self._margin)
        return counts[is_met.all(axis=1)]

    def _from_counts(self, discards: Ints, rows: Ints) -> Floats:
        pairs = (self.n - discards) // 2
        return np.outer(pairs, self.per_pair[rows]) + np.outer(discards, self.per_discard[rows])

    def _limits(self, discards: Ints, rows: Ints) -> Limits:
        """These rows' lower and upper limits, with a line for the designs with each number of discards."""
        lower, upper, step = self.lower[rows], self.upper[rows], self._step[rows]
        from_counts, divisor = self._from_counts(discards, rows), np.where(step > 0, step, 1.0)
        whole_lower = from_counts + divisor * np.ceil((lower - self._margin - from_counts) / divisor)
        whole_upper = from_counts + divisor * np.floor((upper + self._margin - from_counts) / divisor)
        kinds = [self.is_count[rows], step > 0]
        return (
            np.select(kinds, [from_counts, np.maximum(whole_lower, lower)], lower),
            np.select(kinds, [from_counts, np.minimum(whole_upper, upper)], upper),
        )

    def limits_to_aim_at(self, prices: Floats) -> Limits:
        """Where the prices press for the most discards, the limits are rounded for that number."""
        for_a_discard = (prices * (self.per_discard - self.per_pair / 2))[self.is_count].sum()
        if len(self.discard_counts) > 1 and for_a_discard >= 0:
            return self.lower, self.upper
        (lower,), (upper,) = self._limits(self.discard_counts[:1], np.arange(len(prices)))
        # A row on counts keeps its sense, so that no price is laid on a limit that it lacks.
        rises = self.per_discard >= self.per_pair / 2
        lower = np.where(self.is_count & (rises | np.isinf(self.lower)), self.lower, lower)
        return lower, np.where(self.is_count & (~rises | np.isinf(self.upper)), self.upper, upper)

    def least_from_limits(self, prices: Floats) -> float:
        """A floor under the prices times the rows' values, in any valid design."""
        rows = np.flatnonzero(prices)
        limits = priced_limits(prices[rows], *self._limits(self.discard_counts, rows))
        rounding = ROUNDING * (np.abs(limits) + self.n * np.abs(self.per_pair[rows])) @ np.abs(prices[rows])
        return float((limits @ prices[rows] - rounding).min())

    @cached_property
    def scale(self) -> Floats:
        """For each row, what a unit that touches it typically adds."""
        sizes = abs(self.contrast) + abs(self.discarded)
        scale = np.sqrt((sizes * sizes).sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1))
        scale = np.maximum(scale, np.abs(self.per_discard - self.per_pair / 2))
        scale = np.maximum(scale, np.abs(self.on_functions).max(axis=1, initial=0))
        return np.where(scale > 0, scale, 1.0)

    def charges(self, prices: Floats) -> Charges:
        for_single = self.discard_costs - self.discarded @ prices - self.per_discard @ prices
        priced = zip(self.functions, prices @ self.on_functions, strict=True)
        functions = tuple(replace(each, weight=-price * each.weight) for each, price in priced if price)
        return Charges(self.contrast @ prices, -float(self.per_pair @ prices), for_single, functions)

    def function_shares(self, units: Ints, mates: Ints) -> Floats:
        """For each of these units and each function, half of the value of its pair with that mate."""
        shares, is_paired = np.zeros((len(units), len(self.functions))), mates >= 0
        low, high = self.task.graph.units[np.sort([units[is_paired], mates[is_paired]], axis=0)]
        for column, function in enumerate(self.functions):
            shares[is_paired, column] = function(high, low) / 2
        return shares

    def shares(self, units: Ints, mates: Ints) -> Shares:
        """What each of these units adds, if it has that mate. Each end has half of its pair."""
        is_single, dose = mates < 0, self.task.dose
        cost = self.discard_costs[units]
        cost[~is_single] = self.task.graph.cost(units[~is_single], mates[~is_single]) / 2
        return Shares(cost, np.sign(dose[units] - dose[mates]) * ~is_single, 1.0 * is_single)

    def totals_of(self, mate: Ints) -> tuple[float, Floats]:
        """A pairing's cost, and its value in each row."""
        cost, sign, is_single = self.shares(np.arange(self.n), mate)
        (from_counts,) = self._from_counts(np.array([(mate < 0).sum()]), np.arange(len(self.lower)))
        values = sign @ self.contrast + is_single @ self.discarded + from_counts
        return float(cost.sum()), values + self.on_functions @ self.function_shares(
            np.arange(self.n), mate
        ).sum(axis=0)


def _members(groups: list[Ints], n: int) -> sparse.csr_array:
    columns = np.repeat(np.arange(len(groups)), [len(units) for units in groups])
    return sparse.csr_array((np.ones(len(columns)), (np.concatenate(groups), columns)), (n, len(groups)))
