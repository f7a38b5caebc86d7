"""Make a certificate from an engine's prices, keeping only those on limits that a checker can justify."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..problem.price_list import PriceList, count_in
from ..problem.problem import Problem
from ..problem.rules import Row
from ..problem.task import Outcome, Task
from ..results.certificate import Certificate, Part, PartPrices, costs_add_up, parts_of

NOT_A_SUM = "Certificates cover only objectives that are a sum over comparisons."
UNSETTLED = "Time ran out on a goal that ranks before the objective."
NO_PRICES = "The search ended before it had prices for every unit."


def certificate_of(problem: Problem, outcome: Outcome, bound: float) -> Certificate:
    """`bound` is the design's own, of which the certificate's is a part."""
    if not costs_add_up(Task.of(problem)):
        return Certificate(reason=NOT_A_SUM)
    if not outcome.settled:
        return Certificate(reason=UNSETTLED)
    parts = parts_of(problem.sample, problem.settings, outcome.stars)
    lists = [each for each in outcome.prices if each is not None]
    if [len(each.by_node) for each in lists] != [part.task.n for part in parts]:
        return Certificate(reason=NO_PRICES)
    fitted = [_fitted(*each) for each in zip(lists, parts, strict=True)]
    certificate = Certificate(tuple(prices for prices, _ in fitted))
    if not all(is_proved for _, is_proved in fitted):
        return certificate
    return replace(certificate, bound=min(math.fsum(max(each.bound, 0.0) for each in lists), bound))


def _fitted(found: PriceList, part: Part) -> tuple[PartPrices, bool]:
    """The prices on the part's own limits, and whether the engine's bound still stands on them."""
    rules, is_proved = part.task.rules, found.is_surveyed
    rows = [*rules.rows, *part.counts]
    by_row, counts = np.zeros(len(rows)), [count_in(row) for row in part.counts]
    for place, (row, price) in enumerate(found.rows):
        if place >= len(rules.rows) or not _alike(row, rules.rows[place]):
            if count_in(row) not in counts:
                is_proved &= price == 0
                continue
            place = len(rules.rows) + counts.index(count_in(row))
        by_row[place] += price
        if price:
            is_proved &= rows[place].lower >= row.lower if price > 0 else rows[place].upper <= row.upper
    for place, row in enumerate(rows):
        if by_row[place] and math.isinf(row.lower if by_row[place] > 0 else row.upper):
            by_row[place], is_proved = 0.0, False

    by_level = np.zeros(len(rules.even_levels))
    for units, price in found.odd_levels:
        places = [k for k, level in enumerate(rules.even_levels) if np.array_equal(np.sort(level), units)]
        if places and part.needs_an_extra_leaf(units):
            by_level[places[0]] += price
        else:
            is_proved = False
    by_row, by_count = np.split(by_row, [len(rules.rows)])
    return PartPrices(found.by_node, by_row, by_count, by_level, found.odd_sets), is_proved


def _alike(row: Row, other: Row) -> bool:
    """A problem is stated afresh for each slack and each process, so its rows are not the same objects."""
    return (row.lower, row.upper, count_in(row)) == (other.lower, other.upper, count_in(other))
