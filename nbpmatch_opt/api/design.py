"""`Design`, the front door to a result, and `load`.

Each method imports its layer when called, so that a match does not wait for statistics or plotting to load.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..results.record import DesignRecord
from ..results.summary import Summary, summarize

if TYPE_CHECKING:
    from ..diagnostics.balance_columns import Names
    from ..inference import (
        AverageEffect,
        BalanceTest,
        ConfidenceSet,
        RandomizationTest,
        Regression,
        Sensitivity,
    )
    from ..inference.adjustment import Covariates
    from ..inference.result import Result
    from ..inference.scores import Scores
    from ..io.atomic import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Design(DesignRecord):
    """Matched sets that the verifier has checked, with a lower bound on the best objective."""

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: its set's size over the number on its side of the set's median dose.

        A row in no set, or in a set with a single dose, weighs 0.
        """
        from ..diagnostics.balance import row_weights

        return pd.Series(row_weights(self), self.sample.data.index, name="weight")

    def matched_data(
        self, *, set_column: str = "set", center_column: str = "center", weight_column: str | None = None
    ) -> pd.DataFrame:
        """Every input row, in order, with its set number (<NA> if it has none) and whether it is a center.

        ``weight_column`` names a further column, for `weights`.
        """
        data = self.sample.data.drop(columns=list(self.settings.computed), errors="ignore")
        names = {"set_column": set_column, "center_column": center_column}
        if weight_column is not None:
            if not isinstance(weight_column, str):
                raise InputError(f"weight_column must be a name, such as 'weight', not {weight_column!r}.")
            names["weight_column"] = weight_column
        for argument, name in names.items():
            if name in data.columns:
                raise InputError(
                    f"The data already has a column {name!r}. Pass another name as `{argument}`."
                )
            data[name] = False
        is_center = np.zeros(len(data), bool)
        is_center[self.sample.rows[self.stars.centers]] = True
        data[set_column], data[center_column] = self.sets.array, is_center
        if weight_column is not None:
            data[weight_column] = self.weights.to_numpy()
        return data

    def summary(self) -> Summary:
        """Set sizes, dose separation, the proof, and each constraint beside what was achieved."""
        return summarize(self)

    def balance(
        self, *, covariates: Names = None, squares: bool = False, interactions: bool = False
    ) -> pd.DataFrame:
        """The balance table: a row for each covariate, or each level of a category, and five groups of
        columns.

        - ``before``: all units, split at the median dose.
        - ``after``: the paper's view. Each set is split at its own median dose; a unit counts once.
        - ``comparisons``: the two ends of each center-leaf comparison; a center counts once per leaf.
          Balance constraints are stated in this view.
        - ``dose_correlation``: Pearson's, ``overall`` and ``within_sets`` (set means removed).
        - ``weighted``: the split of ``after`` under `Design.weights`, so that a set counts equally on both
          sides. It adds ``variance_ratio`` (high over low), ``ks`` (the largest gap between the distribution
          functions) and each side's effective sample size.

        ``low`` and ``high`` are means, ``std_diff`` is (high - low) over the whole sample's standard
        deviation,
        and ``ks_p`` is the two-sample Kolmogorov-Smirnov p-value. ``covariates`` names any columns of the
        data;
        the default is those matched on and those in balance constraints. ``squares`` and ``interactions`` add
        rows for those terms, with numbers measured from their means.
        """
        from ..diagnostics.balance import balance

        return balance(self, covariates=covariates, squares=squares, interactions=interactions)

    def homogeneity(self, *, by_set: bool = False) -> pd.DataFrame:
        """The paper's measures of a design, ``before`` and ``after`` matching; or with ``by_set``, each
        set's.

        For a set, ``nu`` is the mean distance over its pairs, ``nu_star`` that from its center to its leaves,
        ``nu_star_best`` the least ``nu_star`` over all choices of center, and ``dose_gap`` the mean absolute
        center-minus-leaf difference in dose. Distances carry no caliper or size penalty.

        HM1 and HM2 average ``nu``, and HM3 and HM4 ``nu_star_best``: first with equal weights, then with
        weights
        size - 1. SS sums, over covariates in their own units, the squared mean high-minus-low difference.

        Before matching, the whole sample is one set, and quantiles are over all pairs of units. Where pairs
        are
        too many, a seeded sample stands in for them, and the column ``sampled`` says so.
        """
        from ..diagnostics.homogeneity import homogeneity

        return homogeneity(self, by_set=by_set)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Matched design report",
        covariates: Names = None,
        results: Result | Iterable[Result] = (),
    ) -> Path:
        """Write the settings, constraints, proof of optimality, balance, homogeneity and plots to ``path``.

        The page needs no other file, no network and no script. ``covariates`` is as in `Design.balance`.
        It shows no outcome, unless ``results`` holds what this design's `test`, `confidence_set`, `regress`,
        `average_effect` or `sensitivity` returned.
        """
        from ..report.report import report

        return report(self, path, title=title, covariates=covariates, results=results)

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
        dose_scores: Scores = "rank",
        outcome_scores: Scores = "rank",
        covariates: Covariates = None,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
    ) -> RandomizationTest:
        """Test that a change in dose changes each unit's outcome by ``effect`` × the change in its treatment.

        The statistic is Σ rank(dose) × rank(outcome - effect × treatment) / N², with mid-ranks over all N
        analysed units. Under the null hypothesis, every permutation of doses within sets is equally likely.

        outcome, treatment
            A column name, a Series (aligned on the index, or on ids) or an array in the table's row order.
            Without a treatment, the dose is the treatment.
        alternative
            "less" or "greater": the adjusted outcome falls or rises with the dose. "two-sided" doubles the
            smaller tail.
        method
            "exact", "monte_carlo" (``draws`` permutations from ``seed``) or "normal" (exact mean and
            variance).
            "auto" takes the first of these that is quick; the result says which.
        dose_scores, outcome_scores
            "rank", "raw", or a function from the array of all analysed values to their scores.
        covariates
            Names of columns to regress the outcome and treatment on first. The test stays exact, and loses
            the bias from imbalance left within sets so far as that linear fit is right.
        data, id, aggregate
            Another table that holds the variables, and its column of ids (default: named as the design's).
            With several rows a unit, such as a hospital's patients, ``aggregate="mean"`` averages them.
        missing
            "error"; "drop" incomplete rows, and any unit left alone in its set; or "drop_sets" with any.
        """
        from ..inference.randomization import randomization_test

        return randomization_test(
            self,
            outcome,
            treatment,
            effect,
            alternative,
            method,
            draws,
            seed,
            dose_scores=dose_scores,
            outcome_scores=outcome_scores,
            covariates=covariates,
            data=data,
            id=id,
            aggregate=aggregate,
            missing=missing,
        )

    def confidence_set(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        level: float = 0.95,
        alternative: str = "two-sided",
        method: str = "auto",
        draws: int = 10_000,
        seed: int = 0,
        dose_scores: Scores = "rank",
        outcome_scores: Scores = "rank",
        covariates: Covariates = None,
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
    ) -> ConfidenceSet:
        """The effects whose p-value from `Design.test` exceeds 1 - ``level``, and a point estimate.

        The estimate is Hodges and Lehmann's: the effect at which the statistic crosses its null mean. The set
        need not be an interval. If the dose barely moves the treatment it is unbounded, and if no
        proportional
        effect fits the data it is empty; ``shape`` and ``notes`` say so.

        ``method="auto"`` is exact for a few small sets, normal when no unit dominates the statistic, and
        otherwise Monte Carlo, with the same seed for every effect. Other arguments are those of
        `Design.test`.
        """
        from ..inference.confidence import confidence_set

        return confidence_set(
            self,
            outcome,
            treatment,
            level=level,
            alternative=alternative,
            method=method,
            draws=draws,
            seed=seed,
            dose_scores=dose_scores,
            outcome_scores=outcome_scores,
            covariates=covariates,
            data=data,
            id=id,
            aggregate=aggregate,
            missing=missing,
        )

    def regress(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        covariates: Iterable[Hashable] | None = None,
        level: float = 0.95,
        standard_errors: str = "CR1",
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
    ) -> Regression:
        """Regress the outcome on the dose and covariates, with a fixed effect for each set.

        Given a ``treatment``, estimate its effect by two-stage least squares with the dose as the instrument.
        ``covariates`` are column names: by default those matched on, and ``[]`` for none.
        Categories become indicators. Other arguments are those of `Design.test`.

        ``standard_errors`` are clustered by set. With G sets, N units and k terms, "CR1" is the sandwich
        times
        G / (G - 1) × (N - 1) / (N - k), with Student's t on G - 1 degrees of freedom. It is too small when a
        few
        sets have high leverage, as under a skewed dose. "CR2" corrects each set for its leverage and uses
        Satterthwaite's degrees of freedom. "CR3" corrects more, as the jackknife does, and uses G - 1.
        """
        from ..inference.regression import regress

        return regress(
            self,
            outcome,
            treatment,
            covariates=covariates,
            level=level,
            standard_errors=standard_errors,
            data=data,
            id=id,
            aggregate=aggregate,
            missing=missing,
        )

    def average_effect(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        contrast: str = "slope",
        level: float = 0.95,
        effect: float = 0.0,
        alternative: str = "two-sided",
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
    ) -> AverageEffect:
        """Estimate the average change in the outcome for a unit change in the treatment.

        Effects may differ among units, and the outcome may be binary. Validity needs many sets, but no
        strength
        of the instrument: a weak one gives an unbounded set.

        Parameters
        ----------
        outcome, treatment, alternative, data, id, aggregate, missing
            As in `Design.test`.
        contrast
            "slope" weighs a unit by its dose less its set's mean, so sets with wide gaps count most. "sign"
            rescales each set, so that it counts by its size: for pairs, the usual effect ratio.
        level
            The confidence level.
        effect
            The average effect that ``p_value`` tests.

        Returns
        -------
        AverageEffect
            With ``estimate``, ``lower``, ``upper``, ``intervals``, ``shape`` and ``p_value``.
        """
        from ..inference.effect_ratio import average_effect

        return average_effect(
            self,
            outcome,
            treatment,
            contrast=contrast,
            level=level,
            effect=effect,
            alternative=alternative,
            data=data,
            id=id,
            aggregate=aggregate,
            missing=missing,
        )

    def balance_test(self, covariates: Names = None, *, seed: int = 0) -> BalanceTest:
        """Test whether the covariates, taken together, still move with the dose within sets.

        Small differences that all lean one way pass a balance table, and yet bias a test of the outcome.

        Parameters
        ----------
        covariates
            Any columns of the data. By default, those of `Design.balance`.
        seed
            For the permutations that replace the chi-square law when sets are few.

        Returns
        -------
        BalanceTest
            With ``statistic``, ``p_value`` and ``table``.
        """
        from ..inference.covariate_balance import balance_test

        return balance_test(self, covariates, seed=seed)

    def sensitivity(
        self,
        outcome: Any,
        treatment: Any = None,
        *,
        gamma: float | Iterable[float] = (1, 1.5, 2, 3),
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
        data: Any = None,
        id: Hashable = None,
        aggregate: str | None = None,
        missing: str = "error",
    ) -> Sensitivity:
        """Bound the p-value of `Design.test`, and widen its confidence set, under hidden bias.

        Parameters
        ----------
        gamma
            One or more values of Γ ≥ 1. Of two matched units whose doses differ by ``per``, one may have Γ
            times
            the odds of getting the higher.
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
        data, id, aggregate, missing
            As in `Design.test`.

        Returns
        -------
        Sensitivity
            With ``table``, a row for each Γ, and ``sensitivity_value``.
        """
        from ..inference.hidden_bias.sensitivity import sensitivity

        return sensitivity(
            self,
            outcome,
            treatment,
            gamma=gamma,
            per=per,
            bound=bound,
            level=level,
            effect=effect,
            alternative=alternative,
            method=method,
            draws=draws,
            seed=seed,
            dose_scores=dose_scores,
            outcome_scores=outcome_scores,
            covariates=covariates,
            data=data,
            id=id,
            aggregate=aggregate,
            missing=missing,
        )

    def randomize(self, arms: int | Iterable[Hashable] = 2, *, seed: int | None = None) -> pd.Series:
        """Assign the matched units to arms at random, as evenly as can be within each set and in all.

        Parameters
        ----------
        arms : int or list
            The number of arms, which are then numbered from 0, or their names.
        seed : int, optional
            The same seed gives the same assignment. By default a fresh one is drawn.

        Returns
        -------
        pandas.Series
            Each row's arm, on the input's index, and missing for a row in no set. Named arms are an
            ordered category. ``attrs["seed"]`` holds the seed.
        """
        from ..inference.allocation import randomize

        return randomize(self, arms, seed)

    def save(self, path: PathLike, *, covariates: bool = True) -> None:
        """Write the design as JSON, with the ids, the dose and the covariates that it used, and no other
        column.

        With `covariates=False` the file holds only a fingerprint of the covariates and the constraints'
        columns, and balance needs `load(path, data=...)`.
        """
        from ..results import storage

        storage.save(self, path, covariates=covariates)


def load(path: PathLike, data: Any = None) -> Design:
    """Read a design that `Design.save` wrote. Nothing in the file is executed.

    `data` is a table to join to it, by id and in any row order. Its other columns can then serve as
    outcomes, and `sets` follows its index. Columns that the design used must be unchanged.
    """
    from ..results import storage

    record = storage.load(path, data)
    return Design(**{field.name: getattr(record, field.name) for field in fields(record)})
