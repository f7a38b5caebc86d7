"""Write a table back with the rows, order and text that it came with."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ..errors import InputError
from .atomic import atomic_write
from .spellings import is_number
from .table import Dialect, Table
from .typed_formats import require
from .workbook import cell_text

_NOT_WRITTEN = re.compile(r"\.(dta|z?sav|sas7bdat|xpt|xls[mb]?|ods|rds|rdata|json|gz|zip|feather)")
_FORMULA_STARTS = ("=", "+", "-", "@")
_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_DIGITS = 1_048_576, 16_384, 15


def check_output(path: str, table: Table | None) -> None:
    """Refuse now what `write_table` could not do after a long solve."""
    suffix = Path(path).suffix.lower()
    if _NOT_WRITTEN.fullmatch(suffix):
        raise InputError(f"Cannot write {path}: choose .csv, .tsv, .xlsx or .parquet.")
    if suffix == ".parquet":
        require("pyarrow", "parquet", "Writing Parquet")
        if table is not None and table.values.columns.has_duplicates:
            raise InputError(f"Cannot write {path}: Parquet needs a different name for each column.")
    if suffix == ".xlsx" and table is not None:
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

        if len(table.values) >= _SHEET_ROWS or table.values.shape[1] > _SHEET_COLUMNS - 2:
            raise InputError(f"Cannot write {path}: the table is larger than a sheet. Choose .csv.")
        for name, column in _cells(table).items():
            if ILLEGAL_CHARACTERS_RE.search("".join([str(name), *map(str, column)])):
                raise InputError(
                    f"Cannot write {path}: column {name!r} holds a control character, which a workbook "
                    "cannot. Choose .csv."
                )


def write_table(path: str, table: Table, added: pd.DataFrame | None = None) -> None:
    """Write the table and the `added` columns, in the format that the extension names. "-" is stdout."""
    added = pd.DataFrame() if added is None else added
    suffix = Path(path).suffix.lower()
    if path == "-":
        sys.stdout.flush()
        _write_text(sys.stdout.buffer, table, added, suffix)
        return
    with atomic_write(path) as file:
        if suffix == ".parquet":
            pd.concat([table.values.reset_index(drop=True), added], axis="columns").to_parquet(
                file, index=False
            )
        elif suffix == ".xlsx":
            _write_workbook(file, table, added)
        else:
            _write_text(file, table, added, suffix)


def _cells(table: Table) -> pd.DataFrame:
    return table.values if table.cells is None else table.cells


def _write_text(file: BinaryIO, table: Table, added: pd.DataFrame, suffix: str) -> None:
    dialect = table.dialect or Dialect()
    sep = dialect.sep
    if suffix in (".tsv", ".tab"):
        sep = "\t"
    elif suffix == ".csv" and sep not in ",;":
        sep = ";" if dialect.decimal == "," else ","
    columns = [
        [_guarded(str(name)), *_texts(column)]
        for frame in (_cells(table), added)
        for name, column in frame.items()
    ]
    text = io.StringIO("\ufeff" * dialect.byte_order_mark)
    text.seek(0, io.SEEK_END)
    # With a space as separator an empty cell shows only in quotes. Python before 3.13 leaves a lone
    # carriage return in a cell unquoted.
    quote_all = sep == " " or (dialect.newline == "\n" and any("\r" in "".join(column) for column in columns))
    csv.writer(
        text,
        delimiter=sep,
        lineterminator=dialect.newline,
        quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL,
    ).writerows(zip(*columns, strict=True))
    try:
        file.write(text.getvalue().encode(dialect.encoding))
    except UnicodeEncodeError:  # The new columns' names are not in the input's code page.
        file.write(text.getvalue().encode("utf-8-sig"))


def _texts(column: pd.Series) -> list[str]:
    # NumPy's own scalars print a float32 as it was typed; Python's would add digits.
    single = str(column.dtype).lower() == "float32"
    cells = column.to_numpy(np.float32, na_value=np.nan) if single else column.tolist()
    return [
        "" if missing else _guarded(cell if isinstance(cell, str) else cell_text(cell))
        for cell, missing in zip(cells, column.isna().tolist(), strict=True)
    ]


def _guarded(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula. Signed numbers need none."""
    bare = text.lstrip()
    if bare.startswith(_FORMULA_STARTS) and bare.strip("+-= ") and not is_number(bare):
        return f"'{text}"
    return text


def _write_workbook(file: BinaryIO, table: Table, added: pd.DataFrame) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def as_text(text: str) -> Any:
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # Otherwise openpyxl stores text that starts with = as a formula.
        return cell

    columns = []
    for k, (name, cells) in enumerate(_cells(table).items()):
        values = table.values.iloc[:, k]
        if table.dialect is not None and values.dtype.kind in "biufM":
            cells = values.astype(object).where(values.notna().to_numpy(), cells.to_numpy())
        columns.append([str(name), *cells.tolist()])
    columns += [[name, *column.tolist()] for name, column in added.items()]
    for row in zip(*columns, strict=True):
        sheet.append([_sheet_value(value, as_text) for value in row])
    book.save(file)


def _sheet_value(value: Any, as_text: Callable[[str], Any]) -> Any:
    if isinstance(value, str):
        return as_text(value) if value else None
    if pd.isna(value) is True:
        return None
    fits = (
        (isinstance(value, float) and math.isfinite(value))
        or (isinstance(value, int) and abs(value) < 10**_SHEET_DIGITS)
        or (isinstance(value, datetime.date | datetime.time) and getattr(value, "tzinfo", None) is None)
    )
    return value if fits else as_text(str(value))
