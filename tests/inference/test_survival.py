"""Censored and binary outcomes. The figures are those of R's survival 3.8, from data/inference/survival.R."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from statsmodels.discrete.conditional_models import ConditionalLogit

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from tests.inference.designs import brute_force, experiment, given

FILE = Path(__file__).parents[1] / "data/inference/survival.csv"
UNITS = pd.read_csv(FILE)
X = ["x", "kind"]
COX = {"outcome": "time", "family": "cox", "event": "died"}


@pytest.mark.parametrize(
    ("cluster", "arguments", "in_r"),
    [
        (None, {"outcome": "case", "family": "binomial"}, (1.0962818, -0.0067593, 0.3949213, 0.0015791)),
        (None, COX, (0.3632170, 0.0537800, 0.2157162, 0.0009263)),
        ("unit", COX, (0.2728999, 0.0536836, 0.2158216, 0.0008372)),
    ],
)
def test_the_fits_are_those_of_r(cluster, arguments, in_r):
    fit = given(UNITS, X, cluster=cluster).regress(covariates=X, **arguments)
    found = (*fit.table["estimate"][:2], fit.standard_error, fit.covariance.loc["z", "x"])
    assert found == pytest.approx(in_r, abs=2e-6)
    ratios = np.exp(in_r[0] + 1.959964 * in_r[2] * np.array([0, -1, 1]))
    assert (fit.ratio, fit.ratio_lower, fit.ratio_upper) == pytest.approx(ratios, rel=1e-5)
    assert f"ratio {fit.ratio:.4g} for each unit of z" in " ".join(repr(fit).split())


def test_the_clustered_logistic_fit_against_every_choice_of_cases():
    fit = given(UNITS, cluster="unit").regress("case", family="binomial", covariates=[])
    scores, information = [], 0.0
    for _, rows in UNITS.assign(z=UNITS.groupby("unit")["z"].transform("mean")).groupby("group"):
        sums = np.array([sum(chosen) for chosen in itertools.combinations(rows["z"], rows["case"].sum())])
        chances = softmax(fit.estimate * sums)
        scores.append(rows["z"] @ rows["case"] - chances @ sums)
        information += chances @ sums**2 - (chances @ sums) ** 2
    assert sum(scores) == pytest.approx(0, abs=1e-7)
    assert fit.standard_error == pytest.approx(np.linalg.norm(scores) / information, rel=1e-5)


def test_the_covariance_of_a_linear_fit_is_statsmodels():
    within = UNITS[["time", "z", "x"]] - UNITS.groupby("group")[["time", "z", "x"]].transform("mean")
    fit = sm.OLS(within.pop("time"), within).fit(cov_type="cluster", cov_kwds={"groups": UNITS["group"]})
    pd.testing.assert_frame_equal(
        given(UNITS).regress("time", covariates=["x"], standard_errors="CR1").covariance,
        fit.cov_params(),
        check_names=False,
    )


def test_log_rank_scores_are_rs_and_the_test_is_exact():
    assert given(UNITS).test("time", event="died").statistic * len(UNITS) ** 2 == pytest.approx(-691.8627887)
    few = UNITS.head(16)
    hazard = {t: few["died"][few["time"] == t].sum() / (few["time"] >= t).sum() for t in few["time"]}
    scores = [sum(h for t, h in hazard.items() if t <= row.time) - row.died for row in few.itertuples()]
    found = given(few).test("time", event="died", alternative="less", dose_scores="raw")
    assert found.p_value == pytest.approx(brute_force(few, np.round(scores, 12), list)["less"])


def test_the_sensitivity_of_a_censored_outcome_has_bounds_and_no_intervals():
    design = given(UNITS, X)
    found = design.sensitivity("time", event="died", expand=True, gamma=(1, 2), method="normal")
    unbiased, biased = found.table["p_value"]
    assert design.test("time", event="died", expand=True, method="normal").p_value == unbiased < biased
    assert "interval" not in repr(found)
    with pytest.raises(nbp.InputError, match="no intervals"):
        nbp.plots.sensitivity(found, show="interval")


def test_separation_is_named():
    rare = (UNITS["case"] == 1) & (UNITS["group"] < 6)
    design = given(UNITS.assign(rare=rare, z_high=UNITS["z"] > UNITS.groupby("group")["z"].transform("mean")))
    fit = design.regress("case", family="binomial", covariates=["rare"])
    assert "no finite estimate: 'rare'" in " ".join(fit.notes)
    mixed = rare.groupby(UNITS["group"]).transform("nunique") > 1
    assert fit.estimate == pytest.approx(
        given(UNITS[~mixed]).regress("case", family="binomial").estimate, abs=1e-4
    )
    with pytest.raises(nbp.InputError, match="no finite"):
        design.regress("z_high", family="binomial")


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("test", {"event": "coded"}, "but has 1, 2"),
        ("test", {"event": "none"}, "No matched row has the event"),
        ("test", {"event": "died", "outcome": "z"}, "cannot be -"),
        ("test", {"event": "died", "effect": 1}, "only the effect 0"),
        ("test", {"event": "died", "outcome_scores": "raw"}, "log ranks"),
        ("regress", {"event": "died"}, "go together"),
        ("regress", {"family": "cox"}, "go together"),
        ("regress", {"family": "poisson"}, "must be one of"),
        ("regress", {"family": "binomial"}, "must be binary"),
        ("regress", {"family": "binomial", "outcome": "none"}, "two or more sets"),
        ("regress", COX | {"treatment": "x"}, "treatment= applies only"),
        ("regress", COX | {"standard_errors": "CR2"}, "standard_errors='CR2' applies only"),
    ],
)
def test_bad_requests(method, arguments, message):
    design = given(UNITS.assign(coded=UNITS["died"] + 1, none=0))
    with pytest.raises(nbp.InputError, match=message):
        getattr(design, method)(**{"outcome": "time"} | arguments)


def test_huge_sets_are_refused():
    table = experiment([1500, 1500])
    with pytest.raises(nbp.InputError, match="too large"):
        given(table).regress(table["y"] > table["y"].median(), family="binomial")


def test_a_binary_outcome_gets_bounds_and_no_interval():
    table = experiment([2] * 60, effect=2.0)
    bounds = given(table.assign(y=table["y"] > 0)).sensitivity("y", method="normal")
    assert bounds.table["p_value"].notna().all()
    assert bounds.table[["lower", "upper"]].isna().all(axis=None)
    assert "% interval" not in repr(bounds)
    assert "average_effect" in bounds.notes[-1]


@pytest.mark.parametrize("family", ["binomial", "cox"])
@pytest.mark.parametrize(("column", "value"), [("x", 1.0), ("x", 9999.0), ("z", 999.0)])
def test_pairs_give_the_logistic_fit_to_their_differences_whatever_one_far_value(family, column, value):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": np.arange(200) // 2, "z": rng.random(200)})
    first = rng.random(100) < expit(2 * -np.diff(table["z"])[::2])
    table["y"] = np.c_[first, ~first].ravel().astype(int)
    table = table.assign(time=2.0 - table["y"], x=rng.normal(size=200) + 3 * table["z"] + table["y"])
    table.loc[table["y"].idxmax(), column] = value
    differences = table[["z", "x"]].mul(2 * table["y"] - 1, axis=0).groupby(table["group"]).sum().to_numpy()
    slopes = np.zeros(2)
    for _ in range(100):
        chances = expit(-differences @ slopes)
        information = differences.T @ (differences * (chances * (1 - chances))[:, None])
        slopes += np.linalg.solve(information, differences.T @ chances)
    arguments = {"outcome": "y"} if family == "binomial" else {"outcome": "time", "event": "y"}
    fit = given(table).regress(family=family, covariates=["x"], **arguments)
    expected = slopes[0], np.linalg.inv(information)[0, 0] ** 0.5
    assert (fit.estimate, fit.standard_error) == pytest.approx(expected, rel=1e-6)


def test_large_sets_with_tied_times_and_many_cases_give_statsmodels_fits():
    table, rng = experiment([2, 3, 7, 12, 20, 33]), np.random.default_rng(0)
    table = table.assign(time=rng.integers(1, 6, len(table)), case=1.0 * (rng.random(len(table)) < 0.6))
    x, design = table[["z", "d"]], given(table)
    cox = sm.PHReg(table["time"], x, table["case"], strata=table["group"], ties="efron").fit()
    mixed = table.groupby("group")["case"].transform("nunique") > 1
    logit = ConditionalLogit(table["case"][mixed], x[mixed], groups=table["group"][mixed]).fit(
        method="newton"
    )
    for arguments, expected in (
        ({"outcome": "time", "event": "case", "family": "cox"}, cox),
        ({"outcome": "case", "family": "binomial"}, logit),
    ):
        fit = design.regress(covariates=["d"], **arguments)
        np.testing.assert_allclose(fit.table["estimate"], expected.params, rtol=1e-5)
        np.testing.assert_allclose(fit.covariance, expected.cov_params(), rtol=1e-4)


def test_clustered_errors_are_by_default_near_the_jackknife_over_sets():
    def fit(table, **arguments):
        return given(table, ["x"], cluster="unit").regress(**COX, **arguments)

    assert fit(UNITS).standard_errors == "CR3"
    found = fit(UNITS, covariates=["x"], standard_errors="CR3")
    without = [fit(UNITS[UNITS["group"] != k], covariates=["x"]).estimate for k in UNITS["group"].unique()]
    assert found.standard_error == pytest.approx(np.linalg.norm(np.array(without) - found.estimate), rel=0.04)


def test_few_events_bear_few_terms_and_the_fitted_dose_stands_for_the_rest():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(400, 20))).add_prefix("x")
    table = x.assign(z=x["x0"] + rng.normal(size=400), y=rng.random(400) < expit(x["x0"] - 2))
    fit = nbp.match(table, "z", list(x)).regress("y", family="binomial")
    assert fit.terms[0] == "fitted dose"
    assert len(fit.terms) <= 3
    assert fit.lower < 0 < fit.upper


def test_a_ratio_for_one_metre_prints_as_more_than_one():
    table = UNITS.assign(z=1e5 * UNITS["z"])
    fit = given(table).regress("case", family="binomial", covariates=X)
    assert "ratio 1.000011 for" in " ".join(repr(fit).split())
    assert "1.000011" in repr(fit.table)


def test_the_command(capsys):
    def run(flags):
        problem = "--dose z --covariates x,kind --sets group --caliper none --test-method normal --json"
        problem += " --adjust x,kind"
        status = main(["test", str(FILE), *f"{problem} {flags}".split()])
        return status or json.loads(capsys.readouterr().out)

    record = run("--outcome time --event died --regress")
    assert record["p_value"] == pytest.approx(
        given(UNITS).test("time", event="died", method="normal", covariates=X).p_value
    )
    assert record["regression"]["covariance"][0][1] == pytest.approx(0.0009263, abs=1e-6)
    assert run("--outcome case --regress --family binomial")["regression"]["ratio"] == pytest.approx(
        np.exp(1.0962818)
    )
    assert run("--outcome time --event died --average-effect") == 2
