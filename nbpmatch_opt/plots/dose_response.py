"""The dose-response curve, with its band and the doses' distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..diagnostics.labels import Labels, words_of
from ..errors import InputError
from ..inference import DoseResponse, Subgroups
from ..inference.regression_result import FAMILIES
from .drawing import COLORS, GREY, GUIDE, LITERAL, add_legend, axes_or_new, label, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAM_HEIGHT = 0.15  # of the axes
_BINS = 40
_WIDEST_BAND = 3  # times its median width, which the axes show beyond the estimates
_WIDEST_STEP = 0.25  # of the curve's range: across a wider gap in the doses, no line is drawn


def dose_response(result: DoseResponse | Subgroups, *, ax: Axes | None = None, labels: Labels = None) -> Axes:
    """The curve, the band that covers all of it at once, and a histogram of the doses.

    Parameters
    ----------
    result
        The result of `Design.dose_response`. With ``by``, there is a curve for each level.
    ax
        The axes to draw on. By default, those of a new figure.
    labels
        Words for the dose, the outcome and the ``by`` column, as in `Design.table_one`.
    """
    words = words_of(labels)
    curves = result._named(words) if isinstance(result, Subgroups) else {"Estimate": result}
    first = next(iter(curves.values()))
    if not isinstance(first, DoseResponse):
        raise InputError(
            f"dose_response takes the result of design.dose_response(), not a {type(first).__name__}."
        )
    ratio = FAMILIES[first.family][1]
    ax = axes_or_new(ax, (6.4, 4.2))
    width = np.ptp(np.concatenate([curve._drawn["dose"] for curve in curves.values()]))
    shifts = 0.015 * width * (np.arange(len(curves)) - (len(curves) - 1) / 2)
    handles = [
        _draw_curve(ax, curve, COLORS[place % len(COLORS)], shifts[place])
        for place, curve in enumerate(curves.values())
    ]
    ax.axhline(1 if ratio else 0, **GUIDE)
    _limit_height(ax, list(curves.values()))
    if ratio:
        ratio_axis(ax, "y")
    _draw_doses(ax, list(curves.values()))
    measure = ratio.capitalize() if ratio else f"Difference in mean {words(first.outcome)}"
    ax.set_ylabel(f"{label(measure, 40)}\n({100 * first.level:g}% simultaneous band)", **LITERAL)
    ax.set_xlabel(f"{label(words(first.treatment), 70)} (reference {first.reference:.4g})", **LITERAL)
    if isinstance(result, Subgroups):
        add_legend(ax, handles, list(curves))
    return ax


def _draw_curve(ax: Axes, curve: DoseResponse, color: str, shift: float) -> Any:
    """A dose with a contrast of its own is a point with a bar, moved by `shift` to clear the others."""
    table = curve._drawn.dropna()
    dose, heights = table["dose"].to_numpy(), table[["estimate", "band_lower", "band_upper"]].to_numpy().T
    if curve.family != "gaussian":
        heights = np.exp(np.clip(heights, -20, 20))
    is_point = np.isin(dose, curve._curve.basis.points)
    ax.vlines(dose[is_point] + shift, *heights[1:, is_point], color=color, linewidth=1.5)
    (handle,) = ax.plot(dose[is_point] + shift, heights[0, is_point], "o", color=color, markersize=5)
    if not is_point.all():
        dose, heights = dose[~is_point], heights[:, ~is_point]
        gaps = np.flatnonzero(np.diff(dose) > _WIDEST_STEP * np.ptp(dose)) + 1
        dose, heights = np.insert(dose, gaps, np.nan), np.insert(heights, gaps, np.nan, axis=1)
        ax.fill_between(dose, *heights[1:], color=color, alpha=0.2, linewidth=0)
        (handle,) = ax.plot(dose, heights[0], color=color, linewidth=2)
    return handle


def _limit_height(ax: Axes, curves: list[DoseResponse]) -> None:
    """The band at a rare dose may run off the axes, so that it does not flatten the rest."""
    table = pd.concat([curve._drawn for curve in curves])
    widths = table["band_upper"] - table["band_lower"]
    reach = _WIDEST_BAND * widths[widths > 0].median()
    low = max(table["band_lower"].min(), table["estimate"].min() - reach)
    high = min(table["band_upper"].max(), table["estimate"].max() + reach)
    limits = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
    ax.set_ylim(*(limits if curves[0].family == "gaussian" else np.exp(np.clip(limits, -20, 20))))


def _draw_doses(ax: Axes, curves: list[DoseResponse]) -> None:
    """Along the foot of the axes, in room that is made for it."""
    drawn = np.concatenate([curve._drawn["dose"] for curve in curves])
    doses = np.concatenate([curve._doses for curve in curves])
    doses = doses[(doses >= drawn.min()) & (doses <= drawn.max())]
    places, counts = np.unique(doses, return_counts=True)
    width = max(np.diff(places).min() / 2, np.ptp(places) / (4 * _BINS)) if len(places) > 1 else 1.0
    if len(places) > _BINS:
        counts, edges = np.histogram(doses, _BINS)
        places, width = (edges[1:] + edges[:-1]) / 2, 0.9 * (edges[1] - edges[0])
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    heights = _HISTOGRAM_HEIGHT * counts / counts.max()
    ax.bar(places, heights, width, color=GREY, alpha=0.4, linewidth=0, transform=ax.get_xaxis_transform())
    low = high - (high - low) / (1 - _HISTOGRAM_HEIGHT)
    ax.set_ylim(*scale.inverted().transform(np.array([low, high])))
