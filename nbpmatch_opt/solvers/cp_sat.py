"""A cheapest perfect matching on a doubled graph, through OR-Tools' supported interface, CP-SAT.

Some optimum is its own mirror image, so an edge and its image share one variable, and costs are halved:

    minimize    Σ_e cost[e] · paired[e] + Σ_i price[i] · to_image[i]
    subject to  to_image[i] + Σ_{e at i} paired[e] = 1       for each node i
                Σ_{e within S} paired[e] <= (|S| - 1) / 2    for each odd set S that is given

The rows for odd sets hold for every matching, and only speed the proof.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Ints, grouped

LARGEST_TOTAL = 2.0**60  # of all the costs and prices, which CP-SAT must hold in 64 bits
GAP_A_NODE = 16  # its proof rests on an LP in floating point, which cannot close the last few units
DUAL_TOLERANCE = 1e-11  # the default is too coarse for that LP to come within this gap
UNLIMITED = 10**9  # pivots


def mirrored_matching(i: Ints, j: Ints, cost: Ints, price: Ints, odd_sets: list[Ints], hint: Ints) -> Ints:
    """Each node's mate, where the image of node k is k + n. The cost is within `GAP_A_NODE` · n of the least.

    `hint` is a matching to start from, with -1 for a node's image.
    """
    from ortools.sat.python import cp_model

    n = len(price)
    model = cp_model.CpModel()
    paired = [model.new_bool_var("") for _ in range(len(cost))]
    to_image = [model.new_bool_var("") for _ in range(n)]
    edges_at = [ends % max(len(cost), 1) for ends in grouped(np.r_[i, j], n)]
    for node in range(n):
        model.add_exactly_one([to_image[node], *(paired[edge] for edge in edges_at[node].tolist())])
    for members in odd_sets:
        edges, ends = np.unique(np.concatenate([edges_at[node] for node in members]), return_counts=True)
        model.add(sum(paired[edge] for edge in edges[ends == 2].tolist()) <= len(members) // 2)
    model.minimize(cp_model.LinearExpr.weighted_sum([*paired, *to_image], np.r_[cost, price].tolist()))
    for variable, value in zip([*paired, *to_image], np.r_[hint[i] == j, hint < 0].tolist(), strict=True):
        model.add_hint(variable, value)

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.absolute_gap_limit = GAP_A_NODE * n
    # The LP does nearly all the work, so it gets every row, unchanged, and is solved to the end.
    solver.parameters.cp_model_presolve = False
    solver.parameters.cp_model_probing_level = 0
    solver.parameters.symmetry_level = 0
    solver.parameters.lp_dual_tolerance = DUAL_TOLERANCE
    solver.parameters.linearization_level = 2
    solver.parameters.add_lp_constraints_lazily = False
    solver.parameters.root_lp_iterations = UNLIMITED
    solver.parameters.search_branching = cp_model.LP_SEARCH
    status = solver.solve(model)
    if status != cp_model.OPTIMAL:
        raise ArithmeticError(f"CP-SAT ended with status {solver.status_name(status)}")

    used = np.array([solver.boolean_value(edge) for edge in paired], bool)
    mate = np.r_[np.arange(n) + n, np.arange(n)]
    for shift in (0, n):
        mate[i[used] + shift], mate[j[used] + shift] = j[used] + shift, i[used] + shift
    return mate
