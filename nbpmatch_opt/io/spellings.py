"""How numbers and missing values are spelt in text."""

from __future__ import annotations

import re
import string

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
