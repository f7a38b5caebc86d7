"""The one reader behind every command."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError, listed
from ..messages import Argument
from .column_types import EXACT_IN_A_FLOAT, TextColumn, na_numbers
from .csv_columns import CsvColumns, is_text
from .decimal_marks import marks_shown, settle
from .delimited import decode
from .frames import folded
from .grid import Layout, filled_columns, tidy_names
from .numbers import parse_plain
from .source import FORMATS, Source, detect_format, read_bytes, reporting_damage
from .spellings import cell_text
from .table import Dialect, Table, position_of
from .totals import refuse_totals
from .typed_formats import read_typed
from .value_labels import CODES, with_labels
from .workbook import sheet_rows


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
        Columns to read as numbers although they have value labels, leading zeros or a unit.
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
    keep_cells: bool = True,
) -> Table:
    """`read_table`, keeping the file's own cells too. `labels` are columns of ids, by name or position."""
    check_decimal(decimal)
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise InputError(Argument(f"header_row={header_row!r}"), " is not a line number. Lines count from 1.")
    if format is not None and format not in FORMATS:
        raise InputError(Argument(f"format={format!r}"), f" is unknown. Choose from {listed(FORMATS)}.")
    content, name = read_bytes(source)
    format = format or detect_format(content, name)
    if sheet is not None and format not in ("xlsx", "r"):
        raise InputError(f"{name} is not a workbook: leave out ", Argument("sheet="), ".")
    request = _Request(name, labels, categorical, numeric, na, decimal)
    if format == "csv":
        content, dialect = decode(content, name, encoding=encoding, sep=sep)
        file = CsvColumns(content, dialect.sep, name, header_row)
        del content  # So that `file` can free it.
        return _read_text(file, dialect, request, keep_cells)
    if format == "xlsx":
        return _read_sheet(content, request, sheet, header_row)
    return _read_typed(content, request, format, encoding, sheet)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(
            "The decimal mark is a point or a comma, not ", Argument(f"decimal={decimal!r}"), "."
        )


@dataclass(frozen=True)
class _Request:
    """The file's name, and what the caller said that its columns hold."""

    name: str
    labels: Sequence[str | int]
    categorical: Sequence[str]
    numeric: Sequence[str]
    na: Sequence[str]
    decimal: str | None

    def roles(self, names: list[str], cells: pd.DataFrame) -> list[str]:
        """For each column: "label", "category", "numeric", or "" where the reader decides."""
        roles = [""] * len(names)
        for role, wanted in (
            ("numeric", self.numeric),
            ("category", self.categorical),
            ("label", self.labels),
        ):
            for item in wanted:
                if not isinstance(item, int):
                    roles[self._position(item, names, cells)] = role
                elif item < len(roles):
                    roles[item] = role
        return roles

    def _position(self, wanted: str, names: list[str], cells: pd.DataFrame) -> int:
        try:
            return position_of(wanted, names, self.name)
        except InputError as error:
            if folded(wanted) not in map(folded, cells.head(20).to_numpy().ravel()):
                raise
            raise InputError(
                error.message,
                " That name is on a later line: give the line as ",
                Argument("header_row="),
                ".",
            ) from None

    def text_column(self, name: str, cells: pd.Series, role: str, marks: str | None = None) -> TextColumn:
        column = TextColumn(
            name, cells.fillna("") if cells.hasnans else cells, () if role == "label" else self.na
        )
        if role in ("", "numeric"):
            column.read_numbers(marks or self.decimal or ".,")
        return column

    def typed(self, column: TextColumn, role: str, shown: set[str], sep: str) -> pd.Series:
        if role == "label":
            return column.as_labels()
        if role == "category":
            return column.as_labels(gaps=True).astype("category")
        return column.as_values(
            self.decimal or settle(column, shown, sep, self.name), numeric=role == "numeric"
        )


def _read_text(file: CsvColumns, dialect: Dialect, request: _Request, keep_cells: bool) -> Table:
    header = file.layout.header

    def named(columns: Sequence[pd.Series]) -> tuple[list[int], list[str], list[str]]:
        used = filled_columns(header, columns)
        names = tidy_names(header[k] for k in used)
        return used, names, request.roles(names, file.sample)

    # pandas parses the columns whose first rows are plain numbers that show their decimal mark or have none.
    first_rows = list(zip(*named([file.sample[k] for k in file.sample]), strict=True))
    sampled = {k: request.text_column(name, file.sample[k], role) for k, name, role in first_rows}
    mark = request.decimal or ("," if marks_shown(list(sampled.values())) == {","} else ".")
    plain = [k for k, column in sampled.items() if _is_plain(column, mark, request.decimal, dialect.sep)]
    ids = [k for k, _, role in first_rows if role == "label" and sampled[k].as_labels().dtype == np.int64]
    columns = file.read(plain, mark, request.na, ids)
    if not request.decimal and (mark, dialect.sep) != (".", ","):
        # Whole numbers that go on to 1.250 are in doubt, as they would have been in the first rows.
        late = {
            k
            for k in plain
            if len(sampled[k].readings) > 1 and columns[k].dtype == float and (columns[k] % 1 > 0).any()
        }
        if late:
            columns = file.read(set(plain) - late, mark, request.na, ids)
    if not keep_cells:
        file.release()

    used, names, roles = named(columns)
    texts = {
        k: request.text_column(name, columns[k], role)
        for k, name, role in zip(used, names, roles, strict=True)
        if is_text(columns[k])
    }
    shown = marks_shown([texts.get(k) or sampled[k] for k in used])
    for k, role in zip(used, roles, strict=True):
        if k in texts:
            columns[k] = request.typed(texts.pop(k), role, shown, dialect.sep)
        elif role != "label":
            columns[k] = _without(columns[k], na_numbers(request.na))
    values = _frame([columns[k] for k in used], names)
    refuse_totals(values, request.name)

    def cells() -> pd.DataFrame:
        as_text = file.read()
        return _frame([as_text[k] for k in used], [header[k] for k in used])

    quoted = frozenset(position for position, k in enumerate(used) if k in file.quoted)
    return Table(
        request.name,
        values,
        "csv",
        cells if keep_cells else None,
        replace(dialect, decimal=mark, quoted=quoted),
    )


def _is_plain(column: TextColumn, mark: str, given: str | None, sep: str) -> bool:
    """Whether the first rows of a column are numbers that pandas would read as this reader does."""
    if mark not in column.readings or not column.present or parse_plain(column.present, mark) is None:
        return False
    return bool(
        given or (mark == "." and sep == ",") or len(column.readings) == 1 or not column.doubtful_cell()
    )


def _read_sheet(content: bytes, request: _Request, sheet: str | int | None, header_row: int | None) -> Table:
    with reporting_damage(request.name, "xlsx"):
        rows = sheet_rows(content, request.name, sheet)
    layout = Layout.find(rows, request.name, header_row=header_row, ragged=True)
    grid = layout.grid(rows)
    used = filled_columns(layout.header, [grid[k] for k in grid])
    cells = grid[used].set_axis([cell_text(layout.header[k]) for k in used], axis="columns")
    names = tidy_names(cells.columns)
    roles = request.roles(names, cells)
    stored = [any(type(cell) is float for cell in grid[k]) for k in used]
    columns = [
        request.text_column(name, grid[k].map(cell_text), role, "." if as_numbers else None)
        for k, name, role, as_numbers in zip(used, names, roles, stored, strict=True)
    ]
    shown = marks_shown(
        [column for column, as_numbers in zip(columns, stored, strict=True) if not as_numbers]
    )
    series = [request.typed(column, role, shown, "\t") for column, role in zip(columns, roles, strict=True)]
    values = _frame(series, names)
    refuse_totals(values, request.name)
    return Table(request.name, values, "xlsx", cells.copy)


def _read_typed(
    content: bytes, request: _Request, format: str, encoding: str | None, sheet: str | int | None
) -> Table:
    with reporting_damage(request.name, format):
        file = read_typed(content, request.name, format, encoding, sheet)
    names = tidy_names(file.cells.columns)
    na: list[str | float] = list(request.na)
    for text in request.na:
        with suppress(ValueError):
            na.append(float(text))
    series, codes = [], dict(file.cells.attrs.get(CODES, {}))
    for name, role, (stored_name, column) in zip(
        names, request.roles(names, file.cells), file.cells.items(), strict=True
    ):
        if role == "label" or (format != "parquet" and column.dtype == np.float64):
            column = _whole_if_possible(column, gaps=role == "label")
        if role != "label":
            column = _without(column, na)
        if format == "stata" and not role and infer_dtype(column) == "string" and column.count():
            # Stata has no type for durations, so they come as text.
            times = TextColumn(name, column.fillna("")).as_times()
            column = column if times is None else times
        if stored_name in file.value_labels and role in ("", "category"):
            column, codes[name] = with_labels(column, file.value_labels[stored_name])
        series.append(column.astype("category") if role == "category" else column)
    values = _frame(series, names)
    if codes := {name: of_label for name, of_label in codes.items() if of_label}:
        values.attrs[CODES] = codes
    return Table(request.name, values, format, file.cells.copy, typed=file)


def _frame(series: list[pd.Series], names: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(series)), copy=False)
    frame.columns = pd.Index(names)
    return frame


def _without(column: pd.Series, na: Sequence[str | float]) -> pd.Series:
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
