"""The cheapest cover under a size cap, by the built-in blossom algorithm on `copies`.

Match on a pool of comparisons, add those that the duals favour, and repeat, as `blossom.priced` does. A unit
that finds no room pays a premium, which rises until all have room or Hall's condition shows that none can.

The bound. Take a potential u for each unit, and a dual z >= 0 for each odd set, which holds some units and
the spare places of some of those. Let no pair cost less than its ends' u, less the z of the sets that hold
both. A leaf in a spare place of j then has a reduced cost of at least v = u + λ - the z of the sets that hold
j without its spare places. So every design costs at least

    Σ u + (k - 2) · Σ min(v, 0) - Σ z · ⌊places in the set / 2⌋.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...problem.price_list import OddSetPrices, PriceList
from ...problem.programme.sets import is_among
from ...problem.task import Impossible
from ...runtime.progress import Clock, OutOfTime
from ..blossom.blossom import GAIN_STEP, Matching, max_gain_matching
from ..blossom.priced import LARGEST_GAIN, NEAR_MISS, Pairing, trivial_potential
from ..neighbours.nearest import PARTNERS, Nearest, distinct, edge_keys, suits_a_sieve
from ..neighbours.odd_sets import OddSets
from ..neighbours.partners import SHUT_OUT, Query
from ..neighbours.sieve import Sieve
from ..neighbours.tree import TreeSearch
from .copies import Comparisons, Copies
from .price_lists import ROUNDING

FIRST_PREMIUM = 16.0  # times the typical cost
PREMIUM_GROWTH, PREMIUM_LEAP = 4.0, 16.0  # It leaps if no comparison is worth adding at the old one.
SLOW_FALL = 0.85  # It rises once a round leaves more than this share of the units that had no room.
LARGE_POOL, PRUNED_POOL = 12, 6  # comparisons per unit
MOST_PRUNINGS = 20  # Endless pruning could go round in a circle.
HEADROOM = 64  # the gains may grow so many times before the quantum must change
TIE_BREAK = 64  # quanta on each extra leaf: more than rounding can be worth, so that ties favour more sets


@dataclass(frozen=True, eq=False)
class Duals:
    """The matching's duals, by unit. `of_units` and `with_places` are the same odd sets."""

    potential: Floats
    of_units: OddSets  # in quanta
    with_places: OddSetPrices
    without_places: Floats  # by unit: the z of the sets that hold it and not its spare places
    room: float  # Σ z · ⌊places / 2⌋


class CappedCover:
    """Keeps its pool and its hosts from one size penalty to the next. `prices` prove the latest bound."""

    def __init__(self, nearest: Nearest, cap: int, clock: Clock) -> None:
        self.nearest, self.graph, self.cap, self.clock = nearest, nearest.graph, cap, clock
        self.keys, self.hosts = np.empty(0, np.int64), np.empty(0, np.int64)
        self.pool = Comparisons(self.graph.n, self.keys, self.keys, np.empty(0))
        self.search, self._prunings = nearest.search, 0
        self.premium = FIRST_PREMIUM * nearest.typical_cost()

    def solve(self, size_penalty: float, leaving: Floats) -> Pairing:
        """`leaving` is what it costs to leave each unit out, which may be inf."""
        nearest, clock = self.nearest, self.clock
        self.size_penalty, self.leaving = size_penalty, leaving
        self.least = np.minimum(nearest.cheapest + size_penalty, leaving)  # that a single can pay
        self._add(
            np.r_[nearest.listed_edges(self.least), edge_keys(self.graph.n, nearest.nodes, nearest.partner)]
        )
        self._matching: Matching | None = None
        self.duals: Duals | None = None
        self.quantum = 0.0
        potential = trivial_potential(nearest, self.least)
        self.prices = PriceList(potential, float(potential.sum()) * (1 - ROUNDING))
        found, finished, last_stranded = None, False, math.inf
        with clock.absorbing():
            while not finished:
                clock.tick("matching under the cap")
                copies, mate = self._match()
                if copies.overfull(mate).any():
                    self.hosts = copies.more_hosts(self.pool, mate)
                    continue
                stranded = copies.stranded(mate, leaving)
                if not stranded and (found is None or clock.remaining > 0):  # One cut short may be worse.
                    found = copies.pairing(mate)
                self.duals = self._duals(copies)
                self._prune()
                has_grown = self._price_graph(self.duals)
                finished = not (has_grown or stranded) and clock.remaining > 0
                if stranded and (stranded > SLOW_FALL * last_stranded or not has_grown):
                    self._require_room(self.duals.potential > self.least + self.premium / 2)
                    self._leave_the_tree()
                    self.premium *= PREMIUM_GROWTH if has_grown else PREMIUM_LEAP
                last_stranded = stranded or math.inf
        if found is None:
            raise OutOfTime
        return replace(found, bound=self.prices.bound, finished=finished)

    def copies(self, pool: Comparisons, hosts: Ints, premium: float) -> Copies:
        return Copies(
            pool, hosts, self.cap, self.size_penalty, np.minimum(self.least + premium, self.leaving)
        )

    def reduced_costs(self) -> Floats:
        """Of the pool's comparisons, as pairs."""
        assert self.duals is not None
        pool, shared = self.pool, self.duals.of_units.shared(self.pool.low, self.pool.high)
        return self.quantum * shared - _gains(self.duals.potential, pool.low, pool.high, pool.cost)

    def _leave_the_tree(self) -> None:
        """A tree prunes poorly once the potentials are far larger than the distances."""
        if isinstance(self.search, TreeSearch) and suits_a_sieve(self.graph):
            self.search = Sieve(self.graph, self.clock)

    def _add(self, keys: Ints) -> None:
        new = self._unknown(keys)
        places = np.searchsorted(self.keys, new)
        self.keys = np.insert(self.keys, places, new)
        cost = np.insert(self.pool.cost, places, self.graph.cost(*np.divmod(new, self.graph.n)))
        self.pool = Comparisons(self.graph.n, *np.divmod(self.keys, self.graph.n), cost)

    def _prune(self) -> None:
        """Drop the comparisons that are furthest from use. Pricing finds any that come to matter again."""
        pool, most = self.pool, PRUNED_POOL * self.graph.n
        if len(self.keys) > LARGE_POOL * pool.n and self._prunings < MOST_PRUNINGS:
            reduced_costs, self._prunings = self.reduced_costs(), self._prunings + 1
            kept = reduced_costs <= max(np.partition(reduced_costs, most)[most], 4 * self.quantum * TIE_BREAK)
            self.keys = self.keys[kept]
            self.pool = Comparisons(pool.n, pool.low[kept], pool.high[kept], pool.cost[kept])

    def _unknown(self, keys: Ints) -> Ints:
        keys = distinct(keys)
        return keys[~is_among(keys, self.keys)]

    def _match(self) -> tuple[Copies, Ints]:
        """Gains are rounded in two parts, so that a change in a single's price leaves its edges tight."""
        least, pool = self.least, self.pool
        largest = 2 * self.premium + _gains(least, pool.low, pool.high, pool.cost).max(initial=0)
        shrinkage = 1.0
        if largest > self.quantum * LARGEST_GAIN:
            quantum = 2.0 ** math.ceil(math.log2(HEADROOM * largest / LARGEST_GAIN))
            shrinkage, self.quantum = self.quantum / quantum, quantum
        copies = self.copies(pool, self.hosts, self.premium)
        least = np.r_[least, np.zeros(len(copies.unit) - copies.n)]
        i, j = copies.first, copies.second
        above_least = self._whole(np.minimum(copies.price - least, self.premium), np.floor)
        above_least[: copies.n] += TIE_BREAK
        gain = self._whole(_gains(least, i, j, copies.cost), np.ceil) + above_least[i] + above_least[j]
        gain[j >= copies.n] -= TIE_BREAK
        start = None if self._matching is None else self._restart(self._matching, above_least, shrinkage)
        pays = gain > 0
        self._above_least = above_least
        order = self.nearest.search.order
        if order is not None:  # A copy stands beside its unit.
            order = np.argsort(np.argsort(order)[copies.unit], kind="stable")
        self._matching = max_gain_matching(len(least), i[pays], j[pays], gain[pays], self.clock, start, order)
        return copies, self._matching.mate

    def _restart(self, last: Matching, above_least: Ints, shrinkage: float) -> Matching:
        """The last mates and potentials, under the new prices and quantum. New copies are single."""
        potential = self._above_least - last.dual - last.blossoms.total_by_node() // 2
        if shrinkage < 1:
            potential = 2 * np.rint(potential * shrinkage / 2).astype(np.int64)
        room = (0, len(above_least) - len(potential))
        dual = np.maximum(above_least - np.pad(potential, room), 0)
        return Matching(np.pad(last.mate, room, constant_values=-1), dual, OddSets.none(len(dual)))

    def _whole(self, values: Floats, rounding: np.ufunc) -> Ints:
        steps = np.maximum(values / (GAIN_STEP * self.quantum), -LARGEST_GAIN)
        return GAIN_STEP * rounding(steps).astype(np.int64)

    def _duals(self, copies: Copies) -> Duals:
        """A blossom that holds only some of a host's places hands its dual to its members, at no loss."""
        assert self._matching is not None
        blossoms, n, quantum = self._matching.blossoms, copies.n, self.quantum
        order, starts, stops = blossoms.order, blossoms.starts, blossoms.starts + blossoms.sizes
        is_whole = _hold_hosts_whole(blossoms, copies)
        starts, stops, duals = starts[is_whole], stops[is_whole], blossoms.duals[is_whole]
        kept = OddSets(len(copies.unit), order, order[starts], stops - starts, duals)
        held = kept.total_by_node()
        by_node = quantum * (self._above_least - self._matching.dual - (blossoms.total_by_node() - held) // 2)

        as_host, with_places = np.zeros(n), np.zeros(n, np.int64)
        as_host[copies.hosts] = by_node[n:].reshape(-1, copies.spare).max(axis=1)
        with_places[copies.hosts] = held[n :: copies.spare]
        potential = np.maximum(self.least + by_node[:n], as_host - self.size_penalty - quantum * TIE_BREAK)

        def listing(is_listed: Bools) -> tuple[Ints, Ints, Ints]:
            before = np.r_[0, np.cumsum(is_listed)]
            return order[is_listed], before[starts], before[stops] - before[starts]

        units, unit_starts, unit_sizes = listing(order < n)
        nodes, node_starts, node_sizes = listing((order < n) | ((order - n) % copies.spare == 0))
        return Duals(
            potential,
            OddSets(n, units, units[unit_starts], unit_sizes, duals),
            OddSetPrices(
                np.where(nodes < n, nodes, ~copies.unit[nodes]), node_starts, node_sizes, quantum * duals
            ),
            quantum * (held[:n] - with_places),
            quantum * kept.dual_objective(),
        )

    def _price_graph(self, duals: Duals) -> bool:
        """Prove a bound, and add each unit's best partners to the pool. Returns whether any would help."""
        nearest, potential, search = self.nearest, duals.potential, self.search
        tie_break, n = self.quantum * TIE_BREAK, self.graph.n
        nodes = np.flatnonzero(2 * potential > nearest.reach)  # the rest are too far from unlisted partners
        resolution = search.resolution(np.maximum(self.least, np.abs(potential)))
        limit = (potential - resolution)[nodes]
        wider = limit + NEAR_MISS * search.list_factor * nearest.typical_spread()
        query = Query(
            nodes, PARTNERS * search.list_factor, potential, wider, True, duals.of_units, self.quantum
        )
        partners, values = search.best(query, "proving the match")

        shortfall = np.minimum(nearest.noise, resolution)
        shortfall[nodes] += 2 * resolution[nodes] + np.maximum(limit - values[:, 0], 0)
        violated = edge_keys(n, nodes, np.where(values < limit[:, None] - tie_break, partners, -1))
        has_grown = len(self._unknown(violated)) > 0

        listed = self._unknown(nearest.listed_edges(potential))
        self._add(np.r_[listed, edge_keys(n, nodes, partners)] if has_grown else listed)
        reduced_costs, in_pool = self.reduced_costs(), np.zeros(n)
        np.maximum.at(in_pool, self.pool.high, -reduced_costs)
        self._offer_bound(potential - np.maximum(shortfall, in_pool + resolution) - tie_break, duals)
        return has_grown or bool((reduced_costs[np.searchsorted(self.keys, listed)] < -4 * tie_break).any())

    def _offer_bound(self, potential: Floats, duals: Duals) -> None:
        potential = np.minimum(potential, self.leaving)
        per_place = np.minimum(potential + self.size_penalty - duals.without_places, 0)
        terms = np.r_[potential, (self.cap - 2) * per_place, -duals.room]
        bound = float(terms.sum() - ROUNDING * np.abs(terms).sum())
        if bound > self.prices.bound:
            self.prices = PriceList(potential, bound, odd_sets=duals.with_places)

    def _require_room(self, crowded: Bools) -> None:
        """Raise `Impossible` if these units are too many for all the partners that they have."""
        crowded, nodes = crowded & np.isinf(self.leaving), self.nearest.nodes
        query = Query(nodes, 1, np.where(crowded, 0.0, SHUT_OUT), np.full(len(nodes), -SHUT_OUT / 2))
        is_partner = self.search.best(query, "counting places")[0][:, 0] >= 0
        needy, partners = int((crowded & ~is_partner).sum()), int(is_partner.sum())
        if needy > (self.cap - 1) * partners:
            raise Impossible


def _hold_hosts_whole(blossoms: OddSets, copies: Copies) -> Bools:
    """For each blossom, whether every copy in it has its unit and its fellow copies there too."""
    n, position = copies.n, blossoms.position
    of_hosts = np.c_[position[copies.hosts], position[n:].reshape(-1, copies.spare)]
    first = np.r_[position[:n], np.repeat(of_hosts.min(axis=1), copies.spare)][blossoms.order]
    last = np.r_[position[:n], np.repeat(of_hosts.max(axis=1), copies.spare)][blossoms.order]
    starts, stops = blossoms.starts, blossoms.starts + blossoms.sizes
    runs = np.c_[starts, stops].ravel()
    first, last = (
        np.minimum.reduceat(np.r_[first, 0], runs)[::2],
        np.maximum.reduceat(np.r_[last, 0], runs)[::2],
    )
    return (starts <= first) & (last < stops)


def _gains(price: Floats, i: Ints, j: Ints, cost: Floats) -> Floats:
    """What each pair saves over two singles. A far outlier's price cancels first."""
    return (np.maximum(price[i], price[j]) - cost) + np.minimum(price[i], price[j])
