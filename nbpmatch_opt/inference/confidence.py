"""A point estimate and a confidence set: for the average effect, or for an effect common to all units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from ..arguments import truth
from ..errors import InputError
from ..messages import Argument
from ..results.record import DesignRecord
from .arguments import checked_level, checked_per
from .effect_ratio import average_effect
from .effect_set import EffectSet, scaled, shape_notes
from .inversion import KEPT, TOO_HIGH, TOO_LOW, EffectLine
from .null import P_VALUE_ROUNDING, ROUGHLY_NORMAL, method_for_search, null_by
from .observations import Variables
from .prepared import NO_COMMON_SHIFT, PreparedTest, TestOptions
from .result import METHOD_NAMES
from .scores import is_ranks
from .statistic import Statistic


@dataclass(frozen=True, repr=False)
class ConfidenceSet(EffectSet):
    """The effects that the test does not reject; ``effect in result`` asks about one.

    ``intervals`` is the set, as pandas Intervals from left to right. ``lower`` and ``upper`` enclose it,
    and are NaN if it is empty. ``exhaustive`` says whether every effect that changes a rank was tried.
    The effect is the average one, unless ``constant_effect`` is true.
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
    constant_effect: bool
    per: float

    def to_series(self) -> pd.Series:
        """The figures as one labelled row."""
        answer = ("outcome", "treatment", "estimate", "lower", "upper", "shape", "level", "alternative")
        search = ("method", "draws", "exhaustive", "n_units", "n_sets", "constant_effect", "per")
        return pd.Series({name: getattr(self, name) for name in answer + search})

    def _facts(self) -> tuple[str, dict[str, str]]:
        method = METHOD_NAMES[self.method] if self.constant_effect else "t over the sets"
        if self.draws:
            method += f", {self.draws:,} draws"
        title = f"{'Constant' if self.constant_effect else 'Average'} effect of {self.treatment}"
        return (
            f"{title} on {self.outcome}: {self.n_units:,} units in {self.n_sets:,} sets",
            self._set_facts() | {"inverted test": f"{self.alternative}, {method}"},
        )

    def _method(self) -> str:
        test = "the randomization test" if self.constant_effect else "a t test over the sets"
        kind = "constant" if self.constant_effect else "average"
        return (
            f"A {100 * self.level:g}% confidence set for the {kind} effect of {self.treatment} on "
            f"{self.outcome} was found by inverting {test}."
        )


def confidence_set(
    design: DesignRecord,
    variables: Variables,
    options: TestOptions,
    level: float,
    constant_effect: bool | None,
    per: float,
) -> ConfidenceSet:
    """The work of `Design.confidence_set`, which describes the arguments."""
    options.check_choices()
    level, per = checked_level(level), checked_per(per)
    needs_permutations = options.method in ("exact", "monte_carlo") or not (
        is_ranks(options.dose_scores) and is_ranks(options.outcome_scores)
    )
    if constant_effect is not None and not truth("constant_effect", constant_effect) and needs_permutations:
        raise InputError(
            "Scores, and the exact and Monte Carlo methods, apply only to a constant effect. Leave them out."
        )
    if not (constant_effect or needs_permutations):
        return _for_the_average(design, variables, options, level, per)
    test = PreparedTest(design, variables, options)
    if test.is_tied and not constant_effect:
        insisting = Argument("constant_effect=True")
        raise InputError(NO_COMMON_SHIFT, " To invert the randomization test even so, give ", insisting, ".")
    return _for_a_constant(test, level, per)


def _for_the_average(
    design: DesignRecord, variables: Variables, options: TestOptions, level: float, per: float
) -> ConfidenceSet:
    found = average_effect(
        design,
        variables,
        options.covariates,
        options.expand,
        None,
        None,
        level,
        0.0,
        options.alternative,
        per,
    )
    shared = ("outcome", "treatment", "estimate", "level", "alternative", "intervals", "n_units", "n_sets")
    return ConfidenceSet(
        **{name: getattr(found, name) for name in (*shared, "per", "notes", "_scope")},
        method="normal",
        draws=None,
        exhaustive=True,
        constant_effect=False,
    )


def _for_a_constant(test: PreparedTest, level: float, per: float) -> ConfidenceSet:
    given, options = test.given, test.options
    if not test.treatment_varies:
        raise InputError(
            f"{given.treatment_name!r} varies within no matched set, so its effect has no estimate."
        )
    notes = test.opening_notes()
    line = EffectLine(test.adjusted.outcome, test.adjusted.treatment, is_ranks(options.outcome_scores))
    typical = [test.statistic_at(effect) for effect in line.typical_effects]
    method = method_for_search(typical) if options.method == "auto" else options.method
    intervals, crossings = _invert(test, line, method, 1 - level)

    notes += shape_notes(intervals, options.alternative)
    notes += _estimate_notes([per * each for each in crossings])
    if test.is_tied:
        notes.append(NO_COMMON_SHIFT)
    if method == "normal" and not all(statistic.nearly_normal for statistic in typical):
        notes.append(ROUGHLY_NORMAL)
    return ConfidenceSet(
        outcome=given.outcome_name,
        treatment=given.treatment_name,
        estimate=per * crossings[len(crossings) // 2] if crossings else math.nan,
        level=level,
        alternative=options.alternative,
        intervals=scaled(intervals, per),
        method=method,
        draws=test.draws if method == "monte_carlo" else None,
        exhaustive=line.exhaustive,
        n_units=len(given.units),
        n_sets=len(given.sets),
        constant_effect=True,
        per=per,
        notes=tuple(notes),
        _scope=test.scope,
    )


def _invert(
    test: PreparedTest, line: EffectLine, method: str, alpha: float
) -> tuple[tuple[pd.Interval, ...], list[float]]:
    """The effects that are not rejected, and those at which the statistic crosses its null mean."""
    sides: dict[float, int] = {}  # The second search reuses the statistics of the first.

    def verdict(effect: float) -> int:
        statistic = test.statistic_at(effect)
        sides[effect] = _side_of_mean(statistic)
        null = null_by(method, statistic, test.draws, test.seed)
        if null.p_value(test.options.alternative) > alpha * (1 + P_VALUE_ROUNDING):
            return KEPT
        return TOO_HIGH if null.greater < null.less else TOO_LOW

    def side(effect: float) -> int:
        return sides[effect] if effect in sides else _side_of_mean(test.statistic_at(effect))

    intervals = tuple(line.kept(cache(verdict)))
    return intervals, _crossings(line, side)


def _side_of_mean(statistic: Statistic) -> int:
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
