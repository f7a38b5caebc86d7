"""The worst case for an outcome with two values, in sets too large to list.

It has u = 1 on the m units with the higher value. Their doses are then an m-subset of the set's, with
probability proportional to exp(rate × their sum), and the statistic is a multiple of that subset's score.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from ...runtime.compiled import compiled
from ..exact import Budget, Distribution, distinct_states
from . import subset_kernel
from .assignments import Assignments

_STEPS_WORTH_COMPILING = 10_000  # Fewer run in plain Python before Numba has loaded.


def subset_moments(
    assignments: Assignments, numbers: Ints, largest: Ints, rate: float
) -> tuple[Floats, Floats]:
    """For these sets and each m up to ``largest``, an m-subset's mean and variance, at start + m - 1."""
    starts, sizes = assignments.sets.starts[numbers], assignments.sets.sizes[numbers]
    kernel = compiled(subset_kernel) if sizes @ largest > _STEPS_WORTH_COMPILING else subset_kernel
    means, variances = np.zeros((2, len(assignments.dose)))
    kernel.fill_moments(starts, sizes, largest, rate * assignments.dose, assignments.scores, means, variances)
    return means, variances


def draw_subsets(log_weights: Floats, scores: Floats, m: int, draws: int, rng: np.random.Generator) -> Floats:
    """The scores of random m-subsets of one set, deciding on each unit from the last to the first."""
    # Entry (j, k) is the log of the total weight of the k-subsets of the first j units.
    log_total = np.full((len(scores) + 1, m + 1), -np.inf)
    log_total[:, 0] = 0.0
    for j, log_weight in enumerate(log_weights):
        log_total[j + 1, 1:] = np.logaddexp(log_total[j, 1:], log_total[j, :-1] + log_weight)
    wanted, totals = np.full(draws, m), np.zeros(draws)
    for j in reversed(range(len(scores))):
        taken = rng.random(draws) >= np.exp(log_total[j, wanted] - log_total[j + 1, wanted])
        totals += taken * scores[j]  # Quicker than indexing by the mask.
        wanted -= taken
    return totals


def subset_distribution(
    log_weights: Floats, scores: Floats, m: int, tolerance: float, budget: Budget
) -> Distribution:
    """The law of an m-subset's score, merging subsets of equal size and score as units are added."""
    size, total, log_mass = np.zeros(1, dtype=int), np.zeros(1), np.zeros(1)
    for done, (log_weight, score) in enumerate(zip(log_weights, scores, strict=True), 1):
        budget.sort(2 * len(total))
        size, total = np.append(size, size + 1), np.append(total, total + score)
        log_mass = np.append(log_mass, log_mass + log_weight)
        order = np.lexsort((total, size))
        can_reach_m = (size <= m) & (size + len(scores) - done >= m)
        order = order[can_reach_m[order]]
        size, total = size[order], total[order]
        new = distinct_states(size, total, tolerance)
        size, total, log_mass = size[new], total[new], np.logaddexp.reduceat(log_mass[order], new)
    return total, np.exp(log_mass - np.logaddexp.reduce(log_mass))
