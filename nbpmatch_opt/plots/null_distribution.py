"""A randomization test's null distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..inference import RandomizationTest
from ..inference.result import METHOD_NAMES
from .drawing import COLORS, add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INVISIBLE_MASS = 1e-6  # Far tails with less would squeeze the rest into a spike.
_MOST_SPIKES, _MOST_BINS = 100, 60  # More would run together.


def null_distribution(test: RandomizationTest, *, ax: Axes | None = None) -> Axes:
    """The test statistic's distribution under the null hypothesis, and its observed value.

    Parameters
    ----------
    test
        The result of `Design.test`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if not hasattr(test, "null_distribution"):
        raise InputError(f"null_distribution takes the result of design.test(), not a {type(test).__name__}.")
    values, mass = test.null_distribution.index.to_numpy(dtype=float), test.null_distribution.to_numpy()
    ax = axes_or_new(ax, (6.4, 3.8))
    below = np.cumsum(mass)
    first, last = np.searchsorted(below, [_INVISIBLE_MASS, below[-1] - _INVISIBLE_MASS])
    values, mass = values[first : last + 1], mass[first : last + 1]
    if len(values) <= _MOST_SPIKES:
        ax.vlines(values, 0, mass, color=COLORS[0], linewidth=2.5)
    else:
        # Bins span whole steps of the statistic, or some would hold one value more and show as teeth.
        step = np.quantile(np.diff(values), 0.5, method="lower")
        width = step * 2 * np.ceil(np.ptp(values) / step / (2 * _MOST_BINS))
        edges = np.arange(values[0] - step / 4, values[-1] + width, width)
        ax.hist(values, bins=edges.tolist(), weights=mass, color=COLORS[0], edgecolor="white", linewidth=0.3)
    observed = ax.axvline(test.statistic, color=COLORS[1], linewidth=2)
    ax.set_xlabel(f"Test statistic under the null hypothesis ({METHOD_NAMES[test.method]})")
    ax.set(ylabel="Probability", ylim=(0, None))
    ax.locator_params(axis="x", nbins=6)
    add_legend(ax, [observed], [f"Observed (p = {test.p_value:.3g}, {test.alternative})"])
    return ax
