import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

import nbpmatch_opt as nbp
from nbpmatch_opt.diagnostics import set_distances
from tests.diagnostics.brought import brought, grouped

SIZES = [2, 2, 2, 3, 3, 4, 7]
SLACK = 1e-9


def distance_matrix(data, distance):
    points = data[["x", "y"]].to_numpy()
    if distance == "euclidean":
        return squareform(pdist(points))
    if callable(distance):
        return squareform(pdist(points, distance))
    return squareform(pdist(points, "mahalanobis")) ** (2 if distance == "mahalanobis" else 1)


@pytest.mark.parametrize(
    "distance", ["mahalanobis", "mahalanobis_root", "euclidean", lambda a, b: np.abs(a - b).sum()]
)
def test_every_measure_matches_its_definition(distance):
    data = grouped(SIZES).reset_index(drop=True)
    design = brought(data, ["x", "y"], distance=distance, centers="first", caliper=0.2, caliper_penalty=1e5)
    matrix, dose = distance_matrix(data, distance), data["dose"].to_numpy()
    sets = design.homogeneity(by_set=True)
    differences = []
    for number, row in sets.iterrows():
        members = np.flatnonzero(design.sets == number)
        means = matrix[np.ix_(members, members)].sum(axis=1) / (len(members) - 1)
        gap = np.abs(dose[members] - dose[row["center"]]).sum() / (len(members) - 1)
        expected = [len(members), means.mean(), means[members == row["center"]][0], means.min(), gap]
        assert row[["size", "nu", "nu_star", "nu_star_best", "dose_gap"]].tolist() == pytest.approx(expected)
        is_high, values = dose[members] >= np.median(dose[members]), data.loc[members, ["x", "y"]]
        differences.append(values[is_high].mean() - values[~is_high].mean())

    table, weights = design.homogeneity(), sets["size"] - 1
    after = {
        "HM1": sets["nu"].mean(),
        "HM2": sets["nu"] @ weights / weights.sum(),
        "HM3": sets["nu_star_best"].mean(),
        "HM4": sets["nu_star_best"] @ weights / weights.sum(),
        "nu_q90": sets["nu"].quantile(0.9),
        "nu_star_median": sets["nu_star"].median(),
        "dose_gap_min": sets["dose_gap"].min(),
        "SS": (np.mean(differences, axis=0) ** 2).sum(),
    }
    halves = data.groupby(dose >= np.median(dose))[["x", "y"]].mean()
    before = {
        "HM1": squareform(matrix).mean(),
        "HM3": matrix.sum(axis=1).min() / (len(data) - 1),
        "nu_median": np.median(squareform(matrix)),
        "dose_gap_mean": pdist(dose[:, None]).mean(),
        "dose_gap_min": pdist(dose[:, None]).min(),
        "SS": (halves.diff().iloc[1] ** 2).sum(),
    }
    assert table["after"][list(after)].to_dict() == pytest.approx(after)
    assert table["before"][list(before)].to_dict() == pytest.approx(before)
    assert set(table["sampled"]) == {"no"}


def points(least, most):
    return st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=least, max_size=most)


def units_at(places, groups=0):
    return pd.DataFrame(places, columns=["x", "y"]).assign(dose=np.arange(len(places)), group=groups)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(points(2, 6), min_size=1, max_size=4), st.sampled_from(["euclidean", "mahalanobis_root"]))
def test_the_sandwich_inequalities_hold_for_a_metric(sets, distance):
    groups = np.repeat(np.arange(len(sets)), [len(places) for places in sets])
    design = brought(
        units_at([place for places in sets for place in places], groups), ["x", "y"], distance=distance
    )
    each, overall = design.homogeneity(by_set=True), design.homogeneity()["after"]
    assert (each["nu_star_best"] <= each[["nu", "nu_star"]].min(axis=1) + SLACK).all()
    assert (each["nu"] <= 2 * (each["size"] - 1) / each["size"] * each["nu_star_best"] + SLACK).all()
    for pairwise, star in (("HM1", "HM3"), ("HM2", "HM4")):
        assert overall[star] - SLACK <= overall[pairwise] <= 2 * overall[star] + SLACK


@settings(derandomize=True, deadline=None, max_examples=25)
@given(points(2, 8))
def test_squared_distances_keep_the_factor_of_two(places):
    row = brought(units_at(places), ["x", "y"]).homogeneity(by_set=True).iloc[0]
    assert row["nu_star_best"] - SLACK <= row["nu"] <= 2 * row["nu_star_best"] + SLACK


def least_pairwise_cost(matrix, units):
    """The least sum of (size - 1) × nu over every partition."""
    if not units:
        return 0.0
    first, *rest = units
    costs = [np.inf]
    for size in range(1, len(rest) + 1):
        for others in itertools.combinations(rest, size):
            members = [first, *others]
            remainder = least_pairwise_cost(matrix, [unit for unit in rest if unit not in others])
            costs.append(matrix[np.ix_(members, members)].sum() / (size + 1) + remainder)
    return min(costs)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(points(3, 7))
def test_the_star_optimum_is_within_twice_the_pairwise_optimum(places):
    data = units_at(places)
    design = nbp.match(data, dose="dose", covariates=["x", "y"], distance="euclidean")
    sets = design.homogeneity(by_set=True)
    best = least_pairwise_cost(distance_matrix(data, "euclidean"), list(range(len(data))))
    assert best - SLACK <= sets["nu"] @ (sets["size"] - 1) <= 2 * best + SLACK


def test_sampled_figures_are_marked_and_close(monkeypatch):
    data = grouped([2, 3, 900, 1200])
    design = brought(data, ["x", "y"], distance="mahalanobis_root", centers="first")
    exact_sets, pairs = design.homogeneity(by_set=True), pdist(data[["x", "y"]], "mahalanobis")
    monkeypatch.setattr(set_distances, "EXACT_PAIRS", 1000)
    sets, table = design.homogeneity(by_set=True), design.homogeneity()
    assert not exact_sets["sampled"].any()
    assert sets["sampled"].equals(sets["size"] > 3)
    for name in ("nu", "nu_star_best"):
        assert sets[name].to_numpy() == pytest.approx(exact_sets[name].to_numpy(), rel=0.01)
    assert table["before"][["HM1", "nu_median"]].tolist() == pytest.approx(
        [pairs.mean(), np.median(pairs)], rel=0.01
    )
    marks = table["sampled"][["HM1", "dose_gap_median", "nu_star_median", "SS"]]
    assert marks.tolist() == ["before and after", "before", "no", "no"]
    assert "estimated" in repr(table)


@pytest.mark.parametrize("distance", ["mahalanobis", "euclidean"])
def test_200_000_rows_with_a_few_huge_sets_need_little_memory(distance, tmp_path):
    design = brought(grouped([2] * 10_000 + [60_000] * 3), ["x", "y"], distance=distance, centers="first")
    tracemalloc.start()
    try:
        table, balance = design.homogeneity(), design.balance()
        summary = design.summary()
        if distance == "mahalanobis":
            assert design.report(tmp_path / "design.html").stat().st_size < 1e6
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150e6
    assert "3 of size 60,000" in summary
    assert balance.notna().all(axis=None)
    assert "before" in table.loc["nu_median", "sampled"]
    if distance == "mahalanobis":
        # The mean squared Mahalanobis distance is twice the number of covariates.
        assert table.loc["HM1", ["before", "sampled"]].tolist() == [pytest.approx(4), "no"]


def test_unknown_distances_and_doses_are_explained():
    edges = pd.DataFrame({"a": ["p", "p", "s"], "b": ["q", "r", "t"], "distance": [1.0, 3.0, 5.0]})
    design = nbp.evaluate(nbp.Problem.from_distances(edges), pd.Series([0, 0, 0, 1, 1], list("pqrst")))
    sets, table = design.homogeneity(by_set=True).sort_values("size"), design.homogeneity()
    assert sets["nu_star_best"].tolist() == [5, 2]
    assert sets["nu"].isna().tolist() == [False, True]
    assert table["after"][["HM1", "SS", "dose_gap_mean"]].isna().all()
    assert table["before"].isna().all()
    assert all(words in " ".join(table.attrs["notes"]) for words in ("is unknown", "no doses"))
    with pytest.raises(nbp.InputError, match="needs a dose"):
        design.balance()
