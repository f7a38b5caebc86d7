"""Work out the bound that a certificate's prices prove. It uses no engine, and trusts no price.

Take any prices u on units, y on rows, and z >= 0 on sets S of units. Call one comparison of each matched set
its first. First comparisons share no unit, so at most |S| // 2 of them lie inside S. A set's reduced cost is

    its cost  -  its members' u  -  y · (what it adds to the rows)  +  the z of each S around its first,

and a discard's is alike. A unit centers one set, or is discarded, or neither. So a design costs at least

    sum of u  +  y · (the rows' limits)  -  sum of z · (|S| // 2)
              +  sum over units of min(0, the least reduced cost of a set centered there, or of its discard).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..problem.price_list import OddSetPrices
from ..runtime.progress import Clock
from .certificate import Certificate, Part, PartPrices, costs_add_up

ROUNDING = 8 * np.finfo(float).eps  # each term is moved by this share of its size, against the bound
TOLERANCE = 1e-8  # of a bound: distances differ in their last digits from one machine to another
CENTERS_AT_ONCE = 16


class InvalidCertificate(Exception):
    """The prices do not fit the problem, so they prove nothing."""


def proved_bound(certificate: Certificate, parts: list[Part], clock: Clock) -> float:
    if len(certificate.parts) != len(parts):
        raise InvalidCertificate("its parts are not the problem's strata")
    bounds = [_Repricing(*each).bound(clock) for each in zip(parts, certificate.parts, strict=True)]
    return math.fsum(max(bound, 0.0) for bound in bounds)  # no cost is below zero


def falls_short(proved: float, stated: float) -> bool:
    return not proved >= stated * (1 - TOLERANCE)


class _Repricing:
    def __init__(self, part: Part, prices: PartPrices) -> None:
        _require_fit(part, prices)
        task = part.task
        self.part, self.task, self.prices = part, task, prices
        self.graph = replace(task.graph, metric=task.graph.metric.without_noise())
        self.odd_sets = _OddSets(prices.odd_sets, task.n)
        self.rows = [(row, y) for row, y in zip(task.rules.rows, prices.by_row.tolist(), strict=True) if y]

        on_sets, on_extra_leaves, on_discards = prices.by_count.tolist()
        self.per_comparison = math.fsum(y * row.per_comparison for row, y in self.rows)
        self.per_set = math.fsum([on_sets, *(y * row.per_set for row, y in self.rows)])
        self.per_break = math.fsum(y * row.per_break for row, y in self.rows)
        per_discard = math.fsum([on_discards, *(y * row.per_discard for row, y in self.rows)])
        self.contrast, self.of_discard = np.zeros(task.n), np.full(task.n, per_discard)
        size, discard_size = np.abs(prices.by_unit), np.full(task.n, abs(on_discards))
        for row, y in self.rows:  # A problem with rows is in one part, so its units are the nodes.
            size += abs(y) * (abs(row.per_comparison) + abs(row.per_set))
            discard_size += abs(y * row.per_discard)
            if row.contrast is not None:
                self.contrast[row.contrast[0]] += y * row.contrast[1]
                size[row.contrast[0]] += np.abs(y * row.contrast[1])
            if row.discarded is not None:
                self.of_discard[row.discarded[0]] += y * row.discarded[1]
                discard_size[row.discarded[0]] += np.abs(y * row.discarded[1])
        self.worth = prices.by_unit + ROUNDING * (size + abs(on_sets))
        self.of_discard += ROUNDING * discard_size

        # What each center pays for a leaf after its first.
        self.extra_leaf = np.full(task.n, task.settings.finite_size_penalty - on_extra_leaves)
        for level, price in zip(task.rules.even_levels, prices.by_level.tolist(), strict=True):
            self.extra_leaf[level] -= price
        self.extra_leaf -= ROUNDING * (np.abs(self.extra_leaf) + prices.by_level.sum())

    def bound(self, clock: Clock) -> float:
        task, prices, lowest = self.task, self.prices, np.zeros(self.task.n)
        if self.part.counts[-1].upper > 0:
            lowest = np.minimum(0, task.discard_costs * (1 - ROUNDING) - self.worth - self.of_discard)
        for first in range(0, task.n, CENTERS_AT_ONCE):
            clock.tick(f"checking the certificate: {first / task.n:.0%} of {task.n:,} units")
            centers = np.arange(first, min(first + CENTERS_AT_ONCE, task.n))
            costs, leaves = self.graph.block(centers)
            for center, cost in zip(centers.tolist(), costs, strict=True):
                lowest[center] = np.minimum(lowest[center], self._best_set(center, leaves, cost))
        priced = zip((*task.rules.rows, *self.part.counts), (*prices.by_row, *prices.by_count), strict=True)
        on_limits = [y * (row.lower if y > 0 else row.upper) for row, y in priced if y]
        terms = np.r_[prices.by_unit, lowest, on_limits, prices.by_level, -prices.odd_sets.total]
        size = np.abs(terms).sum()
        if not size < math.inf:
            raise InvalidCertificate("it prices a limit that the problem does not have, or overflows")
        return math.fsum(terms) - ROUNDING * float(size)

    def _best_set(self, center: int, leaves: Ints, cost: Floats) -> float:
        """The least reduced cost of a set with this center, or 0 if that is less."""
        value = self._leaf_values(center, leaves, cost)
        fewest, most = self.task.rules.min_size - 1, self.part.most_leaves
        own, extra_leaf = self.worth[center] + self.per_set, self.extra_leaf[center]
        if fewest > most:
            return 0.0
        if fewest == 1:  # Keep only the leaves that could pay as a first or as a further one.
            from_others = -np.minimum(value + extra_leaf, 0).sum() if most > 1 else 0.0
            useful = value < max(own + from_others, -extra_leaf if most > 1 else -math.inf)
        else:
            useful = value < math.inf
        leaves, value = leaves[useful], value[useful]
        if not len(leaves):
            return 0.0
        toll = self.odd_sets.around(center, leaves) * (1 - ROUNDING)
        step = self.task.dose[leaves] - self.task.dose[center]
        sides = (step >= 0, step <= 0) if self.task.rules.one_sided else (slice(None),)
        return min(_cheapest_leaves(value[s], toll[s], extra_leaf, fewest, most) for s in sides) - own

    def _leaf_values(self, center: int, leaves: Ints, cost: Floats) -> Floats:
        """What each leaf adds to a reduced cost, apart from the size penalty and the odd sets."""
        value = cost * (1 - ROUNDING) - self.worth[leaves]
        if not self.rows:
            return value
        is_high = np.sign(self.task.dose[center] - self.task.dose[leaves])
        value -= self.per_comparison + is_high * (self.contrast[center] - self.contrast[leaves])
        value -= ROUNDING * abs(self.contrast[center])
        if self.per_break:
            value -= self.per_break * self.graph.inside_caliper(np.array([center]), leaves)
        for row, y in self.rows:
            if row.coefficient is not None:
                term = y * row.coefficient(np.maximum(leaves, center), np.minimum(leaves, center))
                value -= term + ROUNDING * np.abs(term)
        return value


def _cheapest_leaves(value: Floats, toll: Floats, extra_leaf: float, fewest: int, most: int) -> float:
    """The least total of `fewest` to `most` values. The first pays its toll, and the rest `extra_leaf`."""
    if len(value) < fewest:
        return math.inf
    others = int(np.clip((value < -extra_leaf).sum(), fewest - 1, min(most, len(value)) - 1))
    cheapest = np.partition(value, others)
    # A first leaf that is among the cheapest leaves its place to the next, or empty if that is better.
    stand_in = cheapest[others] if others < fewest else min(cheapest[others], -extra_leaf)
    return math.fsum(cheapest[:others] + extra_leaf) + float((np.maximum(value, stand_in) + toll).min())


class _OddSets:
    """Adds up the prices of the sets that hold two units, without listing nested sets one by one."""

    def __init__(self, sets: OddSetPrices, n: int) -> None:
        self.sets, self.stops, self.n = sets, sets.starts + sets.sizes, n
        self.places = np.argsort(sets.members, kind="stable")
        self.first_place = np.searchsorted(sets.members[self.places], np.arange(n + 1))
        earlier_place = np.full(len(sets.members), -1)
        is_repeat = np.diff(sets.members[self.places]) == 0
        earlier_place[self.places[1:][is_repeat]] = self.places[:-1][is_repeat]
        if (np.maximum.accumulate(earlier_place)[self.stops - 1] >= sets.starts).any():
            raise InvalidCertificate("an odd set lists a unit twice")

    def around(self, center: int, leaves: Ints) -> Floats:
        sets, total = self.sets, np.zeros(self.n)
        for place in self.places[self.first_place[center] : self.first_place[center + 1]].tolist():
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
    if any(values.shape != (length,) or not (np.abs(values) < 1e250).all() for values, length in lengths):
        raise InvalidCertificate("it does not have one finite price for each unit, row and odd set")
    if (sets.prices < 0).any() or (prices.by_level < 0).any():
        raise InvalidCertificate("an odd set or a level has a price below zero")
    in_range = (sets.starts >= 0) & (sets.sizes > 0) & (sets.sizes <= len(sets.members) - sets.starts)
    if not in_range.all() or not ((sets.members >= 0) & (sets.members < task.n)).all():
        raise InvalidCertificate("an odd set lists units that do not exist")
    for level, price in zip(task.rules.even_levels, prices.by_level.tolist(), strict=True):
        if price and not part.needs_an_extra_leaf(level):
            raise InvalidCertificate("it prices a level that needs no extra leaf")
