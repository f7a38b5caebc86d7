"""A sensitivity analysis: the bound on the p-value, or the interval, against Γ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arguments import choice
from ..errors import InputError
from ..inference import Sensitivity
from .drawing import COLORS, GUIDE, LITERAL, add_legend, axes_or_new, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def sensitivity(result: Sensitivity, *, ax: Axes | None = None, show: str = "p_value") -> Axes:
    """What hidden bias of each size could do.

    Parameters
    ----------
    result
        The result of `Design.sensitivity`.
    ax
        The axes to draw on. By default, those of a new figure.
    show
        "p_value" for the bound on the p-value, or "interval" for the effects not rejected.
    """
    if not isinstance(result, Sensitivity):
        raise InputError(
            f"sensitivity takes the result of design.sensitivity(), not a {type(result).__name__}."
        )
    choice("show", show, ("p_value", "interval"))
    if show == "interval" and result.interval_method is None:
        raise InputError("A censored or heavily tied outcome has no intervals. Leave out show='interval'.")
    table, marks = result.table.sort_index(), {}
    ax = axes_or_new(ax, (6.4, 3.8))
    if show == "p_value":
        _draw_bounds(ax, table["p_value"], result)
        line, name = 1 - result.level, f"p = {1 - result.level:g}"
        ax.set(ylabel="Upper bound on the p-value", ylim=(0, 1.05 * max(table["p_value"].max(), 2 * line)))
    else:
        marks = _draw_intervals(ax, table, result.effect)
        line, name = result.effect, f"Effect {result.effect:g}"
        ax.set_ylabel(
            label(f"{100 * result.level:g}% interval for the effect of {result.treatment}"), **LITERAL
        )
    handles, names = [ax.axhline(line, **GUIDE), *marks.values()], [name, *marks]
    if 1 < result.sensitivity_value <= 2 * table.index.max():
        handles.append(ax.axvline(result.sensitivity_value, color=COLORS[1]))
        names.append(f"Sensitivity value {result.sensitivity_value:.3g}")
    ax.set_xlabel(f"Hidden bias Γ, for a gap in dose of {result.per:.3g}")
    add_legend(ax, handles, names)
    return ax


def _draw_bounds(ax: Axes, bounds: pd.Series, result: Sensitivity) -> None:
    """The line passes through the sensitivity value. A chord would cross the level somewhere else."""
    ax.plot(bounds.index, bounds, "o", color=COLORS[0], clip_on=False)
    curve = dict(zip(bounds.index, bounds, strict=True))
    if bounds.index.min() < result.sensitivity_value < bounds.index.max():
        curve.setdefault(result.sensitivity_value, 1 - result.level)
    ax.plot(*zip(*sorted(curve.items()), strict=True), color=COLORS[0], clip_on=False)


def _draw_intervals(ax: Axes, table: pd.DataFrame, effect: float) -> dict[str, Line2D]:
    """An unbounded end runs to the edge, and ends in an arrow. Returns the marks for what has no length."""
    ends = table[["lower", "upper"]].to_numpy()
    finite = np.append(ends[np.isfinite(ends)], effect)
    margin = 0.15 * (np.ptp(finite) or 1.0)
    shown = np.clip(ends, finite.min() - margin, finite.max() + margin)
    ax.vlines(table.index, shown[:, 0], shown[:, 1], color=COLORS[0], linewidth=2)
    for side, arrow in enumerate("v^"):
        for marker, rows in (("_", np.isfinite(ends[:, side])), (arrow, np.isinf(ends[:, side]))):
            ax.plot(table.index[rows], shown[rows, side], marker, color=COLORS[0], markersize=9)
    marks = {}
    for name, marker, rows, heights in (
        ("Empty: every effect rejected", "X", np.isnan(ends[:, 0]), np.full(len(ends), effect)),
        ("A single effect", "D", ends[:, 0] == ends[:, 1], ends[:, 0]),
    ):
        if rows.any():
            (marks[name],) = ax.plot(
                table.index[rows], heights[rows], marker, color=COLORS[3], markersize=8, zorder=3
            )
    return marks
