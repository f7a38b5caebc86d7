"""The rows of an Excel sheet."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from typing import Any

from ..errors import InputError, listed


def sheet_rows(content: bytes, name: str, sheet: str | int | None) -> list[tuple[int, list[Any]]]:
    """Each row that holds something, with its number. A formula gives the value that Excel last saved."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions, which hold no data.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        pages = [_named(book, name, sheet)] if sheet is not None else list(filter(_in_use, book.worksheets))
        rows = [
            (number, list(map(_value, cells)))
            for page in pages[:1]
            for number, cells in enumerate(page.rows, 1)
        ]
    if len(pages) > 1:
        warnings.warn(
            f"{name} has the sheets {listed(page.title for page in pages)}. The first was read; "
            "choose another with sheet=.",
            stacklevel=2,
        )
    return [(number, cells) for number, cells in rows if any(str(cell).strip() for cell in cells)]


def cell_text(value: Any) -> str:
    """A cell as a CSV file would hold it, with no digit lost."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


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
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # An id shown with leading zeros.
    return cell.value
