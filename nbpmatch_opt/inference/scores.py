"""Scores: what stands in for a dose or an outcome in the test statistic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError

Scores = str | Callable[[Floats], Any]

_TIED = 16 * np.finfo(float).eps  # of the terms' size: what a few operations on them can lose
_LIKE_RANKS = 0.9  # a correlation: normal values have 0.98 with their ranks, and exponential ones 0.87
_HEAVY_TIES = (0.05, 0.2)  # of all pairs of units: as many as about twenty values tie, and as about five do


def score(values: Floats, scores: Scores, argument: str, magnitude: Floats | None = None) -> Floats:
    """Apply a rule for scores. ``magnitude`` is the size of the terms that ``values`` were computed from."""
    if callable(scores):
        return _checked(scores(values.copy()), len(values), argument)
    if not isinstance(scores, str) or scores not in ("rank", "raw"):
        shown = repr(scores) if isinstance(scores, str) else f"a {type(scores).__name__}"
        raise InputError(f"{argument} must be 'rank', 'raw' or a function of an array, not {shown}.")
    if scores == "raw":
        return values
    return _mid_ranks(values, abs(values) if magnitude is None else magnitude)


def adjusted_scores(outcome: Floats, treatment: Floats, effect: float, scores: Scores) -> Floats:
    """Scores of outcome - effect × treatment, which no dose would change if the null hypothesis held."""
    caused = effect * treatment
    adjusted = outcome - caused
    magnitude = abs(outcome) + abs(caused)
    if effect and not is_ranks(scores):
        # Other scores must not see the rounding of this subtraction as a difference either.
        order, edges = _ties(adjusted, magnitude)
        adjusted[order] = np.repeat(adjusted[order[edges[:-1]]], np.diff(edges))
    return score(adjusted, scores, "outcome_scores", magnitude)


def is_skewed(values: Floats) -> bool:
    """Whether a few far values, or many tied ones, make the ranks differ much from the values."""
    return bool(np.ptp(values)) and np.corrcoef(values, score(values, "rank", ""))[0, 1] < _LIKE_RANKS


def is_heavily_tied(values: Floats) -> bool:
    """Whether ranks jump at effect 0 by more than their noise. In a larger study fewer ties do that."""
    counts, n = np.unique(values, return_counts=True)[1], len(values)
    share = np.sum(counts * (counts - 1.0)) / (n * (n - 1.0))
    return len(counts) > 1 and share >= np.clip(n**-0.5, *_HEAVY_TIES)


def is_ranks(scores: Scores) -> bool:
    return isinstance(scores, str) and scores == "rank"


def _mid_ranks(values: Floats, magnitude: Floats) -> Floats:
    """Ranks from 1, averaged over ties. Values apart by rounding alone, like 0.3 - 0.1 and 0.2, are tied."""
    order, edges = _ties(values, magnitude)
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks


def _ties(values: Floats, magnitude: Floats) -> tuple[Ints, Ints]:
    """The ascending order, and the edges in it of each run of tied values."""
    order = np.argsort(values)
    slack = _TIED * magnitude[order]
    steps = np.flatnonzero(np.diff(values[order]) > np.maximum(slack[1:], slack[:-1])) + 1
    return order, np.concatenate([[0], steps, [len(values)]])


def _checked(returned: Any, n: int, argument: str) -> Floats:
    problem = (
        f"The {argument} function must return one finite number for each of the {n:,} values it is given"
    )
    try:
        scores = np.asarray(returned, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{problem}: {error}.") from None
    if scores.shape != (n,):
        raise InputError(f"{problem}; it returned shape {scores.shape}.")
    if not np.isfinite(scores).all():
        raise InputError(f"{problem}; {np.sum(~np.isfinite(scores)):,} were NaN or infinite.")
    return scores
