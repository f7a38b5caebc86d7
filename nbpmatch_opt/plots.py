"""Matplotlib plots of a design. Each draws on ``ax``, or on a new figure, and returns the axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .analysis import high_low
from .analysis.balance import balance_on
from .analysis.balance_columns import Names, chosen_columns, numeric_terms
from .analysis.drawing import (
    COLORS,
    GREY,
    LITERAL,
    LOVE_ROWS,
    MARKERS,
    add_legend,
    axes_or_new,
    label,
    love_size,
)
from .analysis.side_by_side import named_designs
from .analysis.tuning import Sweep
from .arguments import choice, number, whole_number
from .arrays import Floats
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .analysis.inference import RandomizationTest
    from .design.design import Design

__all__ = ["dose_gaps", "love", "null_distribution", "set_sizes", "structure", "trade_off"]

_VIEWS = {"after": "high and low halves of each set", "comparisons": "ends of each center-leaf comparison"}


def love(
    design: Design | Mapping[Any, Design],
    *,
    ax: Axes | None = None,
    view: str = "after",
    covariates: Names = None,
    threshold: float | None = 0.1,
    max_rows: int = LOVE_ROWS,
) -> Axes:
    """Standardized differences before and after matching, the largest imbalance before at the top.

    ``design`` may be a dict of named designs on the same data. ``view`` is "after" or "comparisons", as in
    `Design.balance`. Of more than ``max_rows`` covariates and levels, the least balanced after matching are
    drawn, and the axis label says so.
    """
    choice("view", view, _VIEWS)
    threshold = None if threshold is None else number("threshold", threshold)
    max_rows = whole_number("max_rows", max_rows, least=1)
    designs = named_designs(design if isinstance(design, Iterable) else {"After matching": design})
    columns = chosen_columns(designs.values(), covariates)
    tables = {name: balance_on(each, columns) for name, each in designs.items()}
    before = next(iter(tables.values()))["before", "std_diff"]
    if not all(table.index.equals(before.index) for table in tables.values()):
        raise InputError("These designs have different covariates or levels. Plot each on its own axes.")
    worst = np.nan_to_num([table[view, "std_diff"].abs() for table in tables.values()]).max(axis=0)
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_rows])
    order = shown[np.argsort(before.abs().to_numpy()[shown], kind="stable")]
    rows = np.arange(len(order))

    ax = axes_or_new(ax, love_size(before.index[order], max_rows))
    ax.axvline(0, color="black", linewidth=0.8)
    for edge in () if threshold is None else (-threshold, threshold):
        ax.axvline(edge, color=GREY, linewidth=0.8, linestyle="--")
    handles = ax.plot(before.iloc[order], rows, "o", color=GREY, markerfacecolor="white")
    # Each design has its own height within a row, or like designs would hide each other.
    heights = np.linspace(0.45, -0.45, len(tables) + 2)[1:-1]
    styles = zip(itertools.cycle(COLORS), itertools.cycle(MARKERS))
    for table, height, (color, marker) in zip(tables.values(), heights, styles, strict=False):
        handles += ax.plot(table[view, "std_diff"].iloc[order], rows + height, marker, color=color)
    ax.set_yticks(rows, [label(name) for name in before.index[order]], **LITERAL)
    ax.set_ylim(-0.6, len(rows) - 0.4)
    ax.grid(axis="y", color="0.92")
    cut = f"\nThe {len(rows):,} least balanced after matching, of {len(before):,}" * (len(rows) < len(before))
    ax.set_xlabel(f"Standardized difference, high minus low dose\n(after: {_VIEWS[view]}){cut}")
    add_legend(ax, handles, ["Before matching", *tables])
    return ax


def structure(design: Design, *, ax: Axes | None = None, max_comparisons: int = 300) -> Axes:
    """Dose against the first principal component of the standardized covariates, a line for each comparison.

    Steep lines join similar units with different doses. Of a design with more than ``max_comparisons``, a
    seeded sample is drawn, and the axis label says so.
    """
    from matplotlib.collections import LineCollection

    max_comparisons = whole_number("max_comparisons", max_comparisons, least=1)
    high_low.require_sets(design, "This plot")
    dose, stars = design._sample.doses("This plot"), design._stars
    points = np.column_stack([_first_component(design._sample.covariates), dose])
    rng = np.random.default_rng(0)
    # Whole sets are drawn, unless a few large ones would use up the allowance.
    whole_sets = stars.sizes.max() <= max(max_comparisons // 10, 2)
    turn = (
        rng.random(len(stars.sizes))[stars.labels[stars.leaves]]
        if whole_sets
        else rng.random(len(stars.leaves))
    )
    leaves = stars.leaves[turn < np.append(np.sort(turn), np.inf)[min(max_comparisons, len(turn))]]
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
    sampled = f"\n(a random sample of {len(leaves):,} of the {len(turn):,} comparisons)"
    ax.set_xlabel(
        "First principal component of the covariates" + (sampled if len(leaves) < len(turn) else "")
    )
    ax.set_ylabel(label(_dose_name(design)), **LITERAL)
    add_legend(ax, handles, names)
    return ax


def set_sizes(design: Design, *, ax: Axes | None = None) -> Axes:
    """The number of sets of each size. Where sizes are many, the larger ones are grouped."""
    high_low.require_sets(design, "This plot")
    sizes = design._stars.sizes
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


def dose_gaps(design: Design, *, ax: Axes | None = None) -> Axes:
    """A histogram of the sets' mean absolute center-minus-leaf differences in dose."""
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
    ax.set_xlabel(label(f"Center-leaf gap in {_dose_name(design)}"), **LITERAL)
    ax.set_ylabel("Sets")
    ax.locator_params(axis="y", integer=True)
    add_legend(ax, handles, names)
    return ax


def trade_off(
    sweep: Sweep, *, ax: Axes | None = None, x: str = "dose_gap_mean", y: str = "max_std_diff"
) -> Axes:
    """Two columns of a sweep's table: by default, what a wider dose gap costs in balance.

    A line joins the settings that differ only in the caliper, or if that is fixed, in the size penalty.
    """
    from matplotlib.lines import Line2D

    if not isinstance(sweep, Sweep):
        raise InputError(f"trade_off takes the result of sweep(), not a {type(sweep).__name__}.")
    table = sweep.table
    figures = list(table.select_dtypes("number").columns)
    for name in (x, y):
        if name not in figures:
            raise InputError(f"The sweep has no figure {name!r}. Choose from {', '.join(figures)}.")
    along, *across = sweep._varied()
    table = table.dropna(subset=["n_sets", x, y]).astype({x: float, y: float})
    curves: dict[str, list[int]] = {}
    for row in table.sort_values(along, na_position="first", kind="stable").index:
        curves.setdefault(sweep._settings(row, across), []).append(row)

    ax = axes_or_new(ax, (7.5, 4.8))
    handles, names = [], []
    for (name, rows), color in zip(curves.items(), itertools.cycle(COLORS)):
        curve = table.loc[rows]
        (line,) = ax.plot(curve[x], curve[y], "o-", color=color, linewidth=1, markerfacecolor="white")
        ax.plot(curve[x][curve["qualifies"]], curve[y][curve["qualifies"]], "o", color=color)
        if name:
            handles.append(line)
            names.append(name)
    _label_points(ax, table[[x, y]], [sweep._setting(row, along) for row in table.index])
    handles += [
        Line2D([], [], color=GREY, marker="o", linestyle="", markerfacecolor=face) for face in (GREY, "w")
    ]
    names += ["Qualifies", "Does not qualify"]
    if len(picked := table[table["picked"]]):
        handles += ax.plot(picked[x], picked[y], "o", markersize=13, color="black", markerfacecolor="none")
        names.append("Picked")
    for name, draw in ((x, ax.axvline), (y, ax.axhline)):
        if name in ("max_std_diff", "min_ks_p"):
            draw(getattr(sweep, name), color=GREY, linestyle="--", linewidth=0.8)
    titles = {"dose_gap_mean": "Mean dose gap", "max_std_diff": "Largest absolute standardized difference"}
    left_out = len(sweep.designs) - len(table)
    omitted = f"; {left_out} of {len(sweep.designs)} settings have no point" if left_out else ""
    ax.set_xlabel(f"{titles.get(x, x)}\n(labels give the {along.replace('_', ' ')}{omitted})")
    ax.set_ylabel(titles.get(y, y))
    ax.margins(0.1)
    add_legend(ax, handles, names)
    return ax


def null_distribution(test: RandomizationTest, *, ax: Axes | None = None) -> Axes:
    """The test statistic's distribution under the null hypothesis, and its observed value."""
    if not hasattr(test, "null_distribution"):
        raise InputError(f"null_distribution takes the result of design.test(), not a {type(test).__name__}.")
    values, mass = test.null_distribution.index.to_numpy(dtype=float), test.null_distribution.to_numpy()
    ax = axes_or_new(ax, (6.4, 3.8))
    # Far tails that hold no visible mass would squeeze the rest into a spike.
    below = np.cumsum(mass)
    first, last = np.searchsorted(below, [1e-6, below[-1] - 1e-6])
    values, mass = values[first : last + 1], mass[first : last + 1]
    if len(values) <= 100:
        ax.vlines(values, 0, mass, color=COLORS[0], linewidth=2.5)
    else:
        # Bins span whole steps of the statistic, or some would hold one value more and show as teeth.
        step = np.quantile(np.diff(values), 0.5, method="lower")
        width = step * 2 * np.ceil(np.ptp(values) / step / 120)
        edges = np.arange(values[0] - step / 4, values[-1] + width, width)
        ax.hist(values, bins=edges.tolist(), weights=mass, color=COLORS[0], edgecolor="white", linewidth=0.3)
    observed = ax.axvline(test.statistic, color=COLORS[1], linewidth=2)
    source = {"exact": "exact", "monte_carlo": "Monte Carlo", "normal": "normal approximation"}[test.method]
    ax.set(
        xlabel=f"Test statistic under the null hypothesis ({source})", ylabel="Probability", ylim=(0, None)
    )
    ax.locator_params(axis="x", nbins=6)
    add_legend(ax, [observed], [f"Observed (p = {test.p_value:.3g}, {test.alternative})"])
    return ax


def _label_points(ax: Axes, points: pd.DataFrame, texts: list[str]) -> None:
    """Label each point, unless the label would land on an earlier one."""
    places = ((points - points.min()) / (points.max() - points.min())).fillna(0).to_numpy()
    labelled: list[int] = []
    for row, text in enumerate(texts):
        if not (abs(places[labelled] - places[row]) < (0.07, 0.06)).all(axis=1).any():
            labelled.append(row)
            offset: dict[str, Any] = {"xytext": (0, 9), "textcoords": "offset points", "ha": "center"}
            ax.annotate(label(text, width=24), tuple(points.iloc[row]), **offset, **LITERAL)


def _dose_name(design: Design) -> str:
    return design.settings.dose if isinstance(design.settings.dose, str) else "dose"


def _first_component(covariates: pd.DataFrame) -> Floats:
    if covariates.shape[1] == 0:
        raise InputError("This plot needs covariates, and the design has none. Use dose_gaps or set_sizes.")
    terms = [(values - values.mean()) / (values.std() or 1.0) for values in numeric_terms(covariates)]
    scaled = np.column_stack(terms)
    direction = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    # An eigenvector's sign is arbitrary; fixing it keeps the picture the same on every machine.
    return scaled @ (direction * np.sign(direction[np.argmax(np.abs(direction))]))
