"""The weighted view of balance, in which each side of a set stands for the whole set."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Floats
from .high_low import HighLow
from .thresholds import MAX_STD_DIFF

WHY_WEIGHTED = (
    "Tied doses make many sets lopsided, so the unweighted view compares sets with one another and misjudges "
    "the matching."
)

# With a smaller share of the units in lopsided sets, the two views differ by chance.
_LOPSIDED_SHARE = 0.1


def side_weights(sides: HighLow) -> tuple[Floats, Floats]:
    """By unit, its weight as a low unit and as a high one: its set's size over its side's, or else 0."""
    labels, n_sets = sides.labels, sides.labels.max(initial=0) + 1
    counts = [np.bincount(labels[units], minlength=n_sets) for units in (sides.low, sides.high)]
    sizes = np.where(np.minimum(*counts) > 0, counts[0] + counts[1], 0)
    low, high = np.zeros((2, len(labels)))
    for weights, units, count in zip((low, high), (sides.low, sides.high), counts, strict=True):
        weights[units] = sizes[labels[units]] / count[labels[units]]
    return low, high


def after_misleads(dose: Floats, sides: HighLow, table: pd.DataFrame) -> bool:
    """Whether the unweighted view of a balance table reflects the sets' shapes more than their matching.

    Distinct doses split every set evenly, to within one unit, so only sets with tied doses count.
    """
    low, high = side_weights(sides)
    units = np.flatnonzero(low + high)
    members = pd.DataFrame({"set": sides.labels[units], "dose": dose[units]})
    has_ties = np.isin(members["set"], members["set"][members.duplicated()])
    lopsided = has_ties & ((low + high)[units] != 2)
    if not len(units) or lopsided.mean() < _LOPSIDED_SHARE:
        return False
    after, weighted = table["after", "std_diff"], table["weighted", "std_diff"]
    error, imbalance = (after - weighted).abs().max(), weighted.abs().max()
    verdicts_differ = (after.abs().max() < MAX_STD_DIFF) != (imbalance < MAX_STD_DIFF)
    # Where one dose is the majority, the split within sets is nearly the split before matching.
    if members["dose"].value_counts().max() >= len(members) / 2:
        return bool(verdicts_differ or error >= MAX_STD_DIFF / 2)
    return bool(error >= MAX_STD_DIFF and (verdicts_differ or error >= imbalance))
