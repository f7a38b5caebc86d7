"""Distances that were computed elsewhere: a square matrix, or a table of allowed pairs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, dropwhile, islice

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..messages import Argument
from .column_types import TextColumn
from .decimal_marks import SAY_WHICH
from .delimited import decode, split_rows
from .frames import folded
from .grid import Row
from .matrices import distance_column, require_matrix_memory
from .numbers import parse_numbers, parse_plain
from .reader import check_decimal, read_file
from .source import Source, detect_format, read_bytes, reporting_damage
from .spellings import cell_text, column_texts, is_missing, is_number
from .workbook import sheet_rows

_FIRST_ROWS = 20  # enough to get past any titles and show the matrix's width


def read_distances(
    source: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame | Floats:
    """Read a square matrix from a text file or a workbook, for `Problem.from_distances`.

    It may have row names, column names, both or neither, and Inf forbids a pair.

    Parameters
    ----------
    source, sep, decimal, encoding, sheet
        As in `read_table`.

    Returns
    -------
    pandas.DataFrame or numpy.ndarray
        An array when the file has only the names that R makes up (V1, V2, ...) or none.
    """
    check_decimal(decimal)
    content, name = read_bytes(source)
    format = detect_format(content, name)
    rows: Callable[[], Iterator[Row]]  # Each call starts again from the top.
    if format == "csv":
        content, dialect = decode(content, name, encoding=encoding, sep=sep)
        sep = dialect.sep
        rows = partial(split_rows, content, sep, name)
    elif format == "xlsx":
        rows = _sheet_texts(content, name, sheet).__iter__
    else:
        raise InputError(f"{name} is a {format} file. Save the matrix as CSV or xlsx.")
    decimal = decimal or _decimal_mark(rows(), name, sep)
    return _matrix(((line, _trimmed(cells)) for line, cells in rows()), name, decimal)


def _sheet_texts(content: bytes, name: str, sheet: str | int | None) -> list[Row]:
    """A sheet's rows as text, without the empty columns to the left of the matrix."""
    with reporting_damage(name, "xlsx"):
        rows = [(line, list(map(cell_text, cells))) for line, cells in sheet_rows(content, name, sheet)]
    indents = [next(k for k, cell in enumerate(cells) if cell.strip()) for _, cells in rows]
    margin = min(indents, default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _decimal_mark(rows: Iterator[Row], name: str, sep: str | None) -> str:
    """The mark of the first row that has only one reading. The top row may be names, so it comes last."""
    doubtful = None
    rows = dropwhile(lambda row: sum(map(bool, row[1])) < 2, rows)  # Titles
    top = list(islice(rows, 1))
    for line, cells in chain(rows, top):
        if re.search("[.,]", "".join(cells[1:])):
            marked = [cell for cell in cells[1:] if re.search("[.,]", cell) and is_number(cell)]
            fitting = [mark for mark in ".," if parse_numbers(marked, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
            if not doubtful and marked and fitting and sep != "," and (sep == ";" or "," in marked[0]):
                doubtful = f"line {line}, as in {marked[0]!r}"
    if doubtful:
        raise InputError(
            f"{name}: the marks on {doubtful}, may be decimal marks or thousands separators. " + SAY_WHICH
        )
    return "."


def read_edges(
    source: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table of allowed pairs, for `Problem.from_distances`. Its rows are numbered from 1.

    It has two columns of ids and one of distances: the last, unless another is named distance or cost.

    Parameters
    ----------
    source, sep, decimal, encoding, sheet
        As in `read_table`.

    Returns
    -------
    pandas.DataFrame
        Two ids and a distance in each row.
    """
    table = read_file(source, sep=sep, decimal=decimal, encoding=encoding, sheet=sheet)
    has_row_names = table.values.shape[1] == 4 and table.values.columns[0] == "column_1"  # as R writes them
    start = 1 if has_row_names else 0
    names = table.values.columns[start:]
    if len(names) != 3:
        raise InputError(f"Edges have three columns: two ids and a distance. {table.describe_columns()}")
    if is_number(names[2]):
        raise InputError(
            f"{table.name} starts with an edge. Put a header such as first,second,distance above it."
        )
    at = start + distance_column(names)
    ends = [k for k in range(start, start + 3) if k != at]
    # Type both ends together, so that 7 in one column is not "7" in the other.
    assert table.cells is not None
    cells = table.cells()
    first, second = (column_texts(cells.iloc[:, k]) for k in ends)
    labels = _labels(first + second).to_numpy()
    edges = table.values.iloc[:, [*ends, at]].set_axis(pd.RangeIndex(1, len(table.values) + 1))
    edges.isetitem(0, labels[: len(first)])
    edges.isetitem(1, labels[len(first) :])
    return edges


def _first_rows(rows: Iterator[Row], name: str) -> list[Row]:
    """Take the first few rows, and leave out the titles among them."""
    start = list(islice(rows, _FIRST_ROWS))
    width = max((len(cells) for _, cells in start), default=0)
    require_matrix_memory(width)

    def is_title(row: Row) -> bool:
        _, cells = row
        return len(cells) < width - 1 and not is_number(cells[-1])

    start = list(dropwhile(is_title, start))
    if len(start) < 2 or width < 2:
        raise InputError(
            f"{name} does not hold a matrix of two or more units. If it does, give ", Argument("sep="), "."
        )
    return start


def _converted(rows: Iterator[Row], width: int, name: str, decimal: str) -> tuple[list[str], list[Floats]]:
    """Each row's first cell, and the rest as numbers. A large matrix would not fit in memory as strings."""
    firsts: list[str] = []
    rests: list[Floats] = []
    for line, cells in rows:
        if len(cells) == width - 1 and len(rests) >= width - 3:
            cells.append("")  # The last row of a matrix whose diagonal is empty.
        if len(cells) != width:
            raise InputError(
                f"{name}, line {line}, has {len(cells)} cells, and other lines have {width}. "
                "Give the whole square matrix; in R, write as.matrix(distances)."
            )
        firsts.append(cells[0])
        rests.append(_numbers(cells[1:], f"{name}, line {line}", decimal))
    return firsts, rests


def _matrix(rows: Iterator[Row], name: str, decimal: str) -> pd.DataFrame | Floats:
    """Tell from the shape whether the first line and the first column are names or distances."""
    (header_line, header), *body = _first_rows(rows, name)
    width = max(len(cells) for _, cells in body)
    firsts, rests = _converted(chain(body, rows), width, name, decimal)
    n = len(rests)
    named_rows = not all(is_number(text) or is_missing(text) for text in firsts)

    def with_first_column() -> Floats:
        return np.column_stack([_numbers(firsts, f"{name}, first column", decimal), rests])

    # Names can be numbers, but the corner above the row names cannot.
    corner = header[0].strip()
    may_be_bare = width == n + 1 == len(header) and not named_rows
    if may_be_bare and corner and (is_number(corner) or is_missing(corner)):
        return np.vstack([_numbers(header, f"{name}, line {header_line}", decimal), with_first_column()])
    _, second_line = body[0]
    if may_be_bare and not corner and not second_line[1].strip():
        raise InputError(
            f"{name} has an empty diagonal, so its first line could be names or distances. "
            "Write 0 on the diagonal."
        )
    if width == n + 1 and len(header) in (n, n + 1):  # Both are names.
        return _labelled(np.array(rests), firsts, header[-n:])
    if width == n == len(header) and not named_rows:  # Only the columns have names.
        return _labelled(with_first_column(), [], header)
    if width == n + 2 == len(header):  # Only the rows have names.
        first_row = _numbers(header[1:], f"{name}, line {header_line}", decimal)
        return _labelled(np.array([first_row, *rests]), [header[0], *firsts], [])
    raise InputError(
        f"{name} has {n + 1} lines of {width} cells, which is not a square matrix and its names. "
        "Give it one row and one column for each unit."
    )


def _numbers(cells: list[str], where: str, decimal: str) -> Floats:
    """A gap becomes NaN, which a problem accepts on the diagonal alone."""
    numbers = parse_plain(cells, decimal)
    if numbers is not None:
        return numbers
    given = [k for k, cell in enumerate(cells) if not is_missing(cell)]
    known = parse_numbers([cells[k] for k in given], decimal)
    if known is None:
        bad = next((cells[k] for k in given if parse_numbers([cells[k]], decimal) is None), cells[given[0]])
        fault = f"{where}: {bad!r} is not a distance. "
        if is_number(bad):
            raise InputError(fault, "Give ", Argument("decimal="), " if it is one.")
        raise InputError(fault, "Write Inf to forbid a pair.")
    numbers = np.full(len(cells), np.nan)
    numbers[given] = known
    return numbers


def _labelled(matrix: Floats, rows: list[str], columns: list[str]) -> pd.DataFrame | Floats:
    """Name the rows and the columns, of which one list may be empty. Names that R made up are dropped."""
    rows, columns = [text.strip() for text in rows], [text.strip() for text in columns]
    counted = [str(k) for k in range(1, len(matrix) + 1)]
    if columns in ([f"V{k}" for k in counted], [f"X{k}" for k in counted]):
        if rows in ([], counted):
            return matrix
        columns = []
    if rows and columns and set(rows) != set(columns):
        by_spelling = {folded(row): row for row in rows}
        respelt = [by_spelling.get(folded(column), column) for column in columns]
        if columns == [_as_r_name(row) for row in rows]:  # R rewrites names on the way through a data frame.
            columns = rows
        elif sorted(respelt) == sorted(rows):
            columns = respelt
        elif rows == counted:  # R numbered the rows itself.
            rows = columns
    return pd.DataFrame(matrix, index=_labels(rows or columns), columns=_labels(columns or rows))


def _as_r_name(name: str) -> str:
    """As R's make.names spells it."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")


def _labels(texts: list[str]) -> pd.Index:
    return pd.Index(TextColumn("", pd.Series(texts)).as_labels())


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1].strip():
        cells.pop()
    return cells
