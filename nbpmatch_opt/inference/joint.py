"""Several estimates at once: a test that some contrasts are all zero, and a band that covers them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

_DRAWS = 20_000
_DETERMINED = 1e-9  # of a contrast's variance: with less left, the earlier contrasts determine it

Freedom = Callable[[Floats], float]  # the degrees of freedom of a contrast's variance


class Estimates(NamedTuple):
    values: Floats
    covariance: Floats
    freedom: Floats  # of each value's variance

    def freedom_of(self, contrast: Floats) -> float:
        """A harmonic mean by the values' shares of the variance, which errs low."""
        shares = contrast**2 * np.diag(self.covariance)
        spread = np.sum(shares / self.freedom)
        return float(shares.sum() / spread) if spread > 0 else math.inf


def joint_p_value(values: Floats, covariance: Floats, contrasts: Floats, freedom: Freedom) -> float:
    """Wald's test that each row of `contrasts` is zero, with a correction for few sets.

    Wald's statistic is a sum of squared t's, one for each contrast given those before it. Each t becomes a
    normal score on its own degrees of freedom, so that a rare dose weakens only its own contrast.
    """
    from scipy import stats

    earlier: list[Floats] = []
    scores = []
    for contrast in sorted(contrasts, key=freedom, reverse=True):
        rest = contrast - sum((each @ covariance @ contrast) * each for each in earlier)
        variance = rest @ covariance @ rest
        if variance > _DETERMINED * (contrast @ covariance @ contrast):
            rest = rest / math.sqrt(variance)
            tail = stats.t.sf(abs(rest @ values), max(freedom(rest) - len(earlier), 1.0))
            scores.append(stats.norm.isf(tail))
            earlier.append(rest)
    return float(stats.chi2.sf(np.sum(np.square(scores)), len(scores))) if scores else math.nan


def difference_p_value(groups: Sequence[Estimates]) -> float:
    """The test that independent groups share the same values. Its degrees of freedom are Welch's."""
    from scipy.linalg import block_diag

    groups = sorted(groups, key=lambda group: -group.freedom.min())
    against_first = np.column_stack([-np.ones(len(groups) - 1), np.eye(len(groups) - 1)])

    def freedom(contrast: Floats) -> float:
        parts = list(zip(np.split(contrast, len(groups)), groups, strict=True))
        variances = np.array([part @ group.covariance @ part for part, group in parts])
        spread = np.sum(variances**2 / [group.freedom_of(part) for part, group in parts])
        return float(variances.sum() ** 2 / spread) if spread > 0 else math.inf

    return joint_p_value(
        np.concatenate([group.values for group in groups]),
        block_diag(*(group.covariance for group in groups)),
        np.kron(against_first, np.eye(len(groups[0].values))),
        freedom,
    )


def tail_for_band(covariance: Floats, contrasts: Floats, level: float) -> float:
    """The one-sided tail at which the contrasts' intervals all hold together, at this `level`."""
    from scipy.special import ndtr

    variances, directions = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs that a machine gives to eigenvectors.
    loadings = contrasts @ (directions * np.sqrt(np.maximum(variances, 0.0))) @ directions.T
    errors = np.linalg.norm(loadings, axis=1)
    loadings = loadings[errors > 0] / errors[errors > 0, None]
    if len(loadings) < 2:
        return (1 - level) / 2
    draws = np.random.default_rng(0).standard_normal((len(covariance), _DRAWS))
    largest = abs(loadings @ draws).max(axis=0)
    return min(float(ndtr(-np.quantile(largest, level))), (1 - level) / 2)
