"""Merge units that nothing tells apart into one node with a count, and cost the sets of such nodes."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats, Ints
from ..sample import combined
from ..stars import Stars
from ..task import Task
from .sets import Sets, occurrence


class Twins:
    """Nodes ascend by dose. A node compared with itself means two of its units."""

    def __init__(
        self, task: Task, size_penalty: float, merge: bool = True, node_of: Ints | None = None
    ) -> None:
        """With `node_of`, units merge as it says, and the first unit of each node stands for the others."""
        self.task, self.size_penalty = task, size_penalty
        graph, rules = task.graph, task.rules
        profile = graph.metric.profile()
        if node_of is not None:
            self.node_of = node_of
        elif merge and profile is not None:
            traits = [trait[graph.units] for trait in rules.traits]
            self.node_of = combined([task.dose, *profile.T, *traits], task.n)
        else:
            self.node_of = np.arange(task.n)
        self.counts = np.bincount(self.node_of)
        self.n = len(self.counts)
        self._by_node = np.argsort(self.node_of, kind="stable")
        self._starts = np.cumsum(self.counts) - self.counts
        self._first = self._by_node[self._starts]
        self._second = self._by_node[np.where(self.counts > 1, self._starts + 1, self._starts)]
        self.graph = graph.subgraph(self._first)
        self.dose = task.dose[self._first]
        self.discard_costs = task.discard_costs[self._first]
        self.discardable = np.flatnonzero(self.discard_costs < np.inf)
        self.fewest_leaves = rules.min_size - 1
        self.most_leaves = max(int(min(rules.max_size, task.n)) - 1, 1)  # a stratum may have one unit
        # Where a set's leaves may lie: above its center's dose (1), below it (-1), or anywhere (0).
        self.sides = (1, -1) if rules.one_sided and self.most_leaves > 1 else (0,)

    def _ends(self, i: Ints, j: Ints) -> tuple[Ints, Ints]:
        return self._first[i], np.where(i == j, self._second[j], self._first[j])

    def cost(self, i: Ints, j: Ints) -> Floats:
        return self.task.graph.cost(*self._ends(i, j))

    def surcharge(self, i: Ints, j: Ints) -> Floats:
        """The part of `cost` that is not distance. Two twins may pay it, though their distance is 0."""
        return self.task.graph.surcharge(*self._ends(i, j))

    def breaks(self, i: Ints, j: Ints) -> Bools:
        """Whether each comparison lies inside the caliper."""
        return self.task.graph.inside_caliper(*self._ends(i, j))

    def sign(self, center: Ints, leaf: Ints) -> Floats:
        """1 where the center is the high-dose end, -1 where it is the low, and 0 for equal doses."""
        return np.sign(self.dose[center] - self.dose[leaf])

    def is_on_side(self, center: Ints, leaf: Ints, side: int) -> Bools:
        return side * (self.dose[leaf] - self.dose[center]) >= 0

    def supply(self, center: Ints, leaf: Ints) -> Ints:
        """How many units of each leaf node a center can take. It cannot take itself."""
        return self.counts[leaf] - (center == leaf)

    def high_and_low(self, i: Ints, j: Ints) -> tuple[Ints, Ints]:
        """The sample's units at the two ends of each comparison."""
        first, second = (self.task.graph.units[end] for end in self._ends(i, j))
        return np.maximum(first, second), np.minimum(first, second)

    def cost_of(self, sets: Sets) -> Floats:
        centers = sets.center_of_leaf
        by_leaf = self.cost(centers, sets.leaves)
        for_size = self.size_penalty * (sets.n_leaves - 1)
        if self.task.objective.is_edge_sum:
            return sets.total(by_leaf) + for_size
        # Distances are weighed apart from the penalties, whose size would swallow them.
        penalties = self.surcharge(centers, sets.leaves)
        total = sets.total(np.where(np.isinf(by_leaf), np.inf, penalties)) + for_size
        for n_leaves in np.unique(sets.n_leaves).tolist():
            which = np.flatnonzero((sets.n_leaves == n_leaves) & np.isfinite(total))
            leaves = sets[which].leaves.reshape(-1, n_leaves)
            total[which] += self.task.objective.cost(self.graph.metric.distances, sets.center[which], leaves)
        return total

    def cost_of_design(self, design: Sets) -> float:
        """The objective; inf if a unit is left out that may not be."""
        left_out = self.left_out(design)
        return float(self.cost_of(design).sum() + left_out[left_out > 0] @ self.discard_costs[left_out > 0])

    def left_out(self, design: Sets) -> Ints:
        return self.counts - np.bincount(design.nodes, minlength=self.n)

    def fits(self, sets: Sets) -> Bools:
        """Whether each set has an allowed size and shape."""
        side = np.sign(self.dose[sets.leaves] - self.dose[sets.center_of_leaf])
        two_sided = (sets.total(side > 0) > 0) & (sets.total(side < 0) > 0) & self.task.rules.one_sided
        fits = (self.fewest_leaves <= sets.n_leaves) & (sets.n_leaves <= self.most_leaves) & ~two_sided
        if self.task.rules.allowed_sets:
            shaped = np.flatnonzero(fits)
            for which, members in sets[shaped].with_pairs_turned().by_size():
                fits[shaped[which]] = self.allows(members[:, 0], members[:, 1:])
        return fits

    def allows(self, centers: Ints, leaves: Ints) -> Bools:
        """Whether the rules on whole sets allow each of these, which have one size and a row of `leaves`."""
        allowed = np.ones(len(centers), bool)
        for test in self.task.rules.allowed_sets:
            units = self._units_of(np.c_[centers, leaves][allowed])
            allowed[allowed] = test(units[:, 0], units[:, 1:])
        return allowed

    def _units_of(self, members: Ints) -> Ints:
        """The sample's units for each row of nodes. A node that repeats gives another of its twins."""
        earlier = np.zeros_like(members)
        for place in range(1, members.shape[1] if self.n < self.task.n else 0):
            earlier[:, place] = (members[:, :place] == members[:, place, None]).sum(axis=1)
        places = self._starts[members] + np.minimum(earlier, self.counts[members] - 1)
        return self.task.graph.units[self._by_node[places]]

    def sets_of(self, stars: Stars) -> Sets:
        return Sets.from_owners(self.node_of, stars.center[stars.leaves], self.node_of[stars.leaves])

    def stars_of(self, design: Sets) -> Stars:
        nodes = design.nodes
        units = self._by_node[self._starts[nodes] + occurrence(nodes)]
        return Stars.from_comparisons(self.task.n, units[design.owner], units[len(design) :])
