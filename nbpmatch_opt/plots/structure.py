"""The matched sets, drawn in dose and covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arguments import whole_number
from ..arrays import Floats, Ints
from ..diagnostics import high_low
from ..diagnostics.balance_columns import numeric_terms
from ..errors import InputError
from ..results.record import DesignRecord
from .drawing import COLORS, GREY, LITERAL, add_legend, axes_or_new, dose_name, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def structure(design: DesignRecord, *, ax: Axes | None = None, max_comparisons: int = 300) -> Axes:
    """Dose against the first principal component of the standardized covariates, a line for each comparison.

    Steep lines join similar units with different doses.

    Parameters
    ----------
    design
        The design to draw.
    ax
        The axes to draw on. By default, those of a new figure.
    max_comparisons
        Of a design with more, a seeded sample is drawn, and the axis label says so.
    """
    from matplotlib.collections import LineCollection

    max_comparisons = whole_number("max_comparisons", max_comparisons, least=1)
    high_low.require_sets(design, "This plot")
    dose, stars = design.sample.doses("This plot"), design.stars
    points = np.column_stack([_first_component(design.sample.covariates), dose])
    rng = np.random.default_rng(0)
    leaves = _sampled_leaves(design, max_comparisons, rng)
    in_pair = stars.sizes[stars.labels[leaves]] == 2

    ax = axes_or_new(ax, (7.5, 4.8))
    handles, names = [], []
    for name, ends, color in (
        ("Pair", leaves[in_pair], COLORS[0]),
        ("Larger set", leaves[~in_pair], COLORS[1]),
    ):
        if len(ends):
            centers = stars.center[ends]
            lines = np.stack([points[ends], points[centers]], axis=1)
            ax.add_collection(LineCollection(list(lines), colors=color, linewidths=0.8, alpha=0.5))
            ax.plot(*points[ends].T, "o", color=color, markersize=3.5, markerfacecolor="white")
            handles += ax.plot(*points[np.unique(centers)].T, "o", color=color, markersize=3.5)
            names.append(f"{name} (center filled)")
    discarded = rng.permutation(np.flatnonzero(stars.labels < 0))
    if len(discarded):
        shown = discarded[:max_comparisons]
        handles += ax.plot(*points[shown].T, "x", color=GREY, markersize=4)
        names.append("Discarded" if len(shown) == len(discarded) else f"Discarded ({len(shown):,} sampled)")
    xlabel = "First principal component of the covariates"
    if len(leaves) < len(stars.leaves):
        xlabel += f"\n(a random sample of {len(leaves):,} of the {len(stars.leaves):,} comparisons)"
    ax.set_xlabel(xlabel)
    ax.set_ylabel(label(dose_name(design)), **LITERAL)
    add_legend(ax, handles, names)
    return ax


def _sampled_leaves(design: DesignRecord, most: int, rng: np.random.Generator) -> Ints:
    """At most this many leaves. Whole sets are drawn, unless a few large ones would use up the allowance."""
    stars = design.stars
    if stars.sizes.max() <= max(most // 10, 2):
        turn = rng.random(stars.n_sets)[stars.labels[stars.leaves]]
    else:
        turn = rng.random(len(stars.leaves))
    return stars.leaves if len(turn) <= most else stars.leaves[turn < np.sort(turn)[most]]


def _first_component(covariates: pd.DataFrame) -> Floats:
    if covariates.shape[1] == 0:
        raise InputError("This plot needs covariates, and the design has none. Use dose_gaps or set_sizes.")
    terms = [(values - values.mean()) / (values.std() or 1.0) for values in numeric_terms(covariates)]
    scaled = np.column_stack(terms)
    direction = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    # An eigenvector's sign is arbitrary; fixing it keeps the picture the same on every machine.
    return scaled @ (direction * np.sign(direction[np.argmax(np.abs(direction))]))
