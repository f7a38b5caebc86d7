"""What every engine for an unconstrained design computes: pairs, and singles at a price."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...problem.graph import Graph
from ...problem.metrics import EdgeMetric, Metric, PointMetric
from ...problem.price_list import PriceList
from ...problem.stars import Stars
from ...problem.task import Caveat, Outcome
from ...runtime.progress import Clock, OutOfTime
from ..blossom.priced import PricedMatching, priced_matching
from ..neighbours.nearest import Nearest
from .price_lists import PairingProof, floor_by_caliper


@dataclass(frozen=True, eq=False)
class Pairing:
    """`mate` is -1 for a single. `bound` holds for the pairs' costs plus the singles' prices."""

    mate: Ints
    bound: float
    finished: bool

    @property
    def singles(self) -> int:
        return int((self.mate < 0).sum())

    def pairs(self) -> tuple[Ints, Ints]:
        low = np.flatnonzero(self.mate > np.arange(len(self.mate)))
        return low, self.mate[low]


class Matcher(ABC):
    """Finds the cheapest pairing of one graph, perhaps at several prices in turn."""

    def __init__(self, nearest: Nearest, clock: Clock) -> None:
        self.nearest, self.clock = nearest, clock
        self.engine = "built-in blossom"
        self.notes: dict[str, None] = {}
        self.caveats: set[Caveat] = set()
        self.proofs: list[PairingProof] = []
        self.fewest_proof: PriceList | None = None
        self._edges: Ints | None = None

    @abstractmethod
    def pair(self, price: Floats) -> Pairing: ...

    def priced(self, price: Floats) -> PricedMatching:
        found = priced_matching(self.nearest, price, self.clock, self._edges)
        self._edges = found.edges
        self.proofs.append(PairingProof.of(found, self.nearest, price))
        return found

    def outcome(self, stars: Stars, bound: float, settled: bool, prices: PriceList | None) -> Outcome:
        notes, caveats = tuple(self.notes), frozenset(self.caveats)
        return Outcome(stars, bound, self.engine, notes, settled, caveats, (prices,))


class BuiltInMatcher(Matcher):
    def pair(self, price: Floats) -> Pairing:
        return as_pairing(self.priced(price))


def as_pairing(found: PricedMatching) -> Pairing:
    return Pairing(found.matching.mate, found.bound, found.finished)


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
    free = replace(
        graph, metric=_Free(graph.metric), penalty=graph.penalty if math.isinf(graph.penalty) else 0
    )
    if isinstance(graph.metric, EdgeMetric):
        free = replace(free, metric=graph.metric.free_of_charge())
    nearest = Nearest(free, clock)
    found = priced_matching(nearest, np.ones(n), clock)
    if not found.finished:
        raise OutOfTime
    return found.singles, PairingProof.of(found, nearest, np.ones(n)).prices


class _Free(Metric):
    """Zero wherever another distance is finite."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def between(self, i: Ints, j: Ints) -> Floats:
        return np.where(np.isinf(self.metric.between(i, j)), np.inf, 0.0)

    def subset(self, units: Ints) -> Metric:
        return _Free(self.metric.subset(units))

    def fill(self, out: Floats, rows: Ints, columns: slice) -> None:
        self.metric.fill(out, rows, columns)
        out[np.isfinite(out)] = 0
