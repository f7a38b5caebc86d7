"""Write the arguments and constraints that a message carries as the command's flags."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

from ..messages import Argument, Wording, spelt

# Arguments with a flag of the same name. Those of the second lot are ordinary words unless a value follows.
_SETTINGS = {"caliper", "caliper_penalty", "size_penalty", "time_limit", "gap", "distance", "solver"}
_SETTINGS |= {"weights", "standard_errors"}
_OTHERS = {"missing", "method", "objective", "covariates", "dose", "id", "data", "aggregate"}
_OTHERS |= {"header_row", "sep", "decimal", "encoding", "sheet", "format", "na", "categorical", "numeric"}

# The flag for each of a constraint's fields. The first stands for the constraint.
_CONSTRAINTS = {
    "MaxSize": {"size": "--max-size"},
    "MinSize": {"size": "--min-size"},
    "SetCount": {"minimum": "--min-sets", "maximum": "--max-sets"},
    "FineBalance": {"columns": "--fine-balance", "slack": "--slack"},
    "MeanBalance": {"columns": "--mean-balance", "tol": "--tol"},
    "ExactMatch": {"columns": "--exact"},
    "NearExact": {"columns": "--near-exact"},
    "Near": {"column": "--near"},
    "Forbid": {"pairs": "--forbid"},
    "Force": {"pairs": "--force"},
    "DoseSeparation": {"minimum": "--dose-separation"},
    "OneSided": {"": "--one-sided"},
    "Discard": {"max_units": "--discard", "price": "--discard-price", "keep": "--keep"},
    "TargetMeans": {"targets": "--target-means", "tol": "--target-tol"},
}


def in_flags(message: str, renamed: Mapping[str, str] | None = None) -> str:
    """The message with `--missing drop` for `missing="drop"`. `renamed` holds one command's own flags."""
    return spelt(message, partial(_spell, renamed=renamed or {}))


def with_notes_in_flags(result: Any, renamed: Mapping[str, str] | None = None) -> Any:
    """A copy of a design, or of a result of inference, to print."""
    return replace(result, notes=tuple(in_flags(note, renamed) for note in result.notes))


def _spell(part: object, renamed: Mapping[str, str]) -> str:
    if isinstance(part, Wording):
        return part.command
    if isinstance(part, Argument):
        return _argument(part, renamed)
    return _constraint(part) if type(part).__name__ in _CONSTRAINTS else str(part)


def _argument(argument: Argument, renamed: Mapping[str, str]) -> str:
    name, value = argument.name, argument.value
    constraint, colon, field = name.partition(":")  # as in "MaxSize: size"
    if constraint in _CONSTRAINTS:
        return next(iter(_CONSTRAINTS[constraint].values())) + colon + field
    if name not in _SETTINGS and (value is None or name not in _OTHERS):
        return str(argument)
    flag = renamed.get(name, "--" + name.replace("_", "-"))
    if not value:
        return flag
    value = "none" if value == "None" else value.strip("'\"")
    return f"{flag} {value}" if re.fullmatch(r"[\w.,+-]+", value) else f'{flag} "{value}"'


def _constraint(constraint: Any) -> str:
    name = type(constraint).__name__
    flags = _CONSTRAINTS[name]
    if name in ("Forbid", "Force", "OneSided"):
        return next(iter(flags.values()))
    given = {field.name: getattr(constraint, field.name) for field in fields(constraint)}
    if name == "Near":
        given = {"column": {constraint.column: constraint.within}}
    elif name == "MeanBalance" and isinstance(constraint.tol, dict):
        given = {"columns": constraint.tol}
    elif name == "NearExact":
        given = {"columns": {_typed(constraint.columns): constraint.max_mismatches}}
    elif name == "Discard":
        given["price"] = constraint.price or None
        if isinstance(constraint.keep, tuple):
            flags = flags | {"keep": "--keep-ids"}
    given = {field: value for field, value in given.items() if value is not None}
    if not given.keys() <= flags.keys():
        return repr(constraint)
    return " ".join(f"{flags[field]} {shlex.quote(_typed(value))}" for field, value in given.items())


def _typed(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_typed(number)}" for name, number in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
