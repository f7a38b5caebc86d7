"""Use verified prices to rule out the comparisons that no better design can hold.

In the terms of `results.repricing`, a design costs at least the prices' bound plus, for each of its sets,
that set's reduced cost less the `lowest` of each member. No such term is below zero, so one set alone gives a
floor under every design that holds it. The floor of a comparison is the least over the sets that can hold it.

A solver that is given the other comparisons proves a bound on them. The lesser of the two holds for all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..problem.gap import LAST_DIGITS, Cost
from ..problem.stars import Stars
from ..results.repricing import ROUNDING, Repricing, cheapest_leaves, total_bound
from ..runtime.progress import Clock

# A center, a leaf, whether they are to be a pair or part of a larger set, and the floor.
USE = np.dtype([("center", np.int64), ("leaf", np.int64), ("is_pair", bool), ("floor", float)])


@dataclass(frozen=True, eq=False)
class Shortlist:
    """Comparisons by the sample's units. A design that needs any other costs at least `beyond`.

    Like the prices, that holds among the designs that do as well as theirs on the goals that rank first.
    """

    center: Ints  # of a pair, its later unit
    leaf: Ints
    is_pair: Bools
    beyond: float

    def excess_of(self, cost: Cost) -> float:
        """The most by which a design of this cost can exceed one that needs another comparison."""
        return (
            0.0 if self.beyond > cost.total + LAST_DIGITS * abs(cost.total) else cost.excess_over(self.beyond)
        )

    def ends(self) -> tuple[Ints, Ints]:
        """The low and the high end of each distinct comparison."""
        low, high = np.unique(np.sort([self.center, self.leaf], axis=0), axis=1)
        return low, high


def shortlist(parts: list[Repricing], ceiling: float, most: int, known: Stars, clock: Clock) -> Shortlist:
    """The comparisons of `known`, and those with a floor under `ceiling`, or the `most` with the lowest."""
    found, count, total = [np.empty(0, USE)], 0, total_bound(parts)
    for part in parts:
        base = total + min(part.bound - part.graph.floor, 0.0)  # `total` counts no bound below its floor
        for unit, leaves, cost in part.comparisons(clock, "ruling out comparisons"):
            uses = _uses(part, unit, leaves, cost, base, ceiling)
            found.append(uses)
            count += len(uses)
            if count > 2 * most:
                kept, ceiling = _lowest(np.concatenate(found), most, ceiling)
                found, count = [kept], len(kept)
    kept, ceiling = _lowest(np.concatenate(found), most, ceiling)

    is_pair = known.sizes[known.labels[known.leaves]] == 2
    center = np.where(is_pair, known.high, known.center[known.leaves])
    leaf = np.where(is_pair, known.low, known.leaves)
    listed = np.c_[[kept["center"], kept["leaf"], kept["is_pair"]], [center, leaf, is_pair]]
    center, leaf, is_pair = np.unique(listed, axis=1)
    return Shortlist(center, leaf, is_pair.astype(bool), ceiling * (1 - np.copysign(ROUNDING, ceiling)))


def _lowest(uses: np.ndarray, most: int, ceiling: float) -> tuple[np.ndarray, float]:
    """At most so many, and a floor under all that are left out, now or before."""
    if len(uses) <= most:
        return uses, ceiling
    order = np.argsort(uses["floor"], kind="stable")
    return uses[order[:most]], float(uses["floor"][order[most]])


def _uses(
    part: Repricing, center: int, leaves: Ints, cost: Floats, base: float, ceiling: float
) -> np.ndarray:
    """This center's comparisons with a floor under the ceiling."""
    fewest, most = part.task.rules.min_size - 1, part.part.most_leaves
    extra_leaf = part.extra_leaf[center]
    base -= part.unit_price[center] + part.per_set + part.lowest[center]
    reduced = part.leaf_reduced_costs(center, leaves, cost)

    # A rough floor spares most leaves the rest. A set under the ceiling holds none that it rules out.
    others_gain = 0.0
    if most > 1:
        as_further = np.minimum(reduced + extra_leaf, 0).sum()
        others_gain = as_further + min(extra_leaf + reduced.min(initial=math.inf), 0)
    near = reduced < ceiling - base - others_gain
    leaves, reduced = leaves[near], reduced[near]
    if not len(leaves):
        return np.empty(0, USE)

    reduced, odd_price = part.with_odd_sets(center, leaves, reduced)
    as_pair = np.where((leaves < center) & (fewest == 1), reduced + odd_price, np.inf)
    in_larger_set = np.full(len(leaves), np.inf)
    others = max(fewest - 1, 1), most - 1
    if others[0] <= others[1]:
        # The best other leaves may count this one again, which only lowers its floor.
        after_it = cheapest_leaves(reduced, np.zeros(len(leaves)), extra_leaf, *others) + extra_leaf
        before_it = cheapest_leaves(reduced, odd_price, extra_leaf, *others)
        in_larger_set = reduced + np.minimum(odd_price + after_it, extra_leaf + before_it)

    uses, units = np.empty((2, len(leaves)), USE), part.task.graph.units
    uses["center"], uses["leaf"], uses["is_pair"] = units[center], units[leaves], [[True], [False]]
    uses["floor"] = base + np.array([as_pair, in_larger_set]) - part.lowest[leaves]
    return uses[uses["floor"] < ceiling]
