"""The cheapest pairing at given prices on the rows, and a bound on it over the whole graph.

Let no unit's potential exceed its charge as a single, and let no pair cost less than its ends' potentials
less the duals of the odd sets that hold both. Then every pairing costs at least

    Σ potential - Σ dual(set) · ⌊size / 2⌋.

The matching is solved on a pool of pairs. Its potentials are then lowered until this holds for all pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Floats, Ints
from ....problem.derived_metrics import WithFunctions
from ....problem.graph import Graph
from ....problem.price_list import OddSetPrices, PriceList
from ....problem.programme.sets import is_among
from ....problem.rules import Within
from ....problem.task import Task
from ....runtime.progress import Clock
from ...blossom.blossom import GAIN_STEP, Matching, max_gain_matching
from ...blossom.priced import LARGEST_GAIN
from ...edge_cover.price_lists import ROUNDING
from ...neighbours.nearest import distinct, edge_keys, partner_search, suits_a_sieve
from ...neighbours.partners import PartnerSearch, Query
from ...neighbours.sieve import Sieve
from .pair_rows import Charges

SIGNS = np.array([-1, 0, 1])  # of a unit's end: low, between equal doses, or high
HEADROOM = 2.0**12  # the charges may grow so many times before the quantum must change

PARTNERS = 4  # that a pricing adds for each unit, on each side of its dose
REACH = 100.0  # the highest reduced cost of those
MOST_PAIRS = 30  # per unit: a larger pool is halved


@dataclass(frozen=True, eq=False)
class ChargedPairing:
    """The pool's cheapest pairing under some charges. Its duals and `worth` are in quanta."""

    charges: Charges
    matching: Matching
    worth: Ints  # by unit and sign: what that end of a pair saves over a single, before the pair's cost
    quantum: float

    @property
    def mate(self) -> Ints:
        return self.matching.mate


class PairingSubproblem:
    """Keeps a pool of pairs, as keys."""

    def __init__(self, task: Task, typical: float, clock: Clock) -> None:
        self.graph, self.dose, self.typical = task.graph, task.dose, typical
        self.clock = clock
        self._searches = {sign: _search_in(graph, clock) for sign, graph in _by_sign(task).items()}
        self._keys, self._cost = np.empty(0, np.int64), np.empty(0)

    def add(self, keys: Ints) -> None:
        keys = distinct(keys)
        new = keys[~is_among(keys, self._keys)]
        cost = self.graph.cost(*np.divmod(new, self.graph.n))
        keys, cost = np.r_[self._keys, new[cost < np.inf]], np.r_[self._cost, cost[cost < np.inf]]
        order = np.argsort(keys, kind="stable")
        self._keys, self._cost = keys[order], cost[order]

    def solve(self, charges: Charges, near: ChargedPairing | None, inertia: float) -> ChargedPairing:
        """Each pair that `near` lacks costs `inertia` more, lest ties join many changes into one cycle."""
        worth = (charges.for_single - charges.for_pair / 2)[:, None] + np.outer(charges.tilt, SIGNS)
        cost = self._charged_costs(charges)
        largest = 2 * np.abs(worth).max() + self.typical - cost.min(initial=0)
        if near is None or largest > near.quantum * LARGEST_GAIN:
            near, quantum = None, 2.0 ** np.ceil(np.log2(HEADROOM * largest / LARGEST_GAIN))
        else:
            quantum = near.quantum
        whole_worth, start = _in_quanta(worth, quantum), None
        if near is not None:  # Each pair stays tight if its ends' duals move with their worth.
            sign = np.sign(self.dose - self.dose[near.mate]).astype(np.int64)
            moved = (whole_worth - near.worth)[np.arange(self.graph.n), 1 + sign] * (near.mate >= 0)
            start = replace(near.matching, dual=np.maximum(near.matching.dual + moved, 0))
        low, high, gain = self._gains(cost, whole_worth, quantum)
        if near is not None:
            gain -= _in_quanta(np.array(inertia), quantum) * (near.mate[low] != high)
        pays = gain > 0
        matching = max_gain_matching(self.graph.n, low[pays], high[pays], gain[pays], self.clock, start)
        return ChargedPairing(charges, matching, whole_worth, quantum)

    def _charged_costs(self, charges: Charges) -> Floats:
        if not charges.functions:
            return self._cost
        low, high = self.graph.units[np.array(np.divmod(self._keys, self.graph.n))]
        return self._cost + sum(function(high, low) for function in charges.functions)

    def _gains(self, cost: Floats, worth: Ints, quantum: float) -> tuple[Ints, Ints, Ints]:
        """The ends of the pool's pairs, and what each saves over two singles."""
        low, high = np.divmod(self._keys, self.graph.n)
        sign = (self.dose[high] > self.dose[low]).astype(np.int64)
        in_quanta = _in_quanta(
            np.clip(cost, -2 * quantum * LARGEST_GAIN, 2 * quantum * LARGEST_GAIN), quantum
        )
        return low, high, worth[high, 1 + sign] + worth[low, 1 - sign] - in_quanta

    def price_graph(self, pairing: ChargedPairing) -> PriceList:
        """Prove a bound from this pairing's duals, and bring each unit's best partners into the pool."""
        charges, sets, n = pairing.charges, pairing.matching.blossoms, self.graph.n
        potential = charges.for_single - pairing.quantum * pairing.matching.dual
        own = potential - charges.for_pair / 2
        size = np.abs(own) + np.abs(charges.tilt) + np.abs(charges.for_single)
        units, shortfall, found = np.arange(n), np.zeros(n), []
        for sign, search in self._searches.items():
            if charges.functions:
                metric = WithFunctions(self.graph.metric, charges.functions, self.graph.units)
                search = _search_in(replace(search.graph, metric=metric), self.clock)
            reward, limit = own - sign * charges.tilt, own + sign * charges.tilt
            limit += 2 * search.resolution(size)
            reach = limit + REACH * self.typical
            query = Query(units, PARTNERS, reward, reach, odd_sets=sets, scale=pairing.quantum)
            partners, values = search.best(query, "pricing every comparison")
            found.append(edge_keys(n, units, partners))
            if sign >= 0:  # every pair is seen from its high end
                shortfall = np.maximum(shortfall, limit - values[:, 0])
        self._prune(pairing)
        self.add(np.concatenate(found))
        odd_sets = OddSetPrices(sets.order, sets.starts, sets.sizes, pairing.quantum * sets.duals)
        rounding = ROUNDING * (size.sum() + odd_sets.total())
        bound = float((potential - shortfall).sum() - odd_sets.total() - rounding)
        return PriceList(potential - shortfall, bound, odd_sets=odd_sets)

    def reduced_costs(self, pairing: ChargedPairing) -> tuple[Ints, Ints, Floats]:
        """The ends of the pool's pairs, and their reduced costs under this pairing's duals."""
        low, high, gain = self._gains(self._charged_costs(pairing.charges), pairing.worth, pairing.quantum)
        return low, high, pairing.quantum * pairing.matching.slack(low, high, gain)

    def _prune(self, pairing: ChargedPairing) -> None:
        most = MOST_PAIRS * self.graph.n
        if len(self._keys) > most:
            _, _, slack = self.reduced_costs(pairing)
            kept = slack <= max(np.partition(slack, most // 2)[most // 2], 0)
            self._keys, self._cost = self._keys[kept], self._cost[kept]


def _in_quanta(values: Floats, quantum: float) -> Ints:
    return GAIN_STEP * np.rint(values / (GAIN_STEP * quantum)).astype(np.int64)


def _search_in(graph: Graph, clock: Clock) -> PartnerSearch:
    return Sieve(graph, clock) if suits_a_sieve(graph) else partner_search(graph, clock, compile_small=True)


def _by_sign(task: Task) -> dict[int, Graph]:
    """The graphs in which each unit is only a high end, only a low end, or compared at its own dose."""
    graph, dose = task.graph, task.dose
    below = np.minimum(graph.below, np.searchsorted(dose, dose, "left"))
    above = np.maximum(graph.above, np.searchsorted(dose, dose, "right"))
    graphs = {
        1: replace(graph, below=below, above=np.full(graph.n, graph.n)),
        -1: replace(graph, below=np.zeros(graph.n, np.int64), above=above),
    }
    if task.compares_equal_doses:
        by_unit = np.zeros(graph.units.max() + 1)
        by_unit[graph.units] = np.searchsorted(dose, dose)
        graphs[0] = replace(graph, allowed=(*graph.allowed, Within(by_unit, 0)))
    return graphs
