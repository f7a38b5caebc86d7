"""Which columns a balance table describes, and their coding as numbers."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..constraints import FineBalance, MeanBalance, QuantileBalance
from ..errors import InputError
from ..io.columns import plain
from ..io.frames import as_names, column
from ..results.record import DesignRecord

if TYPE_CHECKING:
    from ..problem.problem import Problem

Names = Hashable | Iterable[Hashable] | None
# Column names, each with whether to show it level by level too if it holds numbers.
Columns = dict[Hashable, bool]
_Balance = FineBalance | MeanBalance | QuantileBalance

_MOST_PRODUCTS = 2000  # Nobody reads a longer table, and each row takes two Kolmogorov-Smirnov tests.


def chosen_columns(designs: Iterable[DesignRecord | Problem], names: Names = None) -> Columns:
    """The columns named, or else all that any of the designs matches on or balances."""
    covariates: Columns = {}
    balanced: Columns = {}
    for design in designs:
        covariates |= dict.fromkeys(design.sample.row_covariates.columns, False)
        for constraint in design.settings.constraints:
            if isinstance(constraint, _Balance):
                for name in constraint.columns:
                    if name in design.sample.data:  # A saved design may have left it behind.
                        balanced[name] = balanced.get(name, False) or isinstance(constraint, FineBalance)
    found = covariates | balanced
    return found if names is None else {name: found.get(name, False) for name in as_names(names)}


def forced_balance(design: DesignRecord) -> str | None:
    """A warning for a balance test that passes, if the design was made to pass it."""
    settings = design.settings
    causes = []
    if any(isinstance(constraint, _Balance) for constraint in settings.constraints):
        causes.append("a constraint")
    if settings.dose_score is not False:
        causes.append("the dose score")
    if not causes:
        return None
    on_slopes = any(isinstance(each, MeanBalance) and each.view == "slope" for each in settings.constraints)
    directly = (
        " A limit on the slopes holds down the very sums that the test is made of." if on_slopes else ""
    )
    return (
        f"Balance was forced by {' and '.join(causes)}, so a passed balance test is no evidence that the "
        f"doses are as good as random.{directly}"
    )


def read_columns(design: DesignRecord, columns: Columns, *, by_row: bool = False) -> pd.DataFrame:
    """By unit, or by a cluster's row, as numbers or categories. A column that was never used may have gaps.

    Numbers that are shown by level come twice under one name: as numbers, then as a category.
    """
    if not columns:
        raise InputError("There are no covariates to describe. Name columns of the data in `covariates`.")
    sample, covariates, read = design.sample, design.sample.row_covariates, []
    for name, by_level in columns.items():
        matched = name in covariates.columns
        if matched and not by_level:
            read.append(covariates[name])
            continue
        values = column(sample.data, name, "covariates").iloc[sample.source_rows]
        if sample.members is None:
            values = values.set_axis(sample.ids)
        if not by_level:
            read.append(plain(values))
            continue
        if matched and covariates[name].dtype == float:
            read.append(covariates[name])
        elif values.dtype.kind in "iufmM":
            read.append(plain(values))
        read.append(values.astype("category"))
    if sample.members is not None and not by_row:
        read = [term for values in read for term in sample.members.averaged(values)]
    frame = pd.DataFrame({place: values.array for place, values in enumerate(read)})
    return frame.set_axis(pd.Index([values.name for values in read], tupleize_cols=False), axis=1)


def levels_in_order(design: DesignRecord, values: pd.Series) -> list[Hashable]:
    """A category's levels that occur: in the order that the data declares, or else sorted."""
    levels = list(values.cat.remove_unused_categories().cat.categories)
    declared = list(getattr(design.sample.data[values.name].dtype, "categories", ()))
    return [level for level in declared if level in levels] + [
        level for level in levels if level not in declared
    ]


def first_of_two_levels(design: DesignRecord, columns: pd.DataFrame) -> list[str]:
    """The terms that say nothing more than the other level of their category does."""
    categories = (values for _, values in columns.items() if isinstance(values.dtype, pd.CategoricalDtype))
    return [f"{each.name} = {levels_in_order(design, each)[0]}" for each in categories if each.nunique() == 2]


def product_terms(
    columns: pd.DataFrame, *, squares: bool, interactions: bool
) -> Iterator[tuple[str, Floats]]:
    """Squares of numbers, and products of two columns' terms. Numbers are measured from their means."""
    terms: dict[Hashable, dict[str, Floats]] = {}
    for name, values in columns.items():
        if name in terms:
            continue
        if values.dtype == float:
            centered = (values - values.mean()).to_numpy()
            terms[name] = {str(name): centered}
            if squares and values.nunique() > 2:
                yield f"{name}²", centered**2
        elif interactions:
            _check_products(values.nunique())
            codes, levels = pd.factorize(values, sort=True)
            terms[name] = {
                f"{name} = {level}": np.where(codes < 0, np.nan, codes == code)
                for code, level in enumerate(levels)
            }
    if interactions:
        pairs = list(itertools.combinations(terms.values(), 2))
        _check_products(sum(len(first) * len(second) for first, second in pairs))
        for first, second in pairs:
            for one, other in itertools.product(first, second):
                yield f"{one} × {other}", first[one] * second[other]


def _check_products(count: int) -> None:
    if count > _MOST_PRODUCTS:
        raise InputError(
            f"Interactions would add {count:,} rows or more, and the limit is {_MOST_PRODUCTS:,}. "
            "Name fewer columns in `covariates`."
        )


def numeric_terms(columns: pd.DataFrame) -> Iterator[Floats]:
    """Of complete columns, each number as it is and each level as an indicator, one at a time."""
    for _, values in columns.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes = values.cat.codes.to_numpy()
            yield from ((codes == code).astype(float) for code in np.unique(codes))
        else:
            yield values.to_numpy(dtype=float)
