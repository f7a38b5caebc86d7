"""The methods of `Design` that test and estimate. Each imports its layer when called."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ..results.record import DesignRecord

if TYPE_CHECKING:
    from ..diagnostics.balance_columns import Names
    from ..inference import (
        AverageEffect,
        BalanceTest,
        ConfidenceSet,
        DoseResponse,
        RandomizationTest,
        Regression,
        Sensitivity,
        Subgroups,
    )
    from ..inference.covariate_model import Covariates
    from ..inference.scores import Scores


class InferenceMethods(DesignRecord):
    """The part of `Design` that tests and estimates."""

    def test(
        self,
        outcome: Any,
        treatment: Any = None,
        effect: float = 0.0,
        alternative: str = "two-sided",
        method: str = "auto",
        draws: int = 100_000,
        seed: int = 0,
        *,
        event: Any = None,
        dose_scores: Scores = "rank",
        outcome_scores: Scores = "rank",
        covariates: Covariates = None,
        expand: bool = False,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> RandomizationTest:
        """Test that a change in dose changes each unit's outcome by ``effect`` × the change in its treatment.

        The statistic is Σ rank(dose) × rank(outcome - effect × treatment) / N², with mid-ranks over all N
        analysed units. Under the null hypothesis, every permutation of doses within sets is equally likely.

        Parameters
        ----------
        outcome, treatment
            A column name, a Series (aligned on the index, or on ids) or an array in the table's row order.
            "status=dead" is 1 at that level and 0 at the others. Without a treatment, the dose is the
            treatment.
        effect
            The effect under the null hypothesis.
        alternative
            "less" or "greater": the adjusted outcome falls or rises with the dose. "two-sided" doubles the
            smaller tail.
        method, draws, seed
            "exact", "monte_carlo" (``draws`` permutations from ``seed``) or "normal" (exact mean and
            variance). "auto" takes the first of these that is quick; the result says which.
        event
            For a censored outcome: 1 where the event was observed at that time, and 0 where the time is
            censored. The scores are then log ranks, and only ``effect=0`` can be tested.
        dose_scores, outcome_scores
            "rank", "raw", or a function from the array of all analysed values to their scores.
        covariates
            By default the result is adjusted for the matched covariates, and for terms in them that the data
            choose. Named columns give just that model, and ``[]`` gives the paper's unadjusted test. With
            either of those the test is exact.
        expand
            Adjust for all squares and products of the numeric covariates, and for chosen terms beyond them.
        data, id, aggregate
            Another table that holds the variables, and its column of ids (default: named as the design's).
            With several rows a unit, such as a hospital's patients, ``aggregate="mean"`` averages them.
        missing
            "error"; "drop" incomplete rows, and any unit left alone in its set; or "drop_sets" with any.
        cluster_weights
            How much a unit with several rows counts: "equal" (the default), "size" (its number of rows),
            "precision" (the inverse variance of its mean outcome), or a column of weights.
        cluster
            False says that each row got its own dose, as it does in `match`.

        Returns
        -------
        RandomizationTest
            With ``statistic``, ``p_value``, ``method`` and ``null_distribution``.

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
        >>> design.test("mortality_rate", "treatment_rate", method="normal").p_value > 0.05
        True
        """
        from ..inference import TestOptions, Variables, randomization_test

        variables = Variables(
            outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster, event
        )
        options = TestOptions(
            alternative, method, draws, seed, dose_scores, outcome_scores, covariates, expand
        )
        return randomization_test(self, variables, options, effect)

    def confidence_set(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        level: float = 0.95,
        per: float = 1.0,
        constant_effect: bool | None = None,
        alternative: str = "two-sided",
        method: str = "auto",
        draws: int = 10_000,
        seed: int = 0,
        dose_scores: Scores = "rank",
        outcome_scores: Scores = "rank",
        covariates: Covariates = None,
        expand: bool = False,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> ConfidenceSet:
        """A point estimate and a confidence set: by default those of `Design.average_effect`.

        The set need not be an interval. If the dose barely moves the treatment it is unbounded, and if no
        constant effect fits the data it is empty; ``shape`` and ``notes`` say so.

        Parameters
        ----------
        outcome, treatment, alternative, dose_scores, outcome_scores, covariates, expand
            As in `Design.test`.
        level
            The confidence level.
        per
            The step that the effect is for, such as 10 for ten units of the dose or of the treatment.
        constant_effect
            True assumes that the effect is the same for all units. The set then holds the effects that
            `Design.test` does not reject, and the estimate is Hodges and Lehmann's. Scores other than ranks,
            and the exact and Monte Carlo methods, imply it.
        method, draws, seed
            "auto" is exact for a few small sets, normal when no unit dominates the statistic, and otherwise
            Monte Carlo, with the same seed for every effect.
        data, id, aggregate, missing, cluster_weights, cluster
            As in `Design.test`.

        Returns
        -------
        ConfidenceSet
            With ``estimate``, ``lower``, ``upper``, ``intervals`` and ``shape``.

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
        >>> effects = design.confidence_set("mortality_rate")
        >>> effects.estimate in effects
        True
        """
        from ..inference import TestOptions, Variables, confidence_set

        variables = Variables(outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster)
        options = TestOptions(
            alternative, method, draws, seed, dose_scores, outcome_scores, covariates, expand
        )
        return confidence_set(self, variables, options, level, constant_effect, per)

    def regress(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        family: str = "gaussian",
        event: Any = None,
        per: float = 1.0,
        by: Any = None,
        covariates: Covariates = None,
        expand: bool = False,
        level: float = 0.95,
        standard_errors: str | None = None,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> Regression | Subgroups:
        """Regress the outcome on the dose and covariates, with a fixed effect for each set.

        Given a ``treatment``, estimate its effect by two-stage least squares with the dose as the instrument.

        Parameters
        ----------
        outcome, treatment, event, covariates, expand, data, id, aggregate, missing, cluster_weights, cluster
            As in `Design.test`.
        family
            "gaussian" is least squares. "binomial" is conditional logistic regression, and "cox", with
            ``event``, is Cox's model stratified by set. Those two take no ``treatment``.
            Their errors are the model's, or clustered by set where units have several rows.
        per, by
            As in `Design.average_effect`.
        level
            The confidence level.
        standard_errors
            They are clustered by set. "CR2", the default, corrects each set for its leverage and uses
            Satterthwaite's degrees of freedom. "CR3" corrects more, as the jackknife does. With a
            ``treatment``, both give an interval that holds under a weak instrument. "CR1" is the plain
            sandwich with Wald's interval, which is too short under a skewed dose or a weak instrument.

        Returns
        -------
        Regression
            With ``estimate``, ``standard_error``, ``lower``, ``upper``, ``p_value``, ``table`` and
            ``covariance``, and for the last two families ``ratio``, ``ratio_lower`` and ``ratio_upper``.
        """
        from ..inference import Variables, by_subgroup, regress

        variables = Variables(
            outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster, event
        )
        options = (covariates, expand, family, level, standard_errors, per)
        return by_subgroup(self, variables, by, lambda each: regress(self, each, *options))

    def dose_response(
        self,
        outcome: Any,
        treatment: None = None,
        *,
        reference: float | str | None = None,
        doses: Iterable[float | str] | None = None,
        family: str = "gaussian",
        event: Any = None,
        by: Any = None,
        covariates: Covariates = None,
        expand: bool = False,
        level: float = 0.95,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> DoseResponse | Subgroups:
        """Estimate the mean outcome at each dose, less that at a reference dose, over the matched units.

        The curve is a natural cubic spline. A dose with up to ten values gets a contrast for each.

        Parameters
        ----------
        outcome, event, covariates, expand, data, id, aggregate, missing, cluster_weights, cluster
            As in `Design.test`.
        treatment
            It is refused, since an instrument does not identify a curve.
        reference
            The dose at which the curve is 0. By default, the matched units' median.
        doses
            The doses for the table. By default it has about 40, and leaves out the sparse tails.
        family
            As in `Design.regress`. The curve is then of log odds ratios or log hazard ratios.
        by
            As in `Design.average_effect`.
        level
            The confidence level, of each interval and of the band.

        Returns
        -------
        DoseResponse
            Its ``table`` has ``dose``, ``estimate``, ``lower`` and ``upper``, and ``band_lower`` and
            ``band_upper``, which cover the whole curve at once. ``p_value`` tests for any dependence on the
            dose, and ``nonlinear_p_value`` for a bend.

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(300), "preference", ["beds", "nurses"])
        >>> design.dose_response("treatment_rate").p_value < 0.001
        True
        """
        from ..inference import Variables, by_subgroup, dose_response

        variables = Variables(
            outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster, event
        )
        doses = list(doses) if isinstance(doses, Iterator) else doses  # Each subgroup reads them.
        options = (covariates, expand, family, level, reference, doses)
        return by_subgroup(self, variables, by, lambda each: dose_response(self, each, *options))

    def average_effect(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        per: float = 1.0,
        by: Any = None,
        estimand: str | None = None,
        contrast: str | None = None,
        level: float = 0.95,
        effect: float = 0.0,
        alternative: str = "two-sided",
        covariates: Covariates = None,
        expand: bool = False,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> AverageEffect | Subgroups:
        """Estimate the average change in the outcome for a unit change in the treatment.

        Effects may differ among units, and the outcome may be binary. Validity needs many sets, but no
        strength of the instrument: a weak one gives an unbounded set.

        Parameters
        ----------
        outcome, treatment, alternative, covariates, expand
            As in `Design.test`.
        data, id, aggregate, missing, cluster_weights, cluster
            As in `Design.test`.
        per
            The step that the effect is for, such as 10 for ten units of the dose or of the treatment.
        by
            A column of baseline levels, such as sex. The result then has ``results``, one for each level, a
            ``table`` of them, ``difference_p_value`` and ``n_lost``. Sets that mix levels are split.
        estimand
            For a dose with two values: "ATE", the default, is the average over the matched units, and "ATT"
            that over the units with the higher dose.
        contrast
            "slope", the default for any other dose, weighs a unit by its dose less its set's mean, so sets
            with wide gaps count most. "sign" rescales each set: for pairs, it is the usual effect ratio.
        level
            The confidence level.
        effect
            The average effect that ``p_value`` tests.

        Returns
        -------
        AverageEffect
            With ``estimate``, ``lower``, ``upper``, ``intervals``, ``shape`` and ``p_value``.
        """
        from ..inference import Variables, average_effect, by_subgroup

        variables = Variables(outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster)
        options = (covariates, expand, contrast, estimand, level, effect, alternative, per)
        return by_subgroup(self, variables, by, lambda each: average_effect(self, each, *options))

    def balance_test(self, covariates: Names = None, *, expand: bool = False, seed: int = 0) -> BalanceTest:
        """Test whether the covariates, taken together, still move with the dose within sets.

        Small differences that all lean one way pass a balance table, and yet bias a test of the outcome.

        Parameters
        ----------
        covariates
            Any columns of the data. By default, those of `Design.balance`.
        expand
            Test the squares and products of the numeric ones too.
        seed
            For the permutations that replace the chi-square law when sets are few.

        Returns
        -------
        BalanceTest
            With ``statistic``, ``p_value`` and ``table``.
        """
        from ..inference import balance_test

        return balance_test(self, covariates, expand, seed)

    def sensitivity(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        event: Any = None,
        gamma: float | Iterable[float] | None = None,
        per: float | None = None,
        bound: str = "dominating",
        level: float = 0.95,
        effect: float = 0.0,
        alternative: str = "two-sided",
        method: str = "auto",
        draws: int = 100_000,
        seed: int = 0,
        dose_scores: Scores = "rank",
        outcome_scores: Scores = "rank",
        covariates: Covariates = None,
        expand: bool = False,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
        cluster_weights: Any = None,
        cluster: bool | None = None,
    ) -> Sensitivity:
        """Bound the p-value of `Design.test`, and the interval for a constant effect, under hidden bias.

        Parameters
        ----------
        gamma
            One or more values of Γ ≥ 1. Of two matched units whose doses differ by ``per``, one may have Γ
            times the odds of getting the higher. By default, round numbers that span the sensitivity value.
        per
            By default the mean gap over comparisons, or for a dose with two values their difference. Compare
            designs at equal ``per``.
        bound
            "dominating" is valid in finite samples, and at Γ = 1 equals the test. "studentized" needs many
            sets, and is often tighter where sets are large. Choose before seeing either.
        level
            The level of the intervals. The sensitivity value is where the bound passes 1 - ``level``.
        outcome, treatment, effect, alternative, method, draws, seed, dose_scores, outcome_scores, covariates
            As in `Design.test`. Dose scores must not fall as the dose rises.
        event, expand, data, id, aggregate, missing, cluster_weights, cluster
            As in `Design.test`.

        Returns
        -------
        Sensitivity
            With ``table``, a row for each Γ, and ``sensitivity_value``.
        """
        from ..inference import TestOptions, Variables, sensitivity

        variables = Variables(
            outcome, treatment, data, id, aggregate, missing, cluster_weights, cluster, event
        )
        options = TestOptions(
            alternative, method, draws, seed, dose_scores, outcome_scores, covariates, expand
        )
        return sensitivity(self, variables, options, gamma, per, bound, level, effect)
