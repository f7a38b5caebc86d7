"""What blocks cost among some of the units, where a broken rule is a high penalty and not a ban."""

from __future__ import annotations

import numpy as np

from ....arrays import Floats, Ints
from ....problem.graph import Clique, Graph
from ....problem.objective import weighed
from ....problem.programme.sets import Sets
from ....problem.programme.twins import Twins

NEAR_ASKED, RANDOM_ASKED = 12, 12  # newcomers for each block, about which a rule on whole sets is asked


class BlockCosts:
    """Members are numbered by their place in `nodes`. A block of one is a discard.

    A block costs `_between` for any two members, and `_to_center` for each leaf of its best center. Every
    size has the weights of `size`, since these costs only guide a search.
    """

    def __init__(self, twins: Twins, nodes: Ints, size: int) -> None:
        task, self.twins, self.nodes = twins.task, twins, nodes
        graph = task.graph.subgraph(nodes)
        distance, cost = _matrix(graph.unrestricted()), _matrix(graph)
        is_barred = np.isinf(cost)
        to_center, between = task.objective.weights(size)
        on_pairs = weighed(distance, between) if task.objective.compares_leaves else np.zeros_like(cost)
        on_leaves = np.zeros_like(cost)
        if to_center != between:
            on_leaves += weighed(distance, to_center - between)
        if graph.soft_penalty or graph.charge is not None:
            on_leaves += np.subtract(cost, distance, out=np.zeros_like(cost), where=~is_barred)
        (on_pairs if task.is_clique else on_leaves)[is_barred] = np.inf
        parts = on_pairs, on_leaves, task.discard_costs[nodes]
        largest = max(np.abs(part).max(initial=0, where=part < np.inf) for part in parts)
        self.penalty = 4 * (size + 1) ** 2 * (largest or 1.0)
        self._between, self._to_center, self._leaving = (np.minimum(part, self.penalty) for part in parts)
        np.fill_diagonal(self._between, 0)
        np.fill_diagonal(self._to_center, 0)
        self._counts_pairs, self._counts_leaves = self._between.any(), self._to_center.any()
        has_own_rule = not all(isinstance(test, Clique) for test in task.rules.allowed_sets)
        self._must_ask = has_own_rule or task.rules.one_sided

    def by_center(self, blocks: Ints) -> Floats:
        """The cost of each of these blocks, which have one size, with each member as its center."""
        if blocks.shape[1] == 1:
            return self._leaving[blocks]
        pairs = blocks[:, :, None], blocks[:, None, :]
        costs = self._to_center[pairs].sum(axis=2) + self._between[pairs].sum(axis=(1, 2))[:, None] / 2
        if self._must_ask:
            self._refuse(blocks, costs)
        return costs

    def _refuse(self, blocks: Ints, costs: Floats) -> None:
        """Ask about each block's centers from the cheapest on, until one is allowed."""
        order, rows, size = costs.argsort(axis=1), np.arange(len(blocks)), blocks.shape[1]
        for rank in range(size):
            places = order[rows, rank]
            members = self.nodes[blocks[rows[:, None], (places[:, None] + np.arange(size)) % size]]
            fits = self.twins.fits(Sets(members[:, 0], np.full(len(rows), size - 1), members[:, 1:].ravel()))
            rows = rows[~fits]
            costs[rows, places[~fits]] = self._refused(size)

    def _refused(self, size: int) -> float:
        """It leaves the distances out, so that refused blocks wander until they are allowed."""
        return self.penalty * size

    def with_each(self, rests: Ints, newcomers: Ints, own: Ints, random: np.random.Generator) -> Floats:
        """The cost of each row of `rests` with each newcomer, up to a constant for the row.

        `own` is the place of the newcomer that each row has now.
        """
        if not rests.shape[1]:
            return np.tile(self._leaving[newcomers], (len(rests), 1))
        costs = np.zeros((len(rests), len(newcomers)))
        if self._counts_leaves:
            to_newcomers = np.ascontiguousarray(self._to_center[newcomers].T)
            as_centers = self._to_center[rests[:, :, None], rests[:, None, :]].sum(axis=2)
            as_leaf = np.full(costs.shape, np.inf)
            for member, so_far in zip(rests.T, as_centers.T, strict=True):
                step = to_newcomers[member]
                costs += step
                step += so_far[:, None]
                np.minimum(as_leaf, step, out=as_leaf)
            np.minimum(costs, as_leaf, out=costs)
        if self._counts_pairs:
            to_newcomers = np.ascontiguousarray(self._between[newcomers].T)
            for member in rests.T:
                costs += to_newcomers[member]
        return self._asking(costs, rests, newcomers, own, random) if self._must_ask else costs

    def _asking(
        self, guesses: Floats, rests: Ints, newcomers: Ints, own: Ints, random: np.random.Generator
    ) -> Floats:
        """A user's rule is too slow to ask about every newcomer. The others count as refused."""
        n_near = min(NEAR_ASKED, len(newcomers))
        near = np.argpartition(guesses, n_near - 1, axis=1)[:, :n_near]
        asked = np.c_[own, near, random.integers(len(newcomers), size=(len(rests), RANDOM_ASKED))]
        row, column = np.repeat(np.arange(len(rests)), asked.shape[1]), asked.ravel()
        costs = np.full(guesses.shape, self._refused(rests.shape[1] + 1))
        costs[row, column] = self.by_center(np.c_[rests[row], newcomers[column]]).min(axis=1)
        return costs


def _matrix(graph: Graph) -> Floats:
    costs, columns = graph.block(np.arange(graph.n))
    if len(columns) == graph.n:
        return costs
    matrix = np.full((graph.n, graph.n), np.inf)
    matrix[:, columns] = costs
    return matrix
