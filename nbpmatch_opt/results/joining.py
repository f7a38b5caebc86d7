"""Join a table to a saved design, and notice when it is not the table that was matched."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import InputError, listed
from ..io.columns import clear_blanks, read_ids
from ..io.conversion import as_numbers, plain, reading_notes, refuse_ambiguous_dates
from ..io.frames import column, folded
from ..io.value_labels import CODES, VARIABLE_LABELS

_SIGNIFICANT_BITS = 24  # about seven digits: a trip through a spreadsheet keeps the fingerprint


@dataclass(frozen=True)
class Fingerprint:
    """A digest of one column over the units, in the design's order."""

    holds: str  # "numbers" or "labels"
    sha256: str

    @classmethod
    def of(cls, values: pd.Series, holds: str) -> Fingerprint:
        comparable = _comparable(values, holds)
        if holds == "labels":
            return cls(holds, hashlib.sha256(json.dumps(comparable.tolist()).encode()).hexdigest())
        fraction, power = np.frexp(comparable)
        rounded = np.ldexp(np.round(np.ldexp(fraction, _SIGNIFICANT_BITS)), power - _SIGNIFICANT_BITS)
        # -0.0 becomes 0.0, and infinity, which no column holds, stands for every kind of NaN.
        content = np.where(np.isnan(rounded), np.inf, rounded + 0.0).astype("<f8").tobytes()
        return cls(holds, hashlib.sha256(content).hexdigest())


def kind_of(values: pd.Series) -> str:
    """What a `Fingerprint` of this column holds."""
    return "numbers" if plain(values).dtype == float else "labels"


def declare_categories(table: pd.DataFrame, fingerprints: Mapping[Hashable, Fingerprint]) -> None:
    """What was matched as a category stays one, though a file or a later release may read it otherwise."""
    for name, expected in fingerprints.items():
        if name in table and expected.holds == "labels":
            with suppress(InputError):
                if kind_of(table[name]) == "labels":
                    refuse_ambiguous_dates(table[name])
                    continue
            table[name] = table[name].astype("category")


@dataclass(frozen=True)
class SavedRows:
    """The saved columns by row, the row of each unit, and what to expect of every column that was used."""

    table: pd.DataFrame
    rows: Ints
    id: Hashable | None
    fingerprints: Mapping[Hashable, Fingerprint]

    def join(self, data: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
        """`data`, which may be changed, with the saved columns in it, and the row of each unit there."""
        used = list(self.fingerprints) if self.id is None else [*self.fingerprints, self.id]
        data = data.rename(columns=_respellings(data.columns, used))
        for key in self.table.attrs.keys() & {CODES, VARIABLE_LABELS}:  # A text file keeps neither.
            data.attrs[key] = data.attrs.get(key, {}) | self.table.attrs[key]
        without_blanks = data.copy(deep=False)  # Designs saved by 0.1.0 matched empty text as a level.
        clear_blanks(without_blanks, self.fingerprints)
        faults = []
        for rows in self._alignments(data):
            for table in (without_blanks, data):
                fault = self._fault(table, rows)
                if fault is None:
                    return self._merged(table, rows), rows
                faults.append(fault)
        raise InputError(f"data is not the table that this design was made from: {faults[0]}")

    def _alignments(self, data: pd.DataFrame) -> Iterator[Ints]:
        """Where each unit may be in `data`, the likeliest way first; -1 where it is absent."""
        saved = read_ids(self.table, self.id)
        if self.id is not None:
            in_index = self.id not in data and self.id in data.index.names
            yield _positions(saved[self.rows], read_ids(data.index.to_frame() if in_index else data, self.id))
            return
        labels = read_ids(data, saved.name) if saved.name in data else data.index
        checkable = any(name in data for name in self.fingerprints)
        are_row_numbers = saved.name is None and saved.dtype.kind in "iu"
        if are_row_numbers and self.fingerprints and not checkable:
            raise InputError(
                "This design was made without an id column, so only its row numbers tie data to it. "
                f"Include the column {next(iter(self.fingerprints))!r}, so that the order can be checked."
            )
        if saved.is_unique and labels.is_unique:
            if _counts_rows(saved) and _counts_rows(labels) and len(saved) == len(labels):
                labels = labels - labels.min() + saved.min()  # The command line counts from 1, pandas from 0.
            yield _positions(saved[self.rows], labels)
        if len(data) == len(saved) and (checkable or labels.equals(saved)):
            yield self.rows  # A file does not keep an index, but it keeps the order.
        elif not (saved.is_unique and labels.is_unique):
            raise InputError(
                "The index has repeated labels, so data must have the same rows in the same order."
            )

    def _fault(self, data: pd.DataFrame, rows: Ints) -> str | None:
        """Why these rows of `data` are not the saved units, if they are not."""
        ids = read_ids(self.table, self.id)[self.rows]
        if (rows < 0).any():
            hint = " If the ids lost their zeros, read it with nbp.read_table." if (rows < 0).all() else ""
            return f"it has no row for {(rows < 0).sum():,} of the units: {listed(ids[rows < 0])}.{hint}"
        for name, expected in self.fingerprints.items():
            if name not in data:
                continue
            given = column(data, name, "data").iloc[rows]
            if name not in self.table:
                if Fingerprint.of(given, expected.holds) != expected:
                    return f"column {name!r} does not match the saved fingerprint."
                continue
            saved = self.table[name].iloc[self.rows]
            holds = expected.holds
            if given.dtype.kind in "mM" and reading_notes(saved.astype(object)):
                holds = "numbers"  # Times that were matched as text, and are now read as times.
            now, then = _comparable(given, holds), _comparable(saved, holds)
            same = now == then
            if holds == "numbers":
                same = np.isclose(now, then, rtol=2.0 ** (1 - _SIGNIFICANT_BITS), atol=0, equal_nan=True)
            if not same.all():
                first = int(np.argmin(same))
                return (
                    f"column {name!r} differs from the saved one for {listed(ids[~same])} "
                    f"({now[first]}, and it was {then[first]})."
                )
        return None

    def _merged(self, data: pd.DataFrame, rows: Ints) -> pd.DataFrame:
        for name in self.fingerprints:
            if name not in data and name in self.table:
                by_unit = self.table[name].iloc[self.rows].set_axis(rows)
                data[name] = by_unit.reindex(range(len(data))).array
        declare_categories(data, self.fingerprints)
        return data


def _comparable(values: pd.Series, holds: str) -> Floats:
    if holds == "numbers":
        return as_numbers(values, "data").to_numpy()
    codes, levels = pd.factorize(values.astype(object))
    return np.array([*map(_text, levels), None], dtype=object)[codes]


def _text(label: Any) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _positions(wanted: pd.Index, labels: pd.Index) -> Ints:
    """By value, or failing that by spelling, since a file does not tell the id 17 from "17"."""
    found = labels.to_flat_index().get_indexer(wanted.to_flat_index())
    if (found < 0).any():
        wanted_texts, texts = pd.Index(map(_text, wanted)), pd.Index(map(_text, labels))
        if texts.is_unique and wanted_texts.is_unique:
            return np.where(found < 0, texts.get_indexer(wanted_texts), found)
    return found


def _counts_rows(labels: pd.Index) -> bool:
    """Whether these distinct labels are consecutive whole numbers from 0 or 1, in any order."""
    starts_counting = labels.dtype.kind in "iu" and labels.min() in (0, 1)
    return starts_counting and labels.max() - labels.min() + 1 == len(labels)


def _respellings(columns: pd.Index, wanted: list[Hashable]) -> dict[Hashable, Hashable]:
    """The wanted name for each column that differs from it only in case or spacing."""
    absent = {folded(name): name for name in wanted if name not in columns}
    return {name: absent[folded(name)] for name in columns if folded(name) in absent and name not in wanted}
