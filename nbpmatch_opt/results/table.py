"""A DataFrame that prints whole, rounded, and with the notes needed to read it."""

from __future__ import annotations

import html
import math
import shutil
import textwrap
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

_MOST_ROWS, _FIRST_ROWS = 200, 20
_NARROWEST, _USUAL_WIDTH = 60, 110  # in characters
_LONGEST_NAME, _NAME_END = 60, 20  # in characters, of a row's name in a terminal
_UNITLESS = ("std_diff", "correlation", "variance_ratio", "'ks'")
_MEANS = ("low", "high")  # the mean of a column of dates is shown as a date
_SMALLEST_P, _FLOAT_DIGITS = 1e-300, 16  # about the most that a float can tell


class Table(pd.DataFrame):
    """An ordinary DataFrame but for how it prints. Anything derived from it is a plain DataFrame.

    pandas would hide the middle columns in a terminal, and has nowhere to say that a figure is sampled.
    The notes are in ``attrs["notes"]``. If ``attrs["printed"]`` names groups of columns, only those print.
    """

    def __repr__(self) -> str:
        width = max(shutil.get_terminal_size((_USUAL_WIDTH, 24)).columns, _NARROWEST)
        text, notes = _shown(self)
        body = "\n\n".join(_blocks(text.rename(index=_shortened), width))
        notes = [textwrap.fill(note, min(width, _USUAL_WIDTH), subsequent_indent="  ") for note in notes]
        return "\n".join([body, "", *notes]) if notes else body

    def _repr_html_(self) -> str:
        text, notes = _shown(self)
        with pd.option_context("display.max_colwidth", None):
            body = text.to_html()
        body += "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes)
        # The classes stop notebooks from typesetting what lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def with_notes(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    table = Table(frame)
    table.attrs["notes"] = list(notes)
    return table


def notes_of(frame: pd.DataFrame) -> list[str]:
    return list(frame.attrs.get("notes", ()))


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with every cell as text."""
    by_row = frame.index.name == "measure"
    cells = [
        [format_cell(value, str(row if by_row else name)) for name, value in zip(frame, values, strict=True)]
        for row, *values in frame.itertuples(name=None)
    ]
    text = pd.DataFrame(cells, index=frame.index, columns=frame.columns, dtype=object)
    if dates := frame.attrs.get("dates"):
        for row in np.flatnonzero(frame.index.get_level_values(-1).isin(dates)):
            for place in np.flatnonzero(frame.columns.get_level_values(-1).isin(_MEANS)):
                text.iat[row, place] = _as_date(frame.iat[row, place])
    return text


def _as_date(days: float) -> str:
    return "-" if np.isnan(days) else str(np.datetime64(round(days), "D"))


def format_cell(value: Any, label: str = "") -> str:
    """Round a figure for reading; `label` tells p-values and unitless figures from the rest."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "-"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if "ks_p" in label:
        return "<0.001" if number < 0.001 else f"{number:.3f}"
    if label in ("p_value", "balance_p", "balance_p_squares"):
        return p_value_text(number, digits=3)
    if label in ("ratio", "ratio_lower", "ratio_upper"):
        return ratio_text(number)
    if any(word in label for word in _UNITLESS):
        return f"{number:z.3f}"
    if number != 0 and not 0.01 <= abs(number) < 1e12:
        return f"{number:.3g}"
    if abs(number) >= 10_000:
        return f"{number:,.0f}"
    return f"{number:,.1f}" if abs(number) >= 100 else f"{number:z.3f}"


def p_value_text(p_value: float, floor: float = 0.0, digits: int = 4) -> str:
    """At its `floor`, such as the least that Monte Carlo draws can give, a p-value is only a limit."""
    floor = max(floor, _SMALLEST_P)
    return f"< {floor:.{digits}g}" if p_value <= floor else f"{p_value:.{digits}g}"


def ratio_text(ratio: float) -> str:
    """With enough digits to differ from 1, as a ratio for one metre or one dollar needs."""
    from_one = abs(ratio - 1)
    digits = 2 - math.floor(math.log10(from_one)) if 0 < from_one < 1 else 0
    return f"{ratio:.{min(max(digits, 4), _FLOAT_DIGITS)}g}"


def _shown(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The cells to print and the notes under them. Of a long table, only the first rows."""
    notes = notes_of(frame)
    if printed := [group for group in frame.attrs.get("printed", ()) if group in frame]:
        frame = frame[printed]
    if len(frame) <= _MOST_ROWS:
        return formatted(frame), notes
    cut = f"The first {_FIRST_ROWS} of {len(frame):,} rows. to_string() and to_csv() give them all."
    return formatted(frame.head(_FIRST_ROWS)), [cut, *notes]


def _shortened(name: Any) -> Any:
    """A survey's label can fill several lines. Its end is kept, since that names the level."""
    if not isinstance(name, str) or len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - _NAME_END - 1]}…{name[-_NAME_END:]}"


def _blocks(text: pd.DataFrame, width: int) -> list[str]:
    """Break a wide table between groups of columns, never inside one."""
    if text.columns.nlevels == 1 or text.empty:
        return [text.to_string(line_width=width)]
    blocks: list[list[Any]] = [[]]
    for group in text.columns.unique(0):
        wider = text[[*blocks[-1], group]].to_string()
        if blocks[-1] and max(map(len, wider.splitlines())) > width:
            blocks.append([])
        blocks[-1].append(group)
    return [text[groups].to_string() for groups in blocks]
