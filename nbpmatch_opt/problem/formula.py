"""A formula as columns of the table. Nothing later reads the formula, so a saved design never runs it."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..io.conversion import gaps_in, plain, rows_of
from ..io.frames import column
from ..messages import Argument

EXAMPLE = "dose ~ age + I(age**2) + C(region)"
_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_DOTTED = r"\b[^\W\d]\w*\.[\w.]*"
_AS_CATEGORY = re.compile(r"(?:C|factor)\((?:`([^`]+)`|([\w.]+))\)")


@dataclass(frozen=True)
class Expansion:
    """`table` has the `computed` columns added. `terms` gives the columns of each term on the right."""

    table: pd.DataFrame
    dose: Hashable | None
    terms: Mapping[str, tuple[str, ...]]
    computed: tuple[str, ...]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for names in self.terms.values() for name in names)

    def by_column(self, weights: Any) -> Any:
        """Weights by term, however it is spaced, as weights by column."""
        if not hasattr(weights, "items"):
            return weights
        columns = {_unspaced(term): names for term, names in self.terms.items()}
        by_column: dict[Hashable, Any] = {}
        for term, weight in weights.items():
            by_column |= dict.fromkeys(columns.get(_unspaced(term), [term]), weight)
        return by_column


def is_formula(dose: Any, table: pd.DataFrame) -> bool:
    return isinstance(dose, str) and "~" in dose and dose not in table.columns


def expand(formula: str, table: pd.DataFrame, id: Hashable | None) -> Expansion:
    left, right = _parse(formula, [name for name in table.columns if isinstance(name, str) and name != id])
    reserved = {name: "dose" for term in left for name in _columns_read(term, table)} | {id: "id"}
    computed: dict[str, pd.Series] = {}

    def columns_of(term: Any) -> tuple[str, ...]:
        if len(term.factors) == 1 and _is_lookup(term.factors[0]):
            return (term.factors[0].expr,)
        made = _evaluate(term, table)
        computed.update(made)
        return tuple(made)

    terms = {}
    for term in right:
        for name in _columns_read(term, table):
            if name in reserved:
                raise InputError(
                    f"formula: the term {term} reads the {reserved[name]} column {name!r}. Take it out."
                )
        terms[str(term)] = columns_of(term)
    doses = [name for term in left for name in columns_of(term)]
    if len(doses) > 1:
        raise InputError(f"formula: the left side must be one dose, and it gives {listed(doses)}.")
    if taken := [name for name in computed if name in table.columns]:
        raise InputError(f"formula: the data has a column named as the term {listed(taken)}. Rename it.")
    expanded = pd.concat([table, pd.DataFrame(computed).set_axis(table.index)], axis=1) if computed else table
    expanded.attrs = table.attrs
    return Expansion(expanded, doses[0] if doses else None, terms, tuple(computed))


def _parse(formula: str, available: list[str]) -> tuple[list[Any], list[Any]]:
    """The terms on each side, without the intercept. A dot stands for the `available` columns."""
    import formulaic

    # Python would take R's power for an exclusive or, and R's dotted names for attributes.
    spellings = {name: f"`{name}`" for name in available if re.fullmatch(_DOTTED, name)}
    spellings |= {"^": "**", "as.factor": "factor"}
    text = re.sub(rf"{_QUOTED}|\^|{_DOTTED}", lambda found: spellings.get(found[0], found[0]), formula)
    try:
        parsed = formulaic.Formula.from_spec(
            text, ordering="none", context={"__formulaic_variables_available__": available}
        )
    except (formulaic.errors.FormulaicError, SyntaxError, KeyError) as error:
        raise InputError(
            f"formula: cannot read {formula!r}: {_first_line(error)} Write it as in {EXAMPLE!r}, with "
            "backticks around a name that has spaces."
        ) from None
    sides = getattr(parsed, "lhs", []), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, list | formulaic.SimpleFormula) for side in sides):
        raise InputError(
            f"formula: {formula!r} has parts divided by |. For strata, use ", Argument("ExactMatch"), "."
        )
    left, right = ([term for term in side if term.degree] for side in sides)
    if not right:
        raise InputError(f"formula: {formula!r} has no covariate. Name at least one after the ~.")
    return left, right


def _is_lookup(factor: Any) -> bool:
    return factor.eval_method.value == "lookup"


def _category_in(factor: Any) -> str | None:
    """The column, if the factor only declares it a category."""
    found = None if _is_lookup(factor) else _AS_CATEGORY.fullmatch(factor.expr)
    return (found[1] or found[2]) if found else None


def _columns_read(term: Any, table: pd.DataFrame) -> list[str]:
    """Formulaic's own list leaves out the arguments of `poly`, `scale` and the like."""
    names = []
    for factor in term.factors:
        if _is_lookup(factor):
            names.append(factor.expr)
        elif category := _category_in(factor):
            names.append(category)
        else:
            names += _names_in(factor.expr, table)
    for name in names:
        column(table, name, "formula")
    return list(dict.fromkeys(names))


def _names_in(code: str, table: pd.DataFrame) -> list[str]:
    from formulaic.transforms import TRANSFORMS

    tree = ast.parse(re.sub(r"`([^`]*)`", lambda found: f"Q({found[1]!r})", code))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {call.func for call in calls}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called]
    for call in calls:
        match call:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append(name)
    return [name for name in names if name in table.columns or name not in TRANSFORMS]


def _evaluate(term: Any, table: pd.DataFrame) -> dict[str, pd.Series]:
    """The term's columns by row position. They are missing wherever a column that it reads is."""
    categories = [name for factor in term.factors if (name := _category_in(factor))]
    if categories and len(term.factors) == 1:
        return {str(term): table[categories[0]].astype(object).astype("category").reset_index(drop=True)}
    names = _columns_read(term, table)
    if not names:
        raise InputError(f"formula: the term {term} reads no column of the data. Take it out.")
    complete = ~np.any([gaps_in(table[name]) for name in names], axis=0)
    inputs = {}
    for name in names:
        # Whole numbers become floats, so that their powers cannot overflow.
        values = table[name].astype(object).astype("category") if name in categories else plain(table[name])
        values = values[complete].reset_index(drop=True)
        inputs[name] = values if values.dtype == float else values.cat.remove_unused_categories()
    matrix = _model_matrix(term, pd.DataFrame(inputs))
    undefined = np.zeros(len(table), bool)
    undefined[complete] = ~np.isfinite(matrix.to_numpy()).all(axis=1)
    if undefined.any():
        raise InputError(
            f"formula: the term {term} is not a finite number in {rows_of(table[names[0]], undefined)}. "
            "Change the term, or correct those rows."
        )
    by_row = matrix.set_axis(np.flatnonzero(complete)).reindex(range(len(table)))
    return {str(name): values for name, values in by_row.items()}


def _model_matrix(term: Any, inputs: pd.DataFrame) -> pd.DataFrame:
    import formulaic
    from formulaic.transforms import C

    try:
        with np.errstate(all="ignore"):
            # Every level gets an indicator, as in a covariate that is named without a formula.
            matrix = formulaic.Formula([term]).get_model_matrix(
                inputs, context={"factor": C, "sqrt": np.sqrt}, na_action="ignore", ensure_full_rank=False
            )
        return pd.DataFrame(np.asarray(matrix, dtype=float), columns=list(matrix.columns))
    except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
        raise InputError(
            f"formula: cannot compute the term {term}: {_first_line(error.__cause__ or error)} "
            "Change it, or compute it as a column of the data."
        ) from None


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(".") + "."


def _unspaced(term: Any) -> str:
    return "".join(str(term).split()).replace("^", "**")
