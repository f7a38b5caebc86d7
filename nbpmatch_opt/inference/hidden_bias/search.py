"""From bounds on one tail to a p-value, a sensitivity value and an interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import pandas as pd

from ...errors import InputError
from ..exact import TooLargeError
from ..inversion import KEPT, TOO_HIGH, TOO_LOW, EffectLine
from ..null import (
    MOST_EXACT_WORK,
    P_VALUE_ROUNDING,
    USE_MONTE_CARLO,
    NullDistribution,
    null_by,
    p_value_from_tails,
)
from ..statistic import Statistic
from .dominating import DominatingLaw
from .studentized import Layers, StudentizedBound

_DOUBLINGS = 16  # of the first step: by then Γ is beyond what a float holds, and counts as infinite
_RATE_PRECISION = 1e-7  # of the first step: far finer than a sensitivity value is printed


@dataclass(frozen=True)
class Method:
    """How a tail is bounded: "studentized", or the dominating law by one of the methods of the test."""

    name: str
    draws: int
    seed: int
    layers: Layers

    def upper_tail(self, statistic: Statistic) -> Callable[[float], float]:
        """The bound as a function of the rate of bias."""
        if self.name == "studentized":
            return StudentizedBound(self.layers, statistic).tail
        law = DominatingLaw(self.layers.assignments, statistic)
        if self.name == "normal":
            return law.normal_tail
        if self.name == "monte_carlo":
            return partial(law.monte_carlo_tail, draws=self.draws, seed=self.seed)
        return partial(_exact_tail, law)


class Bounds:
    """Bounds on both tails of one statistic, each prepared on first use. `unbiased` is its law at Γ = 1."""

    def __init__(
        self, method: Method, statistic: Statistic, unbiased: NullDistribution | None = None
    ) -> None:
        self._method, self._statistic, self._unbiased = method, statistic, unbiased
        self._tails: dict[str, Callable[[float], float]] = {}

    def p_value(self, rate: float, alternative: str) -> float:
        if alternative != "two-sided":
            tail = self._tail(alternative, rate)
            return p_value_from_tails(tail, tail, alternative)
        near, far = ("greater", "less") if self._statistic.excess > 0 else ("less", "greater")
        tail = self._tail(near, rate)
        # The far tail is computed only if it could be the smaller.
        other = self._tail(far, rate) if self._least_far_tail() < min(tail, 0.5) else 1.0
        return p_value_from_tails(tail, other, alternative)

    def verdict(self, rate: float, alternative: str, alpha: float) -> int:
        """Whether the effect behind this statistic is kept, too low or too high."""
        allowed = (alpha / 2 if alternative == "two-sided" else alpha) * (1 + P_VALUE_ROUNDING)
        for side, sign, rejected in (("greater", 1, TOO_LOW), ("less", -1, TOO_HIGH)):
            if alternative not in (side, "two-sided"):
                continue
            if sign * self._statistic.excess < 0 and self._least_far_tail() > allowed:
                continue
            if self._tail(side, rate) <= allowed:
                return rejected
        return KEPT

    def _least_far_tail(self) -> float:
        """By Cantelli's inequality, the tail that holds the null mean has at least this probability."""
        excess, sd = self._statistic.excess, self._statistic.sd
        return min(0.5, excess**2 / (excess**2 + sd**2)) if sd else 0.5

    def _tail(self, side: str, rate: float) -> float:
        method, statistic = self._method, self._statistic
        if statistic.sd == 0:
            return 1.0
        if rate == 0 and method.name != "studentized":
            if self._unbiased is None:
                self._unbiased = null_by(method.name, statistic, method.draws, method.seed)
            return self._unbiased.less if side == "less" else self._unbiased.greater
        if side not in self._tails:
            if side == "less":
                statistic = Statistic(statistic.sets, statistic.dose_scores, -statistic.outcome_scores)
            self._tails[side] = method.upper_tail(statistic)
        return self._tails[side](rate)


def critical_rate(p_value: Callable[[float], float], alpha: float, first_step: float) -> float:
    """The least rate of bias at which the bound exceeds ``alpha``: 0 if it does so without bias."""
    from scipy.optimize import brentq

    @cache
    def margin(rate: float) -> float:
        return math.log(p_value(rate) / alpha)

    if margin(0.0) > 0:
        return 0.0
    low, high = 0.0, first_step
    for _ in range(_DOUBLINGS):
        if margin(high) > 0:
            return float(brentq(margin, low, high, xtol=_RATE_PRECISION * first_step))
        low, high = high, 2 * high
    return math.inf


def intervals_by_rate(
    line: EffectLine, bounds_at: Callable[[float], Bounds], rates: list[float], alternative: str, alpha: float
) -> list[list[pd.Interval]]:
    """For each rate, the pieces of the line of effects that neither tail rejects."""
    # Every rate tries the same probes, and an effect's laws serve them all.
    verdicts: dict[tuple[float, float], int] = {}
    for effect in line.probes:
        bounds = bounds_at(effect)
        verdicts |= {(rate, effect): bounds.verdict(rate, alternative, alpha) for rate in rates}

    def verdict(rate: float, effect: float) -> int:
        if (rate, effect) in verdicts:
            return verdicts[rate, effect]
        return bounds_at(effect).verdict(rate, alternative, alpha)

    return [line.kept(partial(verdict, rate)) for rate in rates]


def _exact_tail(law: DominatingLaw, rate: float) -> float:
    try:
        return law.exact_tail(rate, MOST_EXACT_WORK)
    except TooLargeError:
        raise InputError(
            "The exact dominating law is too large to compute. ",
            USE_MONTE_CARLO + ", whose bound is valid at any size, or 'normal'.",
        ) from None
