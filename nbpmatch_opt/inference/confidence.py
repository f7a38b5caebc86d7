"""A point estimate and a confidence set for the proportional effect, by inverting the randomization test."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice, whole_number
from ..errors import InputError
from ..results.record import DesignRecord
from . import arguments
from .adjustment import Covariates, observe_adjusted
from .effect_set import EffectSet, shape_notes
from .inversion import KEPT, TOO_HIGH, TOO_LOW, EffectLine
from .monte_carlo import cost_of_a_draw
from .null import ALTERNATIVES, COSTLY_DRAW, METHODS, P_VALUE_ROUNDING, exact_within, null_by
from .randomization import ROUGHLY_NORMAL, direction_notes, tie_notes
from .result import METHOD_NAMES
from .scores import Scores, adjusted_scores, is_ranks, score
from .statistic import Statistic

# A search runs hundreds of tests, so "auto" allows each less work than it allows a lone test.
_AUTO_EXACT_WORK = 3e6


@dataclass(frozen=True, repr=False)
class ConfidenceSet(EffectSet):
    """The effects that the test does not reject; ``effect in result`` asks about one.

    ``intervals`` is the set, as pandas Intervals from left to right. ``lower`` and ``upper`` enclose it,
    and are NaN if it is empty. ``exhaustive`` says whether every effect that changes a rank was tried.
    """

    outcome: str
    treatment: str
    estimate: float
    level: float
    alternative: str
    intervals: tuple[pd.Interval, ...]
    method: str
    draws: int | None
    exhaustive: bool
    n_units: int
    n_sets: int
    notes: tuple[str, ...]

    def to_series(self) -> pd.Series:
        """The figures as one labelled row."""
        names = ("outcome", "treatment", "estimate", "lower", "upper", "shape", "level", "alternative")
        names_of_how = ("method", "draws", "exhaustive", "n_units", "n_sets")
        return pd.Series({name: getattr(self, name) for name in names + names_of_how})

    def _facts(self) -> tuple[str, dict[str, str]]:
        method = METHOD_NAMES[self.method] + (f", {self.draws:,} draws" if self.draws else "")
        return (
            f"Effect of {self.treatment} on {self.outcome}: {self.n_units:,} units in {self.n_sets:,} sets",
            self._set_facts() | {"inverted test": f"{self.alternative}, {method}"},
        )


def confidence_set(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    *,
    level: float,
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
) -> ConfidenceSet:
    """The work of `Design.confidence_set`, which describes the arguments."""
    choice("alternative", alternative, ALTERNATIVES)
    choice("method", method, METHODS)
    level, draws = arguments.checked_level(level), arguments.checked_draws(draws)
    seed = whole_number("seed", seed)
    given, seen = observe_adjusted(
        design, outcome, treatment, covariates, data=data, id=id, aggregate=aggregate, missing=missing
    )
    if not seen.sets.varies(given.treatment).any():
        raise InputError(
            f"{seen.treatment_name!r} varies within no matched set, so its effect has no estimate."
        )
    doses = score(seen.dose, dose_scores, "dose_scores")
    ranked = is_ranks(outcome_scores)
    line = EffectLine(seen.outcome, seen.treatment, ranked)

    def statistic_at(effect: float) -> Statistic:
        return Statistic(
            seen.sets, doses, adjusted_scores(seen.outcome, seen.treatment, effect, outcome_scores)
        )

    typical = [statistic_at(effect) for effect in line.typical_effects]
    chosen = method_for_search(typical) if method == "auto" else method

    @cache
    def judged(effect: float) -> tuple[int, int]:
        statistic = statistic_at(effect)
        null = null_by(chosen, statistic, draws, seed)
        kept = null.p_value(alternative) > (1 - level) * (1 + P_VALUE_ROUNDING)
        if kept:
            return _side(statistic), KEPT
        return _side(statistic), TOO_HIGH if null.greater < null.less else TOO_LOW

    intervals = tuple(
        span for verdict, span in line.runs(lambda effect: judged(effect)[1]) if verdict == KEPT
    )
    probed = set(line.probes)
    crossings = _crossings(line, lambda at: judged(at)[0] if at in probed else _side(statistic_at(at)))

    notes = [*seen.notes, *direction_notes(seen, doses, alternative), *shape_notes(intervals, alternative)]
    notes += _estimate_notes(crossings)
    notes += tie_notes(given, outcome_scores, only_zero=False)
    if chosen == "normal" and not all(statistic.nearly_normal for statistic in typical):
        notes.append(ROUGHLY_NORMAL)
    return ConfidenceSet(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        estimate=crossings[len(crossings) // 2] if crossings else math.nan,
        level=level,
        alternative=alternative,
        intervals=intervals,
        method=chosen,
        draws=draws if chosen == "monte_carlo" else None,
        exhaustive=line.exhaustive,
        n_units=len(seen.units),
        n_sets=len(seen.sets),
        notes=tuple(notes),
    )


def method_for_search(typical: list[Statistic]) -> str:
    if all(exact_within(statistic, _AUTO_EXACT_WORK) for statistic in typical):
        return "exact"
    if (
        all(statistic.nearly_normal for statistic in typical)
        or max(map(cost_of_a_draw, typical)) > COSTLY_DRAW
    ):
        return "normal"
    return "monte_carlo"


def _side(statistic: Statistic) -> int:
    return 0 if abs(statistic.excess) <= statistic.tolerance else int(np.sign(statistic.excess))


def _crossings(line: EffectLine, side: Callable[[float], int]) -> list[float]:
    """Where the statistic passes its null mean; the middle, if it rests there on the way."""
    away = [(sign, span) for sign, span in line.runs(side) if sign]
    return [(before.right + after.left) / 2 for (was, before), (now, after) in pairwise(away) if was != now]


def _estimate_notes(crossings: list[float]) -> list[str]:
    if not crossings:
        return ["There is no estimate: the statistic crosses its null mean at no effect."]
    if len(crossings) == 1:
        return []
    return [
        f"The statistic crosses its null mean {len(crossings)} times, from {crossings[0]:.4g} to "
        f"{crossings[-1]:.4g}. The estimate is the middle crossing."
    ]
