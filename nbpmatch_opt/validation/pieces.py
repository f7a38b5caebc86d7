"""Every piece that a design can be made of, over all comparisons or a shortlist. It uses no engine."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints, grouped
from ..problem.stars import Stars
from ..problem.task import Task
from .members import Members, UnknownRule, require_known
from .screening import Shortlist

# Beyond these, a model without cuts of ours takes too long to be a check.
MOST_UNITS_LISTED = 1_000
MOST_PIECES = 50_000
PIECES_A_UNIT = 8  # further ones, on a shortlist


class TooLarge(Exception):
    """The problem has too many units or pieces to list."""


@dataclass(frozen=True)
class Piece:
    """A whole set, a center, one leaf of a center, or a discard."""

    cost: float
    center: int  # -1 for a discard
    units: tuple[int, ...]  # those that it places


class Pieces(Members):
    """If the cost and the rules see only a set's comparisons, only pairs are listed whole. Otherwise all are.

    A larger set is then a hub, which places its center, and an arc for each leaf.
    """

    def __init__(self, task: Task, among: Shortlist | None = None) -> None:
        if among is None and task.n > MOST_UNITS_LISTED:
            raise TooLarge
        require_known(task.rules)
        if task.settings.objective not in ("star", "pairwise"):
            raise UnknownRule(f"the objective {task.settings.objective!r}")
        self.task, self.rules, self.settings = task, task.rules, task.settings
        self._most = MOST_PIECES + (0 if among is None else PIECES_A_UNIT * task.n)
        self._least_costs: list[float] = []
        has_set_sums = any(row.set_sum is not None for row in self.rules.rows)
        self._lists_all = has_set_sums or bool(self.rules.allowed_sets) or not self.settings.is_edge_sum
        self.listed: list[Piece] = []
        self._shape_rows: list[dict[int, float]] = []
        # For each center, its hubs, each with its arcs by leaf.
        self._hubs: dict[int, list[tuple[int, dict[int, int]]]] = defaultdict(list)
        for unit, (in_pairs, in_larger_sets) in enumerate(_partners(task.n, among)):
            self._add_pieces_of(unit, in_pairs, in_larger_sets)

        self.cost = np.array([piece.cost for piece in self.listed])
        sizes = np.array([len(piece.units) for piece in self.listed], np.int64)
        super().__init__(
            task,
            np.repeat(np.arange(len(self.listed)), sizes),
            np.repeat(np.array([piece.center for piece in self.listed], np.int64), sizes),
            np.fromiter(chain.from_iterable(piece.units for piece in self.listed), np.int64),
        )

    def _add_pieces_of(self, unit: int, in_pairs: Ints, in_larger_sets: Ints) -> None:
        if self.task.discard_costs[unit] < np.inf:
            self._add(Piece(float(self.task.discard_costs[unit]), -1, (unit,)))
        in_pairs, in_larger_sets = (self._admissible(unit, leaves) for leaves in (in_pairs, in_larger_sets))
        if self.rules.min_size == 2:
            self._add_allowed(unit, in_pairs[:, None])
        for leaves in self._possible_leaves(unit, in_larger_sets):
            self._add_larger_sets(unit, leaves)

    def _admissible(self, center: int, leaves: Ints) -> Ints:
        if not len(leaves):
            return leaves
        graph, centers = self.task.graph, np.full(len(leaves), center)
        cost = graph.metric.between(centers, leaves)
        self._least_costs.append(cost[cost > 0].min(initial=np.inf))
        return leaves[np.isfinite(graph.cost(centers, leaves))]

    def _possible_leaves(self, center: int, partners: Ints) -> list[list[int]]:
        if not self.rules.one_sided:
            return [partners.tolist()]
        step = self.task.dose[partners] - self.task.dose[center]
        return [partners[step >= 0].tolist(), partners[step <= 0].tolist()]

    def _add(self, piece: Piece) -> int:
        if len(self.listed) == self._most:
            raise TooLarge
        self.listed.append(piece)
        return len(self.listed) - 1

    def _add_allowed(self, center: int, choices: Ints) -> None:
        """Each row of `choices` holds the leaves of one set."""
        for test in self.rules.allowed_sets:
            choices = choices[test(np.full(len(choices), center), choices)]
        if not len(choices):
            return
        for cost, leaves in zip(self._set_costs(center, choices).tolist(), choices.tolist(), strict=True):
            if math.isfinite(cost):
                self._add(Piece(cost, center, (center, *leaves)))

    def _set_costs(self, center: int, leaves: Ints) -> Floats:
        graph, settings = self.task.graph, self.settings
        centers = np.full(leaves.shape, center)
        members = np.c_[centers[:, 0], leaves]
        size = members.shape[1]
        first, second = centers, leaves
        if settings.objective == "pairwise":
            first, second = (members[:, places] for places in np.triu_indices(size, 1))
        mean = graph.metric.distances.between(first.ravel(), second.ravel()).reshape(first.shape).mean(axis=1)
        cost = np.full(len(leaves), np.inf)
        cost[np.isfinite(mean)] = settings.weight_of(size) * mean[np.isfinite(mean)]
        cost += settings.soft_penalty * graph.inside_caliper(centers, leaves).sum(axis=1)
        if graph.charge is not None:
            cost += graph.charge(graph.units[centers], graph.units[leaves]).sum(axis=1)
        return cost + settings.finite_size_penalty * (size - 2)

    def _add_larger_sets(self, center: int, leaves: list[int]) -> None:
        fewest = max(2, self.rules.min_size - 1)
        most = int(min(self.rules.max_size - 1, len(leaves)))
        if fewest > most:
            return
        if self._lists_all:
            counts = range(fewest, most + 1)
            if sum(math.comb(len(leaves), count) for count in counts) > self._most:
                raise TooLarge
            for count in counts:
                self._add_allowed(center, np.array(list(combinations(leaves, count))))
            return
        # Every leaf pays the size penalty, and the center takes back that of the first.
        penalty = self.settings.finite_size_penalty
        hub = self._add(Piece(-penalty, center, (center,)))
        costs = self.task.graph.cost(np.full(len(leaves), center), np.array(leaves)) + penalty
        arcs = [self._add(Piece(cost, center, (leaf,))) for cost, leaf in zip(costs, leaves, strict=True)]
        self._hubs[center].append((hub, dict(zip(leaves, arcs, strict=True))))
        self._shape_rows += [{arc: 1.0, hub: -1.0} for arc in arcs]
        self._shape_rows.append(dict.fromkeys(arcs, -1.0) | {hub: fewest})
        self._shape_rows.append(dict.fromkeys(arcs, 1.0) | {hub: -most})

    def places(self) -> csr_array:
        """1 where a unit, by row, is placed by a piece, by column."""
        entries = np.ones(len(self.unit)), (self.unit, self.piece)
        return csr_array(entries, shape=(self.task.n, len(self.listed)))

    def shape(self) -> csr_array:
        """Rows that must be at most 0: an arc needs its hub, and a hub an allowed number of arcs."""
        rows = self._shape_rows
        starts = np.cumsum([0, *map(len, rows)])
        pieces = np.array([piece for row in rows for piece in row], np.int64)
        weights = np.array([weight for row in rows for weight in row.values()], float)
        return csr_array((weights, pieces, starts), shape=(len(rows), len(self.listed)))

    def inside(self, odd_sets: Sequence[Ints]) -> csr_array:
        """For each set of m units, a row that is at most m // 2 in every design.

        A pair inside it counts 1, and a comparison of a larger set ½. So a matched set counts at most half of
        its members that are inside, rounded down.
        """
        pieces = self.piece[self.is_leaf]
        weights = np.where(np.bincount(self.piece)[pieces] == 2, 1.0, 0.5)
        by_piece = csr_array((weights, (np.arange(len(pieces)), pieces)), shape=(len(pieces), len(self.cost)))
        rows = np.repeat(np.arange(len(odd_sets)), [len(units) for units in odd_sets])
        entries = np.ones(len(rows)), (rows, np.concatenate([np.empty(0, np.int64), *odd_sets]))
        holds = csr_array(entries, shape=(len(odd_sets), self.task.n))
        return csr_array(holds[:, self.low].multiply(holds[:, self.high]) @ by_piece)

    def odd_ones_out(self, units: Ints) -> Floats:
        """What each piece adds to these units' discards, and to their extra leaves as centers."""
        signs = np.where(self.is_leaf, 1.0, -1.0) * np.isin(self.center, units)
        signs += (self.center < 0) & np.isin(self.unit, units)
        return np.bincount(self.piece, signs, len(self.cost))

    def stars(self, used: Bools) -> Stars:
        entries = used[self.piece]
        center = np.full(self.task.n, -1)
        center[self.unit[entries]] = self.center[entries]
        return Stars(center)

    def making_up(self, stars: Stars) -> Floats:
        """1 for each piece of this design, and otherwise 0."""
        number = {(piece.center, piece.units): k for k, piece in enumerate(self.listed)}
        used = [number.get((-1, (unit,))) for unit in np.flatnonzero(stars.center < 0).tolist()]
        by_set = grouped(stars.labels[stars.leaves], stars.n_sets)
        for center, places in zip(stars.centers.tolist(), by_set, strict=False):
            leaves = stars.leaves[places].tolist()
            if len(leaves) == 1:  # supplied sets may have the earlier unit as a pair's center
                center, leaves = max(center, *leaves), [min(center, *leaves)]
            whole_set = number.get((center, (center, *leaves)))
            if whole_set is not None:
                used.append(whole_set)
                continue
            for hub, arcs in self._hubs[center]:
                if all(leaf in arcs for leaf in leaves):
                    used += [hub, *(arcs[leaf] for leaf in leaves)]
                    break
        return np.isin(np.arange(len(self.listed)), [k for k in used if k is not None]).astype(float)

    def typical_cost(self) -> float:
        """The median, over the units, of the least distance and comparison cost above zero."""
        least = [cost for cost in self._least_costs if math.isfinite(cost)]
        return float(np.median(least)) if least else 1.0


def _partners(n: int, among: Shortlist | None) -> Iterator[tuple[Ints, Ints]]:
    """For each unit, the earlier units that it may pair with, and its possible leaves in a larger set."""
    if among is None:
        return ((np.arange(unit), np.delete(np.arange(n), unit)) for unit in range(n))
    uses = ((among.leaf[at], among.is_pair[at]) for at in grouped(among.center, n))
    return ((leaves[is_pair], leaves[~is_pair]) for leaves, is_pair in uses)
