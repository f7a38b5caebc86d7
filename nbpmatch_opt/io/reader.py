"""The one reader behind every command."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import pandas as pd

from ..errors import InputError, listed
from ..limits import require_memory
from .column_types import TextColumn, decimal_mark
from .delimited import decode, split_rows
from .frames import folded
from .grid import table_cells, tidy_names
from .source import FORMATS, Source, detect_format, read_bytes
from .table import Table, position_of
from .totals import refuse_totals
from .typed_formats import read_typed, with_labels
from .workbook import cell_text, sheet_rows

_BYTES_PER_CELL = 100  # each is a Python string until its column is typed


def read_table(
    source: Source,
    *,
    id: str | None = None,
    categorical: str | Sequence[str] = (),
    numeric: str | Sequence[str] = (),
    na: str | float | Sequence[str | float] = (),
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    format: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS file, as the `nbpmatch` command does.

    `source` is a path, an open file, or "-" for standard input. The format, encoding, separator, decimal
    mark and header row are detected unless given. `header_row` and a `sheet`'s number count from 1.

    `id` names a column to keep as it is spelt. `categorical` names columns of codes for categories, and
    `numeric` columns to keep as numbers although they have value labels or leading zeros. `na` adds
    spellings of a missing value, in every column but `id`. Without it, NA among words is a category.
    """
    return read_file(
        source,
        labels=_as_list(id),
        categorical=_as_list(categorical),
        numeric=_as_list(numeric),
        na=_as_list(na),
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header_row=header_row,
        sheet=sheet,
        format=format,
    ).values


def read_file(
    source: Source,
    *,
    labels: Sequence[str | int] = (),
    categorical: Sequence[str] = (),
    numeric: Sequence[str] = (),
    na: Sequence[str] = (),
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    format: str | None = None,
) -> Table:
    """`read_table`, keeping the file's own text too. `labels` are columns of ids, by name or position."""
    check_decimal(decimal)
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise InputError(f"header_row={header_row!r} is not a line number. Lines count from 1.")
    if format is not None and format not in FORMATS:
        raise InputError(f"format={format!r} is unknown. Choose from {listed(FORMATS)}.")
    content, name = read_bytes(source)
    format = format or detect_format(content, name)
    if sheet is not None and format != "xlsx":
        raise InputError(f"{name} is not a workbook: leave out sheet=.")

    def roles_in(cells: pd.DataFrame) -> _Roles:
        names = tidy_names(cells.columns)

        def positions(wanted: Iterable[str | int]) -> set[int]:
            return {item if isinstance(item, int) else _position(item, names, cells, name) for item in wanted}

        return _Roles(names, positions(labels), positions(categorical), positions(numeric), set(na))

    if format == "csv":
        text, dialect = decode(content, name, encoding=encoding, sep=sep)
        n_cells = text.count(dialect.sep) + text.count("\n")
        require_memory(
            _BYTES_PER_CELL * n_cells + 6 * len(content),
            f"Reading the {n_cells:,} cells of {name}",
            "Keep only the columns that the study needs, or save it as Parquet.",
        )
        cells = table_cells(split_rows(text, dialect.sep, name), name, header_row=header_row, ragged=False)
        roles = roles_in(cells)
        columns = _text_columns(_without_bare_na(cells, text, dialect.sep, header_row), roles)
        values, decimal = _typed(columns, roles, name, decimal, point_is_usual=dialect.sep != ";")
        return Table(name, values, cells, replace(dialect, decimal=decimal))
    if format == "xlsx":
        with reporting_damage(name, format):
            rows = sheet_rows(content, name, sheet)
        cells = table_cells(rows, name, header_row=header_row, ragged=True)
        roles = roles_in(cells)
        stored = {k for k in range(cells.shape[1]) if any(type(cell) is float for cell in cells.iloc[:, k])}
        columns = _text_columns(cells.map(cell_text), roles)
        return Table(name, _typed(columns, roles, name, decimal, stored_as_numbers=stored)[0], cells)

    with reporting_damage(name, format):
        cells, value_labels = read_typed(content, format, encoding)
    roles = roles_in(cells)
    series = []
    for k, (column_name, column) in enumerate(cells.items()):
        column = _whole_if_possible(column) if k in roles.labels else _without(column, roles.na)
        if column_name in value_labels and k not in roles.labels | roles.numeric:
            column = with_labels(column, value_labels[column_name])
        series.append(column)
    return Table(name, _frame(series, roles), cells)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is a point or a comma, not decimal={decimal!r}.")


@contextmanager
def reporting_damage(name: str, format: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, these libraries raise errors of every type.
        raise InputError(
            f"{name} cannot be read as {format}: it is damaged, cut short or of another kind ({error}). "
            "Save it again, or give format= or encoding=."
        ) from error


@dataclass(frozen=True)
class _Roles:
    """The columns' names, and by position what the caller said that they hold."""

    names: list[str]
    labels: set[int]
    categorical: set[int]
    numeric: set[int]
    na: set[str]


def _position(wanted: str, names: list[str], cells: pd.DataFrame, where: str) -> int:
    try:
        return position_of(wanted, names, where)
    except InputError as error:
        if folded(wanted) not in map(folded, cells.head(20).to_numpy().ravel()):
            raise
        raise InputError(f"{error} That name is on a later line: give the line as header_row=.") from None


def _text_columns(cells: pd.DataFrame, roles: _Roles) -> list[TextColumn]:
    return [
        TextColumn(
            name, list(map(str.strip, cells.iloc[:, k].tolist())), () if k in roles.labels else roles.na
        )
        for k, name in enumerate(roles.names)
    ]


def _typed(
    columns: list[TextColumn],
    roles: _Roles,
    name: str,
    decimal: str | None,
    *,
    point_is_usual: bool = True,
    stored_as_numbers: Iterable[int] = (),
) -> tuple[pd.DataFrame, str]:
    labels = roles.labels | roles.categorical
    for k, column in enumerate(columns):
        if k not in labels:
            column.read_numbers("." if k in stored_as_numbers else decimal or ".,")
    spelt = [column for k, column in enumerate(columns) if k not in stored_as_numbers]
    decimal = decimal or decimal_mark(spelt, name, point_is_usual=point_is_usual)
    series = [
        column.as_labels(gaps=k not in roles.labels)
        if k in labels
        else column.as_values(decimal, numeric=k in roles.numeric)
        for k, column in enumerate(columns)
    ]
    values = _frame(series, roles)
    refuse_totals(values, name)
    return values, decimal


def _frame(series: list[pd.Series], roles: _Roles) -> pd.DataFrame:
    frame = pd.DataFrame(
        {
            k: column.astype("category") if k in roles.categorical else column
            for k, column in enumerate(series)
        }
    )
    return frame.set_axis(roles.names, axis="columns")


def _without_bare_na(cells: pd.DataFrame, text: str, sep: str, header_row: int | None) -> pd.DataFrame:
    """R puts quotes around every label and none around NA, so in its files a bare NA is surely missing."""
    if '"' not in text or not (has_na := (cells == "NA").any().to_numpy()).any():
        return cells
    # The CSV parser does not say which cells were quoted: mark them and parse again.
    mark = "\x01"
    marked_text = re.sub(r'"([^"]*(?:""[^"]*)*)"', lambda cell: f'"{cell[1]}{mark * bool(cell[1])}"', text)
    line = header_row or next(
        line
        for line, row in split_rows(text, sep, "")
        if cells.columns[-1] in row and len(row) >= cells.shape[1] - 1
    )
    marked = table_cells(split_rows(marked_text, sep, ""), "", header_row=line, ragged=False)
    if marked.shape != cells.shape:
        return cells
    cells = cells.copy()
    for k in has_na.nonzero()[0]:
        others = set(marked.iloc[:, k]) - {"NA", ""}
        if others and all(cell.endswith(mark) for cell in others):
            cells.iloc[(marked.iloc[:, k] == "NA").to_numpy(), k] = ""
    return cells


def _without(column: pd.Series, na: set[str]) -> pd.Series:
    if not na:
        return column
    codes: list[str | float] = list(na)
    for text in na:
        with suppress(ValueError):
            codes.append(float(text))
    return column.mask(column.isin(codes))


def _whole_if_possible(column: pd.Series) -> pd.Series:
    """SAS and SPSS store every number as a float, and id 17 should not become 17.0."""
    if column.dtype.kind == "f" and ((column.dropna() % 1 == 0) & (column.dropna().abs() < 2**53)).all():
        return column.astype("Int64" if column.hasnans else "int64")
    return column


def _as_list(value: str | float | Iterable[str | float] | None) -> list[str]:
    if value is None:
        return []
    return [str(value)] if isinstance(value, str | int | float) else [str(item) for item in value]
