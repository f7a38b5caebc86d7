"""The columns of a text file, as text. Its first rows give the layout."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from ..runtime.memory import require_memory
from .delimited import SAMPLE_BYTES, has_space_before_quotes, lines_of, split_rows
from .grid import SAMPLE_ROWS, Layout

_BYTES_PER_CELL = 70  # at worst, each is a Python string
_COPIES = 3  # of the file's bytes, at worst
_QUOTING_LINES = 10 * SAMPLE_ROWS  # enough for the sample, though cells hold line breaks
_END_OF_QUOTES = "\x01"  # Parsers do not say which cells were in quotes, so those are marked beforehand.


@dataclass(frozen=True)
class CsvColumns:
    """In the `quoted` columns every label has quotes, so a bare NA is a gap, as R writes it."""

    header: list[str]
    columns: list[pd.Series]
    quoted: set[int]


def csv_columns(content: bytes, sep: str, name: str, header_row: int | None) -> CsvColumns:
    _require_room(content, sep, name)
    layout = Layout.find(split_rows(content, sep, name), name, header_row=header_row, ragged=False)
    quoted = _quoted_columns(content, sep, layout)
    has_label_na = bool(quoted) and b'"NA"' in content
    if has_label_na:
        content = content.replace(b'"NA"', f'"NA{_END_OF_QUOTES}"'.encode())
    columns = _columns_at_once(content, sep, layout) or _columns_by_line(content, sep, layout)
    for k in quoted:
        columns[k] = columns[k].mask(columns[k] == "NA")
    if has_label_na:
        columns = [cells.str.replace(f"NA{_END_OF_QUOTES}", "NA") for cells in columns]
    return CsvColumns(layout.header, columns, quoted)


def _require_room(content: bytes, sep: str, name: str) -> None:
    start = content[:SAMPLE_BYTES]
    n_cells = (start.count(sep.encode()) + start.count(b"\n")) * len(content) // max(len(start), 1)
    require_memory(
        _BYTES_PER_CELL * n_cells + _COPIES * len(content),
        f"Reading about {n_cells:,} cells of {name}",
        "Keep only the columns that the study needs, or save it as Parquet.",
    )


def _columns_at_once(content: bytes, sep: str, layout: Layout) -> list[pd.Series] | None:
    """None unless the lines are regular: all as wide as the header, and with no spaces to pass over."""
    if not sep.isascii() or sep == " " or has_space_before_quotes(content, sep):
        return None
    above = "".join(islice(lines_of(content), layout.first_line - 1))
    names = list(map(str, range(layout.width)))
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(content)[len(above.encode()) :]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=sep, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    columns = [column.to_pandas() for column in table.columns]
    if re.search("[\r\n]", columns[-1].iloc[-1]):  # A quotation mark may have been left open.
        return None
    empty = np.arange(len(table))
    for cells in columns:
        empty = empty[(cells.iloc[empty].str.strip() == "").to_numpy()]
    return [cells.drop(empty).reset_index(drop=True) for cells in columns] if len(empty) else columns


def _columns_by_line(content: bytes, sep: str, layout: Layout) -> list[pd.Series]:
    """Slower, but it evens out the lines, or names the one that is at fault."""
    columns = zip(*layout.body(split_rows(content, sep, layout.name)), strict=True)
    return [pd.Series(cells) for cells in columns]


def _quoted_columns(content: bytes, sep: str, layout: Layout) -> set[int]:
    start = "".join(islice(lines_of(content), layout.first_line + _QUOTING_LINES))
    if '"' not in start:
        return set()
    marked = re.sub(r'"((?:[^"]|"")*+)"', lambda cell: f'"{cell[1] and cell[1] + _END_OF_QUOTES}"', start)
    try:
        grid = layout.grid(islice(split_rows(marked.encode(), sep, layout.name), layout.rows_sampled))
    except ValueError:  # Quotation marks stand inside bare cells, which is not R's way.
        return set()
    labels = [set(grid[k]) - {"NA", ""} for k in grid]
    return {
        k for k, texts in enumerate(labels) if texts and all(text[-1] == _END_OF_QUOTES for text in texts)
    }
