"""Table 1 as a file for a paper: LaTeX, Word, HTML, a workbook or CSV."""

from __future__ import annotations

import csv
import html
import io
import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from ..errors import InputError, listed
from ..io.atomic import PathLike, atomic_write, check_writable
from ..io.guards import csv_text, for_pdflatex, latex_text, set_sheet_text
from ..io.source import require
from ..results.table import Table, notes_of

_CAPTION = "Covariates at low and high doses, before and after matching"
_LINES_A_PAGE, _LETTERS_A_LINE = 32, 16  # of labels, with room for the notes in a 12-point article
_WORD_WIDTHS = (1.3, 1.1, 1.1, 0.7, 1.1, 1.1, 0.7)  # inches
_GROUPS = ("Before matching", "After matching")
_HEADINGS = ("Low dose", "High dose", "Std. diff.")


class TableOne(Table):
    """What `Design.table_one` returns: a DataFrame that can write itself as a paper shows it."""

    def save(self, path: PathLike) -> Path:
        """Write the table with its notes, as the path ends: .tex, .docx, .html, .xlsx or .csv."""
        content = _WRITERS[check_table_path(path)](self)
        with atomic_write(path) as file:
            file.write(content if isinstance(content, bytes) else content.encode())
        return Path(path).expanduser()

    def to_latex(self, buf: PathLike | IO[str] | None = None, **options: Any) -> str | None:
        """The LaTeX that `save` writes, as text or into `buf`. With `options`, it is pandas', escaped."""
        text = for_pdflatex(super().to_latex(**{"escape": True} | options)) if options else _latex(self)
        if buf is None:
            return text
        if isinstance(buf, str | os.PathLike):
            with atomic_write(buf) as file:
                file.write(text.encode())
        else:
            buf.write(text)
        return None


def check_table_path(path: PathLike) -> str:
    """The path's ending, if the table can be written there."""
    ending = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
    if ending not in _WRITERS:
        raise InputError(
            f"The name of a file for Table 1 ends in one of {listed(_WRITERS)}, unlike {str(path)!r}."
        )
    check_writable(path)
    if ending == ".docx":
        require("docx", "docx", "Writing a Word file")
    return ending


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _rows(table: TableOne) -> list[list[str]]:
    def written(cell: str | float) -> str:
        return cell if isinstance(cell, str) else f"{cell:z.3f}".replace("nan", "")

    return [[_printable(written(cell)) for cell in row] for row in table.itertuples(name=None)]


def _latex(table: TableOne) -> str:
    def escaped(text: str) -> str:
        return latex_text(_printable(text))

    def row(name: str, *cells: str) -> str:
        signed = [escaped(cell).replace("-", "$-$", cell.startswith("-")) for cell in cells]
        return " & ".join([r"\raggedright{}" + escaped(name), *signed]) + r" \\"

    groups = " & ".join(rf"\multicolumn{{3}}{{c}}{{{name}}}" for name in _GROUPS)
    lines, pages = [], _in_pages(_rows(table))
    for page in pages:
        is_first, is_last = page is pages[0], page is pages[-1]
        lines += [
            r"\begin{table}[htbp]" + ("" if is_first else r"\addtocounter{table}{-1}"),
            rf"\caption{{{_CAPTION}{'' if is_first else ' (continued)'}}}",
            r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
            r"\makebox[\linewidth]{\begin{tabular}{p{0.25\linewidth}rrrrrr}",  # centered even if too wide
            r"\hline",
            rf" & {groups} \\",
            row("", *_HEADINGS * 2),
            r"\hline",
            *(row(*cells) for cells in page),
            r"\hline",
            r"\end{tabular}}",
            r"\par\smallskip\raggedright",
            *map(escaped, notes_of(table) if is_last else ()),
            r"\end{table}",
        ]
    return for_pdflatex("\n".join(lines) + "\n")


def _in_pages(rows: list[list[str]]) -> list[list[list[str]]]:
    """LaTeX never breaks a table: the rows that overrun the page would be lost."""
    pages: list[list[list[str]]] = [[]]
    used = 0
    for row in rows:
        height = max(len(textwrap.wrap(row[0], _LETTERS_A_LINE)), 1)
        if pages[-1] and used + height > _LINES_A_PAGE:
            pages.append([])
            used = 0
        pages[-1].append(row)
        used += height
    return pages


def _html(table: TableOne) -> str:
    groups = "".join(f'<th colspan="3">{name}</th>' for name in _GROUPS)
    headings = "".join(f"<th>{name}</th>" for name in _HEADINGS * 2)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<title>Table 1</title>\n<style>',
        "table { border-collapse: collapse; border-block: 1px solid; } thead { border-bottom: 1px solid; }",
        "th, td { padding: .2em .7em; text-align: right; } th[colspan] { text-align: center; }",
        "tbody th { text-align: left; font-weight: normal; }",
        "</style>\n</head>\n<body>\n<table>",
        f"<thead><tr><td></td>{groups}</tr><tr><td></td>{headings}</tr></thead>\n<tbody>",
    ]
    for name, *cells in (map(html.escape, row) for row in _rows(table)):
        lines.append(f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>')
    notes = html.escape(" ".join(notes_of(table)))
    return "\n".join([*lines, f"</tbody>\n</table>\n<p><small>{notes}</small></p>\n</body>\n</html>\n"])


def _csv(table: TableOne) -> str:
    """One line of headings and no notes, so that any program reads it."""
    text = io.StringIO()
    headings = [f"{group}: {heading.lower()}" for group in _GROUPS for heading in _HEADINGS]
    csv.writer(text).writerows([["Covariate", *headings], *(map(csv_text, row) for row in _rows(table))])
    return text.getvalue()


def _workbook(table: TableOne) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book, rows = Workbook(), [["", *_HEADINGS * 2], *_rows(table)]
    sheet = book.active
    sheet.title = "Table 1"
    for row in [
        ["", _GROUPS[0], "", "", _GROUPS[1]],
        *rows,
        [],
        *([_printable(note)] for note in notes_of(table)),
    ]:
        sheet.append([text or None for text in row])
    for place, cells in enumerate(sheet.columns):
        sheet.column_dimensions[cells[0].column_letter].width = 2 + max(len(row[place]) for row in rows)
        for cell in cells:
            cell.font = Font(bold=cell.row <= 2)
            cell.alignment = Alignment(
                horizontal="left" if not place else "center" if cell.row == 1 else "right"
            )
            if cell.value:
                set_sheet_text(cell, cell.value)
    sheet.merge_cells("B1:D1")
    sheet.merge_cells("E1:G1")
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _word(table: TableOne) -> bytes:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.styles["Normal"].font.size = Pt(8)
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(0.7)
    document.add_paragraph().add_run(f"Table 1. {_CAPTION}").bold = True
    grid = document.add_table(0, len(_WORD_WIDTHS), "Table Grid")
    grid.autofit = False
    for column, width in zip(grid.columns, _WORD_WIDTHS, strict=True):
        column.width = Inches(width)
    headings = [["", _GROUPS[0], "", "", _GROUPS[1], "", ""], ["", *_HEADINGS * 2]]
    for number, row in enumerate([*headings, *_rows(table)]):
        for place, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
            (paragraph,) = cell.paragraphs
            if text:  # A cell with an empty run would add a line to the heading that it merges with.
                paragraph.add_run(text).bold = number < len(headings)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if place else WD_ALIGN_PARAGRAPH.LEFT
    for first in (1, 4):
        grid.cell(0, first).merge(grid.cell(0, first + 2))
    document.add_paragraph(_printable(" ".join(notes_of(table)))).paragraph_format.space_before = Pt(6)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


_WRITERS: dict[str, Callable[[TableOne], str | bytes]] = {
    ".tex": _latex,
    ".docx": _word,
    ".html": _html,
    ".xlsx": _workbook,
    ".csv": _csv,
}
