"""Notice a spreadsheet's row of totals, which would otherwise be matched as a unit."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..errors import InputError

_LABEL = re.compile(r"(grand )?totals?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_FEWEST_ROWS = 10  # below this, a unit can equal the sum of the others by chance


def refuse_totals(table: pd.DataFrame, name: str) -> None:
    """The last row is a summary if it is labelled as one and adds up, or if it adds up in two columns."""
    labelled = any(isinstance(cell, str) and _LABEL.fullmatch(cell.strip(" :")) for cell in table.iloc[-1])
    summed = []
    for column, values in table.items():
        if values.dtype.kind in "iuf":
            numbers = values.to_numpy(float, na_value=np.nan)
            above = numbers[:-1][np.isfinite(numbers[:-1])]
            if np.count_nonzero(above) >= (2 if labelled else _FEWEST_ROWS) and above.sum() != 0:
                is_mean = labelled and np.ptp(above) > 0 and np.isclose(numbers[-1], above.mean(), rtol=1e-3)
                is_sum = np.isclose(numbers[-1], above.sum(), rtol=1e-3 if labelled else 1e-9)
                if is_mean or (is_sum and (labelled or abs(numbers[-1]) > 2 * np.abs(above).max())):
                    summed.append(column)
    if len(summed) >= (1 if labelled else 2):
        raise InputError(
            f"{name}: the last row, row {len(table)}, is a total or a mean of the rows above it, as in "
            f"column {summed[0]!r}. Remove it, or if it is a unit, move it up."
        )
