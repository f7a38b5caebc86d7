"""Find the table among the rows of a text file or a sheet: its header, its columns and its edges."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice
from typing import Any

import pandas as pd

from ..errors import InputError
from ..messages import Argument, warn
from .spellings import is_number

Row = tuple[int, list[Any]]  # The line on which a row starts, and its cells.

SAMPLE_ROWS = 200  # enough to show a file's layout and its columns' likely types


@dataclass(frozen=True)
class Layout:
    """Where a table is. `ragged` lets a row stop early, as a sheet's rows do."""

    name: str
    header: list[Any]
    header_line: int
    first_line: int
    rows_sampled: int
    ragged: bool

    @classmethod
    def find(cls, rows: Iterable[Row], name: str, *, header_row: int | None, ragged: bool) -> Layout:
        skipped_to = 0 if header_row is None else header_row
        sample = list(islice(rows, None if ragged else skipped_to + SAMPLE_ROWS))
        first = [(line, cells) for line, cells in sample if line >= skipped_to]
        if not first and header_row is None:
            raise InputError(f"{name} is empty.")
        if not first:
            raise InputError(f"{name} is empty from ", Argument(f"header_row={header_row}"), " on.")
        start = _find_header(first[:SAMPLE_ROWS], name) if header_row is None else 0
        (header_line, header), *body = first[start:]
        if not body:
            raise InputError(f"{name} has column names on line {header_line}, and no rows under them.")
        if ragged:
            header = _padded(header, max(len(cells) for _, cells in body))
        elif _only_rows_are_indented(header, body):
            header = ["", *header]
        elif _starts_with_row_names(header, body):
            warn(
                f"{name}: each row has one cell more than the header, so the first was taken as a row "
                "name, as R writes it. If that is wrong, name the extra column, or give ",
                Argument("sep="),
                ".",
            )
            header = ["", *header]
        return cls(name, header, header_line, body[0][0], len(sample), ragged)

    @property
    def width(self) -> int:
        return len(self.header)

    def body(self, rows: Iterable[Row]) -> Iterator[Sequence[Any]]:
        """The rows under the header, each as wide as it is."""
        width = self.width
        shortest = 0 if self.ragged else _filled_width(self.header)
        for line, cells in dropwhile(lambda row: row[0] < self.first_line, rows):
            if len(cells) < shortest or _filled_width(cells[width:]):
                raise InputError(
                    f"{self.name}, line {line}, has {len(cells)} cells, but the header on line "
                    f"{self.header_line} has {width}. Mend or remove the line, or if the file was misread, "
                    "give ",
                    Argument("sep="),
                    " or ",
                    Argument("header_row="),
                    ".",
                )
            yield cells if len(cells) == width else _padded(cells[:width], width)

    def grid(self, rows: Iterable[Row]) -> pd.DataFrame:
        return pd.DataFrame(list(self.body(rows)), columns=range(self.width), dtype=object)


def filled_columns(header: Sequence[Any], columns: Sequence[pd.Series]) -> list[int]:
    return [k for k, name in enumerate(header) if is_filled(name) or any(map(is_filled, columns[k]))]


def tidy_text(text: str) -> str:
    """One spelling for each accent, and no apostrophe left from guarding a formula."""
    text = unicodedata.normalize("NFC", text)
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def tidy_names(names: Iterable[Any]) -> list[str]:
    """Trim the names, and give one to a column that has none, such as R's row names."""
    trimmed = (" ".join(tidy_text(str(name)).replace("\u200b", "").split()) for name in names)
    return [name or f"column_{number}" for number, name in enumerate(trimmed, start=1)]


def _find_header(rows: list[Row], name: str) -> int:
    """Titles are narrower than the table, and the header is the widest row before numbers start."""
    counts = [sum(map(is_filled, cells)) for _, cells in rows]
    frequency = Counter(counts)
    usual = max(frequency, key=lambda count: (frequency[count], count))
    wide = {}
    for k, (_, cells) in enumerate(rows):
        lacks_only_first = counts[k] == usual - 1 and not is_filled(cells[0])
        if 2 * counts[k] > usual or lacks_only_first:
            wide[k] = cells
    first_numeric = next((k for k, cells in wide.items() if any(is_number(str(cell)) for cell in cells)), 0)
    candidates = [k for k in wide if k < first_numeric] or [min(wide)]
    start = max(candidates, key=lambda k: sum(map(is_filled, wide[k][1:])))  # Column 1 may have no name.
    line, header = rows[start]
    if all(is_number(str(cell)) for cell in header if is_filled(cell)):
        raise InputError(
            f"{name} has numbers on line {line}, where column names should be. Add a line of names, "
            "or if these are the names, give ",
            Argument(f"header_row={line}"),
            ".",
        )
    if start:
        warn(
            f"{name}: took line {line} as the column names and skipped what is above it. If that is "
            "wrong, give ",
            Argument("header_row="),
            ".",
        )
    return start


def _only_rows_are_indented(header: list[Any], body: list[Row]) -> bool:
    """An empty first column, in rows that end with a separator, would look alike but for the last cell."""
    one_more = all(len(cells) == len(header) + 1 and not is_filled(cells[0]) for _, cells in body)
    return one_more and any(is_filled(cells[-1]) for _, cells in body)


def _starts_with_row_names(header: list[Any], body: list[Row]) -> bool:
    """R's write.table puts a name before each row, and nothing for it in the header."""
    return (
        all(len(cells) == len(header) + 1 for _, cells in body)
        and any(is_filled(cells[-1]) for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )


def is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _padded(cells: list[Any], width: int) -> list[Any]:
    return cells + [""] * (width - len(cells))


def _filled_width(cells: Sequence[Any]) -> int:
    """The number of cells up to the last that holds something."""
    return max((k + 1 for k, cell in enumerate(cells) if is_filled(cell)), default=0)
