"""Pieces of a self-contained HTML page. Every function escapes the text it is given."""

from __future__ import annotations

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..diagnostics.table import formatted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2024; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: break-word; }
h1 { font-size: 1.8rem; line-height: 1.2; }
h2 { font-size: 1.3rem; margin-top: 2.4rem; padding-bottom: .2rem; border-bottom: 2px solid #0072b2; }
h3 { font-size: 1.05rem; margin: 1.8rem 0 .3rem; }
p, ul { max-width: 50rem; }
.scroll { overflow-x: auto; margin: .8rem 0; }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e2e5e9; text-align: right; vertical-align: top;
  white-space: nowrap; }
thead th { border-bottom: 1px solid #1c2024; vertical-align: bottom; }
th[colspan] { text-align: center; border-bottom: 1px solid #b8bec6; border-left: .6rem solid #fff; }
tbody th { font-weight: normal; }
.text { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 7rem; }
.facts th { color: #555c66; min-width: 9rem; }
.flag { font-weight: bold; color: #a33b00; background: #fdf0e6; }
figure { margin: 1rem 0; break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption, .notes { font-size: .875rem; color: #555c66; }
.beside { display: flex; flex-wrap: wrap; gap: 0 1.5rem; }
@media print { body { margin: 0; font-size: 11pt; } table { font-size: 8pt; } h2, h3 { break-after: avoid; }
  tr { break-inside: avoid; } .scroll { overflow: visible; } }
"""


def page(title: str, parts: Iterable[str]) -> str:
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
</body>
</html>
"""


def element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"


def bullets(items: Iterable[object], *, small: bool = False) -> str:
    listed = "".join(element("li", item) for item in items)
    return f'<ul class="{"notes" if small else "points"}">{listed}</ul>' if listed else ""


def facts(values: Mapping[str, object]) -> str:
    """A two-column table of names and values."""
    rows = "".join(
        f'<tr><th scope="row" class="text">{escape(name)}</th><td class="text">{escape(str(value))}</td></tr>'
        for name, value in values.items()
    )
    return f'<div class="scroll"><table class="facts">{rows}</table></div>'


def table(
    frame: pd.DataFrame, *, headings: Mapping[str, str] | None = None, flagged: pd.DataFrame | None = None
) -> str:
    """A frame with its index, figures rounded. `headings` rewords labels; `flagged` cells stand out."""

    def heading(name: Any) -> str:
        return escape((headings or {}).get(name, "" if name is None else str(name)))

    styles = ["text" if dtype.kind == "O" else "figure" for dtype in frame.dtypes]
    head = ""
    if frame.columns.nlevels == 2:
        groups = itertools.groupby(frame.columns.get_level_values(0))
        spans = "".join(f'<th colspan="{len(list(same))}">{heading(name)}</th>' for name, same in groups)
        head = f'<tr><td style="border: 0"></td>{spans}</tr>'
    names = zip([frame.index.name, *frame.columns.get_level_values(-1)], ["text", *styles], strict=True)
    head += "".join(
        ["<tr>", *(f'<th class="{style}">{heading(name)}</th>' for name, style in names), "</tr>"]
    )
    rows = []
    for row, (name, *cells) in enumerate(formatted(frame).itertuples(name=None)):
        flags = [False] * len(cells) if flagged is None else flagged.iloc[row]
        row_cells = "".join(
            f'<td class="{style}{" flag" if flag else ""}">{escape(cell)}</td>'
            for cell, style, flag in zip(cells, styles, flags, strict=True)
        )
        rows.append(f'<tr><th scope="row" class="text">{escape(str(name))}</th>{row_cells}</tr>\n')
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{"".join(rows)}</tbody></table></div>'


def figure(draw: Callable[[Axes], object], size: tuple[float, float], caption: str) -> str:
    """A plot as an embedded SVG image. It never touches pyplot, so no window opens and no figure lingers."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # The browser draws the text, with fonts for scripts that Matplotlib's lack. The salt fixes the SVG's ids.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report"}
    image = io.BytesIO()
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(image, format="svg", metadata={"Date": None}, bbox_inches="tight")
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><img alt="{escape(caption)}" src="{source}">{element("figcaption", caption)}</figure>'


def beside(*parts: str) -> str:
    return f'<div class="beside">{"".join(parts)}</div>'
