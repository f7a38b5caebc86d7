"""A weighted average effect, with a test and confidence set that allow effects to differ among units.

Let G and H be a set's contrasts in the outcome and in the treatment. The estimate is ΣG / ΣH. An effect λ is
tested by Student's t on the sets' residuals G - λH, and the λ that it keeps solve a quadratic (Fieller).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Bools, Floats
from ..errors import InputError, TooFewError
from ..messages import Argument
from ..results.record import DesignRecord
from ..results.table import p_value_text
from .adjustment import WithinSetFit, adjusted
from .arguments import checked_effect, checked_level, checked_per
from .covariate_model import CovariateModel, Covariates, observe_with_model
from .effect_set import EffectSet, interval_between, shape_notes
from .joint import Estimates
from .null import ALTERNATIVES, FEW_SETS, p_value_from_tails
from .observations import Observations, Variables
from .result import Scope, population
from .two_doses import ESTIMANDS, target_weights, two_dose_contrasts

CONTRASTS = ("slope", "sign")
WHOSE_TREATMENT_CHANGES = "; among them, those whose treatment the dose changes"

_HEAVY_SET = 0.25  # of the weight: one set with more keeps t from Student's law
_CANCELLED = 1e-13  # of the terms' size: a smaller sum or difference of contrasts is rounding


@dataclass(frozen=True, repr=False)
class AverageEffect(EffectSet):
    """What `Design.average_effect` found. ``statistic`` (Student's t) and ``p_value`` test ``effect``."""

    outcome: str
    treatment: str
    contrast: str
    estimand: str | None
    estimate: float
    level: float
    intervals: tuple[pd.Interval, ...]
    effect: float
    alternative: str
    statistic: float
    p_value: float
    n_units: int
    n_sets: int
    per: float

    def to_series(self) -> pd.Series:
        """The figures as one labelled row."""
        answer = ("outcome", "treatment", "contrast", "estimate", "lower", "upper", "shape", "level")
        of_test = ("effect", "alternative", "statistic", "p_value", "n_units", "n_sets", "estimand", "per")
        return pd.Series({name: getattr(self, name) for name in answer + of_test})

    def _facts(self) -> tuple[str, dict[str, str]]:
        title = f"Average effect of {self.treatment} on {self.outcome}"
        tested = f"{self.alternative}, for an average effect of {self.effect:g}"
        method = self.estimand or f"{self.contrast} contrast"
        return f"{title}: {self.n_units:,} units in {self.n_sets:,} sets", self._set_facts() | {
            "p-value": f"{p_value_text(self.p_value)} ({tested})",
            "method": f"{method}; t on {self.n_sets - 1:,} degrees of freedom",
        }

    def _method(self) -> str:
        return (
            f"The average effect of {self.treatment} on {self.outcome} was estimated from contrasts within "
            f"sets ({self.estimand or f'the {self.contrast} contrast'}), with a {100 * self.level:g}% "
            "confidence set from a t test over the sets."
        )


def average_effect(
    design: DesignRecord,
    variables: Variables,
    covariates: Covariates,
    expand: bool,
    contrast: str | None,
    estimand: str | None,
    level: float,
    effect: float,
    alternative: str,
    per: float,
) -> AverageEffect:
    """The work of `Design.average_effect`, which describes the arguments."""
    choice("alternative", alternative, ALTERNATIVES)
    level, effect, per = checked_level(level), checked_effect(effect), checked_per(per)
    given, model = observe_with_model(design, variables, covariates, expand)
    estimand = _estimand(given, contrast, estimand)
    contrast = contrast or ("sign" if estimand else "slope")
    used = given.sets.varies(given.dose)
    if used.sum() < 2:
        raise TooFewError(
            f"An average effect needs two or more sets whose doses differ, and this design has {used.sum()}. "
            "Match with a caliper, or use the randomization test."
        )
    given = adjusted(given, model, variables)
    if estimand:
        ratio, whom = _two_dose_ratio(design, given, model, used, estimand)
    else:
        ratio, whom = _contrast_ratio(design, given, model, used, contrast)
    if variables.treatment is not None:
        whom += WHOSE_TREATMENT_CHANGES
    ratio = EffectRatio(ratio.outcome, ratio.treatment / per, ratio.weights)
    intervals = ratio.confidence_set(level, alternative)

    notes = given.notes_with_direction(given.dose, alternative)
    if not used.all():
        notes.append(f"Left out, as they have a single dose: {np.sum(~used):,} of the sets.")
    if math.isnan(ratio.estimate):
        notes.append(f"There is no estimate: on average the dose does not move {given.treatment_name!r}.")
    if intervals:
        notes += shape_notes(intervals, alternative)
    if used.sum() < FEW_SETS or ratio.largest_share > _HEAVY_SET:
        notes.append(
            "The sets are few, or one carries much of the weight, so the t approximation may be poor."
        )
    scope = Scope.of(design, given, model, whom, ratio.estimates())
    is_used = np.repeat(used, given.sets.sizes)
    return AverageEffect(
        outcome=given.outcome_name,
        treatment=given.treatment_name,
        contrast=contrast,
        estimand=estimand,
        estimate=ratio.estimate,
        level=level,
        intervals=intervals,
        effect=effect,
        alternative=alternative,
        statistic=ratio.t(effect),
        p_value=ratio.p_value(effect, alternative),
        n_units=int(given.sets.sizes[used].sum()),
        n_sets=int(used.sum()),
        notes=tuple(notes),
        per=per,
        _scope=replace(scope, units=given.units[is_used], n_rows=int(is_used[given.rows.place].sum())),
    )


def _estimand(given: Observations, contrast: str | None, estimand: str | None) -> str | None:
    """None if the sets are weighted by a contrast."""
    has_two_doses = len(np.unique(given.dose)) == 2
    if contrast is not None:
        choice("contrast", contrast, CONTRASTS)
    if estimand is None:
        return "ATE" if has_two_doses and contrast is None else None
    choice("estimand", estimand, ESTIMANDS)
    if contrast is not None:
        both = (Argument("estimand="), " and ", Argument("contrast="))
        raise InputError(*both, " each say how much a set counts. Give one of them.")
    if not has_two_doses:
        raise InputError(
            Argument("estimand="),
            f" is for a dose with two values, and {given.dose_name!r} has {len(np.unique(given.dose)):,}. "
            "Leave it out.",
        )
    return estimand


def _two_dose_ratio(
    design: DesignRecord, given: Observations, model: CovariateModel, used: Bools, estimand: str
) -> tuple[EffectRatio, str]:
    """The ratio, and whom it is about."""
    target = target_weights(given, used, estimand)
    outcome, treatment = two_dose_contrasts(given, model, used, target).T
    which = f" with the higher {given.dose_name}, the exposed" if estimand == "ATT" else ""
    whom = population(design, given, int(np.count_nonzero(target)), which)
    return EffectRatio(outcome, treatment, given.sets.sums(target)), whom


def _contrast_ratio(
    design: DesignRecord, given: Observations, model: CovariateModel, used: Bools, contrast: str
) -> tuple[EffectRatio, str]:
    """The ratio, and whom it is about."""
    sets = given.sets
    deviations = sets.demeaned(given.dose)
    scale = np.ones(len(sets))
    if contrast == "sign":
        np.divide(2 * sets.sizes, sets.sums(abs(deviations)), out=scale, where=used)
    scores = np.repeat(scale, sets.sizes) * deviations
    coefficients, within = sets.weighted_deviations(scores, given.weights), WithinSetFit(given, model, scores)
    outcome, treatment = (
        sets.sums(coefficients * sets.demeaned(within.residuals(values)))[used]
        for values in (given.outcome, given.treatment)
    )
    whom = population(design, given, int(sets.sizes[used].sum()))
    weights = sets.sums(coefficients * scores)[used]
    return EffectRatio(outcome, treatment, weights), whom + wider_sets_count_more(given, contrast)


def wider_sets_count_more(given: Observations, contrast: str = "slope") -> str:
    """The words to follow whom a result is about."""
    if contrast == "sign" and len(np.unique(given.dose)) == 2:
        return ""
    return "; a set counts for more where its doses vary more"


class EffectRatio:
    """Each set's contrast in the outcome and in the treatment, and Fieller's set for the ratio of means."""

    def __init__(self, outcome: Floats, treatment: Floats, weights: Floats) -> None:
        self.outcome, self.treatment, self.weights = outcome, treatment, weights
        self.largest_share = float(weights.max() / weights.sum())
        moved = abs(self.treatment.sum()) > _CANCELLED * abs(self.treatment).sum()
        self.estimate = float(self.outcome.sum() / self.treatment.sum()) if moved else math.nan

    def estimates(self) -> Estimates:
        """The estimate, with its variance by the delta method."""
        n_sets = len(self.outcome)
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = n_sets * self._residuals(self.estimate).var(ddof=1) / self.treatment.sum() ** 2
        return Estimates(np.array([self.estimate]), np.array([[variance]]), np.array([n_sets - 1.0]))

    def t(self, effect: float) -> float:
        """NaN where the effect fits every set exactly."""
        residuals = self._residuals(effect)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(residuals.mean() / residuals.std(ddof=1) * math.sqrt(len(residuals)))

    def p_value(self, effect: float, alternative: str) -> float:
        from scipy.special import stdtr

        t = self.t(effect)
        if math.isnan(t):
            return 1.0
        freedom = len(self.outcome) - 1
        return p_value_from_tails(float(stdtr(freedom, t)), float(stdtr(freedom, -t)), alternative)

    def confidence_set(self, level: float, alternative: str) -> tuple[pd.Interval, ...]:
        edges = self._critical_effects((1 + level) / 2 if alternative == "two-sided" else level)
        # The verdict changes only at an edge, so one effect in each stretch between them decides it.
        beyond = 3 * max(map(abs, edges)) if any(edges) else 3.0
        inside = [(low + high) / 2 for low, high in pairwise([-beyond, *edges, beyond])]
        spans: list[tuple[float, float]] = []
        for (low, high), effect in zip(pairwise([-math.inf, *edges, math.inf]), inside, strict=True):
            if self.p_value(effect, alternative) > 1 - level:
                if spans and spans[-1][1] == low:
                    spans[-1] = (spans[-1][0], high)
                else:
                    spans.append((low, high))
        if not spans and not math.isnan(self.estimate):
            spans = [(self.estimate, self.estimate)]
        return tuple(
            interval_between(low, high, math.isfinite(low), math.isfinite(high)) for low, high in spans
        )

    def _critical_effects(self, quantile: float) -> list[float]:
        """Where |t| equals its critical value: the roots of a quadratic, in ascending order."""
        from scipy.special import stdtrit

        # Measured from the estimate, the roots keep their digits however large the effect.
        origin = 0.0 if math.isnan(self.estimate) else self.estimate
        both = np.array([self._residuals(origin), self.treatment])
        n_sets = both.shape[1]
        means = both.mean(axis=1)
        form = np.outer(means, means) - stdtrit(n_sets - 1, quantile) ** 2 / n_sets * np.cov(both)
        roots = np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
        return sorted({origin + float(root.real) for root in roots if root.imag == 0})

    def _residuals(self, effect: float) -> Floats:
        residuals = self.outcome - effect * self.treatment
        exact_fit = abs(residuals).max() <= _CANCELLED * abs(self.outcome).max()
        return np.zeros(len(residuals)) if exact_fit else residuals
