"""The k-d tree against the block scan, and both against a full matrix."""

import math

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.neighbours import partners
from nbpmatch_opt.neighbours.partners import BlockScan, Query, TreeSearch
from nbpmatch_opt.progress import Clock

CALIPERS = [{"caliper": None}, {"caliper": 0.3}, {"caliper": 0.6, "caliper_penalty": 0.5}]


def problem(n, tied, distance="mahalanobis", **settings):
    values = np.random.default_rng(0).random((n, 4))
    data = pd.DataFrame((values * 4).round() / 4 if tied else values, columns=["dose", "x", "y", "z"])
    return nbp.Problem.from_data(data, "dose", ["x", "y", "z"], distance=distance, **settings)


@pytest.mark.parametrize("search", [TreeSearch, BlockScan])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("settings", CALIPERS, ids=str)
def test_best_partners_under_rewards(search, tied, settings):
    given, n = problem(300, tied, "euclidean", **settings), 300
    dose, *x = given._sample.data.iloc[given._sample.rows].to_numpy().T
    reward = np.random.default_rng(1).integers(0, 3, n) / 8
    values = np.sqrt(sum((each[:, None] - each) ** 2 for each in x)) - reward
    values[np.abs(dose[:, None] - dose) <= (settings["caliper"] or -1)] += settings.get(
        "caliper_penalty", np.inf
    )
    np.fill_diagonal(values, np.inf)
    values[values >= 0.2] = np.inf

    found, their_values = search(given._graph, Clock()).best(
        Query(np.arange(n), 8, reward, np.full(n, 0.2)), ""
    )
    np.testing.assert_allclose(their_values, np.sort(values)[:, :8], atol=1e-6)
    rows, ranks = np.nonzero(found >= 0)
    np.testing.assert_allclose(values[rows, found[rows, ranks]], their_values[rows, ranks], atol=1e-6)
    assert len(set(zip(rows, found[rows, ranks], strict=True))) == len(rows)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("size_penalty", [0, math.inf])
@pytest.mark.parametrize("settings", [*CALIPERS, {"caliper": 0.6, "caliper_penalty": 1e5}], ids=str)
def test_the_tree_gives_the_scans_optimum(monkeypatch, tied, size_penalty, settings):
    given = problem(201, tied, size_penalty=size_penalty, **settings)
    scanned = nbp.solve(given)
    monkeypatch.setattr(partners, "TREE_FROM_NODES", 0)
    monkeypatch.setattr(TreeSearch, "beats_a_scan", lambda search, count: True)
    monkeypatch.setattr(BlockScan, "_fill", lambda *arguments: pytest.fail("scanned"))
    design = nbp.solve(given)
    assert (design.status, design.n_sets) == ("optimal", scanned.n_sets)
    assert design.objective == pytest.approx(scanned.objective, abs=1e-6)
