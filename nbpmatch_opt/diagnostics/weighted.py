"""The weighted view of balance, in which each side of a set stands for the whole set."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .high_low import HighLow


def side_weights(sides: HighLow) -> tuple[Floats, Floats]:
    """By unit, its weight as a low unit and as a high one: its set's size over its side's, or else 0."""
    labels, n_sets = sides.labels, sides.labels.max(initial=0) + 1
    counts = [np.bincount(labels[units], minlength=n_sets) for units in (sides.low, sides.high)]
    sizes = np.where(np.minimum(*counts) > 0, counts[0] + counts[1], 0)
    low, high = np.zeros((2, len(labels)))
    for weights, units, count in zip((low, high), (sides.low, sides.high), counts, strict=True):
        weights[units] = sizes[labels[units]] / count[labels[units]]
    return low, high
