"""A histogram of dose gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..diagnostics import high_low
from ..results.record import DesignRecord
from .drawing import (
    COLORS,
    LITERAL,
    add_legend,
    axes_or_new,
    dose_name,
    label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def dose_gaps(design: DesignRecord, *, ax: Axes | None = None) -> Axes:
    """A histogram of the sets' mean absolute center-minus-leaf differences in dose.

    Parameters
    ----------
    design
        The design to draw.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    high_low.require_sets(design, "This plot")
    gaps, caliper = high_low.dose_gaps(design), design.settings.caliper
    ax = axes_or_new(ax, (4.8, 3.4))
    # Bins start at the caliper, or one that straddled it would suggest sets inside it.
    start = caliper if caliper and gaps.min() >= caliper else 0.0
    ax.hist(
        gaps, bins=25, range=(start, max(gaps.max(), start * 1.1) or 1.0), color=COLORS[0], edgecolor="white"
    )
    handles, names = [ax.axvline(gaps.mean(), color=COLORS[1])], [f"Mean {gaps.mean():.3g}"]
    if caliper:
        handles.append(ax.axvline(caliper, color="black", linestyle="--", linewidth=1))
        names.append(f"Caliper {caliper:g}")
    ax.set_xlim(left=0)
    ax.set_xlabel(label(f"Center-leaf gap in {dose_name(design)}"), **LITERAL)
    ax.set_ylabel("Sets")
    ax.locator_params(axis="y", integer=True)
    add_legend(ax, handles, names)
    return ax
