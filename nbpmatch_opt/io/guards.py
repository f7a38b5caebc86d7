"""Keep users' text as text in a CSV file, a workbook and LaTeX. Every table that we write comes here."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from ..errors import listed
from ..messages import warn
from .dates import parse_times
from .spellings import is_number

_FORMULA_STARTS = ("=", "+", "-", "@")
_MEAN_AND_SD = re.compile(r"-[\d.,]+ \([\d.,-]+\)")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")

_LATEX_SYNTAX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
_LATEX_MATHS = {
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "−": "-",
    "′": "'",
    "∞": r"\infty",
    "√": r"\surd",
    "∆": r"\Delta",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _LATEX_MATHS[_letter] = "\\" + (_name.lower() if _letter.islower() else _name.title())
_LATEX_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
# What pdfLaTeX sets with no package: in its T1 fonts, and in its default ones.
_IN_T1 = set("«»‹›‚„ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ˛")
_IN_DEFAULT_FONTS = {*map(chr, range(0x180)), *"ȘșȚț‐‑‒–—―‘’“”†‡•…‰€℃№™←↑→↓"} - _IN_T1 - set("ĦħĸĿŀŉŦŧſ")
_UNLESS_UNICODE = r"\ifdefined\Umathcode\else"  # XeLaTeX and LuaLaTeX define it
_LETTER_OR = (
    r"\providecommand{\letteror}[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}"
)


def csv_text(text: str) -> str:
    """An apostrophe stops a spreadsheet from running a formula. Signed figures and times need none."""
    bare = text.lstrip()
    if not bare.startswith(_FORMULA_STARTS) or not bare.strip("+-= "):
        return text
    is_figure = is_number(bare) or _MEAN_AND_SD.fullmatch(bare) or parse_times([bare]) is not None
    return text if is_figure else f"'{text}"


def sheet_text(text: str) -> str:
    """XML would turn a carriage return into a line feed, so Excel spells it _x000D_."""
    return _LIKE_AN_ESCAPE.sub("_x005F_", text).replace("\r", "_x000D_")


def set_sheet_text(cell: Any, text: str) -> None:
    """Left to itself, openpyxl stores =1+2 as a formula and #N/A as an error."""
    cell.value, cell.data_type = sheet_text(text), "s"


def latex_text(text: str) -> str:
    return "".join(_LATEX_SYNTAX.get(char, char) for char in text)


def for_pdflatex(latex: str) -> str:
    """The same LaTeX, with a command for each character at which pdfLaTeX would stop."""
    lacking: dict[str, None] = {}

    def spelt(char: str) -> str:
        if char in _IN_DEFAULT_FONTS:
            return char
        if char in _LATEX_MATHS:
            return f"${_LATEX_MATHS[char]}$"
        if char in _IN_T1:
            return rf"{{{_UNLESS_UNICODE}\fontencoding{{T1}}\selectfont\fi {char}}}"
        parts = unicodedata.normalize("NFKD", char)
        if script := _LATEX_SCRIPTS.get(unicodedata.decomposition(char).partition(" ")[0]):
            return f"{script}{{{''.join(map(spelt, parts))}}}"
        lacking[char] = None
        nearest = latex_text(parts.encode("ascii", "ignore").decode()) or f"{{[}}U+{ord(char):04X}]"
        return rf"\letteror{{{char}}}{{{nearest}}}"

    latex = "".join(map(spelt, unicodedata.normalize("NFC", latex)))
    if not lacking:
        return latex
    warn(
        f"pdfLaTeX has no {listed(lacking)} unless a package adds them, and prints a plain letter or a code "
        "in their place. Use XeLaTeX or LuaLaTeX with a font that has them, or change the labels."
    )
    return f"{_LETTER_OR}%\n{latex}"
