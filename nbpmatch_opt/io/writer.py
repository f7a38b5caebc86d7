"""Write a table back with the rows, order and values that it came with."""

from __future__ import annotations

import io
import json
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from ..errors import InputError
from .atomic import atomic_write
from .guards import csv_text
from .source import require
from .spellings import column_texts
from .stats_writer import check_stats_file, write_stats_file
from .table import Dialect, Table
from .workbook import check_sheet, write_sheet

_FORMATS = {".xlsx": "xlsx", ".parquet": "parquet", ".dta": "stata", ".sav": "spss"}
_NOT_WRITTEN = re.compile(r"\.(zsav|sas7bdat|xpt|xls[mb]?|ods|rds|rda|rdata|json|gz|xz|bz2|zip|feather)")


def check_output(path: str, table: Table | None, added: Sequence[str] = ()) -> None:
    """Refuse now what `write_table` could not do after a long solve. `added` names the columns to come."""
    suffix = Path(path).suffix.lower()
    if _NOT_WRITTEN.fullmatch(suffix):
        raise InputError(f"Cannot write {path}: choose .csv, .tsv, .xlsx, .parquet, .dta or .sav.")
    format = _FORMATS.get(suffix, "csv")
    if format in ("stata", "spss"):
        require("pyreadstat", "stats-files", f"Writing {suffix}")
    if table is None:
        return
    placeholders = pd.DataFrame(0, pd.RangeIndex(len(table.values)), list(added))
    try:
        if format == "xlsx":
            check_sheet(_joined(table, placeholders, format))
        elif format == "parquet":
            _check_parquet(_joined(table, placeholders, format))
        elif format != "csv":
            check_stats_file(table, placeholders, format)
        elif table.format != "csv":
            _check_text(table.values)
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from None


def write_table(path: str, table: Table, added: pd.DataFrame | None = None) -> None:
    """Write the table and the `added` columns, in the format that the extension names. "-" is stdout."""
    added = pd.DataFrame() if added is None else added
    suffix = Path(path).suffix.lower()
    format = _FORMATS.get(suffix, "csv")
    if path == "-":
        sys.stdout.flush()
        _write_text(sys.stdout.buffer, table, added, suffix)
        return
    with atomic_write(path) as file:
        if format == "parquet":
            _write_parquet(file, table, added)
        elif format == "xlsx":
            write_sheet(file, _joined(table, added, format))
        elif format == "csv":
            _write_text(file, table, added, suffix)
        else:
            write_stats_file(file, table, added, format)


def _joined(table: Table, added: pd.DataFrame, format: str) -> pd.DataFrame:
    """The file's own cells where `format` can take them as they are, and otherwise their values."""
    as_they_are = table.format == format or (table.format, format) == ("xlsx", "csv")
    own = table.cells() if as_they_are and table.cells else table.for_another_format()
    joined = pd.concat([own.reset_index(drop=True), added], axis="columns")
    joined.attrs = own.attrs
    return joined


def _write_parquet(file: BinaryIO, table: Table, added: pd.DataFrame) -> None:
    from pyarrow import parquet

    frame = _joined(table, added, "parquet")
    if table.typed is None or table.format != "parquet":
        frame.to_parquet(file, index=False)
        return
    # pandas has no Enum, Decimal of a fixed width, or NaN apart from null, so copy the file's own columns.
    own, written = (
        parquet.read_table(io.BytesIO(each)) for each in (table.typed.content, frame.to_parquet(index=False))
    )
    for k, name in enumerate(written.column_names):
        if name in own.column_names:
            written = written.set_column(k, own.field(name), own[name])
    about = written.schema.pandas_metadata
    about["columns"] = [each for each in about["columns"] if each["field_name"] not in own.column_names]
    own_types = (own.schema.pandas_metadata or {}).get("columns", [])
    about["columns"] += [each for each in own_types if each.get("field_name") in written.column_names]
    metadata = written.schema.metadata | {b"pandas": json.dumps(about)}
    parquet.write_table(written.replace_schema_metadata(metadata), file)


def _check_parquet(frame: pd.DataFrame) -> None:
    if frame.columns.has_duplicates:
        raise InputError("Parquet needs a different name for each column.")
    for name, column in frame.items():
        try:
            column.to_frame().to_parquet(io.BytesIO(), index=False)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f"Parquet cannot hold column {name!r} ({error}). Choose .csv.") from None


def _check_text(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if column.dtype.kind == "O" and "\0" in "".join(column_texts(column)):
            raise InputError(
                f"column {name!r} holds a NUL character, which a text file cannot. Choose .parquet."
            )


def _write_text(file: BinaryIO, table: Table, added: pd.DataFrame, suffix: str) -> None:
    dialect = table.dialect or Dialect()
    sep = dialect.sep  # Unless the extension promises another.
    if suffix in (".tsv", ".tab"):
        sep = "\t"
    elif suffix == ".csv" and sep not in ",;":
        sep = ";" if dialect.decimal == "," else ","
    columns = []
    for k, (name, column) in enumerate(_joined(table, added, "csv").items()):
        gaps = column.isna().to_numpy()
        texts = column_texts(column)
        if column.dtype.kind == "f":
            texts = [text.replace(".", dialect.decimal) for text in texts]
        # R tells a gap from the label NA, and text from a number, only by the quotes around its labels.
        as_r_does = k in dialect.quoted
        cells = np.array(_escaped(texts, sep, quote_all=as_r_does), dtype=object)
        if as_r_does:
            cells[gaps] = "NA"
        columns.append([*_escaped([str(name)], sep, quote_all=False), *cells])
    text = "".join(sep.join(row) + dialect.newline for row in zip(*columns, strict=True))
    try:
        file.write((f"\ufeff{text}" if dialect.byte_order_mark else text).encode(dialect.encoding))
    except UnicodeEncodeError:  # The new columns' names are not in the input's code page.
        file.write(text.encode("utf-8-sig"))


def _escaped(texts: list[str], sep: str, *, quote_all: bool) -> list[str]:
    """The cells, guarded and in quotes where they need them."""
    special = re.compile(rf'["\r\n{re.escape(sep)}]')
    quote_all = quote_all or sep == " "  # There, an empty cell shows only in quotes.
    any_quoted = special.search("".join(texts)) is not None  # A bare NA would then look like R's gap.
    cells = []
    for text in map(csv_text, texts):
        if quote_all or (any_quoted and (text == "NA" or special.search(text))):
            text = '"' + text.replace('"', '""') + '"'
        cells.append(text)
    return cells
