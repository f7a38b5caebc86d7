"""The transportation problem, by OR-Tools' minimum-cost flow. It runs inside a worker."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints

TYPICAL_COST = 1e4  # costs are rounded to whole numbers
LARGEST_COST = 1e10  # dearer arcs count as equal, which can only cost some distance
# OR-Tools multiplies costs by the number of nodes, and its potentials add those up along a path.
LARGEST_SUM = 2.0**60


def cheapest_flow(supply: Ints, demand: Ints, source: Ints, sink: Ints, cost: Floats) -> Ints:
    """The amount on each arc. Some flow must meet every supply and demand."""
    typical = np.median(cost[cost > 0]) if cost.any() else 1.0
    whole = np.rint(np.minimum(TYPICAL_COST * (cost / typical), LARGEST_COST)).astype(np.int64)
    n_nodes = len(supply) + len(demand)
    if np.sort(whole)[-n_nodes:].sum() * float(n_nodes) > LARGEST_SUM:
        whole = np.minimum(whole, int(LARGEST_SUM / n_nodes**2))
    try:
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
    except ImportError:  # It has no wheel for some versions of Python.
        return _by_simplex(np.r_[supply, demand], source, len(supply) + sink, whole)
    flows = SimpleMinCostFlow()
    capacity = np.minimum(supply[source], demand[sink])
    arcs = flows.add_arcs_with_capacity_and_unit_cost(source, len(supply) + sink, capacity, whole)
    flows.set_nodes_supplies(np.arange(n_nodes), np.r_[supply, -demand])
    if (status := flows.solve()) != flows.OPTIMAL:
        raise ArithmeticError(f"OR-Tools ended a flow with {status.name}")
    return flows.flows(arcs)


def _by_simplex(ends: Ints, source: Ints, sink: Ints, cost: Ints) -> Ints:
    """Slower, but as exact: every vertex of this LP is whole."""
    from scipy import optimize, sparse

    entries = np.ones(2 * len(cost)), (np.r_[source, sink], np.tile(np.arange(len(cost)), 2))
    at_ends = sparse.csr_array(entries, (len(ends), len(cost)))
    found = optimize.linprog(cost, A_eq=at_ends, b_eq=ends, method="highs-ds")
    if not found.success:
        raise ArithmeticError(f"SciPy ended a flow with: {found.message}")
    return np.rint(found.x).astype(np.int64)
