"""How numbers, times and missing values are spelt in text."""

from __future__ import annotations

import datetime
import re
import string
import unicodedata
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listed
from .frames import folded

# In lower case. Among numbers these can only mean "missing"; among words they may be a category.
MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "#n/a", "#na", "nan", "-nan", "nat", "null", "#null!", "\\n", "none"}
    | {"missing", ".", "..", "-", "--", "–", "—", "?", "._"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's and SAS's kinds of missing.
)
EXACT_DIGITS = 15  # A double keeps every number of this many digits, and Excel keeps no more.

_NUMBER = re.compile(
    r"\(?[-+−]?[$€£¥]?\s?[-−]?(\d+([.,'’\s]\d+)*[.,]?|[.,]\d+)(e[-+−]?\d+)?\s?[%$€£¥]?\)?|[-+]?inf",
    re.IGNORECASE,
)


def is_number(text: str) -> bool:
    """Whether a person would take the text for a number, under any country's conventions."""
    return _NUMBER.fullmatch(text.strip()) is not None


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING_SPELLINGS


def blanks_as_gaps(values: pd.Series) -> pd.Series:
    """Empty text is missing, as an empty cell is."""
    try:
        levels = values.dropna().unique() if values.dtype.kind in "OU" else ()
    except (TypeError, NotImplementedError):  # The cells hold lists, which their reader refuses.
        return values
    blanks = [level for level in levels if isinstance(level, str) and not level.strip()]
    return values.mask(values.isin(blanks)) if blanks else values


def respellings(levels: Sequence[object]) -> list[object]:
    """The distinct levels that differ from another only in case, spacing or how an accent is stored."""
    spellings = pd.Index([folded(unicodedata.normalize("NFC", str(level))) for level in levels], object)
    return list(compress(levels, spellings.duplicated(keep=False)))


def merged_spellings(name: Hashable, texts: pd.Series, values: pd.Series) -> str | None:
    """A sentence on the different texts that have one value, if any do."""
    if values.dtype.kind in "if" and not _any_spelt_twice(texts, values.to_numpy(float, na_value=np.nan)):
        return None
    shared = (values.duplicated(keep=False) & values.notna()).to_numpy()
    pairs = pd.DataFrame({"value": values[shared].array, "text": texts[shared].array})
    if values.dtype.kind == "f":  # Rounding leaves -0.0 beside 0.0.
        pairs["text"] = [text if value else text.lstrip("-−") for value, text in pairs.to_numpy()]
    pairs = pairs.drop_duplicates()
    seconds = pairs[pairs["value"].duplicated()]
    if seconds.empty:
        return None
    spellings = pairs["text"][pairs["value"] == seconds["value"].iloc[0]]
    others = seconds["value"].nunique() - 1
    more = f", and {others:,} more of its values have several spellings" if others else ""
    return f"In column {name!r}, {listed(spellings.tolist())} were read as one value{more}."


def _any_spelt_twice(texts: pd.Series, numbers: np.ndarray) -> bool:
    """A quick look, by sorting."""
    order = np.argsort(numbers)
    tied = np.flatnonzero(numbers[order[1:]] == numbers[order[:-1]])
    return bool((texts.array.take(order[tied]) != texts.array.take(order[tied + 1])).any())


def cell_text(value: Any) -> str:
    """A value as a CSV file would hold it, with no digit lost."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 10**EXACT_DIGITS:
        return str(int(value))  # SAS and SPSS store every number as a float, and id 17 is not 17.0.
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(abs(value), datetime.timedelta(hours=1))
        minutes_and_seconds = (datetime.datetime(2000, 1, 1) + rest).isoformat().partition(":")[2]
        return f"{'-' if value.days < 0 else ''}{hours:02}:{minutes_and_seconds}"
    return str(value)


def column_texts(column: pd.Series) -> list[str]:
    """Each cell's text, which is empty for a gap."""
    if str(column.dtype).lower() == "float32":  # NumPy prints one as it was typed; Python would add digits.
        cells = [float(str(cell)) for cell in column.to_numpy(np.float32, na_value=np.nan)]
    else:
        cells = column.tolist()
    return ["" if gap else cell_text(cell) for cell, gap in zip(cells, column.isna().tolist(), strict=True)]
