"""Linear expressions and their limits, from arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..arrays import Floats, Ints


def weighted_sum(variables: Sequence[Any], weights: Floats, at: Ints | None = None) -> Any:
    """Σ weights[k] · variables[at[k]], built at once, which is many times quicker than by `sum`."""
    from pyomo.core.expr import LinearExpression, MonomialTermExpression

    chosen = variables if at is None else [variables[k] for k in at.tolist()]
    return LinearExpression(
        [MonomialTermExpression(term) for term in zip(weights.tolist(), chosen, strict=True)]
    )


def limit(value: float) -> float | None:
    """Pyomo writes None for a row's missing limit."""
    return None if math.isinf(value) else float(value)
