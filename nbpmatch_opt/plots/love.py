"""The Love plot: standardized differences before and after matching."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arguments import choice, number, whole_number
from ..diagnostics.balance import balance_on, is_by_row, require_view, subgroups_by, view_named
from ..diagnostics.balance_columns import Names, chosen_columns, first_of_two_levels, read_columns
from ..diagnostics.labels import Labeller, Labels
from ..diagnostics.side_by_side import named_designs
from ..errors import InputError
from ..results.record import DesignRecord
from .drawing import COLORS, GREY, GUIDE, LITERAL, LOVE_ROWS, add_legend, axes_or_new, label, love_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v"
_VIEWS = {
    "after": "high and low halves of each set",
    "comparisons": "ends of each center-leaf comparison",
    "weighted": "high and low sides of each set, weighted",
    "slope": "within sets",
}


def love(
    design: DesignRecord | Mapping[Any, DesignRecord],
    *,
    ax: Axes | None = None,
    view: str = "weighted",
    covariates: Names = None,
    by: Hashable = "cluster",
    labels: Labels = None,
    binary: str = "both",
    threshold: float | None = 0.1,
    max_rows: int = LOVE_ROWS,
) -> Axes:
    """Standardized differences before and after matching, the largest imbalance before at the top.

    Parameters
    ----------
    design
        A design, or a dict of named designs on the same data.
    ax
        The axes to draw on. By default, those of a new figure.
    view
        "weighted", "after", "comparisons" or "slope", as in `Design.balance`. "slope" draws slopes on the
        dose, overall and within sets, in place of differences. The axis label states the view.
    covariates, by
        As in `Design.balance`. With a column as ``by``, each of its levels is drawn after matching.
    labels
        As in `Design.table_one`.
    binary
        Whether a category of two levels shows "both", which mirror each other, or is shown "once".
    threshold
        Where to mark the limit of good balance.
    max_rows
        Of more covariates and levels, the least balanced after matching are drawn, and the label says so.

    Examples
    --------
    >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
    >>> nbp.plots.love(design).figure.savefig("love.png")
    """
    view = view_named(view, _VIEWS)
    choice("binary", binary, ("both", "once"))
    threshold = None if threshold is None else number("threshold", threshold)
    max_rows = whole_number("max_rows", max_rows, least=1)
    designs = named_designs(design if isinstance(design, Iterable) else {"After matching": design})
    columns = chosen_columns(designs.values(), covariates)
    tables = {name: balance_on(each, columns, by=by) for name, each in designs.items()}
    first = next(iter(designs.values()))
    by_row, words = is_by_row(first, by), Labeller(first, labels)
    require_view(view, by_row)
    whole = next(iter(tables.values()))
    if subgroups := subgroups_by(first, by):
        if len(designs) > 1:
            raise InputError("Subgroups are drawn for one design at a time. Plot each on its own axes.")
        tables = {words(each.name): balance_on(first, columns, subgroup=each) for each in subgroups}
    if binary == "once":
        mirrored = first_of_two_levels(first, read_columns(first, columns, by_row=by_row))
        tables = {name: table.drop(mirrored, errors="ignore") for name, table in tables.items()}
        whole = whole.drop(mirrored, errors="ignore")
    measure = "Standardized difference, high minus low dose"
    unmatched, matched = ("before", "std_diff"), (view, "std_diff")
    if view == "slope":
        measure = "Slope on the dose, in standard deviations of both"
        unmatched, matched = ("slope", "overall"), ("slope", "within_sets")
    before = whole[unmatched]
    if not all(table.index.equals(before.index) for table in tables.values()):
        raise InputError("These designs have different covariates or levels. Plot each on its own axes.")
    worst = np.nan_to_num([table[matched].abs() for table in tables.values()]).max(axis=0)
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_rows])
    order = shown[np.argsort(before.abs().to_numpy()[shown], kind="stable")]
    rows = np.arange(len(order))

    names = list(map(words, before.index[order]))
    ax = axes_or_new(ax, love_size(names, max_rows))
    ax.axvline(0, color="black", linewidth=0.8)
    if threshold is not None:
        ax.axvline(-threshold, **GUIDE)
        ax.axvline(threshold, **GUIDE)
    handles = ax.plot(before.iloc[order], rows, "o", color=GREY, markerfacecolor="white")
    # Each design has its own height within a row, or like designs would hide each other.
    heights = np.linspace(0.45, -0.45, len(tables) + 2)[1:-1]
    styles = zip(itertools.cycle(COLORS), itertools.cycle(_MARKERS))
    for table, height, (color, marker) in zip(tables.values(), heights, styles, strict=False):
        handles += ax.plot(table[matched].iloc[order], rows + height, marker, color=color)
    ax.set_yticks(rows, list(map(label, names)), **LITERAL)
    ax.set_ylim(-0.6, len(rows) - 0.4)
    ax.grid(axis="y", color="0.92")
    cut = ""
    if len(rows) < len(before):
        cut = f"\nThe {len(rows):,} least balanced after matching, of {len(before):,}"
    ax.set_xlabel(f"{measure}\n(after: {_VIEWS[view]}){cut}")
    add_legend(ax, handles, ["Before matching", *tables])
    return ax
