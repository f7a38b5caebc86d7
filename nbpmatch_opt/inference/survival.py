"""Censored times to an event: their checks, and their log-rank scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError, TooFewError, listed
from .observations import Observations

_TIED = np.finfo(float).eps ** 0.5  # of the mean time, as in R's survival::aeqSurv


def require_zeros_and_ones(values: Floats, called: str, meaning: str) -> None:
    found = np.unique(values)
    if not np.isin(found, (0, 1)).all():
        shown = listed([f"{value:g}" for value in found], 4).replace("'", "")
        raise InputError(
            f"{called} must be {meaning}, but has {shown}. Recode it as 0 and 1, or name the "
            f"level that counts as 1, as in 'column=level'."
        )


def times_and_events(given: Observations) -> tuple[Floats, Floats]:
    """By row."""
    times, events = given.rows.outcome, given.rows.event
    assert events is not None
    require_zeros_and_ones(events, "The event", "1 for an event and 0 for a censored time")
    if times.min() < 0:
        raise InputError(
            f"With an event, the outcome {given.outcome_name!r} is the time to it or to censoring, and "
            f"cannot be {times.min():g}. Correct it, or empty it if that is a code for missing."
        )
    if not events.any():
        raise TooFewError("No matched row has the event, so there is nothing to compare.")
    return _with_near_ties_joined(times), events


def _with_near_ties_joined(times: Floats) -> Floats:
    """An age at exit less an age at entry differs from the same time as typed, by rounding alone."""
    distinct, place = np.unique(times, return_inverse=True)
    is_first = np.r_[True, np.diff(distinct) > _TIED * distinct.mean()]
    return distinct[is_first][np.cumsum(is_first) - 1][place]


def log_rank_scores(given: Observations) -> Floats:
    """By row, the Nelson-Aalen cumulative hazard at its time less its event, which rises with survival."""
    times, events = times_and_events(given)
    _, moment, leaving = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = leaving[::-1].cumsum()[::-1]
    return np.cumsum(np.bincount(moment, events) / at_risk)[moment] - events


def with_log_rank_scores(given: Observations) -> Observations:
    scores, events = log_rank_scores(given), times_and_events(given)[1]
    note = (
        f"The outcome is scored by log ranks, with {events.sum():,.0f} events: a higher score is a longer "
        "time to the event. This assumes that censoring does not depend on the dose."
    )
    rows = replace(given.rows, outcome=scores)
    return replace(given, rows=rows, outcome=rows.means(scores), notes=(*given.notes, note))
