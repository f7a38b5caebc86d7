"""The prices that an engine ends with, as plain arrays. A certificate is made of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints
from .rules import Row

# The counts that a price may be laid on, beside the constraints' own rows.
SETS = Row(per_set=1)
EXTRA_LEAVES = Row(per_comparison=1, per_set=-1)
DISCARDS = Row(per_discard=1)


@dataclass(frozen=True, eq=False)
class OddSetPrices:
    """Set k is `members[starts[k] : starts[k] + sizes[k]]`, so that nested sets share their storage.

    Under a size cap, a member ~j, which is -1 - j, stands for node j's spare places for extra leaves.
    """

    members: Ints
    starts: Ints
    sizes: Ints
    prices: Floats

    @classmethod
    def of(cls, sets: Sequence[Ints] = (), prices: Floats | Sequence[float] = ()) -> OddSetPrices:
        sizes = np.array([len(members) for members in sets], np.int64)
        members = np.concatenate([np.empty(0, np.int64), *sets])
        return cls(members, np.cumsum(sizes) - sizes, sizes, np.array(prices, float))

    def total(self, spare_places: int = 0) -> float:
        """What the sets take from a bound: a set of m places has room for m // 2 comparisons."""
        before = np.r_[0, np.cumsum(np.where(self.members < 0, spare_places, 1))]
        return math.fsum(self.prices * ((before[self.starts + self.sizes] - before[self.starts]) // 2))

    def shared_out(self, n: int) -> Floats:
        """For each node, half the price of the sets that hold it. No pair inside one pays less for that."""
        change = np.zeros(len(self.members) + 1)
        np.add.at(change, self.starts, self.prices)
        np.subtract.at(change, self.starts + self.sizes, self.prices)
        is_node = self.members >= 0
        return np.bincount(self.members[is_node], np.cumsum(change)[:-1][is_node], n) / 2

    def listed(self) -> Iterator[Ints]:
        return (
            self.members[start : start + size] for start, size in zip(self.starts, self.sizes, strict=True)
        )

    def plus(self, other: OddSetPrices, times: float) -> OddSetPrices:
        """These sets and the other's, whose prices are multiplied by `times`."""
        return OddSetPrices(
            np.r_[self.members, other.members],
            np.r_[self.starts, len(self.members) + other.starts],
            np.r_[self.sizes, other.sizes],
            np.r_[self.prices, times * other.prices],
        )


@dataclass(frozen=True, eq=False)
class PriceList:
    """Prices by the nodes of one task.

    Attributes
    ----------
    bound
        What the engine expects them to prove.
    rows
        Each row with its price: the task's own rows in order, or none of them, and then limits on counts.
    odd_levels
        The nodes of finely balanced levels with an odd count, each with a price on their discards and extra
        leaves.
    is_priced_in_full
        Whether the engine priced every comparison at these very prices, so that `bound` is proved.
    """

    by_node: Floats
    bound: float
    rows: tuple[tuple[Row, float], ...] = ()
    odd_sets: OddSetPrices = field(default_factory=OddSetPrices.of)
    odd_levels: tuple[tuple[Ints, float], ...] = ()
    is_priced_in_full: bool = True

    def with_row(self, row: Row, price: float) -> PriceList:
        """A price above zero is on the row's lower limit, and one below zero on its upper limit."""
        if price == 0:
            return self
        bound = self.bound + price * (row.lower if price > 0 else row.upper)
        return replace(self, rows=(*self.rows, (row, price)), bound=bound)

    def plus(self, floor: PriceList, times: float) -> PriceList:
        """Add a multiple of the prices that prove a floor under some count."""
        # A row holds arrays, so it is known by its identity.
        rows = {id(row): (row, times * price) for row, price in floor.rows}
        for row, price in self.rows:
            _, from_floor = rows.get(id(row), (row, 0.0))
            rows[id(row)] = row, price + from_floor
        return replace(
            self,
            by_node=self.by_node + times * floor.by_node,
            bound=self.bound + times * floor.bound,
            rows=tuple(rows.values()),
            odd_sets=self.odd_sets.plus(floor.odd_sets, times),
            is_priced_in_full=self.is_priced_in_full and floor.is_priced_in_full,
        )


def strongest(lists: Sequence[PriceList | None]) -> PriceList | None:
    """The prices with the highest bound, if there are any."""
    return max(filter(None, lists), key=lambda prices: prices.bound, default=None)


def count_in(row: Row) -> tuple[float, ...] | None:
    """A row's weights on the counts, if it holds nothing else. Rows on the same count give the same."""
    if any(part is not None for part in (row.contrast, row.coefficient, row.discarded, row.set_sum)):
        return None
    return row.per_comparison, row.per_set, row.per_discard, row.per_break
