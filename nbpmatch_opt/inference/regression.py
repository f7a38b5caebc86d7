"""Regression within sets: linear with a fixed effect for each, conditional logistic, or stratified Cox."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import TooFewError, listed
from ..messages import Argument, Message
from ..results.record import DesignRecord
from ..results.table import with_notes
from .arguments import checked_level, checked_per
from .conditional import informative_strata
from .covariate_model import CovariateModel, Covariates, observe_with_model
from .effect_ratio import WHOSE_TREATMENT_CHANGES, wider_sets_count_more
from .effect_set import UNBOUNDED
from .few_events import FITTED_DOSE, bearable
from .joint import Estimates
from .least_squares import ClusteredFit
from .observations import Observations, Variables, observe
from .regression_result import Regression, coefficient_table
from .result import Scope, population
from .within_fit import Fit, check_family, likelihood_fit, usable_terms, within_sets

_TREATMENT, _DOSE, _OUTCOME = -3, -2, -1  # their columns, after the covariates
_UNCORRECTED = Message(
    "CR1 errors are too small under a skewed dose, a weak instrument or few sets. The default, ",
    Argument("standard_errors='CR2'"),
    ", holds in each case.",
)


class _Instrumented(NamedTuple):
    first_stage_f: float | None = None
    inverted: dict[str, float] | None = None  # the effect's `p_value`, `lower` and `upper`, if not Wald's


def regress(
    design: DesignRecord,
    variables: Variables,
    covariates: Covariates,
    expand: bool,
    family: str,
    level: float,
    standard_errors: str | None,
    per: float,
) -> Regression:
    """The work of `Design.regress`, which describes the arguments."""
    check_family(family, variables, standard_errors)
    level, per = checked_level(level), checked_per(per)
    given, model = observe_with_model(design, variables, covariates, expand, for_regression=True)
    notes, stages = list(given.notes), _Instrumented()
    if family == "gaussian":
        fit, stages = _linear_fit(given, model, variables, standard_errors or "CR2", level, per, notes)
        varies = given.sets.varies(given.dose)
        whom = population(design, given, int(given.sets.sizes[varies].sum())) + wider_sets_count_more(given)
        if variables.treatment is not None:
            whom += WHOSE_TREATMENT_CHANGES
    else:
        strata = informative_strata(given, family)
        model = bearable(model, given, strata) if model.is_searched else model
        fit = likelihood_fit(given, strata, model, given.dose[:, None] / per, standard_errors, notes)
        whom = population(design, given, len(given.units)) + ", if the ratio is the same for all"
    kept = [name for k, name in enumerate(model.terms) if k in fit.kept]
    absorbed = [name for name in model.terms if name not in (*kept, *model.chosen, FITTED_DOSE)]
    if given.subgroup is not None:  # It is no news that the subgroup's own column is constant.
        absorbed = [name for name in absorbed if np.ptp(model.terms[name])]
    if absorbed:
        notes.append(f"Left out, as the sets and the other covariates determine them: {listed(absorbed)}.")
    names = pd.Index([given.treatment_name, *kept], name="term")
    freedom = np.array([fit.freedom(term) for term in np.eye(len(names))])
    table = coefficient_table(names, fit.estimates, fit.covariance, freedom, level, family)
    for name, value in (stages.inverted or {}).items():
        table.iloc[0, table.columns.get_loc(name)] = value
    effect = Estimates(fit.estimates[:1], fit.covariance[:1, :1], freedom[:1])
    return Regression(
        outcome=given.outcome_name,
        treatment=given.treatment_name,
        **{name: float(value) for name, value in table.iloc[0].items() if name not in ("t", "z")},
        level=level,
        first_stage_f=stages.first_stage_f,
        n_units=len(given.units),
        n_sets=len(given.sets),
        standard_errors=fit.standard_errors,
        degrees_of_freedom=float(freedom[0]),
        family=family,
        table=with_notes(table, []),
        covariance=pd.DataFrame(fit.covariance, names, names),
        per=per,
        notes=tuple(notes),
        _scope=Scope.of(design, given, model, whom, effect),
    )


def _linear_fit(
    given: Observations,
    model: CovariateModel,
    variables: Variables,
    standard_errors: str,
    level: float,
    per: float,
    notes: list[str],
) -> tuple[Fit, _Instrumented]:
    sets = given.sets
    columns = [given.treatment / per, given.dose / per, given.outcome]
    within = within_sets(given, model, variables, columns, notes)
    effects = {given.dose_name: within[:, [_DOSE]], given.treatment_name: within[:, [_TREATMENT]]}
    kept = usable_terms(sets, within[:, :_TREATMENT], effects)
    instruments = within[:, [_DOSE, *kept]]
    regressors = instruments if variables.treatment is None else within[:, [_TREATMENT, *kept]]
    try:
        fit = ClusteredFit(sets, within[:, _OUTCOME], regressors, instruments)
    except np.linalg.LinAlgError:
        raise TooFewError(
            f"The dose does not move {given.treatment_name!r} at all, so its effect has no estimate."
        ) from None

    freedom = fit.satterthwaite if standard_errors == "CR2" else lambda _: len(sets) - 1.0
    found = Fit(
        kept, fit.estimates, model.allowance * fit.covariance(standard_errors), freedom, standard_errors
    )
    if standard_errors == "CR1":
        notes.append(_UNCORRECTED)
    if variables.treatment is None:
        return found, _Instrumented()
    on_the_dose = ClusteredFit(sets, within[:, _TREATMENT], instruments, instruments)
    first_stage_f = on_the_dose.f_statistic(standard_errors) / model.allowance
    if standard_errors == "CR1":
        return found, _Instrumented(first_stage_f)
    slopes, covariance = on_the_dose.first_term_of(within[:, [_OUTCOME, _TREATMENT]], standard_errors)
    of_effect = found.freedom(np.eye(len(fit.estimates))[0])
    inverted = _anderson_rubin(slopes, model.allowance * covariance, of_effect, level, notes)
    return found, _Instrumented(first_stage_f, inverted)


def _anderson_rubin(
    slopes: Floats, covariance: Floats, freedom: float, level: float, notes: list[str]
) -> dict[str, float]:
    """The effects b for which outcome - b × treatment has no slope on the dose, by a t test.

    `slopes` are those of the outcome and the treatment. The set holds however weak the instrument is.
    """
    from scipy.special import stdtr, stdtrit

    form = np.outer(slopes, slopes) - stdtrit(freedom, (1 + level) / 2) ** 2 * covariance
    lower, upper = -np.inf, np.inf
    if form[1, 1] > 0:
        reach = np.sqrt(max(form[0, 1] ** 2 - form[0, 0] * form[1, 1], 0.0))
        lower, upper = (form[0, 1] - reach) / form[1, 1], (form[0, 1] + reach) / form[1, 1]
    else:
        notes.append(UNBOUNDED)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(freedom, -abs(slopes[0]) / np.sqrt(covariance[0, 0]))
    return {"p_value": p_value, "lower": lower, "upper": upper}


class FirstStage(NamedTuple):
    """The slope of the treatment on the dose within sets, and its clustered F."""

    slope: float
    f_statistic: float
    notes: tuple[str, ...]


def first_stage(design: DesignRecord, treatment: Any) -> FirstStage:
    outcome = np.zeros(len(design.sample.data))  # Tuning must not read the real one.
    given = observe(design, Variables(outcome, treatment, missing="drop", cluster=False))
    dose = given.sets.demeaned(given.dose[:, None])
    if len(given.sets) < 2 or not dose.any():
        return FirstStage(np.nan, np.nan, given.notes)
    fit = ClusteredFit(given.sets, given.sets.demeaned(given.treatment), dose, dose)
    return FirstStage(float(fit.estimates[0]), fit.f_statistic("CR2"), given.notes)
