"""The alternating cycles and paths by which other pairings differ from a base.

Any of them that share no unit can be applied together, and their effects on the cost and the rows add up.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....arrays import Bools, Floats, Ints
from ....problem.programme.rows import CANCELLED
from .pair_rows import PairRows


@dataclass(frozen=True, eq=False)
class Cycles:
    """A *change* gives one of `units` its entry of `mates`. Each cycle is a row of `changes`."""

    base: Ints
    units: Ints
    mates: Ints
    changes: sparse.csr_array
    source: Ints  # the pairing that each cycle came from
    cost: Floats
    on_rows: Floats

    @classmethod
    def between(cls, base: Ints, others: Sequence[Ints], rows: PairRows) -> Cycles:
        """Each once, and without those that neither move a row nor save anything."""
        stacked = np.array(others, np.int64).reshape(-1, rows.n)
        source, units = np.nonzero(stacked != base)
        mates = stacked[source, units]
        changes = _connected(source * rows.n, units, base[units], mates)
        by_unit, by_mate = np.random.default_rng(0).random((2, rows.n + 1))
        changes = changes[_first_of_each(changes @ (by_unit[units] * by_mate[mates]))]

        cost, sign, is_single = np.subtract(rows.shares(units, mates), rows.shares(units, base[units]))
        at_units = sparse.eye_array(rows.n, format="csr")[units]
        by_end = (changes * sign) @ at_units @ rows.contrast + (
            changes * is_single
        ) @ at_units @ rows.discarded
        on_rows = by_end.toarray() + np.outer(changes @ is_single, rows.per_discard - rows.per_pair / 2)
        on_functions = rows.function_shares(units, mates) - rows.function_shares(units, base[units])
        on_rows += changes @ on_functions @ rows.on_functions.T
        on_rows[np.abs(on_rows) < CANCELLED] = 0
        source = source[changes.indices[changes.indptr[:-1]]]
        found = cls(base, units, mates, changes, source, changes @ cost, on_rows)
        return found[(found.cost < 0) | on_rows.any(axis=1)]

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, which: Ints | Bools) -> Cycles:
        return replace(
            self,
            changes=self.changes[which],
            source=self.source[which],
            cost=self.cost[which],
            on_rows=self.on_rows[which],
        )

    def conflicts(self) -> sparse.csr_array:
        """A row for each group of cycles that share a unit."""
        cycle, change = self.changes.nonzero()
        entries = np.ones(len(cycle)), (self.units[change], cycle)
        by_unit = sparse.csr_array(entries, (len(self.base), len(self)))
        by_unit = by_unit[np.diff(by_unit.indptr) > 1]
        return by_unit[_first_of_each(by_unit @ np.random.default_rng(0).random(len(self)))]

    def applied(self) -> Ints:
        """The base with all of them, which must share no unit."""
        mate, made = self.base.copy(), self.changes.indices
        mate[self.units[made]] = self.mates[made]
        return mate


def _connected(offset: Ints, units: Ints, old: Ints, new: Ints) -> sparse.csr_array:
    """A row for each group of changes that old and new pairs link. `offset` keeps the pairings apart."""
    keys, count = offset + units, len(units)
    starts = np.r_[np.flatnonzero(old >= 0), np.flatnonzero(new >= 0)]
    ends = np.searchsorted(keys, np.r_[(offset + old)[old >= 0], (offset + new)[new >= 0]])
    links = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (count, count))
    groups, group = connected_components(links, directed=False)
    return sparse.csr_array((np.ones(count), (group, np.arange(count))), (groups, count))


def _first_of_each(hashes: Floats) -> Ints:
    return np.unique(hashes, return_index=True)[1]
