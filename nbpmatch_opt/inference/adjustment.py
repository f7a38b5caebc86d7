"""Taking what a model's terms explain out of the outcome and the treatment."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import TooFewError
from .cluster_weights import cluster_weights
from .covariate_model import NO_COVARIATES, CovariateModel
from .least_squares import centered, fitted, independent_columns, remainder
from .observations import Observations, Variables

_SHARE_FITTED = 0.7  # of the degrees of freedom: more terms would leave too little to test


def adjusted(given: Observations, model: CovariateModel, variables: Variables) -> Observations:
    """The observations weighted, and with the outcome and the treatment replaced by their residuals.

    The fit is to the rows, and ignores the dose and the sets. Under the null hypothesis, the residuals of
    outcome - effect × treatment are then the same whatever the doses, so a test on given terms stays exact.
    """
    rows, notes = given.rows, list(given.notes)
    outcome, treatment = _residuals(given, model) if model.terms else (rows.outcome, rows.treatment)
    weights = cluster_weights(rows, variables.cluster_weights, centered(outcome), notes)
    return replace(
        given,
        outcome=rows.means(outcome),
        treatment=rows.means(treatment),
        weights=weights,
        notes=tuple(notes),
    )


class WithinSetFit:
    """Takes out of the units' values what the terms still explain within sets.

    A sum of dose × value then has no bias if the terms fit either the dose or the value. Residuals from the
    fit to all rows have none only if the terms fit the value.
    """

    def __init__(self, given: Observations, model: CovariateModel, dose_scores: Floats) -> None:
        self._sets, self._weights = given.sets, given.weights
        self._roots = 1.0 if given.weights is None else np.sqrt(given.weights)
        terms = list(map(given.rows.means, model.terms.values())) if model.is_searched else []
        if len(terms) > _SHARE_FITTED * len(given.units):
            terms = []
        elif len(terms) > _SHARE_FITTED * given.freedom:
            terms = list(fitted([dose_scores], terms))
        self._basis = independent_columns(terms, self._scaled)[1] if terms else None

    def residuals(self, values: Floats) -> Floats:
        if self._basis is None:
            return values
        return values - self._basis @ (self._scaled(values) @ self._basis) / self._roots

    def _scaled(self, values: Floats) -> Floats:
        return self._sets.weighted_deviations(values, self._weights) / self._roots


def _residuals(given: Observations, model: CovariateModel) -> list[Floats]:
    """Of the rows' outcome and treatment, provided that the terms leave something to test."""
    rows, terms = given.rows, list(model.terms.values())
    kept, basis = independent_columns(terms, centered)
    if len(basis) <= len(kept) + 1:
        raise TooFewError(
            f"An intercept and {len(kept):,} covariate terms fit {len(basis):,} units exactly, which leaves "
            "nothing to test. Name fewer covariates, or none with ",
            NO_COVARIATES,
            ".",
        )
    for role, name, values in (
        ("dose", given.dose_name, given.dose[rows.place]),
        ("treatment", given.treatment_name, rows.treatment),
        ("outcome", given.outcome_name, rows.outcome),
    ):
        if np.ptp(values) and remainder(centered(values), basis) is None:
            raise TooFewError(
                f"The covariates determine the {role} {name!r}, so adjusting for them leaves nothing to "
                "test. Name covariates without it and any column computed from it, or none with ",
                NO_COVARIATES,
                ".",
            )
    triangle = np.column_stack([centered(terms[place]) @ basis for place in kept] or [np.empty((0, 0))])
    found = []
    for values in (centered(rows.outcome), centered(rows.treatment)):
        slopes = np.linalg.solve(np.triu(triangle), values @ basis)
        # A column at a time, because a matrix product may round equal rows differently and so break ties.
        for place, slope in zip(kept, slopes, strict=True):
            values = values - slope * centered(terms[place])
        found.append(values)
    return found
