"""A variable that is not stored as numbers: a duration, words such as Yes and No, or a column's level."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError, listed
from ..io.conversion import as_numbers, is_declared_category, levels_of, reading_notes, refuse_respellings
from ..io.frames import folded
from ..io.spellings import blanks_as_gaps, cell_text, is_missing, is_number
from ..io.value_labels import code_notes, codes_of

# The words for 1, and those for 0 that go with them.
_OPPOSITES = (
    ({"yes", "y"}, {"no", "n"}),
    ({"true", "t"}, {"false", "f"}),
    ({"dead", "died", "death", "deceased", "event"}, {"alive", "survived", "living", "censored", "no event"}),
    ({"positive"}, {"negative"}),
    ({"present"}, {"absent"}),
)


def as_quantity(values: pd.Series, notes: list[str]) -> pd.Series:
    """As numbers, where there is one way to count them. That way is added to `notes`."""
    values = blanks_as_gaps(values)
    levels = _known_levels(values) if values.dtype.kind in "OU" else []
    if levels and (ones := _levels_for_one(values, levels)) is not None:
        zeros = [level for level in levels if level not in ones]
        if codes_of(values) != {str(level): level in ones for level in levels}:
            one, zero = (listed(each) or "nothing" for each in (ones, zeros))
            notes.append(f"In {values.name!r}, {one} counts as 1 and {zero} as 0.")
            return _indicator(values, ones, levels)
    assumed = [*code_notes(values), *reading_notes(values)]
    if values.dtype.kind == "m" or infer_dtype(values) == "timedelta":
        assumed.append(f"{values.name!r} holds durations, which count as days.")
    notes += assumed
    return as_numbers(values, str(values.name)) if assumed else values


def column_and_level(variable: Any, columns: Iterable[Hashable]) -> tuple[Any, str | None]:
    """The two parts of "status=dead". Any other variable has no level."""
    if not isinstance(variable, str) or variable in columns or "=" not in variable:
        return variable, None
    name, _, level = variable.partition("=")
    return name.strip(), level.strip()


def level_indicator(values: pd.Series, level: str) -> pd.Series:
    """1 where the column has this level, and 0 where it has another."""
    values = blanks_as_gaps(values)
    levels = _known_levels(values)
    ones = [each for each in levels if cell_text(each) == level]
    if not ones:
        raise InputError(f"Column {values.name!r} has no level {level!r}. Choose from {listed(levels)}.")
    if not is_declared_category(values):
        refuse_respellings(values.name, [each for each in levels if folded(each) == folded(level)])
    return _indicator(values, ones, levels)


def _known_levels(values: pd.Series) -> list[Any]:
    """NA is a gap here, as it is among numbers. None may be a level."""
    levels = levels_of(values)[1]
    return [level for level in levels if not is_missing(str(level)) or folded(level) == "none"]


def _levels_for_one(values: pd.Series, levels: list[Any]) -> list[Any] | None:
    """None if the levels do not say."""
    words = set(map(folded, levels))
    for ones, zeros in _OPPOSITES:
        if words <= ones | zeros:
            return [level for level in levels if folded(level) in ones]
    is_ordered_pair = getattr(values.dtype, "ordered", False) and len(values.cat.categories) == 2
    has_numbers = codes_of(values) or all(map(is_number, words))
    return [values.cat.categories[1]] if is_ordered_pair and not has_numbers else None


def _indicator(values: pd.Series, ones: list[Any], levels: list[Any]) -> pd.Series:
    return pd.Series(np.where(values.isin(levels), values.isin(ones), np.nan), values.index, name=values.name)
