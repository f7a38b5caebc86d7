"""Write Stata and SPSS files, with their labels."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError
from .column_types import EXACT_IN_A_FLOAT
from .conversion import as_typed
from .spellings import column_texts
from .table import Table
from .typed_formats import read_with_readstat
from .value_labels import CODES

_PROGRAMS = {"stata": "Stata", "spss": "SPSS"}
_WAY_OUT = "Change it, or choose .csv or .parquet."
# Moments are stored as a count of units since the program's epoch.
_EPOCHS = {"stata": np.datetime64("1960-01-01", "us"), "spss": np.datetime64("1582-10-14", "us")}
_SECOND = np.timedelta64(1, "s")
_DATES = {"stata": (np.timedelta64(1, "D"), "%td"), "spss": (_SECOND, "SDATE10")}
_MOMENTS = {"stata": (np.timedelta64(1, "ms"), "%tc"), "spss": (_SECOND, "DATETIME20")}


def write_stats_file(file: BinaryIO, table: Table, added: pd.DataFrame, format: str) -> None:
    file.write(_content(*_stored(table, added, format), format))


def check_stats_file(table: Table, added: pd.DataFrame, format: str) -> None:
    """Write it in memory and read it back, since the library's limits are many and some are silent."""
    frame, about = _stored(table, added, format)
    try:
        content = _content(frame, about, format)
    except Exception as error:  # The library raises errors of every type.
        culprit = next(
            (f"column {name!r}" for name in frame if not _is_written(frame[[name]], about, format)),
            "this table",
        )
        raise InputError(
            f"{_PROGRAMS[format]} cannot hold {culprit} or its name ({error}). {_WAY_OUT}"
        ) from None
    back, _ = read_with_readstat(content, format, None, as_stored=True)
    for name, (_, found) in zip(frame, back.items(), strict=True):
        given = frame[name]
        if given.dtype.kind in "iuf":
            same = np.isclose(given.astype(float), found.astype(float), rtol=0, atol=0, equal_nan=True)
        else:
            same = np.array(
                [
                    a.rstrip() == b.rstrip()
                    for a, b in zip(column_texts(given), column_texts(found), strict=True)
                ]
            )
        if not same.all():
            raise InputError(
                f"{_PROGRAMS[format]} would change column {name!r}, row {np.argmin(same) + 1}. {_WAY_OUT}"
            )


def _stored(table: Table, added: pd.DataFrame, format: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Numbers and text as the file stores them, and the writer's arguments that describe them."""
    names = [str(name).casefold() for name in (*table.values.columns, *added.columns)]
    if len(set(names) if format == "spss" else {*table.values.columns, *added.columns}) < len(names):
        raise InputError(f"{_PROGRAMS[format]} needs a different name for each column.")
    columns: dict[str, pd.Series] = {}
    about: dict[str, Any] = {"variable_value_labels": {}, "variable_format": {}}
    new = added
    if table.typed is not None and table.format == format:
        columns, about = _as_in_the_file(table.typed.content, format, table.typed.encoding)
    else:
        new = pd.concat([table.values.reset_index(drop=True), added], axis="columns")
        if table.typed is not None:
            about["column_labels"] = {
                name: label for name, label in table.typed.descriptions.items() if name in new
            }
    for name, column in new.items():
        labels = dict(table.typed.value_labels.get(name, {})) if table.typed else {}
        if labels and table.typed and all(_can_label(code, format) for code in labels):
            column = table.typed.cells[name].where(column.notna())
        elif isinstance(column.dtype, pd.CategoricalDtype):
            column, labels = _coded(column, table.values.attrs.get(CODES, {}).get(name, {}), format)
        else:
            labels = {}
        columns[name], shown_as = _numbers_or_text(column.rename(name), format)
        if labels:
            about["variable_value_labels"][name] = {_whole(code): label for code, label in labels.items()}
        if shown_as:
            about["variable_format"][name] = shown_as
    return pd.DataFrame(columns), about


def _as_in_the_file(
    content: bytes, format: str, encoding: str | None
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """Back into its own format, a table also keeps its display formats and its kinds of missing value."""
    frame, meta = read_with_readstat(content, format, encoding, as_stored=True)
    about = {
        "file_label": meta.file_label or "",
        "column_labels": meta.column_names_to_labels,
        "variable_value_labels": meta.variable_value_labels,
        "variable_format": {
            name: shown
            for name, shown in meta.original_variable_types.items()
            if shown and meta.readstat_variable_types[name] != "string"
        },
    }
    if format == "stata":
        about["missing_user_values"] = meta.missing_user_values
    else:
        about |= {
            "missing_ranges": meta.missing_ranges,
            "variable_measure": meta.variable_measure,
            "note": meta.notes or None,
        }
    for name, kind in meta.readstat_variable_types.items():
        if kind == "float":  # Only doubles are written, and they should show the same digits.
            numbers = pd.to_numeric(frame[name], errors="coerce")
            frame[name] = frame[name].mask(numbers.notna(), as_typed(numbers.to_numpy(float)))
    return dict(frame.items()), about


def _coded(column: pd.Series, codes: dict[str, Any], format: str) -> tuple[pd.Series, dict[Any, str]]:
    """A category of words as codes with value labels. Any other is its values."""
    levels = column.cat.categories
    if infer_dtype(levels) != "string":
        return pd.Series(column.astype(object).tolist()), {}
    if not all(_can_label(codes.get(level), format) for level in levels):
        codes = {level: code for code, level in enumerate(levels, start=1)}
    if format == "spss" and max(len(level.encode()) for level in levels) > 120:  # SPSS cuts a longer label.
        return column.astype(object), {}
    return column.astype(object).map(codes), {codes[level]: level for level in levels}


def _can_label(code: Any, format: str) -> bool:
    if format == "spss":
        return code is not None
    return isinstance(code, int | float) and float(code).is_integer() and abs(code) < 2**31 - 28


def _whole(code: Any) -> Any:
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _numbers_or_text(column: pd.Series, format: str) -> tuple[pd.Series, str | None]:
    """The column as it is stored, and its display format."""
    held = infer_dtype(column, skipna=True)
    if held in ("date", "datetime"):
        column = pd.to_datetime(column)
    kind = column.dtype.kind
    if kind == "M" and column.dt.tz is None:
        since = column.to_numpy("datetime64[us]") - _EPOCHS[format]
        only_days = (column.dropna() == column.dropna().dt.normalize()).all()
        if (column.dropna() == column.dropna().dt.floor("ms" if format == "stata" else "s")).all():
            unit, shown_as = (_DATES if only_days else _MOMENTS)[format]
            return pd.Series(since / unit), shown_as
    if kind == "m" and format == "spss":
        return column.dt.total_seconds(), "TIME11"
    if kind in "biuf" or held in ("boolean", "integer", "floating", "decimal"):
        numbers = column.astype(object).where(column.notna(), np.nan).to_numpy(float)
        whole = kind in "biu" or held in ("boolean", "integer")
        if (lost := np.isinf(numbers) | (whole & (np.abs(numbers) >= EXACT_IN_A_FLOAT))).any():
            row = int(np.argmax(lost))
            raise InputError(
                f"{_PROGRAMS[format]} cannot hold {column.iloc[row]} in column {column.name!r}, "
                f"row {row + 1}. {_WAY_OUT}"
            )
        if str(column.dtype).lower() == "float32":
            numbers = as_typed(numbers)
        return pd.Series(numbers), {"stata": "%16.0g", "spss": "F16.0"}[format] if whole else None
    # What has no type there, such as a moment with a time zone, is kept as its text.
    return pd.Series(column_texts(column), dtype=object), None


def _is_written(frame: pd.DataFrame, about: dict[str, Any], format: str) -> bool:
    own = {
        key: {name: part[name] for name in frame if name in part}
        for key, part in about.items()
        if isinstance(part, dict)
    }
    try:
        _content(frame, own, format)
    except Exception:
        return False
    return True


def _content(frame: pd.DataFrame, about: dict[str, Any], format: str) -> bytes:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:  # The library writes only to a path.
        path = Path(folder, "table")
        if format == "stata":
            pyreadstat.write_dta(frame, str(path), version=14, **about)
        else:
            pyreadstat.write_sav(frame, str(path), **about)
        return path.read_bytes()
