"""Coolings differ in how they split each cluster. An integer model takes the best blocks of several."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....problem.programme.sets import Sets
from ....solvers import highs_lp
from ....solvers.worker import borrowed
from ..incumbent import Incumbent

DEAREST = 1e6  # times a typical cost, in a solver's model
OPTIONS = {"mip_max_nodes": 20, "mip_rel_gap": 1e-3}


def recombine(best: Incumbent, sets: Sets, typical: float) -> None:
    """Offer the cheapest design that is made of these sets. It does not see the rows."""
    twins = best.twins
    sets = sets[np.argsort(twins.cost_of(sets), kind="stable")]
    sets = sets[np.unique(sets.member_keys, return_index=True)[1]]
    leaving = sparse.eye_array(twins.n, format="csc")[:, twins.discardable]
    discards = sparse.csr_array(np.ones((1, leaving.shape[1])))
    matrix = sparse.block_array([[sets.members(twins.n).T, leaving], [None, discards]], format="csc")
    cost = np.r_[twins.cost_of(sets), twins.discard_costs[twins.discardable]]
    cost, most = np.clip(cost / typical, -DEAREST, DEAREST), np.full(len(cost), np.inf)
    lower, upper = np.r_[twins.counts, 0.0], np.r_[twins.counts, float(twins.task.rules.max_discards)]
    entries, is_whole = (matrix.indptr, matrix.indices, matrix.data), np.ones(len(cost), bool)
    with borrowed("lp") as worker:
        stated = cost, most, lower, upper, entries, is_whole, OPTIONS
        amounts, _ = worker.call(best.clock, "recombining blocks", highs_lp.solve_whole, *stated)
    if amounts is not None:
        best.offer(sets.repeated(np.rint(amounts[: len(sets)]).astype(np.int64)))
