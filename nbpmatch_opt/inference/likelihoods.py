"""The likelihoods of Cox's model and of conditional logistic regression within sets, with two derivatives.

Sums of exp(x·b) are kept as logarithms, and means under those weights as running mixtures, so that one far
value neither overflows nor hides the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .statistic import Sets

_MOST_CELLS = 4_000_000  # of the recursion's moments, at once


class Likelihood(NamedTuple):
    logarithm: float
    scores: Floats  # a row for each set
    information: Floats


class Cox:
    """The partial likelihood, stratified by set, with Efron's rule for ties."""

    def __init__(self, sets: Sets, times: Floats, events: Bools, x: Floats) -> None:
        label = np.repeat(np.arange(len(sets)), sets.sizes)
        order = np.lexsort((events, -times, label))  # so that those at risk come before a row, or tie with it
        times, self._sets, self._x, self._events = times[order], sets, x[order], events[order]
        ties = Sets(np.diff(np.flatnonzero(np.r_[True, (np.diff(times) != 0) | (np.diff(label) != 0), True])))
        n_events = ties.sums(self._events.astype(np.int64))
        self._failures = Sets(n_events[n_events > 0])
        self._last_at_risk = np.repeat(ties.starts + ties.sizes - 1, n_events)
        self._share_gone = self._failures.places() / np.repeat(self._failures.sizes, self._failures.sizes)
        self._set_of_event = label[self._events]
        by_place = np.argsort(sets.places(), kind="stable")
        self._later_rows = np.split(by_place, np.cumsum(np.bincount(sets.places()))[:-1])[1:]

    def at(self, coefficients: Floats) -> Likelihood:
        x, events, last, failures = self._x, self._events, self._last_at_risk, self._failures
        log_risk = x @ coefficients
        log_totals, means = log_risk.copy(), x.copy()  # of each row and those before it in its set
        for rows in self._later_rows:
            log_totals[rows] = np.logaddexp(log_totals[rows - 1], log_risk[rows])
            share = np.exp(log_risk[rows] - log_totals[rows])[:, None]
            means[rows] = (1 - share) * means[rows - 1] + share * x[rows]

        def over_ties(values: Floats) -> Floats:
            return np.repeat(failures.sums(values), failures.sizes, axis=0)

        chances, gone = np.exp(log_risk[events] - log_totals[last]), self._share_gone
        left = 1 - gone * over_ties(chances)
        expected = (means[last] - gone[:, None] * over_ties(chances[:, None] * x[events])) / left[:, None]
        log_divisors = log_totals[last] + np.log(left)
        log_hazard = np.full(len(x), -np.inf)  # up to each row's time
        np.logaddexp.at(log_hazard, last, -log_divisors)
        for rows in reversed(self._later_rows):
            log_hazard[rows - 1] = np.logaddexp(log_hazard[rows - 1], log_hazard[rows])
        exposure = np.exp(log_risk + log_hazard)
        exposure[events] -= chances * over_ties(gone / left)
        scores = np.zeros((len(self._sets), x.shape[1]))
        np.add.at(scores, self._set_of_event, x[events] - expected)
        information = x.T @ (exposure[:, None] * x) - expected.T @ expected
        return Likelihood(float(np.sum(log_risk[events] - log_divisors)), scores, information)


class ConditionalLogit:
    """The chance of each set's cases, given their number."""

    def __init__(self, sets: Sets, cases: Bools, x: Floats) -> None:
        # To choose the cases is to choose the controls, and the fewer of the two are quicker.
        turned = np.repeat(2 * sets.sums(cases.astype(np.int64)) > sets.sizes, sets.sizes)
        self._sets, self._cases, self._x = sets, cases != turned, np.where(turned[:, None], -x, x)
        self._counts = sets.sums(self._cases.astype(np.int64))
        has_one = self._counts == 1
        rows = np.repeat(has_one, sets.sizes)
        self._single = None
        if has_one.any():  # Those are Cox's sets with one event, at a time that all share.
            self._single = Cox(
                Sets(sets.sizes[has_one]), np.zeros(rows.sum()), self._cases[rows], self._x[rows]
            )
        self._batches: list[Ints] = []
        magnitude = np.log2(sets.sizes).astype(int)
        for each in np.unique(magnitude[~has_one]):
            alike = np.flatnonzero(~has_one & (magnitude == each))
            cells = len(alike) * (self._counts[alike].max() + 1) * x.shape[1] ** 2
            self._batches += np.array_split(alike, min(1 + cells // _MOST_CELLS, len(alike)))

    def at(self, coefficients: Floats) -> Likelihood:
        parts = [self._of_several_cases(batch, coefficients) for batch in self._batches]
        if self._single is not None:
            parts.append(self._single.at(coefficients))
        logarithms, scores, information = zip(*parts, strict=True)
        return Likelihood(sum(logarithms), np.vstack(scores), np.sum(information, axis=0))

    def _of_several_cases(self, batch: Ints, coefficients: Floats) -> Likelihood:
        """Row by row, for each number of cases so far: the log of the total weight, and the moments of Σx."""
        starts, sizes, counts = self._sets.starts[batch], self._sets.sizes[batch], self._counts[batch]
        shape = (len(batch), counts.max() + 1, *2 * [len(coefficients)])
        log_totals, means, variances = np.full(shape[:2], -np.inf), np.zeros(shape[:3]), np.zeros(shape)
        log_totals[:, 0] = 0.0
        for place in range(sizes.max()):
            live, top = np.flatnonzero(sizes > place), min(place + 1, counts.max())
            x, fewer, same = self._x[starts[live] + place], (live, slice(top)), (live, slice(1, top + 1))
            log_with_row = log_totals[fewer] + (x @ coefficients)[:, None]
            log_totals[same] = np.logaddexp(log_totals[same], log_with_row)
            share = np.exp(log_with_row - log_totals[same])[..., None]
            step = means[fewer] + x[:, None] - means[same]
            between = (share * (1 - share) * step)[..., None] * step[..., None, :]
            variances[same] += share[..., None] * (variances[fewer] - variances[same]) + between
            means[same] += share * step
        observed, end = (
            self._sets.sums(self._x * self._cases[:, None])[batch],
            (np.arange(len(batch)), counts),
        )
        logarithm = float(np.sum(observed @ coefficients - log_totals[end]))
        return Likelihood(logarithm, observed - means[end], variances[end].sum(axis=0))
