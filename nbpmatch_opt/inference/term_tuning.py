"""How much a term explains of what other terms leave, and the knots and index with which it explains most."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .least_squares import independent_columns
from .terms import HINGES, STEPS, Factor, Index, Shape, Term, Variables, shaped

_NOTHING_LEFT = 1e-10  # of a variance of 1
_NOTHING_NEW = 1e-6  # of a term's sum of squares
_NOTHING_NEW_IN_SINGLE = 1e-4  # the same, in single precision
_KNOTS_TRIED = 13  # at each of ever closer spacings
_FIRST_REACH = 0.125  # of the rows, to either side of a knot
_FEWEST_BEYOND = 5  # rows on each side of a knot, so that no term stands for one unit
# In standard deviations. A step has no slope to follow, so it is smoothed, less and less.
_SMOOTHINGS = (0.6, 0.4, 0.4, 0.2, 0.1, 0.1, 0.05, 0.025, 0.012)
_MOST_TURNED = 30  # of an index's weights at one time, which keeps a wide table quick
_OFF_THE_DATA = 0.01  # With no steeper slope at any row, a step has left the data behind.


class Unexplained:
    """The targets' residuals from an intercept and a growing list of terms. Both hold a row each."""

    def __init__(self, terms: Floats, targets: Floats) -> None:
        self._basis = independent_columns([np.ones(terms.shape[1]), *terms])[1].T
        self._sds = targets.std(axis=1, keepdims=True)
        self._sds[self._sds == 0] = 1.0
        self._residuals = self._outside((targets - targets.mean(axis=1, keepdims=True)) / self._sds)
        self._whitened: Floats | None = None

    def standardized(self, targets: Floats) -> Floats:
        """In the combinations whose residuals are uncorrelated and have variance 1."""
        freedom = max(self._basis.shape[1] - len(self._basis), 1)
        variances, mixes = np.linalg.eigh(self._residuals @ self._residuals.T / freedom)
        kept = variances > _NOTHING_LEFT
        return (mixes[:, kept] / np.sqrt(variances[kept])).T @ (targets / self._sds)

    def whitened(self) -> Floats:
        """The residuals in those combinations. On them a score is χ², whatever the effect of the dose."""
        if self._whitened is None:
            self._whitened = self.standardized(self._residuals * self._sds)
        return self._whitened

    def new_parts(self, terms: Floats) -> Floats:
        """What lies outside the terms so far, of terms that are scaled to length 1."""
        return self._outside(terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), _NOTHING_LEFT))

    def scores_of_new_parts(self, parts: Floats) -> Floats:
        sizes = np.einsum("tn,tn->t", parts, parts)
        gains = np.sum((parts @ self.whitened().T) ** 2, axis=1)
        return np.divide(gains, sizes, out=np.zeros(len(parts)), where=sizes > _NOTHING_NEW)

    def scores(self, terms: Floats) -> Floats:
        """The χ² of adding each term, in the terms' own precision."""
        along = (terms @ np.vstack([self._basis, self.whitened()], dtype=terms.dtype).T) ** 2
        explained, gains = (part.sum(axis=1) for part in np.hsplit(along, [len(self._basis)]))
        whole = np.einsum("tn,tn->t", terms, terms)
        is_new = whole - explained > _NOTHING_NEW_IN_SINGLE * whole
        return np.divide(gains, whole - explained, out=np.zeros(len(terms)), where=is_new)

    def robust_score(self, part: Floats) -> float:
        """The χ² of a term's new part, by the spread of the residuals where the term is large."""
        gains = self.whitened() @ part
        spread = (self.whitened() - np.outer(gains, part) / (part @ part)) * part
        return float(np.sum(gains**2 / np.maximum(np.sum(spread**2, axis=1), _NOTHING_LEFT)))

    def explain_by(self, term: Floats) -> Floats:
        """Add the term, and return the direction that it adds."""
        direction = self.new_parts(self.new_parts(term[None]))[0]
        direction /= np.linalg.norm(direction)
        self._basis = np.vstack([self._basis, direction])
        self._residuals -= np.outer(self._residuals @ direction, direction)
        self._whitened = None
        return direction

    def fit(self, terms: Floats, target: Floats) -> Floats:
        """The coefficients of these terms, beside the terms so far, for a target that is a residual."""
        along = terms @ self._basis.T
        return np.linalg.lstsq(terms @ terms.T - along @ along.T, terms @ target, rcond=1e-8)[0]

    def _outside(self, rows: Floats) -> Floats:
        return rows - (rows @ self._basis.T) @ self._basis


def with_best_knots(term: Term, variables: Variables, left: Unexplained) -> Term:
    """Each knot in turn moves from its quantile to the best value nearby."""
    factors = list(term)
    for place, (variable, shape, knot) in enumerate(term):
        if shape not in (*STEPS, *HINGES):
            continue
        others = variables.evaluate((*factors[:place], *factors[place + 1 :]))
        values = variables.values(variable)
        ordered, reach = np.sort(values), _FIRST_REACH * len(values)
        while reach >= 1:
            near = np.searchsorted(ordered, knot) + np.linspace(-reach, reach, _KNOTS_TRIED).astype(int)
            inner = np.clip(near, _FEWEST_BEYOND - 1, len(values) - _FEWEST_BEYOND - 1)
            knots = np.r_[knot, np.unique(ordered[inner])]
            knot = float(knots[left.scores(shaped(values, shape, knots) * others).argmax()])
            reach /= _KNOTS_TRIED // 2
        factors[place] = Factor(variable, shape, knot)
    return tuple(factors)


def with_best_index(term: Term, variables: Variables, left: Unexplained) -> Term:
    """A step or a square, in the weighted sum that Gauss and Newton's method finds from its own."""
    from scipy.special import expit

    (variable, shape, knot), targets = term[0], left.whitened()
    weights, inner, offset = variables.as_index(variable)
    x = np.array(list(variables.inputs(inner)))
    means = x.mean(axis=1)
    x -= means[:, None]
    knot += offset - weights @ means
    sign = -1 if shape is Shape.STEP_DOWN else 1
    target = (targets @ variables.evaluate(term)) @ targets  # the combination that the term predicts
    tried, turning = [(weights, knot)], None
    for width in _SMOOTHINGS:
        past = weights @ x - knot
        if shape in STEPS:
            curve = expit(sign * past / width)
            slope = sign * curve * (1 - curve) / width
        else:
            curve, slope = past**2, 2 * past
        if abs(slope).max() < _OFF_THE_DATA:
            break
        if turning is None:  # the weights that the fit pulls hardest on
            turning = np.argsort(-abs(x @ (slope * target)), kind="stable")[:_MOST_TURNED]
        turn = np.zeros(len(x))
        fit = left.fit(np.vstack([curve, -slope, slope * x[turning]]), target)
        height, shift, turn[turning] = fit[0], fit[1], fit[2:]
        weights, knot = height * weights + turn, (height * knot + shift) * (shape in STEPS)
        scale = np.sign(height) * (weights @ x).std()
        if abs(scale) < _NOTHING_LEFT:
            break
        weights, knot = weights / scale, float(knot / scale)
        tried.append((weights, knot))
    curves = np.array([shaped(weights @ x, shape, knot) ** len(term) for weights, knot in tried])
    weights, knot = tried[int(left.scores(curves).argmax())]
    return (Factor(variables.add_index(Index(weights, inner, weights @ means)), shape, knot),) * len(term)
