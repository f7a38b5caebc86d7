"""Decide what a column of text holds: numbers, truth values, dates, times or labels."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow

from ..arrays import Floats
from ..messages import Argument, warn
from .dates import date_readings, parse_dates, parse_times
from .grid import SAMPLE_ROWS, tidy_text
from .measurements import parse_measurements
from .numbers import parse_numbers, parse_plain
from .spellings import MISSING_SPELLINGS, merged_spellings

EXACT_IN_A_FLOAT = 2**53  # From here up, a double skips whole numbers.
_BEYOND_INT64 = 2**63
_ZERO_PADDED = re.compile(r"0\d+")
_WHOLE = re.compile("0|-?[1-9][0-9]*")
_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d+|,(0|00))?", re.ASCII)
_SURELY_TIME = re.compile(r"-?(\d\d:\d\d|\d+:\d\d:).*")  # 1:20 may be a ratio.
_TRUTH = re.compile("(?i:true|false)")


class TextColumn:
    """One column's distinct texts, trimmed, so that each is looked at once.

    `na` holds the spellings that are missing whatever the column holds. `is_na` marks those texts, and
    `known` the ones that no spelling of missing fits. `readings` holds their numbers by decimal mark.
    """

    def __init__(self, name: str, cells: pd.Series, na: Collection[str] = ()) -> None:
        self.name = name
        if cells.iloc[:SAMPLE_ROWS].is_unique and len(cells) > SAMPLE_ROWS:  # Too few repeat to save work.
            self.codes, distinct = np.arange(len(cells)), cells
        else:
            self.codes, distinct = pd.factorize(cells)
        self._as_typed = pd.Series(distinct.array)
        self.texts = self._as_typed.str.strip()
        self.is_na = self.texts.isin(["", *na]).to_numpy()
        if numbers := na_numbers(na):  # -99 also stands for -99.0
            self.is_na = self.is_na | self.texts.map(_plain_number).isin(numbers).to_numpy()
        self.known = ~self.is_na
        short = (self.texts.str.len() <= max(map(len, MISSING_SPELLINGS))).to_numpy()
        self.known[short] &= ~self.texts[short].str.lower().isin(MISSING_SPELLINGS).to_numpy()
        self.readings: dict[str, Floats] = {}

    @cached_property
    def _known_texts(self) -> pd.Series:
        return self.texts if self.known.all() else self.texts[self.known]

    @cached_property
    def present(self) -> list[str]:
        return self._known_texts.tolist()

    @cached_property
    def first_present(self) -> list[str]:
        """They rule out most readings without a look at the rest."""
        return self._known_texts.iloc[:SAMPLE_ROWS].tolist()

    def _all_fit(self, pattern: re.Pattern[str]) -> bool:
        first = self.first_present
        return bool(first) and all(map(pattern.fullmatch, first)) and self._fits(pattern).all()

    def _fits(self, pattern: re.Pattern[str]) -> pd.Series:
        return self._known_texts.str.fullmatch(f"(?:{pattern.pattern})")

    def read_numbers(self, marks: str) -> None:
        """Keep the numbers under each decimal mark that fits every cell."""
        for mark in marks:
            if parse_numbers(self.first_present, mark) is None:
                continue
            numbers = parse_plain(self._known_texts, mark)
            if numbers is not None or (numbers := parse_numbers(self.present, mark)) is not None:
                self.readings[mark] = numbers

    def doubtful_cell(self) -> tuple[int, str] | None:
        """The row, from 1, and the text of the first cell that the two marks read differently: 1,234."""
        if len(self.readings) < 2:
            return None
        differ = np.flatnonzero(~np.isclose(self.readings["."], self.readings[","], atol=0, equal_nan=True))
        if not len(differ):
            return None
        code = np.flatnonzero(self.known)[differ[0]]
        return int(np.argmax(self.codes == code)) + 1, self.texts[code]

    def as_labels(self, *, gaps: bool = False) -> pd.Series:
        """Ids and codes: integers only where that loses nothing, so 007 and 1.10 stay text.

        With `gaps`, NA among whole numbers is missing. None may be the lowest level, so it never is.
        """
        words = set(self.texts[~self.known & ~self.is_na].str.lower())
        if gaps:
            words &= {"none"}
        if self._all_fit(_WHOLE) and not words:
            return self._whole_numbers()
        return self.as_text()

    def as_text(self) -> pd.Series:
        texts = self.texts
        if texts.str.contains("['\x80-\U0010ffff]").any():  # Nothing else needs tidying.
            texts = texts.map(tidy_text)
        if self.is_na.any():
            texts = texts.mask(self.is_na)
        return texts if len(texts) == len(self.codes) else pd.Series(texts.array.take(self.codes))

    def warn_of_tidying(self, values: pd.Series) -> None:
        """Name the labels that became one when their spaces were trimmed, as 'a' and 'a ' do."""
        if values.dtype.kind != "O" or self.texts.equals(self._as_typed):
            return
        if merged := merged_spellings(self.name, self._as_typed, self._by_text(values)):
            warn(f"{merged} Spaces around a cell are ignored: if they mean something, change the labels.")

    def as_values(self, decimal: str, *, numeric: bool) -> pd.Series:
        """The first type that fits every cell. `numeric` asks for numbers despite leading zeros or a unit."""
        values = self._typed(decimal, numeric=numeric)
        if numeric or values.dtype.kind not in "bfmM":
            return values
        if merged := merged_spellings(self.name, self._known_texts, self._by_text(values)[self.known]):
            warn(
                f"{merged} If they are codes, keep them apart with ",
                Argument("categorical="),
                ". To accept it, give ",
                Argument("numeric="),
                ".",
            )
        return values

    def _typed(self, decimal: str, *, numeric: bool) -> pd.Series:
        if not self.known.any() and len(set(self.texts) - {""}) > 1:
            return self.as_text()  # Such as None and NA: a category, and not a column of nothing.
        if self.readings:
            return self._as_numbers(decimal, numeric=numeric)
        if self._all_fit(_TRUTH):
            truths = [text.lower() == "true" for text in self.present]
            return self._by_row(pd.Series(truths, dtype=bool if self.known.all() else "boolean"))
        may_be_dates = self.known.any() and date_readings(self.first_present[:1])
        if may_be_dates and (dates := parse_dates(self.present)) is not None:
            return self._by_row(dates)
        if self._all_fit(_SURELY_TIME) and (times := parse_times(self.present)) is not None:
            return self._by_row(times)
        if numeric and (measured := parse_measurements(self.present)) is not None:
            quantities, _ = measured
            return self._by_row(quantities)
        return self.as_text()

    def _as_numbers(self, decimal: str, *, numeric: bool) -> pd.Series:
        if not numeric and self._fits(_ZERO_PADDED).any():
            return self.as_text()
        numbers = self.readings.get(decimal, next(iter(self.readings.values())))
        largest = np.abs(numbers).max(initial=0)
        # Whole numbers with gaps are floats, unless that would lose digits.
        as_integers = self.known.all() or largest >= EXACT_IN_A_FLOAT
        if as_integers and self._all_fit(_WHOLE) and not (numeric and largest >= _BEYOND_INT64):
            return self._whole_numbers()
        return self._by_row(pd.Series(numbers))

    def _whole_numbers(self) -> pd.Series:
        try:
            numbers = pyarrow.array(self._known_texts).cast(pyarrow.int64()).to_numpy(zero_copy_only=False)
        except pyarrow.ArrowInvalid:  # Only text keeps every digit.
            return self.as_text()
        return self._by_row(pd.Series(numbers, dtype="int64" if self.known.all() else "Int64"))

    def _by_text(self, values: pd.Series) -> pd.Series:
        """The value that each text got, from a row that has it."""
        a_row = np.zeros(len(self.texts), np.int64)
        a_row[self.codes] = np.arange(len(self.codes))
        return values.iloc[a_row]

    def _by_row(self, values: pd.Series) -> pd.Series:
        """Spread a value for each known text over the rows. The other rows get a gap."""
        position = np.where(self.known, np.cumsum(self.known) - 1, -1)
        return pd.Series(values.array.take(position[self.codes], allow_fill=True))


def na_numbers(na: Collection[str]) -> Sequence[float]:
    """Those spellings of missing that are numbers, such as -99."""
    return [number for text in na if (number := _plain_number(text)) is not None]


def _plain_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None
