"""Any column, however it is stored, as float64 numbers or as a category."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..messages import Argument, Message, Wording
from .dates import date_readings
from .measurements import parse_measurements
from .spellings import MISSING_SPELLINGS, cell_text, is_number
from .value_labels import as_codes

# What pandas calls a column of Python objects that are all numbers.
_NUMBER_OBJECTS = {"integer", "floating", "mixed-integer-float", "integer-na", "decimal", "boolean", "empty"}
_DATE_OBJECTS = {"date", "datetime", "datetime64"}
_TEXT_OBJECTS = {"string", "time", "mixed"}
_DATE_TEXT = re.compile(
    r"\d{1,4}([-/.])\d\d?\1(\d\d|\d{4})\b|\d\d?[- ]MONTH[- ]\d\d|MONTH \d\d?,? \d{4}".replace(
        "MONTH", r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
    ),
    re.IGNORECASE,
)
FEW_LEVELS = 20  # up to this many distinct numbers or dates, text may well be codes

DECLARE_CATEGORY = Message(
    "If it is a category, say so with ", Wording('.astype("category")', command="--categorical"), "."
)
ORDER_THE_LEVELS = Message(
    " If its levels have an order, give it with ",
    Wording("pd.Categorical(..., ordered=True)", command="--dose-levels"),
    ".",
)


def plain(values: pd.Series) -> pd.Series:
    """Numbers as float64, anything else as a category whose levels do not depend on the row order.

    True and False count as 1 and 0, and dates, times and durations as days. So does text that spells them.
    """
    numbers = _numbers(values)
    if numbers is None:
        return _category(values)
    return _as_column(numbers, values)


def _as_column(numbers: Floats, values: pd.Series, *, infinite: bool = False) -> pd.Series:
    if not infinite and np.isinf(numbers).any():
        raise InputError(
            f"Column {values.name!r} is infinite in {rows_of(values, np.isinf(numbers))}. "
            "Correct or remove them."
        )
    return pd.Series(numbers, index=values.index, name=values.name)


def as_numbers(values: pd.Series, role: str, *, infinite: bool = False) -> pd.Series:
    """A column that can only mean numbers, so that digits stored as text or as a category will do."""
    values = as_codes(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if (numbers := _numbers(values)) is not None:
        return _as_column(numbers, values, infinite=infinite)
    codes, levels = _levels(values)
    numbers = np.full(len(levels) + 1, np.nan)  # The last is for the code -1, a missing value.
    for k, level in enumerate(levels):
        try:
            numbers[k] = float(str(level).replace("_", "?"))  # Python reads 1_2 as 12.
        except ValueError:
            raise InputError(
                f"{role}: column {values.name!r} must hold numbers, but has {level!r} in "
                f"{rows_of(values, codes == k)}. Correct it, empty it, or recode the column as numbers."
                + (ORDER_THE_LEVELS if role == "dose" and not any(map(is_number, map(str, levels))) else "")
            ) from None
    return _as_column(numbers[codes], values, infinite=infinite)


def rows_of(values: pd.Series, which: Bools | pd.Series) -> str:
    labels = values.index[np.asarray(which)]
    return f"{'rows' if len(labels) > 1 else 'row'} {listed(labels)}"


def is_declared_category(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) or str(values.dtype).startswith("dictionary")


def date_columns(data: pd.DataFrame, names: Iterable[Hashable]) -> list[str]:
    """The names of those that hold dates, which are read as days since 1970."""
    return [str(name) for name in names if name in data.columns and infer_dtype(data[name]) in _DATE_OBJECTS]


def _numbers(values: pd.Series) -> Floats | None:
    dtype = values.dtype
    if is_declared_category(values):
        return None
    if dtype.kind == "c":
        raise InputError(f"Column {values.name!r} holds complex numbers. Use real ones.")
    if dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=np.nan)
        return as_typed(numbers) if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4 else numbers
    if isinstance(dtype, pd.PeriodDtype):
        return _numbers(values.dt.to_timestamp())
    held = infer_dtype(values, skipna=True) if dtype.kind == "O" else None
    if dtype.kind == "M" or held in _DATE_OBJECTS:
        return _days(
            pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None).to_numpy()
            - np.datetime64(0, "s")
        )
    if dtype.kind == "m" or held == "timedelta":
        return _days(pd.TimedeltaIndex(values).to_numpy())
    if held in _NUMBER_OBJECTS or values.isna().all():
        return values.astype(object).where(values.notna(), np.nan).to_numpy(float)
    measured = _measured(values)
    return None if measured is None else measured[0]


def gaps_in(values: pd.Series) -> Bools:
    """Where `plain` finds a value missing. Among times or weights held as text, NA is."""
    measured = _measured(values)
    return values.isna().to_numpy() if measured is None else np.isnan(measured[0])


def reading_notes(values: pd.Series) -> list[str]:
    """Say so if text counts as numbers."""
    if (measured := _measured(values)) is None:
        return []
    example = cell_text(values.iloc[np.argmin(np.isnan(measured[0]))])
    return [f"{values.name!r} holds values such as {example!r}, which were read as {measured[1]}."]


def _measured(values: pd.Series) -> tuple[Floats, str] | None:
    """Text and clock times as numbers, and the words for how they were read."""
    if is_declared_category(values) or infer_dtype(values, skipna=True) not in _TEXT_OBJECTS:
        return None
    codes, levels = _levels(values)
    if (found := parse_measurements([cell_text(level) for level in levels])) is None:
        return None
    return np.append(plain(found[0].rename(values.name)), np.nan)[codes], found[1]


def _days(durations: np.ndarray) -> Floats:
    whole, rest = np.divmod(
        np.where(np.isnat(durations), np.timedelta64(0, "s"), durations), np.timedelta64(1, "D")
    )
    return np.where(np.isnat(durations), np.nan, whole + rest / np.timedelta64(1, "D"))


def as_typed(widened: Floats) -> Floats:
    """Stata keeps 0.3 as the float32 0.30000001, which would fall on the wrong side of a caliper.

    If every value is a decimal of seven digits or fewer, those decimals are what was meant.
    """
    ordinary = np.isfinite(widened) & (widened != 0)
    stored = widened[ordinary]
    magnitude = np.floor(np.log10(np.abs(stored)))
    typed = np.full(len(stored), np.nan)
    for digits in (7, 6):
        shift = digits - 1 - magnitude
        up, down = 10.0 ** np.maximum(shift, 0), 10.0 ** np.maximum(-shift, 0)
        rounded = np.round(stored * up / down) * down / up
        typed = np.where(rounded.astype(np.float32) == stored, rounded, typed)
    if np.isnan(typed).any():
        return widened
    restored = widened.copy()
    restored[ordinary] = typed
    return restored


def _levels(values: pd.Series) -> tuple[np.ndarray, list[object]]:
    try:
        if str(values.dtype).startswith("dictionary"):  # Arrow keeps its unused levels when it factorizes.
            values = values.astype(object)
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {values.name!r} holds lists or other containers. Give each value its own column."
        ) from None
    return codes, levels.tolist()


def _category(values: pd.Series) -> pd.Series:
    codes, levels = _levels(values)
    texts = [str(level) for level in levels]
    if not is_declared_category(values):
        _refuse_disguised(values, codes, texts)
    order = sorted(range(len(levels)), key=texts.__getitem__)
    rank = np.append(np.argsort(order), -1).astype(np.int64)
    categories = pd.Index([levels[k] for k in order], dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(rank[codes], categories), values.index, name=values.name)


def _refuse_disguised(values: pd.Series, codes: np.ndarray, texts: list[str]) -> None:
    """Numbers and dates stored as text must not turn into a level each."""
    if len(texts) > FEW_LEVELS and 2 * sum(_DATE_TEXT.match(text) is not None for text in texts) > len(texts):
        refuse_ambiguous_dates(values.name, texts)
        spelt = _without_gaps(texts)
        odd = next((text for text in spelt if not date_readings([text])), spelt[0])
        raise InputError(
            f"Column {values.name!r} holds dates as text, but not all are valid and in one layout "
            f"with a four-digit year: see {odd!r}. Write every one as YYYY-MM-DD in the file",
            Wording(", or convert them with pd.to_datetime", command=""),
            ". " + DECLARE_CATEGORY,
        )
    numeric = np.array([is_number(text) for text in texts], dtype=bool)
    strays = (codes >= 0) & ~numeric[codes]
    n_strays, n_known = int(strays.sum()), int((codes >= 0).sum())
    mostly_numbers = n_strays <= max(1, n_known // 5) and n_known > 2 * n_strays
    if n_strays and (mostly_numbers or FEW_LEVELS < len(texts) < 3 * numeric.sum()):
        words = [text for text, is_numeric in zip(texts, numeric, strict=True) if not is_numeric]
        raise InputError(
            f"Column {values.name!r} holds numbers, but has {listed(words, 4)} in {rows_of(values, strays)}. "
            f"Correct it, or empty it if it is missing. " + DECLARE_CATEGORY
        )
    if not n_strays and len(texts) > FEW_LEVELS and not all(text.strip().isdecimal() for text in texts):
        raise numbers_as_text(values, texts[0])


def refuse_ambiguous_dates(name: Hashable, texts: list[str]) -> None:
    if (spelt := _without_gaps(texts)) and len(date_readings(spelt)) > 1:
        raise InputError(
            f"Column {name!r} holds dates as text, such as {spelt[0]!r}, which are ambiguous: either "
            "the day or the month could come first. Write every one as YYYY-MM-DD in the file",
            Wording(", or convert them with pd.to_datetime", command=""),
            ". " + DECLARE_CATEGORY,
        )


def _without_gaps(texts: list[str]) -> list[str]:
    return [text.strip() for text in texts if text.strip().lower() not in MISSING_SPELLINGS]


def numbers_as_text(values: pd.Series, example: str) -> InputError:
    return InputError(
        f"Column {values.name!r} holds numbers as text, such as {example!r}. ",
        Wording("Convert it with pd.to_numeric, or read", command="Read"),
        " the file with ",
        Argument("numeric="),
        " and the right ",
        Argument("decimal="),
        ". " + DECLARE_CATEGORY,
    )
