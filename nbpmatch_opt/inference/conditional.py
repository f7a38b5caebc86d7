"""Conditional logistic regression, and Cox's model stratified by set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, TooFewError
from ..messages import Argument, Message, Wording
from .likelihoods import ConditionalLogit, Cox
from .observations import Observations
from .statistic import Sets
from .survival import require_zeros_and_ones, times_and_events

# A set with several cases and several controls takes a step for each case times each control.
_MOST_STEPS = 500_000
_MOST_ITERATIONS, _MOST_HALVINGS = 200, 60
_SETTLED = 1e-10  # what one more step would add to the log-likelihood
_STILL_MOVING = 0.01  # in a row's log odds: a settled fit whose step is longer rises along it for ever
_SINGULAR = 1e-15  # of the largest information
_FITTED_ALONE = 1e-9  # the same: with less left in some direction, one set held all of it


class Strata(NamedTuple):
    """The rows that bear on the likelihood, set by set. `times` is None for a binary outcome."""

    rows: Ints
    sets: Sets
    events: Floats
    times: Floats | None


class ConditionalFit(NamedTuple):
    estimates: Floats
    covariance: Floats
    diverges: Bools  # by term


def informative_strata(given: Observations, family: str) -> Strata:
    """The sets with a case and a control, or in Cox's model with an event while another row is at risk."""
    label = np.repeat(np.arange(len(given.sets)), given.sets.sizes)[given.rows.place]
    by_row = Sets(np.bincount(label))
    if family == "cox":
        times, events = times_and_events(given)
        first_event = -by_row.maxima(np.where(events == 1, -times, -np.inf))
        kept = times >= first_event[label]
        kept &= np.bincount(label, kept)[label] >= 2
    else:
        times, events = None, given.rows.outcome
        require_zeros_and_ones(events, f"The outcome {given.outcome_name!r}", "binary for this family")
        kept = by_row.varies(events)[label]
    sizes = np.unique(label[kept], return_counts=True)[1]
    if len(sizes) < 2:
        raise TooFewError(
            f"This model needs two or more sets in which the outcomes differ, and there are {len(sizes)}. "
            "Use the randomization test."
        )
    return Strata(np.flatnonzero(kept), Sets(sizes), events[kept], None if times is None else times[kept])


def conditional_fit(strata: Strata, within: Floats, standard_errors: str) -> ConditionalFit:
    """`within` holds independent columns with set means removed.

    The errors are the "model"'s, or by set: the sandwich "CR0", or "CR3", a jackknife of one step.
    """
    # On orthogonal columns the information is well conditioned, whatever the covariates' units.
    basis, triangle = np.linalg.qr(within)
    to_terms, model = np.linalg.inv(triangle), _model(strata, basis)
    coefficients = np.zeros(within.shape[1])
    here, was_settled = model.at(coefficients), False
    for _ in range(_MOST_ITERATIONS):
        amounts, directions = np.linalg.eigh(here.information)
        inverse = directions / np.maximum(amounts, _SINGULAR * max(amounts.max(), _SINGULAR)) @ directions.T
        score = here.scores.sum(axis=0)
        step = inverse @ score
        if was_settled:
            break
        was_settled = step @ score < _SETTLED
        for _ in range(_MOST_HALVINGS):
            there = model.at(coefficients + step)
            if there.logarithm >= here.logarithm - _SETTLED * (1 + abs(here.logarithm)):
                coefficients, here = coefficients + step, there
                break
            step /= 2
    else:
        raise TooFewError(
            "The model did not converge. Adjust for fewer covariates, or use the randomization test."
        )

    diverges = abs(to_terms @ step) * abs(within).max(axis=0) > _STILL_MOVING
    if standard_errors != "model":
        influence = here.scores @ inverse
        if standard_errors == "CR3":
            influence = _steps_without_each_set(strata, basis, coefficients, here.information)
        inverse = influence.T @ influence
    covariance = np.where(diverges[:, None] | diverges, np.nan, to_terms @ inverse @ to_terms.T)
    return ConditionalFit(np.where(diverges, np.nan, to_terms @ coefficients), covariance, diverges)


def _steps_without_each_set(strata: Strata, columns: Floats, best: Floats, information: Floats) -> Floats:
    steps = []
    for start, size in zip(strata.sets.starts, strata.sets.sizes, strict=True):
        rows = slice(start, start + size)
        times = None if strata.times is None else strata.times[rows]
        alone = Strata(strata.rows[rows], Sets(np.array([size])), strata.events[rows], times)
        own = _model(alone, columns[rows]).at(best)
        steps.append(np.linalg.lstsq(information - own.information, own.scores[0], rcond=_FITTED_ALONE)[0])
    return np.array(steps)


def _model(strata: Strata, columns: Floats) -> Cox | ConditionalLogit:
    if strata.times is not None:
        return Cox(strata.sets, strata.times, strata.events == 1, columns)
    sizes, cases = strata.sets.sizes, strata.sets.sums(strata.events)
    if (cases - 1) @ (sizes - cases - 1) > _MOST_STEPS:
        raise InputError(
            f"The sets, of up to {sizes.max():,} rows, are too large for conditional logistic regression. "
            "Estimate the difference in risk with ",
            Message(Wording("average_effect", command="--average-effect"), ", or match with "),
            Argument("MaxSize"),
            ".",
        )
    return ConditionalLogit(strata.sets, strata.events == 1, columns)
