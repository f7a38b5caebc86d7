"""A fit within sets of the outcome on some effects and a model's terms, by least squares or by likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arguments import choice
from ..arrays import Floats
from ..errors import InputError, TooFewError, listed
from ..messages import Argument, Message
from .cluster_weights import cluster_weights
from .conditional import Strata, conditional_fit
from .covariate_model import CovariateModel
from .few_events import events_of
from .joint import Freedom
from .least_squares import STANDARD_ERRORS, centered, fitted, independent_columns, remainder
from .observations import Observations, Variables
from .regression_result import FAMILIES
from .statistic import Sets

_FEW_CLUSTERS = 100  # With fewer, uncorrected errors tend to be too small.
_EVENTS_PER_TERM = 10  # the usual rule of thumb, below which a likelihood overstates the ratios


class Fit(NamedTuple):
    """The effects' figures come first, and then those of the model's terms that were `kept`."""

    kept: list[int]
    estimates: Floats
    covariance: Floats
    freedom: Freedom
    standard_errors: str


def check_family(family: str, variables: Variables, standard_errors: str | None = None) -> None:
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


def within_sets(
    given: Observations, model: CovariateModel, variables: Variables, more: Sequence[Floats], notes: list[str]
) -> Floats:
    """By unit, the model's terms and then `more` columns, less set means and scaled for any weights."""
    rows, terms = given.rows, list(model.terms.values())
    weights = None
    if variables.cluster_weights is not None:
        residuals = centered(rows.outcome) - (fitted([rows.outcome], terms)[0] if terms else 0.0)
        weights = cluster_weights(rows, variables.cluster_weights, residuals, notes)
    roots = 1.0 if weights is None else np.sqrt(weights)  # Weighted least squares scales each row by this.
    columns = [*map(rows.means, terms), *more]
    within = np.empty((len(given.units), len(columns)), order="F")
    for place, column in enumerate(columns):
        within[:, place] = given.sets.weighted_deviations(column, weights) / roots
    return within


def usable_terms(sets: Sets, terms: Floats, effects: dict[str, Floats]) -> list[int]:
    """The independent columns of `terms`, provided that they leave the effects and their errors estimable.

    Each entry of `effects` is a variable's name, and the columns that stand for it.
    """
    kept, basis = independent_columns(terms.T)
    for name, columns in effects.items():
        spanned = basis
        for column in columns.T:
            if (direction := remainder(column, spanned)) is None:
                raise TooFewError(
                    f"{name!r} does not vary {'enough ' * (columns.shape[1] > 1)}within sets once the "
                    "covariates are allowed for, so its effect has no estimate. Adjust for fewer covariates."
                )
            spanned = np.column_stack([spanned, direction]) if columns.shape[1] > 1 else spanned
    n_units, n_sets, n_terms = len(terms), len(sets), len(kept) + columns.shape[1]
    if n_sets < 2 or n_units - n_sets <= n_terms:
        raise TooFewError(
            f"{n_units} units in {n_sets} sets are too few for standard errors on {n_terms} terms. "
            "Adjust for fewer covariates, or use the randomization test."
        )
    return kept


def likelihood_fit(
    given: Observations,
    strata: Strata,
    model: CovariateModel,
    effects: Floats,
    asked: str | None,
    notes: list[str],
) -> Fit:
    """`effects` are the dose's columns, by unit. One that separates the outcomes has the estimate NaN."""
    n_effects, place = effects.shape[1], given.rows.place
    within = strata.sets.demeaned(np.column_stack([effects[place], *model.terms.values()])[strata.rows])
    effects, terms = np.hsplit(within, [n_effects])
    kept = usable_terms(strata.sets, terms, {given.dose_name: effects})
    errors = "model"
    if asked == "CR3" or len(place) > len(given.units):  # The model takes a cluster's rows as independent.
        errors = "CR3" if asked == "CR3" or (asked is None and model.is_searched) else "CR0"
    estimates, covariance, diverges = conditional_fit(strata, np.hstack([effects, terms[:, kept]]), errors)
    if diverges[:n_effects].all():
        raise TooFewError(
            "The dose and the covariates separate the outcomes within sets, so the ratio has no finite "
            "estimate. Adjust for fewer covariates, or use the randomization test."
        )
    n_sets, n_events = len(strata.sets), int(strata.events.sum())
    notes.append(
        f"The estimate rests on the {n_sets:,} sets whose outcomes differ, with {n_events:,} events."
    )
    if diverges[n_effects:].any():
        names = listed(np.array(list(model.terms), dtype=object)[kept][diverges[n_effects:]])
        notes.append(
            f"These terms separate the outcomes, and have no finite estimate: {names}. The sets that they "
            "separate add nothing to the other estimates."
        )
    if not model.is_searched and events_of(strata) < _EVENTS_PER_TERM * len(estimates):
        notes.append(f"Those are few for {len(estimates):,} terms, so the ratio tends to lie too far from 1.")
    if errors == "CR0" and n_sets < _FEW_CLUSTERS:
        notes.append(
            Message("With few sets CR0 errors are too small. Use ", Argument("standard_errors='CR3'"), ".")
        )
    if errors == "CR3":
        return Fit(kept, estimates, model.allowance * covariance, lambda _: n_sets - 1.0, errors)
    return Fit(kept, estimates, covariance, lambda _: np.inf, errors)
