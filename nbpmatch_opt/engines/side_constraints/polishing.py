"""Improve a design that is still far from the bound, by rematching a few sets at a time.

A design's reduced costs add up to about its gap, so the sets with the highest are where to look.
"""

from __future__ import annotations

import numpy as np

from .neighbourhood import Neighbourhood
from .prices import Prices
from .pricing import Candidates
from .trials import RestrictedSolver

CLOSE_GAP = 1e-3  # from here on, a model of all units does better
SIZES = (50, 100, 200)
SEEDS_A_NODE = 0.04
VARIABLES_A_NODE = 15
WORTHWHILE = 0.01  # of the gap: a smaller gain counts as a failure
FAILURES = 3  # in a row, before a larger size is tried
MOST_NODES = 10


def polish(trials: RestrictedSolver, prices: Prices, candidates: Candidates) -> None:
    best, twins = trials.best, trials.best.twins
    tries = np.zeros(twins.n)
    for size in (size for size in SIZES if 5 * size < twins.n):
        failures = 0
        while (
            best.design is not None and best.achieved_gap > max(best.gap, CLOSE_GAP) and failures < FAILURES
        ):
            design, before = best.design, best.cost
            regret = np.maximum(prices.of_sets(design), 0) / (1 + tries[design.center]) ** 2
            worst = design[np.argsort(-regret, kind="stable")[: round(SEEDS_A_NODE * size)]]
            seeds = np.unique(np.r_[worst.center, worst.leaves])
            tries[seeds] += 1
            fixed, nearby, free = Neighbourhood(twins, design, seeds, candidates).within(size)
            threshold = trials.threshold(nearby.reduced_costs, VARIABLES_A_NODE * free, -np.inf)
            trials.improve(nearby.up_to(threshold), fixed, MOST_NODES, gap_share=0.02)
            failures = failures + 1 if before - best.cost < WORTHWHILE * (before - best.bound) else 0
