"""The result of a sensitivity analysis."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd

from ...arguments import number
from ...errors import InputError
from ...results.table import p_value_text
from ..result import METHOD_NAMES, Result

_LARGEST_AMPLIFIED = 1e6  # Restating a larger sensitivity value would tell the reader nothing.


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """What `Design.sensitivity` found.

    Attributes
    ----------
    table
        A row for each Γ: the bound ``p_value``; ``lower`` and ``upper``, which enclose the effects not
        rejected; and ``set_gamma_median`` and ``set_gamma_max``, the bias that Γ allows in a whole set.
    sensitivity_value
        The first Γ at which the bound exceeds 1 - ``level``. It is 1 if the test is not significant.
    per
        The gap in dose to which Γ refers.
    method, interval_method
        How the bounds, and the tests behind the intervals, were computed above Γ = 1. A censored or
        heavily tied outcome has no intervals: the second is then None, and ``lower`` and ``upper`` are NaN.
    """

    outcome: str
    treatment: str
    effect: float
    alternative: str
    level: float
    per: float
    bound: str
    method: str
    interval_method: str | None
    sensitivity_value: float
    n_units: int
    n_sets: int
    table: pd.DataFrame

    def amplify(self, dose_odds: float, gamma: float | None = None) -> float:
        """The effect on the outcome that makes a confounder as strong as ``gamma``, in a pair at gap ``per``.

        Parameters
        ----------
        dose_odds
            What the confounder multiplies the odds of the higher dose by. It must exceed ``gamma``.
        gamma
            By default, the sensitivity value.

        Returns
        -------
        float
            What it must multiply the odds of the higher outcome by.
        """
        gamma = self.sensitivity_value if gamma is None else number("gamma", gamma)
        if not 1 <= gamma < number("dose_odds", dose_odds):
            raise InputError(f"gamma ({gamma:g}) must be at least 1, and dose_odds ({dose_odds:g}) larger.")
        return (gamma * dose_odds - 1) / (dose_odds - gamma)

    def _method(self) -> str:
        return (
            f"Sensitivity to hidden bias was assessed by bounding the randomization test for {self.outcome}, "
            f"with Γ stated for a gap in dose of {self.per:.4g}."
        )

    def _facts(self) -> tuple[str, dict[str, str]]:
        facts = {
            "null": f"the effect of {self.treatment} on {self.outcome} is {self.effect:g}",
            "alternative": self.alternative,
            "Γ": f"of two matched units whose doses differ by {self.per:.4g}, one may have Γ times the odds "
            "of getting the higher",
        }
        if self.interval_method:
            facts["intervals"] = "for an effect that is the same for all units"
        for gamma, p_value, lower, upper, median, largest in self.table.itertuples():
            span = "empty" if math.isnan(lower) else f"[{lower:.4g}, {upper:.4g}]"
            text = p_value_text(p_value, digits=3)
            bound = f"p {text}" if text.startswith("<") else f"p ≤ {text}"
            if self.interval_method:
                bound = f"{bound + ';':<13} {100 * self.level:g}% interval {span}"
            facts[f"Γ = {gamma:.10g}"] = (
                f"{bound}; in a whole set, median {median:.3g} and at most {largest:.3g}"
            )
        value, alpha = self.sensitivity_value, 1 - self.level
        if value == 1:
            facts["sensitivity value"] = f"not significant at {alpha:g}, even without hidden bias"
        else:
            facts["sensitivity value"] = f"the bound passes {alpha:g} at Γ = {value:.4g}"
        if 1 < value < _LARGEST_AMPLIFIED:
            facts["as strong as"] = (
                f"a confounder that multiplies the odds of the higher dose by {2 * value:.3g}, and of the "
                f"higher outcome by {self.amplify(2 * value):.3g}"
            )
        if self.bound == "studentized":
            facts["bound"] = "studentized (for many sets)"
        else:
            facts["bound"] = f"dominating law, {METHOD_NAMES[self.method]}"
            if self.interval_method and self.interval_method != self.method:
                facts["bound"] += f" (intervals: {METHOD_NAMES[self.interval_method]})"
        return f"Sensitivity to hidden bias: {self.n_units:,} units in {self.n_sets:,} sets", facts
