"""The page's template, and tables and figures in the plain form that it takes."""

from __future__ import annotations

import base64
import io
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..messages import Message
from ..results.table import formatted
from .words import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Cell:
    text: str
    is_text: bool
    flagged: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. ``groups`` are headings above the headings, each with the number of columns it spans."""

    groups: list[tuple[str, int]]
    headings: list[Cell]
    rows: list[tuple[str, list[Cell]]]


def render(spell: Callable[[str], str], **content: Any) -> str:
    """Fill the template, which escapes every value. `spell` words each `Message`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nbpmatch_opt.report"),
        autoescape=True,
        finalize=lambda value: spell(value) if isinstance(value, Message) else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(**content)


def grid(
    frame: pd.DataFrame,
    flagged: pd.DataFrame | None = None,
    label: Callable[[Any], str] = str,
    *,
    as_figures: bool = False,
) -> Grid:
    """A frame with its index, figures rounded and headings in words. ``flagged`` cells stand out.

    `label` words the index, and `as_figures` aligns cells of text as figures are.
    """
    is_text = [dtype.kind == "O" and not as_figures for dtype in frame.dtypes]
    groups = []
    if frame.columns.nlevels == 2:
        groups = [
            (heading(name), len(list(same)))
            for name, same in itertools.groupby(frame.columns.get_level_values(0))
        ]
    names = zip([frame.index.name, *frame.columns.get_level_values(-1)], [True, *is_text], strict=True)
    flags = np.zeros(frame.shape, dtype=bool) if flagged is None else flagged.to_numpy()
    rows = [
        (label(name), list(map(Cell, cells, is_text, marks)))
        for (name, *cells), marks in zip(formatted(frame).itertuples(name=None), flags, strict=True)
    ]
    return Grid(groups, [Cell(heading(name), text) for name, text in names], rows)


def image(draw: Callable[[Axes], object], size: tuple[float, float]) -> str:
    """A plot as an SVG data address. It never touches pyplot, so no window opens and no figure lingers."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # The browser draws the text, with fonts for scripts that Matplotlib's lack. The salt fixes the SVG's ids.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report"}
    svg = io.BytesIO()
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(svg, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
