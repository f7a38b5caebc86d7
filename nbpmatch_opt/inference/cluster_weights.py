"""How much each cluster counts. The package's own construction: docs/reference/methods.md has it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..messages import Argument
from .observations import Rows


def cluster_weights(rows: Rows, choice: Any, residuals: Floats, notes: list[str]) -> Floats | None:
    """Each unit's weight, or None if they count equally. `residuals` are those of the rows' outcomes."""
    sizes = np.bincount(rows.place).astype(float)
    if rows.weight is not None:
        if (rows.weight <= 0).any():
            raise InputError(
                Argument("cluster_weights"), f" must be above 0, and one is {rows.weight.min():g}."
            )
        weights, basis = rows.means(rows.weight), f"by {choice!r}" if isinstance(choice, str) else "as given"
    elif choice in (None, "equal"):
        return None
    elif sizes.max() == 1:
        notes.append(f"The outcome has one row for each unit, so the weights by {choice} are equal.")
        return None
    else:
        weights, basis = sizes if choice == "size" else _precisions(rows, sizes, residuals), f"by {choice}"
    notes.append(
        f"Clusters are weighted {basis}. If effects vary with the weight, as they may with a cluster's size, "
        "this changes what is estimated: the heavier clusters' effects count for more. These are not "
        "survey weights."
    )
    return weights / weights.mean()


def _precisions(rows: Rows, sizes: Floats, residuals: Floats) -> Floats:
    """1 / (τ² + σ² / size), with the variances between and within clusters from a one-way analysis."""
    n_rows, n_clusters = sizes.sum(), len(sizes)
    means = rows.means(residuals)
    within = np.sum((residuals - means[rows.place]) ** 2) / (n_rows - n_clusters)
    between = (sizes @ means**2 - (n_clusters - 1) * within) / (n_rows - sizes @ sizes / n_rows)
    variances = max(between, 0.0) + within / sizes
    return 1 / variances if variances.all() else np.ones(n_clusters)
