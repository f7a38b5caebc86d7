"""Decide what each column of text holds: numbers, truth values, dates or labels."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import InputError
from .dates import parse_dates
from .grid import tidy_text
from .numbers import parse_numbers
from .spellings import MISSING_SPELLINGS

_ZERO_PADDED = re.compile(r"0\d+")
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d+|,(0|00))?", re.ASCII)
_TRUTH = {"true": True, "false": False}


@dataclass
class TextColumn:
    """One column's trimmed cells. `na` holds the spellings that are missing whatever the column holds."""

    name: str
    texts: list[str]
    na: Collection[str]

    def __post_init__(self) -> None:
        distinct = set(self.texts)
        if codes := {_plain_number(text) for text in self.na} - {None}:  # -99 also stands for -99.0
            self.na = {*self.na, *(text for text in distinct if _plain_number(text) in codes)}
        absent = {text for text in distinct if len(text) < 8 and text.lower() in MISSING_SPELLINGS}
        absent.update(self.na)
        self.known: Bools = np.array([text not in absent for text in self.texts], dtype=bool)
        self.present = [text for text in self.texts if text not in absent]
        self.readings: dict[str, Floats] = {}

    def read_numbers(self, marks: str) -> None:
        """Keep the numbers under each decimal mark that fits every cell."""
        self.readings = {
            mark: numbers for mark in marks if (numbers := parse_numbers(self.present, mark)) is not None
        }

    def doubtful_cell(self) -> int | None:
        """The first cell, such as 1,234, that the two decimal marks read differently."""
        if len(self.readings) < 2:
            return None
        differ = np.flatnonzero(~np.isclose(self.readings["."], self.readings[","], atol=0, equal_nan=True))
        return int(np.flatnonzero(self.known)[differ[0]]) if len(differ) else None

    def as_labels(self, *, gaps: bool = False) -> pd.Series:
        """Ids and codes: integers only where that loses nothing, so 007 and 1.10 stay text.

        With `gaps`, NA among whole numbers is missing. None may be the lowest level, so it never is.
        """
        words = {text.lower() for text in set(self.texts) - {"", *self.present, *self.na}}
        if (
            self.present
            and all(map(_WHOLE.fullmatch, self.present))
            and not (words & {"none"} if gaps else words)
        ):
            return self._whole_numbers()
        return self.as_text()

    def as_text(self) -> pd.Series:
        tidy = {text: tidy_text(text) for text in set(self.texts) if text and text not in self.na}
        return pd.Series([tidy.get(text) for text in self.texts])

    def as_values(self, decimal: str, *, numeric: bool) -> pd.Series:
        if not self.present and len(set(self.texts) - {""}) > 1:
            return self.as_text()  # Such as None and NA: a category, and not a column of nothing.
        if self.readings:
            if not numeric and any(map(_ZERO_PADDED.fullmatch, self.present)):
                return self.as_text()
            if self.known.all() and all(map(_WHOLE.fullmatch, self.present)):
                return self._whole_numbers()
            numbers = np.full(len(self.texts), np.nan)
            numbers[self.known] = self.readings.get(decimal, next(iter(self.readings.values())))
            return pd.Series(numbers)
        if all(text.lower() in _TRUTH for text in self.present):
            truths = [_TRUTH.get(text.lower()) for text in self.texts]
            return pd.Series(truths, dtype=bool if self.known.all() else "boolean")
        if (dates := parse_dates(self.present)) is not None:
            return dates.set_axis(np.flatnonzero(self.known)).reindex(range(len(self.texts)))
        return self.as_text()

    def _whole_numbers(self) -> pd.Series:
        numbers = np.zeros(len(self.texts), dtype=np.int64)
        numbers[self.known] = list(map(int, self.present))
        return pd.Series(numbers if self.known.all() else pd.arrays.IntegerArray(numbers, ~self.known))


def decimal_mark(columns: Sequence[TextColumn], where: str, *, point_is_usual: bool) -> str:
    """The file's decimal mark: the one that its unambiguous columns use."""
    seen = {next(iter(column.readings)) for column in columns if len(column.readings) == 1}
    if len(seen) == 1:
        return seen.pop()
    for column in columns:
        row = column.doubtful_cell()
        if row is not None and ("," in column.texts[row] or not point_is_usual):
            raise InputError(
                f"{where}, column {column.name!r}, row {row + 1}: {column.texts[row]!r} may have a decimal "
                'mark or a thousands separator. Say which is the decimal mark: decimal="." or decimal=",".'
            )
    return "."


def _plain_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None
