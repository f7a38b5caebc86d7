"""Write the arguments and constraints that a message carries as the command's flags.

Only the typed parts of a `Message` are respelt. Its text, which holds the user's names, is never searched.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from ..messages import Argument, Message, Wording

# Arguments with a flag of the same name. The `_WORDS` are ordinary words too, unless an equals sign follows.
_FLAGS = {"caliper", "caliper_penalty", "size_penalty", "time_limit", "gap", "distance", "solver"}
_FLAGS |= {
    "weights",
    "standard_errors",
    "dose_score",
    "start",
    "expand",
    "cluster",
    "cluster_weights",
    "family",
    "pick",
    "estimand",
    "contrast",
    "constant_effect",
    "individuals",
    "discard",
}
_WORDS = {
    "missing",
    "method",
    "objective",
    "covariates",
    "dose",
    "id",
    "data",
    "aggregate",
    "event",
    "treatment",
    "by",
    "reference",
    "doses",
    "medians",
    "levels",
}
_WORDS |= {"header_row", "sep", "decimal", "encoding", "sheet", "format", "na", "categorical", "numeric"}
_NEEDS_NO_QUOTES = re.compile(r"[\w.,+-]+")

# The flag for each of a constraint's fields. The first stands for the constraint.
_CONSTRAINTS = {
    "MaxSize": {"size": "--max-size"},
    "MinSize": {"size": "--min-size"},
    "SetCount": {"minimum": "--min-sets", "maximum": "--max-sets"},
    "FineBalance": {"columns": "--fine-balance", "slack": "--slack", "total": "--total-imbalance"},
    "MeanBalance": {"columns": "--mean-balance", "tol": "--tol", "view": "--balance-view"},
    "QuantileBalance": {"columns": "--quantile-balance", "tol": "--quantile-tol", "quantiles": "--quantiles"},
    "AntiExact": {"columns": "--anti-exact"},
    "MaxDistance": {"limit": "--max-distance"},
    "ExactMatch": {"columns": "--exact"},
    "NearExact": {"columns": "--near-exact"},
    "Near": {"column": "--near"},
    "Forbid": {"pairs": "--forbid"},
    "Force": {"pairs": "--force"},
    "DoseSeparation": {"minimum": "--dose-separation"},
    "EveryPair": {"": "--every-pair"},
    "OneSided": {"": "--one-sided"},
    "Discard": {"max_units": "--discard", "price": "--discard-price", "keep": "--keep"},
    "TargetMeans": {"targets": "--target-means", "tol": "--target-tol"},
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(message: str, renamed: Mapping[str, str] | None = None) -> str:
    """The message with `--missing drop` for `missing="drop"`. `renamed` holds one command's own flags."""
    return "".join(_spell(part, renamed or {}) for part in Message(message).parts)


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
    name, equals, value = argument.typed.partition("=")
    constraint, colon, field = name.partition(":")  # as in "MaxSize: size"
    if constraint in _CONSTRAINTS:
        return next(iter(_CONSTRAINTS[constraint].values())) + colon + field
    has_flag = name in _FLAGS or (name in _WORDS and equals)
    if not has_flag:
        return str(argument)
    flag = renamed.get(name, flag_of(name))
    if value in ("", "True"):
        return flag
    value = "none" if value == "None" else value.strip("'\"")
    return f"{flag} {value}" if _NEEDS_NO_QUOTES.fullmatch(value) else f'{flag} "{value}"'


def _constraint(constraint: Any) -> str:
    """The flags that would state it, or its repr if a field has none."""
    name = type(constraint).__name__
    flags = _CONSTRAINTS[name]
    if name in ("Forbid", "Force", "EveryPair", "OneSided"):
        return next(iter(flags.values()))
    given = {field.name: getattr(constraint, field.name) for field in fields(constraint)}
    if name == "Near":
        given = {"column": {constraint.column: constraint.within}}
    elif name == "MeanBalance" and isinstance(constraint.tol, dict):
        given = {"columns": constraint.tol, "view": constraint.view}
    elif name == "NearExact":
        given = {"columns": {_as_typed(constraint.columns): constraint.max_mismatches}}
    elif name == "Discard":
        if constraint.price == 0:  # The default
            del given["price"]
        if isinstance(constraint.keep, tuple):
            flags = flags | {"keep": "--keep-ids"}
    if given.get("view") == "weighted":  # The default
        del given["view"]
    given = {field: value for field, value in given.items() if value is not None and value is not False}
    if not given.keys() <= flags.keys():
        return repr(constraint)
    return " ".join(
        flags[field] if value is True else f"{flags[field]} {shlex.quote(_as_typed(value))}"
        for field, value in given.items()
    )


def _as_typed(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_as_typed(number)}" for name, number in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
