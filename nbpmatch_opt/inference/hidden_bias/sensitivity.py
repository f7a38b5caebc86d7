"""`Design.sensitivity`: its arguments, the choice of method, and the table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...arguments import choice
from ...arrays import Floats
from ...errors import InputError
from ...results.record import DesignRecord
from ...results.table import with_notes
from ..arguments import checked_effect, checked_level, checked_per
from ..inversion import EffectLine
from ..null import (
    FEW_SETS,
    FEWEST_DRAWS,
    MONTE_CARLO,
    NO_INFORMATION,
    ROUGHLY_NORMAL,
    method_for_search,
    null_for_test,
)
from ..observations import Variables
from ..prepared import NO_COMMON_SHIFT, PreparedTest, TestOptions
from ..scores import is_ranks
from ..statistic import Statistic
from .assignments import Assignments
from .result import Sensitivity
from .search import Bounds, Method, critical_rate, intervals_by_rate
from .studentized import Layers

BOUNDS = ("dominating", "studentized")

# The steps of Monte Carlo that "auto" spends on one bound, and on each of the many tests behind an interval.
_BOUND_WORK, _SEARCH_WORK = 1e7, 1e6
_MOST_OVERRUN = 5  # times that work, to afford the fewest draws for a statistic that is far from normal
_SEARCH_DRAWS = 10_000  # at most, as in `Design.confidence_set`
_MANY_VALUES = 20_000  # With more in all the sets' laws, the search for intervals tries fewer effects.
_VALUES_A_GROUP = 2_000  # the cost of the NumPy calls for one group of sets, in values
_FIRST_LOG_GAMMA = 0.25  # at the usual gap: the search for the sensitivity value starts near Γ = 1.3
_USUAL_GAMMAS = (1.0, 1.5, 2.0, 3.0)  # where there is no sensitivity value to span
_LARGEST_SPANNED = 1e300


def sensitivity(
    design: DesignRecord,
    variables: Variables,
    options: TestOptions,
    gamma: float | Iterable[float] | None,
    per: float | None,
    bound: str,
    level: float,
    effect: float,
) -> Sensitivity:
    """The work of `Design.sensitivity`, which describes the arguments."""
    choice("bound", bound, BOUNDS)
    options.check_choices()
    if bound == "studentized" and options.method in ("exact", "monte_carlo"):
        raise InputError(
            f"The studentized bound uses Student's t, so method {options.method!r} does not apply to it."
        )
    gammas, per = [] if gamma is None else checked_gammas(gamma), None if per is None else checked_per(per)
    level, effect = checked_level(level), checked_effect(effect)
    test = PreparedTest(design, variables, options)
    given = test.given
    _check_rising(given.dose, test.dose_scores)
    usual_gap = _usual_gap(design)
    per = usual_gap if per is None else per
    assignments = Assignments(given.sets, given.dose, test.dose_scores, test.seed)
    name = "studentized" if bound == "studentized" else options.method
    asked = Method(name, test.draws, test.seed, Layers(assignments))

    notes = test.opening_notes()
    statistic = test.statistic_at(effect)
    method, p_value = _p_value_bound(asked, statistic, options.alternative, notes)
    critical = critical_rate(p_value, 1 - level, first_step=_FIRST_LOG_GAMMA / usual_gap)
    with np.errstate(over="ignore"):
        sensitivity_value = float(np.exp(critical * per))
    gammas = gammas or _gammas_around(sensitivity_value)
    rates = [math.log(value) / per for value in gammas]
    pieces: list[list[pd.Interval]]
    if test.is_censored or test.is_tied:  # No shift fits such an outcome, so there is no effect to bound.
        search_method, pieces = None, [[] for _ in rates]
    elif test.treatment_varies:
        search_method, pieces = _intervals(asked, test, rates, 1 - level)
    else:
        search_method = method
        pieces = [[pd.Interval(-math.inf, math.inf)] for _ in rates]

    notes += _method_notes(method, statistic, test.draws)
    if any(len(found) > 1 for found in pieces):
        notes.append("At some Γ the effects not rejected come in pieces; lower and upper enclose them all.")
    if variables.treatment is not None:
        notes.append("Γ concerns who gets which dose. It says nothing of other paths from dose to outcome.")
    if test.is_tied:
        notes.append(NO_COMMON_SHIFT)
    with np.errstate(over="ignore"):
        table = _table(gammas, rates, [p_value(rate) for rate in rates], pieces, assignments)
    return Sensitivity(
        outcome=given.outcome_name,
        treatment=given.treatment_name,
        effect=effect,
        alternative=options.alternative,
        level=level,
        per=per,
        bound=bound,
        method=method.name,
        interval_method=None if search_method is None else search_method.name,
        sensitivity_value=sensitivity_value,
        n_units=len(given.units),
        n_sets=len(given.sets),
        table=with_notes(table, [f"gamma is for a gap in dose of {per:.4g}."]),
        notes=tuple(dict.fromkeys(notes)),
        _scope=test.scope,
    )


def _gammas_around(sensitivity_value: float) -> list[float]:
    """Round numbers, evenly spaced from 1 to beyond the sensitivity value."""
    if not 1 < sensitivity_value < _LARGEST_SPANNED:
        return list(_USUAL_GAMMAS)
    least_step = (sensitivity_value - 1) / (len(_USUAL_GAMMAS) - 1)
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(digits * power for digits in (2, 2.5, 5, 10) if digits * power > least_step)
    start = 1 if step < 2 else 0  # 1, 5, 10 reads better than 1, 6, 11.
    count = math.floor((sensitivity_value - start) / step) + 1
    return [1.0, *(round(start + k * step, 12) for k in range(1, count + 1))]


def _p_value_bound(
    asked: Method, statistic: Statistic, alternative: str, notes: list[str]
) -> tuple[Method, Callable[[float], float]]:
    """The method used, and the bound as a function of the rate of bias."""
    if asked.name == "studentized":
        return asked, partial(Bounds(asked, statistic).p_value, alternative=alternative)
    unbiased = null_for_test(asked.name, statistic, asked.draws, asked.seed, notes)
    method = asked
    if asked.name == "auto":
        method = _affordable(replace(asked, name=unbiased.method), statistic, _BOUND_WORK)
    bounds = Bounds(method, statistic, unbiased)
    # The model allows no bias at all, though Monte Carlo or the normal law could put a bound below that case.
    without_bias = bounds.p_value(0.0, alternative)
    return method, lambda rate: max(without_bias, bounds.p_value(rate, alternative))


def _intervals(
    asked: Method, test: PreparedTest, rates: list[float], alpha: float
) -> tuple[Method, list[list[pd.Interval]]]:
    """The method used, and at each rate the effects not rejected. Its many tests must each be cheap."""
    assignments, adjusted = asked.layers.assignments, test.adjusted
    coarse = max(assignments.n_values, _VALUES_A_GROUP * len(assignments.listed)) > _MANY_VALUES
    line = EffectLine(
        adjusted.outcome, adjusted.treatment, is_ranks(test.options.outcome_scores), coarse=coarse
    )
    method = replace(asked, draws=min(asked.draws, _SEARCH_DRAWS))
    if asked.name == "auto":
        typical = [test.statistic_at(effect) for effect in line.typical_effects]
        method = replace(method, name=method_for_search(typical))
        method = _affordable(method, typical[len(typical) // 2], _SEARCH_WORK)

    def bounds_at(effect: float) -> Bounds:
        return Bounds(method, test.statistic_at(effect))

    return method, intervals_by_rate(line, bounds_at, rates, test.options.alternative, alpha)


def _table(
    gammas: list[float],
    rates: list[float],
    p_values: list[float],
    pieces: list[list[pd.Interval]],
    assignments: Assignments,
) -> pd.DataFrame:
    spread = assignments.dose_spread[assignments.varies] if assignments.varies.any() else np.zeros(1)
    return pd.DataFrame(
        {
            "p_value": p_values,
            "lower": [found[0].left if found else math.nan for found in pieces],
            "upper": [found[-1].right if found else math.nan for found in pieces],
            "set_gamma_median": [np.median(np.exp(rate * spread)) for rate in rates],
            "set_gamma_max": np.exp(np.array(rates) * spread.max()),
        },
        index=pd.Index(gammas, name="gamma"),
    )


def checked_gammas(gamma: Any) -> list[float]:
    values = list(gamma) if isinstance(gamma, Iterable) and not isinstance(gamma, str) else [gamma]
    if not values or not all(_is_finite(value) and value >= 1 for value in values):
        raise InputError(f"gamma must be finite numbers of at least 1, such as (1, 1.5, 2), not {gamma!r}.")
    return list(dict.fromkeys(map(float, values)))


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_rising(dose: Floats, scores: Floats) -> None:
    order = np.argsort(dose)
    steps = np.diff(scores[order])
    if (steps < 0).any() or steps[np.diff(dose[order]) == 0].any():
        raise InputError(
            "For a sensitivity analysis, dose_scores must never decrease as the dose rises, and must be "
            "equal for equal doses. To look for a falling outcome, use alternative 'less'."
        )


def _usual_gap(design: DesignRecord) -> float:
    dose, stars = design.sample.doses("A sensitivity analysis"), design.stars
    if len(np.unique(dose)) == 2:  # Comparisons of equal doses must not take Γ off Rosenbaum's scale.
        return float(np.ptp(dose))
    gap = float(np.mean(dose[stars.high] - dose[stars.low]))
    return gap if gap else 1.0


def _affordable(method: Method, statistic: Statistic, work: float) -> Method:
    """Biased draws cost more than the test's, so Monte Carlo gives way sooner."""
    assignments = method.layers.assignments
    # A draw searches a listed set's law, and may go through a larger set a unit at a time.
    cost = sum(len(group.sets) * math.log2(len(group.places)) for group in assignments.listed)
    cost += sum(group.members.size for group in assignments.sampled)
    if method.name != "monte_carlo" or method.draws * cost <= work:
        return method
    if statistic.nearly_normal or FEWEST_DRAWS * cost > _MOST_OVERRUN * work:
        return replace(method, name="normal")
    return replace(method, draws=min(method.draws, max(FEWEST_DRAWS, int(work / cost))))


def _method_notes(method: Method, statistic: Statistic, draws: int) -> list[str]:
    if statistic.sd == 0:
        return [NO_INFORMATION]
    if method.name == "studentized":
        if statistic.informative.sum() < FEW_SETS or not statistic.nearly_normal:
            return ["The sets are few, or one dominates, so the studentized bound may not hold its level."]
        return []
    notes: list[str] = []
    if method.name == "normal" and not statistic.nearly_normal:
        notes.append(ROUGHLY_NORMAL)
    if method.draws < draws:
        notes.append(
            f"Above Γ = 1, {method.draws:,} draws were made. " + MONTE_CARLO + f" makes all {draws:,}."
        )
    sampled = method.layers.assignments.sampled
    if sampled and method.name != "exact":
        notes.append(
            f"{sum(len(group.sets) for group in sampled):,} of the sets have too many assignments to list. "
            "A seeded sample stands in where needed, which keeps the bound valid. In large sets the "
            "dominating law is very cautious; the studentized bound is less so."
        )
    return notes
