"""Reword a message from the library so that it names flags, not Python arguments."""

from __future__ import annotations

import re

_ARGUMENTS = (
    "caliper_penalty|size_penalty|time_limit|header_row|caliper|missing|method|solver|gap|distance|objective|"
    "weights|covariates|dose|id|sep|decimal|encoding|sheet|format|na|categorical|data"
)
_VALUE = r"""(?:\[?"([^"]*)"\]?|\[?'([^']*)'\]?|([\w+-]+(?:\.[\w+-]+)?))?"""
_KEYWORD = re.compile(rf"(?<![\w(-])({_ARGUMENTS})={_VALUE}")


def in_flags(message: str) -> str:
    """Turn `missing="drop"` into `--missing drop`."""
    return _KEYWORD.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    name, *spellings = found.groups()
    value = next((spelling for spelling in spellings if spelling), "")
    if value and not re.fullmatch(r"[\w.,+-]+", value):
        value = f'"{value}"'
    return f"--{name.replace('_', '-')} {'none' if value == 'None' else value}".rstrip()
