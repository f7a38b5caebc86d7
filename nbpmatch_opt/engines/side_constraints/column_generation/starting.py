"""Start column generation: from the prices of the ascent where there are any, else from nearest partners."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from ....arrays import Bools, Floats
from ....problem.programme.sets import Sets
from ....solvers.worker import borrowed
from ...neighbours.nearest import Nearest
from ..heuristic.ascent import SubgradientAscent
from ..prices import Prices
from ..pricing.pricer import Pricer
from .generation import HIGH_ELASTIC_COST, ColumnGeneration
from .master import Master, StabilityCenter
from .odd_cuts import odd_clusters

# From the ascent, as shares of a price's size:
FIRST_ROOM = 0.5  # the first box around each price
FIRST_THRESHOLD = 0.05  # sets of lower reduced cost are in the first LP
# From nearest partners:
HIGHEST_GUESS = 1e3  # for an outlier's first price, lest it attract every center
LEAST_POOL, POOL_PER_NODE = 500, 10  # entries in the first pool


@contextmanager
def generation_from(
    pricer: Pricer,
    nearest: Nearest,
    typical: float,
    seeds: Sets,
    ascent: SubgradientAscent | None,
    has_cuts: bool = True,
) -> Iterator[ColumnGeneration]:
    twins = pricer.twins
    cheapest = np.zeros(twins.n)
    cheapest[twins.node_of] = np.nan_to_num(nearest.cheapest, posinf=0)
    penalty = twins.graph.soft_penalty
    penalized = (cheapest >= penalty) & (penalty > HIGH_ELASTIC_COST * typical)
    if ascent is None:
        stability, sets = _from_nearest(pricer, cheapest, penalized, typical)
        elastic_cost = HIGH_ELASTIC_COST * typical + 2 * twins.size_penalty
    else:
        stability, sets = _from_ascent(ascent)
        elastic_cost = FIRST_ROOM * typical
    with (
        borrowed("lp") as worker,
        closing(Master(pricer.rows, typical, stability, worker, pricer.clock)) as master,
    ):
        master.set_goal(1.0, elastic_cost)
        master.add(Sets.joined([seeds[twins.fits(seeds)], sets]))
        if has_cuts and (clusters := odd_clusters(twins, nearest.partners)):
            master.cut(clusters)
        generation = ColumnGeneration(master, pricer, typical)
        if ascent is not None:
            # The pool may have been pruned since then, so the bound holds but the round covers nothing.
            generation.prices, generation.priced = ascent.prices, replace(ascent.priced, covered=-np.inf)
        yield generation


def _from_nearest(
    pricer: Pricer, cheapest: Floats, penalized: Bools, typical: float
) -> tuple[StabilityCenter, Sets]:
    twins, rows = pricer.twins, pricer.rows
    # Two nodes that must break a soft caliper can share its penalty, unless their number is odd.
    shared = cheapest - twins.graph.soft_penalty / 2
    guess = np.where(penalized, shared, np.minimum(cheapest, HIGHEST_GUESS * typical))
    prices = Prices.of_nodes(rows, guess + min(twins.size_penalty, typical))
    pricer.widen(prices, typical / 2, LEAST_POOL + POOL_PER_NODE * twins.n)
    middle = np.r_[np.zeros(len(rows.lower)), cheapest]
    return StabilityCenter(middle, np.ones(len(middle)), is_feasible=False), pricer.improving(prices)


def _from_ascent(ascent: SubgradientAscent) -> tuple[StabilityCenter, Sets]:
    prices, lowest = ascent.prices, ascent.priced.lowest
    if ascent.twins.task.rules.max_discards:
        lowest = np.minimum(lowest, prices.of_discards)
    size = ascent.size
    sets = ascent.pricer.promising(prices, FIRST_THRESHOLD * size)
    feasible = np.r_[prices.by_side, prices.by_node + np.minimum(lowest, 0)]
    room = np.r_[ascent.size_of_rows / ascent.typical, size / ascent.typical]
    return StabilityCenter(feasible, room, is_feasible=True), sets
