"""The one reader behind every command."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError, listed
from ..messages import Argument
from .column_types import EXACT_IN_A_FLOAT, TextColumn
from .csv_columns import CsvColumns, csv_columns
from .decimal_marks import marks_shown, settle
from .delimited import decode
from .frames import folded
from .grid import SAMPLE_ROWS, Layout, filled_columns, tidy_names
from .source import FORMATS, Source, detect_format, read_bytes, reporting_damage
from .spellings import cell_text
from .table import Dialect, Table, position_of
from .totals import refuse_footer, refuse_totals
from .typed_formats import read_typed
from .value_labels import CODES, VARIABLE_LABELS, with_labels
from .workbook import sheet_rows

_Role = Literal["label", "category", "numeric", "unstated"]  # what the caller said that a column holds
_HEADER_SEARCH_ROWS = 20  # how far down to look for a column's name that the header lacks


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
    """Read a CSV, TSV, xlsx, Parquet, Stata, SAS, SPSS or R file, as the `nbpmatch` command does.

    Parameters
    ----------
    source
        A path, an open file, or "-" for standard input. It may be compressed.
    id
        A column to keep as it is spelt.
    categorical
        Columns of codes for categories.
    numeric
        Columns to read as numbers although they are text, or have value labels, leading zeros or a unit.
    na
        More spellings of a missing value, in every column but `id`. Without it, NA among words is a category.
    sep, decimal, encoding, header_row, format
        Detected unless given. `header_row` counts from 1.
    sheet
        A workbook's sheet or an R workspace's data frame, by name or by number from 1.

    Returns
    -------
    pandas.DataFrame
        The file's rows in order, with a type for each column.

    Examples
    --------
    >>> import io
    >>> nbp.read_table(io.BytesIO(b"id;dose\\n007;0,5\\n008;1,25"), id="id").to_dict("list")
    {'id': ['007', '008'], 'dose': [0.5, 1.25]}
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
        keep_cells=False,
    ).values


def read_file(source: Source, *, keep_cells: bool = True, **options: Any) -> Table:
    """`read_table`, keeping the file's own cells too. The `options` are the fields of `_Request`."""
    request = _Request(**options)
    content, name = read_bytes(source)
    request = replace(request, name=name)
    format = request.format or detect_format(content, name)
    if request.sheet is not None and format not in ("xlsx", "r"):
        raise InputError(f"{name} is not a workbook: leave out ", Argument("sheet="), ".")
    if format == "csv":
        content, dialect = decode(content, name, encoding=request.encoding, sep=request.sep)
        file = csv_columns(content, dialect.sep, name, request.header_row)
        del content  # to free it
        return _read_text(file, dialect, request, keep_cells)
    return _read_sheet(content, request) if format == "xlsx" else _read_typed(content, request, format)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(
            "The decimal mark is a point or a comma, not ", Argument(f"decimal={decimal!r}"), "."
        )


@dataclass(frozen=True)
class _Request:
    """The file's name and the options of `read_table`. `labels` are columns of ids, by name or position."""

    name: str = ""
    labels: Sequence[str | int] = ()
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    na: Sequence[str] = ()
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        check_decimal(self.decimal)
        row = self.header_row
        if row is not None and (not isinstance(row, int) or row < 1):
            raise InputError(Argument(f"header_row={row!r}"), " is not a line number. Lines count from 1.")
        if self.format not in (None, *FORMATS):
            raise InputError(
                Argument(f"format={self.format!r}"), f" is unknown. Choose from {listed(FORMATS)}."
            )

    def names_and_roles(
        self, header: Sequence[str], used: Sequence[int], cells: pd.DataFrame
    ) -> tuple[dict[int, str], dict[int, _Role]]:
        """Of the columns at the positions `used`, by position. Of two roles, the later one here wins."""
        names = tidy_names(header[k] for k in used)
        said: dict[int, _Role] = {self._position(name, names, cells): "numeric" for name in self.numeric}
        said |= {self._position(name, names, cells): "category" for name in self.categorical}
        said |= {self._position(label, names, cells): "label" for label in self.labels}
        return dict(zip(used, names, strict=True)), {k: said.get(i, "unstated") for i, k in enumerate(used)}

    def _position(self, wanted: str | int, names: list[str], cells: pd.DataFrame) -> int:
        if isinstance(wanted, int):
            return wanted
        try:
            return position_of(wanted, names, self.name)
        except InputError as error:
            if folded(wanted) not in map(folded, cells.head(_HEADER_SEARCH_ROWS).to_numpy().ravel()):
                raise
            hint = " That name is on a later line: give the line as "
            raise InputError(error.message, hint, Argument("header_row="), ".") from None

    def text_column(self, name: str, cells: pd.Series, role: _Role, marks: str | None = None) -> TextColumn:
        """The cells, read as numbers under each of `marks` unless they are labels or codes."""
        na = () if role == "label" else self.na
        column = TextColumn(name, cells.fillna("") if cells.hasnans else cells, na)
        if role in ("unstated", "numeric"):
            column.read_numbers(marks or self.decimal or ".,")
        return column

    def typed(self, column: TextColumn, role: _Role, shown: set[str], sep: str) -> pd.Series:
        """The column's values. `shown` holds the decimal marks of the file's other columns."""
        if role == "label":
            values = column.as_labels()
        elif role == "category":
            values = column.as_labels(gaps=True).astype("category")
        else:
            decimal = self.decimal or settle(column, shown, sep, self.name)
            values = column.as_values(decimal, numeric=role == "numeric")
        column.warn_of_tidying(values)
        return values


def _read_text(file: CsvColumns, dialect: Dialect, request: _Request, keep_cells: bool) -> Table:
    used = filled_columns(file.header, file.columns)
    cells = _frame([file.columns[k] for k in used], [file.header[k] for k in used])
    names, roles = request.names_and_roles(file.header, used, cells)
    texts = [request.text_column(names[k], file.columns[k], roles[k]) for k in used]
    shown = marks_shown(texts)
    series = [request.typed(text, roles[k], shown, dialect.sep) for k, text in zip(used, texts, strict=True)]
    values = _frame(series, names.values())
    refuse_totals(values, request.name)
    refuse_footer(values, request.name)

    if dialect.sep == ";" and not shown:  # There, even what may be a list of choices was read as numbers.
        shown = {mark for text in texts if len(text.readings) == 1 for mark in text.readings}
    quoted = frozenset(position for position, k in enumerate(used) if k in file.quoted)
    dialect = replace(dialect, decimal=request.decimal or ("," if shown == {","} else "."), quoted=quoted)
    # Quotes mark text only where some column goes without them, and the cells could have done so too.
    marked = [
        len(quoted) < len(used)
        and k in file.quoted
        and not file.columns[k].head(SAMPLE_ROWS).str.contains(dialect.sep, regex=False).any()
        for k in used
    ]
    converted = _converted(values, marked, roles)
    return Table(
        request.name, values, "csv", cells.copy if keep_cells else None, dialect, marked_as_text=converted
    )


def _converted(
    values: pd.DataFrame, is_marked_as_text: list[bool], roles: dict[int, _Role]
) -> frozenset[int]:
    """The columns of text that were read as numbers, dates or the like, without being asked to."""
    return frozenset(
        k
        for k, role in enumerate(roles.values())
        if is_marked_as_text[k]
        and role != "numeric"
        and infer_dtype(values.iloc[:, k].dropna().head(1).to_numpy()) != "string"
    )


def _read_sheet(content: bytes, request: _Request) -> Table:
    with reporting_damage(request.name, "xlsx"):
        rows = sheet_rows(content, request.name, request.sheet)
    layout = Layout.find(rows, request.name, header_row=request.header_row, ragged=True)
    grid = layout.grid(rows)
    header = list(map(cell_text, layout.header))
    used = filled_columns(header, [grid[k] for k in grid])
    cells = grid[used].set_axis([header[k] for k in used], axis="columns")
    names, roles = request.names_and_roles(header, used, cells)
    # A number stored as one is spelt with a point, which says nothing of the marks in text.
    marks = {k: "." for k in used if any(type(cell) is float for cell in grid[k])}
    texts = {k: request.text_column(names[k], grid[k].map(cell_text), roles[k], marks.get(k)) for k in used}
    shown = marks_shown([texts[k] for k in used if k not in marks])
    series = [request.typed(texts[k], roles[k], shown, "\t") for k in used]
    values = _frame(series, names.values())
    refuse_totals(values, request.name)
    refuse_footer(values, request.name)
    marked = [infer_dtype(grid[k]) == "string" and texts[k].known.any() for k in used]
    return Table(request.name, values, "xlsx", cells.copy, marked_as_text=_converted(values, marked, roles))


def _read_typed(content: bytes, request: _Request, format: str) -> Table:
    with reporting_damage(request.name, format):
        file = read_typed(content, request.name, format, request.encoding, request.sheet)
    header = list(file.cells.columns)
    names, roles = request.names_and_roles(header, range(len(header)), file.cells)
    na: list[str | float] = list(request.na)
    for text in request.na:
        with suppress(ValueError):
            na.append(float(text))
    codes = dict(file.cells.attrs.get(CODES, {}))
    series = []
    for k, role in roles.items():
        column = _stored_values(file.cells.iloc[:, k], role, format, na)
        if role == "numeric" and column.dtype != "category" and infer_dtype(column) == "string":
            column = request.typed(request.text_column(names[k], column, role), role, set(), "\t")
        if header[k] in file.value_labels and role in ("unstated", "category"):
            column, codes[names[k]] = with_labels(column, file.value_labels[header[k]])
        series.append(column.astype("category") if role == "category" else column)
    values = _frame(series, names.values())
    codes = {name: code_of_label for name, code_of_label in codes.items() if code_of_label}
    if codes:
        values.attrs[CODES] = codes
    if labels := {names[k]: label for k in names if (label := file.descriptions.get(header[k]))}:
        values.attrs[VARIABLE_LABELS] = labels
    return Table(request.name, values, format, file.cells.copy, typed=file)


def _stored_values(column: pd.Series, role: _Role, format: str, na: Sequence[str | float]) -> pd.Series:
    """Give back the types that the format could not record, and turn the codes in `na` into gaps."""
    if role == "label":
        return _whole_if_possible(column, gaps=True)
    if format != "parquet" and column.dtype == np.float64:
        column = _whole_if_possible(column, gaps=False)
    return _masked(column, na)


def _frame(series: list[pd.Series], names: Iterable[str]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(series)), copy=False)
    frame.columns = pd.Index(list(names))
    return frame


def _masked(column: pd.Series, na: Sequence[str | float]) -> pd.Series:
    return column.mask(column.isin(na)) if na else column


def _whole_if_possible(column: pd.Series, *, gaps: bool) -> pd.Series:
    """SAS and SPSS store every number as a float, and id 17 should not become 17.0."""
    if column.dtype.kind != "f" or (column.hasnans and not gaps):
        return column
    known = column.dropna()
    if ((known.abs() < EXACT_IN_A_FLOAT) & (known % 1 == 0)).all():
        return column.astype("Int64" if column.hasnans else "int64")
    return column


def _as_list(value: str | float | Iterable[str | float] | None) -> list[str]:
    if value is None:
        return []
    return [str(value)] if isinstance(value, str | int | float) else [str(item) for item in value]
