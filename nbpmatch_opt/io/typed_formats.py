"""Formats that record their columns' types: Parquet, Stata, SAS, SPSS and R."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .r_files import read_r
from .source import require
from .table import TypedFile

_Described = tuple[pd.DataFrame, dict[str, Mapping[Any, str]], dict[str, str]]
_READERS = {"sas": "read_sas7bdat", "xport": "read_xport", "spss": "read_sav", "stata": "read_dta"}


def read_typed(
    content: bytes, name: str, format: str, encoding: str | None, sheet: str | int | None
) -> TypedFile:
    if format == "parquet":
        require("pyarrow", "parquet", "Reading Parquet")
        # Nullable types keep long integer ids exact when a column has gaps.
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
        named_index = any(level is not None and level not in frame for level in frame.index.names)
        return TypedFile(content, encoding, frame.reset_index(drop=not named_index), {}, {})
    if format == "r":
        return TypedFile(content, encoding, *read_r(content, name, encoding, sheet), {})
    if format == "xport" and len(content) % 80:  # It records no count of rows to check against.
        raise ValueError("its last 80-byte record is incomplete")
    frame, labels, descriptions = (
        _stata(content) if format == "stata" else _described(content, format, encoding)
    )
    for column in frame:
        if pd.api.types.is_string_dtype(frame[column].dropna()):
            frame[column] = frame[column].mask(
                frame[column] == ""
            )  # Their only way to say that text is missing.
    return TypedFile(content, encoding, frame, labels, descriptions)


def read_with_readstat(
    content: bytes, format: str, encoding: str | None, *, as_stored: bool = False
) -> tuple[pd.DataFrame, Any]:
    """The table and its metadata. `as_stored` leaves dates as numbers and keeps the kinds of missing."""
    read = getattr(require("pyreadstat", "stats-files", "Reading this file"), _READERS[format])
    options = {"dates_as_pandas_datetime": not as_stored}
    if format in ("stata", "spss"):
        options["user_missing"] = as_stored
    with tempfile.TemporaryDirectory() as folder:  # Older releases read only from a path.
        path = Path(folder, "table")
        path.write_bytes(content)
        return read(str(path), encoding=encoding, disable_datetime_conversion=as_stored, **options)


def _stata(content: bytes) -> _Described:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
        codes, descriptions = file.read(), file.variable_labels()
    try:
        # pandas does not say which labels go with which column, so read them off a second pass.
        named = pd.read_stata(io.BytesIO(content))
    except ValueError:  # It refuses a label that two codes share.
        return _described(content, "stata", None)
    labels: dict[str, Mapping[Any, str]] = {}
    for name in named.select_dtypes("category"):
        pairs = set(zip(codes[name].dropna(), named[name].dropna(), strict=True))
        labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return codes, labels, descriptions


def _described(content: bytes, format: str, encoding: str | None) -> _Described:
    frame, about = read_with_readstat(content, format, encoding)
    times = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "time"]
    if times:  # As a time of day, a duration of 26 hours would be 2 o'clock.
        seconds = read_with_readstat(content, format, encoding, as_stored=True)[0]
        for name in times:
            frame[name] = pd.to_timedelta(
                seconds[name].where(frame[name].notna()), "ms" if format == "stata" else "s"
            ).dt.round("us")
    return frame, about.variable_value_labels, about.column_names_to_labels
