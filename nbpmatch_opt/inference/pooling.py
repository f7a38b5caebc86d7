"""Pools of sets whose units are all alike, for a curve.

Among such units a match pairs the lowest dose with the highest, the second lowest with the second highest,
and so on. That suits a slope, but both ends of a U then cancel in every pair. A pool of several pairs also
compares the ends with the middle.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Ints
from ..constraints import Force
from ..problem.reading import constrained_columns
from ..problem.sample import combined
from ..problem.status import Status
from ..results.record import DesignRecord
from ..results.saved_settings import is_built_in
from .statistic import Sets

_MOST_IN_POOL, _FEWEST_IN_POOL = 4, 2  # sets
_POOLS_WANTED = 50  # Errors are clustered by pool, so the pools must stay many.
_MOST_ROWS = 4  # in a set that is pooled: a larger one already compares many doses


def pooled_labels(design: DesignRecord, labels: Ints, units: Ints) -> Ints:
    """`labels`, with one label for the sets of each pool. `units` are those analysed, set by set."""
    cell = _cells(design)
    if cell is None:
        return labels
    names, sizes = np.unique(labels[units], return_counts=True)
    sets, dose = Sets(sizes), design.sample.doses("A curve")[units]
    n_rows = np.bincount(design.sample.by_row(labels, -1) + 1)[names + 1]
    alike = np.flatnonzero(~sets.varies(cell[units]) & (n_rows <= _MOST_ROWS))
    if not len(alike):
        return labels

    # A cell's sets are dealt out in the order of their widths, so that each pool has wide and narrow ones.
    cell_of_set, widths = cell[units[sets.starts]], sets.maxima(dose) + sets.maxima(-dose)
    alike = alike[np.lexsort((widths[alike], cell_of_set[alike]))]
    cells = Sets(np.unique(cell_of_set[alike], return_counts=True)[1])
    most = np.clip(len(sets) // _POOLS_WANTED, _FEWEST_IN_POOL, _MOST_IN_POOL)
    pool = cells.places() % np.repeat(-(-cells.sizes // most), cells.sizes)
    names[alike] = names[alike[np.repeat(cells.starts, cells.sizes) + pool]]
    pooled = labels.copy()
    pooled[units] = np.repeat(names, sizes)
    return pooled


def _cells(design: DesignRecord) -> Ints | None:
    """By unit, a code for all that the match read of it. None if the sets may stand for something more."""
    sample, settings = design.sample, design.settings
    names = [*settings.score_columns, *constrained_columns(settings)]
    if (
        design.status == Status.SUPPLIED
        or design.solution is not None
        or settings.comparison_cost is not None
        or not all(is_built_in(each) and not isinstance(each, Force) for each in settings.constraints)
        or not sample.covariates.shape[1]
        or not all(name in sample.data for name in names)
    ):
        return None
    columns = [values for _, values in sample.covariates.items()]
    for name in names:
        columns += sample.terms(name, "A curve")
        # The value that fills a gap may be a real one too.
        columns.append(sample.data[name].isna().iloc[sample.rows])
    return combined(columns, sample.n)
