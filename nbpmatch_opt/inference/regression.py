"""Linear regression with a fixed effect for each matched set, and standard errors clustered by set."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Floats
from ..errors import InputError, listed
from ..messages import Argument, Message
from ..results.record import DesignRecord
from ..results.table import with_notes
from . import arguments
from .adjustment import covariate_names, matched_terms
from .least_squares import STANDARD_ERRORS, ClusteredFit, independent_columns, remainder
from .observations import observe
from .result import Result
from .statistic import Sets

_FEW_SETS = 30
_WEAK_F = 10
_TREATMENT, _DOSE, _OUTCOME = -3, -2, -1  # their columns, after the covariates


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """What `Design.regress` found. The figures are the effect's; ``table`` has a row for every term."""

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
    table: pd.DataFrame
    notes: tuple[str, ...]

    def _facts(self) -> tuple[str, dict[str, str]]:
        facts = {
            "effect of": f"{self.treatment} on {self.outcome}",
            "estimate": f"{self.estimate:.4g} (standard error {self.standard_error:.3g}, clustered by set)",
            f"{100 * self.level:g}% interval": f"[{self.lower:.4g}, {self.upper:.4g}]",
            "p-value": f"{self.p_value:.4g}",
            "errors": f"{self.standard_errors}; t on {self.degrees_of_freedom:,.5g} degrees of freedom",
            "adjusted for": listed(self.table.index[1:], 4) or "the sets alone",
        }
        if self.first_stage_f is not None:
            facts["instrument"] = f"the dose; first-stage F {self.first_stage_f:.4g}"
        return f"Regression with set fixed effects: {self.n_units:,} units in {self.n_sets:,} sets", facts


def regress(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    *,
    covariates: Iterable[Hashable] | None,
    level: float,
    standard_errors: str,
    data: Any,
    id: Hashable,
    aggregate: str | None,
    missing: str,
) -> Regression:
    """The work of `Design.regress`, which describes the arguments."""
    choice("standard_errors", standard_errors, STANDARD_ERRORS)
    level = arguments.checked_level(level)
    named = _covariate_names(design, covariates)
    seen = observe(
        design, outcome, treatment, data=data, id=id, aggregate=aggregate, missing=missing, covariates=named
    )
    sets, notes = seen.sets, list(seen.notes)
    n_units, n_sets = len(seen.units), len(sets)
    terms = seen.covariates | (
        matched_terms(design, seen.units, design.sample.covariates.columns) if covariates is None else {}
    )
    names = list(terms)
    within = sets.demeaned(np.column_stack([*terms.values(), seen.treatment, seen.dose, seen.outcome]))
    kept, basis = independent_columns(within[:, :_TREATMENT])
    for column, name in ((_DOSE, seen.dose_name), (_TREATMENT, seen.treatment_name)):
        if remainder(within[:, column], basis) is None:
            raise InputError(
                f"{name!r} does not vary within sets once the covariates are allowed for, so its effect has "
                "no estimate. Adjust for fewer covariates."
            )
    if n_sets < 2 or n_units - n_sets <= len(kept) + 1:
        raise InputError(
            f"{n_units} units in {n_sets} sets are too few for standard errors on {len(kept) + 1} terms. "
            "Adjust for fewer covariates, or use the randomization test."
        )
    regressors, instruments = within[:, [_TREATMENT, *kept]], within[:, [_DOSE, *kept]]
    try:
        fit = ClusteredFit(sets, within[:, _OUTCOME], regressors, instruments)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The dose does not move {seen.treatment_name!r} at all, so its effect has no estimate."
        ) from None

    first_stage_f = None
    if treatment is not None:
        first_stage_f = ClusteredFit(sets, within[:, _TREATMENT], instruments, instruments).f_statistic(
            standard_errors
        )
    freedom = np.full(len(fit.estimates), n_sets - 1.0)
    if standard_errors == "CR2":
        freedom = np.array([fit.satterthwaite(term) for term in range(len(fit.estimates))])
    table = _coefficient_table(fit.estimates, fit.standard_errors(standard_errors), freedom, level)
    table.index = pd.Index([seen.treatment_name, *(names[k] for k in kept)], name="term")
    if absorbed := [name for k, name in enumerate(names) if k not in kept]:
        notes.append(f"Left out, as the sets and the other covariates determine them: {listed(absorbed)}.")
    if first_stage_f is not None and first_stage_f < _WEAK_F:
        notes.append("The instrument is weak, so this interval is unreliable. The inverted test stays valid.")
    notes += _leverage_notes(fit, sets, standard_errors)
    return Regression(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        **{name: float(value) for name, value in table.iloc[0].drop("t").items()},
        level=level,
        first_stage_f=first_stage_f,
        n_units=n_units,
        n_sets=n_sets,
        standard_errors=standard_errors,
        degrees_of_freedom=float(freedom[0]),
        table=with_notes(table, []),
        notes=tuple(notes),
    )


def _coefficient_table(estimates: Floats, errors: Floats, freedom: Floats, level: float) -> pd.DataFrame:
    from scipy import stats

    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimates / errors
    margin = stats.t.ppf((1 + level) / 2, freedom) * errors
    return pd.DataFrame(
        {
            "estimate": estimates,
            "standard_error": errors,
            "t": t,
            "p_value": 2 * stats.t.sf(abs(t), freedom),
            "lower": estimates - margin,
            "upper": estimates + margin,
        }
    )


def first_stage(design: DesignRecord, treatment: Any) -> tuple[float, float, tuple[str, ...]]:
    """The slope of the treatment on the dose within sets, its clustered F, and notes. Gaps are dropped."""
    # Zeros stand in for the outcome, which tuning must not read.
    seen = observe(
        design,
        np.zeros(len(design.sample.data)),
        treatment,
        data=None,
        id=None,
        aggregate=None,
        missing="drop",
    )
    dose = seen.sets.demeaned(seen.dose[:, None])
    if len(seen.sets) < 2 or not dose.any():
        return np.nan, np.nan, seen.notes
    fit = ClusteredFit(seen.sets, seen.sets.demeaned(seen.treatment), dose, dose)
    return float(fit.estimates[0]), fit.f_statistic("CR1"), seen.notes


def _covariate_names(design: DesignRecord, covariates: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    """The columns to look up: by default none, unless the design was saved without its covariates."""
    if covariates is None:
        return () if design.sample.covariates.shape[1] else tuple(design.settings.covariates or ())
    return covariate_names(covariates)


def _leverage_notes(fit: ClusteredFit, sets: Sets, kind: str) -> list[str]:
    if kind != "CR1":
        return []
    advice = Message("Use ", Argument("standard_errors='CR2'"), ".")
    if len(sets) < _FEW_SETS or sets.sizes.max() > 0.2 * sets.sizes.sum():
        return [
            "With few sets, or one that holds many of the units, clustered errors tend to be too small. "
            + advice
        ]
    if (freedom := fit.satterthwaite(0)) < min(_FEW_SETS, len(sets) / 4):
        return [
            f"A few sets have high leverage, as under a skewed dose: the {len(sets):,} sets give only "
            f"{freedom:.1f} effective degrees of freedom, so this interval tends to be too short. " + advice
        ]
    return []
