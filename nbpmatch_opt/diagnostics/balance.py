"""Covariate balance before and after matching, in three views."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..errors import listed
from .balance_columns import Columns, Names, chosen_columns, read_columns
from .balance_figures import COLUMNS, Levels, Number, Views
from .high_low import HighLow, split_sample, split_sets
from .table import with_notes

if TYPE_CHECKING:
    from ..design.design import Design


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
    dose, stars = design._sample.doses("Balance"), design._stars
    columns = read_columns(design, chosen)
    tied = dose[stars.high] == dose[stars.low]
    views = Views(dose, split_sample(dose), split_sets(dose, stars.labels), stars.low, stars.high, tied)
    parts = [
        pd.DataFrame(views.figures(column), index=names, columns=pd.MultiIndex.from_tuples(COLUMNS))
        for names, column in _terms(columns)
    ]
    table = pd.concat(parts).rename_axis("covariate")
    return with_notes(table, _notes(views.before, views.after, tied, columns))


def _terms(columns: pd.DataFrame) -> Iterator[tuple[list[str], Number | Levels]]:
    for name, values in columns.items():
        if not isinstance(values.dtype, pd.CategoricalDtype):
            yield [str(name)], Number(values.to_numpy(dtype=float))
        elif values.notna().any():
            codes, levels = pd.factorize(values, sort=True)
            yield [f"{name} = {level}" for level in levels], Levels(codes, len(levels))
        if values.hasnans:
            yield [f"{name} (missing)"], Number(values.isna().to_numpy(dtype=float))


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
