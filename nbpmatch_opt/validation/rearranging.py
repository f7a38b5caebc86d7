"""Random changes to a design, of which any selection can be made at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Ints, grouped
from ..problem.graph import Graph
from ..problem.stars import Stars

DISCARD_CHANCE = 0.2
UNPLACED = -2
ATTEMPTS = 4  # at each block: under a wide caliper most random sets are not admissible


@dataclass(frozen=True, eq=False)
class Changes:
    """Each block holds whole sets of both designs, so it can take either one's whatever the others do."""

    before: Stars
    after: Stars
    block: Ints  # of each unit
    usable: Ints  # the blocks that were changed, in a random order

    def made_in(self, blocks: Sequence[int]) -> Stars:
        return Stars(np.where(np.isin(self.block, blocks), self.after.center, self.before.center))


def random_changes(
    stars: Stars, graph: Graph, sizes: Sequence[int], may_discard: bool, random: np.random.Generator
) -> Changes:
    """Group the sets and the discards into blocks, and divide each block afresh into sets of these sizes."""
    n = len(stars.center)
    owner = np.unique(np.where(stars.center < 0, np.arange(n), stars.center), return_inverse=True)[1]
    owners = int(owner.max()) + 1
    # Most blocks are small, so that a change is. Some are large enough for the largest set.
    lengths = random.choice([2, 3, max(sizes) // 2 + 2], owners, p=[0.5, 0.35, 0.15])
    block = np.searchsorted(np.cumsum(lengths), random.permutation(owners), "right")[owner]

    center, is_changed = stars.center.copy(), np.zeros(int(block.max()) + 1, bool)
    for _ in range(ATTEMPTS):
        drawn = _divided(block, np.flatnonzero(~is_changed), sizes, may_discard, random)
        leaves = np.flatnonzero((drawn >= 0) & (drawn != np.arange(n)))
        is_usable = np.bincount(block, drawn == UNPLACED) == 0
        is_usable[block[leaves[np.isinf(graph.cost(drawn[leaves], leaves))]]] = False
        center = np.where(is_usable[block], drawn, center)
        is_changed |= is_usable
    return Changes(stars, Stars(center), block, random.permutation(np.flatnonzero(is_changed)))


def _divided(
    block: Ints, chosen: Ints, sizes: Sequence[int], may_discard: bool, random: np.random.Generator
) -> Ints:
    """Each unit's center after one random division of the chosen blocks, as far as the sizes fit."""
    n = len(block)
    order = random.permutation(n)
    places = grouped(block[order], int(block.max()) + 1)
    wanted = iter(
        np.where(random.random(n) < DISCARD_CHANCE * may_discard, 1, random.choice(sizes, n)).tolist()
    )
    center = [UNPLACED] * n
    for number in chosen.tolist():
        units = order[places[number]].tolist()
        while units:
            size = next(wanted)
            if size > 1 and len(units) - size < min(sizes) and len(units) in sizes:
                size = len(units)
            if size > len(units):
                break
            members, units = units[:size], units[size:]
            for unit in members:
                center[unit] = -1 if size == 1 else max(members) if size == 2 else members[0]
    return np.array(center)
