"""The local search's two kinds of move: of one comparison, and of a whole set."""

from __future__ import annotations

import numpy as np

from ....arrays import Ints, located
from ....problem.programme.rows import BREAKS
from ....problem.programme.sets import Sets
from ....runtime.compiled import compiled
from ..pricing.listed_pricer import ListedPricer
from ..pricing.ranking import by_center
from ..pricing.star_pricer import StarPricer
from . import annealing_kernel, set_chain_kernel
from .annealing import LocalSearch
from .chain_kernel import LARGEST_DISSOLVED, MOST_MOVES
from .chain_records import ARC, RANKS, Coefficients, Forest, SetPool
from .forest_kernel import NONE
from .layouts import compressed

LARGEST_RANKED = 1e30  # ranked values are kept in single precision


class ComparisonSearch(LocalSearch[StarPricer]):
    def _describe_moves(self) -> None:
        """List each node's arcs by promise."""
        twins, nodes, pricer = self.twins, self._nodes, self._pricer
        node = self._units["node"]
        self._units["price"], self._units["opening"] = self.prices.by_node[node], self.prices.of_center[node]
        self._most_changes = (
            8 * (MOST_MOVES + twins.fewest_leaves) * (LARGEST_DISSOLVED + RANKS + twins.fewest_leaves)
        )
        value = pricer.values(self.prices)
        order = pricer.by_promise(self.prices)
        center, leaf = pricer.center[order], pricer.leaf[order]
        self._arcs = np.zeros(len(order), ARC)
        self._arcs["node"], self._arcs["breaks"] = leaf, twins.breaks(center, leaf)
        self._arcs["value"] = value[order] + self.prices.by_node[leaf]
        self._functions = self.rows.on_functions(center, leaf)
        nodes["first_arc"] = np.searchsorted(center, np.arange(twins.n), "left")
        nodes["last_arc"] = np.searchsorted(center, np.arange(twins.n), "right")
        ranked = nodes["ranked"] = np.clip(pricer.best_values(value, RANKS), -LARGEST_RANKED, LARGEST_RANKED)
        later = np.arange(1, RANKS)
        worthwhile = (later < twins.fewest_leaves) | ((later < twins.most_leaves) & (ranked[:, 1:] < 0))
        nodes["gain"] = (ranked[:, 1:] * worthwhile).sum(axis=1)
        self._place_in_list = np.empty_like(order)
        self._place_in_list[order] = np.arange(len(order))

    def _arcs_of(self, design: Sets) -> Ints:
        keys = design.center_of_leaf * self.twins.n + design.leaves
        return self._place_in_list[np.searchsorted(self._pricer.keys, keys)]

    def _anneal(self, forest: Forest, until: int) -> None:
        coefficients = Coefficients(*self._matrices, self._functions)
        compiled(annealing_kernel, self.clock).anneal(forest, self._chains, self._ledger, coefficients, until)


class SetSearch(LocalSearch[ListedPricer]):
    """Each of the pool's sets is one arc, and its leaves carry equal shares of its reduced cost."""

    def _describe_moves(self) -> None:
        pool, value = self._pricer.pool, self._pricer.reduced_costs(self.prices)
        largest = self.twins.most_leaves + 1
        self._most_changes = 4 * (MOST_MOVES + 1) * largest**2
        self._arcs = np.zeros(len(pool), ARC)
        self._arcs["value"] = value / pool.n_leaves
        self._by_key = np.argsort(pool.keys)
        set_of = np.r_[np.arange(len(pool)), pool.owner]
        by_node = by_center(pool.nodes, value[set_of])
        starts = np.r_[0, np.cumsum(np.bincount(pool.nodes, minlength=self.twins.n))]
        self._nodes["first_arc"], self._nodes["last_arc"] = starts[:-1], starts[1:]
        place = np.r_[
            np.zeros(len(pool), np.int64), 1 + np.arange(len(pool.leaves)) - pool.starts[pool.owner]
        ]
        members, rests = np.full((2, len(pool), largest), NONE, np.int32)
        members[set_of, place], rests[set_of, place] = pool.nodes, self._rests()
        self._pool = SetPool(
            (pool.n_leaves + 1).astype(np.int32),
            members,
            value,
            rests,
            set_of[by_node].astype(np.int32),
            compressed(self._pricer.on_rows[:, BREAKS : self.rows.n_totals]),
            np.zeros((3, largest), np.int64),
        )

    def _rests(self) -> Ints:
        """For each of the pool's `nodes`, the cheapest set of just its fellow members, or NONE."""
        pool = self._pricer.pool
        order = np.lexsort((self._pricer.reduced_costs(self.prices), pool.member_keys))
        places, is_there = located(pool.keys_without_each, pool.member_keys[order])
        return np.where(is_there, order.take(places, mode="clip"), NONE) if len(pool) else order

    def _arcs_of(self, design: Sets) -> Ints:
        keys = self._pricer.pool.keys[self._by_key]
        return self._by_key[np.searchsorted(keys, design.keys)][design.owner]

    def _anneal(self, forest: Forest, until: int) -> None:
        coefficients = Coefficients(*self._matrices, np.empty((0, 0)))
        kernel = compiled(set_chain_kernel, self.clock)
        kernel.anneal(forest, self._pool, self._chains, self._ledger, coefficients, until)
