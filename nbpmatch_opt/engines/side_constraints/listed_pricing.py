"""Pricing when a set's cost depends on its size, or on the distances among its leaves.

Sets are built one leaf at a time from each center's best leaves, and a branch ends once a floor under its
reduced cost reaches the threshold that is wanted.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...messages import Argument, Wording
from ...runtime.progress import Clock
from ..neighbours.scan import smallest
from .prices import Prices
from .pricing import Candidates, Pricer, PricingRound
from .rows import Rows
from .sets import Sets, occurrence
from .twins import weighed

LARGEST_SET = 12
FIRST_WIDTH = 12  # leaves looked at for each center
SETS_A_ROUND = 3  # for each center
ENTRIES_AT_ONCE = 4_000_000


class ListedPricer(Pricer):
    """The pool holds whole sets."""

    def __init__(self, rows: Rows, clock: Clock, typical: float) -> None:
        super().__init__(rows, clock, typical)
        if self.twins.most_leaves >= LARGEST_SET:
            raise InputError(
                "With set_weight or ",
                Argument("objective='pairwise'"),
                f", sets are listed one by one and can hold at most {LARGEST_SET} units. Add a cap such as ",
                Wording("constraints=[MaxSize(4)]", command="--max-size 4"),
                ".",
            )
        self.pool = Sets.none()

    def __len__(self) -> int:
        return len(self.pool)

    def improving(self, prices: Prices) -> Sets:
        reduced = prices.of_sets(self.pool)
        some = np.flatnonzero(reduced < -self.tolerance)
        some = some[np.argsort(reduced[some], kind="stable")]
        return self.pool[some[occurrence(self.pool.center[some]) < SETS_A_ROUND]]

    def candidates(self, prices: Prices) -> Candidates:
        return Candidates(self.pool, prices.of_sets(self.pool))

    def widen(self, prices: Prices, threshold: float, room: int) -> PricingRound:
        twins = self.twins
        outside, centers, width = np.full(twins.n, np.inf), np.arange(twins.n), FIRST_WIDTH
        # A search that is cut short finds the pool's own sets first, so it needs room for them too.
        share = 2 * (room + len(self)) / twins.n
        while len(centers):
            outside[centers], found = np.inf, [self.pool]
            narrow = np.zeros(twins.n, bool)
            for rows, costs, columns in self.blocks(centers):
                for n_leaves in range(
                    twins.fewest_leaves, min(twins.most_leaves, twins.counts[columns].sum()) + 1
                ):
                    block = self._leaf_values(prices, costs, rows, columns, n_leaves)
                    for side in twins.sides:
                        sided = self.on_side(block, rows, columns, side)
                        picked, values = smallest(sided, width + 1, self.noise(prices)[rows], self.random)
                        values -= 2 * self.noise(prices)[rows, None]
                        leaves, values = self._with_twins(
                            rows, columns.take(picked, mode="clip"), values, n_leaves
                        )
                        leaves = leaves[:, :-1]
                        sets, dropped = self._grow(
                            prices, rows, leaves, values[:, :-1], n_leaves, threshold, share
                        )
                        unseen = (
                            prices.of_center[rows] + values[:, : n_leaves - 1].sum(axis=1) + values[:, -1]
                        )
                        outside[rows] = np.minimum(outside[rows], np.minimum(dropped, unseen))
                        narrow[rows] |= unseen < np.minimum(threshold - self.tolerance, dropped)
                        found.append(sets)
            self.pool = Sets.joined(found).distinct()
            reduced = prices.of_sets(self.pool)
            if reduced.min(initial=0) < -1e3 * self.tolerance:
                break  # these prices will not last, so a tight bound on them is not worth a wider search
            centers, width = np.flatnonzero(narrow), 4 * width
        lowest = outside.copy()
        np.minimum.at(lowest, self.pool.center, reduced)
        return PricingRound(prices.bound(lowest), float(outside.min()), lowest)

    def _leaf_values(self, prices: Prices, costs: Floats, rows: Ints, columns: Ints, n_leaves: int) -> Floats:
        graph = self.twins.graph
        distance = costs
        if graph.soft_penalty:  # subtracting a large penalty would leave little of the distance
            distance, _ = replace(graph, penalty=0.0).block(rows)
        penalty = graph.soft_penalty * graph.inside_caliper(rows[:, None], columns[None, :])
        # A node may be its own leaf, if it has twins.
        row, column = np.nonzero((rows[:, None] == columns) & (self.twins.counts[rows, None] > 1))
        own_cost = self.twins.cost(rows[row], rows[row])
        distance[row, column] = np.where(np.isinf(own_cost), np.inf, 0.0)
        penalty[row, column] = graph.soft_penalty * self.twins.breaks(rows[row], rows[row])
        block = weighed(weighed(distance, self.twins.weights(n_leaves + 1)[0]) + penalty, prices.weight)
        prices.finish_block(block, rows, columns)
        return block

    def _with_twins(self, centers: Ints, leaves: Ints, values: Floats, n_leaves: int) -> tuple[Ints, Floats]:
        """Repeat each leaf as often as a set can take it. The rows keep their length."""
        supply = np.clip(self.twins.counts[leaves] - (leaves == centers[:, None]), 1, n_leaves)
        places = np.repeat(np.arange(leaves.size), supply.ravel())
        row_starts = np.cumsum(supply.sum(axis=1)) - supply.sum(axis=1)
        places = places[row_starts[:, None] + np.arange(leaves.shape[1])]
        return leaves.ravel()[places], values.ravel()[places]

    def _grow(
        self,
        prices: Prices,
        centers: Ints,
        leaves: Ints,
        values: Floats,
        n_leaves: int,
        threshold: float,
        share: float,
    ) -> tuple[Sets, Floats]:
        """The sets of `n_leaves` of these sorted leaves below `threshold`, and a floor under the others."""
        twins, width = self.twins, values.shape[1]
        between_leaves = prices.weight * twins.weights(n_leaves + 1)[1]
        row, chosen = np.arange(len(centers)), np.empty((len(centers), 0), np.int64)
        partial, dropped = prices.of_center[centers], np.full(len(centers), np.inf)
        padded = np.hstack([values, np.full((len(centers), n_leaves), np.inf)])
        most = int(share) + 1
        is_repeat = np.hstack([np.zeros((len(centers), 1), bool), leaves[:, 1:] == leaves[:, :-1]])
        for still_to_choose in range(n_leaves - 1, -1, -1):
            # Leaves are taken in order, so the cheapest way on from one is the run that follows it.
            onward = sum(
                (padded[:, k : k + width] for k in range(1, still_to_choose + 1)), np.zeros_like(values)
            )
            kept = []
            for start in range(0, len(row), ENTRIES_AT_ONCE // width):
                self.clock.tick("listing sets")
                part = slice(start, start + ENTRIES_AT_ONCE // width)
                floor = partial[part, None] + (values + onward)[row[part]]
                steps_on = np.arange(width) - chosen[part].max(axis=1, initial=-1)[:, None]
                # A twin is taken again only straight after itself, or one set would be listed many times.
                floor[(steps_on < 1) | (is_repeat[row[part]] & (steps_on > 1))] = np.inf
                np.minimum.at(dropped, row[part], np.where(floor >= threshold, floor, np.inf).min(axis=1))
                branch, pick = np.nonzero(floor < threshold)
                floor, branch = floor[branch, pick], branch + start
                added = np.zeros(len(pick))
                if twins.task.settings.objective == "pairwise" and chosen.shape[1]:
                    earlier = leaves[row[branch, None], chosen[branch]]
                    distance = twins.graph.metric.between(earlier, leaves[row[branch], pick][:, None])
                    added = weighed(distance.sum(axis=1), between_leaves)
                order = np.argsort(floor + added, kind="stable")
                branch, pick, added, floor = branch[order], pick[order], added[order], (floor + added)[order]
                keep = (floor < threshold) & (occurrence(row[branch]) < most * (1 + 8 * still_to_choose))
                np.minimum.at(dropped, row[branch[~keep]], floor[~keep])
                kept.append((branch[keep], pick[keep], added[keep]))
            if not kept:
                return Sets.none(), dropped
            branch, pick, added = (np.concatenate(each) for each in zip(*kept, strict=True))
            row, chosen = row[branch], np.column_stack([chosen[branch], pick])
            partial = partial[branch] + values[row, pick] + added
        return Sets(centers[row], np.full(len(row), n_leaves), leaves[row[:, None], chosen].ravel()), dropped
