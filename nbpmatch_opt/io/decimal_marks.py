"""Whether 1,234 and 1.234 have a decimal mark or a thousands separator.

Other columns can settle a doubt that would otherwise be an error. They never overturn a reading.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..errors import InputError
from ..messages import Argument, Message, warn
from .column_types import TextColumn

SAY_WHICH = Message(
    "Say which is the decimal mark: ", Argument('decimal="."'), " or ", Argument('decimal=","'), "."
)
_CHOICES = re.compile(r"(\d\d?)(?:[.,]([1-9]|[12]\d))?")


def marks_shown(columns: Sequence[TextColumn]) -> set[str]:
    """The decimal marks of the columns that leave no doubt."""
    marks: set[str] = set()
    for column in columns:
        if len(column.readings) == 1 and not _may_be_choices(column):
            marks.update(column.readings)
    return marks


def settle(column: TextColumn, shown: set[str], sep: str, where: str) -> str:
    """The column's decimal mark, as in docs/reference/formats.md. A list of choices stops being numbers."""
    if list(column.readings) == [","] and sep != ";" and "," not in shown and _may_be_choices(column):
        column.readings = {}
    if (doubtful := column.doubtful_cell()) is None:
        return "."
    row, text = doubtful
    cell = f"{where}, column {column.name!r}, row {row}: {text!r}"
    if sep != ";" and "." in text:
        if shown != {","}:
            return "."
        if sep == ",":
            warn(
                f"{cell} was read with a decimal point, though other columns have decimal commas. If it "
                "has a thousands separator, give ",
                Argument('decimal=","'),
                ".",
            )
            return "."
    elif sep == "," and "." in shown:
        return "."
    elif len(shown) == 1:
        return next(iter(shown))
    raise InputError(f"{cell} may have a decimal mark or a thousands separator. " + SAY_WHICH)


def _may_be_choices(column: TextColumn) -> bool:
    """A survey lists the boxes ticked in ascending order, as in 1,3, and some people tick only one."""
    any_single = False
    for text in column.present if all(map(_CHOICES.fullmatch, column.first_present)) else ():
        part = _CHOICES.fullmatch(text)
        if part is None or (part[2] and int(part[1]) >= int(part[2])):
            return False
        if not part[2]:
            any_single = True
    return any_single
