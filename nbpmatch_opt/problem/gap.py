"""The gap, and the status that follows from it."""

from __future__ import annotations

import math

from .status import Status

OPTIMAL_GAP = 1e-6  # about what the solvers' own tolerances leave open
SUM_ROUNDING = 1e-11  # the relative error of a long sum
WHOLE_PENALTY = 1e-9  # a bound that rounding leaves this short of a whole penalty has paid it


def unavoidable_penalties(bound: float, caliper_penalty: float, caliper_breaks: int) -> float:
    """The part of a design's soft-caliper penalties that the bound has already paid for."""
    if caliper_penalty == 0:
        return 0.0
    return caliper_penalty * min(caliper_breaks, math.floor(max(bound, 0) / caliper_penalty + WHOLE_PENALTY))


def relative_gap(
    objective: float, bound: float, caliper_penalty: float = 0.0, caliper_breaks: int = 0
) -> float:
    """(objective - bound) / objective, with unavoidable penalties taken out of the divisor."""
    if math.isinf(objective):
        return math.inf
    if objective - bound <= SUM_ROUNDING * objective:
        return 0.0
    rest = objective - unavoidable_penalties(bound, caliper_penalty, caliper_breaks)
    return (objective - bound) / max(rest, objective - bound)


def status_of(gap: float, requested: float) -> Status:
    if gap <= OPTIMAL_GAP:
        return Status.OPTIMAL
    return Status.WITHIN_GAP if gap <= requested else Status.TIME_LIMIT
