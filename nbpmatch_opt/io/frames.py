"""Tables and their column names."""

from __future__ import annotations

import difflib
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import InputError, listed
from ..messages import Argument


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A private copy of the table, so that neither side sees the other's later changes."""
    if isinstance(data, pd.DataFrame):
        return data.copy()
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({each.name: _from_polars(each) for each in data.lazy().collect().get_columns()})
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return data.to_pandas(integer_object_nulls=True)
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(data, copy=True)
        except ValueError as error:
            raise InputError(f"`{argument}` is not a table of equally long columns: {error}.") from None
    hint = " Read the file first, with nbp.read_table." if isinstance(data, str | os.PathLike) else ""
    raise InputError(f"`{argument}` must be a pandas or Polars DataFrame, not {kind}.{hint}")


def _from_polars(values: Any) -> Any:
    """`to_pandas` would make floats of whole numbers with gaps, and lose the digits of long ids."""
    if values.null_count() and (values.dtype.is_integer() or values.dtype.base_type().__name__ == "Boolean"):
        return pd.array(values.to_list(), dtype="Int64" if values.dtype.is_integer() else "boolean")
    return values.to_pandas()


def as_names(names: Any) -> tuple[Any, ...]:
    """One column name or several, as a tuple."""
    return tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)


def column(data: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The named column. `role` is the argument that asked for it."""
    if not isinstance(name, Hashable):
        raise InputError(Argument(role), f" takes the name of a column, not a {type(name).__name__}.")
    if name not in data.columns:
        in_index = name is not None and name in data.index.names
        hint = "It is in the index: call reset_index() first." if in_index else suggestion(name, data.columns)
        raise InputError(Argument(role), f": there is no column {name!r}. {hint}")
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(
            Argument(role), f": {values.shape[1]} columns are named {name!r}. Rename all but one."
        )
    values.attrs = data.attrs  # pandas 2 keeps a column that it gave out before, with the attrs of that time.
    return values


def folded(name: Hashable) -> str:
    """A name without the differences of case and spacing that files pick up."""
    return " ".join(str(name).split()).casefold()


def suggestion(name: Hashable, columns: Iterable[Hashable]) -> str:
    """The nearest column name, or else all of them."""
    spellings = {folded(each): each for each in columns}
    close = difflib.get_close_matches(folded(name), spellings, n=1)
    if close:
        return f"Did you mean {spellings[close[0]]!r}?"
    return f"The columns are {listed(spellings.values(), 30)}."


def require_clear_alignment(series: pd.Series, taken: Ints, role: str) -> None:
    """Refuse a Series that looks positional but whose labels would move it. Row k would get `taken[k]`.

    `reset_index(drop=True)` leaves labels that mean nothing, and that cannot be told from ones that do.
    """
    n = len(taken)
    if series.index.name is not None or not series.index.equals(pd.RangeIndex(n)):
        return
    if moved := np.count_nonzero(taken != np.arange(n)):
        raise InputError(
            f"The Series given as {role} has the plain index 0 to {n - 1}, and the table is in another "
            f"order, so its labels and its positions disagree in {moved:,} of {n:,} rows. To go by position, "
            "pass its .to_numpy(). To go by label, name its index, as with .rename_axis('row')."
        )
