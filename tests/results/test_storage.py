import hashlib
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.settings import Settings
from nbpmatch_opt.results.saved_settings import decode_settings, encode_settings
from tests.study import COVARIATES, distances, study

VERSION_1 = Path(__file__).parents[1] / "data" / "design_version_1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "design.json"


def match(table=None, **options):
    return nbp.match(study() if table is None else table, "dose", COVARIATES, **{"id": "id"} | options)


def assert_same(loaded, design):
    assert loaded.sets.equals(design.sets)
    assert loaded.comparisons.to_dict("list") == design.comparisons.to_dict("list")
    assert loaded.summary() == design.summary()
    assert (loaded.objective, loaded.bound, loaded.gap) == (design.objective, design.bound, design.gap)


def test_the_version_1_file_still_loads():
    """Never rewrite this file: it stands for the designs that users have saved."""
    design = nbp.load(VERSION_1)
    # In each city the best pairs are (40, 41) and (60, 62); the unit aged 90 is left out.
    assert (design.objective, design.status, design.n_units, design.n_sets) == (6.5, "optimal", 9, 4)
    assert design.comparisons[["center", "leaf"]].sort_values("leaf").to_numpy().tolist() == [
        ["02", "01"],
        ["04", "03"],
        ["06", "05"],
        ["08", "07"],
    ]
    assert design.settings.constraints == (nbp.MaxSize(2), nbp.Discard(1, 0.5), nbp.ExactMatch("city"))
    assert (design.settings.caliper, design.settings.caliper_penalty) == (0.1, math.inf)

    outcomes = pd.DataFrame({"id": [f"0{k}" for k in range(9, 0, -1)], "y": [0, 1] * 4 + [0]})
    test = nbp.load(VERSION_1, outcomes).test("y", alternative="greater", method="exact", covariates=[])
    assert test.p_value == pytest.approx(1 / 2**4)


def test_the_fingerprint_of_the_version_1_file_follows_the_documented_recipe():
    document = json.loads(VERSION_1.read_text())
    rows = document["units"]["row"]
    values = {each["name"]: [each["values"][row] for row in rows] for each in document["columns"]}
    digests = {each["column"]: each["sha256"] for each in document["fingerprint"]}
    assert digests["city"] == hashlib.sha256(json.dumps(values["city"]).encode()).hexdigest()
    assert digests["dose"] == hashlib.sha256(np.float32(values["dose"]).astype("<f8").tobytes()).hexdigest()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"id": None, "caliper": None, "distance": "rank_mahalanobis", "weights": {"age": 3}},
        {"caliper": 0.4, "caliper_penalty": 2, "size_penalty": math.inf},
        {"constraints": [nbp.MaxSize(2), nbp.Discard(4)]},
        {"constraints": [nbp.Near("outcome", 2), nbp.Forbid([("0001", "0002")])]},
    ],
    ids=range(5),
)
@pytest.mark.parametrize("name", ["design.json", "design.json.gz"])
def test_a_loaded_design_is_the_saved_one(options, name, tmp_path):
    design = match(**options)
    design.save(tmp_path / name)
    loaded = nbp.load(tmp_path / name)
    assert_same(loaded, design)
    assert loaded.settings == design.settings
    assert str(loaded.balance()) == str(design.balance())
    assert str(loaded.homogeneity()) == str(design.homogeneity())
    assert nbp.load(tmp_path / name, study()).test("outcome").p_value == design.test("outcome").p_value


def test_every_constraint_survives():
    constraints = (
        *(nbp.MaxSize(4), nbp.MinSize(3), nbp.SetCount(maximum=9), nbp.Discard(price=2), nbp.OneSided()),
        *(nbp.FineBalance(["a", "b"], "min"), nbp.MeanBalance(["a", 7], [0.1, 0.2]), nbp.DoseSeparation(1)),
        *(nbp.ExactMatch("a"), nbp.Near("a", 1), nbp.Forbid([(1, 2)]), nbp.Force([(("a", 1), ("b", 2))])),
    )
    settings = Settings(constraints=constraints)
    assert decode_settings(json.loads(json.dumps(encode_settings(settings)))) == settings


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([3, 3, 1] * 8),
        pd.Index([2**60 + k for k in range(24)]),
        pd.Index([*range(12), *"abcdefghijkl"]),
        pd.date_range("2020-01-01", periods=24, tz="Europe/Oslo"),
        pd.period_range("2020-01", periods=24, freq="M"),
        pd.MultiIndex.from_product([list("abc"), range(8)], names=["site", None]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_any_index_survives(index, path):
    table = study().set_axis(index)
    design = match(table, id=None)
    design.save(path)
    assert_same(nbp.load(path), design)
    assert_same(nbp.load(path, table), design)


def test_designs_without_a_built_in_distance_keep_their_distances(path):
    matrix = nbp.Problem.from_distances(distances(study()), dose=study()["dose"].to_numpy(), caliper=0.3)
    for design in (nbp.solve(matrix), match(distance=lambda a, b: np.abs(a - b).sum(), caliper=0.3)):
        design.save(path)
        assert_same(nbp.load(path), design)
        loaded, found = (each.homogeneity()["after"] for each in (nbp.load(path), design))
        pd.testing.assert_series_equal(loaded.drop("SS"), found.drop("SS"))


def test_outcomes_are_joined_by_id_in_any_order(path):
    design = match()
    design.save(path)
    assert "outcome" not in path.read_text()
    later = study()[["id", "outcome"]].sample(frac=1, random_state=0)
    joined = nbp.load(path, later)
    assert joined.sets.equals(design.sets[later.index])
    assert joined.test("outcome").p_value == design.test("outcome").p_value


@pytest.mark.parametrize("covariates", [True, False])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (study().drop(index=4), "no row for 1 of the units: '0005'"),
        (study().assign(dose=lambda t: t["dose"].mask(t.index == 4, 0.001)), "'dose' differs.*'0005'"),
        (study().assign(age=lambda t: t["age"] + 0.01 * (t.index == 4)), "column 'age'"),
        (study().replace({"Oslo": "Bergen"}), "column 'city'"),
        (study().assign(id=study()["id"].to_numpy()[::-1]), "column 'dose'"),
    ],
    ids=range(5),
)
def test_the_wrong_data_is_noticed(table, message, covariates, path):
    match().save(path, covariates=covariates)
    with pytest.raises(nbp.InputError, match=f"not the table that this design was made from.*{message}"):
        nbp.load(path, table)


def test_without_ids_another_row_order_is_noticed(path):
    match(id=None).save(path)
    with pytest.raises(nbp.InputError, match="not the table"):
        nbp.load(path, study()[::-1].reset_index(drop=True))
    with pytest.raises(nbp.InputError, match="Include the column 'dose'"):
        nbp.load(path, study()[["outcome"]])


def test_mean_balance_in_a_file_that_names_no_view_is_over_comparisons():
    constraints = nbp.load(VERSION_1.with_name("design_version_2.json")).settings.constraints
    assert [each.view for each in constraints if isinstance(each, nbp.MeanBalance)] == ["comparisons"]


def test_covariates_can_be_kept_out_of_the_file(path):
    design = match()
    design.save(path, covariates=False)
    assert "Oslo" not in path.read_text()
    assert nbp.load(path).sets.equals(design.sets)
    assert_same(nbp.load(path, study()), design)
    assert str(nbp.load(path, study()).balance()) == str(design.balance())


def test_a_loaded_design_can_be_saved_again(path):
    match().save(path, covariates=False)
    nbp.load(path).save(path)
    with pytest.raises(nbp.InputError, match="column 'city'"):
        nbp.load(path, study().replace({"Oslo": "Bergen"}))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "truncated"),
        (lambda text: text[:10], "truncated"),
        (lambda text: text[:-5], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99, which is newer.*Upgrade"),
        (lambda text: text.replace('"objective": 6.5', '"objective": 6.4'), "edited or damaged"),
        (lambda text: "id,dose\n1,2\n", "not a saved design"),
        (lambda text: "[1, 2]", "not a saved design"),
    ],
    ids=range(7),
)
def test_a_spoilt_file_gets_a_clear_error(spoil, message, path):
    path.write_text(spoil(VERSION_1.read_text()))
    with pytest.raises(nbp.InputError, match=message):
        nbp.load(path)


def test_reformatting_does_no_harm(path):
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()), indent=2, sort_keys=True), "utf-16")
    assert_same(nbp.load(path), nbp.load(VERSION_1))


def test_saving_never_replaces_the_data(tmp_path):
    study().to_csv(tmp_path / "study.csv")
    with pytest.raises(nbp.InputError, match="exists and is not a saved design"):
        match().save(tmp_path / "study.csv")
    assert len(pd.read_csv(tmp_path / "study.csv")) == 24
