"""Reword a message from the library so that it names flags, not Python arguments."""

from __future__ import annotations

import ast
import re
import shlex
from typing import Any

_ARGUMENTS = (
    "caliper_penalty|size_penalty|time_limit|header_row|caliper|missing|method|solver|gap|distance|objective|"
    "weights|covariates|dose|id|sep|decimal|encoding|sheet|format|na|categorical|numeric|data"
)
_VALUE = r"""(?:\[?"([^"]*)"\]?|\[?'([^']*)'\]?|([\w+-]+(?:\.[\w+-]+)?))?"""
_KEYWORD = re.compile(rf"(?<![\w('-])({_ARGUMENTS})={_VALUE}")

# The flag for each of a constraint's arguments, by position or by name.
_CONSTRAINTS: dict[str, dict[int | str, str]] = {
    "MaxSize": {0: "--max-size"},
    "MinSize": {0: "--min-size"},
    "SetCount": {"minimum": "--min-sets", "maximum": "--max-sets"},
    "FineBalance": {0: "--fine-balance", "slack": "--slack"},
    "MeanBalance": {0: "--mean-balance", "tol": "--tol"},
    "ExactMatch": {0: "--exact"},
    "NearExact": {0: "--near-exact"},
    "Near": {0: "--near"},
    "Forbid": {0: "--forbid"},
    "Force": {0: "--force"},
    "DoseSeparation": {0: "--dose-separation"},
    "OneSided": {0: "--one-sided"},
    "Discard": {"max_units": "--discard", "price": "--discard-price", "keep": "--keep"},
    "TargetMeans": {0: "--target-means", "tol": "--target-tol"},
}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_CALL = re.compile(rf"""(?<![\w'".])({"|".join(_CONSTRAINTS)})\b(\((?:{_QUOTED}|\([^()]*\)|[^()'"])*\))?""")

_PHRASES = {
    '.astype("category")': "--categorical",
    ", or convert them with pd.to_datetime": "",
    "Convert it with pd.to_numeric, or read": "Read",
    "a finite caliper_penalty": "--caliper-penalty",
    "Raise time_limit": "Raise --time-limit",
    ", or pass strict=False to score them as they are": ", or list what they break with nbpmatch check",
    "Pass `dose` with the distances": "Give a data file and --dose beside the distances",
    "Pass `dose`.": "Name a column of a data file with --dose.",
    "pd.Categorical(..., ordered=True)": "--dose-levels",
    "with `id`": "with --id",
    "`max_units` or a `price`": "a number of units, or a --discard-price",
    "Pass None for no limit": "Give inf for no limit",
}
_SUBJECT = re.compile(
    r"^(caliper(_penalty)?|size_penalty|time_limit|gap|distance|solver|weights)(?= must| is a | n[ae]| ')"
)


def in_flags(message: str) -> str:
    """Turn `missing="drop"` into `--missing drop`."""
    for phrase, reworded in _PHRASES.items():
        message = message.replace(phrase, reworded)
    return _KEYWORD.sub(_as_flag, message)


def error_in_flags(message: str) -> str:
    """Also turn `MaxSize(4)` into `--max-size 4`, which in a summary would break the columns."""
    message = _SUBJECT.sub(lambda found: f"--{found[1].replace('_', '-')}", message)
    message = re.sub(r"constraints=\[(\w+\([^()]*\))\]", r"\1", message)
    return _CALL.sub(_constraint_as_flags, in_flags(message))


def _as_flag(found: re.Match[str]) -> str:
    name, *spellings = found.groups()
    value = next((spelling for spelling in spellings if spelling), "")
    if value and not re.fullmatch(r"[\w.,+-]+", value):
        value = f'"{value}"'
    return f"--{name.replace('_', '-')} {'none' if value == 'None' else value}".rstrip()


def _constraint_as_flags(found: re.Match[str]) -> str:
    flags = _CONSTRAINTS[found[1]]
    first = next(iter(flags.values()))
    if found[1] in ("Forbid", "Force", "OneSided") or not found[2]:
        return first
    try:
        call: Any = ast.parse(found[0].replace("price=inf", "price='inf'"), mode="eval").body
        nodes = [*enumerate(call.args), *((each.arg, each.value) for each in call.keywords)]
        given = {key: ast.literal_eval(node) for key, node in nodes}
        if found[1] == "Near":
            given = {0: {given[0]: given["within"]}}
        elif found[1] == "NearExact":
            given = {0: {_spelt(given[0]): given["max_mismatches"]}}
        elif isinstance(given.get("keep"), list):
            flags = flags | {"keep": "--keep-ids"}
        elif isinstance(given.get("tol"), dict):
            given = {0: given["tol"]}
        return " ".join(f"{flags[key]} {shlex.quote(_spelt(value))}" for key, value in given.items())
    except (SyntaxError, ValueError, KeyError):
        return found[0]


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name}={number}" for name, number in value.items()]
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
