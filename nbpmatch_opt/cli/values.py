"""Parsers for the values of flags."""

from __future__ import annotations

import csv
import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any


def names(text: str) -> list[str]:
    """Split `a,b,c`. A name that holds a comma goes in double quotes, as in a CSV file."""
    found = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]
    if not found:
        raise ArgumentTypeError("expected one or more names, separated by commas")
    return found


# The settings of a flag that takes columns, and may be repeated.
COLUMNS: dict[str, Any] = {"type": names, "action": "extend", "metavar": "COL,..."}


def list_of(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [parse(item) for item in names(text)]


def number(text: str) -> float:
    """A number, or `inf`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"expected a number such as 0.25, not {text!r}")
    return value


def number_or_none(text: str) -> float | None:
    return None if text.strip().lower() == "none" else number(text)


def number_or(word: str) -> Callable[[str], float | str]:
    """A limit, or the word that leaves it to the search."""

    def limit(text: str) -> float | str:
        try:
            return word if text == word else number(text)
        except ArgumentTypeError:
            raise ArgumentTypeError(f"expected a number such as 0.25 or {word!r}, not {text!r}") from None

    return limit


def number_or_name(text: str) -> float | str:
    """A number, or else the name of a column."""
    try:
        return number(text)
    except ArgumentTypeError:
        return text


def names_with_count(text: str) -> tuple[list[str], int]:
    """Split `a,b=10`."""
    columns, equals, count = text.rpartition("=")
    if not equals or not count.strip().isdecimal():
        raise ArgumentTypeError(f"expected COLUMN=WHOLE NUMBER, such as region=10, not {text!r}")
    return names(columns), int(count)


def slack(text: str) -> int | str:
    if text == "min":
        return text
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number or 'min', not {text!r}")
    return int(text)


def quantiles(text: str) -> int | list[float]:
    """A number of equal parts, or probabilities."""
    return int(text) if text.isdecimal() else list_of(number)(text)


def arms(text: str) -> int | list[str] | dict[str, float | None]:
    """A number of arms, their names, or their names and shares."""
    shares = dict(names_with_numbers(text)) if "=" in text else {}
    found = names(text)
    if len(shares) == len(found) > 1:
        return shares
    if text.isdecimal() and int(text) >= 2:
        return int(text)
    if shares or len(set(found)) < max(len(found), 2):
        raise ArgumentTypeError(f"expected a number from 2, or different names such as a,b, not {text!r}")
    return found


def names_with_optional_numbers(text: str) -> list[tuple[str, float | None]]:
    """Split `a,b=0.1`."""
    parts = [item.rpartition("=") for item in names(text)]
    return [(name.strip(), number(last)) if equals else (last, None) for name, equals, last in parts]


def names_with_numbers(text: str) -> list[tuple[str, float | None]]:
    """Split `a=2,b=0.1`."""
    found = names_with_optional_numbers(text)
    if any(value is None for _, value in found):
        raise ArgumentTypeError(f"expected COLUMN=NUMBER, not {text!r}")
    return found


def pair(text: str) -> list[str]:
    found = names(text)
    if len(found) != 2:
        raise ArgumentTypeError(f"expected two ids such as 17,42, not {text!r}")
    return found


def option(text: str) -> tuple[str, int | float | str]:
    """Split `name=value`. Solvers tell whole numbers, other numbers and words apart."""
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, such as presolve=off, not {text!r}")
    return name, int(value) if value.removeprefix("-").isdecimal() else number_or_name(value)
