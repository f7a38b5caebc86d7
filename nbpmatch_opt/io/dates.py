"""Read text as dates, where it can be read in only one way."""

from __future__ import annotations

import re

import pandas as pd

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_LAYOUTS = [
    re.compile(layout, re.IGNORECASE | re.ASCII)
    for layout in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{4})",
        rf"(?P<day>\d\d?)[- ]?{_NAME}[- ]?(?P<year>\d{{4}})",  # Stata and SAS write 05jan2020.
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]


def parse_dates(texts: list[str]) -> pd.Series | None:
    """The dates, or None if any text is not one, or if day and month could be swapped throughout."""
    if all(map(_ISO.fullmatch, texts)):
        return _from_iso(texts)
    readings = [dates for layout in _LAYOUTS if (dates := _in_layout(texts, layout)) is not None]
    return readings[0] if readings and readings[0].equals(readings[-1]) else None


def _in_layout(texts: list[str], layout: re.Pattern[str]) -> pd.Series | None:
    spelt = []
    for text in texts:
        if (part := layout.fullmatch(text)) is None:
            return None
        month = int(part["month"]) if part["month"].isdecimal() else _MONTHS.index(part["month"].lower()) + 1
        spelt.append(f"{part['year']}-{month:02}-{int(part['day']):02}")
    return _from_iso(spelt)


def _from_iso(texts: list[str]) -> pd.Series | None:
    zoned = any(text.endswith("Z") or re.search(r":.*[-+]", text) for text in texts)
    dates = pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=zoned)
    return None if dates.hasnans else dates
