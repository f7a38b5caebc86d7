"""Formats that record their columns' types: Parquet, Stata, SAS, SPSS and R."""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .r_files import read_r
from .source import require, require_room
from .table import TypedFile

_READERS = {"sas": "read_sas7bdat", "xport": "read_xport", "spss": "read_sav", "stata": "read_dta"}
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")  # Stata 14 and later
_BYTES_A_CELL, _FIRST_ROWS = 8, 64
_DAY, _SECOND = 86_400_000_000, 1_000_000  # in microseconds
_LONGEST = 2.0**62  # microseconds
# A number is a date or a time only by its display format, of which pyreadstat knows a few.
# Each row has the formats, their unit, and the day from which they count, or None for a duration.
_SPSS_TIMES = [
    ("[AEJS]?DATE|MOYR|QYR|WKYR|DATETIME|YMDHMS", _SECOND, "1582-10-14"),
    ("[DM]?TIME", _SECOND, None),
]
_SAS_TIMES = [
    (
        "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]|JULIAN|JULDAY"
        "|DAY|DOWNAME|WEEKDAY|WEEK[UVW]|MONNAME|MONTH|QTRR?|YEAR|([BE]|IS)8601DA|NLDATE[A-Z]*"
        "|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO",
        _DAY,
        "1960-01-01",
    ),
    (
        "DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT",
        _SECOND,
        "1960-01-01",
    ),
    ("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)", _SECOND, None),
]


def read_typed(
    content: bytes, name: str, format: str, encoding: str | None, sheet: str | int | None
) -> TypedFile:
    if format == "parquet":
        _require_room_for_parquet(content, name)
        # Nullable types keep long integer ids exact when a column has gaps.
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
        named_index = any(level is not None and level not in frame for level in frame.index.names)
        return TypedFile(content, encoding, frame.reset_index(drop=not named_index), {}, {})
    if format == "r":
        return read_r(content, name, encoding, sheet)
    if format == "xport" and len(content) % 80:  # It records no count of rows to check against.
        raise ValueError("its last 80-byte record is incomplete")
    file = _stata(content, encoding) if format == "stata" else _sas_or_spss(content, format, encoding)
    for label, column in file.cells.items():
        if pd.api.types.is_string_dtype(column.dropna()):  # These formats store missing text as "".
            file.cells[label] = column.mask(column == "")
    return file


def _require_room_for_parquet(content: bytes, name: str) -> None:
    """Its metadata counts a repeated text once, so each part's first rows say how long its texts are."""
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    n_rows, n_columns = file.metadata.num_rows, file.metadata.num_columns
    size = 0.0
    require_room(_BYTES_A_CELL * n_rows * n_columns, f"Reading the {n_rows:,} rows of {name}")
    for k in range(file.num_row_groups):
        part = file.metadata.row_group(k)
        first = next(file.iter_batches(_FIRST_ROWS, [k]), None) if part.num_rows else None
        size += max(part.total_byte_size, first.nbytes * part.num_rows / len(first)) if first else 0
    require_room(int(size), f"Reading the {n_rows:,} rows of {name}")


def read_with_readstat(
    content: bytes, format: str, encoding: str | None, **options: bool
) -> tuple[pd.DataFrame, Any]:
    """The table, with dates as the numbers that are stored, and its metadata."""
    read = getattr(require("pyreadstat", "stats-files", "Reading this file"), _READERS[format])
    with tempfile.TemporaryDirectory() as folder:  # Older releases read only from a path.
        path = Path(folder, "table")
        path.write_bytes(content)
        return read(str(path), encoding=encoding, disable_datetime_conversion=True, **options)


def _stata(content: bytes, encoding: str | None) -> TypedFile:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
        codes, descriptions = file.read(), file.variable_labels()
    for key, column in codes.items():
        if pd.api.types.infer_dtype(column) == "datetime":  # as pandas 2 leaves dates after 2262
            codes[key] = column.astype("datetime64[us]")
    is_unicode = _UNICODE_STATA.match(content) is not None
    labels: dict[str, Mapping[Any, str]] = {}
    try:
        # pandas does not say which labels go with which column, so read them off a second pass.
        named = pd.read_stata(io.BytesIO(content))
    except ValueError:  # It refuses a label that two codes share.
        _, about = read_with_readstat(content, "stata", None if is_unicode else "ISO-8859-1")
        labels = about.variable_value_labels
    else:
        for key in named.select_dtypes("category"):
            pairs = set(zip(codes[key].dropna(), named[key].dropna(), strict=True))
            labels[key] = {code: label for code, label in sorted(pairs) if isinstance(label, str)}
    read = TypedFile(content, None, codes, labels, descriptions)
    return read if is_unicode else _decoded(read, encoding)


def _decoded(file: TypedFile, encoding: str | None) -> TypedFile:
    """Before version 14, Stata recorded no encoding, and pandas takes the text for Latin-1."""
    columns = [key for key, column in file.cells.items() if pd.api.types.is_string_dtype(column)]
    texts = {*file.cells, *file.descriptions.values()}
    texts.update(
        *(file.cells[key] for key in columns), *(each.values() for each in file.value_labels.values())
    )
    right = {text: text.encode("latin-1").decode(encoding or "utf-8") for text in texts}
    for key in columns:
        file.cells[key] = file.cells[key].map(right)
    return TypedFile(
        file.content,
        encoding or "utf-8",
        file.cells.rename(columns=right),
        {
            right[key]: {code: right[text] for code, text in of.items()}
            for key, of in file.value_labels.items()
        },
        {right[key]: right[text] for key, text in file.descriptions.items()},
    )


def _sas_or_spss(content: bytes, format: str, encoding: str | None) -> TypedFile:
    frame, about = read_with_readstat(content, format, encoding)
    labels = dict(about.variable_value_labels)
    for name, shown in about.original_variable_types.items():
        for formats, unit, epoch in _SPSS_TIMES if format == "spss" else _SAS_TIMES:
            is_number = about.readstat_variable_types[name] != "string"
            if is_number and re.fullmatch(rf"({formats})[\d.]*", shown or "", re.IGNORECASE):
                durations = _durations(frame[name].astype(float), unit, shown)
                frame[name] = durations if epoch is None else np.datetime64(epoch, "us") + durations
                labels.pop(name, None)
    return TypedFile(content, encoding, frame, labels, about.column_names_to_labels)


def _durations(counts: pd.Series, unit: int, shown: str) -> pd.Series:
    if (counts.abs() > _LONGEST / unit).any():
        raise InputError(
            f"Column {counts.name!r} has the display format {shown}, but holds {counts.abs().max():g}, which "
            "is no date or time in it. Change the format."
        )
    # The fraction apart, since a double cannot count the microseconds since 1582.
    fractions, wholes = np.modf(counts.fillna(0).to_numpy())
    microseconds = wholes.astype(np.int64) * unit + (fractions * unit).round().astype(np.int64)
    return pd.Series(microseconds.astype("timedelta64[us]")).where(counts.notna())
