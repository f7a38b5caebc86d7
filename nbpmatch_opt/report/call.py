"""The Python that makes a design again, from its own settings."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from ..problem.status import Status
from ..results.record import DesignRecord
from ..results.saved_settings import is_built_in


class _Own(str):
    """A name that stands for something of the user's, which the design does not hold or must not show."""

    def __repr__(self) -> str:
        return str(self)


def repeating_call(design: DesignRecord, individuals: bool) -> str:
    """Defaults are left out. So are the ids in constraints, unless `individuals` may be named."""
    settings, search = design.settings, dict(design.search or {})
    arguments = _not_default(settings)
    arguments.pop("computed", None)
    if arguments.pop("independent_rows", False):
        arguments["cluster"] = False
    arguments = {"data": _Own("data"), "dose": settings.dose} | arguments
    if "constraints" in arguments:
        arguments["constraints"] = [_constraint(each, individuals) for each in settings.constraints]
    if search.pop("start", False):
        search["start"] = _Own("your_start")

    maker = "Problem.from_data"
    if settings.distance == "given":
        maker = "Problem.from_distances"
        del arguments["distance"]
        if settings.dose is not None:  # Doses that came as an array have a column too, which the table lacks.
            arguments["dose"] = _Own("your_doses")
        if set(design.sample.data.columns) <= {settings.dose}:
            del arguments["data"]
        arguments = {"distances": _Own("your_distances")} | arguments
    elif settings.formula is not None:
        maker = "Problem.from_formula"
        del arguments["dose"], arguments["covariates"]
    if design.status == Status.SUPPLIED:
        given = {"problem": _Own("problem"), "sets": _Own("your_sets"), "strict": not design.violations}
        last = _call("design", "evaluate", given)
    elif design.solution is not None:
        last = "# Build your model of totals on this problem, as before.\n"
        last += _call("design", "solve", {"problem": _Own("your_model")} | search)
    elif maker == "Problem.from_data":
        return _call("design", "match", arguments | search)
    else:
        last = _call("design", "solve", {"problem": _Own("problem")} | search)
    return f"{_call('problem', maker, arguments)}\n{last}"


def _not_default(instance: Any) -> dict[str, Any]:
    values = ((field, getattr(instance, field.name)) for field in fields(instance) if field.init)
    return {
        field.name: value for field, value in values if field.default is MISSING or value != field.default
    }


def _constraint(constraint: Any, individuals: bool) -> _Own:
    if not is_built_in(constraint):
        return _Own("your_" + re.sub(r"\W", "_", repr(constraint).partition("(")[0]))
    name, arguments = type(constraint).__name__, _not_default(constraint)
    if not individuals and "pairs" in arguments:
        arguments["pairs"] = _Own(f"your_pairs_to_{name.lower()}")
    if not individuals and isinstance(arguments.get("keep"), tuple):
        arguments["keep"] = _Own("your_ids_to_keep")
    typed = ", ".join(f"{field}={_literal(value)}" for field, value in arguments.items())
    return _Own(f"nbp.{name}({typed})")


def _call(result: str, function: str, arguments: Mapping[str, Any]) -> str:
    lines = [
        f"    {name}={f'your_{name}' if callable(value) else _literal(value)},\n"
        for name, value in arguments.items()
    ]
    return f"{result} = nbp.{function}(\n{''.join(lines)})"


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    value = value.item() if isinstance(value, np.generic) else value
    return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)
