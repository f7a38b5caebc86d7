"""How a search's best objective and bound moved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple


class Improvement(NamedTuple):
    """`objective` is inf before the first design."""

    seconds: float
    step: str
    objective: float
    bound: float


Trace = tuple[Improvement, ...]


def shifted(trace: Trace, charge: float) -> Trace:
    """For a problem in which every design pays this much more."""
    return tuple(row._replace(objective=row.objective + charge, bound=row.bound + charge) for row in trace)


def summed(traces: Sequence[Trace]) -> Trace:
    """The trace of a problem whose parts have these. It has a design once every part has."""
    objectives, bounds = [math.inf] * len(traces), [min(trace[0].bound, 0.0) for trace in traces]
    objective, bound = 0.0, sum(bounds)
    waiting, rows = len(traces), []
    for row, part in sorted((row, part) for part, trace in enumerate(traces) for row in trace):
        if math.isinf(objectives[part]) and math.isfinite(row.objective):
            objectives[part], waiting = 0.0, waiting - 1
        if math.isfinite(row.objective):
            objective += row.objective - objectives[part]
            objectives[part] = row.objective
        bound += row.bound - bounds[part]
        bounds[part] = row.bound
        rows.append(row._replace(objective=math.inf if waiting else objective, bound=bound))
    return tuple(rows)


def ending_at(trace: Trace, last: Improvement) -> Trace:
    """The rows that improve on those before them, and the verified result, which rounding must not pass."""
    rows, objective, bound = [], math.inf, min(trace[0].bound if trace else 0.0, 0.0)
    for row in trace:
        best = max(min(objective, row.objective), last.objective), min(max(bound, row.bound), last.bound)
        if best != (objective, bound):
            objective, bound = best
            rows.append(row._replace(objective=objective, bound=bound))
    return (*rows, last)
