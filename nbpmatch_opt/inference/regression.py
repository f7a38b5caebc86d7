"""Linear regression with a fixed effect for each matched set, and standard errors clustered by set."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..diagnostics.table import with_notes
from ..errors import InputError, listed
from ..io.frames import as_names
from . import alignment, arguments
from .observations import indicators_of, observe
from .result import Result
from .statistic import Sets

if TYPE_CHECKING:
    from ..design.design import Design

_COLLINEAR = 1e-9
_FEW_SETS = 30
_WEAK_F = 10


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
    table: pd.DataFrame
    notes: tuple[str, ...]

    def to_series(self) -> pd.Series:
        """The figures as one labelled row."""
        return pd.Series(
            {name: value for name, value in vars(self).items() if name not in ("notes", "table")}
        )

    def _facts(self) -> tuple[str, dict[str, str]]:
        facts = {
            "effect of": f"{self.treatment} on {self.outcome}",
            "estimate": f"{self.estimate:.4g} (standard error {self.standard_error:.3g}, clustered by set)",
            f"{100 * self.level:g}% interval": f"[{self.lower:.4g}, {self.upper:.4g}]",
            "p-value": f"{self.p_value:.4g}",
            "adjusted for": listed(self.table.index[1:], 4) or "the sets alone",
        }
        if self.first_stage_f is not None:
            facts["instrument"] = f"the dose; first-stage F {self.first_stage_f:.4g}"
        return f"Regression with set fixed effects: {self.n_units:,} units in {self.n_sets:,} sets", facts


def regress(
    design: Design,
    outcome: Any,
    treatment: Any = None,
    *,
    covariates: Iterable[Hashable] | None = None,
    level: float = 0.95,
    data: Any = None,
    id: Hashable = None,
    aggregate: str | None = None,
    missing: str = "error",
) -> Regression:
    """Regress the outcome on the dose and covariates, with a fixed effect for each set.

    Given a ``treatment``, estimate its effect by two-stage least squares with the dose as the instrument.
    ``covariates`` are column names: by default those matched on, and ``[]`` for none.
    Categories become indicators. Other arguments are those of `Design.test`.

    With G sets, N units and k terms, the variance is the sandwich clustered by set, times
    G / (G - 1) × (N - 1) / (N - k). Tests and intervals use Student's t on G - 1 degrees of freedom.
    """
    from scipy import stats

    level = arguments.checked_level(level)
    named = _covariate_names(design, covariates)
    seen = observe(
        design, outcome, treatment, data=data, id=id, aggregate=aggregate, missing=missing, covariates=named
    )
    sets, notes = seen.sets, list(seen.notes)
    n_units, n_sets = len(seen.units), len(sets)
    terms = seen.covariates | (_matched_terms(design, seen.units) if covariates is None else {})
    names = list(terms)
    within = sets.demeaned(np.column_stack([*terms.values(), seen.treatment, seen.dose, seen.outcome]))
    kept, basis = _independent(within[:, :-3])
    for column, name in ((-2, seen.dose_name), (-3, seen.treatment_name)):
        if _remainder(within[:, column], basis) is None:
            raise InputError(
                f"{name!r} does not vary within sets once the covariates are allowed for, so its effect has "
                "no estimate. Adjust for fewer covariates."
            )
    if n_sets < 2 or n_units - n_sets <= len(kept) + 1:
        raise InputError(
            f"{n_units} units in {n_sets} sets are too few for standard errors on {len(kept) + 1} terms. "
            "Adjust for fewer covariates, or use the randomization test."
        )
    regressors, instruments = within[:, [-3, *kept]], within[:, [-2, *kept]]
    try:
        estimates, errors = _fit(sets, within[:, -1], regressors, instruments)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The dose does not move {seen.treatment_name!r} at all, so its effect has no estimate."
        ) from None

    first_stage_f = None
    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimates / errors
        if treatment is not None:
            slopes, slope_errors = _fit(sets, within[:, -3], instruments, instruments)
            first_stage_f = float((slopes[0] / slope_errors[0]) ** 2)
    margin = stats.t.ppf((1 + level) / 2, n_sets - 1) * errors
    table = pd.DataFrame(
        {
            "estimate": estimates,
            "standard_error": errors,
            "t": t,
            "p_value": 2 * stats.t.sf(abs(t), n_sets - 1),
            "lower": estimates - margin,
            "upper": estimates + margin,
        },
        index=pd.Index([seen.treatment_name, *(names[k] for k in kept)], name="term"),
    )
    if absorbed := [name for k, name in enumerate(names) if k not in kept]:
        notes.append(f"Left out, as the sets and the other covariates determine them: {listed(absorbed)}.")
    if first_stage_f is not None and first_stage_f < _WEAK_F:
        notes.append("The instrument is weak, so this interval is unreliable. The inverted test stays valid.")
    if n_sets < _FEW_SETS or sets.sizes.max() > 0.2 * n_units:
        notes.append(
            "With few sets, or one that holds many of the units, clustered errors tend to be too small."
        )
    return Regression(
        outcome=seen.outcome_name,
        treatment=seen.treatment_name,
        **{name: float(value) for name, value in table.iloc[0].drop("t").items()},
        level=level,
        first_stage_f=first_stage_f,
        n_units=n_units,
        n_sets=n_sets,
        table=with_notes(table, []),
        notes=tuple(notes),
    )


def _covariate_names(design: Design, covariates: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    """The columns to look up: by default none, unless the design was saved without its covariates."""
    if covariates is None:
        return () if design._sample.covariates.shape[1] else tuple(design.settings.covariates or ())
    names = as_names(covariates)
    if isinstance(covariates, pd.DataFrame | pd.Series) or not all(map(alignment.is_name, names)):
        raise InputError("covariates must be a list of column names.")
    return names


def _matched_terms(design: Design, units: Ints) -> dict[str, Floats]:
    """The covariates as they were matched, with any imputed values and their indicators."""
    terms: dict[str, Floats] = {}
    for name, column in design._sample.covariates.iloc[units].items():
        terms |= {str(name): column.to_numpy()} if column.dtype == float else indicators_of(column)
    return terms


def _independent(columns: Floats) -> tuple[list[int], Floats]:
    """The columns that earlier ones do not determine, and an orthonormal basis for them."""
    kept: list[int] = []
    basis = np.empty(columns.shape, order="F")
    for k in range(columns.shape[1]):
        direction = _remainder(columns[:, k], basis[:, : len(kept)])
        if direction is not None:
            basis[:, len(kept)] = direction
            kept.append(k)
    return kept, basis[:, : len(kept)]


def _remainder(column: Floats, basis: Floats) -> Floats | None:
    """The direction of the part of a column outside the basis, if there is such a part."""
    rest = column - basis @ (basis.T @ column)
    rest -= basis @ (basis.T @ rest)  # A second pass removes what rounding left of the first.
    length = np.linalg.norm(rest)
    return rest / length if length > _COLLINEAR * np.linalg.norm(column) else None


def _fit(sets: Sets, outcome: Floats, regressors: Floats, instruments: Floats) -> tuple[Floats, Floats]:
    """Estimates and clustered standard errors. With the regressors as instruments, this is least squares."""
    lengths = np.linalg.norm(regressors, axis=0)
    basis = np.linalg.qr(instruments)[0]
    projected = basis.T @ (regressors / lengths)
    if np.linalg.matrix_rank(projected, tol=1e-14) < len(lengths):
        raise np.linalg.LinAlgError
    # Row i is how much unit i's outcome moves each estimate.
    influence = np.linalg.solve(projected, basis.T).T / lengths
    estimates = outcome @ influence
    by_set = sets.sums(influence * (outcome - regressors @ estimates)[:, None])
    (n, k), g = regressors.shape, len(sets)
    return estimates, np.linalg.norm(by_set, axis=0) * math.sqrt(g / (g - 1) * (n - 1) / (n - k))
