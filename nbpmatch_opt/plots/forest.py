"""The forest plot: each subgroup's effect, with its interval."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..diagnostics.labels import Labels, words_of
from ..errors import InputError
from ..inference import Subgroups
from ..inference.result import labelled
from ..results.table import p_value_text
from .drawing import COLORS, GUIDE, LITERAL, axes_or_new, label, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest_size(result: Subgroups) -> tuple[float, float]:
    return 7.5, 1.3 + 0.45 * len(result.results)


def forest(result: Subgroups, *, ax: Axes | None = None, labels: Labels = None) -> Axes:
    """Each level's estimate and interval. An unbounded end runs to the edge, and ends in an arrow.

    Parameters
    ----------
    result
        The result of `Design.average_effect` or `Design.regress` with ``by``.
    ax
        The axes to draw on. By default, those of a new figure.
    labels
        Words for the dose and the ``by`` column, as in `Design.table_one`.
    """
    if not isinstance(result, Subgroups) or "estimate" not in result.table:
        raise InputError("forest takes the result of design.average_effect() or design.regress() with by=.")
    words = words_of(labels)
    levels = result._named(words)
    is_ratio, rows = "ratio" in result.table, np.arange(len(levels))
    figures = np.array([[each.estimate, each.lower, each.upper] for each in levels.values()])
    finite = np.append(figures[np.isfinite(figures)], 0.0)
    margin = 0.1 * (np.ptp(finite) or 1.0)
    shown = np.clip(figures, finite.min() - margin, finite.max() + margin)
    shown = np.exp(np.clip(shown, -20, 20)) if is_ratio else shown

    ax = axes_or_new(ax, forest_size(result))
    ax.axvline(float(is_ratio), **GUIDE)
    ax.hlines(rows, shown[:, 1], shown[:, 2], color=COLORS[0], linewidth=2)
    ax.plot(shown[:, 0], rows, "s", color=COLORS[0])
    for end, arrow in enumerate("<>", 1):
        is_open = np.isinf(figures[:, end])
        ax.plot(shown[is_open, end], rows[is_open], arrow, color=COLORS[0])
    if is_ratio:
        ratio_axis(ax, "x")
    names = [f"{label(name, 30)}\n{each.n_units:,} units" for name, each in levels.items()]
    ax.set_yticks(rows, names, **LITERAL)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    for row, each in enumerate(levels.values()):
        ax.text(1.02, row, label(each._with_interval(), 40), va="center", transform=ax.get_yaxis_transform())

    first: Any = labelled(next(iter(levels.values())), words)
    measure = first._measure().removeprefix("the ")
    lines = [label(f"{measure[0].upper()}{measure[1:]}, with its {100 * first.level:g}% interval", 70)]
    if not math.isnan(result.difference_p_value):
        lines.append(f"p-value for a difference: {p_value_text(result.difference_p_value, digits=2)}")
    ax.set_xlabel("\n".join(lines), **LITERAL)
    return ax
