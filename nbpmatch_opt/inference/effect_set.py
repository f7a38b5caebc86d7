"""What every confidence set for an effect has: its pieces, its ends and its shape."""

from __future__ import annotations

import math

import pandas as pd

from .result import Result, step_in_words

UNBOUNDED = (
    "The set is unbounded: the dose moves the treatment too little (a weak instrument), or the sets are too "
    "few, to rule out effects of any size."
)
_MOST_PRINTED = 4  # pieces: more would not fit on a line
_CLOSED = {(True, True): "both", (True, False): "left", (False, True): "right", (False, False): "neither"}


class EffectSet(Result):
    """``intervals`` is the set, from left to right. ``effect in result`` asks about one effect."""

    estimate: float
    level: float
    per: float
    treatment: str
    intervals: tuple[pd.Interval, ...]

    @property
    def lower(self) -> float:
        return float(self.intervals[0].left) if self.intervals else math.nan

    @property
    def upper(self) -> float:
        return float(self.intervals[-1].right) if self.intervals else math.nan

    @property
    def shape(self) -> str:
        """One of "interval", "union" (bounded, with gaps), "unbounded" and "empty"."""
        if not self.intervals:
            return "empty"
        if math.isinf(self.lower) or math.isinf(self.upper):
            return "unbounded"
        return "interval" if len(self.intervals) == 1 else "union"

    def __contains__(self, effect: float) -> bool:
        return any(effect in interval for interval in self.intervals)

    def _measure(self) -> str:
        return f"the effect {step_in_words(self.per, self.treatment)}"

    def _with_interval(self) -> str:
        return f"{self.estimate:.4g} {self._pieces()}"

    def _set_facts(self) -> dict[str, str]:
        estimate = f"{self.estimate:.4g} {step_in_words(self.per, self.treatment)}"
        return {
            "estimate": "none" if math.isnan(self.estimate) else estimate,
            f"{100 * self.level:g}% confidence set": self._pieces(),
        }

    def _pieces(self) -> str:
        pieces = [_written(interval) for interval in self.intervals]
        if len(pieces) > _MOST_PRINTED:
            pieces = [*pieces[:2], f"{len(pieces) - 3} more", pieces[-1]]
        return " and ".join(pieces) or "empty"


def scaled(intervals: tuple[pd.Interval, ...], per: float) -> tuple[pd.Interval, ...]:
    return tuple(pd.Interval(per * each.left, per * each.right, each.closed) for each in intervals)


def interval_between(left: float, right: float, closed_left: bool, closed_right: bool) -> pd.Interval:
    return pd.Interval(left, right, closed=_CLOSED[closed_left, closed_right])


def shape_notes(intervals: tuple[pd.Interval, ...], alternative: str) -> list[str]:
    if not intervals:
        return ["Every effect is rejected: no effect that is the same for all units fits these data."]
    notes = []
    infinite_ends = math.isinf(intervals[0].left), math.isinf(intervals[-1].right)
    # A one-sided set always has one infinite end.
    unbounded = any(infinite_ends) if alternative == "two-sided" else all(infinite_ends)
    if unbounded:
        notes.append(UNBOUNDED)
    if len(intervals) > 1:
        notes.append(f"The set has {len(intervals)} pieces: the effects between them are rejected.")
    return notes


def _written(interval: pd.Interval) -> str:
    if interval.left == interval.right:
        return f"{{{interval.left:.4g}}}"
    opening = "[" if interval.closed_left else "("
    closing = "]" if interval.closed_right else ")"
    return f"{opening}{interval.left:.4g}, {interval.right:.4g}{closing}"
