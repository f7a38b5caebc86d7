"""The look that the plots share, and labels that stay plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..diagnostics.labels import Labeller, Labels
from ..errors import InputError
from ..results.record import DesignRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colors, which colorblind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LOVE_ROWS = 60  # More would not fit on a page.
GREY = "#6b6b6b"
# Without these, Matplotlib reads "cost ($) per $1" as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# A line to read the data against, such as a threshold.
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def label(name: object, width: int = 44) -> str:
    """A name wrapped to `width`, without control characters, which no font has and SVG forbids."""
    text = "".join(char if char.isprintable() else " " for char in str(name))
    # A tab marks where a long_name_like_this may break, and goes once the lines are chosen.
    lines = textwrap.wrap(text.replace("_", "_\t"), width, expand_tabs=False, replace_whitespace=False)
    return "\n".join(lines).replace("\t", "")


def love_size(names: Iterable[object], most_rows: int = LOVE_ROWS) -> tuple[float, float]:
    """Inches for a Love plot, so that names neither overlap nor squeeze the data."""
    labels = [label(name).split("\n") for name in names]
    widest = max(len(line) for lines in labels for line in lines)
    return 5.6 + 0.08 * widest, 1.5 + min(len(labels), most_rows) * (0.1 + 0.16 * max(map(len, labels)))


def add_legend(ax: Axes, handles: Sequence[Any], names: Sequence[object]) -> None:
    """Above the axes, where it hides nothing."""
    labels = [label(name, width=60) for name in names]
    columns = max(1, min(3, 72 // (max(map(len, labels)) + 2)))
    legend = ax.legend(
        handles,
        [" "] * len(labels),
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=columns,
        frameon=False,
        handletextpad=0.4,
        columnspacing=1.2,
    )
    # Set afterwards, because older Matplotlib drops a label that starts with an underscore.
    for text, words in zip(legend.get_texts(), labels, strict=True):
        text.set(text=words, **LITERAL)


def ratio_axis(ax: Axes, name: str) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers. Call it once the data are drawn."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(ticker.MaxNLocator(6) if high < 5 * low else ticker.LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def dose_name(design: DesignRecord, labels: Labels) -> str:
    return Labeller(design, labels)(design.settings.dose if isinstance(design.settings.dose, str) else "dose")
