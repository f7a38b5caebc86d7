"""Covariates in inference: reading them, and taking what they explain out of the outcome and treatment."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import InputError, listed
from ..io.frames import as_names
from ..results.record import DesignRecord
from . import alignment
from .least_squares import independent_columns, remainder
from .observations import Observations, Variables, indicators_of, observe

Covariates = Iterable[Hashable] | None


def covariate_names(covariates: Iterable[Hashable]) -> tuple[Hashable, ...]:
    names = as_names(covariates)
    if isinstance(covariates, pd.DataFrame | pd.Series) or not all(map(alignment.is_name, names)):
        raise InputError("covariates must be a list of column names.")
    return names


def matched_terms(design: DesignRecord, units: Ints, names: Collection[Hashable]) -> dict[str, Floats]:
    """These covariates as they were matched, with any imputed values and their indicators."""
    wanted = {*names, *(f"{name} (missing)" for name in names)}
    terms: dict[str, Floats] = {}
    for name, column in design.sample.covariates.iloc[units].items():
        if name in wanted:
            terms |= {str(name): column.to_numpy()} if column.dtype == float else indicators_of(column)
    return terms


def observe_adjusted(
    design: DesignRecord, variables: Variables, covariates: Covariates
) -> tuple[Observations, Observations]:
    """The observations as given, and with the outcome and treatment replaced by their residuals.

    The fit ignores the dose and the sets. Under the null hypothesis, the residuals of
    outcome - effect × treatment are then the same whatever the doses, and a randomization test stays exact.
    """
    names = () if covariates is None else covariate_names(covariates)
    matched = [name for name in names if name in design.sample.covariates.columns]
    others = [name for name in names if name not in matched]
    given = observe(design, variables, others)
    if not names:
        return given, given

    terms = matched_terms(design, given.units, matched) | given.covariates
    columns = _centered(np.column_stack(list(terms.values())))
    kept, basis = independent_columns(columns)
    if len(given.units) <= len(kept) + 1:
        raise InputError(
            f"An intercept and {len(kept):,} covariate terms fit {len(given.units):,} units exactly, which "
            "leaves nothing to test. Adjust for fewer covariates."
        )
    for role, name, values in (
        ("dose", given.dose_name, given.dose),
        ("treatment", given.treatment_name, given.treatment),
        ("outcome", given.outcome_name, given.outcome),
    ):
        if np.ptp(values) and remainder(_centered(values), basis) is None:
            raise InputError(
                f"The covariates determine the {role} {name!r}, so adjusting for them leaves nothing to "
                "test. Take it, and any column computed from it, out of the covariates."
            )
    note = f"Adjusted for {listed(names)}: the scores are those of least-squares residuals."
    return given, replace(
        given,
        outcome=_residuals(given.outcome, columns[:, kept]),
        treatment=_residuals(given.treatment, columns[:, kept]),
        notes=(*given.notes, note),
    )


def _centered(values: Floats) -> Floats:
    # Measuring from the first unit first leaves exact zeros in a constant column.
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)


def _residuals(values: Floats, columns: Floats) -> Floats:
    residuals = _centered(values)
    scaled = columns / np.linalg.norm(columns, axis=0)
    # A column at a time, because a matrix product may round equal rows differently and so break their ties.
    for column, slope in zip(scaled.T, np.linalg.lstsq(scaled, residuals)[0], strict=True):
        residuals = residuals - slope * column
    return residuals
