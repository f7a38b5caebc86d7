"""What the randomization test, its confidence set and its sensitivity analysis all start from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arguments import choice, whole_number
from ..errors import InputError
from ..messages import Argument, Message, Wording
from ..results.record import DesignRecord
from .adjustment import WithinSetFit, adjusted
from .arguments import checked_draws
from .covariate_model import Covariates, observe_with_model
from .null import ALTERNATIVES, METHODS
from .observations import Variables
from .result import Scope, population
from .scores import Scores, adjusted_scores, is_heavily_tied, is_ranks, is_skewed, score
from .statistic import Statistic
from .survival import with_log_rank_scores

NO_COMMON_SHIFT = Message(
    "The outcome is heavily tied, as a binary or graded one is, so no shift of its ranks is common to all "
    "units. For the average effect and its interval, use ",
    Wording("average_effect", command="--average-effect"),
    ".",
)


@dataclass(frozen=True)
class TestOptions:
    """The arguments of `Design.test` that say how to test."""

    alternative: str
    method: str
    draws: int
    seed: int
    dose_scores: Scores
    outcome_scores: Scores
    covariates: Covariates
    expand: bool

    def check_choices(self) -> None:
        choice("alternative", self.alternative, ALTERNATIVES)
        choice("method", self.method, METHODS)


class PreparedTest:
    """The observations, as `given` and `adjusted` for covariates, ready to be tested at any effect."""

    def __init__(self, design: DesignRecord, variables: Variables, options: TestOptions) -> None:
        self.is_censored = variables.event is not None
        if self.is_censored:
            if not is_ranks(options.outcome_scores):
                raise InputError(
                    "With ", Argument("event="), " the scores are log ranks. Leave out outcome_scores."
                )
            options = replace(options, outcome_scores="raw")  # The outcome is read as its log-rank scores.
        self.options = options
        self.draws = checked_draws(options.draws)
        self.seed = whole_number("seed", options.seed)
        given, model = observe_with_model(design, variables, options.covariates, options.expand)
        self.given = given = with_log_rank_scores(given) if self.is_censored else given
        self.adjusted = adjusted(given, model, variables)
        self._has_ranks = is_ranks(options.outcome_scores)
        if model.is_searched and self._has_ranks and (self.is_tied or is_skewed(given.outcome)):
            # Such residuals would rank mostly by their fitted values, so the ranks alone are adjusted.
            self.adjusted = replace(self.adjusted, outcome=given.outcome, treatment=given.treatment)
        self.dose_scores = score(given.dose, options.dose_scores, "dose_scores")
        self._within = WithinSetFit(self.adjusted, model, self.dose_scores)
        self.scope = Scope.of(design, given, model, population(design, given, len(given.units)))

    @cached_property
    def is_tied(self) -> bool:
        """Whether no shift common to all units fits the outcome's scores, as none fits a binary outcome."""
        is_raw = isinstance(self.options.outcome_scores, str) and self.options.outcome_scores == "raw"
        return not is_raw and is_heavily_tied(self.given.outcome)

    @property
    def treatment_varies(self) -> bool:
        """Within some set. Otherwise no effect fits the data better than another."""
        return bool(self.given.sets.varies(self.given.treatment).any())

    def statistic_at(self, effect: float) -> Statistic:
        if effect and self.is_censored:
            raise InputError(
                "With ",
                Argument("event="),
                " only the effect 0 can be tested. For a hazard ratio, use ",
                Argument("family='cox'"),
                " in a regression.",
            )
        adjusted = self.adjusted
        scores = adjusted_scores(adjusted.outcome, adjusted.treatment, effect, self.options.outcome_scores)
        scores = self._within.residuals(scores)
        if self._has_ranks:  # Mid-ranks are halves, whose few sums keep the exact distribution within reach.
            scores = np.round(2 * scores) / 2
        if adjusted.weights is not None:
            # Σ w (dose - its weighted mean) × score is Σ dose × w (score - its weighted mean).
            scores = adjusted.sets.weighted_deviations(scores, adjusted.weights)
        return Statistic(adjusted.sets, self.dose_scores, scores)

    def opening_notes(self) -> list[str]:
        return self.adjusted.notes_with_direction(self.dose_scores, self.options.alternative)
