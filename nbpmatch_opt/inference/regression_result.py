"""The result of a regression, and its table of coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..results.table import p_value_text, ratio_text
from .result import Result, step_in_words

# Each family's title, and its name for the exponential of a coefficient.
FAMILIES = {
    "gaussian": ("regression with set fixed effects", None),
    "binomial": ("conditional logistic regression", "odds ratio"),
    "cox": ("Cox regression stratified by set", "hazard ratio"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """What `Design.regress` found. The figures are the effect's; ``table`` and ``covariance`` have all.

    For the families "binomial" and "cox", ``estimate``, ``lower`` and ``upper`` are logarithms. ``ratio``,
    ``ratio_lower`` and ``ratio_upper`` are then the odds or hazard ratio for ``per`` units of dose.
    """

    outcome: str
    treatment: str
    estimate: float
    standard_error: float
    p_value: float
    lower: float
    upper: float
    level: float
    first_stage_f: float | None
    n_units: int
    n_sets: int
    standard_errors: str
    degrees_of_freedom: float
    family: str
    table: pd.DataFrame
    covariance: pd.DataFrame
    per: float
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None

    def _measure(self) -> str:
        return f"the {FAMILIES[self.family][1] or 'effect'} {step_in_words(self.per, self.treatment)}"

    def _with_interval(self) -> str:
        if self.ratio is None:
            return f"{self.estimate:.4g} [{self.lower:.4g}, {self.upper:.4g}]"
        return "{} [{}, {}]".format(*self._ratio_texts())

    def _ratio_texts(self) -> list[str]:
        return list(map(ratio_text, self.table.iloc[0][["ratio", "ratio_lower", "ratio_upper"]]))

    def _method(self) -> str:
        stages = "" if self.first_stage_f is None else " in two stages, with the dose as the instrument"
        errors = (
            "the model's errors"
            if self.standard_errors == "model"
            else f"{self.standard_errors} errors clustered by set"
        )
        return (
            f"The effect of {self.treatment} on {self.outcome} was estimated by {FAMILIES[self.family][0]}"
            f"{stages}, with {errors}."
        )

    def _facts(self) -> tuple[str, dict[str, str]]:
        title, ratio = FAMILIES[self.family]
        facts, interval = (
            {"effect of": f"{self.treatment} on {self.outcome}"},
            f"{100 * self.level:g}% interval",
        )
        errors = "from the model" if self.standard_errors == "model" else "clustered by set"
        error = f"(standard error {self.standard_error:.3g}, {errors})"
        step = step_in_words(self.per, self.treatment)
        if ratio is None:
            facts |= {
                "estimate": f"{self.estimate:.4g} {step} {error}",
                interval: f"[{self.lower:.4g}, {self.upper:.4g}]",
                "p-value": p_value_text(self.p_value),
                "errors": f"{self.standard_errors}; t on {self.degrees_of_freedom:,.5g} degrees of freedom",
            }
        else:
            value, lower, upper = self._ratio_texts()
            facts |= {
                ratio: f"{value} {step}",
                interval: f"[{lower}, {upper}]",
                "p-value": p_value_text(self.p_value),
                "coefficient": f"{self.estimate:.4g} {error}",
            }
        if self.first_stage_f is not None:
            facts["instrument"] = f"the dose; first-stage F {self.first_stage_f:.4g}"
            if self.standard_errors != "CR1":
                facts[interval] += " (Anderson and Rubin's, which holds for a weak instrument)"
        return f"{title[0].upper()}{title[1:]}: {self.n_units:,} units in {self.n_sets:,} sets", facts


def coefficient_table(
    names: pd.Index, estimates: Floats, covariance: Floats, freedom: Floats, level: float, family: str
) -> pd.DataFrame:
    from scipy import stats

    errors = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimates / errors
    margin = stats.t.ppf((1 + level) / 2, freedom) * errors
    lower, upper = estimates - margin, estimates + margin
    columns = {
        "estimate": estimates,
        "standard_error": errors,
        "t" if family == "gaussian" else "z": t,
        "p_value": 2 * stats.t.sf(abs(t), freedom),
        "lower": lower,
        "upper": upper,
    }
    table = pd.DataFrame(columns, names)
    return table if family == "gaussian" else with_ratios(table)


def with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """For a table of logarithms."""
    with np.errstate(over="ignore"):
        return table.assign(
            ratio=np.exp(table["estimate"]),
            ratio_lower=np.exp(table["lower"]),
            ratio_upper=np.exp(table["upper"]),
        )
