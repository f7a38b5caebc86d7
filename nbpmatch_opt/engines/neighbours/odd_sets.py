"""Nested odd sets of nodes with their duals, laid out so that each set is a run."""

from __future__ import annotations

import operator
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints


class OddSets:
    """Set k is the `sizes[k]` nodes of `order` that start at node `heads[k]`."""

    def __init__(self, n: int, order: Ints, heads: Ints, sizes: Ints, duals: Ints) -> None:
        self.order, self.sizes, self.duals = order, sizes, duals
        self.position = np.full(n, -1)
        self.position[order] = np.arange(len(order))
        self.starts = self.position[heads]
        # Two nodes share the least of what the adjacent nodes between them share, so this is a sparse table
        # of range minima: table[level, k] is the dual shared by the nodes at k and at k + 2**level.
        levels = [self._running_total(sizes - 1)]
        while 2 ** len(levels) < sizes.max(initial=0):
            step = 2 ** (len(levels) - 1)
            levels.append(np.minimum(levels[-1], np.r_[levels[-1][step:], np.zeros(step, np.int64)]))
        self.table = np.array([*levels, np.zeros_like(levels[0])])
        self._breaks = np.r_[-1, np.flatnonzero(levels[0] == 0)]  # where each outermost set ends

    @classmethod
    def none(cls, n: int) -> OddSets:
        return cls(n, *[np.empty(0, np.int64)] * 4)

    def renumbered(self, names: Ints) -> OddSets:
        """The same sets, with node k called `names[k]`."""
        return OddSets(len(names), names[self.order], names[self.order[self.starts]], self.sizes, self.duals)

    def _running_total(self, lengths: Ints) -> Ints:
        """At each position, the total dual of the sets, each taken to run for its entry of `lengths`."""
        change = np.zeros(len(self.order) + 1, np.int64)
        np.add.at(change, self.starts, self.duals)
        np.subtract.at(change, self.starts + lengths, self.duals)
        return np.cumsum(change)

    def members(self) -> Iterator[Ints]:
        return (self.order[start : start + size] for start, size in zip(self.starts, self.sizes, strict=True))

    def total_by_node(self) -> Ints:
        return self._running_total(self.sizes)[self.position]

    def shared_with_core(self) -> Ints:
        """The dual that each node shares with the node that shares most with all others.

        The sets that hold that node are nested, so any two nodes share at least the lesser of their values.
        """
        if not len(self.sizes):
            return np.zeros(len(self.position), np.int64)
        weights = self.duals * self.sizes.astype(float)
        length = len(self.order) + 1
        opened = np.bincount(self.starts, weights, length)
        closed = np.bincount(self.starts + self.sizes, weights, length)
        core = np.cumsum(opened - closed).argmax()
        holds_core = (self.starts <= core) & (core < self.starts + self.sizes)
        return self._running_total(self.sizes * holds_core)[self.position]

    def dual_objective(self) -> int:
        return sum(map(operator.mul, self.duals.tolist(), (self.sizes // 2).tolist()))  # may pass 64 bits

    def shared(self, i: Ints, j: Ints) -> Ints:
        """The total dual of the sets that hold both ends of each pair."""
        first = np.minimum(self.position[i], self.position[j])
        last = np.maximum(self.position[i], self.position[j])
        both = np.flatnonzero(first >= 0)
        first, last = first[both], last[both]
        level = np.minimum(np.frexp(last - first)[1] - 1, len(self.table) - 1)
        total = np.zeros(len(i), np.int64)
        overlap_start = last - (1 << level.astype(np.int64))
        total[both] = np.minimum(self.table[level, first], self.table[level, overlap_start])
        return total

    def add_shared(self, block: Floats, rows: Ints, columns: Ints, scale: float) -> None:
        """Add `scale` times the shared dual to each entry of a block."""
        inside = np.flatnonzero(self.position[rows] >= 0)
        if not len(inside):
            return
        column_of = np.full(len(self.position), -1)
        column_of[columns] = np.arange(len(columns))
        column_of, adjacent = column_of[self.order], self.table[0]
        for row, at in zip(inside.tolist(), self.position[rows[inside]].tolist(), strict=True):
            after = np.searchsorted(self._breaks, at)
            first, last = self._breaks[after - 1] + 1, self._breaks[after]
            left = np.minimum.accumulate(adjacent[first:at][::-1])
            right = np.minimum.accumulate(adjacent[at:last])
            shared = np.concatenate([left[::-1], [0], right])
            where = column_of[first : last + 1]
            block[row, where[where >= 0]] += scale * shared[where >= 0]
