"""From the bytes of a CSV or TSV file to rows of text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from ..errors import InputError
from ..messages import Argument
from .grid import Row
from .source import text_of
from .table import Dialect

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)

# How much of a file's start is searched for each of its habits.
SAMPLE_BYTES = 1_000_000
_QUOTING_BYTES = 100_000
_SEPARATOR_ROWS = 50
# Shares of the rows that a separator cuts alike: enough to mean something, and too close to rank two by.
_REGULAR_SHARE, _TIED_SHARE = 0.5, 0.1


def decode(content: bytes, name: str, *, encoding: str | None, sep: str | None) -> tuple[bytes, Dialect]:
    """The file's text in UTF-8, and how it was saved."""
    text, encoding = text_of(content, name, encoding)
    marked = encoding.startswith("utf") and content.startswith("\ufeff".encode(encoding))
    if marked or encoding != "utf-8":
        content = text.lstrip("\ufeff").encode()
    content = content.rstrip(b"\x1a\0")  # Old Windows programs end a file with Ctrl-Z.
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(
            f"{name} is not text, nor a format that can be read: line {line} has a NUL byte. Save it "
            "as CSV, or if it is text, say how it is encoded with ",
            Argument("encoding="),
            ".",
        )
    start = content[:SAMPLE_BYTES].decode(errors="ignore")
    if declared := _EXCEL_SEPARATOR_LINE.match(start):
        sep = sep or declared[1]
        content = content.removeprefix(declared[0].encode())
    sep = _detect_separator(start) if sep is None else _SEPARATOR_NAMES.get(sep, sep)
    if len(sep) != 1 or sep in '"\r\n':
        raise InputError(
            "The separator must be one character, or 'tab' or 'space', not ", Argument(f"sep={sep!r}"), "."
        )
    # R's write.table spells a quotation mark in a label as \". The search for one byte is much the quicker.
    if b"\\" in content and b'\\"' in content and not _is_well_formed(content, sep):
        doubled = content.replace(b'\\"', b'""')
        content = doubled if _is_well_formed(doubled, sep) else content
    newline = "\r\n" if "\r\n" in start else "\n"
    return content, Dialect(sep=sep, encoding=encoding, byte_order_mark=marked, newline=newline)


def lines_of(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")


def has_space_before_quotes(content: bytes, sep: str) -> bool:
    return f'{sep} "'.encode() in content[:_QUOTING_BYTES]


def _is_well_formed(content: bytes, sep: str) -> bool:
    try:
        deque(csv.reader(lines_of(content), delimiter=sep, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def split_rows(content: bytes, sep: str, name: str) -> Iterator[Row]:
    """The rows that hold something."""
    lines = lines_of(content)
    exhausted = False

    def until_end() -> Iterator[str]:
        nonlocal exhausted
        yield from (line.strip(" \r\n") + "\n" for line in lines) if sep == " " else lines
        exhausted = True  # The parser gives another row after this only if a quote was left open.

    skip_spaces = sep == " " or has_space_before_quotes(content, sep)
    reader = csv.reader(until_end(), delimiter=sep, skipinitialspace=skip_spaces)
    line = 1
    try:
        for cells in reader:
            if exhausted:
                raise csv.Error
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is never closed, or a cell is over "
            f"{csv.field_size_limit():,} characters long."
        ) from None


def _detect_separator(sample: str) -> str:
    """The separator that cuts the most of the first rows into the same number of cells."""

    def regular_share(sep: str) -> float:
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=sep, skipinitialspace=sep == " ")
        try:
            widths = [len(cells) for cells in islice(filter(None, reader), _SEPARATOR_ROWS)]
        except csv.Error:
            return 0.0
        counts = Counter(width for width in widths if width > 1)
        return max(counts.values()) / len(widths) if counts else 0.0

    # Decimal commas and spaces in labels can be just as regular, so those two come last.
    shares = {sep: regular_share(sep) for sep in "\t;|,"}
    best = max(shares.values())
    if best < _REGULAR_SHARE and regular_share(" ") >= _REGULAR_SHARE:
        return " "
    return next((sep for sep, share in shares.items() if share > 0 and share >= best - _TIED_SHARE), ",")
