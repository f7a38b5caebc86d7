"""What column generation needs from a search for sets of low reduced cost."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ....problem.metrics import FunctionMetric, PointMetric
from ....problem.programme.candidates import Candidates
from ....problem.programme.rows import Rows
from ....problem.programme.sets import Sets
from ....runtime.progress import Clock
from ...neighbours.scan import row_blocks
from ..prices import Prices
from .leaf_tree import LeafTree

ZERO_REDUCED_COST = 1e-9  # of a typical cost: a reduced cost this near to zero counts as zero
PRICE_ROUNDING = 16 * np.finfo(float).eps  # of a price, over the few sums that give a reduced cost
TIE_SHARE = 1 / 8  # of the tolerance: the tree need not tell such close values apart
TINY = 1e-300  # keeps an allowance for rounding above zero
TREE_FROM_NODES = 1000  # with fewer, a scan of every pair is as quick as the k-d tree
FIRST_SETS = 3  # per center, in the first LP


@dataclass(frozen=True, eq=False)
class PricingRound:
    """What is known of every set in the whole graph under some prices."""

    bound: float
    covered: float  # every set with a lower reduced cost can be built from the pool
    lowest: Floats  # for each node, a floor under the reduced cost of the sets centered there


class Pricer(ABC):
    """Keeps a pool of promising comparisons or sets, and widens it by scanning the whole graph."""

    def __init__(self, rows: Rows, clock: Clock, typical: float, seed: int) -> None:
        self.rows, self.twins, self.clock = rows, rows.twins, clock
        self.tolerance = ZERO_REDUCED_COST * typical
        self.random = np.random.default_rng(seed)
        is_large = isinstance(self.twins.graph.metric, PointMetric) and self.twins.n >= TREE_FROM_NODES
        self.tree = LeafTree(rows, typical, clock) if is_large else None

    @abstractmethod
    def __len__(self) -> int:
        """The size of the pool."""

    @abstractmethod
    def add_sets(self, sets: Sets) -> None:
        """Let the pool make these sets, as far as the rules allow them."""

    @abstractmethod
    def improving(self, prices: Prices) -> Sets:
        """Some of the pool's sets with a negative reduced cost, if it has any."""

    @abstractmethod
    def widen(self, prices: Prices, threshold: float, room: int) -> PricingRound:
        """Add up to about `room` entries to the pool, to cover each set of reduced cost below `threshold`."""

    @abstractmethod
    def candidates(self, prices: Prices) -> Candidates:
        """The whole pool, with its reduced costs."""

    def blocks(self, centers: Ints) -> Iterator[tuple[Ints, Floats, Ints]]:
        """Centers, their costs, and the leaves that those are costs to."""
        graph = self.twins.graph
        slow = isinstance(graph.metric.distances, FunctionMetric)
        for part in row_blocks(centers, graph.n, self.clock, "pricing every comparison", slow):
            costs, leaves = graph.block(centers[part])
            yield centers[part], costs, leaves

    def on_side(self, block: Floats, centers: Ints, leaves: Ints, side: int) -> Floats:
        if not side:
            return block
        return np.where(self.twins.is_on_side(centers[:, None], leaves, side), block, np.inf)

    def noise(self, prices: Prices) -> Floats:
        """How far the entries of a block may be from their exact values, for each center."""
        rounding = PRICE_ROUNDING * np.abs(prices.by_node)
        return 2 * prices.cost_weight * self.twins.graph.metric.noise() + rounding + TINY

    def ties(self, prices: Prices) -> Floats:
        return self.noise(prices) + TIE_SHARE * self.tolerance
