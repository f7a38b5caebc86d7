"""One figure of a sweep, or of a path of prices, against another."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..diagnostics.sweep import Sweep
from ..errors import InputError
from ..results.price_path import PricePath
from .drawing import COLORS, GREY, GUIDE, LITERAL, add_legend, axes_or_new, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "dose_gap_mean": "Mean dose gap",
    "first_stage_f": "First-stage F",
    "max_std_diff": "Largest absolute standardized difference",
    "max_std_diff_weighted": "Largest weighted standardized difference",
    "max_slope": "Largest absolute slope on the dose within sets",
}
_PATH_TITLES = {
    "size_penalty": "Size penalty",
    "extra_leaves": "Extra leaves",
    "price": "Price",
    "total": "Total",
    "distance": "Total distance",
    "n_sets": "Sets",
}
_LABEL_SIZE = (0.07, 0.06)  # of the points' range, across and up


def trade_off(
    sweep: Sweep | PricePath, *, ax: Axes | None = None, x: str = "dose_gap_mean", y: str | None = None
) -> Axes:
    """Two columns of a sweep's table: by default, what a wider dose gap costs in balance.

    A line joins the settings that differ only in the caliper, or if that is fixed, in the size penalty.
    Of a path, the default is what a better total, such as fewer extra leaves, costs in distance.

    Parameters
    ----------
    sweep
        The result of `sweep`, `frontier` or `size_penalty_path`.
    ax
        The axes to draw on. By default, those of a new figure.
    x, y
        Columns of its table. ``y`` defaults to the largest standardized difference, in the view that the
        sweep's rule reads.
    """
    from matplotlib.lines import Line2D

    if isinstance(sweep, PricePath):
        return _path(
            sweep, ax, sweep.table.columns[1] if x == "dose_gap_mean" else x, "distance" if y is None else y
        )
    if not isinstance(sweep, Sweep):
        raise InputError(
            "trade_off takes the result of sweep(), frontier() or size_penalty_path(), "
            f"not a {type(sweep).__name__}."
        )
    table, y = sweep.table, sweep.imbalance_column if y is None else y
    figures = list(table.select_dtypes("number").columns)
    for name in (x, y):
        if name not in figures:
            raise InputError(f"The sweep has no figure {name!r}. Choose from {', '.join(figures)}.")
    along, *across = sweep.varied_axes()
    table = table.dropna(subset=["n_sets", x, y]).astype({x: float, y: float})
    curves: dict[str, list[int]] = {}
    for row in table.sort_values(along, na_position="first", kind="stable").index:
        curves.setdefault(sweep.settings_text(row, across), []).append(row)

    ax = axes_or_new(ax, (7.5, 4.8))
    handles, names = [], []
    for (name, rows), color in zip(curves.items(), itertools.cycle(COLORS)):
        curve = table.loc[rows]
        (line,) = ax.plot(curve[x], curve[y], "o-", color=color, linewidth=1, markerfacecolor="white")
        ax.plot(curve[x][curve["qualifies"]], curve[y][curve["qualifies"]], "o", color=color)
        if name:
            handles.append(line)
            names.append(name)
    _label_points(ax, table[[x, y]], [sweep.setting_text(row, along) for row in table.index])
    handles += [
        Line2D([], [], color=GREY, marker="o", linestyle="", markerfacecolor=face) for face in (GREY, "w")
    ]
    names += ["Qualifies", "Does not qualify"]
    picked = table[table["picked"]]
    if len(picked):
        handles += ax.plot(picked[x], picked[y], "o", markersize=13, color="black", markerfacecolor="none")
        names.append("Picked")
    limits = {sweep.imbalance_column: sweep.max_std_diff, "min_ks_p": sweep.min_ks_p}
    for name, draw in ((x, ax.axvline), (y, ax.axhline)):
        if name in limits:
            draw(limits[name], **GUIDE)
    left_out = len(sweep.designs) - len(table)
    omitted = f"; {left_out} of {len(sweep.designs)} settings have no point" if left_out else ""
    ax.set_xlabel(f"{_TITLES.get(x, x)}\n(labels give the {along.replace('_', ' ')}{omitted})")
    ax.set_ylabel(_TITLES.get(y, y))
    ax.margins(0.1)
    add_legend(ax, handles, names)
    return ax


def _path(path: PricePath, ax: Axes | None, x: str, y: str) -> Axes:
    from matplotlib.ticker import MaxNLocator

    table, price = path.table, path.table.columns[0]
    for name in (x, y):
        if name not in table:
            raise InputError(f"The path has no figure {name!r}. Choose from {', '.join(table)}.")
    ax = axes_or_new(ax, (7.5, 4.8))
    # A design holds from its own price to the next one's.
    steps = "steps-post" if x == price else "steps-pre" if y == price else "default"
    ax.plot(table[x], table[y], "o-", color=COLORS[0], linewidth=1, markersize=3, drawstyle=steps)
    remarks = [] if path.exact else ["the path is not exact"]
    if steps == "default":
        _label_points(ax, table[[x, y]], [f"{start:.3g}" for start in table[price]])
        remarks.insert(0, f"labels give the {_PATH_TITLES[price].lower()} from which a design is best")
    for name, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        if name in ("extra_leaves", "n_sets"):
            axis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(_PATH_TITLES.get(x, x) + (f"\n({'; '.join(remarks)})" if remarks else ""))
    ax.set_ylabel(_PATH_TITLES.get(y, y))
    ax.margins(0.08)
    return ax


def _label_points(ax: Axes, points: pd.DataFrame, texts: list[str]) -> None:
    """Label each point, unless the label would land on an earlier one."""
    places = ((points - points.min()) / (points.max() - points.min())).fillna(0).to_numpy()
    labelled: list[int] = []
    for row, text in enumerate(texts):
        if not (abs(places[labelled] - places[row]) < _LABEL_SIZE).all(axis=1).any():
            labelled.append(row)
            offset: dict[str, Any] = {"xytext": (0, 9), "textcoords": "offset points", "ha": "center"}
            ax.annotate(label(text, width=24), tuple(points.iloc[row]), **offset, **LITERAL)
