"""Patients in hospitals: the match, its description and inference, against tables averaged by pandas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from tests.inference.designs import brute_force, given
from tests.inference.test_expansion import PAIRS
from tests.study import optimum_of

X = ["age", "race", "region"]


def patients(n_hospitals=24):
    rng = np.random.default_rng(2)
    hospital = rng.permutation(np.repeat(np.arange(n_hospitals), rng.integers(2, 12, n_hospitals)))
    n, (dose, quality) = len(hospital), rng.random((2, n_hospitals))[:, hospital]
    table = pd.DataFrame({"patient": np.arange(n) + 1000, "hospital": [f"H{k:02}" for k in hospital]})
    table = table.assign(dose=dose, age=rng.normal(60, 9, n), race=rng.choice(list("abc"), n))
    table["region"] = np.array(["north", "south"])[hospital % 2]
    table["taken"] = dose + rng.normal(0, 0.3, n)
    table["y"] = table["taken"] + 0.1 * table["age"] + 4 * quality + rng.normal(size=n)
    return table.set_axis(np.arange(n)[::-1])


PATIENTS = patients()
HOSPITALS = pd.get_dummies(PATIENTS, columns=["race", "region"]).groupby("hospital").mean()
SHARES = ["age", "race_a", "race_b", "race_c", "region_south"]


@pytest.fixture(scope="module")
def design():
    return nbp.match(PATIENTS, "dose", X, cluster="hospital", id="patient")


def test_the_clusters_are_matched_on_means_and_shares(design):
    assert design.objective == pytest.approx(optimum_of(HOSPITALS, SHARES))
    assert (design.n_units, design.notes) == (24, ())
    matched = design.matched_data(weight_column="w")
    pd.testing.assert_frame_equal(matched[PATIENTS.columns], PATIENTS)
    assert (
        matched.assign(arm=design.randomize()).groupby("hospital")[["set", "center", "w", "arm"]].nunique()
        == 1
    ).all(axis=None)
    assert set(matched["hospital"][matched["center"]]) == set(design.comparisons["center"])
    shuffled = nbp.match(
        PATIENTS.sample(frac=1, random_state=0)[["hospital", "dose", *X]], "dose ~ .", cluster="hospital"
    )
    assert shuffled.sets.sort_index().equals(design.sets.sort_index())


def test_a_dose_that_varies_is_averaged_with_a_note():
    found = nbp.match(PATIENTS, "taken", X, cluster="hospital")
    assert found.notes == ("The dose varies within 24 of the 24 clusters, and was averaged.",)
    assert found.sample.dose == pytest.approx(np.sort(HOSPITALS["taken"]))


def test_balance_by_cluster_and_by_row(design):
    sets = design.sets.groupby(PATIENTS["hospital"]).first()
    averaged = nbp.evaluate(nbp.Problem.from_data(HOSPITALS, "dose", SHARES), sets).balance()
    assert design.balance().drop("region = north").to_numpy() == pytest.approx(averaged.to_numpy())
    is_high = PATIENTS["hospital"].map(
        HOSPITALS["dose"] >= HOSPITALS["dose"].groupby(sets).transform("median")
    )
    age, weights = PATIENTS["age"], design.weights
    by_row = design.balance(by="row").loc["age"]
    assert by_row["after", "std_diff"] == pytest.approx(
        (age[is_high].mean() - age[~is_high].mean()) / age.std()
    )
    assert by_row["weighted", "high"] == pytest.approx(np.average(age[is_high], weights=weights[is_high]))
    assert weights[is_high].sum() == pytest.approx(weights[~is_high].sum()) == len(PATIENTS)


def test_constraints_read_the_clusters():
    rules = [nbp.ExactMatch("region"), nbp.MeanBalance(["age", "race"], 0.1, "comparisons")]
    found = nbp.match(PATIENTS, "dose", X, cluster="hospital", constraints=rules, gap=0)
    same = [nbp.ExactMatch("region_south"), nbp.MeanBalance(SHARES[:4], 0.1, "comparisons")]
    assert found.objective == pytest.approx(
        nbp.match(HOSPITALS, "dose", SHARES, constraints=same, gap=0).objective
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cluster": "ward"}, "no column 'ward'"),
        ({"cluster": "region"}, "includes the cluster column"),
        ({"cluster": "one"}, "needs two clusters"),
        ({"cluster": "gappy"}, "'gappy' is missing in row 3"),
        ({"constraints": [nbp.ExactMatch("race")]}, "'race' varies within"),
        ({"constraints": [nbp.FineBalance("age")]}, "'age' varies within 24"),
    ],
)
def test_bad_clusters(arguments, message):
    table = PATIENTS.assign(one=1, gappy=PATIENTS["hospital"].drop(3))
    with pytest.raises(nbp.InputError, match=message):
        nbp.match(table, "dose", X, **{"cluster": "hospital"} | arguments)


def test_rows_with_gaps_are_dropped_or_imputed_and_not_their_clusters():
    table = PATIENTS.assign(age=PATIENTS["age"].drop([3, 4]))
    dropped = nbp.match(table, "dose", X, cluster="hospital", missing="drop")
    assert set(table.index[dropped.sets.isna()]) == {3, 4}
    complete = nbp.match(table.dropna(), "dose", X, cluster="hospital")
    assert dropped.regress("y").estimate == complete.regress("y").estimate
    imputed = nbp.match(table, "dose", X, cluster="hospital", missing="indicator")
    filled = table.assign(age=table["age"].fillna(table["age"].mean()), flag=table["age"].isna())
    assert imputed.objective == pytest.approx(
        nbp.match(filled, "dose", [*X, "flag"], cluster="hospital").objective
    )


def test_the_same_rows_join_as_they_were_matched_without_ids():
    table = PATIENTS.assign(age=PATIENTS["age"].drop([3, 4]))
    design = nbp.match(table.drop(columns="y"), "dose", X, cluster="hospital", missing="indicator")
    expected = design.average_effect(table["y"], expand=True).estimate
    assert design.average_effect("y", data=table, expand=True).estimate == expected
    with pytest.raises(nbp.InputError, match="'age' is missing"):
        design.average_effect("y", data=table[::-1], expand=True)


def test_sets_by_row_can_be_evaluated(design):
    problem = nbp.Problem.from_data(PATIENTS, "dose", X, cluster="hospital")
    assert nbp.evaluate(problem, design.sets).objective == pytest.approx(design.objective)
    with pytest.raises(nbp.InputError, match="varies within 24"):
        nbp.evaluate(problem, "patient")


@pytest.mark.parametrize("covariates", [True, False])
def test_a_saved_design_joins_its_patients_in_any_order(design, covariates, tmp_path):
    design.save(tmp_path / "design.json", covariates=covariates)
    loaded = nbp.load(tmp_path / "design.json", PATIENTS.sample(frac=1, random_state=1))
    assert loaded.sets.sort_index().equals(design.sets.sort_index())
    pd.testing.assert_frame_equal(loaded.balance(), design.balance())
    assert loaded.average_effect("y", expand=True).lower == pytest.approx(
        design.average_effect("y", expand=True).lower
    )
    with pytest.raises(nbp.InputError, match="'hospital' differs"):
        nbp.load(tmp_path / "design.json", PATIENTS.assign(hospital=PATIENTS["hospital"].to_numpy()[::-1]))


def by_definition(design, weights):
    """Each hospital's set, dose, mean residuals and weight."""
    rows = PATIENTS.assign(y=smf.ols("y ~ age + race", PATIENTS).fit().resid, set=design.sets)
    rows["taken"] = smf.ols("taken ~ age + race", PATIENTS).fit().resid
    table = rows.groupby("hospital")[["set", "dose", "y", "taken"]].mean().astype(float)
    m, total, count = rows.groupby("hospital").size(), len(rows), len(table)
    within = ((rows["y"] - rows["hospital"].map(table["y"])) ** 2).sum() / (total - count)
    between = ((m * table["y"] ** 2).sum() - (count - 1) * within) / (total - (m**2).sum() / total)
    return table.assign(w={"equal": 1.0, "size": m, "precision": 1 / (between + within / m)}[weights])


def weighted_deviations(table, name):
    sums = table.assign(wx=table["w"] * table[name]).groupby("set")[["wx", "w"]].transform("sum")
    return table["w"] * (table[name] - sums["wx"] / sums["w"])


@pytest.mark.parametrize("weights", ["equal", "size", "precision"])
def test_the_average_effect_follows_its_definition_from_any_table(design, weights):
    table = by_definition(design, weights)
    g, h = (
        (weighted_deviations(table, "dose") * table[name]).groupby(table["set"]).sum()
        for name in ("y", "taken")
    )
    of_hospitals = nbp.match(HOSPITALS.reset_index(), "dose", SHARES, id="hospital")
    shuffled = PATIENTS.sample(frac=1, random_state=3)
    for source, joined in (
        (design, {}),
        (design, {"data": shuffled[["patient", "y"]]}),
        (design, {"data": shuffled.drop(columns="patient")}),
        (of_hospitals, {"data": shuffled, "aggregate": "mean"}),
    ):
        found = source.average_effect(
            "y", "taken", covariates=["age", "race"], cluster_weights=weights, **joined
        )
        assert (found.estimate, found.statistic) == pytest.approx((g.sum() / h.sum(), g.mean() / g.sem()))
        assert ("changes what is estimated" in " ".join(found.notes)) == (weights != "equal")


def test_reference_values_with_a_column_of_weights():
    design = given(PAIRS.assign(site=range(len(PAIRS))), ["x1", "x2"], cluster="site")
    found = design.average_effect("y", covariates=["x1", "x2"], cluster_weights="w")
    assert (found.estimate, found.lower, found.upper, found.statistic) == pytest.approx(
        (0.333662, -0.917558, 1.046822, 0.844122), abs=1e-6
    )


@pytest.mark.parametrize("method", ["test", "average_effect", "regress", "dose_response"])
def test_weights_on_single_rows_do_not_pass_for_survey_weights(method):
    with pytest.raises(nbp.InputError, match=r"Survey weights are not supported.*cluster="):
        getattr(given(PAIRS), method)("y", cluster_weights="w")


def test_the_weighted_test_against_every_permutation():
    table = PAIRS.head(10).assign(group=[0, 0, 0, 1, 1, 1, 2, 2, 2, 2], site=range(10))
    scores = weighted_deviations(table.assign(set=table["group"]), "y")
    found = given(table, cluster="site").test(
        "y", dose_scores="raw", outcome_scores="raw", cluster_weights="w"
    )
    assert found.p_value == pytest.approx(brute_force(table, scores, list)["two-sided"])


def test_the_weighted_regression_is_statsmodels(design):
    table = HOSPITALS.join(by_definition(design, "size")[["set", "w"]])
    fit = smf.wls("y ~ dose + age + C(set)", table, weights=table["w"]).fit(
        "pinv", "cluster", {"groups": table["set"], "use_correction": False}
    )
    found = design.regress("y", covariates=["age"], cluster_weights="size", standard_errors="CR1")
    correction = (design.n_sets / (design.n_sets - 1) * 23 / 22) ** 0.5
    assert (found.estimate, found.standard_error) == pytest.approx(
        (fit.params["dose"], correction * fit.bse["dose"])
    )


def test_a_patient_without_a_row_and_bad_weights(design):
    with pytest.raises(nbp.InputError, match="no row for the ids 1000"):
        design.test("y", data=PATIENTS[["patient", "y"]].iloc[1:])
    for weights, message in (("sizes", "must be one of"), ("taken", "above 0")):
        with pytest.raises(nbp.InputError, match=message):
            design.test("y", cluster_weights=weights)


def test_a_dose_that_is_constant_within_another_column_is_refused_until_the_user_decides(tmp_path):
    found = nbp.match(PATIENTS, "dose", X, id="patient")
    assert "cluster='hospital'" in found.notes[0]
    for method in (found.test, found.confidence_set, found.average_effect, found.regress, found.sensitivity):
        with pytest.raises(nbp.InputError, match=r"cluster='hospital'.*cluster=False"):
            method("y")
    by_row = nbp.match(PATIENTS, "dose", X, id="patient", cluster=False)
    by_row.save(tmp_path / "design.json")
    estimate = found.average_effect("y", cluster=False).estimate
    for design in (by_row, nbp.load(tmp_path / "design.json", PATIENTS)):
        assert (design.notes, design.average_effect("y").estimate) == ((), pytest.approx(estimate))
    PATIENTS.to_csv(tmp_path / "patients.csv", index=False)
    words = [
        "test",
        str(tmp_path / "patients.csv"),
        "--dose",
        "dose",
        "--covariates",
        "age",
        "--outcome",
        "y",
    ]
    assert (main(words), main([*words, "--no-cluster", "--test-method", "normal"])) == (2, 0)
    # Neither the dose on another scale, nor in a few words, nor a column that names the rows, is a cluster.
    rest = PATIENTS.assign(hospital=np.log(PATIENTS["dose"]), lists=[[1]] * len(PATIENTS)).drop(
        columns="region"
    )
    assert nbp.match(rest, "dose", ["age"]).notes == ()
    coarse = rest.assign(dose=rest["dose"] > 0.5, hospital=(rest["dose"] > 0.5).map(str))
    assert nbp.match(coarse, "dose", ["age"]).notes == ()


def test_few_clusters_leave_room_for_a_regression_whatever_bends_within_them():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(1600, 4))).add_prefix("x")
    hospital = np.arange(1600) // 100
    table = x.assign(hospital=hospital, dose=rng.normal(size=16)[hospital], y=np.cos(2 * x).sum(axis=1))
    assert np.isfinite(nbp.match(table, "dose", list(x), cluster="hospital").regress("y").standard_error)


def test_the_command(design, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PATIENTS.to_csv("patients.csv", index=False)
    flags = "--dose dose --covariates age,race,region --cluster hospital --id patient"
    assert main(f"match patients.csv {flags} --out sets.csv --save design.json --json".split()) == 0
    assert (
        sum(int(size) * count for size, count in json.loads(capsys.readouterr().out)["set_sizes"].items())
        == 24
    )
    assert pd.read_csv("sets.csv")["set"].tolist() == design.sets.tolist()
    expected = design.average_effect("y", cluster_weights="precision").estimate
    for source in ("design.json --data patients.csv", f"sets.csv {flags} --sets set"):
        assert (
            main(f"test {source} --outcome y --average-effect --cluster-weights precision --json".split())
            == 0
        )
        assert json.loads(capsys.readouterr().out)["average_effect"]["estimate"] == pytest.approx(expected)
    assert main(["check", "design.json", "--data", "patients.csv"]) == 0
    assert "The certificate holds" in capsys.readouterr().out


def test_the_version_3_file_still_opens_and_holds(capsys):
    """Never rewrite this file. It has clusters, dose scores and a label."""
    path = Path(__file__).parents[1] / "data/design_version_3.json"
    design = nbp.load(path)
    assert (len(design.sets), design.n_units, design.objective) == (45, 8, pytest.approx(32.9128968))
    assert design.table_one().index[2] == "Age, years"
    assert main(["check", str(path)]) == 0
    assert "The certificate holds" in capsys.readouterr().out
