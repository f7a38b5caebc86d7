"""R's vectors, as rdata parsed them, as columns.

rdata's own conversion is not used: it cuts 3:1 short, turns NA into text, and gives a time series an index.
"""

from __future__ import annotations

import zoneinfo
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..messages import warn

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_LATIN1, _UTF8 = 4, 8  # flags of a string
_NO_LOCALE = ("ANSI_X3.4-1968", "ASCII", "US-ASCII")  # R then keeps whatever bytes it read.
_NA_BITS = 1954  # the low bits that tell R's NA from NaN
_LONGEST = 2.0**62  # microseconds
_EPOCH = np.datetime64(0, "us")


class RValue:
    """One parsed object. Its text is in the `encoding` that was given, or else the writer's `native` one."""

    def __init__(self, node: Any, encoding: str | None, native: str | None) -> None:
        self.node = node.referenced_object or node
        self.kind = self.node.info.type.name
        self._encoding, self._native = encoding, None if native in _NO_LOCALE else native

    def _of(self, node: Any) -> RValue:
        return RValue(node, self._encoding, self._native)

    def named(self, node: Any) -> dict[str, RValue]:
        """The members of a pair list, such as a workspace."""
        members = {}
        while node is not None and node.info.type.name == "LIST" and node.tag:
            members[self._of(node.tag).symbol] = self._of(node.value[0])
            node = node.value[1]
        return members

    @cached_property
    def attributes(self) -> dict[str, RValue]:
        return self.named(self.node.value[2] if self.kind == "ALTREP" else self.node.attributes)

    def attribute(self, name: str) -> list[Any]:
        """Its values, with None for NA, or none if there is no such attribute."""
        return self.attributes[name].values().tolist() if name in self.attributes else []

    @cached_property
    def classes(self) -> set[str]:
        return {*self.attribute("class"), *self.attribute(".S3Class")}

    @property
    def symbol(self) -> str:
        return str(self._text(self.node.value))

    def members(self) -> list[RValue]:
        """Of a list."""
        if self.kind == "ALTREP":
            return self._of(self.node.value[1].value[0]).members()
        return list(map(self._of, self.node.value))

    def values(self) -> Any:
        """An array, which is masked where a whole number or a truth value is NA."""
        if self.kind in ("LGL", "INT", "REAL", "CPLX"):
            return self.node.value
        if self.kind == "STR":
            return np.fromiter(map(self._text, self.node.value), object)
        if self.kind == "VEC":
            cells = [each.values().tolist() if each.kind != "NILVALUE" else [None] for each in self.members()]
            return np.fromiter((cell[0] if len(cell) == 1 else cell or None for cell in cells), object)
        if self.kind == "ALTREP":
            return self._expanded(self._of(self.node.value[0].value[0]).symbol, self.node.value[1])
        raise NotImplementedError

    def _expanded(self, form: str, state: Any) -> Any:
        """R keeps some vectors in a short form."""
        if form in ("compact_intseq", "compact_realseq"):
            n, start, step = state.value
            return (start + step * np.arange(n)).astype(np.int32 if form == "compact_intseq" else float)
        if form.startswith("wrap_"):
            return self._of(state.value[0]).values()
        if form.startswith("arrow::"):  # It saves the plain vector.
            return self._of(state).values()
        if form == "deferred_string":  # as.character, not yet carried out
            numbers, (scipen,) = (self._of(part).values() for part in state.value)
            gaps = np.ma.getmaskarray(numbers)
            if numbers.dtype == float:
                gaps = np.isnan(numbers) & (numbers.view(np.int64) % 2**32 == _NA_BITS)
            texts = np.array([_as_character(x, scipen) for x in np.ma.getdata(numbers).tolist()], object)
            texts[gaps] = None
            return texts
        raise NotImplementedError

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & _UTF8:
            return node.value.decode()
        recorded = "cp1252" if node.info.gp & _LATIN1 else self._native  # R reads Latin-1 as Windows does.
        return node.value.decode(self._encoding or recorded or "utf-8")


def _as_character(number: float, scipen: int) -> str:
    """Fifteen digits, in fixed notation unless that is wider by more than R's option `scipen`."""
    if isinstance(number, int):
        return str(number)
    if not np.isfinite(number):
        return str(number).replace("nan", "NaN").replace("inf", "Inf")
    rounded = float(f"{number + 0.0:.15g}")
    scientific = np.format_float_scientific(rounded, trim="-")
    fixed = f"{number:.0f}" if abs(number) >= 1e15 else np.format_float_positional(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


def as_column(vector: RValue, n: int, where: str) -> pd.Series:
    """The `n` values of a data frame's column. `where` names it in messages."""
    if "Period" in vector.classes:
        raise InputError(f"{where} is a period, with no fixed length. In R, convert it with as.duration.")
    try:
        column = _typed(vector, where)
    except NotImplementedError:
        raise InputError(
            f"{where} holds objects that only R can read. In R, remove it or convert it to numbers or text."
        ) from None
    if len(column) != n or "data.frame" in vector.classes:
        raise InputError(
            f"{where} is itself a table. In R, remove it or give each part its own column, as "
            "do.call(data.frame, d) does."
        )
    return column


def value_labels(vector: RValue) -> dict[Any, str]:
    """The label of each code, if haven gave the column any."""
    if not vector.classes & {"haven_labelled", "labelled"} or not vector.attribute("labels"):
        return {}
    pairs = zip(vector.attribute("labels"), vector.attributes["labels"].attribute("names"), strict=False)
    return {code: label for code, label in pairs if pd.notna(code) and label is not None}


def _typed(vector: RValue, where: str) -> pd.Series:
    classes = vector.classes
    if "POSIXlt" in classes:
        return _clock_times(vector, where)
    if "factor" in classes:
        levels = pd.Series(vector.attribute("levels"), dtype=object)  # addNA makes NA a level.
        labels = levels.reindex(np.ma.filled(vector.values(), 0) - 1).to_numpy()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique().tolist(), "ordered" in classes))
    if "integer64" in classes:  # bit64 keeps it in the bits of a double.
        numbers = vector.values().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min))
    column = _plain(vector)
    if "Date" in classes:
        return _EPOCH + _durations(column.astype(float) * _SECONDS_IN["days"], where)
    if classes & {"yearmon", "yearqtr"}:  # zoo counts in years.
        return _first_days((column.to_numpy(float) - 1970) * 12)
    if "POSIXct" in classes:
        return _in_zone(_EPOCH + _durations(column, where), vector.attribute("tzone"), where)
    if classes & {"difftime", "ITime", "Duration", "Interval"}:
        (unit,) = vector.attribute("units") or ["secs"]
        return _durations(column.astype(float) * _SECONDS_IN[unit], where)
    if codes := vector.attribute("na_values"):  # SPSS's codes for missing, which haven keeps
        column = column.mask(column.isin(codes))
    if limits := vector.attribute("na_range"):
        column = column.mask(column.between(*limits))
    return column


def _plain(vector: RValue) -> pd.Series:
    values = vector.values()
    if values.dtype == float:  # NumPy warns of arithmetic on R's kind of NaN.
        return pd.Series(np.where(np.isnan(values), np.nan, values))
    column, gaps = pd.Series(np.ma.getdata(values)), np.ma.getmaskarray(values)
    if gaps.any():
        return column.astype("boolean" if column.dtype == bool else float).mask(gaps)
    return column.infer_objects()


def _durations(seconds: pd.Series, where: str) -> pd.Series:
    microseconds = (seconds.astype(float) * 1e6).round()
    endless = microseconds.abs() > _LONGEST
    if endless.any():
        warn(f"{where} has {endless.sum():,} infinite dates or times, which were read as missing.")
    return pd.Series(microseconds.mask(endless).to_numpy().astype("timedelta64[us]"))


def _first_days(months_since_1970: Floats) -> pd.Series:
    months = np.datetime64(0, "M") + months_since_1970.round().astype("timedelta64[M]")
    return pd.Series(months.astype(_EPOCH.dtype))


def _in_zone(moments: pd.Series, zones: list[str], where: str) -> pd.Series:
    zone = zones[0] if zones else ""
    if zone in ("UTC", "GMT"):  # R's readers call a time UTC when it has no zone.
        return moments
    moments = moments.dt.tz_localize("UTC")
    with suppress(KeyError, ValueError, OSError):
        return moments.dt.tz_convert(zoneinfo.ZoneInfo(zone))
    warn(
        f"{where} has times in {f'the unknown zone {zone!r}' if zone else 'no stated zone'}. They were read "
        "in UTC, so a local midnight may fall on the day before. In R, set its zone, as in "
        'attr(x, "tzone") <- Sys.timezone().'
    )
    return moments


def _clock_times(vector: RValue, where: str) -> pd.Series:
    """What strptime returns: a list of what the calendar and the clock showed."""
    parts = [_plain(part).to_numpy(float) for part in vector.members()[:6]]
    second, minute, hour, day, month, year = (np.resize(part, max(map(len, parts))) for part in parts)
    seconds = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return _first_days((year - 70) * 12 + month) + _durations(pd.Series(seconds), where)
