"""The second study, against networkx and against the figures that the paper prints."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import nbpmatch_opt as nbp
from nbpmatch_opt.simulation import full_against_pairs, pairs_study


def test_a_replicate_agrees_with_networkx():
    data = nbp.datasets.simulated(30, confounding=1.0, seed=4)
    x, dose = data.filter(like="x").to_numpy(), data["dose"].to_numpy()
    distance = squareform(pdist(x, "mahalanobis") ** 2)
    rows = {(row["design"], row["caliper"]): row for row in full_against_pairs.replicate(4, 30, 1.0)}

    high = dose >= np.median(dose)
    assert rows["before", 0]["HM1"] == pytest.approx(10)  # Twice the number of covariates, in any sample.
    assert rows["before", 0]["SS"] == pytest.approx(((x[high].mean(0) - x[~high].mean(0)) ** 2).sum())
    for caliper in (0, 0.1, 0.2, 0.3, 0.4):
        graph = nx.Graph()
        for i, j in combinations(np.argsort(dose), 2):
            graph.add_edge(i, j, weight=distance[i, j] + 100_000 * (dose[j] - dose[i] <= caliper))
        low, high = np.array([sorted(pair, key=dose.take) for pair in nx.min_weight_matching(graph)]).T
        pairs, full = rows["pairs", caliper], rows["full", caliper]
        assert pairs["n_sets"] == 15
        assert pairs["HM1"] == pytest.approx(distance[low, high].mean())
        assert pairs["nu_median"] == pytest.approx(np.median(distance[low, high]))
        assert pairs["dose_gap_min"] == pytest.approx((dose[high] - dose[low]).min())
        assert pairs["SS"] == pytest.approx(((x[high] - x[low]).mean(0) ** 2).sum())
        assert (
            full["n_sets"] == nbp.match(data, "dose", data.filter(like="x").columns, caliper=caliper).n_sets
        )


def test_one_sample_lands_near_the_papers_averages():
    figures = pairs_study(replicates=1).against_paper
    sets = figures.filter(like="sets in the full match", axis=0)
    assert list(sets["paper"]) == [969, 964, 951, 918, 842]
    assert list(sets["ours"]) == pytest.approx(list(sets["paper"]), abs=35)
    medians = figures.filter(like="median nu", axis=0)
    assert list(medians["ours"]) == pytest.approx([0.898, 0.756], abs=0.07)
    assert figures["ours"]["SS, full match, caliper 0.4"] < figures["ours"]["SS, pairs, caliper 0.4"] / 2
    assert figures["ours"]["measures of 13 won by the full match, caliper 0.4"] >= 11


def test_a_case_that_the_paper_does_not_quote_prints_its_summary():
    study = pairs_study(n=20, replicates=2)
    assert study.against_paper.empty
    first, second = study.replicates.query("design == 'full' and caliper == 0.2")["HM2"]
    row = study.summary.loc[20, -2.0, "full", 0.2]
    assert (row["HM2"], row["HM2_se"]) == pytest.approx(((first + second) / 2, abs(first - second) / 2))
    assert "HM2_se" in repr(study)


def test_an_odd_sample_is_refused():
    with pytest.raises(nbp.InputError, match="n must be even"):
        pairs_study(n=[20, 21])
