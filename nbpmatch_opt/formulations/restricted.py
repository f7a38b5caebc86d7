"""The star model on chosen candidates, and the way back to a design.

`star.py` states the programme. Its variables come in this order: pairs, larger listed sets,
hubs (a center and the side that its leaves lie on), arcs from hubs to leaves, discards, and totals.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..problem.programme.candidates import Candidates
from ..problem.programme.rows import ROW_TOLERANCE, Rows
from ..problem.programme.sets import Sets, occurrence
from .star import StarModel


class RestrictedModel:
    """`hopeless` says that some unit or row has no variable to meet it with."""

    def __init__(self, rows: Rows, candidates: Candidates, also: Sets) -> None:
        """`also` holds sets that must be in the model, such as those of a design to start from."""
        self.rows, self.twins, self.counts = rows, rows.twins, rows.twins.counts
        self._choose_sets(Sets.joined([also, _least_centers(candidates.sets, rows)]).distinct())
        self._choose_arcs(candidates)
        self.discards = self.twins.discardable
        self._state_columns()
        self._state_rows(rows)
        self.hopeless |= bool((self.placing.sum(axis=0) == 0).any())

    def _choose_sets(self, sets: Sets) -> None:
        pairs = sets[sets.n_leaves == 1]
        self.n_pairs = len(pairs)
        self.sets = Sets.joined([Sets.pairs(pairs.center, pairs.leaves), sets[sets.n_leaves > 1]])

    def _choose_arcs(self, candidates: Candidates) -> None:
        """Keep the arcs of those hubs that have enough leaves within reach."""
        self.fewest = max(self.twins.fewest_leaves, 2)
        supply = self.counts[candidates.leaf] - (candidates.center == candidates.leaf)
        hub_key = 3 * candidates.center + candidates.side + 1  # a side is -1, 0 or 1
        usable = (np.bincount(hub_key, supply, 1)[hub_key] >= self.fewest) & (supply > 0)
        hub_keys, self.hub = np.unique(hub_key[usable], return_inverse=True)
        self.hub_node, self.hub_side = hub_keys // 3, hub_keys % 3 - 1
        self.center, self.leaf = candidates.center[usable], candidates.leaf[usable]

    def _state_columns(self) -> None:
        """The nodes that each variable places, and its cost."""
        twins = self.twins
        singly = sparse.eye_array(twins.n, format="csr")[np.r_[self.hub_node, self.leaf, self.discards]]
        self.placing = sparse.vstack([self.sets.members(twins.n), singly], format="csr")
        self.cost = np.r_[
            twins.cost_of(self.sets),
            np.full(len(self.hub_node), -twins.size_penalty),
            twins.cost(self.center, self.leaf) + twins.size_penalty,
            twins.discard_costs[self.discards],
        ]

    def _state_rows(self, rows: Rows) -> None:
        parts = (
            rows.on_sets(self.sets),
            rows.on_centers(self.hub_node),
            rows.on_leaves(self.center, self.leaf),
        )
        on_rows = sparse.vstack([*parts, rows.on_discards(self.discards)], format="csr").T.tocsr()
        on_rows.eliminate_zeros()
        filled = np.diff(on_rows.indptr) > 0
        filled[rows.overruns] = filled[rows.variables] = True
        totals = np.flatnonzero(filled[: rows.n_totals])
        self.overruns, self._variables = (
            np.searchsorted(totals, at) for at in (rows.overruns, rows.variables)
        )
        if len(rows.variables):
            self.cost = np.r_[self.cost, np.bincount(self._variables, rows.variable_costs, len(totals))]
        cuts = rows.n_totals + np.flatnonzero(filled[rows.n_totals :])
        self.sums, self.whole_totals = on_rows[totals], rows.is_whole[totals]
        mix = rows.mix[:, totals]
        lower, upper = rows.lower, rows.upper
        is_open = (np.diff(mix.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
        self.hopeless = bool((np.maximum(lower, -upper)[~is_open] > ROW_TOLERANCE).any())
        self.hopeless |= bool((rows.cut_limits < 0)[~filled[rows.n_totals :]].any())
        is_a_sum = ~np.isin(totals, rows.variables)
        summing = [self.sums[is_a_sum], -sparse.eye_array(len(totals), format="csr")[is_a_sum]]
        self.side = sparse.block_array([summing, [None, mix[is_open]], [on_rows[cuts], None]], format="csr")
        self._kept_totals, self._kept_rows = totals[is_a_sum], np.flatnonzero(is_open)
        self.side_range = (
            np.r_[
                np.where(np.isin(self._kept_totals, rows.overruns), -np.inf, 0.0),
                lower[is_open],
                np.full(len(cuts), -np.inf),
            ],
            np.r_[np.zeros(is_a_sum.sum()), upper[is_open], rows.cut_limits[cuts - rows.n_totals]],
        )

    def side_names(self, rows: Rows) -> list[str]:
        """A name for each side row of a model that has no cuts."""
        totals, stated = rows.names()
        return [f"total {totals[k]}" for k in self._kept_totals] + [stated[k] for k in self._kept_rows]

    def formulation(self, cost: Floats, names: Sequence[Any] | None = None) -> StarModel:
        placing, pairs = self.placing, slice(0, self.n_pairs)
        placed = placing.T.tocsr()
        return StarModel(
            names=range(self.twins.n) if names is None else names,
            counts=self.counts,
            pairs=(self.sets.center[pairs], self.sets.leaves[pairs]),
            n_listed=len(self.sets) - self.n_pairs,
            hubs=(self.hub_node, self.hub_side),
            arcs=(self.hub, self.leaf),
            discards=self.discards,
            leaves_range=(self.fewest, self.twins.most_leaves),
            cost=cost,
            most=np.minimum.reduceat(self.counts[placing.indices] // placing.data, placing.indptr[:-1]),
            whole_totals=self.whole_totals,
            placed=(placed.indptr, placed.indices, placed.data),
            side=(self.side.indptr, self.side.indices, self.side.data),
            side_range=self.side_range,
        )

    def values_of(self, design: Sets, chosen: Floats | float = 0.0) -> Floats:
        """The values for these sets, which must be among `also`, and with these for `Rows.variables`."""
        order = np.argsort(self.sets.keys)
        places = order[np.searchsorted(self.sets.keys[order], design.keys)]
        times = np.bincount(places, minlength=len(order))
        left_out = self.twins.left_out(design)[self.discards]
        values = np.r_[times, np.zeros(len(self.hub_node) + len(self.leaf)), left_out]
        totals = self.sums @ values
        totals[self._variables] = chosen
        if len(self.overruns):
            totals[self.overruns] = self.rows.totals_of(design)[self.rows.overruns]
        return np.r_[values, totals]

    def design(self, values: Floats) -> Sets:
        """The sets that the values stand for. Twin centers share their leaves evenly."""
        ends = np.cumsum([len(self.sets), len(self.hub_node), len(self.leaf)])
        times, centers, leaves, _ = np.split(np.maximum(np.rint(values), 0).astype(np.int64), ends)
        leaves = np.where(centers[self.hub] > 0, leaves, 0)
        hub = np.repeat(self.hub, leaves)
        owner = (np.cumsum(centers) - centers)[hub] + occurrence(hub) % centers[hub]
        larger = Sets.from_owners(np.repeat(self.hub_node, centers), owner, np.repeat(self.leaf, leaves))
        return Sets.joined([self.sets.repeated(times), larger])


def _least_centers(sets: Sets, rows: Rows) -> Sets:
    """Where no row depends on which member is the center, one cheapest choice is enough."""
    if rows.twins.task.rules.rows or (sets.n_leaves == 1).all():
        return sets
    order: Ints = np.lexsort((-sets.center, rows.twins.cost_of(sets)))
    return sets[np.sort(order[np.unique(sets.member_keys[order], return_index=True)[1]])]
