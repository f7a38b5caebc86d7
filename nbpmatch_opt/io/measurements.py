"""Text that stands for a quantity: a date, a month, a time, or a number with its unit."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from .dates import parse_dates, parse_months, parse_times
from .numbers import parse_numbers
from .spellings import MISSING_SPELLINGS

# One letter that touches the number, as in ward 3B or stage 2a, is a unit only if it is a usual one.
_WITH_UNIT = re.compile(
    r"(?P<number>[-+−]?[\d.,]*\d)(\s+|(?=[^\d\s]{2}|[ghlLmsy°]))"
    r"(?P<unit>(?!st$|nd$|rd$|th$)(°|[^\W\d_])[^\W\d_]*[²³23]?\.?(/[\w.]+)*)"
)


def parse_measurements(texts: Sequence[str]) -> tuple[pd.Series, str] | None:
    """A value for each text and the words for how they were read, or None unless all are of one kind."""
    texts = [text.strip() for text in texts]
    known = [k for k, text in enumerate(texts) if text.lower() not in MISSING_SPELLINGS]
    if not known or "none" in map(str.lower, texts):  # Beside 5 mg, None is more likely a level than a gap.
        return None
    found = _of_one_kind([texts[k] for k in known])
    if found is None:
        return None
    quantities, reading = found
    return quantities.set_axis(known).reindex(range(len(texts))), reading


def _of_one_kind(texts: list[str]) -> tuple[pd.Series, str] | None:
    for parse, reading in (
        (parse_dates, "dates, counted in days"),
        (parse_months, "the dates on which those periods start, counted in days"),
        (parse_times, "hours and minutes, counted in days"),
    ):
        if (values := parse(texts)) is not None:
            return values, reading
    digits, units = [], set()
    for text in texts:
        if (part := _WITH_UNIT.fullmatch(text)) is None:
            return None
        digits.append(part["number"])
        units.add(part["unit"])
    unit = max(units, key=len)
    singular = unit.removesuffix("s") if len(unit) > 2 else unit  # 1 year and 2 years, but not m and ms
    if not units <= {unit, singular}:
        return None
    for decimal in ".,":
        if (numbers := parse_numbers(digits, decimal)) is not None:
            return pd.Series(numbers), f"numbers of {unit}, with {decimal!r} as the decimal mark"
    return None
