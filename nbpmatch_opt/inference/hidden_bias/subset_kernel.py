"""Moments of a weighted random subset, by adding one unit at a time. For Numba."""

import math
from typing import Any

import numpy as np


def fill_moments(
    starts: Any, sizes: Any, largest: Any, log_weights: Any, scores: Any, means: Any, variances: Any
) -> None:
    """For each set and m up to its `largest`, write the moments of an m-subset's score at start + m - 1.

    A subset's probability is proportional to the product of its weights. It either holds the newest unit
    or does not, so its law is a mixture of two that are already known.
    """
    for number in range(len(starts)):
        start, most = starts[number], largest[number]
        log_total, mean, variance = np.full(most + 1, -np.inf), np.zeros(most + 1), np.zeros(most + 1)
        log_total[0] = 0.0
        for place in range(sizes[number]):
            for m in range(min(place + 1, most), 0, -1):
                holding, lacking = log_total[m - 1] + log_weights[start + place], log_total[m]
                odds = math.exp(-abs(holding - lacking))
                log_total[m] = max(holding, lacking) + math.log1p(odds)
                chance = (1.0 if holding > lacking else odds) / (1 + odds)
                step = mean[m - 1] + scores[start + place] - mean[m]
                mean[m] += chance * step
                variance[m] += chance * (variance[m - 1] - variance[m] + (1 - chance) * step**2)
        for m in range(1, most + 1):
            means[start + m - 1], variances[start + m - 1] = mean[m], variance[m]
