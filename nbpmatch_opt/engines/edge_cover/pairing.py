"""What every engine for a matching computes: pairs, and singles at a price."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...problem.derived_metrics import Flat
from ...problem.graph import Graph
from ...problem.metrics import EdgeMetric, PointMetric
from ...problem.price_list import PriceList
from ...problem.stars import Stars
from ...problem.task import Caveat, Outcome
from ...runtime.progress import Clock, OutOfTime
from ..blossom.priced import Pairing, PricedMatching, priced_matching
from ..neighbours.nearest import Nearest
from .capped import CappedCover
from .price_lists import PairingProof, floor_by_caliper

BUILT_IN = "built-in blossom"


class Matcher:
    """The cheapest pairings of one graph, at one price after another. Other engines override `pair…`."""

    def __init__(self, nearest: Nearest, clock: Clock) -> None:
        self.nearest, self.clock = nearest, clock
        self.engine = BUILT_IN
        self.notes: list[str] = []
        self.caveats: set[Caveat] = set()
        self.proofs: list[PairingProof] = []
        self.fewest_proof: PriceList | None = None  # of the fewest singles, once they have been counted
        self._edges: Ints | None = None
        self.capped: CappedCover | None = None

    def pair(self, price: Floats) -> Pairing:
        return self.priced(price).pairing

    def pair_under_cap(self, cap: int, size_penalty: float, leaving: Floats) -> Pairing:
        """Each single joins a set that has room, or is left out at its price of `leaving`."""
        self.capped = self.capped or CappedCover(self.nearest, cap, self.clock)
        pairing = self.capped.solve(size_penalty, leaving)
        self.proofs.append(PairingProof(self.nearest.cheapest + size_penalty, self.capped.prices))
        return pairing

    def priced(self, price: Floats) -> PricedMatching:
        """Run the built-in engine, and keep its proof and its edges."""
        found = priced_matching(self.nearest, price, self.clock, self._edges)
        self._edges = found.edges
        self.proofs.append(PairingProof.of(found, self.nearest, price))
        return found

    def outcome(self, stars: Stars, bound: float, prices: PriceList | None, settled: bool = True) -> Outcome:
        notes = tuple(dict.fromkeys(self.notes))
        return Outcome(stars, bound, self.engine, notes, settled, frozenset(self.caveats), (prices,))


def fewest_singles(graph: Graph, clock: Clock) -> tuple[int, PriceList | None]:
    """How many nodes a largest matching leaves out, and prices that prove it where parity does not."""
    n = graph.n
    if isinstance(graph.metric, PointMetric) and not graph.allowed:
        if math.isfinite(graph.penalty):
            return n % 2, None
        # If k pairs exist, the k lowest doses can take the k highest, in order.
        lowest = np.arange(n // 2)
        fits = np.maximum.accumulate(graph.above[lowest] - lowest) <= n - 1 - lowest
        return n - 2 * int(fits.sum()), floor_by_caliper(graph)
    # Where pairs are free and singles cost 1, the cheapest pairing is a largest matching.
    metric = graph.metric.free_of_charge() if isinstance(graph.metric, EdgeMetric) else Flat(graph.metric)
    free = replace(graph, metric=metric, penalty=graph.penalty if math.isinf(graph.penalty) else 0)
    nearest = Nearest(free, clock)
    found = priced_matching(nearest, np.ones(n), clock)
    if not found.pairing.finished:
        raise OutOfTime
    return found.pairing.singles, PairingProof.of(found, nearest, np.ones(n)).prices
