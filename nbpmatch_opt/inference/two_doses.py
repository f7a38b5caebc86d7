"""The sets' contrasts for a dose with two values, averaged over all matched units or over the exposed.

In each set, the units at one dose stand for the set's share of the target. Where sets are inexact, a
regression on the units at that dose corrects for how they differ from those whom they stand for.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats
from .covariate_model import CovariateModel
from .observations import Observations

ESTIMANDS = ("ATE", "ATT")

_RIDGE = 4.0  # times the terms per unit: next to nothing, unless the units at a dose are few for the terms
_MOST_LEVERAGE = 0.9  # A unit with more has next to no residual to enlarge.


def target_weights(given: Observations, used: Bools, estimand: str) -> Floats:
    """How much each unit's effect counts in the average."""
    is_in_target = np.repeat(used, given.sets.sizes)
    if estimand == "ATT":
        is_in_target &= given.dose > given.dose.min()
    return is_in_target * (1.0 if given.weights is None else given.weights)


def two_dose_contrasts(given: Observations, model: CovariateModel, used: Bools, target: Floats) -> Floats:
    """For each `used` set, the target's total outcome and treatment at the higher dose less at the lower."""
    rows, sets, is_exposed = given.rows, given.sets, given.dose > given.dose.min()
    values = rows.means(np.column_stack([rows.outcome - rows.outcome[0], rows.treatment - rows.treatment[0]]))
    terms = np.ones((len(values), 1 + len(model.terms)), order="F")
    for place, term in enumerate(map(rows.means, model.terms.values()), 1):
        terms[:, place] = (term - term.mean()) / term.std() if np.ptp(term) else 0.0
    high, low = (_totals_at(side, given, target, terms, values, model) for side in (is_exposed, ~is_exposed))
    # A set with one dose informs the fits alone. Its share of their error joins a neighbour's.
    return np.add.reduceat(sets.sums(high - low), np.r_[0, np.flatnonzero(used)[1:]])


def _totals_at(
    side: Bools, given: Observations, target: Floats, terms: Floats, values: Floats, model: CovariateModel
) -> Floats:
    """Each unit's share in the target's total values, had all of the target got this side's dose."""
    sets, weights = given.sets, side * (1.0 if given.weights is None else given.weights)
    own = np.repeat(sets.sums(weights), sets.sizes)
    stands_for = np.divide(
        weights * np.repeat(sets.sums(target), sets.sizes), own, out=0 * own, where=own > 0
    )
    if not model.terms or not target[~side].any():
        return stands_for[:, None] * values

    x, weights, n_terms = terms[side], weights[side], len(model.terms)
    ridge = np.diag([0.0, *[_RIDGE * n_terms / len(x)] * n_terms])
    inverse = np.linalg.inv(x.T @ (x * weights[:, None]) + ridge)
    fits = terms @ (inverse @ (x.T @ (values[side] * weights[:, None])))
    residuals = (values - fits)[side]
    totals = target[:, None] * fits
    estimate = totals.sum(axis=0) + stands_for[side] @ residuals
    # A unit's noise also moves the fit, and its residual is smaller than its noise.
    influence = stands_for[side] + weights * (x @ (inverse @ ((target - stands_for) @ terms)))
    leverage = np.minimum(weights * np.einsum("ut,ut->u", x @ inverse, x), _MOST_LEVERAGE)
    totals[side] += (influence * np.sqrt(model.allowance / (1 - leverage)))[:, None] * residuals
    # Those two must change the spread of the sets' shares, and not their sum.
    return totals + np.outer(target / target.sum(), estimate - totals.sum(axis=0))
