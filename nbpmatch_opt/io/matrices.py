"""Distances that the user brings: a square matrix or a table of allowed edges."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..runtime.memory import require_memory
from .conversion import as_numbers, rows_of
from .frames import as_frame, folded

# Two computations of one distance may differ this much: relatively, and absolutely near zero.
SAME_DISTANCE, ZERO_DISTANCE = 1e-9, 1e-12
_BYTES_PER_ENTRY = 17.0  # a checked copy, one in the order of the doses, and a mask
_BLOCK_ROWS = 512  # compared with their mirror image at once, to keep the temporary arrays small


@dataclass(frozen=True)
class GivenDistances:
    """Either `matrix` or `edges`, over the positions of `labels`. `labelled` if the user gave those."""

    labels: pd.Index
    labelled: bool
    matrix: Floats | None = None
    edges: tuple[Ints, Ints, Floats] | None = None


def read_distances(distances: Any) -> GivenDistances:
    shape: tuple[int, ...] = getattr(distances, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1]:
        require_matrix_memory(shape[0])
    if not hasattr(distances, "columns"):
        matrix = _numbers(distances)
        labels = pd.RangeIndex(len(matrix) if matrix.ndim else 0)
        return GivenDistances(labels, labelled=False, matrix=_checked(matrix, labels))
    table = distances if isinstance(distances, pd.DataFrame) else as_frame(distances, "distances")
    rows, columns = [str(label) for label in table.index], [str(label) for label in table.columns]
    square = len(rows) == len(columns)
    if square and set(rows) == set(columns):
        if len(set(rows)) < len(rows):
            repeated = listed(table.index[pd.Index(rows).duplicated()])
            raise InputError(f"distances: the matrix has duplicate ids: {repeated}. Give each unit its own.")
        matrix = _numbers(table.iloc[:, pd.Index(columns).get_indexer(pd.Index(rows))])
        return GivenDistances(table.index, labelled=True, matrix=_checked(matrix, table.index))
    if len(columns) == 3 and not (square and _has_zero_diagonal(table)):
        return _edge_table(table)
    if square and table.index.equals(pd.RangeIndex(len(rows))) and table.columns.is_unique:
        return GivenDistances(table.columns, labelled=True, matrix=_checked(_numbers(table), table.columns))
    if square and (unknown := sorted(set(columns) - set(rows))):
        raise InputError(
            f"distances: the matrix has columns {listed(unknown, 4)} and no such rows; its rows are "
            f"{listed(rows, 4)}. Give the rows and the columns the same labels."
        )
    raise InputError(
        f"distances is a table of {len(rows)} rows and {len(columns)} columns. Pass a square matrix with the "
        "same labels on its rows and columns, or three columns: one id, the other id and their distance."
    )


def require_matrix_memory(n: int) -> None:
    require_memory(
        _BYTES_PER_ENTRY * n * n,
        f"A distance matrix of {n:,} units",
        "Use a built-in distance on the covariates, or a table of the allowed pairs.",
    )


def distance_column(names: Iterable[Hashable]) -> int:
    """Which of an edge table's three columns holds the distance: the one so named, or else the last."""
    return next((k for k, name in enumerate(names) if folded(name) in ("distance", "cost")), 2)


def _has_zero_diagonal(table: pd.DataFrame) -> bool:
    """Tells a 3 × 3 matrix with column labels only from a table of three edges."""
    numeric = all(pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes)
    return numeric and not np.diag(_numbers(table)).any() and np.array_equal(table, table.T)


def _numbers(values: Any) -> Floats:
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            return values.to_numpy(float, na_value=np.nan, copy=True)
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"distances must be numbers ({error}). Use inf to forbid a pair.") from None


def _checked(matrix: Floats, labels: pd.Index) -> Floats:
    """Refuse what is no distance matrix. Zeroes the diagonal and makes it exactly symmetric, in place."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"distances must be a square matrix, not of shape {matrix.shape}. "
            "Pass an edge table as a DataFrame."
        )
    np.fill_diagonal(matrix, 0)

    def refuse(faulty: Bools, start: int, fault: str, way_out: str) -> None:
        if faulty.any():
            i, j = np.argwhere(faulty)[0] + (start, 0)
            raise InputError(
                f"distances: the matrix is {fault} at row {labels[i]}, column {labels[j]} "
                f"({matrix[i, j]:g}, mirrored by {matrix[j, i]:g}). {way_out}"
            )

    refuse(np.isnan(matrix), 0, "NaN", "Use inf to forbid a pair.")
    refuse(matrix < 0, 0, "negative", "Distances must be at least 0.")
    for start in range(0, len(matrix), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        rows, mirror = matrix[block], matrix[:, block].T
        unequal = ~np.isclose(rows, mirror, rtol=SAME_DISTANCE, atol=ZERO_DISTANCE)
        refuse(unequal, start, "not symmetric", "Make it symmetric, for example as (D + D.T) / 2.")
        rows[:] = np.minimum(rows, mirror)
    return matrix


def _edge_table(table: pd.DataFrame) -> GivenDistances:
    at = distance_column(table.columns)
    distance = as_numbers(table.iloc[:, at], "distances", infinite=True).to_numpy()
    codes, labels = pd.factorize(pd.concat([table.iloc[:, k] for k in range(3) if k != at]))
    i, j = codes.reshape(2, -1)
    pair = np.minimum(i, j) * len(labels) + np.maximum(i, j)
    smallest = pd.Series(distance).groupby(pair).transform("min").to_numpy()
    for faulty, fault in (
        ((i < 0) | (j < 0), "a missing id"),
        (np.isnan(distance), "a NaN or missing distance"),
        (distance < 0, "a negative distance"),
        (~np.isclose(distance, smallest, rtol=SAME_DISTANCE), "a second distance for a pair"),
    ):
        if faulty.any():
            rows = rows_of(table.iloc[:, at], faulty)
            raise InputError(f"distances: the edge table has {fault} in {rows}. Correct or remove them.")
    return GivenDistances(pd.Index(labels), labelled=True, edges=(i, j, smallest))
