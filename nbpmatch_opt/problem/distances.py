"""The named distances. Each maps the covariates to points whose Euclidean distance is the one wanted."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Floats
from ..io.columns import indicators
from ..messages import Argument, Message
from ..runtime.memory import require_memory
from .metrics import FunctionMetric, Metric, PointMetric

DISTANCES = ("mahalanobis", "mahalanobis_root", "rank_mahalanobis", "euclidean")
COLLINEAR = 1e-6  # a direction with less than this share of the largest spread is rounding error


def covariate_metric(
    covariates: pd.DataFrame,
    distance: str | Callable[..., Any],
    weights: Mapping[Hashable, float],
    ids: pd.Index,
) -> Metric:
    """The distance on plain covariates. A weight w multiplies a covariate's differences by √w."""
    used = [covariates[name] for name in covariates if weights.get(name, 1.0) > 0]
    width = sum(1 if values.dtype == float else values.nunique() for values in used)
    require_memory(
        48.0 * len(covariates) * width,
        f"{len(covariates):,} rows of {width:,} numbers and category levels",
        Message("Merge rare levels, or use ", Argument("ExactMatch"), " for a category with many."),
    )
    blocks = [indicators(values)[0] for values in used]
    values = np.hstack([np.empty((len(covariates), 0)), *blocks])
    stretch = np.sqrt(
        np.repeat([weights.get(each.name, 1.0) for each in used], [b.shape[1] for b in blocks] or 0)
    )
    if callable(distance):
        return FunctionMetric(distance, values * stretch, ids)
    choice("distance", distance, DISTANCES)
    varies = np.ptp(values, axis=0) > 8 * np.finfo(float).eps * np.abs(values).max(axis=0)
    values, stretch = values[:, varies], stretch[varies]
    if not varies.any():
        return PointMetric(np.zeros((len(values), 1)), squared=True)
    if distance == "euclidean":
        return PointMetric((values - np.median(values, axis=0)) * stretch, squared=False)
    if distance == "rank_mahalanobis":
        values = pd.DataFrame(values).rank().to_numpy()
        # Rosenbaum's rule: every column gets the variance of untied ranks, so ties add no weight.
        stretch = stretch * values.std(axis=0) / np.arange(len(values)).std()
    return PointMetric(_whitened(values, stretch), squared=distance != "mahalanobis_root")


def _whitened(values: Floats, stretch: Floats) -> Floats:
    standard = values / 2.0 ** np.frexp(np.abs(values).max(axis=0))[1]  # exact, and keeps squares finite
    standard -= standard.mean(axis=0)
    standard /= standard.std(axis=0, ddof=1)
    _, spread, axes = np.linalg.svd(np.linalg.qr(standard, mode="r"), full_matrices=False)
    kept = spread > COLLINEAR * spread[0]
    transform = stretch[:, None] * axes[kept].T * (np.sqrt(len(values) - 1) / spread[kept])
    # Unlike a BLAS product, einsum treats every row alike, so twins stay exactly zero apart.
    return np.einsum("ij,jk->ik", np.ascontiguousarray(standard), np.ascontiguousarray(transform))
