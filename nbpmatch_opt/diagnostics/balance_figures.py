"""The figures in one column's rows of the balance table: a row for a number, a row a level for a category."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .high_low import HighLow
from .weighted import side_weights

_MEANS = ("low", "high", "std_diff")
COLUMNS = [
    *(("before", name) for name in (*_MEANS, "ks_p")),
    *(("after", name) for name in (*_MEANS, "ks_p")),
    *(("comparisons", name) for name in _MEANS),
    ("dose_correlation", "overall"),
    ("dose_correlation", "within_sets"),
    *(("weighted", name) for name in (*_MEANS, "variance_ratio", "ks", "ess_low", "ess_high")),
    ("slope", "overall"),
    ("slope", "within_sets"),
]
# Differences this small, in standard deviations or shares, are the rounding of weighted sums.
_ROUNDING = 1e-12
# Above this many units on both sides, SciPy no longer tries for an exact p-value.
_LARGE_SIDE = 10_000


@dataclass(frozen=True)
class Views:
    """The ways to tell high from low. Comparison k has ends `low[k]` and `high[k]`."""

    dose: Floats
    before: HighLow
    after: HighLow
    low: Ints
    high: Ints
    tied: Bools

    def figures(self, column: Number | Levels) -> Floats:
        """A row for each of the column's terms, in the order of `COLUMNS`."""
        known, found = column.known, []
        spread = column.spread() if known.sum() > 1 else np.zeros(column.n_terms)
        for sides in (self.before, self.after):
            low, high = (units[known[units]] for units in (sides.low, sides.high))
            found += _contrast(column, low, high, spread)
            found.append(column.ks_p(low, high) if len(low) and len(high) else np.nan)
        found += _contrast(column, *self._ends(known), spread)
        trends = [self._trend(column, sides.labels, spread) for sides in (self.before, self.after)]
        correlations, slopes = zip(*trends, strict=True)
        found += [*correlations, *self._weighted(column, spread), *slopes]
        return np.column_stack([np.broadcast_to(figure, column.n_terms) for figure in found])

    def differences(self, column: Number | Levels) -> Floats:
        """Just the standardized differences, before matching and weighted: a row for each term."""
        known, found = column.known, np.full((column.n_terms, 2), np.nan)
        for place, view in enumerate(("before", "weighted")):
            low, high = self.side_weights(view, known)
            if low.any() and high.any():
                difference = column.moments(high / high.sum())[0] - column.moments(low / low.sum())[0]
                found[:, place] = _ratio(difference, column.spread())
        return found

    def side_weights(self, view: str, known: Bools) -> tuple[Floats, Floats]:
        """How often each known unit counts as low and as high. A side's weights add up to its size."""
        if view == "comparisons":
            ends = self._ends(known)
        else:
            sides = self.before if view == "before" else self.after
            ends = sides.low[known[sides.low]], sides.high[known[sides.high]]
        if view != "weighted":
            low, high = (np.bincount(end, minlength=len(known)).astype(float) for end in ends)
            return (low / 2, high / 2) if view == "comparisons" else (low, high)  # Each is listed twice.
        low, high = side_weights(HighLow(self.after.labels, high=ends[1], low=ends[0]))
        total = max(low.sum(), 1.0)
        return low * np.count_nonzero(low) / total, high * np.count_nonzero(high) / total

    def _ends(self, known: Bools) -> tuple[Ints, Ints]:
        """The low and the high ends of the comparisons of known units."""
        usable = known[self.low] & known[self.high]
        low, high, tied = self.low[usable], self.high[usable], self.tied[usable]
        # As in MeanBalance, a comparison of equal doses is a difference of zero: it counts once each way.
        return np.r_[low, np.where(tied, high, low)], np.r_[high, np.where(tied, low, high)]

    def _weighted(self, column: Number | Levels, spread: Floats) -> list[Floats | float]:
        """The weighted view's columns, with weights from the units whose value is known."""
        low, high = self.side_weights("weighted", column.known)
        if not low.any():
            return [*[np.nan] * 5, 0.0, 0.0]
        low, high = low / low.sum(), high / high.sum()
        (low_mean, low_variance), (high_mean, high_variance) = column.moments(low), column.moments(high)
        difference, distance = column.weighted_gaps(high - low)
        with np.errstate(divide="ignore", invalid="ignore"):
            variance_ratio = high_variance / low_variance
        return [
            low_mean,
            high_mean,
            _without_rounding(_ratio(difference, spread)),
            variance_ratio,
            _without_rounding(distance),
            low.sum() ** 2 / (low @ low),  # Kish's effective sample size
            high.sum() ** 2 / (high @ high),
        ]

    def _trend(self, column: Number | Levels, labels: Ints, spread: Floats) -> tuple[Floats | float, ...]:
        """The correlation with the dose and the slope on it, in standard deviations, with set means removed.

        Both are zero for a term that is constant in every set: it is matched exactly.
        """
        units = np.flatnonzero((labels >= 0) & column.known)
        dose = _deviations(self.dose[units], labels[units])
        if not dose.any():
            return np.nan, np.nan
        products, squares = column.within(units, labels[units], dose)
        slope = _ratio(products * (self.dose.std(ddof=1) / (dose @ dose)), spread)
        return _ratio(products, np.sqrt(squares) * np.linalg.norm(dose)), _without_rounding(slope)


class Number:
    """A numeric column, with NaN where it is missing."""

    n_terms = 1

    def __init__(self, values: Floats) -> None:
        self.values, self.known = values, ~np.isnan(values)

    def spread(self) -> Floats:
        values = self.values[self.known]
        return np.array([values.std(ddof=1) if np.ptp(values) else 0.0])

    def means(self, units: Ints) -> Floats:
        return self.values[units].mean(keepdims=True)

    def moments(self, shares: Floats) -> tuple[Floats, Floats]:
        """The mean and variance under weights that sum to 1."""
        values, shares = self.values[shares > 0], shares[shares > 0]
        # Measuring from one of the values leaves exactly no variance in a constant column.
        mean = values[0] + shares @ (values - values[0])
        return np.array([mean]), np.array([shares @ (values - mean) ** 2])

    def weighted_gaps(self, signed: Floats) -> tuple[Floats, Floats]:
        """The difference in means, and the largest gap between the two distribution functions."""
        levels, level = np.unique(self.values[self.known], return_inverse=True)
        mass = np.bincount(level, signed[self.known])
        return np.array([mass @ (levels - levels[0])]), abs(mass.cumsum()).max(keepdims=True)

    def ks_p(self, low: Ints, high: Ints) -> Floats:
        return np.array([_ks_p(self.values[low], self.values[high])])

    def within(self, units: Ints, labels: Ints, dose: Floats) -> tuple[Floats, Floats]:
        """With set means removed, the sum of products with the dose and the sum of squares."""
        values = _deviations(self.values[units], labels)
        return np.array([values @ dose]), np.array([values @ values])


class Levels:
    """The indicators of a category, from counts, so that a thousand levels take little longer than two."""

    def __init__(self, codes: Ints, n_levels: int) -> None:
        self.codes, self.known, self.n_terms = codes, codes >= 0, n_levels

    def spread(self) -> Floats:
        counts, n = self._counts(np.flatnonzero(self.known)), self.known.sum()
        return np.sqrt(counts * (n - counts) / (n * (n - 1)))

    def means(self, units: Ints) -> Floats:
        return self._counts(units) / len(units)

    def moments(self, shares: Floats) -> tuple[Floats, Floats]:
        means = self._sums(shares)
        return means, means * (means.sum() - means)

    def weighted_gaps(self, signed: Floats) -> tuple[Floats, Floats]:
        difference = self._sums(signed)
        return difference, abs(difference)

    def ks_p(self, low: Ints, high: Ints) -> Floats:
        if min(len(low), len(high)) > _LARGE_SIDE:
            return _limiting_ks_p(abs(self.means(high) - self.means(low)), len(low), len(high))
        counts, level = np.unique([self._counts(low), self._counts(high)], axis=1, return_inverse=True)
        p_values = [_ks_p(np.arange(len(low)) < a, np.arange(len(high)) < b) for a, b in counts.T]
        return np.array(p_values)[level.ravel()]

    def within(self, units: Ints, labels: Ints, dose: Floats) -> tuple[Floats, Floats]:
        codes = self.codes[units]
        cells, counts = np.unique(labels.astype(np.int64) * self.n_terms + codes, return_counts=True)
        squares = counts * (1 - counts / np.bincount(labels)[cells // self.n_terms])
        cell_codes = cells % self.n_terms
        return np.bincount(codes, dose, self.n_terms), np.bincount(cell_codes, squares, self.n_terms)

    def _sums(self, weights: Floats) -> Floats:
        return np.bincount(self.codes[self.known], weights[self.known], self.n_terms)

    def _counts(self, units: Ints) -> Ints:
        return np.bincount(self.codes[units], minlength=self.n_terms)


def _contrast(column: Number | Levels, low: Ints, high: Ints, spread: Floats) -> list[Floats | float]:
    if not len(low) or not len(high):
        return [np.nan] * 3
    low_mean, high_mean = column.means(low), column.means(high)
    return [low_mean, high_mean, _ratio(high_mean - low_mean, spread)]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _without_rounding(figures: Floats) -> Floats:
    return np.where(abs(figures) < _ROUNDING, 0.0, figures)


def _deviations(values: Floats, labels: Ints) -> Floats:
    # Subtracting one member's value first leaves exact zeros, not rounding noise, in a constant set.
    member = np.zeros(labels.max(initial=0) + 1)
    member[labels] = values
    shifted = values - member[labels]
    return shifted - np.bincount(labels, shifted)[labels] / np.bincount(labels)[labels]


def _ks_p(low: Floats | Bools, high: Floats | Bools) -> float:
    from scipy.stats import ks_2samp

    with warnings.catch_warnings():
        # SciPy's exact recursion gives up when p rounds above 1, and rightly uses the limiting law.
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        return float(ks_2samp(low.astype(float), high.astype(float)).pvalue)


def _limiting_ks_p(distances: Floats, n_low: int, n_high: int) -> Floats:
    """Kolmogorov's law with its first correction for size. SciPy's own route is slow for many levels."""
    from scipy.special import kolmogorov

    root = math.sqrt(n_low * n_high / (n_low + n_high))
    return kolmogorov(root * distances + 1 / (6 * root))
