"""Read and write the rows of an Excel sheet."""

from __future__ import annotations

import datetime
import decimal
import io
import math
import re
import warnings
import zipfile
from typing import Any, BinaryIO

import pandas as pd

from ..errors import InputError, listed
from ..messages import Argument, warn
from .grid import Row, is_filled
from .guards import set_sheet_text, sheet_text
from .spellings import EXACT_DIGITS, cell_text, column_texts

_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 1_048_576, 16_384, 32_767  # Excel's limits
_SECOND_DECIMALS = 3  # Excel keeps milliseconds.
_FIRST_DAY = datetime.date(1900, 3, 1)  # Excel's calendar is wrong before it.
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f]|005[Ff])_")  # of a control character or an underscore
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def sheet_rows(content: bytes, name: str, sheet: str | int | None) -> list[Row]:
    """Each row that holds something, with its number. A formula gives the value that Excel last saved."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions, which hold no data.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        pages = [_named(book, name, sheet)] if sheet is not None else list(filter(_in_use, book.worksheets))
        rows = [list(map(_value, cells)) for cells in pages[0].rows] if pages else []
        unsaved = _unsaved_formulas(content, pages[0]) if pages else []
    if unsaved:
        header = max(rows[: unsaved[0].row], key=lambda cells: sum(type(c) is str and c != "" for c in cells))
        names = {cell.column: "".join(map(str, header[cell.column - 1 : cell.column])) for cell in unsaved}
        warn(
            f"{name} has formulas with no saved value under {listed(names.values())}, in "
            f"{listed([cell.coordinate for cell in unsaved], 4)}. They were read as empty or 0. Open the "
            "workbook in a spreadsheet program and save it."
        )
    if len(pages) > 1:
        titles = listed(page.title for page in pages)
        warn(
            f"{name} has the sheets {titles}. The first was read; choose another with ",
            Argument("sheet="),
            ".",
        )
    return [(line, cells) for line, cells in enumerate(rows, 1) if any(map(is_filled, cells))]


def _unsaved_formulas(content: bytes, page: Any) -> list[Any]:
    """The cells whose formula was never calculated. Some programs leave its value out, and some write 0."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = [path for path in archive.namelist() if path.endswith(".xml")]
    if not any(_FORMULA.search(archive.read(path)) for path in parts if "worksheets/" in path):
        return []
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[page.title]
    formulas.reset_dimensions()
    saved = [
        value
        for row in zip(formulas.rows, page.rows, strict=True)
        for formula, value in zip(*row, strict=True)
        if formula.data_type == "f"
    ]
    awaits_excel = any(b'fullCalcOnLoad="1"' in archive.read(path) for path in parts if "workbook" in path)
    if awaits_excel and all(cell.value == 0 for cell in saved):
        return saved
    return [cell for cell in saved if cell.value is None and cell.data_type != "str"]  # "" is a value.


def check_sheet(frame: pd.DataFrame) -> None:
    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError("the table is larger than a sheet. Choose .csv.")
    for name, column in frame.items():
        texts = column_texts(column) if column.dtype.kind == "O" else []
        for row, text in enumerate([str(name), *texts]):
            if len(sheet_text(text)) > _MOST_LETTERS:
                fault = f"{len(sheet_text(text)):,} characters, and a workbook's cell holds {_MOST_LETTERS:,}"
            elif found := _NOT_IN_XML.search(text):
                fault = f"a control character, U+{ord(found[0]):04X}, which a workbook cannot hold"
            else:
                continue
            raise InputError(f"column {name!r}, row {row}, has {fault}. Choose .csv.")


def write_sheet(file: BinaryIO, frame: pd.DataFrame) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: Any, text: str) -> Any:
        if not text:
            return None
        if _keeps_its_type(value):
            return value
        written = WriteOnlyCell(sheet)
        set_sheet_text(written, text)
        if isinstance(value, float | decimal.Decimal) and math.isfinite(value):
            written.data_type = "n"  # openpyxl would write only 16 of a float's 17 digits.
        return written

    columns = [map(cell, column.tolist(), column_texts(column)) for _, column in frame.items()]
    sheet.append([cell(str(name), str(name)) for name in frame.columns])
    for row in zip(*columns, strict=True):
        sheet.append(row)
    book.save(file)


def _keeps_its_type(value: Any) -> bool:
    """Whether a cell can hold all of a whole number, a date or a time. Otherwise its text is stored."""
    if isinstance(value, int):
        return abs(value) < 10**EXACT_DIGITS
    if not isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return False
    too_fine = len(cell_text(value).partition(".")[2].rstrip("0")) > _SECOND_DECIMALS
    too_early = isinstance(value, datetime.date) and value.toordinal() < _FIRST_DAY.toordinal()
    return not (too_fine or too_early or getattr(value, "tzinfo", None))


def _named(book: Any, name: str, sheet: str | int) -> Any:
    for page in book.worksheets:
        if page.title.strip().casefold() == str(sheet).strip().casefold():
            return page
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(book.worksheets):
        return book.worksheets[int(sheet) - 1]
    raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listed(book.sheetnames)}.")


def _in_use(page: Any) -> bool:
    return page.sheet_state == "visible" and any(cell is not None for row in page.values for cell in row)


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), cell.value)
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # An id shown with leading zeros.
    return cell.value
