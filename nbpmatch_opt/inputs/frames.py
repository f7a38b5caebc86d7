"""Tables and their column names."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from ..errors import InputError, listed


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A private copy of the table, so that neither side sees the other's later changes."""
    if isinstance(data, pd.DataFrame):
        return data.copy()
    raise InputError(f"`{argument}` must be a DataFrame, not {type(data).__name__}.")


def as_names(names: Any) -> tuple[Any, ...]:
    """One column name or several, as a tuple."""
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def column(data: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The named column. `role` is the argument that asked for it."""
    if not isinstance(name, Hashable) or name not in data.columns:
        close = difflib.get_close_matches(str(name), [str(each) for each in data.columns], n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listed(data.columns, 20)}."
        raise InputError(f"{role}: there is no column {name!r}. {hint}")
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"{role}: {values.shape[1]} columns are named {name!r}. Rename all but one.")
    return values
