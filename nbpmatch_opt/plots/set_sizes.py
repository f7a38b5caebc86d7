"""A bar chart of set sizes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..diagnostics import high_low
from ..results.record import DesignRecord
from .drawing import (
    COLORS,
    axes_or_new,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def set_sizes(design: DesignRecord, *, ax: Axes | None = None) -> Axes:
    """The number of sets of each size. Where sizes are many, the larger ones are grouped.

    Parameters
    ----------
    design
        The design to draw.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    high_low.require_sets(design, "This plot")
    sizes = design.stars.sizes
    starts = np.unique(sizes)
    if len(starts) > 8:
        starts = np.unique(np.concatenate([starts[:3], np.geomspace(starts[3], starts[-1], 6)[:-1].round()]))
    bars = pd.Series(sizes).groupby(np.searchsorted(starts, sizes, side="right")).agg(["min", "max", "size"])
    names = [f"{low:,}" if low == high else f"{low:,}–\n{high:,}" for low, high, _ in bars.to_numpy()]
    ax = axes_or_new(ax, (4.8, 3.4))
    drawn = ax.bar(range(len(bars)), bars["size"], color=COLORS[0], tick_label=names, width=0.7)
    ax.bar_label(drawn, fmt="{:,.0f}", padding=2)
    spare = max(3 - len(bars), 0) / 2
    ax.set(
        xlabel="Units in the set", ylabel="Sets", xlim=(-0.6 - spare, len(bars) - 0.4 + spare), ymargin=0.1
    )
    ax.locator_params(axis="y", integer=True)
    return ax
