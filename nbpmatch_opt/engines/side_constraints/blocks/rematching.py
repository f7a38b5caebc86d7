"""Take one member out of each block, and put them all back by an optimal assignment.

That tries every swap and every cycle of swaps at once. Noise in the costs, which cools, leads out of local
optima. The search counts its rounds, not seconds, so the same input gives the same design.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ....arrays import Bools, Floats, Ints
from ....problem.programme.sets import Sets
from ....problem.programme.twins import Twins
from ....problem.stars import Stars
from ....problem.task import Task
from ....runtime.progress import Clock
from .costs import BlockCosts

REMATCHING = "rematching"  # the name of this engine
EMPTY = -1
UNITS_AT_ONCE = 2100  # in one matrix of costs
POLES, BARRED = 16, 1e300  # units from which outliers are far; and a cost for a pair that is not admissible
MENDING_ROUNDS, PATIENCE = 6, 3  # rounds in a pass; and passes that mend nothing, before it gives up
HOPELESS_SHARE = 0.95  # of the blocks: if so many break a rule after one pass, the next size is tried
# The noise of each pass, as a share of a unit's mean cost.
COOLING = (*np.geomspace(0.3, 0.03, 9).tolist(), 0.0)
LEAST_NOISE = 1e-4  # breaks ties at random
TYPICAL_QUANTILE = 0.95  # No block counts for more in that mean.


def suits_blocks(task: Task, matched: Stars) -> bool:
    """Whether sets are listed, and the rules allow no pairs: neither a matching's, nor some random ones."""
    if task.adds_up or task.rules.min_size > 2:
        return not task.adds_up
    ends = np.r_[
        np.c_[matched.high, matched.low], np.random.default_rng(0).integers(task.n, size=(task.n, 2))
    ]
    pairs = Sets.pairs(*ends[ends[:, 0] != ends[:, 1]].T)
    return bool(task.rules.allowed_sets) and not Twins(task, 0.0, merge=False).fits(pairs).any()


def first_blocks(task: Task, seed: int, clock: Clock) -> Stars | None:
    """Sets of the least size above two that the rules allow. They meet every rule but perhaps the rows."""
    for size in range(max(task.rules.min_size, 3), int(min(task.rules.max_size, task.n)) + 1):
        if (members := _dealt(task, size, clock)) is None:
            continue
        search = Rematching(task, members, seed, clock)
        search.take_pass(0.0, MENDING_ROUNDS)
        if search.is_broken.sum() <= HOPELESS_SHARE * (search.sizes > 1).sum():
            return search.mended()
    return None


def _dealt(task: Task, size: int, clock: Clock) -> Ints | None:
    """Dealt in order of dose, which keeps each block's doses as far apart as can be, or else greedily."""
    n_blocks, extra = divmod(task.n, size)
    must_join = extra > task.rules.max_discards or extra > np.isfinite(task.discard_costs).sum()
    width = -(-task.n // n_blocks) if must_join else size
    if width > task.rules.max_size:
        return None
    order, dealt = np.arange(task.n), n_blocks * size
    if task.n > UNITS_AT_ONCE and not task.rules.allowed_sets:
        order = _greedy_order(task, size, clock)
    if must_join:
        return np.r_[order, np.full(n_blocks * width - task.n, EMPTY)].reshape(width, -1).T.copy()
    return np.r_[order[:dealt].reshape(size, -1).T, _alone(order[dealt:], size)]


def _greedy_order(task: Task, size: int, clock: Clock) -> Ints:
    """The most outlying unit that is left takes its nearest. Far blocks would seldom share a region."""
    graph, is_left = task.graph, np.ones(task.n, bool)
    blocks: list[Ints] = []
    some = np.arange(task.n)[:: task.n // POLES + 1]
    for unit in np.argsort(-graph.unrestricted().block(some)[0].clip(max=BARRED).sum(axis=0), kind="stable"):
        if is_left[unit] and len(blocks) < task.n // size:
            clock.tick("forming blocks")
            costs, columns = graph.block(np.array([unit]))
            row = np.full(task.n, BARRED)
            row[columns] = np.minimum(costs[0], BARRED)
            row[~is_left], row[unit] = np.inf, -np.inf
            blocks.append(np.argpartition(row, size - 1)[:size].copy())
            is_left[blocks[-1]] = False
    return np.r_[np.transpose(blocks).ravel(), np.flatnonzero(is_left)]


def _alone(units: Ints, width: int) -> Ints:
    return np.c_[units, np.full((len(units), width - 1), EMPTY)]


def members_of(stars: Stars) -> Ints:
    width = int(stars.sizes.max())
    padded = [
        np.pad(members, ((0, 0), (0, width - members.shape[1])), constant_values=EMPTY)
        for members in stars.members_by_size()
    ]
    return np.concatenate([*padded, _alone(np.flatnonzero(stars.center < 0), width)])


class Rematching:
    """`members` has a row for each block, which ends in EMPTY if it is short. A block of one is a discard.

    After a pass, each row starts with its center.
    """

    def __init__(self, task: Task, members: Ints, seed: int, clock: Clock) -> None:
        self.task, self.members, self.clock = task, members, clock
        self.twins, self.random = Twins(task, 0.0, merge=False), np.random.default_rng(seed)
        self.size = int(np.median(self.sizes[self.sizes > 1]))
        self.cost, self.is_broken = np.zeros(len(members)), np.zeros(len(members), bool)
        self._costs: BlockCosts | None = None
        self._prices = np.zeros(task.n)

    @property
    def sizes(self) -> Ints:
        return (self.members != EMPTY).sum(axis=1)

    @property
    def stars(self) -> Stars:
        row, place = np.nonzero(self.members[:, 1:] != EMPTY)
        return Stars.from_comparisons(self.task.n, self.members[row, 0], self.members[row, place + 1])

    def mended(self) -> Stars | None:
        """Where passes mend little more, half of the broken blocks are left out, if they may be."""
        failures = 0
        while before := int(self.is_broken.sum()):
            self.take_pass(0.0, MENDING_ROUNDS * 2**failures)
            if (broken := int(self.is_broken.sum())) <= 0.9 * before:
                continue
            if not self._discard(self.is_broken, most=(broken + 1) // 2):
                failures += 1
            if failures > PATIENCE:
                return None
        return self.stars

    def cool(self, rounds: int, prices: Floats) -> Iterator[Stars]:
        """Yields the sets after each pass of so many rounds. Prices by unit only save time."""
        self._prices = prices
        for noise in COOLING:
            self.take_pass(noise, rounds)
            if noise < COOLING[len(COOLING) // 2]:
                self._discard(self.cost > self._leaving, most=len(self.members))
            yield self.stars

    @property
    def _leaving(self) -> Floats:
        """What it costs to discard each whole block."""
        return np.where(self.members == EMPTY, 0.0, self.task.discard_costs[self.members]).sum(axis=1)

    def _discard(self, is_wanted: Bools, most: int) -> bool:
        """Break up some of these blocks, the dearest first, as far as the rules allow. Returns if any was."""
        sizes, leaving = self.sizes, self._leaving
        wanted = np.flatnonzero(is_wanted & (sizes > 1) & (leaving < np.inf))
        wanted = wanted[np.argsort((leaving - self.cost)[wanted], kind="stable")][:most]
        wanted = wanted[np.cumsum(sizes[wanted]) <= self.task.rules.max_discards - (sizes == 1).sum()]
        units = self.members[wanted][self.members[wanted] != EMPTY]
        self.members = np.r_[np.delete(self.members, wanted, axis=0), _alone(units, self.members.shape[1])]
        self.cost = np.r_[np.delete(self.cost, wanted), self.task.discard_costs[units]]
        self.is_broken = np.r_[np.delete(self.is_broken, wanted), np.zeros(len(units), bool)]
        return len(wanted) > 0

    def take_pass(self, noise: float, rounds: int) -> None:
        for rows in self._regions(np.arange(len(self.members))):
            members = self.members[rows]
            nodes = np.sort(members[members != EMPTY])
            self.clock.tick("rematching the blocks")
            if self._costs is None or not np.array_equal(nodes, self._costs.nodes):
                self._costs = BlockCosts(self.twins, nodes, self.size)
            places = np.where(members == EMPTY, EMPTY, np.searchsorted(nodes, members))
            self._rematch(self._costs, places, noise, rounds)
            self.cost[rows] = _centered(self._costs, places)
            self.is_broken[rows] = self.cost[rows] > self._costs.penalty / 2
            self.members[rows] = np.where(places == EMPTY, EMPTY, nodes[places])

    def _regions(self, rows: Ints) -> list[Ints]:
        """Halve the blocks by which of two random units they are nearer to. Broken ones stay together."""
        if len(rows) * self.size <= UNITS_AT_ONCE:
            return [rows]
        delegates = self.members[rows, self.random.integers(self.sizes[rows])]
        distances = self.task.graph.metric.distances
        one, other = (
            np.nan_to_num(distances.between(np.full(len(rows), pole), delegates))
            for pole in self.random.choice(delegates, 2, replace=False)
        )
        halves = np.array_split(rows[np.lexsort((one - other, self.is_broken[rows]))], 2)
        return [region for half in halves for region in self._regions(half)]

    def _rematch(self, costs: BlockCosts, members: Ints, noise: float, rounds: int) -> None:
        from scipy.optimize import linear_sum_assignment

        count, random, sizes = len(members), self.random, (members != EMPTY).sum(axis=1)
        by_size = [(size, np.flatnonzero(sizes == size)) for size in np.unique(sizes).tolist()]
        # Drawing afresh for each round would take longer than the assignment.
        draws = max(noise, LEAST_NOISE) * _unit_cost(costs, members) * random.gumbel(size=2 * count**2)
        matrix, everyone = np.empty((count, count)), np.arange(count)
        for _ in range(rounds):
            self.clock.tick("rematching the blocks")
            place = random.integers(sizes)
            newcomers = members[everyone, place]
            members[everyone, place] = members[:, 0]
            for size, rows in by_size:
                matrix[rows] = costs.with_each(members[rows, 1:size], newcomers, rows, random)
            matrix -= draws[random.integers(count**2) :][: count**2].reshape(count, count)
            # These three change no assignment, but speed the solver.
            matrix -= self._prices[costs.nodes[newcomers]]
            matrix -= matrix.min(axis=1, keepdims=True)
            matrix -= matrix.min(axis=0)
            members[:, 0] = newcomers[linear_sum_assignment(matrix)[1]]


def _centered(costs: BlockCosts, members: Ints) -> Floats:
    """Put each block's best center first, and return its cost."""
    sizes, cost = (members != EMPTY).sum(axis=1), np.empty(len(members))
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        by_center = costs.by_center(members[rows, :size])
        cost[rows], best = by_center.min(axis=1), by_center.argmin(axis=1)
        members[rows, 0], members[rows, best] = members[rows, best], members[rows, 0]
    return cost


def _unit_cost(costs: BlockCosts, members: Ints) -> float:
    """A unit's mean cost, in the blocks that break no rule."""
    sizes, cost = (members != EMPTY).sum(axis=1), np.abs(_centered(costs, members))
    each = (cost / sizes)[(sizes > 1) & (cost < costs.penalty / 2)]
    typical = np.minimum(each, np.quantile(each, TYPICAL_QUANTILE)).mean() if len(each) else 0.0
    return float(typical) or LEAST_NOISE * costs.penalty
