"""A dose that is an ordered category, and no dose at all."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main

LEVELS = ["light", "moderate", "heavy"]
X = ["x1", "x2"]


@pytest.fixture
def df():
    df = nbp.datasets.simulated(40, n_covariates=2)
    return df.assign(smoking=pd.qcut(df["dose"], 3, LEVELS), rank=pd.qcut(df["dose"], 3, labels=False) + 1)


def test_an_ordered_dose_counts_as_its_ranks(df):
    expected = nbp.match(df, "rank", X, caliper=0.5, id="id")
    as_enum = pl.DataFrame({name: df[name].tolist() for name in df}).cast({"smoking": pl.Enum(LEVELS)})
    as_arrow = pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype)
    for table in (df, as_arrow, as_enum):
        design = nbp.match(table, "smoking", X, caliper=0.5, id="id")
        assert design.sets.equals(expected.sets)
        assert "'light = 1', 'moderate = 2', 'heavy = 3'" in design.notes[0]
    assert design.test("x1").p_value == expected.test("x1").p_value
    assert design.matched_data()["smoking"].tolist() == df["smoking"].tolist()
    assert not df.attrs


def test_constraints_read_an_ordered_dose_as_ranks(df):
    ordered, ranked = (
        nbp.match(df, name, X, constraints=[nbp.Near(name, 1)]) for name in ("smoking", "rank")
    )
    assert ordered.objective == pytest.approx(ranked.objective)


def test_a_new_order_overrules_an_earlier_match(df):
    again = nbp.match(df, "smoking", X).matched_data()
    again["smoking"] = again["smoking"].cat.reorder_categories(LEVELS[::-1])
    assert "heavy = 1" in nbp.match(again, "smoking", X).notes[0]


def test_levels_that_are_numbers_stay_those_numbers(df):
    df["mg"] = pd.Categorical(df["rank"] ** 3, ordered=True)
    assert nbp.match(df, "mg", X, caliper=6).objective == nbp.match(df, "rank", X).objective


def test_levels_without_an_order_are_refused(df):
    with pytest.raises(nbp.InputError, match="ordered=True"):
        nbp.match(df.astype({"smoking": str}), "smoking", X)


@pytest.mark.parametrize("labels", [LEVELS, None])
def test_an_ordered_dose_is_saved_and_joined_to_text(df, labels, tmp_path):
    df["smoking"] = pd.qcut(df["dose"], 3, labels).mask(df.index == 5)
    design = nbp.match(df, "smoking", X, id="id", missing="drop")
    design.save(tmp_path / "design.json")
    df.iloc[::-1].to_csv(tmp_path / "units.csv", index=False)
    for data in (None, df, pd.read_csv(tmp_path / "units.csv")):
        pd.testing.assert_frame_equal(nbp.load(tmp_path / "design.json", data).balance(), design.balance())


def test_an_ordered_dose_beside_distances(df):
    distances = abs(df[["x1"]].to_numpy() - df["x1"].to_numpy())
    ranked, ordered = (nbp.Problem.from_distances(distances, dose=df[name]) for name in ("rank", "smoking"))
    assert nbp.solve(ordered).sets.equals(nbp.solve(ranked).sets)


def test_no_dose_gives_the_cheapest_pairs(df, tmp_path):
    points, graph = df[X].to_numpy(), nx.Graph()
    for i, j in itertools.combinations(range(len(df)), 2):
        graph.add_edge(i, j, weight=np.linalg.norm(points[i] - points[j]))
    cheapest = sum(graph.edges[pair]["weight"] for pair in nx.min_weight_matching(graph))
    options = {"id": "id", "distance": "euclidean", "constraints": [nbp.MaxSize(2)]}
    design = nbp.match(df, None, X, **options)
    assert design.objective == pytest.approx(cheapest)
    assert nbp.match(df, "~ x1 + x2", **options).sets.equals(design.sets)
    design.save(tmp_path / "design.json")
    assert nbp.load(tmp_path / "design.json", df).randomize(seed=1).equals(design.randomize(seed=1))
    design.report(tmp_path / "report.html")
    for wrong in ({"caliper": 0.1}, {"constraints": [nbp.FineBalance("region")]}):
        with pytest.raises(nbp.InputError, match="needs a dose"):
            nbp.match(df, None, X, **wrong)


def sets_of(df, sizes):
    labels = pd.Series(np.repeat(range(len(sizes)), sizes)).reindex(df.index)
    return nbp.evaluate(nbp.Problem.from_data(df, None, X, id="id"), labels, strict=False)


@pytest.mark.parametrize("arms", [2, 3])
def test_arms_are_even_in_each_set_and_in_all(df, arms):
    design = sets_of(df, [3, 3, 3, 4, 5, 5, 7, 8])
    for seed in range(20):
        arm = design.randomize(arms, seed=seed)
        counts = pd.crosstab(design.sets, arm)
        assert counts.shape == (8, arms)
        assert np.ptp(counts.to_numpy(), axis=1).max() <= 1
        assert np.ptp(counts.sum().to_numpy()) <= 1
        assert arm.isna().equals(design.sets.isna())


def test_every_even_assignment_is_as_likely(df):
    design = sets_of(df, [3, 3])
    seen = Counter(tuple(design.randomize(seed=seed)[:6]) for seed in range(1800))
    assert len(seen) == 18  # which set has two in arm 0, and which unit is alone in each
    assert min(seen.values()) > 65 and max(seen.values()) < 135


def test_seeds_names_and_row_order(df):
    design = nbp.match(df, None, X, id="id")
    fresh = design.randomize(["placebo", "drug"])
    assert list(fresh.cat.categories) == ["placebo", "drug"]
    reordered = nbp.match(df.iloc[::-1], None, X, id="id")
    assert reordered.randomize(["placebo", "drug"], seed=fresh.attrs["seed"]).sort_index().equals(fresh)
    with pytest.warns(UserWarning, match=r"MinSize\(3\)"):
        design.randomize(3, seed=0)
    for arms in (1, 2.5, "two", ["a"], ["a", "a"], 41):
        with pytest.raises(nbp.InputError, match="arms"):
            design.randomize(arms)


def test_a_saved_design_is_checked_with_a_constraint_on_its_ordered_dose(tmp_path):
    data = nbp.datasets.simulated(20)
    data["dose"] = pd.qcut(data["dose"], 4, labels=["none", "light", "moderate", "heavy"])
    nbp.match(data, "dose", ["x1"], constraints=[nbp.Near("dose", 2)]).save(tmp_path / "design.json")
    assert main(["check", str(tmp_path / "design.json")]) == 0
