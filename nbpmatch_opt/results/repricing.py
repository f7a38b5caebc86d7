"""Work out the bound that a certificate's prices prove. It uses no engine, and trusts no price.

Take any prices u on units, y on rows, and z >= 0 on sets S of units. Call one comparison of each matched set
its first. First comparisons share no unit, so at most |S| // 2 of them lie inside S.
Under a cap, S may also hold some units' spare places, one for each extra leaf allowed, and |S| counts them.
An extra leaf lies inside S if S holds it and its center's spare places. A set's reduced cost is

    its cost  -  its members' u  -  y · (what it adds to the rows)  +  the z of the S around its comparisons,

and a discard's is alike. A unit centers one set, or is discarded, or neither. So a design costs at least

    sum of u  +  y · (the rows' limits)  -  sum of z · (|S| // 2)
              +  sum over units of min(0, the least reduced cost of a set centered there, or of its discard).

Rows that share an allowance may pass their upper limits by its total. At worst the dearest row takes it all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import listed
from ..problem.price_list import OddSetPrices
from ..problem.rules import Allowance, unknown_fields
from ..runtime.progress import Clock
from .certificate import Certificate, Part, PartPrices, costs_add_up

ROUNDING = 8 * np.finfo(float).eps  # each term is moved by this share of its size, against the bound
TOLERANCE = 1e-8  # of a bound: distances differ in their last digits from one machine to another
LARGEST_PRICE = 1e250  # so that no sum of prices overflows
CENTERS_AT_ONCE = 16  # keeps the memory linear in the units
# The fields that this checker prices, or that rule out no design.
KNOWN_RULES = (
    *("min_size", "max_size", "one_sided", "max_discards", "discard_price", "discard_surcharge"),
    *("rows", "strata", "allowed", "even_levels", "traits"),
)
KNOWN_IN_ROWS = (
    *("lower", "upper", "contrast", "coefficient", "discarded"),
    *("per_comparison", "per_set", "per_discard", "per_break", "support", "limit"),
    *("allowance", "set_sum", "per_mass"),  # the last two only in a row without a price
)


class InvalidCertificate(Exception):
    """The prices do not fit the problem, so they prove nothing."""


def proved_bound(certificate: Certificate, parts: list[Part], clock: Clock) -> float:
    """The sum of the bounds that the prices prove for the parts."""
    return total_bound(repriced(certificate, parts, clock))


def repriced(certificate: Certificate, parts: list[Part], clock: Clock) -> list[Repricing]:
    if len(certificate.parts) != len(parts):
        raise InvalidCertificate("its parts are not the problem's strata")
    return [Repricing(part, prices, clock) for part, prices in zip(parts, certificate.parts, strict=True)]


def total_bound(parts: list[Repricing]) -> float:
    return math.fsum(max(part.bound, part.graph.floor) for part in parts)


def falls_short(proved: float, stated: float) -> bool:
    """Whether less is proved than is stated. NaN falls short."""
    return not proved >= stated - TOLERANCE * abs(stated)


class Repricing:
    """One part's prices, gathered by what they are paid on, and the `bound` that they prove.

    Each price is moved by `ROUNDING` of its terms.
    """

    def __init__(self, part: Part, prices: PartPrices, clock: Clock) -> None:
        _require_fit(part, prices)
        task = part.task
        self.part, self.task, self.prices = part, task, prices
        self.graph = replace(task.graph, metric=task.graph.metric.without_noise())
        self.odd_sets = _OddSets(prices.odd_sets, task.n)
        # A problem with rows is in one part, so the units that its rows name are the nodes.
        self.rows = [(row, y) for row, y in zip(task.rules.rows, prices.by_row.tolist(), strict=True) if y]

        on_sets, on_extra_leaves, on_discards = prices.by_count.tolist()
        self.per_comparison = math.fsum(y * row.per_comparison for row, y in self.rows)
        self.per_set = math.fsum([on_sets, *(y * row.per_set for row, y in self.rows)])
        self.per_break = math.fsum(y * row.per_break for row, y in self.rows)
        self.unit_price, self.contrast = self._unit_prices_and_contrast(on_sets)
        self.discard_price = self._discard_prices(on_discards)
        self.extra_leaf = self._extra_leaf_costs(on_extra_leaves)
        self.lowest = self._lowest_reduced_costs(clock)
        self.bound = self._bound()

    def _unit_prices_and_contrast(self, on_sets: float) -> tuple[Floats, Floats]:
        """Each unit's u, which carries the allowance for the rows' rounding, and its y · contrasts."""
        contrast = np.zeros(self.task.n)
        size = np.abs(self.prices.by_unit)
        for row, y in self.rows:
            size += abs(y) * (abs(row.per_comparison) + abs(row.per_set))
            if row.contrast is not None:
                units, values = row.contrast
                contrast[units] += y * values
                size[units] += np.abs(y * values)
        return self.prices.by_unit + ROUNDING * (size + abs(on_sets)), contrast

    def _discard_prices(self, on_discards: float) -> Floats:
        """y · (what each unit's discard adds to the rows)."""
        price = np.full(self.task.n, math.fsum([on_discards, *(y * row.per_discard for row, y in self.rows)]))
        size = np.full(self.task.n, abs(on_discards))
        for row, y in self.rows:
            size += abs(y * row.per_discard)
            if row.discarded is not None:
                units, values = row.discarded
                price[units] += y * values
                size[units] += np.abs(y * values)
        for level, y in zip(self.task.rules.even_levels, self.prices.by_level.tolist(), strict=True):
            price[level] += y
            size[level] += y
        return price + ROUNDING * size

    def _extra_leaf_costs(self, on_extra_leaves: float) -> Floats:
        """What each center pays for a leaf after its first."""
        cost = np.full(self.task.n, self.task.settings.finite_size_penalty - on_extra_leaves)
        for level, price in zip(self.task.rules.even_levels, self.prices.by_level.tolist(), strict=True):
            cost[level] -= price
        return cost - ROUNDING * (np.abs(cost) + self.prices.by_level.sum())

    def _lowest_reduced_costs(self, clock: Clock) -> Floats:
        """Each unit's least reduced cost, as a center, a discard or neither."""
        task = self.task
        lowest = np.zeros(task.n)
        _, _, discards = self.part.counts
        if discards.upper > 0:
            lowest = np.minimum(0, task.discard_costs * (1 - ROUNDING) - self.unit_price - self.discard_price)
        for center, leaves, cost in self.comparisons(clock, "checking the certificate"):
            lowest[center] = np.minimum(lowest[center], self._best_set(center, leaves, cost))
        return lowest

    def comparisons(self, clock: Clock, step: str) -> Iterator[tuple[int, Ints, Floats]]:
        """Each center in turn, with its possible leaves and their costs."""
        n = self.task.n
        for first in range(0, n, CENTERS_AT_ONCE):
            clock.tick(f"{step}: {first / n:.0%} of {n:,} units")
            centers = np.arange(first, min(first + CENTERS_AT_ONCE, n))
            costs, leaves = self.graph.block(centers)
            for center, cost in zip(centers.tolist(), costs, strict=True):
                yield center, leaves, cost

    def _bound(self) -> float:
        task, prices, lowest = self.task, self.prices, self.lowest
        priced = zip((*task.rules.rows, *self.part.counts), (*prices.by_row, *prices.by_count), strict=True)
        on_limits = [y * (row.lower if y > 0 else row.upper) for row, y in priced if y]
        on_limits += self.on_allowances()
        terms = np.r_[
            prices.by_unit,
            lowest,
            on_limits,
            prices.by_level,
            -prices.odd_sets.total(max(self.part.most_leaves - 1, 0)),
        ]
        size = np.abs(terms).sum()
        if not size < math.inf:
            raise InvalidCertificate("it prices a limit that the problem does not have, or overflows")
        return math.fsum(terms) - ROUNDING * float(size)

    def on_allowances(self) -> list[float]:
        dearest: dict[Allowance, float] = {}
        for row, y in self.rows:
            if row.allowance is not None:
                dearest[row.allowance] = max(dearest.get(row.allowance, 0.0), -y)
        return [-allowance.total * price for allowance, price in dearest.items()]

    def _best_set(self, center: int, leaves: Ints, cost: Floats) -> float:
        """The least reduced cost of a set with this center. It is exact only if it is below zero."""
        fewest, most = self.task.rules.min_size - 1, self.part.most_leaves
        if fewest > most:
            return 0.0
        reduced = self.leaf_reduced_costs(center, leaves, cost)
        center_price = self.unit_price[center] + self.per_set
        extra_leaf = self.extra_leaf[center]
        # Only a leaf that could be in a set of negative reduced cost is kept, as its first or a further one.
        if fewest > 1:
            limit = math.inf
        elif most == 1:
            limit = center_price
        else:
            limit = max(center_price - np.minimum(reduced + extra_leaf, 0).sum(), -extra_leaf)
        useful = reduced < limit
        leaves, reduced = leaves[useful], reduced[useful]
        if not len(leaves):
            return 0.0
        reduced, odd_price = self.with_odd_sets(center, leaves, reduced)
        rise = self.task.dose[leaves] - self.task.dose[center]
        sides = (rise >= 0, rise <= 0) if self.task.rules.one_sided else (slice(None),)
        by_side = [cheapest_leaves(reduced[s], odd_price[s], extra_leaf, fewest, most) for s in sides]
        return min(by_side) - center_price

    def with_odd_sets(self, center: int, leaves: Ints, reduced: Floats) -> tuple[Floats, Floats]:
        """What each leaf adds as an extra one, and how much more it adds as the first."""
        as_first, as_extra = (self.odd_sets.around(place, leaves) for place in (center, ~center))
        return reduced + as_extra * (1 - ROUNDING), as_first * (1 - ROUNDING) - as_extra

    def leaf_reduced_costs(self, center: int, leaves: Ints, cost: Floats) -> Floats:
        """What each leaf adds to a reduced cost, apart from the size penalty and the odd sets."""
        reduced = cost * (1 - np.copysign(ROUNDING, cost)) - self.unit_price[leaves]
        if not self.rows:
            return reduced
        sign = np.sign(self.task.dose[center] - self.task.dose[leaves])
        reduced -= self.per_comparison + sign * (self.contrast[center] - self.contrast[leaves])
        reduced -= ROUNDING * abs(self.contrast[center])
        if self.per_break:
            reduced -= self.per_break * self.graph.inside_caliper(np.array([center]), leaves)
        for row, y in self.rows:
            if row.coefficient is not None:
                term = y * row.coefficient(np.maximum(leaves, center), np.minimum(leaves, center))
                reduced -= term + ROUNDING * np.abs(term)
        return reduced


def cheapest_leaves(reduced: Floats, odd_price: Floats, extra_leaf: float, fewest: int, most: int) -> float:
    """The least total of `fewest` to `most` leaves. The first adds its `odd_price`, the rest `extra_leaf`."""
    if len(reduced) < fewest:
        return math.inf
    others = int(np.clip((reduced < -extra_leaf).sum(), fewest - 1, min(most, len(reduced)) - 1))
    cheapest = np.partition(reduced, others)
    # A first leaf that is among the cheapest leaves its place to the next, or empty if that is better.
    stand_in = cheapest[others] if others < fewest else min(cheapest[others], -extra_leaf)
    best_first = float((np.maximum(reduced, stand_in) + odd_price).min())
    return math.fsum(cheapest[:others] + extra_leaf) + best_first


class _OddSets:
    """Adds up the prices of the sets that hold two units, without listing nested sets one by one."""

    def __init__(self, sets: OddSetPrices, n: int) -> None:
        self.sets, self.n = replace(sets, members=sets.members % (2 * n)), 2 * n  # Spare places come last.
        sets, n = self.sets, self.n
        self.stops = sets.starts + sets.sizes
        # Unit u stands in `members` at places[first_place[u] : first_place[u + 1]].
        self.places = np.argsort(sets.members, kind="stable")
        self.first_place = np.searchsorted(sets.members[self.places], np.arange(n + 1))
        earlier_place = np.full(len(sets.members), -1)
        is_repeat = np.diff(sets.members[self.places]) == 0
        earlier_place[self.places[1:][is_repeat]] = self.places[:-1][is_repeat]
        if (np.maximum.accumulate(earlier_place)[self.stops - 1] >= sets.starts).any():
            raise InvalidCertificate("an odd set lists a unit twice")

    def around(self, center: int, leaves: Ints) -> Floats:
        """For each leaf, the total price of the sets that hold both it and the center."""
        sets, center = self.sets, center % self.n
        places = self.places[self.first_place[center] : self.first_place[center + 1]].tolist()
        if not places:
            return np.zeros(len(leaves))
        total = np.zeros(self.n)
        for place in places:
            holding = np.flatnonzero((sets.starts <= place) & (place < self.stops))
            if not len(holding):
                continue
            starts, stops, prices = sets.starts[holding], self.stops[holding], sets.prices[holding]
            # Summed from the outside inwards, so that a large price never has to cancel.
            before = np.bincount(starts - starts.min(), prices, place + 1 - starts.min()).cumsum()[:-1]
            after = np.bincount(stops.max() - stops, prices, stops.max() - place).cumsum()[::-1]
            total += np.bincount(sets.members[starts.min() : stops.max()], np.r_[before, after], self.n)
        return total[leaves]


def _require_fit(part: Part, prices: PartPrices) -> None:
    task, sets = part.task, prices.odd_sets
    if not costs_add_up(task):
        raise InvalidCertificate("this objective is not a sum over comparisons")
    if unknown := unknown_fields(task.rules, KNOWN_RULES, KNOWN_IN_ROWS):
        raise InvalidCertificate(f"the problem uses {listed(unknown)}, which this checker does not know")
    lengths = [
        (prices.by_unit, task.n),
        (prices.by_row, len(task.rules.rows)),
        (prices.by_count, len(part.counts)),
        (prices.by_level, len(task.rules.even_levels)),
        (sets.prices, sets.starts.size),
        (sets.sizes, sets.starts.size),
        (sets.starts, sets.starts.size),
        (sets.members, sets.members.size),
    ]
    for values, length in lengths:
        if values.shape != (length,) or not (np.abs(values) < LARGEST_PRICE).all():
            raise InvalidCertificate("it does not have one finite price for each unit, row and odd set")
    if any(row.set_sum is not None and y for row, y in zip(task.rules.rows, prices.by_row, strict=True)):
        raise InvalidCertificate("it prices a row that is not a sum over comparisons")
    if (sets.prices < 0).any() or (prices.by_level < 0).any():
        raise InvalidCertificate("an odd set or a level has a price below zero")
    in_range = (sets.starts >= 0) & (sets.sizes > 0) & (sets.sizes <= len(sets.members) - sets.starts)
    if not in_range.all() or not ((sets.members >= -task.n) & (sets.members < task.n)).all():
        raise InvalidCertificate("an odd set lists units that do not exist")
    for level, price in zip(task.rules.even_levels, prices.by_level.tolist(), strict=True):
        if price and not part.needs_an_odd_one_out(level):
            raise InvalidCertificate("it prices a level that needs no discard or extra leaf")
