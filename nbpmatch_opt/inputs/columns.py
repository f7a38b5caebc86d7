"""Doses, ids and covariates as plain values: float64 numbers or categories."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from .frames import column

MISSING_POLICIES = ("error", "indicator", "drop")


def plain(values: pd.Series) -> pd.Series:
    """Numbers as float64, anything else as a category whose levels do not depend on the row order."""
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = pd.Series(values.to_numpy(float, na_value=np.nan), index=values.index, name=values.name)
        if np.isinf(numbers).any():
            rows = listed(values.index[np.isinf(numbers)])
            raise InputError(f"Column {values.name!r} is infinite in rows {rows}. Correct or remove them.")
        return numbers
    codes, levels = pd.factorize(values)
    order = sorted(range(len(levels)), key=lambda level: str(levels[level]))
    categories = pd.Categorical.from_codes(codes, pd.Index(list(levels), dtype=object))
    return pd.Series(
        categories.reorder_categories(categories.categories[order]), values.index, name=values.name
    )


def require_complete(values: pd.Series, role: str) -> None:
    if values.isna().any():
        rows = listed(values.index[values.isna()])
        raise InputError(f"{role}: column {values.name!r} is missing in rows {rows}. Fill or remove them.")


def require_numbers(values: pd.Series, role: str) -> Floats:
    """A column that `plain` returned, as numbers."""
    if values.dtype != float:
        raise InputError(f"{role}: column {values.name!r} must hold numbers. Recode it.")
    return values.to_numpy()


def read_ids(data: pd.DataFrame, id: Hashable | None) -> pd.Index:
    """The id column, or else the index."""
    if id is None:
        return data.index
    values = column(data, id, "id")
    require_complete(values, "id")
    ids = pd.Index(values)
    if not ids.is_unique:
        repeated = listed(ids[ids.duplicated()].unique())
        raise InputError(f"id: column {id!r} has duplicate ids: {repeated}. Give each row its own.")
    return ids


def read_dose(data: pd.DataFrame, dose: Hashable, missing: str) -> Floats:
    """The dose of each row; NaN only under `missing="drop"`."""
    values = plain(column(data, dose, "dose"))
    if missing != "drop":
        require_complete(values, "dose")
    return require_numbers(values, "dose")


def read_covariates(data: pd.DataFrame, names: Sequence[Hashable], missing: str) -> pd.DataFrame:
    """Plain covariates by row position; gaps remain unless `missing="error"`."""
    if missing not in MISSING_POLICIES:
        raise InputError(f"missing must be one of {listed(MISSING_POLICIES)}, not {missing!r}.")
    columns = {name: plain(column(data, name, "covariates")) for name in names}
    if missing == "error":
        for values in columns.values():
            require_complete(values, "covariates")
    return pd.DataFrame({name: values.array for name, values in columns.items()}, pd.RangeIndex(len(data)))


def complete_rows(
    ids: pd.Index, dose: Floats | None, covariates: pd.DataFrame, missing: str
) -> tuple[Ints, tuple[str, ...]]:
    """The positions of the rows to match, and a note on any that are dropped."""
    dropped: Bools = np.zeros(len(ids), bool)
    if missing == "drop":
        dropped = covariates.isna().any(axis=1).to_numpy() | (False if dose is None else np.isnan(dose))
    notes = (f"Dropped {dropped.sum():,} rows with missing values: {listed(ids[dropped])}.",)
    return np.flatnonzero(~dropped), notes if dropped.any() else ()


def fill_gaps(covariates: pd.DataFrame) -> tuple[pd.DataFrame, dict[Hashable, Hashable]]:
    """Impute what is still missing. Also returns the covariate that each added indicator stands for."""
    filled, added = covariates.copy(), {}
    for name, values in covariates.items():
        if values.hasnans and values.dtype == float:
            filled[name] = values.fillna(values.mean())
            filled[f"{name} (missing)"] = values.isna().astype(float)
            added[f"{name} (missing)"] = name
        elif values.hasnans:
            filled[name] = values.cat.add_categories("(missing)").fillna("(missing)")
    return filled, dict(added)


def indicators(values: pd.Series) -> tuple[Floats, list[str]]:
    """A plain column as a matrix with names: itself, or one indicator for each level."""
    if values.dtype == float:
        return values.to_numpy()[:, None], [str(values.name)]
    codes, levels = pd.factorize(values, sort=True)
    matrix = (codes[:, None] == np.arange(len(levels))).astype(float)
    return matrix, [f"{values.name} = {level}" for level in levels]
