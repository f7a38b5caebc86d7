"""Matchings on a shortlist, for OR-Tools and the edge-cover MIP. Each bound covers only the shortlist."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..engines.edge_cover.candidates import EDGES_A_UNIT, EDGES_ANYWAY
from ..engines.strata import solve_task
from ..problem.graph import Graph
from ..problem.metrics import EdgeMetric
from ..problem.rules import Rules
from ..problem.settings import Settings
from ..problem.task import Options, Outcome, Task
from ..results.repricing import ROUNDING
from ..runtime.progress import Clock
from .members import Members
from .prices import VerifiedPrices
from .screening import Shortlist


def is_taken_whole(task: Task) -> bool:
    """Whether the exact reduction is likely to leave few enough comparisons, so that no prices are needed."""
    is_small = task.n * (task.n - 1) // 2 <= EDGES_ANYWAY + EDGES_A_UNIT * task.n
    return is_small or (task.is_cover and task.settings.size_penalty == 0 and not task.has_matchable_cap)


def match_on(among: Shortlist, task: Task, options: Options, clock: Clock) -> Outcome:
    """The same task, with only these comparisons. None of them joins two strata."""
    low, high = among.ends()
    metric = EdgeMetric(task.n, low, high, task.graph.metric.between(low, high))
    graph = replace(task.graph, metric=metric, charge=None)
    return solve_task(replace(task.with_rules(strata=[]), graph=graph), options, clock)


def priced_pairs(among: Shortlist, prices: VerifiedPrices, clock: Clock) -> Outcome:
    """The Lagrangian bound for pairs: with the rows priced into the costs, a matching is left."""
    part = prices.parts[0]  # a problem with rows has no other
    task, (low, high) = prices.whole.task, among.ends()
    n, m, units = task.n, len(low), np.arange(task.n)
    piece = np.r_[np.repeat(np.arange(m), 2), m + units]
    members = Members(
        task, piece, np.r_[np.repeat(high, 2), np.full(n, -1)], np.r_[np.c_[high, low].ravel(), units]
    )
    discards = np.where(np.isfinite(task.discard_costs), task.discard_costs, np.nan)
    cost = np.r_[task.graph.cost(high, low), discards]
    constants = part.on_allowances()
    for row, price in part.rows:
        cost -= price * members.adds_to(row)
        constants.append(price * (row.lower if price > 0 else row.upper))

    pair_cost, discard_cost = cost[:m], cost[m:]
    _, _, discard_count = prices.whole.counts
    most_discards = int(discard_count.upper)
    # To let a unit go that must be kept, at any cost, only lowers the bound.
    dearest = np.abs(pair_cost).sum() if most_discards else 0.0
    discard_cost = np.where(np.isnan(discard_cost) | (not most_discards), dearest, discard_cost)
    # Each unit is placed once, so a shift by unit changes every design alike. This one evens the discards.
    shift = -discard_cost
    one_price = max(-float((pair_cost + shift[low] + shift[high]).min(initial=0)) / 2, 0.0)
    shift += one_price
    shifted = np.maximum(pair_cost + shift[low] + shift[high], 0)
    rules = Rules(max_size=2, max_discards=most_discards, discard_price=one_price)
    outcome = solve_task(_pairs(n, low, high, shifted, rules), Options("blossom"), clock)
    terms = np.r_[outcome.bound, -shift, constants]
    return replace(outcome, bound=math.fsum(terms) - ROUNDING * float(np.abs(terms).sum()), excess=None)


def _pairs(n: int, low: Ints, high: Ints, cost: Floats, rules: Rules) -> Task:
    nodes = np.arange(n)
    graph = Graph(EdgeMetric(n, low, high, cost), nodes, nodes + 1, math.inf, nodes)
    return Task(graph, rules, Settings(caliper=None), np.zeros(n))
