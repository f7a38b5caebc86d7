"""The operators and functions of a formula, with the values that R gives them.

A column is a Series of floats or a category. NaN is R's NA, so truth values with a gap are floats too.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listed
from ..io.conversion import plain
from ..io.spellings import cell_text, is_number

CONSTANTS = {"TRUE": True, "FALSE": False, "T": True, "F": False, "NA": np.nan, "Inf": np.inf, "pi": np.pi}
TRUTH_VALUES = object()  # names floats that stand for them, so that their levels are False and True


def _is_text(x: Any) -> bool:
    return isinstance(x, str) or isinstance(getattr(x, "dtype", None), pd.CategoricalDtype) or _holds(x, "OU")


def _holds(x: Any, kinds: str) -> bool:
    return hasattr(x, "dtype") and x.dtype.kind in kinds


def _number(x: Any) -> Any:
    """TRUE counts as 1. NumPy would add two of them as an or."""
    if _is_text(x):
        name = x if isinstance(x, str) else getattr(x, "name", None)
        raise ValueError(f"{name or 'text'!r} is text or a category, where a number is needed")
    return x.astype(float) if _holds(x, "biu") else x


def _truth(holds: Any, unknown: Any) -> Any:
    if not np.any(unknown):
        return holds
    if not np.ndim(holds):
        return np.nan
    return pd.Series(np.where(unknown, np.nan, holds), name=TRUTH_VALUES)


def as_column(values: Any) -> pd.Series:
    """What NumPy or pandas returned, in a type that can take a gap."""
    if _is_text(values):
        return pd.Series(values).astype("category")
    return pd.Series(values, dtype=float, name=TRUTH_VALUES if _holds(values, "b") else None)


def _and(a: Any, b: Any) -> Any:
    fails = (_number(a) == 0) | (_number(b) == 0)  # NA & FALSE is FALSE.
    return _truth(np.logical_not(fails), (pd.isna(a) | pd.isna(b)) & np.logical_not(fails))


def _not(a: Any) -> Any:
    return _truth(_number(a) == 0, pd.isna(a))


def _texts(x: Any) -> Any:
    return pd.Series(x).astype(object).map(cell_text, na_action="ignore") if np.ndim(x) else cell_text(x)


def _comparable(a: Any, b: Any) -> tuple[Any, Any]:
    """R compares a number with text as text. Words never equal a number, so that is taken for a slip."""
    if _is_text(a) == _is_text(b):
        return (_texts(a), _texts(b)) if _is_text(a) else (a, b)
    words = pd.Series(_texts(a if _is_text(a) else b)).dropna().unique()
    if not any(map(is_number, words)):
        raise ValueError(
            f"it compares numbers with the text {listed(words, 4)}. Name a level in quotes, and a date "
            "with as.Date"
        )
    return _texts(a), _texts(b)


def _equality(compare: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    return _truth(compare(*_comparable(a, b)), pd.isna(a) | pd.isna(b))


def _order(compare: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    unknown = pd.isna(a) | pd.isna(b)
    if _is_ordered(a) or _is_ordered(b):
        levels = _texts((a if _is_ordered(a) else b).cat.categories).tolist()
        a, b = (_ranks(x, levels) for x in (a, b))
    elif _is_text(a) or _is_text(b):
        raise ValueError("text has no order. For a date, use as.Date; for levels, an ordered category")
    return _truth(compare(a, b), unknown)


def _is_ordered(x: Any) -> bool:
    return bool(getattr(getattr(x, "dtype", None), "ordered", False))


def _ranks(x: Any, levels: list[str]) -> Any:
    texts = pd.Series(_texts(x))
    if strangers := set(texts.dropna()) - set(levels):
        raise ValueError(f"{listed(sorted(strangers))} is not among the levels {listed(levels)}")
    ranks = texts.map({level: rank for rank, level in enumerate(levels, 1)}).astype(float)
    return ranks if np.ndim(x) else ranks[0]


def _is_in(x: Any, choices: Any) -> Any:
    values, choices = _comparable(pd.Series(x), pd.Series(choices))
    return values.isin(choices) if np.ndim(x) else values.isin(choices)[0]


def _on_numbers(function: Callable[..., Any], arity: int) -> Callable[..., Any]:
    def applied(*operands: Any) -> Any:
        if len(operands) != arity:  # NumPy would write its result over one more.
            raise ValueError(f"{function.__name__} takes {arity} argument")
        return function(*map(_number, operands))

    return applied


def _power(base: Any, exponent: Any) -> Any:
    return np.power(base * 1.0, exponent)  # Python's root of a negative number is complex.


def _quotient(a: Any, b: Any) -> Any:
    quotient = np.where(np.isinf(a), a / b, a // b)  # NumPy's quotient of an infinity is NaN.
    return pd.Series(quotient) if quotient.ndim == 1 else quotient[()]


# By the name of the operator's class in `ast`.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": _on_numbers(operator.add, 2),
    "Sub": _on_numbers(operator.sub, 2),
    "Mult": _on_numbers(operator.mul, 2),
    "Div": _on_numbers(operator.truediv, 2),
    "FloorDiv": _on_numbers(_quotient, 2),
    "Mod": _on_numbers(operator.mod, 2),
    "Pow": _on_numbers(_power, 2),
    "USub": _on_numbers(operator.neg, 1),
    "BitAnd": _and,
    "BitOr": lambda a, b: _not(_and(_not(a), _not(b))),
    "Invert": _not,
    "Eq": partial(_equality, operator.eq),
    "NotEq": partial(_equality, operator.ne),
    "Lt": partial(_order, operator.lt),
    "LtE": partial(_order, operator.le),
    "Gt": partial(_order, operator.gt),
    "GtE": partial(_order, operator.ge),
    "In": _is_in,
    "Column": lambda matrix, place: pd.Series(np.asarray(matrix)[:, place]),
    "Subset": lambda x, chosen: pd.Series(x)[np.asarray(chosen == 1)],
}


def _log(x: Any, base: Any = np.e) -> Any:
    exact = None if np.ndim(base) else {2: np.log2, 10: np.log10}.get(base)
    return exact(_number(x)) if exact else np.log(_number(x)) / np.log(base)


def _round(x: Any, digits: int = 0) -> Any:
    """To the nearer of the two candidates, and then to the even one. NumPy would round 0.15 up."""
    x, scale = _number(x), 10.0**digits
    steps = np.floor(x * scale)
    down, up = steps / scale, np.ceil(x * scale) / scale
    goes_up = (up - x < x - down) | ((up - x == x - down) & (steps % 2 == 1))
    return up * goes_up + down * np.logical_not(goes_up)


def _ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    if not np.ndim(test):
        raise ValueError("the test of ifelse must have a value for each row")
    kind = object if _is_text(yes) or _is_text(no) else float
    chosen = np.where(_number(test) != 0, np.asarray(yes, kind), np.asarray(no, kind))
    values = pd.Series(chosen).mask(np.asarray(pd.isna(test)))
    return _texts(values).astype("category") if kind is object else values


def _as_numeric(x: Any) -> Any:
    if _is_ordered(x):
        return _ranks(x, _texts(x.cat.categories).tolist())
    return _number(x)  # R's codes for any other factor depend on the order of its levels.


def _factor(x: Any, levels: Any = None) -> pd.Series:
    if levels is None:
        x = pd.Series(x)
        is_truth = x.name is TRUTH_VALUES and x.dropna().isin([0, 1]).all()
        return (x.map({0: False, 1: True}) if is_truth else x).astype("category")
    return pd.Series(pd.Categorical.from_codes(pd.Index(_texts(levels)).get_indexer(_texts(x)), levels))


def _cut(x: Any, breaks: Any, *, right: bool = True, include_lowest: bool = False) -> pd.Series:
    x = pd.Series(_number(x))
    if np.size(breaks) == 1:  # a number of intervals
        breaks, include_lowest = np.linspace(x.min(), x.max(), int(breaks) + 1), True
    breaks = np.sort(breaks)
    if (np.diff(breaks) == 0).any():
        raise ValueError("the breaks of cut must differ")
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0]], codes[x == breaks[-1]] = 0, len(breaks) - 2
    codes[codes == len(breaks) - 1] = -1
    intervals = pd.IntervalIndex.from_breaks(breaks, "right" if right else "left")
    return pd.Series(pd.Categorical.from_codes(codes, intervals.map(str)))


def _combine(*parts: Any) -> Any:
    kind = object if any(map(_is_text, parts)) else float
    return np.concatenate([np.asarray(part, kind).ravel() for part in parts])


def _summary(function: Callable[[Any], Any]) -> Callable[..., Any]:
    """Gaps are always left out, since R's NA would make the term missing in every row."""
    return lambda x, *, na_rm=True: function(np.asarray(_number(x), float))


def _rowwise(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *columns: reduce(function, map(_number, columns))


_ELEMENTWISE = (np.abs, np.sqrt, np.exp, np.exp2, np.log2, np.log10, np.log1p, np.floor, np.sin, np.cos)
R_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{each.__name__.replace("absolute", "abs"): _on_numbers(each, 1) for each in _ELEMENTWISE},
    "ceiling": _on_numbers(np.ceil, 1),
    "exp10": lambda x: _power(10, _number(x)),
    "log": _log,
    "round": _round,
    "pmin": _rowwise(np.minimum),
    "pmax": _rowwise(np.maximum),
    "mean": _summary(np.nanmean),
    "median": _summary(np.nanmedian),
    "sd": _summary(partial(np.nanstd, ddof=1)),
    "min": lambda *parts, na_rm=True: np.nanmin(_number(_combine(*parts))),
    "max": lambda *parts, na_rm=True: np.nanmax(_number(_combine(*parts))),
    "sum": lambda *parts, na_rm=True: np.nansum(_number(_combine(*parts))),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1), *, na_rm=True: np.nanquantile(_number(x), probs),
    "I": lambda x: x,
    "c": _combine,
    "ifelse": _ifelse,
    "is.na": pd.isna,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.Date": lambda x: plain(pd.Series([pd.Timestamp.fromisoformat(x)]))[0] if _is_text(x) else x // 1,
    "factor": _factor,
    "cut": _cut,
}


def python_names() -> dict[str, Any]:
    """NumPy and formulaic's transforms, which take no gaps."""
    from formulaic.transforms import TRANSFORMS, basis_spline, poly

    def checked_poly(x: Any, degree: int = 1, raw: bool = False) -> Any:
        if np.ndim(degree):
            raise ValueError("poly takes one column and a degree")
        if not raw and degree >= (distinct := len(np.unique(x))):
            raise ValueError(f"the degree must be less than the number of distinct values, {distinct}")
        return poly(_number(x), degree, raw)

    def spline(x: Any, df: int | None = None, knots: Any = None, *more: Any, **options: Any) -> Any:
        in_order = None if knots is None else np.sort(np.ravel(knots)).tolist()  # formulaic assumes it
        return basis_spline(_number(x), df, in_order, *more, **options)

    return {**TRANSFORMS, "poly": checked_poly, "bs": spline}
