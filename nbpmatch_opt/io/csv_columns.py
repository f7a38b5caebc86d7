"""The columns of a text file. Its first rows give the layout, pandas parses it, and a scan checks that."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..arrays import Bools, Ints
from ..runtime.memory import require_memory
from .column_types import EXACT_IN_A_FLOAT
from .delimited import SAMPLE_BYTES, has_space_before_quotes, lines_of, split_rows
from .grid import SAMPLE_ROWS, Layout
from .spellings import MISSING_SPELLINGS, is_number

_BYTES_PER_CELL = 70  # at worst, each is a Python string
_COPIES = 3  # of the file's bytes, at worst
_QUOTING_LINES = 10 * SAMPLE_ROWS  # enough for the sample, though cells hold line breaks
_BLOCK = 1 << 18  # bytes scanned at once
_SCATTER = 0x2545F4914F6CDD1D  # a large odd number, to make one key of a value and a shape
_LABEL_NA = "NA\x01"  # Parsers do not say which cells were in quotes, so "NA" is marked beforehand.
_QUOTE, _NEWLINE, _RETURN, _SPACE, _PLUS, _ZERO = b'"\n\r +0'
# The usual cases. Any other makes pandas give up on the column, which is then read as text.
_GAPS = ["NaN", *MISSING_SPELLINGS, *map(str.upper, MISSING_SPELLINGS), *map(str.title, MISSING_SPELLINGS)]


class CsvColumns:
    """`sample` holds the first rows as text. `quoted` lists the columns that have every label in quotes."""

    def __init__(self, content: bytes, sep: str, name: str, header_row: int | None) -> None:
        start = content[:SAMPLE_BYTES]
        n_cells = (start.count(sep.encode()) + start.count(b"\n")) * len(content) // max(len(start), 1)
        require_memory(
            _BYTES_PER_CELL * n_cells + _COPIES * len(content),
            f"Reading about {n_cells:,} cells of {name}",
            "Keep only the columns that the study needs, or save it as Parquet.",
        )
        self._content, self._sep, self._name = content, sep, name
        self._mended = self._marked = False
        self.layout = Layout.find(split_rows(content, sep, name), name, header_row=header_row, ragged=False)
        self.sample = self.layout.grid(islice(split_rows(content, sep, name), self.layout.rows_sampled))
        self.quoted = self._quoted_columns()
        above = islice(lines_of(content), self.layout.first_line - 1)
        self._start = len("".join(above).encode())
        pandas_can_split = sep.isascii() and sep != " " and not has_space_before_quotes(content, sep)
        scanned = _scan(content, self._start, sep, self.layout.width) if pandas_can_split else None
        if scanned is None:
            self._mend()
        else:
            self._padded, self._shapes = scanned

    def read(
        self,
        numbers: Collection[int] = (),
        decimal: str = ".",
        na: Sequence[str] = (),
        ids: Collection[int] = (),
    ) -> list[pd.Series]:
        """Every column as text, but for `numbers` and `ids` that are plain or whole numbers throughout."""
        plain = {k for k in (*numbers, *ids) if not self._padded[k] and decimal != self._sep}
        # pandas is quicker when it finds for itself that a column is text.
        words = {k for k in self.sample if k not in plain and any(map(_is_word, self.sample[k]))}
        frame = self._parse(plain, words, decimal, na)
        failed = [
            k
            for k in plain
            if not _holds_exact_numbers(frame[k], whole=k in ids)
            or _spelt_twice(frame[k], self._shapes[:, k])
        ]
        failed += [k for k in words if infer_dtype(frame[k], skipna=False) != "string" or frame[k].hasnans]
        if failed:  # pandas may have lost something, so take these again as text.
            frame[failed] = self._parse((), (), ".", (), only=failed)[failed]
        columns = [frame[k] for k in frame]
        if not self._mended and _has_empty_row(columns):
            self._mend()
            return self.read(numbers, decimal, na, ids)
        with_na = [k for k in self.quoted if is_text(columns[k]) and (columns[k] == "NA").any()]
        if with_na and self._mark_labels():
            return self.read(numbers, decimal, na, ids)
        for k in with_na:
            columns[k] = columns[k].mask(columns[k] == "NA")
        if self._marked:
            return [cells.str.replace(_LABEL_NA, "NA") if is_text(cells) else cells for cells in columns]
        return columns

    def release(self) -> None:
        """Free the file's bytes, after the last `read`."""
        self._content = b""

    def _mark_labels(self) -> bool:
        """Mark each "NA" in quotes, to tell the label from a gap. Returns whether there was one."""
        if self._mended or not self.quoted or self._content.find(b'"NA"', self._start) < 0:
            return False
        body = self._content[self._start :].replace(b'"NA"', f'"{_LABEL_NA}"'.encode())
        self._content = self._content[: self._start] + body
        self._marked = True
        return True

    def _parse(
        self,
        numbers: Collection[int],
        words: Collection[int],
        decimal: str,
        na: Sequence[str],
        only: list[int] | None = None,
    ) -> pd.DataFrame:
        file = io.BytesIO(self._content)
        file.seek(self._start)
        # Before 3.1, pandas' usual converter can be wrong in the last digit.
        old = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1)
        exactly: dict[str, Any] = {"float_precision": "round_trip"} if old else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Such a column is read again as text.
            return pd.read_csv(
                file,
                sep=self._sep,
                decimal=decimal if numbers else ".",
                names=range(self.layout.width),
                usecols=only,
                dtype={k: str for k in range(self.layout.width) if k not in {*numbers, *words}},
                na_values={k: [*_GAPS, *na] for k in numbers},
                keep_default_na=False,
                **exactly,
            )

    def _mend(self) -> None:
        """Rewrite the rows one by one, which drops the empty ones and names a line of the wrong length."""
        self._mark_labels()
        text = io.StringIO()
        rows = self.layout.body(split_rows(self._content, self._sep, self._name))
        csv.writer(text, delimiter="\t").writerows(rows)
        self._content = text.getvalue().encode()
        self._start = 0
        self._sep = "\t"
        self._mended = True
        all_as_text = np.ones(self.layout.width, dtype=bool), np.empty(0, np.uint8)
        self._padded, self._shapes = _scan(self._content, 0, self._sep, self.layout.width) or all_as_text

    def _quoted_columns(self) -> set[int]:
        """R puts quotes around every label and none around NA, so there a bare NA is surely missing."""
        start = "".join(islice(lines_of(self._content), self.layout.first_line + _QUOTING_LINES))
        if '"' not in start:
            return set()
        # End each quoted cell with \x01, which survives the parser.
        marked = re.sub(r'"((?:[^"]|"")*+)"', lambda cell: f'"{cell[1]}\x01"' if cell[1] else '""', start)
        try:
            rows = islice(split_rows(marked.encode(), self._sep, self._name), self.layout.rows_sampled)
            grid = self.layout.grid(rows)
        except ValueError:  # Quotation marks stand inside bare cells, which is not R's way.
            return set()
        labels = [set(grid[k]) - {"NA", ""} for k in grid]
        return {k for k, texts in enumerate(labels) if texts and all(text[-1] == "\x01" for text in texts)}


def _scan(content: bytes, start: int, sep: str, width: int) -> tuple[Bools, np.ndarray] | None:
    """Which columns may have leading zeros or plus signs, and a byte for the shape of each cell's text.

    None unless every line has `width` cells. pandas would fill a short line and read 007 as 7, without a
    word.
    """
    stop = len(content)
    while content[stop - 1] in b"\r\n":
        stop -= 1
    padded = np.zeros(width, dtype=bool)
    shapes = [np.empty(0, np.uint8)]
    while start < stop:
        end = _end_of_row(content, start, stop)
        if (found := _scan_lines(content[start:end], sep, width)) is None:
            return None
        padded[found[0] % width] = True
        shapes.append(found[1])
        start = end + 1
    return padded, np.concatenate(shapes).reshape(-1, width)


def _scan_lines(lines: bytes, sep: str, width: int) -> tuple[Ints, np.ndarray] | None:
    """The cells, counted along the lines, that may start like 07 or +7, and the shape of every cell."""
    block = np.frombuffer(b"\n" + lines + b"\n\n", np.uint8)  # So that every cell has an edge on each side.
    if b"\r" in lines and (block[np.flatnonzero(block == _RETURN) + 1] != _NEWLINE).any():
        return None
    is_newline = block == _NEWLINE
    is_edge = is_newline | (block == ord(sep))
    opens = is_edge  # A cell's text may start at the next byte.
    if b'"' in lines:
        is_quote = block == _QUOTE
        outside = _outside_quotes(is_quote)
        opens = is_edge | is_quote
        # A quotation mark within a bare cell, as in 5" nail, opens nothing.
        if not outside[-1] or (is_quote[1:] & ~outside[1:] & ~opens[:-1]).any():
            return None
        is_newline, is_edge = is_newline & outside, is_edge & outside
    edges = np.flatnonzero(is_edge[:-1])
    n_lines = np.count_nonzero(is_newline) - 2
    if len(edges) != n_lines * width + 1 or not is_newline[edges[::width]].all():
        return None
    if b" " in lines:
        opens = opens | (block == _SPACE)
    digit_follows = block[2:] - _ZERO < 10  # Unsigned bytes below "0" wrap around.
    leads = (block[1:-1] == _PLUS) | ((block[1:-1] == _ZERO) & digit_follows)
    last = edges[1:] - 1
    last -= block[last] == _RETURN
    shapes = (last - edges[:-1]).astype(np.uint8) + (block[last] << 5)  # its length and its last digit
    return np.searchsorted(edges, np.flatnonzero(opens[:-2] & leads), "right") - 1, shapes


def _spelt_twice(numbers: pd.Series, shapes: np.ndarray) -> bool:
    """Whether cells of different shapes have one value, as 250.0 and 250.00 do."""
    if numbers.dtype != float or shapes.min() == shapes.max():
        return False
    if len(numbers) != len(shapes):  # pandas skipped an empty line.
        return True
    known = numbers.notna().to_numpy()
    bits = numbers.to_numpy()[known].view(np.int64)
    values, pairs = np.sort(bits), np.sort(bits + shapes[known] * np.int64(_SCATTER))
    return bool(np.count_nonzero(np.diff(pairs)) > np.count_nonzero(np.diff(values)))


def _outside_quotes(is_quote: Bools) -> Bools:
    runs = np.diff(np.flatnonzero(is_quote), prepend=0, append=len(is_quote))
    return np.repeat(np.arange(len(runs)) & 1 == 0, runs)  # Every other run is outside.


def _end_of_row(content: bytes, start: int, stop: int) -> int:
    """The first line end that is a block further on, and outside quotes."""
    end = min(start + _BLOCK, stop)
    quotes = int(np.count_nonzero(np.frombuffer(content, np.uint8)[start:end] == _QUOTE))
    while (after := content.find(b"\n", end, stop)) >= 0:
        quotes += content.count(b'"', end, after)
        if quotes % 2 == 0:
            return after
        end = after + 1
    return stop


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.lower() not in ("", "true", "false")


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "if"


def _holds_exact_numbers(column: pd.Series, *, whole: bool) -> bool:
    if column.dtype == float and not whole:
        return bool(max(column.max(), -column.min()) < EXACT_IN_A_FLOAT)
    return column.dtype == np.int64 and not (whole and column.min() < 0)  # The id -7 may be spelt -007.


def _has_empty_row(columns: list[pd.Series]) -> bool:
    rows = np.arange(len(columns[0]))  # those that are empty so far
    for column in sorted(columns, key=is_text):  # Numbers first, which are the quicker to look at.
        cells = column if len(rows) == len(column) else column.iloc[rows]
        empty = cells.str.strip() == "" if is_text(column) else cells.isna()
        rows = rows[empty.to_numpy()]
    return len(rows) > 0
