"""Which unit of a design each value of a column, a Series or an array belongs to."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import InputError, listed
from ..io.frames import as_frame, column, require_clear_alignment
from ..io.spellings import blanks_as_gaps
from ..messages import Argument, Message, Wording
from ..results.record import DesignRecord
from .quantities import as_quantity, column_and_level, level_indicator

UNMATCHED, UNKNOWN = -1, -2

_TABLE_ID = Wording("id=", command="--data-id")


@dataclass(frozen=True)
class Source:
    """A table, and for each of its rows a unit, `UNMATCHED` (in no set) or `UNKNOWN` (not in the design).

    `row` is each row's position in the design's own table, unless the table is joined by unit.
    """

    table: pd.DataFrame
    unit: Ints
    ids: pd.Index | None
    id_name: Hashable
    row: Ints | None = None


def own_source(design: DesignRecord) -> Source:
    """The table that the design was built from."""
    sample, id_name = design.sample, design.settings.id
    unit = sample.by_row(np.where(design.stars.labels >= 0, np.arange(sample.n), UNMATCHED), UNMATCHED)
    ids = pd.Index(sample.data[id_name]) if id_name is not None and id_name in sample.data else None
    return Source(sample.data, unit, ids, id_name, np.arange(len(unit)))


def joined_source(design: DesignRecord, data: Any, id: Hashable, aggregate: bool) -> Source:
    """Another table, joined to the design by id: for a design of clusters, the rows' id or the clusters'."""
    table, own, cluster = as_frame(data), own_source(design), design.settings.cluster
    by_member = cluster is not None
    if by_member and id in (None, cluster) and _has_the_same_rows(design, table):
        return replace(own, table=table)
    if by_member:
        lacks_ids = id is None and own.id_name not in (*table.columns, table.index.name)
        if aggregate or own.id_name is None or lacks_ids or id == cluster:
            first = design.sample.rows
            own, by_member = Source(own.table.iloc[first], own.unit[first], design.sample.ids, cluster), False
    name = own.id_name if id is None else id
    keys = _ids_in(table, name, own)
    if keys.nlevels == 1 and keys.hasnans:
        raise InputError(
            f"The id is missing in rows {listed(table.index[keys.isna()])}. Fill or remove them."
        )

    known = own.table.index if own.ids is None else own.ids
    if not known.is_unique:
        raise InputError(
            "The design's row labels repeat, so nothing can be joined to it. Match with ",
            Argument("id="),
            ".",
        )
    row = _positions(known, keys)
    if not (row >= 0).any():
        raise InputError(
            f"None of the table's ids ({listed(keys.unique(), 3)}) is in the design ({listed(known, 3)})."
        )
    return Source(table, np.where(row >= 0, own.unit[row], UNKNOWN), keys, name, row if by_member else None)


def _has_the_same_rows(design: DesignRecord, table: pd.DataFrame) -> bool:
    """Whether the table repeats the design's clusters and covariates row by row, when there are no ids."""
    settings, own = design.settings, design.sample.data
    names = [settings.cluster, *(name for name in settings.covariates if name not in settings.computed)]
    if settings.id is not None or len(names) == 1 or not all(name in table and name in own for name in names):
        return False
    theirs, ours = (each[names].astype(object).reset_index(drop=True) for each in (table, own))
    return theirs.equals(ours)


def _ids_in(table: pd.DataFrame, name: Hashable, own: Source) -> pd.Index:
    """Each row's id: the column or index of that name, or without a name the index."""
    if name is None and own.table.index.name is None and isinstance(table.index, pd.RangeIndex):
        # Default row numbers survive a sort or a merge that has moved the rows, so they prove nothing.
        raise InputError(
            "The design has no id to join the table by. Name the table's column that holds the design's "
            "row labels with " + Message(_TABLE_ID, ", or match with ", Argument("id="), ".")
        )
    if name is None or (name not in table and name == table.index.name):
        return table.index
    advice = Message(" Name the column that holds the design's ids with ", _TABLE_ID, ".")
    return pd.Index(_column(table, name, "id", advice))


def values_by_row(source: Source, variable: Any, role: str, notes: list[str]) -> pd.Series:
    """The variable in the order of the source's rows. What was assumed on the way is added to `notes`."""
    if is_name(variable):
        advice = Message(" To join another table by id, give it with ", Argument("data="), ".")
        name, level = column_and_level(variable, source.table.columns)
        values = _column(source.table, name, role, advice)
        return _read(values, role, notes) if level is None else level_indicator(values, level)
    if isinstance(variable, pd.Series):
        return _aligned(source, _read(variable, role, notes), role)
    shape = np.shape(variable)
    if shape != (len(source.table),):
        raise InputError(
            f"The {role} must be a column name, a Series, or an array with a value for each of the table's "
            f"{len(source.table):,} rows, matched or not; it has shape {shape}."
        )
    return _read(pd.Series(variable, name=role), role, notes)


def _read(values: pd.Series, role: str, notes: list[str]) -> pd.Series:
    return blanks_as_gaps(values) if role in ("covariate", "subgroup") else as_quantity(values, notes)


def is_name(variable: Any) -> bool:
    return isinstance(variable, str | int | np.integer | tuple)


def _column(table: pd.DataFrame, name: Hashable, role: str, advice: str) -> pd.Series:
    """`column`, with advice added to its error if the table lacks the name."""
    try:
        return column(table, name, role)
    except InputError as error:
        raise InputError(error.message, "" if name in table else advice) from None


def _aligned(source: Source, series: pd.Series, role: str) -> pd.Series:
    """Align on the table's index or on its ids, and refuse to guess when the two disagree."""
    index, ids = source.table.index, source.ids
    by_id = ids is not None and series.index.name is not None and series.index.name == source.id_name
    if series.index.equals(ids if by_id else index):
        return series
    if not series.index.is_unique:
        raise InputError(
            f"The {role}'s index repeats {listed(series.index[series.index.duplicated()].unique())}, "
            "so it cannot be aligned. For several rows a unit, pass the table with ",
            Argument("data="),
            " and ",
            Argument("aggregate='mean'"),
            ".",
        )
    readings = []
    if index.is_unique and not by_id:
        readings.append(_positions(series.index, index))
    if ids is not None:
        readings.append(_positions(series.index, ids))
    readings = [found for found in readings if (found >= 0).any()]
    if not readings:
        raise InputError(
            f"The {role}'s index ({listed(series.index, 3)}) does not identify the table's rows "
            f"({listed(index, 3)}). Index it as the table is or by id, or pass an array in the table's order."
        )
    if len(readings) == 2 and not np.array_equal(readings[0], readings[1]):
        raise InputError(
            f"The {role}'s index could hold row labels or ids. If ids, say so with .rename_axis("
            f"{source.id_name!r}); if row labels, .reindex() it to the table's index."
        )
    require_clear_alignment(series, readings[0], f"the {role}")
    return series.reset_index(drop=True).reindex(readings[0])


def _positions(labels: pd.Index, wanted: pd.Index) -> Ints:
    """Where each wanted label is, or -1. A file may have turned the id 17 into the text "17"."""
    if labels.nlevels != wanted.nlevels:
        return np.full(len(wanted), -1)
    found = labels.get_indexer(wanted)
    if labels.nlevels > 1 or (found >= 0).any():
        return found
    text = labels.astype(str)
    return text.get_indexer(wanted.astype(str)) if text.is_unique else found
