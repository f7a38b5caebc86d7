"""Settings and constraints in a saved design. A user's own code is kept as a description and never run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NoReturn

from .. import constraints
from ..errors import InputError
from ..problem.constraint import Constraint
from ..problem.settings import Settings
from .json_values import decode, encode


@dataclass(frozen=True, repr=False)
class Described(Constraint):
    """Stands in a loaded design for a user's function or constraint class."""

    description: str

    def __repr__(self) -> str:
        return self.description

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"A saved design holds only a description of {self.description}, not its code. "
            "State the problem again in Python, and give the design's sets to nbp.evaluate."
        )

    __call__ = _impose = _check = _refuse


def encode_settings(settings: Settings) -> dict[str, Any]:
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if values.pop("independent_rows"):  # as the user typed it
        values["cluster"] = False
    record = {name: encode_setting(value) for name, value in values.items() if name != "constraints"}
    return record | {"constraints": list(map(_encode_constraint, settings.constraints))}


def decode_settings(record: Mapping[str, Any]) -> Settings:
    values = {name: decode_setting(value) for name, value in record.items() if name != "constraints"}
    if values.get("cluster") is False:
        values |= {"cluster": None, "independent_rows": True}
    return Settings(**values, constraints=tuple(map(_decode_constraint, record["constraints"])))


def encode_setting(value: Any) -> Any:
    if isinstance(value, Described):
        return {"described": value.description}
    if callable(value):
        return {"described": f"the function {getattr(value, '__qualname__', type(value).__qualname__)}"}
    return encode(value)


def decode_setting(value: Any) -> Any:
    if isinstance(value, dict) and "described" in value:
        return Described(value["described"])
    return decode(value)


def _built_in(name: str) -> Any:
    """The base classes of users' constraints are exported too, and have no fields to save."""
    kind = getattr(constraints, name) if name in constraints.__all__ else None
    return kind if is_dataclass(kind) else None


def is_built_in(constraint: Constraint) -> bool:
    return type(constraint) is _built_in(type(constraint).__name__)


def _encode_constraint(constraint: Any) -> dict[str, Any]:
    if not is_built_in(constraint):
        return {"described": repr(constraint)}
    arguments = {field.name: encode(getattr(constraint, field.name)) for field in fields(constraint)}
    return {"type": type(constraint).__name__, "arguments": arguments}


def _decode_constraint(record: Mapping[str, Any]) -> Constraint:
    if "described" in record:
        return Described(record["described"])
    kind = _built_in(record["type"])
    if kind is None:
        raise InputError(f"This release has no constraint {record['type']!r}. Upgrade nbpmatch-opt.")
    arguments = {name: decode(value) for name, value in record["arguments"].items()}
    if kind is constraints.MeanBalance:  # Formats 1 and 2 had only this view, and name none.
        arguments.setdefault("view", "comparisons")
    return kind(**arguments)
