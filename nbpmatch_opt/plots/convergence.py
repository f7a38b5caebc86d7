"""The best objective and the bound, over the seconds of a search."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import InputError
from ..results.record import DesignRecord
from .drawing import COLORS, add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(design: DesignRecord, *, ax: Axes | None = None) -> Axes:
    """The steps of `design.trace`: the best objective, and the bound that closes in on it.

    Parameters
    ----------
    design
        A design from `match` or `solve`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    trace = design.trace
    if trace.empty:
        raise InputError("This design has no trace, as it was supplied or loaded. Solve its problem again.")
    ax = axes_or_new(ax, (5.6, 3.4))
    lines = [
        ax.plot(trace["seconds"], values, drawstyle="steps-post", marker=".", color=color)[0]
        for values, color in (
            (trace["objective"], COLORS[1]),
            (trace["bound"].where(trace["bound"] != 0), COLORS[0]),
        )
    ]
    ax.set(xlabel="Seconds", ylabel="Objective", xlim=(0, None))
    ax.ticklabel_format(axis="y", useOffset=False)
    add_legend(ax, lines, ["Best design", "Bound"])
    return ax
