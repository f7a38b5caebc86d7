"""A capped cover as a pairing, on a graph with copies of the units.

Under a cap of k units, a center has k - 2 *spare places* for extra leaves. A *host* gets a copy for each,
which a leaf can pair with at their cost plus λ, and which costs nothing if it stays single. A unit that stays
single joins its cheapest partner that is not a host, or is left out. That is a relaxation, and it is exact
once no such partner gets too many leaves. So only the few units at their cap need be hosts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ..blossom.priced import Pairing

MOST_STEPS, FEW_HOSTS = 4, 0.005  # New hosts lie up to so many comparisons away, while they are so few.


@dataclass(frozen=True, eq=False)
class Comparisons:
    n: int
    low: Ints
    high: Ints
    cost: Floats


class Copies:
    """The units are the first nodes, and each host's copies follow in turn.

    An edge joins `first`, a unit, to `second`. `price` is what each node pays if it stays single, and
    `fallback` is whom a unit then joins, or -1.
    """

    def __init__(
        self, pool: Comparisons, hosts: Ints, cap: int, size_penalty: float, leaving: Floats
    ) -> None:
        n, self.hosts, self.spare = pool.n, hosts, cap - 2
        self.n, self.unit = n, np.r_[np.arange(n), np.repeat(hosts, self.spare)]
        first_copy = np.full(n, -1)
        first_copy[hosts] = n + self.spare * np.arange(len(hosts))
        leaf, center = np.r_[pool.low, pool.high], np.r_[pool.high, pool.low]
        joining, is_host = np.tile(pool.cost + size_penalty, 2), first_copy[center] >= 0

        self.price, self.fallback = np.r_[leaving, np.zeros(len(self.unit) - n)], np.full(n, -1)
        np.minimum.at(self.price, leaf[~is_host], joining[~is_host])
        is_cheapest = ~is_host & (joining == self.price[leaf])
        self.fallback[leaf[is_cheapest]] = center[is_cheapest]

        pays = is_host & (joining <= self.price[leaf])
        to_copies = (first_copy[center[pays], None] + np.arange(self.spare)).ravel()
        self.first = np.r_[pool.low, np.repeat(leaf[pays], self.spare)]
        self.second = np.r_[pool.high, to_copies]
        self.cost = np.r_[pool.cost, np.repeat(joining[pays], self.spare)]

    def pairing(self, mate: Ints) -> Pairing:
        """The units' part of a matching of the nodes, with no bound."""
        return Pairing(np.where(mate < self.n, mate, -1)[: self.n], 0.0, False, self._joins(mate))

    def overfull(self, mate: Ints) -> Bools:
        return np.bincount(self._joins(mate) + 1, minlength=self.n + 1)[1:] > self.spare

    def stranded(self, mate: Ints, leaving: Floats) -> int:
        """How many units are left out for less than their true price."""
        return int(((mate[: self.n] < 0) & (self.fallback < 0) & (self.price[: self.n] < leaving)).sum())

    def more_hosts(self, pool: Comparisons, mate: Ints) -> Ints:
        """With the overfull units. Their leaves would soon fill the units around, so with those too."""
        is_new, joins = self.overfull(mate), self._joins(mate)
        is_near = (joins >= 0) & is_new[joins]
        for _ in range(MOST_STEPS):
            is_new[pool.low[is_near[pool.high]]] = is_new[pool.high[is_near[pool.low]]] = True
            if is_new.sum() > FEW_HOSTS * self.n:
                break
            is_near = is_new
        is_new[self.hosts] = False
        return np.r_[self.hosts, np.flatnonzero(is_new)]

    def _joins(self, mate: Ints) -> Ints:
        mate = mate[: self.n]
        return np.select([mate < 0, mate >= self.n], [self.fallback, self.unit[mate]], -1)
