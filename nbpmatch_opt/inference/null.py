"""The null distribution by each of the three methods, and the p-value it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..messages import Message, Wording
from .exact import Distribution, TooLargeError, exact_distribution
from .monte_carlo import draw
from .statistic import Statistic

METHODS = ("auto", "exact", "monte_carlo", "normal")
MONTE_CARLO = Message(Wording("Method 'monte_carlo'", command="--test-method monte_carlo"))
ALTERNATIVES = ("two-sided", "less", "greater")
# Above this many table look-ups a draw, "auto" finds Monte Carlo too slow.
COSTLY_DRAW = 5_000

MOST_EXACT_WORK = 1e10
# Relative. 1 - 0.9 falls just short of 0.1, and an exact p-value can be 0.1.
P_VALUE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Null:
    """The chances of a statistic no greater, and no less, than the one observed."""

    method: str
    less: float
    greater: float
    sd: float
    exact: Distribution | None = None
    draws: Floats | None = None

    def p_value(self, alternative: str) -> float:
        return p_value_from_tails(self.less, self.greater, alternative)

    def standard_error(self, alternative: str) -> float | None:
        """The p-value's Monte Carlo error, if it has one."""
        if self.draws is None:
            return None
        sides = 2 if alternative == "two-sided" else 1
        tail = self.p_value(alternative) / sides
        return sides * math.sqrt(tail * (1 - tail) / len(self.draws))

    def distribution(self) -> Distribution:
        if self.exact is not None:
            return self.exact
        if self.draws is not None:
            values, counts = np.unique(self.draws, return_counts=True)
            return values, counts / len(self.draws)
        z = np.linspace(-5, 5, 2001) if self.sd else np.zeros(1)
        density = np.exp(-(z**2) / 2)
        return z * self.sd, density / density.sum()


def p_value_from_tails(less: float, greater: float, alternative: str) -> float:
    tail = {"less": less, "greater": greater, "two-sided": 2 * min(less, greater)}
    # A tail can underflow, but the observed assignment is always possible.
    return min(1.0, max(tail[alternative], float(np.finfo(float).tiny)))


def null_by(method: str, statistic: Statistic, draws: int, seed: int) -> Null:
    if method == "normal":
        return _normal(statistic)
    if method == "monte_carlo":
        return _monte_carlo(statistic, draws, seed)
    null = exact_within(statistic, MOST_EXACT_WORK)
    if null is None:
        raise InputError(
            f"The exact null distribution of {len(statistic.sets):,} sets of up to "
            f"{statistic.sets.sizes.max():,} units is too large to compute. Use ",
            Wording("method 'monte_carlo'", command="--test-method monte_carlo"),
            ", whose p-value is valid at any size, or 'normal'.",
        )
    return null


def exact_within(statistic: Statistic, work: float) -> Null | None:
    """The exact null, or None if it takes more than ``work``."""
    try:
        values, chances = exact_distribution(statistic, work)
    except TooLargeError:
        return None
    less = chances[values <= statistic.excess + statistic.tolerance].sum()
    greater = chances[values >= statistic.excess - statistic.tolerance].sum()
    return Null("exact", float(less), float(greater), statistic.sd, exact=(values, chances))


def _monte_carlo(statistic: Statistic, draws: int, seed: int) -> Null:
    values = draw(statistic, draws, seed)
    # Counting the observed assignment as a draw makes the p-value valid, and never 0.
    less = 1 + int(np.count_nonzero(values <= statistic.excess + statistic.tolerance))
    greater = 1 + int(np.count_nonzero(values >= statistic.excess - statistic.tolerance))
    return Null("monte_carlo", less / (draws + 1), greater / (draws + 1), statistic.sd, draws=values)


def _normal(statistic: Statistic) -> Null:
    if statistic.sd == 0:
        return Null("normal", 1.0, 1.0, 0.0)
    scaled = statistic.excess / statistic.sd / math.sqrt(2)
    return Null("normal", math.erfc(-scaled) / 2, math.erfc(scaled) / 2, statistic.sd)
