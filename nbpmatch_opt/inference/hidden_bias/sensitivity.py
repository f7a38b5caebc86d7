"""`Design.sensitivity`: its arguments, the choice of method, and the table."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...arguments import choice, whole_number
from ...arrays import Floats
from ...errors import InputError
from ...results.record import DesignRecord
from ...results.table import with_notes
from .. import arguments
from ..adjustment import Covariates, observe_adjusted
from ..confidence import method_for_search
from ..inversion import EffectLine
from ..null import ALTERNATIVES, METHODS, MONTE_CARLO
from ..randomization import ROUGHLY_NORMAL, direction_notes, null_for_test, tie_notes
from ..scores import Scores, adjusted_scores, is_ranks, score
from ..statistic import Statistic
from .assignments import Assignments
from .result import Sensitivity
from .search import Bounds, Method, critical_rate, intervals_by_rate
from .studentized import Layers

BOUNDS = ("dominating", "studentized")

# The steps of Monte Carlo that "auto" spends on one bound, and on each of the many tests behind an interval.
_BOUND_WORK, _SEARCH_WORK = 1e7, 1e6
_SEARCH_DRAWS, _FEWEST_DRAWS = 10_000, 999
# With more values than this in all the sets' laws, the search for intervals tries fewer effects.
_MANY_VALUES = 20_000
_CALLS = 2_000  # The cost of a round of NumPy calls, in values.
_FEW_SETS = 20


def sensitivity(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    *,
    gamma: float | Iterable[float],
    per: float | None,
    bound: str,
    level: float,
    effect: float,
    alternative: str,
    method: str,
    draws: int,
    seed: int,
    dose_scores: Scores,
    outcome_scores: Scores,
    covariates: Covariates,
    data: Any,
    id: Hashable,
    aggregate: str | None,
    missing: str,
) -> Sensitivity:
    """The work of `Design.sensitivity`, which describes the arguments."""
    choice("bound", bound, BOUNDS)
    choice("alternative", alternative, ALTERNATIVES)
    choice("method", method, METHODS)
    if bound == "studentized" and method in ("exact", "monte_carlo"):
        raise InputError(
            f"The studentized bound uses Student's t, so method {method!r} does not apply to it."
        )
    gammas, per = checked_gammas(gamma), checked_per(per)
    level, effect = arguments.checked_level(level), arguments.checked_effect(effect)
    draws, seed = arguments.checked_draws(draws), whole_number("seed", seed)
    given, seen = observe_adjusted(
        design, outcome, treatment, covariates, data=data, id=id, aggregate=aggregate, missing=missing
    )
    doses = _rising(seen.dose, score(seen.dose, dose_scores, "dose_scores"))
    usual_gap = _usual_gap(design)
    per = per or usual_gap
    rates = [math.log(each) / per for each in gammas]
    assignments = Assignments(seen.sets, seen.dose, doses, seed)

    def statistic_at(effect: float) -> Statistic:
        return Statistic(
            seen.sets, doses, adjusted_scores(seen.outcome, seen.treatment, effect, outcome_scores)
        )

    notes = [*seen.notes, *direction_notes(seen, doses, alternative)]
    statistic = statistic_at(effect)
    asked = Method("studentized" if bound == "studentized" else method, draws, seed, Layers(assignments))
    testing, unbiased = asked, None
    if bound == "dominating":
        unbiased = null_for_test(method, statistic, draws, seed, notes)
        if method == "auto":
            testing = _affordable(replace(asked, name=unbiased.method), statistic, _BOUND_WORK)
    bounds = Bounds(testing, statistic, unbiased)
    least = bounds.p_value(0.0, alternative) if bound == "dominating" else 0.0

    def p_value(rate: float) -> float:
        # No bias is among the cases allowed, though Monte Carlo or the normal law could put a bound below it.
        return max(least, bounds.p_value(rate, alternative))

    searching = testing
    pieces = [[(-math.inf, math.inf)]] * len(rates)
    if seen.sets.varies(given.treatment).any():
        coarse = max(assignments.n_values, _CALLS * len(assignments.listed)) > _MANY_VALUES
        line = EffectLine(seen.outcome, seen.treatment, is_ranks(outcome_scores), coarse=coarse)
        searching = _search_method(asked, line, statistic_at)
        pieces = intervals_by_rate(
            line, lambda effect: Bounds(searching, statistic_at(effect)), rates, alternative, 1 - level
        )

    notes += _method_notes(testing, statistic, draws)
    if any(len(found) > 1 for found in pieces):
        notes.append("At some Γ the effects not rejected come in pieces; lower and upper enclose them all.")
    if treatment is not None:
        notes.append("Γ concerns who gets which dose. It says nothing of other paths from dose to outcome.")
    notes += tie_notes(given, outcome_scores, only_zero=False)
    critical = critical_rate(p_value, 1 - level, first_step=0.25 / usual_gap)
    with np.errstate(over="ignore"):
        table = _table(gammas, rates, [p_value(rate) for rate in rates], pieces, assignments)
        value = float(np.exp(critical * per))
    return Sensitivity(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        effect=effect,
        alternative=alternative,
        level=level,
        per=per,
        bound=bound,
        method=testing.name,
        interval_method=searching.name,
        sensitivity_value=value,
        n_units=len(seen.units),
        n_sets=len(seen.sets),
        table=with_notes(table, [f"gamma is for a gap in dose of {per:.4g}."]),
        notes=tuple(dict.fromkeys(notes)),
    )


def _search_method(asked: Method, line: EffectLine, statistic_at: Callable[[float], Statistic]) -> Method:
    """The method for the many tests behind an interval, which must each be cheaper than the one bound."""
    method = replace(asked, draws=min(asked.draws, _SEARCH_DRAWS))
    if asked.name != "auto":
        return method
    typical = [statistic_at(each) for each in line.typical_effects]
    method = replace(method, name=method_for_search(typical))
    return _affordable(method, typical[len(typical) // 2], _SEARCH_WORK)


def _table(
    gammas: list[float],
    rates: list[float],
    p_values: list[float],
    pieces: list[list[tuple[float, float]]],
    assignments: Assignments,
) -> pd.DataFrame:
    reach = assignments.reach[assignments.varies] if assignments.varies.any() else np.zeros(1)
    return pd.DataFrame(
        {
            "p_value": p_values,
            "lower": [found[0][0] if found else math.nan for found in pieces],
            "upper": [found[-1][1] if found else math.nan for found in pieces],
            "set_gamma_median": [np.median(np.exp(rate * reach)) for rate in rates],
            "set_gamma_max": np.exp(np.array(rates) * reach.max()),
        },
        index=pd.Index(gammas, name="gamma"),
    )


def checked_gammas(gamma: Any) -> list[float]:
    values = list(gamma) if isinstance(gamma, Iterable) and not isinstance(gamma, str) else [gamma]
    if not values or not all(_is_finite(value) and value >= 1 for value in values):
        raise InputError(f"gamma must be finite numbers of at least 1, such as (1, 1.5, 2), not {gamma!r}.")
    return list(dict.fromkeys(map(float, values)))


def checked_per(per: Any) -> float | None:
    if per is not None and not (_is_finite(per) and per > 0):
        raise InputError(f"per must be a positive gap in dose, not {per!r}.")
    return None if per is None else float(per)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _rising(dose: Floats, scores: Floats) -> Floats:
    order = np.argsort(dose)
    steps = np.diff(scores[order])
    if (steps < 0).any() or steps[np.diff(dose[order]) == 0].any():
        raise InputError(
            "For a sensitivity analysis, dose_scores must never decrease as the dose rises, and must be "
            "equal for equal doses. To look for a falling outcome, use alternative 'less'."
        )
    return scores


def _usual_gap(design: DesignRecord) -> float:
    dose, stars = design.sample.doses("A sensitivity analysis"), design.stars
    if len(np.unique(dose)) == 2:  # Comparisons of equal doses must not take Γ off Rosenbaum's scale.
        return float(np.ptp(dose))
    return float(np.mean(dose[stars.high] - dose[stars.low])) or 1.0


def _affordable(method: Method, statistic: Statistic, work: float) -> Method:
    """Biased draws cost more than the test's, so Monte Carlo gives way sooner."""
    assignments = method.layers.assignments
    # A draw searches a listed set's law, and may go through a larger set a unit at a time.
    cost = sum(len(group.sets) * math.log2(len(group.places)) for group in assignments.listed)
    cost += sum(group.members.size for group in assignments.sampled)
    if method.name != "monte_carlo" or method.draws * cost <= work:
        return method
    if statistic.nearly_normal or _FEWEST_DRAWS * cost > 5 * work:
        return replace(method, name="normal")
    return replace(method, draws=min(method.draws, max(_FEWEST_DRAWS, int(work / cost))))


def _method_notes(method: Method, statistic: Statistic, draws: int) -> list[str]:
    if statistic.sd == 0:
        return ["In no set do both the dose and the outcome vary, so the data say nothing of the effect."]
    if method.name == "studentized":
        if statistic.informative.sum() < _FEW_SETS or not statistic.nearly_normal:
            return ["The sets are few, or one dominates, so the studentized bound may not hold its level."]
        return []
    notes: list[str] = []
    if method.name == "normal" and not statistic.nearly_normal:
        notes.append(ROUGHLY_NORMAL)
    if method.draws < draws:
        notes.append(
            f"Above Γ = 1, {method.draws:,} draws were made. " + MONTE_CARLO + f" makes all {draws:,}."
        )
    if method.name != "exact" and (sampled := method.layers.assignments.sampled):
        notes.append(
            f"{sum(len(group.sets) for group in sampled):,} of the sets have too many assignments to list. "
            "A seeded sample stands in where needed, which keeps the bound valid. In large sets the "
            "dominating law is very cautious; the studentized bound is less so."
        )
    return notes
