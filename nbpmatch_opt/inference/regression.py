"""Regression within sets: linear with a fixed effect for each, conditional logistic, or stratified Cox."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Floats
from ..errors import InputError, listed
from ..messages import Argument, Message
from ..results.record import DesignRecord
from ..results.table import with_notes
from .arguments import checked_level
from .cluster_weights import cluster_weights
from .conditional import Strata, conditional_fit, informative_strata
from .covariate_model import CovariateModel, Covariates, observe_with_model
from .effect_ratio import WHOSE_TREATMENT_CHANGES, wider_sets_count_more
from .effect_set import UNBOUNDED
from .few_events import FITTED_DOSE, bearable, events_of
from .least_squares import STANDARD_ERRORS, ClusteredFit, centered, fitted, independent_columns, remainder
from .observations import Observations, Variables, observe
from .regression_result import FAMILIES, Regression, coefficient_table
from .result import Scope, population
from .statistic import Sets

_FEW_CLUSTERS = 100  # With fewer, uncorrected errors tend to be too small.
_EVENTS_A_TERM = 10  # the usual rule of thumb, below which a likelihood overstates the ratios
_TREATMENT, _DOSE, _OUTCOME = -3, -2, -1  # their columns, after the covariates
_UNCORRECTED = Message(
    "CR1 errors are too small under a skewed dose, a weak instrument or few sets. The default, ",
    Argument("standard_errors='CR2'"),
    ", holds in each case.",
)


class _Fit(NamedTuple):
    """The effect's figures come first, and then those of the covariates' terms that were `kept`."""

    kept: list[int]
    estimates: Floats
    covariance: Floats
    freedom: Floats
    standard_errors: str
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
) -> Regression:
    """The work of `Design.regress`, which describes the arguments."""
    _check_family(family, variables, standard_errors)
    level = checked_level(level)
    given, model = observe_with_model(design, variables, covariates, expand, for_regression=True)
    notes = list(given.notes)
    if family == "gaussian":
        fit = _linear_fit(given, model, variables, standard_errors or "CR2", level, notes)
        varies = given.sets.varies(given.dose)
        whom = population(design, given, int(given.sets.sizes[varies].sum())) + wider_sets_count_more(given)
        if variables.treatment is not None:
            whom += WHOSE_TREATMENT_CHANGES
    else:
        strata = informative_strata(given, family)
        model = bearable(model, given, strata) if model.is_searched else model
        fit = _likelihood_fit(given, strata, model, standard_errors, notes)
        whom = population(design, given, len(given.units)) + ", if the ratio is the same for all"
    kept = [name for k, name in enumerate(model.terms) if k in fit.kept]
    if absorbed := [name for name in model.terms if name not in (*kept, *model.chosen, FITTED_DOSE)]:
        notes.append(f"Left out, as the sets and the other covariates determine them: {listed(absorbed)}.")
    names = pd.Index([given.treatment_name, *kept], name="term")
    table = coefficient_table(names, fit.estimates, fit.covariance, fit.freedom, level, family)
    for name, value in (fit.inverted or {}).items():
        table.iloc[0, table.columns.get_loc(name)] = value
    return Regression(
        outcome=given.outcome_name,
        treatment=given.treatment_name,
        **{name: float(value) for name, value in table.iloc[0].items() if name not in ("t", "z")},
        level=level,
        first_stage_f=fit.first_stage_f,
        n_units=len(given.units),
        n_sets=len(given.sets),
        standard_errors=fit.standard_errors,
        degrees_of_freedom=float(fit.freedom[0]),
        family=family,
        table=with_notes(table, []),
        covariance=pd.DataFrame(fit.covariance, names, names),
        notes=tuple(notes),
        _scope=Scope.of(design, model, whom),
    )


def _check_family(family: str, variables: Variables, standard_errors: str | None) -> None:
    choice("family", family, FAMILIES)
    if standard_errors is not None:
        choice("standard_errors", standard_errors, STANDARD_ERRORS)
    if (family == "cox") != (variables.event is not None):
        both = Message(Argument("family='cox'"), " and ", Argument("event="))
        raise InputError(
            both, " go together: the outcome is the time, and the event says if it was observed."
        )
    for argument, is_given in (
        ("treatment=", variables.treatment is not None),
        ("cluster_weights=", variables.cluster_weights is not None),
        ("standard_errors='CR2'", standard_errors == "CR2"),
    ):
        if is_given and family != "gaussian":
            raise InputError(
                Argument(argument),
                " applies only to a linear regression. Leave it out of ",
                Argument(f"family={family!r}"),
                ".",
            )


def _linear_fit(
    given: Observations,
    model: CovariateModel,
    variables: Variables,
    standard_errors: str,
    level: float,
    notes: list[str],
) -> _Fit:
    rows, sets, terms = given.rows, given.sets, list(model.terms.values())
    weights = None
    if variables.cluster_weights is not None:
        residuals = centered(rows.outcome) - (fitted([rows.outcome], terms)[0] if terms else 0.0)
        weights = cluster_weights(rows, variables.cluster_weights, residuals, notes)
    roots = 1.0 if weights is None else np.sqrt(weights)  # Weighted least squares scales each row by this.
    columns = [*map(rows.means, terms), given.treatment, given.dose, given.outcome]
    within = np.empty((len(given.units), len(columns)), order="F")
    for place, column in enumerate(columns):
        within[:, place] = sets.weighted_deviations(column, weights) / roots
    kept = _usable_terms(given, sets, within)
    instruments = within[:, [_DOSE, *kept]]
    regressors = instruments if variables.treatment is None else within[:, [_TREATMENT, *kept]]
    try:
        fit = ClusteredFit(sets, within[:, _OUTCOME], regressors, instruments)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The dose does not move {given.treatment_name!r} at all, so its effect has no estimate."
        ) from None

    freedom = np.full(len(fit.estimates), len(sets) - 1.0)
    if standard_errors == "CR2":
        freedom = np.array([fit.satterthwaite(term) for term in range(len(fit.estimates))])
    found = _Fit(
        kept, fit.estimates, model.allowance * fit.covariance(standard_errors), freedom, standard_errors
    )
    if standard_errors == "CR1":
        notes.append(_UNCORRECTED)
    if variables.treatment is None:
        return found
    on_the_dose = ClusteredFit(sets, within[:, _TREATMENT], instruments, instruments)
    found = found._replace(first_stage_f=on_the_dose.f_statistic(standard_errors) / model.allowance)
    if standard_errors == "CR1":
        return found
    slopes, covariance = on_the_dose.first_term_of(within[:, [_OUTCOME, _TREATMENT]], standard_errors)
    return found._replace(
        inverted=_anderson_rubin(slopes, model.allowance * covariance, freedom[0], level, notes)
    )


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


def _likelihood_fit(
    given: Observations, strata: Strata, model: CovariateModel, asked: str | None, notes: list[str]
) -> _Fit:
    terms, dose = model.terms, given.dose[given.rows.place]
    within = strata.sets.demeaned(
        np.column_stack([*terms.values(), dose, dose, given.rows.outcome])[strata.rows]
    )
    kept = _usable_terms(given, strata.sets, within)
    errors = "model"
    if asked == "CR3" or len(dose) > len(given.units):  # The model takes a cluster's rows as independent.
        errors = "CR3" if asked == "CR3" or (asked is None and model.is_searched) else "CR0"
    estimates, covariance, diverges = conditional_fit(strata, within[:, [_DOSE, *kept]], errors)
    if diverges[0]:
        raise InputError(
            "The dose and the covariates separate the outcomes within sets, so the ratio has no finite "
            "estimate. Adjust for fewer covariates, or use the randomization test."
        )
    n_sets, n_events = len(strata.sets), int(strata.events.sum())
    notes.append(
        f"The estimate rests on the {n_sets:,} sets whose outcomes differ, with {n_events:,} events."
    )
    if diverges.any():
        names = listed(np.array(list(terms), dtype=object)[kept][diverges[1:]])
        notes.append(
            f"These terms separate the outcomes, and have no finite estimate: {names}. The sets that they "
            "separate add nothing to the other estimates."
        )
    if not model.is_searched and events_of(strata) < _EVENTS_A_TERM * len(estimates):
        notes.append(f"Those are few for {len(estimates):,} terms, so the ratio tends to lie too far from 1.")
    if errors == "CR0" and n_sets < _FEW_CLUSTERS:
        notes.append(
            Message("With few sets CR0 errors are too small. Use ", Argument("standard_errors='CR3'"), ".")
        )
    if errors == "CR3":
        return _Fit(
            kept, estimates, model.allowance * covariance, np.full(len(estimates), n_sets - 1.0), errors
        )
    return _Fit(kept, estimates, covariance, np.full(len(estimates), np.inf), errors)


def _usable_terms(given: Observations, sets: Sets, within: Floats) -> list[int]:
    """The covariates' independent columns, provided that they leave the effect and its error estimable."""
    kept, basis = independent_columns(within.T[:_TREATMENT])
    for column, name in ((_DOSE, given.dose_name), (_TREATMENT, given.treatment_name)):
        if remainder(within[:, column], basis) is None:
            raise InputError(
                f"{name!r} does not vary within sets once the covariates are allowed for, so its effect has "
                "no estimate. Adjust for fewer covariates."
            )
    n_units, n_sets = len(within), len(sets)
    if n_sets < 2 or n_units - n_sets <= len(kept) + 1:
        raise InputError(
            f"{n_units} units in {n_sets} sets are too few for standard errors on {len(kept) + 1} terms. "
            "Adjust for fewer covariates, or use the randomization test."
        )
    return kept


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
