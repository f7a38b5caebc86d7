"""The dose-response curve: a regression within sets on a spline of the dose, or on its levels.

The construction is the package's own. docs/reference/methods.md has the method.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, TooFewError, listed
from ..io.value_labels import codes_of
from ..messages import Argument, Message, Wording
from ..results.record import DesignRecord
from ..results.table import with_notes
from .arguments import checked_level
from .conditional import Strata, informative_strata
from .covariate_model import Covariates, observe_with_model
from .curve_fit import TOO_FEW, Curve, fitted_curve
from .dose_basis import DoseBasis, dose_basis, median_dose
from .dose_response_result import DoseResponse
from .few_events import events_of
from .joint import Freedom, joint_p_value, tail_for_band
from .observations import Observations, Variables
from .regression_result import with_ratios
from .result import Scope, population
from .statistic import Sets
from .within_fit import check_family

NO_INSTRUMENT = Message(
    "A dose-response curve takes no ",
    Argument("treatment="),
    ": an instrument identifies an average effect, and not a curve in the treatment. Leave it out for the "
    "curve in the dose itself, or use ",
    Wording("average_effect", command="--average-effect"),
    ".",
)


def dose_response(
    design: DesignRecord,
    variables: Variables,
    covariates: Covariates,
    expand: bool,
    family: str,
    level: float,
    reference: Any,
    doses: Any,
) -> DoseResponse:
    """The work of `Design.dose_response`, which describes the arguments."""
    if variables.treatment is not None:
        raise InputError(NO_INSTRUMENT)
    check_family(family, variables)
    level, wanted = checked_level(level), np.unique(_doses_named(design, "doses", doses))
    variables = replace(variables, is_for_curve=True)
    given, model = observe_with_model(design, variables, covariates, expand, for_regression=True)
    notes, n_sets = list(given.notes), len(np.unique(design.stars.labels[given.units]))
    if len(given.sets) < n_sets:
        notes.append(
            f"Sets with the same covariates were pooled, a few at a time, to compare the middle doses with "
            f"the ends. That leaves {len(given.sets):,} sets."
        )
    strata = None if family == "gaussian" else informative_strata(given, family)
    sets, compared = _compared(given, strata)
    n_observations = len(compared) if strata is None else events_of(strata)
    if reference is None:  # It is the same for every outcome and every subgroup.
        reference = median_dose(design.sample.doses("A curve")[design.stars.labels >= 0])
    (origin,) = _doses_named(design, "reference", [reference])
    basis = dose_basis(sets, compared, origin, wanted, n_observations)
    _require_covered(basis, "reference=", np.array([origin]))
    if variables.subgroup is None:  # One subgroup may lack a dose that another has.
        _require_covered(basis, "doses=", wanted)

    fit = partial(fitted_curve, given, model, variables, strata, n_observations)
    curve, freedom, model = fit(basis, notes)
    stiff = dose_basis(sets, compared, median_dose(compared), np.empty(0), n_observations).for_tests()
    p_value, nonlinear_p_value = _p_values(*(fit(stiff, [])[:2] if len(stiff.knots) else (curve, freedom)))

    grid = np.union1d(basis.grid, [origin, *wanted])
    drawn = _table(curve, freedom, grid, origin, level)
    if drawn["estimate"].count() < 2:
        raise TooFewError(TOO_FEW)
    notes += _notes_on_range(drawn, compared)
    drawn = drawn if family == "gaussian" else with_ratios(drawn)
    table = drawn[drawn["dose"].isin([origin, *wanted])] if len(wanted) else drawn
    n_units = int(given.sets.sizes[given.sets.varies(given.dose)].sum())
    return DoseResponse(
        outcome=given.outcome_name,
        treatment=given.dose_name,
        reference=float(origin),
        p_value=p_value,
        nonlinear_p_value=nonlinear_p_value,
        level=level,
        family=family,
        n_units=len(given.units),
        n_sets=n_sets,
        table=with_notes(table.reset_index(drop=True), []),
        notes=tuple(notes),
        _curve=curve,
        _drawn=drawn,
        _doses=compared,
        _scope=Scope.of(design, given, model, population(design, given, n_units)),
    )


def _doses_named(design: DesignRecord, argument: str, values: Any) -> Floats:
    """Numbers, or the labels of a dose that has them."""
    if values is None:
        return np.empty(0)
    name, data = design.settings.dose, design.sample.data
    codes = codes_of(data[name]) if name in data else {}
    values = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    numbers = [codes.get(value, value) if isinstance(value, str) else value for value in values]
    for value in numbers:
        if not isinstance(value, Real) or not math.isfinite(value):
            labels = f" or one of {listed(codes)}" if codes else ""
            raise InputError(Argument(f"{argument}="), f" takes a finite number{labels}, not {value!r}.")
    return np.array(numbers, dtype=float)


def _compared(given: Observations, strata: Strata | None) -> tuple[Sets, Floats]:
    """The sets that inform the curve, and their units' doses."""
    label = np.repeat(np.arange(len(given.sets)), given.sets.sizes)
    units = np.arange(len(label)) if strata is None else np.unique(given.rows.place[strata.rows])
    sets = Sets(np.unique(label[units], return_counts=True)[1])
    varies = sets.varies(given.dose[units])
    if varies.sum() < 2:
        raise TooFewError(
            f"A curve needs many sets whose doses differ, and there are {varies.sum()}. Match with a caliper."
        )
    return Sets(sets.sizes[varies]), given.dose[units[np.repeat(varies, sets.sizes)]]


def _require_covered(basis: DoseBasis, argument: str, doses: Floats) -> None:
    if len(basis.anchors) < 2:
        raise TooFewError("A curve needs two or more doses that several sets compare, and these have none.")
    if (outside := doses[~basis.covers(doses)]).size:
        raise TooFewError(
            f"Too few sets compare the dose {outside[0]:.6g} with others. Choose ",
            Argument(argument),
            f" from {basis}.",
        )


def _p_values(curve: Curve, freedom: Freedom) -> list[float]:
    """For a level curve, and for a straight one."""
    is_known = ~np.isnan(curve.values)
    steps = np.diff(np.eye(len(is_known))[is_known], axis=0)
    bends = np.diff(steps / np.diff(curve.basis.anchors[is_known])[:, None], axis=0)
    values = np.nan_to_num(curve.values)
    return [joint_p_value(values, curve.covariance, contrasts, freedom) for contrasts in (steps, bends)]


def _table(curve: Curve, freedom: Freedom, doses: Floats, reference: float, level: float) -> pd.DataFrame:
    """A dose that has no estimate keeps its row, with NaN."""
    from scipy import stats

    is_known = curve.is_known_at(doses) & curve.is_known_at(np.array([reference]))
    contrasts = curve.basis.columns(doses[is_known]) - curve.basis.columns(np.array([reference]))
    estimates = contrasts @ np.nan_to_num(curve.values)
    errors = np.sqrt(np.maximum(np.sum(contrasts @ curve.covariance * contrasts, axis=1), 0.0))
    degrees = np.array([freedom(contrast) for contrast in contrasts])
    margin = errors * stats.t.isf((1 - level) / 2, degrees)
    band = errors * stats.t.isf(tail_for_band(curve.covariance, contrasts, level), degrees)
    columns = {
        "estimate": estimates,
        "lower": estimates - margin,
        "upper": estimates + margin,
        "band_lower": estimates - band,
        "band_upper": estimates + band,
    }
    return pd.DataFrame(columns, doses[is_known]).reindex(doses).reset_index(names="dose")


def _notes_on_range(table: pd.DataFrame, compared: Floats) -> list[str]:
    notes, is_known = [], table["estimate"].notna()
    if not is_known.all():
        doses = ", ".join(f"{dose:.6g}" for dose in table["dose"][~is_known])
        notes.append(f"There is no estimate at {doses}: the sets or the events there are too few.")
    low, high = table["dose"].iloc[[0, -1]]
    if n_beyond := np.sum((compared < low) | (compared > high)):
        notes.append(
            f"The curve runs from {low:.4g} to {high:.4g}. The {n_beyond:,} units beyond that are too few "
            "to draw it there, or no set links them to the reference."
        )
    return notes
