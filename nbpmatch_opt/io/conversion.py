"""Any column, however it is stored, as float64 numbers or as a category."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..messages import Argument, Message, Wording, warn
from .dates import date_readings
from .measurements import parse_measurements
from .spellings import cell_text, is_missing, is_number, merged_spellings, respellings
from .value_labels import as_codes

# What pandas calls a column of Python objects that are all numbers.
_NUMBER_OBJECTS = {"integer", "floating", "mixed-integer-float", "integer-na", "decimal", "boolean", "empty"}
_DATE_OBJECTS = {"date", "datetime", "datetime64"}
_TEXT_OBJECTS = {"string", "time", "mixed"}
# What a person would take for a date, in any language, and whether or not we can read it.
_DATE_TEXT = re.compile(
    "|".join(
        (
            r"(?<![\w./-])(\d{4}|\d\d?)([-/]|\. ?)\d\d?\2\d{4}\b",
            r"(?<![\w./-])(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/]\d\d?[-/]\d\d)\b",
            r"(?<![\w./-])(\d{4}|\d\d)\.\d\d\.\d\d\b",
            r"\b\d\d?\.?[-/ ](de )?[^\W\d]{3,}\.?[-/ ](de )?(19|20)\d\d\b",
            r"\d{4} ?[年년] ?\d\d? ?[月월]",
            r"\d[-/. ]*MONTH[-/., ]*\d\d|\bMONTH[-/. ]+\d\d?\b|^\d\d?[-/ ]MONTH$",
        )
    ).replace(
        "MONTH",
        "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|ma[iy]|june?|july?|aug(ust)?|sept?|o[ck]t(ober)?"
        "|nov|de[cz])(ember)?",
    ),
    re.IGNORECASE,
)
FEW_LEVELS = 20  # up to this many distinct numbers, text may well be codes
# Words among numbers are slips if at most one row in 5 has one, or if over one level in 3 is a number.
_ROWS_PER_STRAY, _LEVELS_PER_NUMBER = 5, 3
_FLOAT32_DIGITS = (7, 6)  # It always keeps six digits, and often seven. The shorter decimal wins.
_R_INTEGER_NA = -(2**31)
_IDS = object()  # names a level of an index

AS_CATEGORY = Wording('.astype("category")', command="--categorical")
DECLARE_CATEGORY = Message("If it is a category, say so with ", AS_CATEGORY, ".")
_REWRITE_THE_DATES = Message(
    "Write every one as YYYY-MM-DD in the file",
    Wording(", or convert them with pd.to_datetime", command=""),
    ". " + DECLARE_CATEGORY,
)
_ORDER_THE_LEVELS = Message(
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
    codes, levels = levels_of(values)
    numbers = np.full(len(levels) + 1, np.nan)  # The last is for the code -1, a missing value.
    for k, level in enumerate(levels):
        try:
            numbers[k] = float(str(level).replace("_", "?"))  # Or Python would read 1_2 as 12.
        except ValueError:
            message = (
                f"{role}: column {values.name!r} must hold numbers, but has {level!r} in "
                f"{rows_of(values, codes == k)}. Correct it, empty it, or recode the column as numbers."
            )
            if role == "dose" and not any(map(is_number, map(str, levels))):
                message += _ORDER_THE_LEVELS
            raise InputError(message) from None
    return _as_column(numbers[codes], values, infinite=infinite)


def with_ids(data: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """The table under an index from which `rows_of` can name the ids too."""
    each = np.arange(len(ids))
    both = [data.index.to_flat_index(), ids]
    return data.set_axis(pd.MultiIndex(both, [each, each], names=[None, _IDS], verify_integrity=False))


def rows_of(values: pd.Series, which: Bools | pd.Series, *, and_ids: bool = True) -> str:
    labels = values.index[np.asarray(which)]
    rows = labels.get_level_values(0) if labels.names[-1] is _IDS else labels
    ids = ids_of(values, which) if and_ids else ""
    return f"{'rows' if len(rows) > 1 else 'row'} {listed(rows)}" + (ids and f" ({ids})")


def ids_of(values: pd.Series, which: Bools | pd.Series) -> str:
    """Empty unless the index has them."""
    labels = values.index[np.asarray(which)]
    if labels.names[-1] is not _IDS:
        return ""
    return f"{'ids' if len(labels) > 1 else 'id'} {listed(labels.get_level_values(1))}"


def is_declared_category(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) or str(values.dtype).startswith("dictionary")


def date_columns(data: pd.DataFrame, names: Iterable[Hashable]) -> list[str]:
    """The names of those that hold dates, which are read as days since 1970."""
    return [str(name) for name in names if name in data.columns and infer_dtype(data[name]) in _DATE_OBJECTS]


def _numbers(values: pd.Series) -> Floats | None:
    """None if the column is a category."""
    dtype = values.dtype
    if is_declared_category(values):
        return None
    if dtype.kind == "c":
        raise InputError(f"Column {values.name!r} holds complex numbers. Use real ones.")
    if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4:
        return restore_decimals(values.to_numpy(float, na_value=np.nan))
    if dtype.kind == "i" and (from_r := values.isin([_R_INTEGER_NA])).any():
        raise InputError(
            f"Column {values.name!r} has {_R_INTEGER_NA} in {rows_of(values, from_r)}, which is how R's NA "
            "arrives through reticulate. In R, first set options(reticulate.pandas_use_nullable_dtypes = "
            "TRUE). If the number is meant, store the column as floats."
        )
    if dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    if isinstance(dtype, pd.PeriodDtype):
        return _numbers(values.dt.to_timestamp())
    held = infer_dtype(values, skipna=True) if dtype.kind == "O" else None
    if dtype.kind == "M" or held in _DATE_OBJECTS:
        if held == "date":  # Before 3.0, pandas would count in nanoseconds, which end in 2262.
            values = values.astype("datetime64[us]")
        moments = pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None)
        return _days(moments.to_numpy() - np.datetime64(0, "s"))
    if dtype.kind == "m" or held == "timedelta":
        return _days(pd.TimedeltaIndex(values).to_numpy())
    if held in _NUMBER_OBJECTS or values.isna().all():
        return values.astype(object).where(values.notna(), np.nan).to_numpy(float)
    numbers, _ = _measured(values)
    return numbers


def gaps_in(values: pd.Series) -> Bools:
    """Where `plain` finds a value missing. Among times or weights held as text, NA is."""
    numbers, _ = _measured(values)
    return values.isna().to_numpy() if numbers is None else np.isnan(numbers)


def reading_notes(values: pd.Series) -> list[str]:
    """Say so if text counts as numbers."""
    numbers, reading = _measured(values)
    if numbers is None:
        return []
    example = cell_text(values.iloc[np.argmin(np.isnan(numbers))])
    note = f"{values.name!r} holds values such as {example!r}, which were read as {reading}."
    first = ~values.duplicated().to_numpy()
    texts = [cell_text(cell).strip() for cell in values[first]]
    if merged := merged_spellings(values.name, pd.Series(texts), pd.Series(numbers[first])):
        warn(f"{merged} " + DECLARE_CATEGORY)
        return [f"{note} {merged}"]
    return [note]


def _measured(values: pd.Series) -> tuple[Floats | None, str]:
    """Text and clock times as numbers, or None if they spell none, and the words for how they were read."""
    if is_declared_category(values) or infer_dtype(values, skipna=True) not in _TEXT_OBJECTS:
        return None, ""
    codes, levels = levels_of(values)
    if (found := parse_measurements([cell_text(level) for level in levels])) is None:
        return None, ""
    quantities, reading = found
    return np.append(plain(quantities.rename(values.name)), np.nan)[codes], reading  # The code -1 is a gap.


def _days(durations: np.ndarray) -> Floats:
    day = np.timedelta64(1, "D")
    gaps = np.isnat(durations)
    # Whole days apart from the rest, so that the result is the same in any unit of storage.
    whole, rest = np.divmod(np.where(gaps, np.timedelta64(0, "s"), durations), day)
    return np.where(gaps, np.nan, whole + rest / day)


def restore_decimals(widened: Floats) -> Floats:
    """Stata keeps 0.3 as the float32 0.30000001, which would fall on the wrong side of a caliper.

    If every value is a decimal of seven digits or fewer, those decimals are what was meant.
    """
    ordinary = np.isfinite(widened) & (widened != 0)
    stored = widened[ordinary]
    magnitude = np.floor(np.log10(np.abs(stored)))
    typed = np.full(len(stored), np.nan)
    for digits in _FLOAT32_DIGITS:
        shift = digits - 1 - magnitude
        up, down = 10.0 ** np.maximum(shift, 0), 10.0 ** np.maximum(-shift, 0)
        rounded = np.round(stored * up / down) * down / up
        typed = np.where(rounded.astype(np.float32) == stored, rounded, typed)
    if np.isnan(typed).any():
        return widened
    restored = widened.copy()
    restored[ordinary] = typed
    return restored


def levels_of(values: pd.Series) -> tuple[np.ndarray, list[object]]:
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
    codes, levels = levels_of(values)
    texts = [str(level) for level in levels]
    if not is_declared_category(values):
        _refuse_disguised_dates(values.name, texts)
        _refuse_disguised_numbers(values, codes, texts)
        refuse_respellings(values.name, levels)
    order = sorted(range(len(levels)), key=texts.__getitem__)
    rank = np.append(np.argsort(order), -1).astype(np.int64)
    categories = pd.Index([levels[k] for k in order], dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(rank[codes], categories), values.index, name=values.name)


def _refuse_disguised_dates(name: Hashable, texts: list[str]) -> None:
    """Dates that could not be read must not turn into a level each."""
    spelt = _without_gaps(texts)
    if 2 * sum(_DATE_TEXT.search(text) is not None for text in spelt) <= len(spelt):
        return
    if (readings := date_readings(spelt)) and readings[0].is_unique:
        return  # They are ambiguous, but have the same levels under each reading.
    odd = next((text for text in spelt if not date_readings([text])), spelt[0])
    raise InputError(
        f"Column {name!r} holds dates as text, but not all are valid, in one known layout and of a sure "
        f"century: see {odd!r}. " + _REWRITE_THE_DATES
    )


def refuse_ambiguous_dates(given: pd.Series) -> None:
    """For a column that `plain` left a category, where it would matter how far apart its dates are."""
    spelt = [] if is_declared_category(given) else _without_gaps(list(map(str, levels_of(given)[1])))
    if spelt and date_readings(spelt):
        order = "the day or the month" if re.search(r"\d{4}", spelt[0]) else "the day, the month or the year"
        raise InputError(
            f"Column {given.name!r} holds dates as text, such as {spelt[0]!r}, which are ambiguous: either "
            f"{order} could come first. " + _REWRITE_THE_DATES
        )


def _without_gaps(texts: list[str]) -> list[str]:
    return [text.strip() for text in texts if not is_missing(text)]


def _refuse_disguised_numbers(values: pd.Series, codes: np.ndarray, texts: list[str]) -> None:
    """Nor must numbers that are stored as text, or that have a stray word among them."""
    numeric = np.array([is_number(text) for text in texts], dtype=bool)
    strays = (codes >= 0) & ~numeric[codes]
    n_strays, n_known = int(strays.sum()), int((codes >= 0).sum())
    mostly_numbers = n_strays <= max(1, n_known // _ROWS_PER_STRAY) and n_known > 2 * n_strays
    if n_strays and (mostly_numbers or FEW_LEVELS < len(texts) < _LEVELS_PER_NUMBER * numeric.sum()):
        words = [text for text, is_numeric in zip(texts, numeric, strict=True) if not is_numeric]
        raise InputError(
            f"Column {values.name!r} holds numbers, but has {listed(words, 4)} in {rows_of(values, strays)}. "
            f"Correct it, or empty it if it is missing. " + DECLARE_CATEGORY
        )
    if not n_strays and len(texts) > FEW_LEVELS and not all(text.strip().isdecimal() for text in texts):
        raise numbers_as_text(values, texts[0])


def refuse_respellings(name: Hashable, levels: Sequence[object]) -> None:
    """North and north are one level, and the genotypes AA and Aa are two. Only the user can tell."""
    if alike := respellings(levels):
        raise InputError(
            f"Column {name!r} has {listed(alike)}, which differ only in letter case or spaces. If they mean "
            "the same, spell them alike. If not, keep them apart with ",
            AS_CATEGORY,
            ".",
        )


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
