"""The named distances. Each maps the covariates to points whose Euclidean distance is the one wanted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Floats
from ..io.columns import indicators, n_indicators
from ..messages import Argument, Message
from ..runtime.memory import require_memory
from .dose_score import score_coordinate
from .metrics import FunctionMetric, Metric, PointMetric
from .settings import Settings

DISTANCES = ("mahalanobis", "mahalanobis_root", "rank_mahalanobis", "euclidean")
COLLINEAR = 1e-6  # a direction with less than this share of the largest spread is rounding error
CONSTANT = 8 * np.finfo(float).eps  # a column whose range is within this share of its size does not vary
BYTES_A_VALUE = 48.0  # whitening holds about six copies of the matrix


def covariate_metric(
    covariates: pd.DataFrame,
    stands_for: Mapping[Hashable, Hashable],
    settings: Settings,
    ids: pd.Index,
    dose_score: Floats | None = None,
) -> Metric:
    """The distance on plain covariates. A weight w multiplies a covariate's differences by √w.

    `stands_for` names the covariate behind each indicator of missingness or share, whose weight it takes.
    """
    distance = settings.distance
    given = settings.weights or {}
    weights = {name: given.get(stands_for.get(name, name), 1.0) for name in covariates}
    used = [covariates[name] for name in covariates if weights[name] > 0]
    widths = list(map(n_indicators, used))
    require_memory(
        BYTES_A_VALUE * len(covariates) * sum(widths),
        f"{len(covariates):,} rows of {sum(widths):,} numbers and category levels",
        Message("Merge rare levels, or use ", Argument("ExactMatch"), " for a category with many."),
    )
    values = np.hstack([np.empty((len(covariates), 0)), *(indicators(column)[0] for column in used)])
    stretch = np.sqrt([weights[column.name] for column in used]).repeat(np.array(widths, int))
    if callable(distance):
        return FunctionMetric(distance, values * stretch, ids)
    choice("distance", distance, DISTANCES)
    points = _points(values, stretch, distance)
    if dose_score is not None:
        points = np.column_stack([points, score_coordinate(dose_score)])
    return PointMetric(points, squared=distance in ("mahalanobis", "rank_mahalanobis") or not points.any())


def _points(values: Floats, stretch: Floats, distance: str) -> Floats:
    varies = np.ptp(values, axis=0) > CONSTANT * np.abs(values).max(axis=0)
    values, stretch = values[:, varies], stretch[varies]
    if not varies.any():
        return np.zeros((len(values), 1))
    if distance == "euclidean":
        return (values - np.median(values, axis=0)) * stretch
    if distance == "rank_mahalanobis":
        values = pd.DataFrame(values).rank().to_numpy()
        # Rosenbaum's rule: every column gets the variance of untied ranks, so ties add no weight.
        stretch = stretch * values.std(axis=0) / np.arange(len(values)).std()
    return _whitened(values, stretch)


def _whitened(values: Floats, stretch: Floats) -> Floats:
    """Points whose squared distance is Mahalanobis', under the pseudo-inverse of the correlations."""
    standard = values / 2.0 ** np.frexp(np.abs(values).max(axis=0))[1]  # exact, and keeps squares finite
    standard -= standard.mean(axis=0)
    standard /= standard.std(axis=0, ddof=1)
    _, spread, axes = np.linalg.svd(np.linalg.qr(standard, mode="r"), full_matrices=False)
    kept = spread > COLLINEAR * spread[0]
    transform = stretch[:, None] * axes[kept].T * (np.sqrt(len(values) - 1) / spread[kept])
    # Unlike a BLAS product, einsum treats every row alike, so twins stay exactly zero apart.
    return np.einsum("ij,jk->ik", np.ascontiguousarray(standard), np.ascontiguousarray(transform))
