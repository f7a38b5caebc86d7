"""Make a certificate from an engine's prices, keeping only those on limits that a checker can justify."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..problem.price_list import PriceList, count_in
from ..problem.problem import Problem
from ..problem.rules import Row
from ..problem.task import Outcome, Task
from ..results.certificate import Certificate, Part, PartPrices, costs_add_up, parts_of

NOT_A_SUM = "Certificates cover only objectives that are a sum over comparisons."
UNSETTLED = "Time ran out on a goal that ranks before the objective."
NO_PRICES = "The search ended before it had prices for every unit."
ON_WHOLE_SETS = (
    "The bound rests on prices for the slope or the weighted view, which are no sums over comparisons."
)
OWN_SET_RULE = "The bound rests on EveryPair or a SetConstraint, which no sum over comparisons can state."


def certificate_of(problem: Problem, outcome: Outcome, bound: float) -> Certificate:
    """`bound` is the design's own, of which the certificate's is a part."""
    if not costs_add_up(Task.of(problem)):
        return Certificate(reason=NOT_A_SUM)
    if not outcome.settled:
        return Certificate(reason=UNSETTLED)
    parts = parts_of(problem.sample, problem.settings, outcome.stars, len(outcome.prices) == 1)
    price_lists = [found for found in outcome.prices if found is not None]
    if [len(found.by_node) for found in price_lists] != [part.task.n for part in parts]:
        return Certificate(reason=NO_PRICES)
    by_part = []
    is_proved = True  # whether the engine's bound stands on the prices that are kept
    for found, part in zip(price_lists, parts, strict=True):
        by_limit, limits_hold = _row_prices(found, part)
        by_row, by_count = np.split(by_limit, [len(part.task.rules.rows)])
        by_level, levels_hold = _level_prices(found, part)
        by_part.append(PartPrices(found.by_node, by_row, by_count, by_level, found.odd_sets))
        is_proved = is_proved and found.is_priced_in_full and limits_hold and levels_hold
    if any(part.task.rules.judge_whole_sets for part in parts):
        # The engine priced whole sets, so only pricing the comparisons shows what the checkers will prove.
        return Certificate(tuple(by_part), reason=_beyond_comparisons(parts[0], by_part[0]))
    proved = math.fsum(
        max(found.bound, part.task.graph.floor) for found, part in zip(price_lists, parts, strict=True)
    )
    return Certificate(tuple(by_part), min(proved, bound) if is_proved else None)


def _beyond_comparisons(part: Part, prices: PartPrices) -> str | None:
    """Why a checker, which sorts a center's comparisons, cannot follow these prices."""
    rules = part.task.rules
    if rules.allowed_sets:
        return OWN_SET_RULE
    is_priced = any(row.set_sum is not None and y for row, y in zip(rules.rows, prices.by_row, strict=True))
    return ON_WHOLE_SETS if is_priced else None


def _row_prices(found: PriceList, part: Part) -> tuple[Floats, bool]:
    """Prices on the rows and then the counts, and whether the part's limits are as tight as the engine's."""
    own = part.task.rules.rows
    rows = [*own, *part.counts]
    counts = [count_in(row) for row in part.counts]
    prices = np.zeros(len(rows))
    as_tight = True
    for place, (row, price) in enumerate(found.rows):
        if price == 0:
            continue
        if place >= len(own) or not _alike(row, own[place]):
            if count_in(row) not in counts:
                as_tight = False
                continue
            place = len(own) + counts.index(count_in(row))
        prices[place] += price
        is_looser = rows[place].lower < row.lower if price > 0 else rows[place].upper > row.upper
        if is_looser:
            as_tight = False
    for place, row in enumerate(rows):
        if prices[place] and math.isinf(row.lower if prices[place] > 0 else row.upper):
            prices[place] = 0.0
            as_tight = False
    return prices, as_tight


def _level_prices(found: PriceList, part: Part) -> tuple[Floats, bool]:
    """Prices on the levels that need a discard or an extra leaf, and whether the engine priced only those."""
    levels = part.task.rules.even_levels
    prices = np.zeros(len(levels))
    all_kept = True
    for units, price in found.odd_levels:
        places = [place for place, level in enumerate(levels) if np.array_equal(np.sort(level), units)]
        if places and part.needs_an_odd_one_out(units):
            prices[places[0]] += price
        else:
            all_kept = False
    return prices, all_kept


def _alike(row: Row, other: Row) -> bool:
    """A problem is stated afresh for each slack and each process, so its rows are not the same objects."""
    if type(row.coefficient) is not type(other.coefficient):
        return False  # the search restated it, on another scale
    if (row.allowance and row.allowance.total) != (other.allowance and other.allowance.total):
        return False
    return (row.lower, row.upper, count_in(row)) == (other.lower, other.upper, count_in(other))
