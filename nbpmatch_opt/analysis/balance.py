"""Covariate balance before and after matching, in three views."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbpmatch_opt.analysis.balance_columns import Columns, Names, chosen_columns, numeric_terms, read_columns
from nbpmatch_opt.analysis.high_low import HighLow, split_sample, split_sets
from nbpmatch_opt.analysis.table import with_notes
from nbpmatch_opt.arrays import Bools, Floats, Ints
from nbpmatch_opt.errors import listed

if TYPE_CHECKING:
    from nbpmatch_opt.design.design import Design

_MEANS = ("low", "high", "std_diff")
_COLUMNS = [
    *(("before", name) for name in (*_MEANS, "ks_p")),
    *(("after", name) for name in (*_MEANS, "ks_p")),
    *(("comparisons", name) for name in _MEANS),
    ("dose_correlation", "overall"),
    ("dose_correlation", "within_sets"),
]


def balance(design: Design, *, covariates: Names = None) -> pd.DataFrame:
    """The balance table: a row for each covariate, or each level of a category, and four groups of columns.

    - ``before``: all units, split at the median dose.
    - ``after``: the paper's view. Each set is split at its own median dose; a unit counts once.
    - ``comparisons``: the two ends of each center-leaf comparison; a center counts once per leaf.
      Balance constraints are stated in this view.
    - ``dose_correlation``: Pearson's, ``overall`` and ``within_sets`` (set means removed).

    ``low`` and ``high`` are means, ``std_diff`` is (high - low) over the whole sample's standard deviation,
    and ``ks_p`` is the two-sample Kolmogorov-Smirnov p-value. ``covariates`` names any columns of the data;
    the default is those matched on and those in balance constraints.
    """
    return balance_on(design, chosen_columns([design], covariates))


def balance_on(design: Design, chosen: Columns) -> pd.DataFrame:
    dose, stars, labels = design._sample.doses("Balance"), design._stars, design._stars.labels
    columns = read_columns(design, chosen)
    before, after = split_sample(dose), split_sets(dose, labels)
    tied = dose[stars.high] == dose[stars.low]
    names, rows = [], []
    for name, values in numeric_terms(columns):
        known = values[~np.isnan(values)]
        spread = float(known.std(ddof=1)) if len(known) and np.ptp(known) > 0 else 0.0
        names.append(name)
        rows.append(
            [
                *_two_groups(values, before, spread),
                *_two_groups(values, after, spread),
                *_paired(values[stars.low], values[stars.high], tied, spread),
                _correlation(values, dose, before.labels),
                _correlation(values, dose, labels),
            ]
        )
    table = pd.DataFrame(
        rows,
        index=pd.Index(names, name="covariate"),
        columns=pd.MultiIndex.from_tuples(_COLUMNS),
        dtype=float,
    )
    return with_notes(table, _notes(before, after, tied, columns))


def _two_groups(values: Floats, sides: HighLow, spread: float) -> list[float]:
    from scipy.stats import ks_2samp

    low, high = (side[~np.isnan(side)] for side in (values[sides.low], values[sides.high]))
    if not len(low) or not len(high):
        return [np.nan] * 4
    with warnings.catch_warnings():
        # SciPy's exact recursion gives up when p rounds above 1, and rightly uses the limiting law.
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        p_value = ks_2samp(low, high).pvalue
    return [*_means(low, high, spread), p_value]


def _paired(low: Floats, high: Floats, tied: Bools, spread: float) -> list[float]:
    # Equal doses favor neither side. As in MeanBalance, such a comparison adds zero to the mean difference.
    middle = (low + high) / 2
    low, high = (np.where(tied, middle, end)[~np.isnan(middle)] for end in (low, high))
    return _means(low, high, spread) if len(low) else [np.nan] * 3


def _means(low: Floats, high: Floats, spread: float) -> list[float]:
    return [low.mean(), high.mean(), (high.mean() - low.mean()) / spread if spread else 0.0]


def _correlation(values: Floats, dose: Floats, labels: Ints) -> float:
    """With set means removed. Zero for a covariate that is constant in every set: it is matched exactly."""
    units = np.flatnonzero((labels >= 0) & ~np.isnan(values))
    covariate, dose = (_deviations(column[units], labels[units]) for column in (values, dose))
    if not dose.any():
        return np.nan
    if not covariate.any():
        return 0.0
    return float(covariate @ dose / (np.linalg.norm(covariate) * np.linalg.norm(dose)))


def _deviations(values: Floats, labels: Ints) -> Floats:
    # Subtracting one member's value first leaves exact zeros, not rounding noise, in a constant set.
    member = np.zeros(labels.max(initial=0) + 1)
    member[labels] = values
    shifted = values - member[labels]
    return shifted - np.bincount(labels, shifted)[labels] / np.bincount(labels)[labels]


def _notes(before: HighLow, after: HighLow, tied: Bools, columns: pd.DataFrame) -> list[str]:
    notes = [
        f"before: all units, split at the median dose ({len(before.low):,} low, {len(before.high):,} high).",
        "after: the paper's view. Each set is split at its own median dose, and a unit counts once "
        f"({len(after.low):,} low, {len(after.high):,} high).",
        f"comparisons: the two ends of {len(tied):,} center-leaf comparisons, so a center counts "
        "once per leaf. Balance constraints are stated in this view.",
        "std_diff: (high - low) / the whole sample's SD. ks_p: Kolmogorov-Smirnov p-value. "
        "within_sets: correlation with the dose once set means are removed.",
    ]
    if left_out := np.count_nonzero(after.labels >= 0) - len(after.low) - len(after.high):
        notes.append(f"{left_out:,} units are in sets with a single dose, and count on neither side.")
    if tied.any():
        notes.append(f"{tied.sum():,} comparisons are of equal doses, and count as a difference of zero.")
    if columns.isna().to_numpy().any():
        notes.append(f"Described by their observed values: {listed(columns.columns[columns.isna().any()])}.")
    return notes
