"""Distances that were computed elsewhere: a square matrix, or a table of allowed pairs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..inputs.spellings import is_number
from .column_types import TextColumn
from .delimited import Row, decode, split_rows
from .numbers import parse_numbers
from .reader import check_decimal, read_file, reporting_damage
from .source import Source, detect_format, read_bytes
from .workbook import cell_text, sheet_rows


def read_distances(
    source: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame | Floats:
    """Read a square matrix from a text file or a workbook, for `Problem.from_distances`.

    It may have row names, column names, both or neither, and Inf forbids a pair. The result is a labelled
    DataFrame, or an array when the file has only the names that R makes up (V1, V2, ...) or none.
    """
    check_decimal(decimal)
    content, name = read_bytes(source)
    format = detect_format(content, name)
    rows: Iterator[Row]
    if format == "csv":
        text, dialect = decode(content, name, encoding=encoding, sep=sep)
        rows = split_rows(text, dialect.sep, name)
        if (
            decimal is None
            and dialect.sep != ","
            and re.search(r"\d,\d", text)
            and not re.search(r"\d\.\d", text)
        ):
            decimal = ","
    elif format == "xlsx":
        with reporting_damage(name, format):
            rows = ((line, list(map(cell_text, cells))) for line, cells in sheet_rows(content, name, sheet))
    else:
        raise InputError(f"{name} is a {format} file. Save the matrix as CSV or xlsx.")
    return _matrix(((line, _trimmed(cells)) for line, cells in rows), name, decimal or ".")


def read_edges(
    source: Source, *, sep: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """A table whose columns are two ids and a distance, after R's row names if it has them."""
    table = read_file(source, sep=sep, decimal=decimal, encoding=encoding)
    start = int(table.values.shape[1] == 4 and table.values.columns[0] == "column_1")
    edges = table.values.iloc[:, start:].copy()
    if edges.shape[1] != 3:
        raise InputError(f"Edges have three columns: two ids and a distance. {table.describe_columns()}")
    if is_number(edges.columns[2]):
        raise InputError(
            f"{table.name} starts with an edge. Put a header such as first,second,distance above it."
        )
    # Type both ends together, so that 7 in one column is not "7" in the other.
    assert table.cells is not None
    ends = table.cells.iloc[:, start : start + 2].to_numpy(dtype=object).ravel()
    spelt = [
        "" if pd.isna(end) else str(int(end) if isinstance(end, float) and end % 1 == 0 else end)
        for end in ends
    ]
    labels = _labels(spelt).to_numpy()
    edges.isetitem(0, labels[::2])
    edges.isetitem(1, labels[1::2])
    return edges


def _matrix(rows: Iterator[Row], name: str, decimal: str) -> pd.DataFrame | Floats:
    """Convert row by row: a large matrix would not fit in memory as separate strings."""
    start = list(islice(rows, 20))
    width = max((len(cells) for _, cells in start), default=0)
    start = list(
        dropwhile(lambda row: len(row[1]) < width - 1 and not is_number(row[1][-1]), start)
    )  # Titles.
    if len(start) < 2 or width < 2:
        raise InputError(f"{name} does not hold a matrix of two or more units. If it does, give sep=.")
    (header_line, header), *body = start
    width = len(body[0][1])
    firsts, lines, rests = [], [], []
    for line, cells in chain(body, rows):
        if len(cells) != width:
            raise InputError(
                f"{name}, line {line}, has {len(cells)} cells, and line {body[0][0]} has {width}. "
                "Give the whole square matrix; in R, write as.matrix(distances)."
            )
        firsts.append(cells[0])
        lines.append(line)
        rests.append(_numbers(cells[1:], f"{name}, line {line}", decimal))

    n = len(rests)
    # Names can be numbers, but the corner above the row names cannot.
    if width == n + 1 == len(header) and is_number(header[0]):
        first_column = _numbers(firsts, f"{name}, first column", decimal)
        return np.vstack([_numbers(header, name, decimal), np.column_stack([first_column, rests])])
    if width == n + 1 and len(header) in (n, n + 1):
        return _labelled(np.array(rests), firsts, header[-n:])
    if width == n == len(header):
        return _labelled(
            np.column_stack([_numbers(firsts, f"{name}, first column", decimal), rests]), None, header
        )
    if width == n + 2 == len(header):
        first_row = _numbers(header[1:], f"{name}, line {header_line}", decimal)
        return _labelled(np.array([first_row, *rests]), [header[0], *firsts], None)
    raise InputError(
        f"{name} has {n + 1} lines of {width} cells, which is not a square matrix and its names."
    )


def _numbers(cells: list[str], where: str, decimal: str) -> Floats:
    numbers = parse_numbers(cells, decimal)
    if numbers is None or np.isnan(numbers).any():
        bad = next(
            (cell for cell in cells if (one := parse_numbers([cell], decimal)) is None or np.isnan(one[0])),
            cells[0],
        )
        advice = (
            "Give decimal= if it is one."
            if is_number(bad)
            else "Write Inf to forbid a pair, and 0 on the diagonal."
        )
        raise InputError(f"{where}: {bad!r} is not a distance. {advice}")
    return numbers


def _labelled(matrix: Floats, rows: list[str] | None, columns: list[str] | None) -> pd.DataFrame | Floats:
    n = len(matrix)
    rows, columns = ([text.strip() for text in texts] if texts else None for texts in (rows, columns))
    counted = [str(k) for k in range(1, n + 1)]
    if columns in ([f"V{k}" for k in counted], [f"X{k}" for k in counted]):
        if rows in (None, counted):
            return matrix
        columns = None
    if (
        rows
        and columns
        and (rows == counted or columns == [_as_r_name(row) for row in rows])
        and set(rows) != set(columns)
    ):
        # R numbered the rows itself, or rewrote the column names on the way through a data frame.
        rows = columns = rows if columns == [_as_r_name(row) for row in rows] else columns
    return pd.DataFrame(matrix, index=_labels(rows or columns or []), columns=_labels(columns or rows or []))


def _as_r_name(name: str) -> str:
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")


def _labels(texts: list[str]) -> pd.Index:
    return pd.Index(TextColumn("", [text.strip() for text in texts], ()).as_labels())


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1].strip():
        cells.pop()
    return cells
