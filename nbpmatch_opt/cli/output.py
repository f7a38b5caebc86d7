"""What the commands print on standard output."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TextIO

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

from .flag_names import in_flags, with_notes_in_flags


def design_record(design: nbp.Design) -> dict[str, Any]:
    """The facts about a design that --json prints."""
    names = ("objective", "bound", "gap", "status", "n_units", "n_sets", "engine", "bound_scope")
    sizes = pd.Series(design.stars.sizes).value_counts().sort_index()
    return {name: getattr(design, name) for name in names} | {
        "n_unmatched": design.sets.isna().sum(),
        "set_sizes": sizes.to_dict(),
        "constraints": design.constraints,
        "violations": design.violations,
        "notes": design.notes,
    }


def print_design(design: nbp.Design, *, as_json: bool, file: TextIO | None = None) -> None:
    if as_json:
        print_json(design_record(design))
    else:
        audit = replace(design.audit, violations=tuple(map(in_flags, design.violations)))
        print(with_notes_in_flags(replace(design, audit=audit)).summary(), file=file)


def note_lines(design: nbp.Design) -> list[str]:
    return [textwrap.fill(f"Note: {in_flags(note)}", 100, subsequent_indent="  ") for note in design.notes]


def print_json(record: Mapping[str, Any]) -> None:
    """Print strict JSON: a table becomes a list of rows, and a missing or infinite number null."""
    print(json.dumps(_plain(record), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, int | float | str) else str(value)
