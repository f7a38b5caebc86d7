"""The randomization test of a proportional effect (Zhang, Mackay and Baiocchi, section 8.4)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice, whole_number
from ..arrays import Floats
from ..messages import Message, Wording
from ..results.record import DesignRecord
from . import arguments
from .adjustment import Covariates, observe_adjusted
from .monte_carlo import cost_of_a_draw
from .null import (
    ALTERNATIVES,
    COSTLY_DRAW,
    METHODS,
    MONTE_CARLO,
    Null,
    exact_within,
    null_by,
)
from .observations import Observations
from .result import METHOD_NAMES, Result
from .scores import Scores, adjusted_scores, score
from .statistic import Statistic

ROUGHLY_NORMAL = (
    "A few units carry much of the statistic's variance, so the normal approximation may be poor. "
    + MONTE_CARLO
    + " does not rest on it."
)

_AUTO_EXACT_WORK = 1e8
_AUTO_MONTE_CARLO_WORK = 2e9
_FEWEST_DRAWS = 999


@dataclass(frozen=True, repr=False)
class RandomizationTest(Result):
    """What `Design.test` found. ``draws`` and ``standard_error`` (the p-value's) are for Monte Carlo only."""

    outcome: str
    treatment: str
    effect: float
    alternative: str
    statistic: float
    null_mean: float
    null_sd: float
    p_value: float
    method: str
    draws: int | None
    standard_error: float | None
    n_units: int
    n_sets: int
    notes: tuple[str, ...]
    _null: Null = field(compare=False)

    @property
    def null_distribution(self) -> pd.Series:
        """Probabilities, indexed by ascending values of the statistic; for "normal", on an even grid."""
        excess, chances = self._null.distribution()
        index = pd.Index(self.null_mean + excess / self.n_units**2, name="statistic")
        return pd.Series(chances, index=index, name="probability")

    def _facts(self) -> tuple[str, dict[str, str]]:
        method = METHOD_NAMES[self.method]
        if self.draws is not None:
            method += f", {self.draws:,} draws; standard error of the p-value {self.standard_error:.2g}"
        direction = {"less": "falls", "greater": "rises", "two-sided": "rises or falls"}[self.alternative]
        adjusted = "the outcome" if self.effect == 0 else "outcome - effect × treatment"
        return f"Randomization test: {self.n_units:,} units in {self.n_sets:,} sets", {
            "null": f"the effect of {self.treatment} on {self.outcome} is {self.effect:g}",
            "alternative": f"{self.alternative} ({adjusted} {direction} with the dose)",
            "statistic": f"{self.statistic:.7g} (null mean {self.null_mean:.7g}, SD {self.null_sd:.3g})",
            "p-value": f"{self.p_value:.4g}",
            "method": method,
        }


def randomization_test(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    effect: float,
    alternative: str,
    method: str,
    draws: int,
    seed: int,
    *,
    dose_scores: Scores,
    outcome_scores: Scores,
    covariates: Covariates,
    data: Any,
    id: Hashable,
    aggregate: str | None,
    missing: str,
) -> RandomizationTest:
    """The work of `Design.test`, which describes the arguments."""
    choice("alternative", alternative, ALTERNATIVES)
    choice("method", method, METHODS)
    effect, draws = arguments.checked_effect(effect), arguments.checked_draws(draws)
    seed = whole_number("seed", seed)
    given, seen = observe_adjusted(
        design, outcome, treatment, covariates, data=data, id=id, aggregate=aggregate, missing=missing
    )
    doses = score(seen.dose, dose_scores, "dose_scores")
    statistic = Statistic(
        seen.sets, doses, adjusted_scores(seen.outcome, seen.treatment, effect, outcome_scores)
    )

    notes = [*seen.notes, *direction_notes(seen, doses, alternative)]
    null = null_for_test(method, statistic, draws, seed, notes)
    if statistic.sd == 0:
        notes.append(
            "In no set do both the dose and the outcome vary, so the data say nothing of the effect."
        )
    elif null.method == "normal" and not statistic.nearly_normal:
        notes.append(ROUGHLY_NORMAL)
    notes += tie_notes(given, outcome_scores, only_zero=effect == 0)
    scale = len(seen.units) ** 2
    return RandomizationTest(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        effect=effect,
        alternative=alternative,
        statistic=statistic.total / scale,
        null_mean=(statistic.total - statistic.excess) / scale,
        null_sd=statistic.sd / scale,
        p_value=null.p_value(alternative),
        method=null.method,
        draws=None if null.draws is None else len(null.draws),
        standard_error=null.standard_error(alternative),
        n_units=len(seen.units),
        n_sets=len(seen.sets),
        notes=tuple(notes),
        _null=null,
    )


def direction_notes(seen: Observations, dose_scores: Floats, alternative: str) -> list[str]:
    if (
        alternative == "two-sided"
        or seen.sets.demeaned(dose_scores) @ seen.sets.demeaned(seen.treatment) >= 0
    ):
        return []
    other = "greater" if alternative == "less" else "less"
    return [
        f"The treatment falls as the dose rises, so {alternative!r} looks for a true effect that is {other}."
    ]


def tie_notes(seen: Observations, outcome_scores: Scores, *, only_zero: bool) -> list[str]:
    """A warning for an outcome that no common shift fits. ``only_zero``: no other effect is tested."""
    counts = np.unique(seen.outcome, return_counts=True)[1]
    tied = np.sum(counts * (counts - 1.0)) >= 0.2 * counts.sum() * (counts.sum() - 1.0)
    if not tied or len(counts) == 1 or outcome_scores == "raw":
        return []
    kind = "heavily tied (binary)" if len(counts) == 2 else "heavily tied, as a binary one is"
    if only_zero:
        verdict = (
            "This test of no effect is valid, but a test of any other effect, or a confidence set, is not"
        )
    else:
        verdict = "Its ranks jump at effect 0, so intervals and tests of other effects can miss the truth"
    return [
        f"The outcome is {kind}, and no shift common to all units fits it. {verdict}. "
        "For the average effect and its interval, use "
        + Message(Wording("average_effect", command="--average-effect"), ".")
    ]


def null_for_test(method: str, statistic: Statistic, draws: int, seed: int, notes: list[str]) -> Null:
    """The null distribution by ``method``. What "auto" gives up for speed is added to ``notes``."""
    if method != "auto":
        return null_by(method, statistic, draws, seed)
    if exact := exact_within(statistic, _AUTO_EXACT_WORK):
        return exact
    cost = cost_of_a_draw(statistic)
    if cost <= COSTLY_DRAW:
        return null_by("monte_carlo", statistic, draws, seed)
    if statistic.nearly_normal:
        notes.append("Monte Carlo is slow at this size and no unit dominates, so the normal law stands in.")
        return null_by("normal", statistic, draws, seed)
    affordable = min(draws, max(_FEWEST_DRAWS, int(_AUTO_MONTE_CARLO_WORK / cost)))
    if affordable < draws:
        notes.append(
            f"The statistic is far from normal and draws are slow at this size, so {affordable:,} were made. "
            + MONTE_CARLO
            + f" makes all {draws:,}."
        )
    return null_by("monte_carlo", statistic, affordable, seed)
