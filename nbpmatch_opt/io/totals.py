"""Notice a spreadsheet's row of totals or its footer, which would otherwise be matched as a unit."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError

_LABEL = re.compile(r"(grand )?totals?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_FOOTER = re.compile(r"[*†©]|\w+ ?: |(sources?|notes?|quelle|fuente|fonte)\b", re.IGNORECASE)
_FEWEST_ROWS = 10  # below this, a unit can equal the sum of the others by chance
# How near a last row must come to a total. One that is labelled as a total may have been rounded.
LABELLED_TOLERANCE, UNLABELLED_TOLERANCE = 1e-3, 1e-9
_MOST_DECIMALS = 9  # that a sheet is taken to show of a mean


def refuse_totals(table: pd.DataFrame, name: str) -> None:
    """The last row is a summary if it is labelled as one and adds up, or if it adds up in two columns."""
    labels = _summary_labels(table)
    labelled = bool(labels)
    says_mean = not labels.isdisjoint({"mean", "average"})
    sums, means = [], []
    n_filled = 0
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
        if labelled and _is_mean(last, above, rounded=says_mean):
            means.append(column)
        if _is_sum(last, above, labelled=labelled):
            sums.append(column)
    if len(sums) >= (1 if labelled else 2) or 2 * len(means) > n_filled:
        raise InputError(
            f"{name}: the last row, row {len(table)}, is a total or a mean of the rows above it, as in "
            f"column {(sums or means)[0]!r}. Remove it, or if it is a unit, move it up."
        )


def refuse_footer(table: pd.DataFrame, name: str) -> None:
    """A last row with one cell is a footer if it is worded as one, or has more words than those above."""
    last = table.iloc[-1].dropna()
    if table.shape[1] < 2 or len(last) != 1 or not isinstance(phrase := last.iloc[0], str):
        return
    above = table.iloc[:-1].dropna(thresh=2).iloc[:, int(np.argmax(table.iloc[-1].notna()))].dropna()
    most_words = max((len(str(cell).split()) for cell in above), default=0)
    if len(phrase.split()) > max(most_words, 1) or _FOOTER.match(phrase):
        raise InputError(
            f"{name}: the last row, row {len(table)}, holds only {phrase!r}, as a footer does. Remove it, or "
            "if it is a unit, move it up."
        )


def _summary_labels(table: pd.DataFrame) -> set[str]:
    """The last row's words such as "total". One that other rows have too, as a rating might, is none."""
    labels = set()
    for k, cell in enumerate(table.iloc[-1]):
        word = cell.strip(" :") if isinstance(cell, str) else ""
        if _LABEL.fullmatch(word) and (table.iloc[:, k] == cell).sum() == 1:
            labels.add(word.lower())
    return labels


def _is_mean(last: float, above: Floats, *, rounded: bool) -> bool:
    allowed = LABELLED_TOLERANCE * abs(last)
    if rounded:  # Half a unit in the last place shown.
        decimals = len(np.format_float_positional(last, _MOST_DECIMALS).partition(".")[2])
        allowed = (1 + LABELLED_TOLERANCE) * 0.5 * 10.0**-decimals
    return abs(last - above.mean()) <= allowed


def _is_sum(last: float, above: Floats, *, labelled: bool) -> bool:
    tolerance = LABELLED_TOLERANCE if labelled else UNLABELLED_TOLERANCE
    adds_up = above.sum() != 0 and np.isclose(last, above.sum(), rtol=tolerance)
    return bool(adds_up and (labelled or abs(last) > 2 * np.abs(above).max()))
