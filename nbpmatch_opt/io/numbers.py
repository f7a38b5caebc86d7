"""Read text as numbers under a given decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from ..arrays import Floats


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Digits in threes, or as in India: 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{thousands}'’\s]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<before>[$€£¥]?)\s?(?P<inner_sign>-?)(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:[eE](?P<power>[-+]?\d+))?\s?(?P<after>[%$€£¥]?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_numbers(texts: Sequence[str], decimal: str) -> Floats | None:
    """The numbers, or None if any text is not one. Takes grouped digits, a percent sign and one currency."""
    plain = parse_plain(texts, decimal)
    if plain is not None:
        return plain
    numbers = np.empty(len(texts))
    units = set()
    for k, text in enumerate(texts):
        text = text.strip().replace("−", "-")
        if text.lower().lstrip("+-") == "inf":
            numbers[k] = float(text)
            continue
        if text.startswith("(") and text.endswith(")"):  # A spreadsheet's accounting format.
            text = f"-{text[1:-1]}"
        part = _PATTERNS[decimal].fullmatch(text)
        if part is None or (part["sign"] and part["inner_sign"]):
            return None
        units.add(part["before"] + part["after"])
        power = int(part["power"] or "0")
        if part["after"] == "%":
            power -= 2
        digits = re.sub(r"\D", "", part["whole"])
        numbers[k] = float(f"{part['sign']}{part['inner_sign']}0{digits}.{part['fraction'] or '0'}e{power}")
    # 5 beside 5% could be 5 or 0.05.
    return numbers if len(units) <= 1 else None


def parse_plain(texts: Sequence[str] | pd.Series, decimal: str) -> Floats | None:
    """The quick way, for numbers as a program writes them."""
    spelt = pyarrow.array(texts, pyarrow.large_string())
    if decimal == ",":
        if compute.any(compute.match_substring(spelt, ".")).as_py():
            return None
        spelt = compute.replace_substring(spelt, ",", ".")
    try:
        return np.array(spelt.cast(pyarrow.float64()))
    except pyarrow.ArrowInvalid:
        return None
