"""The split of each set into its high-dose and low-dose units, and the means on either side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from ..messages import Argument
from ..results.record import DesignRecord


@dataclass(frozen=True)
class HighLow:
    """The units on each side of their set's median dose."""

    labels: Ints
    high: Ints
    low: Ints

    def of_members(self, unit: Ints) -> HighLow:
        """The same split for the rows of clusters, where row k is in `unit[k]`."""
        high, low = (np.flatnonzero(np.isin(unit, side)) for side in (self.high, self.low))
        return HighLow(self.labels[unit], high, low)

    def mean_difference(self, values: Floats) -> float:
        """The mean over sets of (mean of the high units - mean of the low units): d in the measure SS."""
        if not len(self.high):
            return np.nan
        return self._mean_of_set_means(values, self.high) - self._mean_of_set_means(values, self.low)

    def _mean_of_set_means(self, values: Floats, units: Ints) -> float:
        counts = np.bincount(self.labels[units])
        sums = np.bincount(self.labels[units], values[units])
        return float(np.mean(sums[counts > 0] / counts[counts > 0]))


def split_sets(dose: Floats, labels: Ints) -> HighLow:
    """High is at or above the set's median dose, low is below it. Label -1 is on neither side.

    Where the median is also the lowest dose, as in doses (0, 0, 5), that rule would leave nobody low, so
    the units at the median are low instead. A set with a single dose is on neither side.
    """
    units = np.flatnonzero(labels >= 0)
    units = units[np.lexsort((dose[units], labels[units]))]
    ordered = dose[units]
    _, starts, sizes = np.unique(labels[units], return_index=True, return_counts=True)
    # No dose lies strictly between the two middle ones, so the upper one splits as the median does.
    middle, lowest, highest = (
        np.repeat(ordered[starts + step], sizes) for step in (sizes // 2, 0, sizes - 1)
    )
    high = (ordered >= middle) & (ordered > lowest)
    return HighLow(labels, units[high], units[~high & (highest > lowest)])


def split_sample(dose: Floats, is_member: Bools | None = None) -> HighLow:
    """The split before matching: the whole sample as one set, at the cut that gives the most even halves."""
    is_member = np.ones(len(dose), bool) if is_member is None else is_member
    levels, counts = np.unique(dose[is_member], return_counts=True)
    labels = np.where(is_member, 0, -1)
    if len(levels) < 2:
        return HighLow(labels, labels[:0], labels[:0])
    is_low = dose <= levels[np.argmin(abs(2 * counts.cumsum()[:-1] - counts.sum()))]
    return HighLow(labels, np.flatnonzero(is_member & ~is_low), np.flatnonzero(is_member & is_low))


def dose_gaps(design: DesignRecord) -> Floats:
    """By set, the mean absolute difference in dose between the center and its leaves."""
    dose, stars = design.sample.doses("A dose gap"), design.stars
    return np.bincount(stars.labels[stars.leaves], dose[stars.high] - dose[stars.low]) / (stars.sizes - 1)


def require_sets(design: DesignRecord, purpose: str) -> None:
    if design.n_sets == 0:
        raise InputError(
            f"{purpose} needs matched sets, and every unit is discarded. Limit or price ",
            Argument("Discard"),
            ".",
        )
