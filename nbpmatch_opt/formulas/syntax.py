"""A formula's text as terms.

Formulaic expands `+`, `:` and `*`, and sees only a stand-in for each column or call. A call is read here, as
Python with R's names and R's order of operations.
"""

from __future__ import annotations

import ast
import builtins
import keyword
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import pandas as pd

from ..errors import InputError, listed
from ..io.frames import column
from ..messages import Argument
from .functions import CONSTANTS, R_FUNCTIONS, python_names

EXAMPLE = "dose ~ age + I(age**2) + C(region)"
_TOKEN = re.compile(
    r"""(?P<text> r?"(\\.|[^"\\])*" | r?'(\\.|[^'\\])*' )
    | (?P<attribute> (?<=[)\]`])\.[^\W\d][\w.]* )
    | (?P<number> (\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?L?(?![\w.]) )
    | (\w+::)?(?P<name> `[^`]+` | \.*\w[\w.]* )
    | %(in|/|)% | != | && | \|\| | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)
_RANGE = re.compile(r"(%in%|[(,=])(\s*)(-?\d{1,4}):(\d{1,4})(?![\w.^])|`[^`]*`|'[^']*'|\"[^\"]*\"")
# Python's `and`, `or` and `not` bind as R's &, | and ! do. It has nothing like %in%, which is marked with @.
_IN_PYTHON = {"^": "**", "&": " and ", "|": " or ", "!": " not "}
_IN_PYTHON |= {"%%": "@'mod'@", "%/%": "@'div'@", "%in%": "@'in'@"}
_ADVICE = {
    "$": "Name a column alone, without the table and the $.",
    "&&": "Write & to compare row by row.",
    "||": "Write | to compare row by row.",
}


@dataclass(frozen=True)
class Factor:
    """A column, or a call with the `columns` that it reads. Its `label` is the same however it was spaced."""

    label: str
    columns: tuple[Hashable, ...] = field(compare=False)
    code: ast.expr | None = field(default=None, compare=False)


Term = tuple[Factor, ...]


def label_of(term: Term) -> str:
    return ":".join(factor.label for factor in term)


def parse(formula: str, table: pd.DataFrame, *ids: Hashable | None) -> tuple[list[Term], list[Term]]:
    """The terms on each side, without the intercept. A dot stands for every column but the dose and `ids`."""
    import formulaic

    stand_ins: dict[Factor, str] = {}

    def stand_in(factor: Factor) -> str:
        return stand_ins.setdefault(factor, f"v{len(stand_ins)}_")

    pieces = _pieces(formula, table)
    on_left = pieces[: pieces.index("~")] if "~" in pieces else []
    if any(isinstance(piece, str) and piece not in "():01" for piece in on_left):
        raise InputError(f"formula: the left side of {formula!r} must be one dose. Put arithmetic in I().")
    if any(isinstance(piece, str) and piece in ("<", ">", "=", "!", "!=", "&", "%%") for piece in pieces):
        _refuse(formula, "Put a comparison or arithmetic in I(), as in I(age > 40).")
    taken = {*ids, *(name for piece in on_left if isinstance(piece, Factor) for name in piece.columns)}
    others = [stand_in(Factor(str(name), (name,))) for name in table.columns if name not in taken]
    text = " ".join(stand_in(piece) if isinstance(piece, Factor) else piece for piece in pieces)
    factors = {name: factor for factor, name in stand_ins.items()}
    try:
        parsed = formulaic.Formula.from_spec(
            text, ordering="none", context={"__formulaic_variables_available__": others}
        )
    except (formulaic.errors.FormulaicError, SyntaxError, KeyError, StopIteration):
        _refuse(formula, f"Write it as in {EXAMPLE!r}, with backticks around a name that has spaces.")
    sides = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, list | formulaic.SimpleFormula) for side in sides):
        raise InputError(
            f"formula: {formula!r} has parts divided by |. For strata, use ", Argument("ExactMatch"), "."
        )

    def factor_of(name: str) -> Factor:
        """Anything but a stand-in is a number, which scales its term."""
        return factors[name] if name in factors else Factor(name, (), ast.Constant(float(name)))

    left, right = (
        [tuple(factor_of(each.expr) for each in term.factors) for term in side if term.degree]
        for side in sides
    )
    if not right:
        raise InputError(f"formula: {formula!r} has no covariate. Name at least one after the ~.")
    return left, right


def _refuse(text: str, advice: str) -> NoReturn:
    raise InputError(f"formula: cannot read {text!r}. {advice}") from None


def _pieces(formula: str, table: pd.DataFrame) -> list[Factor | str]:
    """Each column and call as a factor, and the operators between them as they are."""
    tokens = [token for token in _TOKEN.finditer(formula) if not token[0].isspace()]
    for token in tokens:
        if token[0] in _ADVICE:
            _refuse(formula, _ADVICE[token[0]])
    pieces: list[Factor | str] = []
    while tokens:
        first = tokens.pop(0)
        depth, end = int(first[0] == "{"), first.end()
        while tokens and (depth or (first["name"] and (tokens[0][0] in "([" or tokens[0]["attribute"]))):
            token = tokens.pop(0)
            depth += (token[0] in "([{") - (token[0] in ")]}")
            end = token.end()
        if end > first.end():
            pieces.append(_call(formula[first.start() : end], table))
        elif first["name"]:
            name = first["name"].strip("`")
            column(table, name, "formula")
            pieces.append(Factor(name, (name,)))
        elif first[0] == "`":
            _refuse(formula, "Put each name between two backticks.")
        elif first["number"]:
            pieces.append(first[0].removesuffix("L"))
        else:
            pieces.append(":" if first[0] == "%in%" else first[0])  # Formulaic would add a main effect.
    return pieces


def _call(text: str, table: pd.DataFrame) -> Factor:
    names: dict[str, str] = {}  # Python would not take wt.10 or class for a name.
    columns: list[Hashable] = []

    def stand_in(name: str) -> str:
        names[key := f"v{len(names)}_"] = name
        return key

    def read(typed: str) -> str:
        columns.append(name := column(table, typed.strip("`"), "formula").name)
        return stand_in(typed if typed.isidentifier() and not keyword.iskeyword(typed) else f"`{name}`")

    def in_python(token: re.Match[str]) -> str:
        if not token["name"]:
            return token[0].removesuffix("L") if token["number"] else _IN_PYTHON.get(token[0], token[0])
        name, after = token["name"], token.string[token.end() :].lstrip()
        if re.match("=(?!=)", after):  # an argument's name
            return name.replace(".", "_")
        is_called = after.startswith("(")
        if name.startswith("`") or (name in table.columns and not is_called):
            return read(name)
        if keyword.iskeyword(name):
            return name
        owner, _, attribute = name.partition(".")
        if is_called and (name in R_FUNCTIONS or name == "as.factor"):
            return stand_in(name.replace("as.factor", "factor"))
        if owner in ("np", "contr") or (not is_called and name in CONSTANTS):
            return name
        if name in python_names() and (is_called or name.istitle()):  # or a contrast, such as Sum
            return name
        if is_called and hasattr(builtins, name):
            return name
        if attribute and owner in table.columns and _is_attribute(attribute, after):
            return f"{read(owner)}.{attribute}"
        if is_called:
            raise InputError(
                f"formula: cannot compute {text}: there is no function {name!r}. Compute it as a column of "
                f"the data, or use {listed(sorted({*R_FUNCTIONS, 'bs', 'cr', 'poly', 'scale'}), 50)}."
            )
        return read(name)

    source = _TOKEN.sub(in_python, _RANGE.sub(_spelt_out, text[1:-1] if text[0] + text[-1] == "{}" else text))
    try:
        code = _PythonOperators(text).visit(ast.parse(f"({source})", mode="eval").body)
    except SyntaxError:
        _refuse(text, "Check its brackets, and put a ! in brackets with what it negates, as in (!a).")
    for node in ast.walk(code):
        match node:
            case ast.Name():
                node.id = names.get(node.id, node.id)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                read(name)
    return Factor(ast.unparse(code), tuple(dict.fromkeys(columns)), code)


def _is_attribute(attribute: str, after: str) -> bool:
    """`bmi.mean()` is Python's method, but `bmi.cat` is the name of a column that is not there."""
    is_used = after.startswith(("(", "[")) or attribute in ("values", "size", "cat.codes")
    return is_used and all(part.isidentifier() for part in attribute.split("."))


def _spelt_out(found: re.Match[str]) -> str:
    """1:3 as c(1, 2, 3)."""
    if not found[1]:
        return found[0]
    first, last = int(found[3]), int(found[4])
    step = 1 if first <= last else -1
    return f"{found[1]}{found[2]}c({', '.join(map(str, range(first, last + step, step)))})"


class _PythonOperators(ast.NodeTransformer):
    """Once the operands are grouped as in R, each operator takes the spelling that pandas gives it."""

    def __init__(self, text: str) -> None:
        self.text = text

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        joined, *rest = map(self.visit, node.values)
        for operand in rest:
            joined = ast.BinOp(joined, ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr(), operand)
        return joined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operator = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operator, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) > 1:
            _refuse(self.text, "Join two comparisons with &, as in 1 < a & a < 5.")
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        """R counts positions from 1 and Python from 0, so only a choice that both read alike is taken."""
        match node.slice:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=str()):
                return self.generic_visit(node)
            case ast.Tuple(elts=[ast.Slice(lower=None, upper=None), _]):  # [:, 0] can only be Python.
                return self.generic_visit(node)
        _refuse(
            self.text,
            "R and Python count positions differently, so square brackets take only a comparison, as in "
            "age[sex == 'f']. For one quantile, write quantile(age, 0.25).",
        )

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        match node:
            case ast.BinOp(ast.BinOp(left, ast.MatMult(), ast.Constant(name)), ast.MatMult(), right):
                # R does these before * and /. A bracket would start before the product does.
                is_bare = (left.lineno, left.col_offset) == (node.lineno, node.col_offset)
                left, right = self.visit(left), self.visit(right)
                if is_bare and isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div):
                    return ast.BinOp(left.left, left.op, _special(left.right, name, right))
                return _special(left, name, right)
        return self.generic_visit(node)


def _special(left: ast.expr, name: object, right: ast.expr) -> ast.expr:
    if name == "in":
        return ast.Compare(left, [ast.In()], [right])
    return ast.BinOp(left, ast.Mod() if name == "mod" else ast.FloorDiv(), right)
