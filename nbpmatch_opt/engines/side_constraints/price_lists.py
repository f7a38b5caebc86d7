"""From the search's prices to prices for a certificate, which rest on nothing that a checker cannot see.

Twins get their node's price. The tie-break is taken out. A floor under a count, which took a counting
programme and rounding to find, gives way to the prices that prove the programme's bound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Ints, grouped
from ...problem.goals import Count, costliest_count
from ...problem.price_list import DISCARDS, OddSetPrices, PriceList, count_in
from ...problem.task import Task
from .incumbent import Incumbent
from .prices import Prices
from .roles.counting import CostlyCount, CountingBound


def price_list_of(best: Incumbent, costly: CostlyCount | None) -> PriceList | None:
    prices, twins, task = best.prices, best.twins, best.twins.task
    if prices is None or not task.objective.is_edge_sum:
        return None
    rows, by_row = prices.rows, prices.by_side.tolist()
    odd_sets, odd_levels = _priced_cuts(prices)
    found = PriceList(
        prices.by_node[twins.node_of] - best.tie_break,  # a set has more members than extra leaves
        best.priced_bound - best.tie_break * task.n,
        tuple(zip(rows.stated[: rows.first_allowance], by_row, strict=False)),
        odd_sets,
        odd_levels,
        is_priced_in_full=not any(by_row[rows.first_rounding :]) and not (prices.by_cut > 0).any(),
    )
    if costly is None:
        return found
    *own_rows, held = task.rules.rows
    price = max(by_row[len(own_rows)], 0.0)
    others = tuple((row, row_price) for row, row_price in found.rows if row is not held)
    found = replace(found, rows=others, bound=found.bound - price * held.lower)
    return with_floor(found, task.with_rules(rows=own_rows), costliest_count(task), costly.floor, price)


def _priced_cuts(prices: Prices) -> tuple[OddSetPrices, tuple[tuple[Ints, float], ...]]:
    """The units and the price of each cut that has one: the odd sets, and the odd levels."""
    rows, twins = prices.rows, prices.rows.twins
    units_of = grouped(twins.node_of, twins.n) if prices.by_cut.any() else []
    cuts = rows.cuts.tocsc()
    odd_sets, odd_set_prices, odd_levels = [], [], []
    for cut in np.flatnonzero(prices.by_cut < 0).tolist():
        nodes = cuts.indices[cuts.indptr[cut] : cuts.indptr[cut + 1]]
        units = np.sort(np.concatenate([units_of[node] for node in nodes]))
        if rows.cut_limits[cut] < 0:
            odd_levels.append((units, -float(prices.by_cut[cut])))
        else:
            odd_sets.append(units)
            odd_set_prices.append(-prices.by_cut[cut])
    return OddSetPrices.of(odd_sets, odd_set_prices), tuple(odd_levels)


def with_count_charged(
    prices: PriceList | None, task: Task, count: Count, floor: CountingBound | None
) -> PriceList | None:
    """From prices for a task that caps the count and does not charge for it, to prices for this one."""
    if prices is None:
        return None
    own = {id(row) for row in task.rules.rows}
    rows, bound = [], prices.bound
    rest = count.price(task)  # of the count's price, after what the cap's own price accounts for
    for row, price in prices.rows:
        if price < 0 and id(row) not in own and count_in(row) == count_in(count.none):
            bound -= price * row.upper
            rest += price
        else:
            rows.append((row, price))
    uncapped = replace(prices, rows=tuple(rows), bound=bound, is_priced_in_full=False)
    return with_floor(uncapped, task, count, floor, max(rest, 0.0))


def with_floor(
    prices: PriceList, task: Task, count: Count, floor: CountingBound | None, price: float
) -> PriceList:
    """Lay a price on the least that the count can be shown to be, by counting or else by parity."""
    by_parity = count.possible_from(task, 0)
    if floor is not None and floor.bound > by_parity and price > 0:
        rows = [*task.rules.rows, replace(DISCARDS, upper=task.rules.max_discards)]
        priced_rows = tuple(zip(rows, floor.by_row.tolist(), strict=True))
        return prices.plus(PriceList(floor.by_unit, floor.bound, priced_rows, is_priced_in_full=False), price)
    return prices.with_row(replace(count.none, lower=1, upper=np.inf), price) if by_parity else prices
