"""How numbers, times and missing values are spelt in text."""

from __future__ import annotations

import datetime
import re
import string
from typing import Any

import numpy as np
import pandas as pd

# In lower case. Among numbers these can only mean "missing"; among words they may be a category.
MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "#n/a", "#na", "nan", "-nan", "nat", "null", "#null!", "\\n", "none"}
    | {"missing", ".", "..", "-", "--", "–", "—", "?", "._"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's and SAS's kinds of missing.
)

_NUMBER = re.compile(
    r"\(?[-+−]?[$€£¥]?\s?[-−]?(\d+([.,'’\s]\d+)*[.,]?|[.,]\d+)(e[-+−]?\d+)?\s?[%$€£¥]?\)?|[-+]?inf",
    re.IGNORECASE,
)


def is_number(text: str) -> bool:
    """Whether a person would take the text for a number, under any country's conventions."""
    return _NUMBER.fullmatch(text.strip()) is not None


def cell_text(value: Any) -> str:
    """A value as a CSV file would hold it, with no digit lost."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))  # SAS and SPSS store every number as a float, and id 17 is not 17.0.
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(abs(value), datetime.timedelta(hours=1))
        minutes_on = (datetime.datetime(2000, 1, 1) + rest).isoformat().partition(":")[2]
        return f"{'-' if value.days < 0 else ''}{hours:02}:{minutes_on}"
    return str(value)


def column_texts(column: pd.Series) -> list[str]:
    """Each cell's text, which is empty for a gap."""
    # NumPy's own scalars print a float32 as it was typed; Python's would add digits.
    single = str(column.dtype).lower() == "float32"
    cells = map(float, map(str, column.to_numpy(np.float32, na_value=np.nan))) if single else column.tolist()
    return ["" if gap else cell_text(cell) for cell, gap in zip(cells, column.isna().tolist(), strict=True)]
