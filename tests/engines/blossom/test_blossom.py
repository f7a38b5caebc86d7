"""The matching engine against NetworkX, as plain Python and compiled."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from nbpmatch_opt.engines.blossom import blossom
from nbpmatch_opt.runtime.progress import Clock


def random_graph(rng):
    n = int(rng.integers(2, 40))
    i, j = np.triu_indices(n, 1)
    kept = rng.random(len(i)) < rng.choice([0.08, 0.2, 0.8])
    # Gains that are nearly equal force large nested blossoms.
    gain = 4 * (rng.integers(1, rng.choice([3, 20, 1000]), kept.sum()) + rng.choice([0, 5000]))
    return n, i[kept], j[kept], gain


def best_gain(i, j, gain):
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(i.tolist(), j.tolist(), gain.tolist(), strict=True))
    return sum(graph[a][b]["weight"] for a, b in nx.max_weight_matching(graph))


@pytest.mark.parametrize("compiled_from", [10**9, 0], ids=["python", "compiled"])
@pytest.mark.parametrize("allowance", [1, 256], ids=["paused", "whole trees"])
def test_gain_and_duals_are_optimal_from_a_cold_or_a_warm_start(monkeypatch, compiled_from, allowance):
    monkeypatch.setattr(blossom, "FIRST_ALLOWANCE", allowance)
    monkeypatch.setattr(blossom, "EVENTS_A_VERTEX", 2)
    monkeypatch.setattr(blossom, "COMPILED_FROM_EDGES", compiled_from)
    rng = np.random.default_rng(0)
    for _ in range(150):
        n, i, j, gain = random_graph(rng)
        some = rng.random(len(i)) < 0.7
        start = blossom.max_gain_matching(n, i[some], j[some], gain[some], Clock())
        best = best_gain(i, j, gain)
        for given, order in [(None, None), (start, None), (start, rng.permutation(n))]:
            matching = blossom.max_gain_matching(n, i, j, gain, Clock(), given, order)
            assert gain[matching.mate[i] == j].sum() == best
            assert matching.duality_gap(i, j, gain) == 0


def test_the_fractional_start_is_half_the_best_assignment(monkeypatch):
    starts, real = [], blossom._rounded_fractional
    monkeypatch.setattr(
        blossom, "_rounded_fractional", lambda *given: starts.append(real(*given)) or starts[-1]
    )
    rng = np.random.default_rng(1)
    for _ in range(60):
        n, i, j, gain = random_graph(rng)
        blossom.max_gain_matching(n, i, j, gain, Clock())
        dual, _ = starts[-1]
        matrix = np.zeros((n, n), np.int64)
        matrix[i, j] = matrix[j, i] = gain
        assert (dual[:, None] + dual >= matrix).all()
        assert 2 * dual.sum() == matrix[linear_sum_assignment(matrix, maximize=True)].sum()


def test_the_dual_check_rejects_a_matching_that_is_not_optimal():
    i, j, gain = np.array([0, 1, 2]), np.array([1, 2, 3]), np.array([8, 12, 8])
    best = blossom.max_gain_matching(4, i, j, gain, Clock())
    worse = blossom.Matching(np.array([-1, 2, 1, -1]), best.dual, best.blossoms)
    assert worse.duality_gap(i, j, gain) == 4
    with pytest.raises(AssertionError, match="invariant"):
        blossom.Matching(best.mate, best.dual // 2, best.blossoms).duality_gap(i, j, gain)
