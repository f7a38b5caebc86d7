"""Which columns a balance table describes, and their coding as numbers."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..constraints import FineBalance, MeanBalance
from ..errors import InputError
from ..io.columns import plain
from ..io.frames import as_names, column

if TYPE_CHECKING:
    from .. import Design, Problem

Names = Hashable | Iterable[Hashable] | None
# Column names, each with whether to show it level by level even if it holds numbers.
Columns = dict[Hashable, bool]


def chosen_columns(designs: Iterable[Design | Problem], names: Names = None) -> Columns:
    """The columns named, or else all that any of the designs matches on or balances."""
    covariates: Columns = {}
    balanced: Columns = {}
    for design in designs:
        covariates |= dict.fromkeys(design._sample.covariates.columns, False)
        for constraint in design.settings.constraints:
            if isinstance(constraint, FineBalance | MeanBalance):
                # A saved design may have left these columns behind.
                for name in filter(design._sample.data.columns.__contains__, constraint.columns):
                    balanced[name] = balanced.get(name, False) or isinstance(constraint, FineBalance)
    found = covariates | balanced
    return found if names is None else {name: found.get(name, False) for name in as_names(names)}


def read_columns(design: Design, columns: Columns) -> pd.DataFrame:
    """By unit, as numbers or categories. Columns that the design never used may have gaps."""
    if not columns:
        raise InputError("There are no covariates to describe. Name columns of the data in `covariates`.")
    sample, read = design._sample, {}
    for name, by_level in columns.items():
        if name in sample.covariates.columns and not by_level:
            read[name] = sample.covariates[name].array
            continue
        values = column(sample.data, name, "covariates").iloc[sample.rows].set_axis(sample.ids)
        if values.dtype.kind in "mM" and not by_level:
            raise InputError(f"Column {name!r} holds dates or durations. Convert it to a number of days.")
        read[name] = (values.astype("category") if by_level else plain(values)).array
    return pd.DataFrame(read)


def numeric_terms(columns: pd.DataFrame) -> Iterator[Floats]:
    """Of complete columns, each number as it is and each level as an indicator, one at a time."""
    for _, values in columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes = values.cat.codes.to_numpy()
            yield from ((codes == code).astype(float) for code in np.unique(codes))
        else:
            yield values.to_numpy(dtype=float)
