"""A formula as columns of the table. Nothing later reads the formula, so a saved design never runs it."""

from __future__ import annotations

import ast
import copy
import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..io.conversion import gaps_in, plain, refuse_ambiguous_dates, rows_of
from ..io.frames import column
from .functions import CONSTANTS, OPERATORS, R_FUNCTIONS, TRUTH_VALUES, as_column, python_names
from .syntax import Factor, Term, label_of, parse


@dataclass(frozen=True)
class Expansion:
    """`table` has the `computed` columns added. `terms` gives the columns of each term on the right."""

    table: pd.DataFrame
    dose: Hashable | None
    terms: Mapping[str, tuple[Hashable, ...]]
    computed: tuple[str, ...]

    @property
    def covariates(self) -> tuple[Hashable, ...]:
        return tuple(name for names in self.terms.values() for name in names)

    def by_column(self, weights: Any) -> Any:
        """Weights by term, however it is spelt, as weights by column."""
        if not hasattr(weights, "items"):
            return weights
        by_column: dict[Hashable, Any] = {}
        for term, weight in weights.items():
            label = term
            if isinstance(term, str) and term not in self.terms:
                with suppress(ValueError):  # Then it is no term, and is reported with the other weights.
                    (label,) = map(label_of, parse(f"~ {term}", self.table)[1])
            by_column |= dict.fromkeys(self.terms.get(label, [term]), weight)
        return by_column


def is_formula(dose: Any, table: pd.DataFrame) -> bool:
    return isinstance(dose, str) and "~" in dose and dose not in table.columns


def expand(
    formula: str, table: pd.DataFrame, id: Hashable | None, cluster: Hashable | None = None
) -> Expansion:
    left, right = parse(formula, table, id, cluster)
    reserved = {name: "dose" for term in left for name in _columns_read(term)} | {
        id: "id",
        cluster: "cluster",
    }
    computed: dict[str, pd.Series] = {}

    def columns_of(term: Term) -> tuple[Hashable, ...]:
        if len(term) == 1 and term[0].code is None:
            return term[0].columns
        made = _evaluate(term, table)
        computed.update(made)
        return tuple(made)

    terms = {}
    for term in right:
        for name in _columns_read(term):
            if name in reserved:
                raise InputError(
                    f"formula: the term {label_of(term)} reads the {reserved[name]} column {name!r}. "
                    "Take it out."
                )
        terms[label_of(term)] = columns_of(term)
    doses = [name for term in left for name in columns_of(term)]
    if len(doses) > 1:
        raise InputError(f"formula: the left side must be one dose, and it gives {listed(doses)}.")
    if taken := [name for name in computed if name in table.columns]:
        raise InputError(f"formula: the data has a column named as the term {listed(taken)}. Rename it.")
    expanded = pd.concat([table, pd.DataFrame(computed).set_axis(table.index)], axis=1) if computed else table
    expanded.attrs = table.attrs
    return Expansion(expanded, doses[0] if doses else None, terms, tuple(computed))


def _columns_read(term: Term) -> list[Hashable]:
    return [name for factor in term for name in factor.columns]


def _only_declares_a_category(factor: Factor) -> bool:
    match factor.code:
        case ast.Call(func=ast.Name(id="C" | "factor"), args=[ast.Name()], keywords=[]):
            return bool(factor.columns)
    return False


def _evaluate(term: Term, table: pd.DataFrame) -> dict[str, pd.Series]:
    """The term's columns by row position: each product of one column from every factor."""
    if len(term) == 1 and _only_declares_a_category(term[0]):
        return {term[0].label: _as_category(table[term[0].columns[0]])}
    scale, parts = 1.0, []
    for factor in term:
        if isinstance(factor.code, ast.Constant):
            scale *= float(factor.label)
        else:
            parts.append(_matrix(factor, table).items())
    products = {}
    for backwards in itertools.product(*reversed(parts)):  # The first factor varies fastest, as in R.
        names, columns = zip(*reversed(backwards), strict=True)
        products[":".join(names)] = pd.Series(scale * np.prod(columns, axis=0))
    return products


def _as_category(values: pd.Series) -> pd.Series:
    return values.astype(object).astype("category").reset_index(drop=True)


def _matrix(factor: Factor, table: pd.DataFrame) -> pd.DataFrame:
    """The factor's columns, which are missing only where a column that it reads is."""
    if not factor.columns:
        raise InputError(f"formula: the term {factor.label} reads no column of the data. Take it out.")
    given = [column(table, name, "formula") for name in factor.columns]
    complete = ~np.any([gaps_in(values) for values in given], axis=0)
    declared = _only_declares_a_category(factor)
    inputs = pd.DataFrame({each.name: _as_category(each) if declared else _operand(each) for each in given})
    try:
        with np.errstate(all="ignore"):
            matrix = _encoded(_value(factor, inputs), len(inputs))
    except MemoryError:
        raise
    except Exception as error:  # The term is the user's code, and may raise anything.
        reason = str(error.__cause__ or error).partition("\n")[0].rstrip(".")
        reason = re.sub(r"^\S+\(\) ", "a function ", reason)  # Python's name for it would mean nothing.
        raise InputError(
            f"formula: cannot compute the term {factor.label}: {reason}. "
            "Change it, or compute it as a column of the data."
        ) from None
    undefined = np.isinf(matrix).any(axis=1) | (matrix.isna().any(axis=1) & complete)
    if undefined.any():
        raise InputError(
            f"formula: the term {factor.label} is not a finite number in {rows_of(given[0], undefined)}. "
            "Change the term, or correct those rows."
        )
    return matrix.rename(columns=lambda name: factor.label + name.removeprefix("value"))


def _operand(values: pd.Series) -> pd.Series:
    """Whole numbers become floats, so that their powers cannot overflow. Levels keep their order."""
    is_ordered = getattr(values.dtype, "ordered", False)
    read = values if is_ordered else plain(values)
    if read.dtype != float:
        refuse_ambiguous_dates(values)
    return read.reset_index(drop=True)


def _value(factor: Factor, inputs: pd.DataFrame) -> Any:
    if factor.code is None:
        return inputs.iloc[:, 0]
    code = ast.Expression(_AsCalls(inputs).visit(copy.deepcopy(factor.code)))
    names = {**python_names(), **R_FUNCTIONS, **CONSTANTS, **OPERATORS, "Q": inputs.__getitem__}
    names |= {"without_gaps": _without_gaps, "method": _method, "attribute": attrgetter}
    return eval(compile(ast.fix_missing_locations(code), "formula", "eval"), names)


class _AsCalls(ast.NodeTransformer):
    """Each operator as a call to ours, and each column as a call to Q, so that it hides no function."""

    def __init__(self, inputs: pd.DataFrame) -> None:
        self.columns = inputs.columns

    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.Name(id=name) if name.strip("`") in self.columns:
                return ast.Call(ast.Name("Q", ast.Load()), [ast.Constant(name.strip("`"))], [])
            case ast.Call(function, arguments, keywords):
                return self._call(function, [*map(self.visit, arguments)], [*map(self.visit, keywords)])
            case ast.Attribute():
                return self._member("attribute", node, [], [])
            case ast.Subscript(values, ast.Compare() | ast.BinOp() | ast.UnaryOp() | ast.Call() as rows):
                return ast.Call(ast.Name("Subset", ast.Load()), [self.visit(values), self.visit(rows)], [])
            case ast.Subscript(values, ast.Tuple([_, place])):
                return ast.Call(ast.Name("Column", ast.Load()), [self.visit(values), self.visit(place)], [])
            case ast.BinOp(a, op, b) | ast.Compare(a, [op], [b]) if type(op).__name__ in OPERATORS:
                return ast.Call(ast.Name(type(op).__name__, ast.Load()), [self.visit(a), self.visit(b)], [])
            case ast.UnaryOp(sign, a) if type(sign).__name__ in OPERATORS:
                return ast.Call(ast.Name(type(sign).__name__, ast.Load()), [self.visit(a)], [])
        return self.generic_visit(node)

    def _call(self, function: ast.expr, arguments: list[Any], keywords: list[Any]) -> ast.Call:
        match function:
            case ast.Name(id=name) if name in R_FUNCTIONS or name in OPERATORS or name == "Q":
                return ast.Call(function, arguments, keywords)
            case ast.Attribute():
                return self._member("method", function, arguments, keywords)
        return ast.Call(ast.Name("without_gaps", ast.Load()), [function, *arguments], keywords)

    def _member(self, kind: str, node: ast.expr, arguments: list[Any], keywords: list[Any]) -> ast.Call:
        """site.str.startswith(…) as a function of site, so that it too is spared the gaps."""
        path: list[str] = []
        while isinstance(node, ast.Attribute):
            path, node = [node.attr, *path], node.value
        getter = ast.Call(ast.Name(kind, ast.Load()), [ast.Constant(".".join(path))], [])
        return self._call(getter, [self.visit(node), *arguments], keywords)


def _method(path: str) -> Callable[..., Any]:
    return lambda owner, *arguments, **keywords: attrgetter(path)(owner)(*arguments, **keywords)


def _holds_truths(values: Any) -> bool:
    """Arithmetic and `factor` keep a column's name, so the name alone does not say."""
    is_named_so = getattr(values, "name", None) is TRUTH_VALUES
    return is_named_so and values.dtype == float and values.isin([0, 1]).all()


def _columns_in(arguments: Iterable[Any]) -> Iterator[pd.Series | pd.DataFrame]:
    for each in arguments:
        if isinstance(each, list | tuple):  # as in np.select([a > 0], [b])
            yield from _columns_in(each)
        elif isinstance(each, pd.Series | pd.DataFrame):
            yield each


def _without_gaps(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function that may take a gap for a value, as np.where does, on its arguments' complete rows."""
    columns = list(_columns_in([*arguments, *keywords.values()]))
    if not any(each.isna().any(axis=None) for each in columns):
        return function(*arguments, **keywords)
    known = np.flatnonzero(np.column_stack([each.notna() for each in columns]).all(axis=1))

    def complete(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(complete, value))
        if not isinstance(value, pd.Series | pd.DataFrame):
            return value
        rows = value.iloc[known].reset_index(drop=True)
        return rows.astype(bool) if _holds_truths(rows) else rows

    value = function(*map(complete, arguments), **{key: complete(each) for key, each in keywords.items()})
    if not isinstance(value, dict) and np.shape(value)[:1] != known.shape:
        return value  # a summary, such as a median
    if type(value) in (pd.Series, np.ndarray) and value.ndim == 1:
        value = as_column(value)
    else:
        value = _encoded(value, len(known))
    return value.set_axis(known).reindex(range(len(columns[0])))


def _encoded(value: Any, n: int) -> pd.DataFrame:
    """Numbers as they are, and an indicator for every level, as in a covariate named without a formula."""
    import formulaic

    if not isinstance(value, dict) and np.shape(value)[:1] != (n,):
        raise ValueError("it does not give one value for each row")
    if type(value) is pd.DataFrame:  # `_without_gaps` has encoded it.
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = pd.Series(value, dtype="category")
    known = np.ones(n, bool)
    if type(value) is pd.Series and isinstance(value.dtype, pd.CategoricalDtype):
        known = value.notna().to_numpy()
        value = value[known].cat.remove_unused_categories().reset_index(drop=True)
    if not known.any():
        return pd.DataFrame({"value": np.full(n, np.nan)})
    matrix = formulaic.Formula(["value"]).get_model_matrix(
        pd.DataFrame(index=range(known.sum())),
        context={"value": value},
        na_action="ignore",
        ensure_full_rank=False,
    )
    return pd.DataFrame(np.asarray(matrix, float), np.flatnonzero(known), matrix.columns).reindex(range(n))
