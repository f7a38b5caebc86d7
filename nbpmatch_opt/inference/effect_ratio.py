"""A weighted average effect, with a test and confidence set that allow effects to differ among units."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Floats
from ..errors import InputError
from ..results.record import DesignRecord
from . import arguments
from .effect_set import EffectSet, shape_notes
from .null import ALTERNATIVES, p_value_from_tails
from .observations import Observations, observe
from .randomization import direction_notes

CONTRASTS = ("slope", "sign")

_FEW_SETS = 20
_ROUNDING = 1e-13


@dataclass(frozen=True, repr=False)
class AverageEffect(EffectSet):
    """What `Design.average_effect` found. ``statistic`` (Student's t) and ``p_value`` test ``effect``."""

    outcome: str
    treatment: str
    contrast: str
    estimate: float
    level: float
    intervals: tuple[pd.Interval, ...]
    effect: float
    alternative: str
    statistic: float
    p_value: float
    n_units: int
    n_sets: int
    notes: tuple[str, ...]

    def to_series(self) -> pd.Series:
        """The figures as one labelled row."""
        names = ("outcome", "treatment", "contrast", "estimate", "lower", "upper", "shape", "level")
        names_of_test = ("effect", "alternative", "statistic", "p_value", "n_units", "n_sets")
        return pd.Series({name: getattr(self, name) for name in names + names_of_test})

    def _facts(self) -> tuple[str, dict[str, str]]:
        title = f"Average effect of {self.treatment} on {self.outcome}"
        return f"{title}: {self.n_units:,} units in {self.n_sets:,} sets", self._set_facts() | {
            "p-value": f"{self.p_value:.4g} ({self.alternative}, for an average effect of {self.effect:g})",
            "method": f"{self.contrast} contrast; t on {self.n_sets - 1:,} degrees of freedom",
        }


def average_effect(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    *,
    contrast: str,
    level: float,
    effect: float,
    alternative: str,
    data: Any,
    id: Hashable,
    aggregate: str | None,
    missing: str,
) -> AverageEffect:
    """The work of `Design.average_effect`, which describes the arguments."""
    choice("contrast", contrast, CONTRASTS)
    choice("alternative", alternative, ALTERNATIVES)
    level, effect = arguments.checked_level(level), arguments.checked_effect(effect)
    seen = observe(design, outcome, treatment, data=data, id=id, aggregate=aggregate, missing=missing)
    used = seen.sets.varies(seen.dose)
    if used.sum() < 2:
        raise InputError(
            f"An average effect needs two or more sets whose doses differ, and this design has {used.sum()}. "
            "Match with a caliper, or use the randomization test."
        )
    ratio = _EffectRatio(seen, contrast)
    intervals = ratio.confidence_set(level, alternative)

    notes = [*seen.notes, *direction_notes(seen, seen.dose, alternative)]
    if not used.all():
        notes.append(f"Left out, as they have a single dose: {np.sum(~used):,} of the sets.")
    if math.isnan(ratio.estimate):
        notes.append(f"There is no estimate: on average the dose does not move {seen.treatment_name!r}.")
    if intervals:
        notes += shape_notes(intervals, alternative)
    if used.sum() < _FEW_SETS or ratio.largest_share > 0.25:
        notes.append(
            "The sets are few, or one carries much of the weight, so the t approximation may be poor."
        )
    return AverageEffect(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        contrast=contrast,
        estimate=ratio.estimate,
        level=level,
        intervals=intervals,
        effect=effect,
        alternative=alternative,
        statistic=ratio.t(effect),
        p_value=ratio.p_value(effect, alternative),
        n_units=int(seen.sets.sizes[used].sum()),
        n_sets=int(used.sum()),
        notes=tuple(notes),
    )


class _EffectRatio:
    """Each set's contrast in the outcome and in the treatment, and Fieller's set for the ratio of means."""

    def __init__(self, seen: Observations, contrast: str) -> None:
        sets, used = seen.sets, seen.sets.varies(seen.dose)
        deviations = sets.demeaned(seen.dose)
        scale = np.ones(used.sum())
        if contrast == "sign":
            scale = 2 * sets.sizes[used] / sets.sums(abs(deviations))[used]
        self.outcome, self.treatment = (
            scale * sets.sums(deviations * sets.demeaned(values))[used]
            for values in (seen.outcome, seen.treatment)
        )
        weights = scale**2 * sets.sums(deviations**2)[used]
        self.largest_share = float(weights.max() / weights.sum())
        moved = abs(self.treatment.sum()) > _ROUNDING * abs(self.treatment).sum()
        self.estimate = float(self.outcome.sum() / self.treatment.sum()) if moved else math.nan

    def t(self, effect: float) -> float:
        """NaN where the effect fits every set exactly."""
        left = self._left_over(effect)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(left.mean() / left.std(ddof=1) * math.sqrt(len(left)))

    def p_value(self, effect: float, alternative: str) -> float:
        from scipy.special import stdtr

        t, freedom = self.t(effect), len(self.outcome) - 1
        if math.isnan(t):
            return 1.0
        return p_value_from_tails(float(stdtr(freedom, t)), float(stdtr(freedom, -t)), alternative)

    def confidence_set(self, level: float, alternative: str) -> tuple[pd.Interval, ...]:
        def kept(effect: float) -> bool:
            return self.p_value(effect, alternative) > 1 - level

        edges = self._critical_effects((1 + level) / 2 if alternative == "two-sided" else level)
        reach = max(map(abs, edges), default=0.0) or 1.0
        inside = [(low + high) / 2 for low, high in pairwise([-3 * reach, *edges, 3 * reach])]
        spans: list[tuple[float, float]] = []
        for (low, high), effect in zip(pairwise([-math.inf, *edges, math.inf]), inside, strict=True):
            if kept(effect):
                start = spans.pop()[0] if spans and spans[-1][1] == low else low
                spans.append((start, high))
        if not spans and not math.isnan(self.estimate):
            spans = [(self.estimate, self.estimate)]
        return tuple(_closed_where_finite(low, high) for low, high in spans)

    def _critical_effects(self, quantile: float) -> list[float]:
        """Where |t| equals its critical value: the roots of a quadratic, in ascending order."""
        from scipy.special import stdtrit

        # Measured from the estimate, the roots keep their digits however large the effect.
        origin = 0.0 if math.isnan(self.estimate) else self.estimate
        both = np.array([self._left_over(origin), self.treatment])
        n_sets = both.shape[1]
        means = both.mean(axis=1)
        form = np.outer(means, means) - stdtrit(n_sets - 1, quantile) ** 2 / n_sets * np.cov(both)
        roots = np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
        return sorted({origin + float(root.real) for root in roots if root.imag == 0})

    def _left_over(self, effect: float) -> Floats:
        left = self.outcome - effect * self.treatment
        return np.zeros(len(left)) if abs(left).max() <= _ROUNDING * abs(self.outcome).max() else left


def _closed_where_finite(low: float, high: float) -> pd.Interval:
    if math.isinf(low):
        return pd.Interval(low, high, closed="neither" if math.isinf(high) else "right")
    return pd.Interval(low, high, closed="left" if math.isinf(high) else "both")
