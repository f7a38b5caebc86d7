"""A partition of units into stars: the bare form of a design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Ints


@dataclass(frozen=True, eq=False)
class Stars:
    """`center[u]` is the center of unit u's set: u itself for a center, and -1 for a discarded unit."""

    center: Ints

    @classmethod
    def from_comparisons(cls, n: int, centers: Ints, leaves: Ints) -> Stars:
        """In a pair the higher dose, which is the later unit, becomes the center."""
        turn = (np.bincount(centers, minlength=n)[centers] == 1) & (leaves > centers)
        centers, leaves = np.where(turn, leaves, centers), np.where(turn, centers, leaves)
        center = np.full(n, -1)
        center[centers] = centers
        center[leaves] = centers
        return cls(center)

    @cached_property
    def centers(self) -> Ints:
        return np.flatnonzero(self.center == np.arange(len(self.center)))

    @cached_property
    def leaves(self) -> Ints:
        return np.flatnonzero((self.center >= 0) & (self.center != np.arange(len(self.center))))

    @cached_property
    def high(self) -> Ints:
        """The high-dose end of each leaf's comparison."""
        return np.maximum(self.leaves, self.center[self.leaves])

    @cached_property
    def low(self) -> Ints:
        return np.minimum(self.leaves, self.center[self.leaves])

    @cached_property
    def labels(self) -> Ints:
        """Each unit's set number, from 0, and -1 if it is discarded."""
        number = np.full(len(self.center) + 1, -1)
        number[self.centers] = np.arange(self.n_sets)
        return number[self.center]

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.labels[self.labels >= 0], minlength=self.n_sets)

    def members_by_size(self) -> Iterator[Ints]:
        """For each size in turn, a row for each set of that size: its center, and then its leaves."""
        leaves = self.leaves[np.argsort(self.center[self.leaves], kind="stable")]
        size_at_leaf = self.sizes[self.labels[leaves]]
        for size in np.unique(self.sizes).tolist():
            yield np.c_[self.centers[self.sizes == size], leaves[size_at_leaf == size].reshape(-1, size - 1)]

    @property
    def n_sets(self) -> int:
        return len(self.centers)

    @property
    def n_discarded(self) -> int:
        return int((self.center < 0).sum())

    @property
    def extra_leaves(self) -> int:
        """Σ (size - 2) over the sets."""
        return len(self.leaves) - self.n_sets


class FullyCompared(Stars):
    """The same sets, whose `high` and `low` are the ends of every pair of members."""

    @cached_property
    def _ends(self) -> Ints:
        ends = [np.empty((0, 2), np.int64)]
        for members in self.members_by_size():
            places = np.column_stack(np.triu_indices(members.shape[1], 1))
            ends.append(members[:, places].reshape(-1, 2))
        return np.concatenate(ends)

    @cached_property
    def high(self) -> Ints:
        return self._ends.max(axis=1)

    @cached_property
    def low(self) -> Ints:
        return self._ends.min(axis=1)
