"""Notice a spreadsheet's row of totals, which would otherwise be matched as a unit."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..errors import InputError

_LABEL = re.compile(r"(grand )?totals?|sum|summe|gesamt|(?P<mean>mean|average)", re.IGNORECASE)
_FEWEST_ROWS = 10  # below this, a unit can equal the sum of the others by chance
# How near a last row must come to a total. One that is labelled as a total may have been rounded.
LABELLED_TOLERANCE, UNLABELLED_TOLERANCE = 1e-3, 1e-9


def refuse_totals(table: pd.DataFrame, name: str) -> None:
    """The last row is a summary if it is labelled as one and adds up, or if it adds up in two columns."""
    # A word that other rows have too, such as the rating Average, is no such label.
    labels = [
        found
        for k, cell in enumerate(table.iloc[-1])
        if isinstance(cell, str)
        and (found := _LABEL.fullmatch(cell.strip(" :")))
        and (table.iloc[:, k] == cell).sum() == 1
    ]
    labelled, says_mean = bool(labels), any(label["mean"] for label in labels)
    sums, means, n_filled = [], [], 0
    for column, values in table.items():
        if values.dtype.kind not in "iuf" or pd.isna(values.iloc[-1]):
            continue
        if not labelled and values.min() < values.iloc[-1] < values.max():
            continue
        numbers = values.to_numpy(float, na_value=np.nan)
        last, above = numbers[-1], numbers[:-1][np.isfinite(numbers[:-1])]
        if np.count_nonzero(above) < (2 if labelled else _FEWEST_ROWS):
            continue
        n_filled += 1
        # A sheet shows a mean rounded.
        rounding = 0.5 * 10.0 ** -len(np.format_float_positional(last, 9).partition(".")[2])
        allowed = (1 + LABELLED_TOLERANCE) * rounding if says_mean else LABELLED_TOLERANCE * abs(last)
        if labelled and abs(last - above.mean()) <= allowed:
            means.append(column)
        tolerance = LABELLED_TOLERANCE if labelled else UNLABELLED_TOLERANCE
        is_sum = above.sum() != 0 and np.isclose(last, above.sum(), rtol=tolerance)
        if is_sum and (labelled or abs(last) > 2 * np.abs(above).max()):
            sums.append(column)
    if len(sums) >= (1 if labelled else 2) or 2 * len(means) > n_filled:
        raise InputError(
            f"{name}: the last row, row {len(table)}, is a total or a mean of the rows above it, as in "
            f"column {(sums or means)[0]!r}. Remove it, or if it is a unit, move it up."
        )
