"""What the built-in constraints share: a tolerance, and the wording of their limits."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

from ..errors import InputError
from ..io.frames import as_names
from ..messages import Argument

# Users' own constraints import these three from here.
from ..problem.constraint import Constraint as Constraint
from ..problem.constraint import Finding as Finding
from ..problem.constraint import Loosening as Dial  # noqa: F401

TOLERANCE = 1e-8  # on means and sums of real numbers, relative to their scale


def column_names(owner: str, columns: Any) -> tuple[Hashable, ...]:
    names = tuple(dict.fromkeys(as_names(columns)))
    if not names:
        raise InputError(Argument(owner), ": columns is empty. Name at least one.")
    return names


def shown(columns: Any) -> str:
    """Column names as the user would type them."""
    return repr(columns[0] if len(columns) == 1 else list(columns))


def between(lower: float, upper: float) -> str:
    if lower == upper:
        return f"exactly {lower:,.10g}"
    if math.isinf(lower) or math.isinf(upper):
        return f"at most {upper:,.10g}" if math.isinf(lower) else f"at least {lower:,.10g}"
    return f"{lower:,.10g} to {upper:,.10g}"
