"""The null distribution by each of the three methods, the choice among them, and the p-value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..messages import Message, Wording
from .exact import Distribution, TooLargeError, exact_distribution
from .monte_carlo import cost_of_a_draw, draw
from .statistic import Statistic

METHODS = ("auto", "exact", "monte_carlo", "normal")
ALTERNATIVES = ("two-sided", "less", "greater")

# What "auto" spends so that it stays quick. A search runs hundreds of tests, so each is allowed less.
_TEST_EXACT_WORK, _SEARCH_EXACT_WORK = 1e8, 3e6  # array elements
_TEST_MONTE_CARLO_WORK = 2e9  # table look-ups in all
_COSTLY_DRAW = 5_000  # table look-ups: above this many a draw, the normal law is preferred
FEWEST_DRAWS = 999  # However slow they are, a p-value of 0.001 must be within reach.
MOST_EXACT_WORK = 1e10  # array elements: beyond this, even a request for "exact" is refused
P_VALUE_ROUNDING = 1e-9  # relative: 1 - 0.9 falls just short of 0.1, and an exact p-value can be 0.1
FEW_SETS = 20  # With fewer, a t statistic over sets may be far from Student's law.
_NORMAL_GRID = (-5, 5, 2001)  # standard deviations and points: fine and wide enough to draw

MONTE_CARLO = Message(Wording("Method 'monte_carlo'", command="--test-method monte_carlo"))
USE_MONTE_CARLO = Message("Use ", Wording("method 'monte_carlo'", command="--test-method monte_carlo"))
NO_INFORMATION = "In no set do both the dose and the outcome vary, so the data say nothing of the effect."
ROUGHLY_NORMAL = Message(
    "A few units carry much of the statistic's variance, so the normal approximation may be poor. ",
    MONTE_CARLO + " does not rest on it.",
)


@dataclass(frozen=True)
class NullDistribution:
    """The chances of a statistic no greater, and no less, than the one observed."""

    method: str
    less: float
    greater: float
    sd: float
    exact: Distribution | None = None
    draws: Floats | None = None

    def p_value(self, alternative: str) -> float:
        return p_value_from_tails(self.less, self.greater, alternative)

    def floor(self, alternative: str) -> float:
        """The least p-value that the draws could give, if there are any."""
        tail = 0.0 if self.draws is None else 1 / (len(self.draws) + 1)
        return p_value_from_tails(tail, tail, alternative)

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
        z = np.linspace(*_NORMAL_GRID) if self.sd else np.zeros(1)
        density = np.exp(-(z**2) / 2)
        return z * self.sd, density / density.sum()


def p_value_from_tails(less: float, greater: float, alternative: str) -> float:
    tail = {"less": less, "greater": greater, "two-sided": 2 * min(less, greater)}
    # A tail can underflow, but the observed assignment is always possible.
    return min(1.0, max(tail[alternative], float(np.finfo(float).tiny)))


def null_for_test(
    method: str, statistic: Statistic, draws: int, seed: int, notes: list[str]
) -> NullDistribution:
    """The null distribution by ``method``. What "auto" gives up for speed is added to ``notes``."""
    if method != "auto":
        return null_by(method, statistic, draws, seed)
    exact = _exact_within(statistic, _TEST_EXACT_WORK)
    if exact is not None:
        return exact
    cost = cost_of_a_draw(statistic)
    if cost <= _COSTLY_DRAW:
        return null_by("monte_carlo", statistic, draws, seed)
    if statistic.nearly_normal:
        notes.append("Monte Carlo is slow at this size and no unit dominates, so the normal law stands in.")
        return null_by("normal", statistic, draws, seed)
    affordable = min(draws, max(FEWEST_DRAWS, int(_TEST_MONTE_CARLO_WORK / cost)))
    if affordable < draws:
        notes.append(
            f"The statistic is far from normal and draws are slow at this size, so {affordable:,} were made. "
            + MONTE_CARLO
            + f" makes all {draws:,}."
        )
    return null_by("monte_carlo", statistic, affordable, seed)


def method_for_search(typical: list[Statistic]) -> str:
    """What "auto" means for the many tests of a search, judged from the statistic at a few effects."""
    if all(_exact_within(statistic, _SEARCH_EXACT_WORK) for statistic in typical):
        return "exact"
    if all(statistic.nearly_normal for statistic in typical):
        return "normal"
    return "normal" if max(map(cost_of_a_draw, typical)) > _COSTLY_DRAW else "monte_carlo"


def null_by(method: str, statistic: Statistic, draws: int, seed: int) -> NullDistribution:
    """By any method but "auto"."""
    if method == "normal":
        return _normal(statistic)
    if method == "monte_carlo":
        return _monte_carlo(statistic, draws, seed)
    null = _exact_within(statistic, MOST_EXACT_WORK)
    if null is None:
        raise InputError(
            f"The exact null distribution of {len(statistic.sets):,} sets of up to "
            f"{statistic.sets.sizes.max():,} units is too large to compute. ",
            USE_MONTE_CARLO + ", whose p-value is valid at any size, or 'normal'.",
        )
    return null


def _exact_within(statistic: Statistic, work: float) -> NullDistribution | None:
    """The exact null, or None if it takes more than ``work``."""
    try:
        values, chances = exact_distribution(statistic, work)
    except TooLargeError:
        return None
    less = chances[statistic.no_greater(values)].sum()
    greater = chances[statistic.no_less(values)].sum()
    return NullDistribution("exact", float(less), float(greater), statistic.sd, exact=(values, chances))


def _monte_carlo(statistic: Statistic, draws: int, seed: int) -> NullDistribution:
    values = draw(statistic, draws, seed)
    # Counting the observed assignment as a draw makes the p-value valid, and never 0.
    less = 1 + int(np.count_nonzero(statistic.no_greater(values)))
    greater = 1 + int(np.count_nonzero(statistic.no_less(values)))
    return NullDistribution(
        "monte_carlo", less / (draws + 1), greater / (draws + 1), statistic.sd, draws=values
    )


def _normal(statistic: Statistic) -> NullDistribution:
    if statistic.sd == 0:
        return NullDistribution("normal", 1.0, 1.0, 0.0)
    scaled = statistic.excess / statistic.sd / math.sqrt(2)
    return NullDistribution("normal", math.erfc(-scaled) / 2, math.erfc(scaled) / 2, statistic.sd)
