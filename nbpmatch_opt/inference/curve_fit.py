"""Fitting a curve in the dose within sets, beside the adjusting terms and what modifies its effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..errors import TooFewError
from .conditional import Strata
from .covariate_model import CovariateModel
from .dose_basis import DoseBasis
from .few_events import FITTED_DOSE, LEAST_SCORE, bearable
from .joint import Estimates, Freedom
from .least_squares import ClusteredFit, fitted, independent_columns
from .observations import Observations, Variables
from .scores import score
from .survival import log_rank_scores
from .term_tuning import Unexplained
from .within_fit import Fit, likelihood_fit, usable_terms, within_sets

_OBSERVATIONS_PER_MODIFIER, _MOST_MODIFIERS = 50, 10
_FEWEST_MODIFIED = 20  # units off a term's commonest value: fewer say nothing of their own slope
_ROUNDING = 1e-10  # of the outcome's spread: the least standard error, so that an exact fit shows no bend
TOO_FEW = (
    "The sets or the events are too few for a curve, or the covariates determine the dose. Adjust for fewer "
    "covariates, or estimate one slope with a regression."
)


class Curve(NamedTuple):
    """The curve's `values` at the anchors of its basis. One with no finite estimate is NaN."""

    basis: DoseBasis
    values: Floats
    covariance: Floats
    freedom: Floats

    def is_known_at(self, doses: Floats) -> Bools:
        return self.basis.covers(doses) & ~self.basis.columns(doses)[:, np.isnan(self.values)].any(axis=1)


def common_steps(curves: Sequence[Curve]) -> list[Estimates]:
    """Each curve's changes between successive doses that all of them cover. Empty if there are none."""
    doses = np.unique(np.concatenate([curve.basis.grid for curve in curves]))
    doses = doses[np.all([curve.is_known_at(doses) for curve in curves], axis=0)]
    number = min(len(doses), *(len(curve.values) for curve in curves))
    if number < 2:
        return []
    doses = doses[np.linspace(0, len(doses) - 1, number).round().astype(int)]
    found = []
    for curve in curves:
        steps = np.diff(curve.basis.columns(doses), axis=0)
        changes = steps @ np.nan_to_num(curve.values)
        at_anchors = Estimates(curve.values, curve.covariance, curve.freedom)
        freedom = np.array([at_anchors.freedom_of(step) for step in steps])
        found.append(Estimates(changes, steps @ curve.covariance @ steps.T, freedom))
    return found


def fitted_curve(
    given: Observations,
    model: CovariateModel,
    variables: Variables,
    strata: Strata | None,
    n_observations: int,
    basis: DoseBasis,
    notes: list[str],
) -> tuple[Curve, Freedom, CovariateModel]:
    """The curve, the degrees of freedom of any contrast of its anchors, and the model that it could bear."""
    columns, place = basis.columns(given.dose), given.rows.place
    # The curve is 0 at its best known anchor, and the other anchors' values are the coefficients.
    is_free = np.arange(columns.shape[1]) != columns.sum(axis=0).argmax()
    further = basis.beyond(given.dose)
    further |= _modifiers(given, model, [*columns.T, *further.values()], n_observations)
    if strata is not None and model.is_searched:
        model = bearable(model, given, strata, int(is_free.sum()))
    terms = model.terms | {name: each[place] for name, each in further.items()}

    values, covariance = np.zeros(len(is_free)), np.zeros((len(is_free), len(is_free)))
    for anchor in np.flatnonzero(is_free)[_is_determined(given, strata, columns[:, is_free], terms)]:
        values[anchor], is_free[anchor] = np.nan, False
        terms[f"dose = {basis.anchors[anchor]:g}"] = columns[place, anchor]
    if not is_free.any():
        raise TooFewError(TOO_FEW)
    whole, effects = replace(model, terms=terms), columns[:, is_free]
    if strata is None:
        fit = _linear_fit(given, whole, variables, effects, notes)
    else:
        fit = likelihood_fit(given, strata, whole, effects, None, notes)
    n_free = effects.shape[1]
    values[is_free] = fit.estimates[:n_free]
    covariance[np.ix_(is_free, is_free)] = np.nan_to_num(fit.covariance[:n_free, :n_free])

    def freedom(contrast: Floats) -> float:
        return fit.freedom(np.r_[contrast[is_free], np.zeros(len(fit.kept))])

    by_anchor = np.array([freedom(anchor) for anchor in np.eye(len(values))])
    return Curve(basis, values, covariance, by_anchor), freedom, model


def _is_determined(
    given: Observations, strata: Strata | None, effects: Floats, terms: dict[str, Floats]
) -> Bools:
    """The effects that the terms and the other effects leave nothing of, as they may of a rare dose."""
    rows = given.rows

    def within(values: Floats) -> Floats:
        if strata is None:
            return given.sets.demeaned(rows.means(values))
        return strata.sets.demeaned(values[strata.rows])

    effects = within(effects[rows.place])
    effects /= np.maximum(np.linalg.norm(effects, axis=0), _ROUNDING)
    if terms:
        spanned = independent_columns(list(map(within, terms.values())))[1]
        effects -= spanned @ (spanned.T @ effects)
    sizes, directions = np.linalg.eigh(effects.T @ effects)
    return np.sum(directions[:, sizes < _ROUNDING] ** 2, axis=1) > _ROUNDING


def _modifiers(
    given: Observations, model: CovariateModel, of_dose: list[Floats], n_observations: int
) -> dict[str, Floats]:
    """By unit, products of the dose with what may modify its effect, which is measured from its mean.

    With them the curve is an average over the matched units. Without them, an effect that is larger for
    the kinds of unit that get high doses would pass for a bend.
    """
    room = min(n_observations // _OBSERVATIONS_PER_MODIFIER, _MOST_MODIFIERS)
    if not model.terms or not room:
        return {}
    rows, sets = given.rows, given.sets
    terms = {name: rows.means(values) for name, values in model.terms.items()}
    is_compared = np.repeat(sets.varies(given.dose), sets.sizes)

    modifiers = {name: values for name, values in terms.items() if name not in model.chosen}
    # These two mimic a bend most, so they always enter. A skewed fit alone would leave most units alike.
    fitted_dose = fitted([given.dose], list(terms.values()))[0]
    needed = {FITTED_DOSE: fitted_dose, f"rank of {FITTED_DOSE}": _ranks(fitted_dose)}
    from_median = given.dose - np.median(given.dose)
    products = {
        f"dose × ({name})": from_median * (values - values[is_compared].mean())
        for name, values in (modifiers | needed).items()
        if np.sum(values[is_compared] != np.median(values[is_compared])) >= _FEWEST_MODIFIED
    }
    if not products:
        return {}
    outcome = rows.means(rows.outcome if rows.event is None else log_rank_scores(given))
    fixed = np.array([sets.demeaned(values) for values in (*of_dose, *terms.values())])
    left = Unexplained(fixed, sets.demeaned(outcome)[None])
    names, candidates = list(products), np.array([sets.demeaned(values) for values in products.values()])
    is_needed = np.isin(names, [f"dose × ({name})" for name in needed])
    found: dict[str, Floats] = {}
    while len(found) < room:
        # The scores take all units as free, and the set means have used some of them.
        scores = left.scores(candidates) * given.freedom / len(outcome)
        best = int(np.where(is_needed & (scores > 0), np.inf, scores).argmax())
        if scores[best] <= (0 if is_needed[best] else LEAST_SCORE):
            break
        left.explain_by(candidates[best])
        found[names[best]] = products[names[best]]
    return found


def _ranks(fit: Floats) -> Floats:
    """Units with the same covariates tie, though a matrix product may round their fits differently."""
    return score(np.round(fit / (fit.std() or 1.0), 9), "rank", "scores")


def _linear_fit(
    given: Observations, model: CovariateModel, variables: Variables, effects: Floats, notes: list[str]
) -> Fit:
    within = within_sets(given, model, variables, [*effects.T, given.outcome], notes)
    terms, effects, outcome = within[:, : len(model.terms)], within[:, len(model.terms) : -1], within[:, -1]
    if not outcome.any():
        raise TooFewError(f"The outcome {given.outcome_name!r} varies within no set, so it has no curve.")
    kept = usable_terms(given.sets, terms, {given.dose_name: effects})
    regressors = np.hstack([effects, terms[:, kept]])
    fit = ClusteredFit(given.sets, outcome, regressors, regressors)
    rounding = (_ROUNDING * outcome.std()) ** 2 * np.eye(regressors.shape[1])
    return Fit(
        kept, fit.estimates, model.allowance * fit.covariance("CR2") + rounding, fit.satterthwaite, "CR2"
    )
