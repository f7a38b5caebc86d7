"""The transportation problem, against the assignment of its units one by one."""

import sys

import numpy as np
from scipy.optimize import linear_sum_assignment

from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.solvers.transport import cheapest_flow
from nbpmatch_opt.solvers.worker import borrowed


def test_the_cheapest_flow_is_found_without_or_tools(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools.graph.python.min_cost_flow", None)
    supply, demand = np.array([3, 0, 1, 2]), np.array([1, 1, 4])
    cost = np.random.default_rng(0).integers(0, 20, (4, 3)).astype(float)
    source, sink = np.nonzero(np.ones_like(cost))
    flow = cheapest_flow(supply, demand, source, sink, cost[source, sink]).reshape(cost.shape)
    by_unit = np.repeat(np.repeat(cost, supply, axis=0), demand, axis=1)
    assert (flow.sum(axis=1).tolist(), flow.sum(axis=0).tolist()) == (supply.tolist(), demand.tolist())
    assert (flow * cost).sum() == by_unit[linear_sum_assignment(by_unit)].sum()


def test_a_long_chain_of_dear_arcs_among_many_nodes():
    n, k = 200_000, np.arange(2500)
    ends = (np.arange(n) < len(k)).astype(np.int64)
    cost = np.r_[np.full(len(k), 1e6), np.ones(2 * len(k) - 3)]  # The cheap arcs alone make no flow.
    arcs = np.r_[k, k[1:], k[2:]], np.r_[k, k[:-1], k[:-2]]
    with borrowed("or-tools") as worker:
        flow = worker.call(Clock(), "", cheapest_flow, ends, ends, *arcs, cost)
    assert flow.tolist() == (cost > 1).tolist()
