"""Among equally cheap designs, move toward one whose doses lie far apart within sets.

Twins are units that differ in nothing that the costs and the rules read, other than the dose. They can change
places at no cost. Only a set's highest and lowest member are exchanged, and each stays so, outside the
caliper. Every comparison thus keeps its high and its low end, and balance is as it was.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..problem.sample import combined
from ..problem.stars import Stars
from ..problem.task import Task


def widened(task: Task, stars: Stars) -> Stars:
    """These sets with twins exchanged, so that the doses' sum of squares within sets is no smaller."""
    profile = task.graph.metric.profile()
    if profile is None or not stars.n_sets or task.dose[0] == task.dose[-1]:
        return stars
    kind = combined([*profile.T, *task.rules.traits, *task.rules.strata], task.n)
    if kind.max() == task.n - 1:
        return stars
    places = _Places(task, stars, kind)
    places.split()
    places.nest(places.tops, 1)
    places.nest(places.bottoms, -1)
    leaves = stars.leaves
    return Stars.from_comparisons(task.n, places.unit[stars.center[leaves]], places.unit[leaves])


class _Places:
    """A place is numbered by the unit that first held it, and `unit` holds it now. Units ascend by dose."""

    def __init__(self, task: Task, stars: Stars, kind: Ints) -> None:
        self._graph, self._dose, self._stars, self._kind = task.graph, task.dose, stars, kind
        self.unit = np.arange(task.n)
        members, ends = np.argsort(stars.labels, kind="stable")[stars.n_discarded :], np.cumsum(stars.sizes)
        self._inward = np.empty(task.n, np.int64)  # from a set's highest or lowest place, the next one
        has_twin = np.bincount(kind)[kind] > 1
        is_broken = np.zeros(task.n, bool)
        inside = task.graph.inside_caliper(stars.high, stars.low)
        is_broken[stars.high[inside]] = is_broken[stars.low[inside]] = True

        def movable(outer: Ints, inner: Ints) -> Ints:
            self._inward[outer] = inner
            # Parting two equal doses would change their sides, which matters unless they are twins.
            is_pair_of_twins = (stars.sizes == 2) & (kind[outer] == kind[inner])
            is_apart = self._dose[outer] != self._dose[inner]
            return outer[has_twin[outer] & ~is_broken[outer] & (is_apart | is_pair_of_twins)]

        self.tops = movable(members[ends - 1], members[ends - 2])
        self.bottoms = movable(members[ends - stars.sizes], members[ends - stars.sizes + 1])

    def split(self) -> None:
        """Of each kind, the lowest doses go to the bottoms of sets, and the highest to the tops."""
        places, n = np.r_[self.bottoms, self.tops], len(self.unit)
        is_top = np.arange(len(places)) >= len(self.bottoms)
        by_side = np.argsort((2 * self._kind[places] + is_top) * n + places)
        self.unit[places[by_side]] = np.sort(self._kind[places] * n + places) % n

    def nest(self, places: Ints, sign: int) -> None:
        """Within each kind, the furthest dose goes to the set whose others lie furthest the other way.

        The last sets would then fall inside the caliper, so they take the remaining doses in the same order.
        Multiplied by `sign`, a unit's number rises with its distance from the rest of its set.
        """
        if not len(places):
            return
        n, kind, held = len(self.unit), self._kind[places], sign * self.unit[places]
        least = np.minimum(self._nearest_allowed(places, sign), held)
        by_need = np.argsort(2 * n * kind + least, kind="stable")
        places, kind, least = places[by_need], kind[by_need], least[by_need]
        offered = np.sort(2 * n * kind + held[by_need]) - 2 * n * kind
        starts = np.flatnonzero(np.diff(kind, prepend=-1))
        counts = np.diff(starts, append=len(kind))
        group = np.repeat(np.arange(len(starts)), counts)
        rank, last = np.arange(len(kind)) - starts[group], (starts + counts - 1)[group]

        def taken(n_nested: Ints) -> Ints:
            return offered[
                np.where(rank < n_nested[group], last - rank, np.arange(len(kind)) - n_nested[group])
            ]

        works, fails = np.zeros_like(counts), counts + 1
        while (fails - works > 1).any():
            middle = (works + fails) // 2
            is_allowed = np.logical_and.reduceat(taken(middle) >= least, starts)
            works, fails = np.where(is_allowed, middle, works), np.where(is_allowed, fails, middle)
        units = sign * taken(works)
        is_wider = (np.add.reduceat(self._gains(places, units), starts) > 0)[group]
        self.unit[places[is_wider]] = units[is_wider]

    def _nearest_allowed(self, places: Ints, sign: int) -> Ints:
        """Times `sign`, the first unit beyond the rest of the set, and outside its partners' calipers."""
        inward, center = self.unit[self._inward[places]], self._stars.center[places]
        partner = np.where(center == places, inward, self.unit[center])
        if sign > 0:
            return np.maximum(
                np.searchsorted(self._dose, self._dose[inward], "right"), self._graph.above[partner]
            )
        return 1 - np.minimum(
            np.searchsorted(self._dose, self._dose[inward], "left"), self._graph.below[partner]
        )

    def _gains(self, places: Ints, units: Ints) -> Floats:
        """What each of these units, in its new place, adds to that set's sum of squares."""
        labels, dose = self._stars.labels, self._dose[self.unit]
        sizes = self._stars.sizes[labels[places]]
        others = (np.bincount(labels + 1, dose)[labels[places] + 1] - dose[places]) / (sizes - 1)
        return (1 - 1 / sizes) * ((self._dose[units] - others) ** 2 - (dose[places] - others) ** 2)
