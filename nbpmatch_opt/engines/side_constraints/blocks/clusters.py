"""Cuts for clusters of units that do not divide into blocks.

In blocks of k, a cluster of q k + r units has at most q C(k, 2) + C(r, 2) pairs that share a block. The LP
over blocks breaks this wherever discrete covariates set a cluster apart. A price on such a cut is a toll on
each pair inside its cluster. So the bound is that of the same task under longer distances, less the tolls
that a design may pay. An LP on the listed blocks finds the cuts and their prices, and no bound rests on it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ....arrays import Floats, Ints
from ....problem.derived_metrics import WithTolls
from ....problem.programme.rows import Rows
from ....problem.programme.sets import Sets
from ....problem.programme.twins import Twins
from ....solvers import highs_lp
from ....solvers.worker import borrowed
from ...edge_cover.price_lists import ROUNDING
from ...neighbours.nearest import Nearest
from ..heuristic.ascent import STAGES, SubgradientAscent
from ..incumbent import Incumbent
from ..prices import Prices, on_finite_limits
from ..pricing.listed_pricer import ListedPricer
from ..pricing.set_lister import Effort
from .recombination import DEAREST

MOST_NODES = 4000  # The tolls and the LP's ties are dense matrices.
SEEDS = 400  # from which clusters grow
LARGEST_CLUSTERS = (12, 40, 120, 360)  # nodes: each seed gives its best cut up to each of these
LEAST_VIOLATION = 0.15  # pairs
MOST_NEW_CUTS = 200
IDLE_TOLL = 1e-4  # of a unit's mean cost: a cut with a lower price is dropped
REACH = 2.0  # times a unit's mean cost: the size of a price, by which blocks are listed for the LP
LISTED = Effort(32, 20, 20)  # for the LP
TRUST_RADIUS = 0.5  # of a price's size, in the LP


def suits_cuts(best: Incumbent) -> bool:
    task, size = best.twins.task, best.twins.task.rules.min_size
    if task.rules.rows or not task.has_free_centers or not 2 < size == task.rules.max_size:
        return False
    return task.objective.weights(size)[1] > 0 and 0 < best.cost < np.inf and best.twins.n <= MOST_NODES


class ClusterCuts:
    """`clusters` has a row of nodes for each cut. `pricer` and `prices` are under the latest `tolls`."""

    def __init__(
        self, best: Incumbent, pricer: ListedPricer, prices: Prices, nearest: Nearest, typical: float
    ) -> None:
        self.best, self.pricer, self.prices = best, pricer, prices
        self.nearest, self.typical = nearest, typical
        self.twins, self.size, self.random = best.twins, best.twins.task.rules.min_size, pricer.random
        self.unit = best.cost / self.twins.task.n
        self.clusters, self.tolls = sparse.csr_array((0, self.twins.n)), np.empty(0)
        self.ties = np.empty(0)  # how often the LP has each two nodes in one block, in either order
        self._shift = np.zeros(self.twins.n)  # what the tolls add to the nodes' prices

    def _most_pairs(self, count: Ints) -> Floats:
        whole, rest = np.divmod(count, self.size)
        return (whole * self.size * (self.size - 1) + rest * (rest - 1)) / 2

    def take_round(self) -> None:
        """Add the cuts that the LP breaks, and raise the bound to what the new prices prove."""
        self.best.note_step("cluster cuts")
        if not len(self.ties):
            self._solve_lp()
        kept, new = np.flatnonzero(self.tolls > IDLE_TOLL * self.unit), self._violated()
        self.clusters = sparse.vstack([self.clusters[kept], new], format="csr")
        by_node, by_side = self._solve_lp()
        pool, rows = self.pricer.pool, self._rows_with_tolls()
        self.pricer = ListedPricer(rows, self.best.clock, self.typical, int(self.random.integers(1 << 30)))
        self.pricer.add_sets(self._with_design(pool))
        by_unit, by_side = by_node[self.twins.node_of], on_finite_limits(by_side, rows.lower, rows.upper)
        ascent = SubgradientAscent(self.pricer, self.nearest, self.typical, by_unit, None, None)
        ascent.adopt(Prices(rows, 1.0, by_node, by_side, np.empty(0)))
        for stage in STAGES[3:]:
            ascent.take(stage)
        self.prices = ascent.prices
        paid = float(self.tolls @ self._most_pairs(self.clusters @ self.twins.counts))
        self.best.raise_bound(ascent.priced.bound - paid * (1 + ROUNDING * len(self.tolls)))

    def _with_design(self, pool: Sets) -> Sets:
        return Sets.joined([pool, self.best.design or Sets.none()])

    def _rows_with_tolls(self) -> Rows:
        twins, task = self.twins, self.twins.task
        by_cluster = self.tolls / task.objective.weights(self.size)[1]
        tolls = (self.clusters.T.multiply(by_cluster) @ self.clusters).toarray()
        graph = replace(task.graph, metric=WithTolls(task.graph.metric, tolls, twins.node_of))
        tolled = Twins(replace(task, graph=graph), twins.size_penalty, node_of=twins.node_of)
        return Rows(tolled, implied=False)

    def _solve_lp(self) -> tuple[Floats, Floats]:
        """Sets the tolls and the ties. Returns the prices on the nodes, and on any limit to the discards.

        The LP states a cut by the pairs that leave its cluster, which is sparser. It lacks most blocks, so
        further columns hold the nodes' prices near the last ones.
        """
        twins, size, clock = self.twins, self.size, self.best.clock
        self.pricer.enrich(self.prices, np.full(twins.n, REACH * self.unit), LISTED)
        sets = self._with_design(self.pricer.pool)
        sets = sets[np.unique(sets.member_keys, return_index=True)[1]]
        same = sparse.eye_array(twins.n, format="csc")
        members = sparse.hstack([sets.members(twins.n).T, same[:, twins.discardable]])
        leaving, rest = self.clusters @ members, (self.clusters @ twins.counts) % size
        leaving.data *= (size - leaving.data) / 2
        is_discard = np.arange(members.shape[1]) >= len(sets)
        ration = sparse.csr_array(np.tile(1.0 * is_discard, (int(twins.task.discards_are_rationed), 1)))
        matrix = sparse.block_array(
            [[members, same, -same], [leaving, None, None], [ration, None, None]], format="csc"
        )
        matrix.eliminate_zeros()
        center = self.prices.by_node - self._shift
        radius = TRUST_RADIUS * (self.unit + np.abs(center))
        cost = np.r_[
            twins.cost_of(sets), twins.discard_costs[twins.discardable], center + radius, radius - center
        ]
        lower = np.r_[twins.counts, rest * (size - rest) / 2, [-np.inf] * ration.shape[0]]
        upper = np.r_[twins.counts, [np.inf] * len(rest), [twins.task.rules.max_discards] * ration.shape[0]]
        stated = np.clip(cost / self.unit, -DEAREST, DEAREST), np.full(len(cost), np.inf), lower, upper
        with borrowed("lp") as worker:
            entries = matrix.indptr, matrix.indices, matrix.data
            amounts, duals = worker.call(clock, "cutting", highs_lp.solve_once, *stated, entries, "interior")
        by_node, by_cut, by_side = np.split(duals * self.unit, [twins.n, twins.n + len(rest)])
        self.tolls, amounts = np.maximum(by_cut, 0), amounts[: len(is_discard)]
        self._shift = (size - 1) / 2 * (self.tolls @ self.clusters)
        self.ties = (members.multiply(amounts) @ members.T).toarray()
        self.ties[np.diag_indices(twins.n)] -= members @ amounts
        return by_node + self._shift, by_side

    def _violated(self) -> sparse.csr_array:
        """Each seed's cluster grows by the node that is most tied to it."""
        counts, n = self.twins.counts, self.twins.n
        joining = self.random.permutation(n)[:SEEDS]
        seeds, steps = np.arange(len(joining)), min(LARGEST_CLUSTERS[-1], n)
        order, violation = np.empty((len(seeds), steps), np.int64), np.empty((len(seeds), steps))
        pull, pairs, count = np.zeros((len(seeds), n)), np.zeros(len(seeds)), np.zeros(len(seeds), np.int64)
        by_unit = self.ties / counts
        for step in range(steps):
            pairs += pull[seeds, joining] * counts[joining] + self.ties[joining, joining] / 2
            count += counts[joining]
            order[:, step], violation[:, step] = joining, pairs - self._most_pairs(count)
            pull += by_unit[joining]
            pull[seeds, joining] = -np.inf
            joining = pull.argmax(axis=1)
        found = {}
        for largest in LARGEST_CLUSTERS:
            for seed, last in enumerate(violation[:, :largest].argmax(axis=1)):
                if violation[seed, last] > LEAST_VIOLATION:
                    found[frozenset(order[seed, : last + 1].tolist())] = violation[seed, last]
        best = sorted(found, key=lambda nodes: -found[nodes])[:MOST_NEW_CUTS]
        clusters = np.zeros((len(best), n), np.int64)
        for row, nodes in zip(clusters, best, strict=True):
            row[list(nodes)] = 1
        return sparse.csr_array(clusters)
