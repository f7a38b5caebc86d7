"""Pair matching with discards, against NetworkX on the graph with the paper's sinks."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp


def units(n, tied):
    rng = np.random.default_rng(n)
    if tied:
        return pd.DataFrame({name: rng.integers(0, k, n) for name, k in [("dose", 4), ("x", 9), ("y", 9)]})
    return pd.DataFrame({"dose": 3.8 * rng.random(n), "x": 9 * rng.random(n), "y": 9 * rng.random(n)})


@cache
def with_sinks(n, tied, most, price):
    """Sinks take units at the price, and each other for nothing. Whole weights keep NetworkX exact."""
    dose, x, y = units(n, tied).to_numpy(float).T
    cost = np.hypot(x[:, None] - x, y[:, None] - y)
    graph, sinks = nx.Graph(), range(n, n + most - (n + most) % 2)
    admissible = np.triu(np.abs(dose[:, None] - dose) > 1.5)
    edges = [(i, j, cost[i, j]) for i, j in np.argwhere(admissible).tolist()]
    edges += [(i, sink, price * (i < n)) for sink in sinks for i in range(sink)]
    graph.add_weighted_edges_from((i, j, round(1e9 * (100 - weight))) for i, j, weight in edges)
    matching = nx.max_weight_matching(graph, maxcardinality=True)
    assert 2 * len(matching) == n + len(sinks)
    return sum(100 - graph.edges[pair]["weight"] / 1e9 for pair in matching)


@pytest.mark.parametrize("method", ["auto", "blossom"])
@pytest.mark.parametrize(
    ("n", "tied", "most", "price"),
    [(201, False, 20, 0), (200, True, 31, 0), (90, True, 40, 0.6), (91, False, 9, 1)],
)
def test_against_sinks(method, n, tied, most, price):
    constraints = [nbp.MaxSize(2), nbp.Discard(most, price)]
    design = nbp.match(
        units(n, tied),
        "dose",
        ["x", "y"],
        distance="euclidean",
        caliper=1.5,
        constraints=constraints,
        method=method,
    )
    assert (design.objective, design.status) == (pytest.approx(with_sinks(n, tied, most, price)), "optimal")
    assert design.sets.isna().sum() <= most


@pytest.mark.parametrize("n", [568, 201])
@pytest.mark.parametrize("options", [{"constraints": [nbp.MaxSize(2)]}, {"size_penalty": float("inf")}])
def test_a_huge_discard_price_leaves_the_distances_exact(n, options):
    data, designs = nbp.datasets.simulated(n), []
    for price in (1e3, 1e12):
        constraints = [*options.get("constraints", []), nbp.Discard(price=price)]
        designs.append(nbp.match(data, "dose", ["x1", "x2"], **options | {"constraints": constraints}))
    modest, huge = (design.comparisons["distance"].sum() for design in designs)
    assert (designs[1].status, huge) == ("optimal", pytest.approx(modest, rel=1e-6))
    if "constraints" in options:  # a certificate can use the parity of discards only under a cap of two
        assert designs[1].certified_bound == pytest.approx(designs[1].objective, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "blossom"])
@pytest.mark.parametrize(("most", "price"), [(1, 1e12), (1, 1e18), (0, 1e12), (0, float("inf"))])
def test_the_price_of_a_discard_that_cannot_happen_changes_nothing(method, most, price):
    """One of 90 units cannot be left out alone."""
    constraints = [nbp.MaxSize(2), nbp.Discard(most, price)]
    options = {"distance": "euclidean", "caliper": 1.5, "method": method, "time_limit": 20}
    design = nbp.match(units(90, False), "dose", ["x", "y"], constraints=constraints, **options)
    best = pytest.approx(with_sinks(90, False, 0, 0))
    assert (design.objective, design.certified_bound, design.status) == (best, best, "optimal")
