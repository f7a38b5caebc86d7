"""Many candidate sets, held as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Bools, Floats, Ints, located, runs


@dataclass(frozen=True, eq=False)
class Sets:
    """Set k has `center[k]` and the next `n_leaves[k]` of `leaves`. A node of twins may repeat."""

    center: Ints
    n_leaves: Ints
    leaves: Ints

    @classmethod
    def none(cls) -> Sets:
        empty = np.empty(0, np.int64)
        return cls(empty, empty, empty)

    @classmethod
    def pairs(cls, i: Ints, j: Ints) -> Sets:
        return cls(np.maximum(i, j), np.ones(len(i), np.int64), np.minimum(i, j))

    @classmethod
    def from_owners(cls, center: Ints, owner: Ints, leaves: Ints) -> Sets:
        """`owner` is each leaf's place in `center`. Centers without leaves are dropped."""
        n_leaves = np.bincount(owner, minlength=len(center))
        return cls(center[n_leaves > 0], n_leaves[n_leaves > 0], leaves[np.argsort(owner, kind="stable")])

    @classmethod
    def joined(cls, parts: Sequence[Sets]) -> Sets:
        parts = [cls.none(), *parts]
        return cls(
            np.concatenate([part.center for part in parts]),
            np.concatenate([part.n_leaves for part in parts]),
            np.concatenate([part.leaves for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, which: Ints | Bools) -> Sets:
        which = np.arange(len(self))[which]
        n_leaves = self.n_leaves[which]
        return Sets(self.center[which], n_leaves, self.leaves[runs(self.starts[which], n_leaves)])

    def by_size(self) -> Iterator[tuple[Ints, Ints]]:
        """The places of the sets of each size in turn, and a row of members for each, its center first."""
        for n_leaves in np.flatnonzero(np.bincount(self.n_leaves)).tolist():
            which = np.flatnonzero(self.n_leaves == n_leaves)
            leaves = self.leaves[self.starts[which, None] + np.arange(n_leaves)]
            yield which, np.column_stack([self.center[which], leaves])

    def with_pairs_turned(self) -> Sets:
        """The same sets, in which each pair's center is its higher node."""
        center, leaves, pairs = self.center.copy(), self.leaves.copy(), np.flatnonzero(self.n_leaves == 1)
        ends = center[pairs], leaves[self.starts[pairs]]
        center[pairs], leaves[self.starts[pairs]] = np.maximum(*ends), np.minimum(*ends)
        return Sets(center, self.n_leaves, leaves)

    def repeated(self, times: Ints) -> Sets:
        return self[np.repeat(np.arange(len(self)), times)]

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.n_leaves) - self.n_leaves

    @cached_property
    def owner(self) -> Ints:
        """For each leaf, the place of its set."""
        return np.repeat(np.arange(len(self)), self.n_leaves)

    @property
    def center_of_leaf(self) -> Ints:
        return self.center[self.owner]

    @property
    def nodes(self) -> Ints:
        """The centers, and then the leaves."""
        return np.r_[self.center, self.leaves]

    def total(self, by_leaf: Floats) -> Floats:
        return np.bincount(self.owner, by_leaf, len(self)).astype(float)

    def members(self, n: int) -> sparse.csr_array:
        """How often each set holds each of n nodes."""
        rows = np.r_[np.arange(len(self)), self.owner]
        return sparse.csr_array((np.ones(len(rows)), (rows, self.nodes)), shape=(len(self), n))

    @cached_property
    def member_keys(self) -> Ints:
        """A 64-bit hash of each set's members, whichever is its center."""
        keys = _mixed(self.center)
        np.add.at(keys, self.owner, _mixed(self.leaves))
        return keys

    @property
    def keys_without_each(self) -> Ints:
        """For each of `nodes`, the `member_keys` of its set without it."""
        return np.r_[self.member_keys, self.member_keys[self.owner]] - _mixed(self.nodes)

    @cached_property
    def keys(self) -> Ints:
        """A hash of each set. A pair is the same whichever end is its center."""
        return np.where(self.n_leaves > 1, self.member_keys + _mixed(~self.center), self.member_keys)

    def distinct(self) -> Sets:
        return self[np.sort(np.unique(self.keys, return_index=True)[1])]

    def without(self, others: Sets) -> Sets:
        return self[~is_among(self.keys, others.keys)]


def _mixed(nodes: Ints) -> Ints:
    """SplitMix64's finalizer."""
    bits = (nodes.astype(np.int64).view(np.uint64) + np.uint64(1 << 40)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits


def is_among(keys: Ints, others: Ints) -> Bools:
    if not len(others):
        return np.zeros(len(keys), bool)
    if (others[1:] < others[:-1]).any():
        others = np.sort(others)
    return located(keys, others)[1]


def occurrence(values: Ints) -> Ints:
    """How many earlier entries equal each entry."""
    order = np.argsort(values, kind="stable")
    rank = np.empty(len(values), np.int64)
    rank[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return rank
