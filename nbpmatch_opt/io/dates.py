"""Read text as dates or as lengths of time, where it can be read in only one way."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_CLOCK = r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(:(?P<seconds>[0-5]\d(\.\d+)?))?( ?(?P<half>[ap])\.?m\.?)?"
_FLAGS = re.IGNORECASE | re.ASCII
_TIME = re.compile(rf"(?P<minus>-)?((?P<days>\d+) days?,? )?{_CLOCK}", _FLAGS)
_MOST_HOUR_DIGITS = 6  # More is no duration that anyone measured, and could overflow.
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"
_LONG_YEAR, _SHORT_YEAR, _ANY_YEAR = (rf"(?P<year>{digits})" for digits in (r"\d{4}", r"\d\d", r"\d{4}|\d\d"))
_DAY_LAYOUTS = [
    re.compile(rf"{_WEEKDAY}{layout}((,? |[:T])(?P<time>\d\d?:.*))?", _FLAGS)
    for layout in (
        rf"{_LONG_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}",
        rf"{_DAY}([-/]|\. ?)(?P<month>\d\d?)([-/]|\. ?){_LONG_YEAR}",
        rf"(?P<month>\d\d?)[-/]{_DAY}[-/]{_ANY_YEAR}",
        rf"{_DAY}[-/](?P<month>\d\d?)[-/]{_SHORT_YEAR}",
        rf"(?P<day>\d\d)\.(?P<month>\d\d)\.{_SHORT_YEAR}",  # 1.2.10 is more likely a code.
        rf"{_SHORT_YEAR}[-/.](?P<month>\d\d)[-/.](?P<day>\d\d)",
        rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}",  # Stata and SAS write 05jan2020.
        rf"{_NAME}[-/ ]{_DAY}(, ?|[-/ ]){_ANY_YEAR}",
        rf"{_LONG_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
# Years of two digits are read as one run, if it is this short, in the latest century that ends it by then.
_LONGEST_RUN, _LAST_YEAR = 50, 2039
_YEAR = r"(?P<year>(1[89]|20)\d\d)"
_MONTH_LAYOUTS = [
    re.compile(layout, _FLAGS)
    for layout in (
        rf"{_YEAR}[-/m](?P<month>\d\d?)",  # Stata writes 2020m1.
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}[- ]?{_YEAR}",
        rf"{_YEAR}[- ]?{_NAME}",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    )
]


def parse_dates(texts: Sequence[str]) -> pd.Series | None:
    """The dates, or None if any text is not one, or if they can be read in several ways."""
    readings = date_readings(texts)
    return readings[0] if readings and all(map(readings[0].equals, readings)) else None


def date_readings(texts: Sequence[str]) -> list[pd.Series]:
    """The dates under each layout that fits every text."""
    if all(map(_ISO.fullmatch, texts)):
        readings = [_from_iso(texts)]
    else:
        readings = [_in_layout(texts, layout) for layout in _DAY_LAYOUTS]
    return [dates for dates in readings if dates is not None]


def parse_months(texts: Sequence[str]) -> pd.Series | None:
    """The first day of each month or quarter."""
    readings = (_in_layout(texts, layout) for layout in _MONTH_LAYOUTS)
    return next((dates for dates in readings if dates is not None), None)


def parse_times(texts: Sequence[str]) -> pd.Series | None:
    """Durations, and clock times as the time since midnight. 1:30 is an hour and a half."""
    microseconds = []
    for text in texts:
        if (part := _TIME.fullmatch(text)) is None or len(part["hours"]) > _MOST_HOUR_DIGITS:
            return None
        hours = int(part["hours"])
        if part["half"]:
            hours = hours % 12 + (12 if part["half"].lower() == "p" else 0)
        minutes = (24 * int(part["days"] or "0") + hours) * 60 + int(part["minutes"])
        length = minutes * 60_000_000 + round(float(part["seconds"] or "0") * 1e6)
        microseconds.append(-length if part["minus"] else length)
    return pd.Series(np.array(microseconds, dtype="timedelta64[us]"))


def _in_layout(texts: Sequence[str], layout: re.Pattern[str]) -> pd.Series | None:
    years, days, times = [], [], []
    for text in texts:
        if (found := layout.fullmatch(text)) is None:
            return None
        part = found.groupdict()
        if "quarter" in part:
            month = 3 * int(part["quarter"]) - 2
        elif part["month"].isdecimal():
            month = int(part["month"])
        else:
            month = _MONTHS.index(part["month"].lower()) + 1
        years.append(part["year"])
        days.append(f"{month:02}-{int(part.get('day', 1)):02}")
        times.append(part.get("time") or "0:00")
    if (in_full := _years_in_full(set(years))) is None:
        return None
    dates = _from_iso([f"{in_full[year]}-{day}" for year, day in zip(years, days, strict=True)])
    since_midnight = parse_times(times)
    return None if dates is None or since_midnight is None else dates + since_midnight


def _years_in_full(years: set[str]) -> dict[str, str] | None:
    """None where the century is in doubt."""
    if all(len(year) == 4 for year in years):
        return {year: year for year in years}
    if any(len(year) == 4 for year in years):
        return None
    for last in range(_LAST_YEAR, _LAST_YEAR - 100, -1):
        years_before = {year: (last - int(year)) % 100 for year in years}
        if max(years_before.values()) < _LONGEST_RUN:
            return {year: str(last - before) for year, before in years_before.items()}
    return None


def _from_iso(texts: Sequence[str]) -> pd.Series | None:
    joined = "\n".join(texts)
    # A date has two hyphens, so a third starts an offset from UTC.
    zoned = "Z" in joined or "+" in joined or joined.count("-") > 2 * len(texts)
    dates = pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=zoned)
    if dates.hasnans and not zoned and dates.dt.unit == "ns":  # Before 3.0, pandas stops at the year 2262.
        with suppress(ValueError):
            return pd.Series(np.array(texts, "datetime64[us]"))
    return None if dates.hasnans else dates
