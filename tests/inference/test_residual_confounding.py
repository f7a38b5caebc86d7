"""The balance test, and the test adjusted for covariates."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import nbpmatch_opt as nbp
from tests.inference.designs import brute_force, experiment, given


def with_covariates(sizes, seed=0):
    table, rng = experiment(sizes, seed, effect=0.5), np.random.default_rng(seed + 100)
    return table.assign(x=table["z"] + rng.normal(size=len(table)), kind=rng.choice(list("abc"), len(table)))


def test_the_balance_test_against_every_permutation():
    table = with_covariates([2, 3, 3, 4])
    terms = pd.get_dummies(table[["x", "kind"]]).to_numpy(float)
    orders = itertools.product(*map(itertools.permutations, table.groupby("group").indices.values()))
    sums = np.array([table["z"].to_numpy()[np.concatenate(order)] @ terms for order in orders])
    sums -= sums.mean(axis=0)
    forms = np.sum(sums @ np.linalg.pinv(np.cov(sums.T, ddof=0), rtol=1e-10) * sums, axis=1)
    found = given(table).balance_test(["x", "kind"])
    assert found.table["z"].tolist() == pytest.approx(sums[0] / sums.std(axis=0))
    assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(forms[0]), 3)
    assert found.p_value == pytest.approx(np.mean(forms >= forms[0] - 1e-9), abs=0.02)


def test_the_balance_test_ignores_units_copies_and_exact_matches_and_fills_gaps():
    table = with_covariates([2, 3] * 20)
    gaps = table["x"].mask(table.index % 7 == 0)
    design = given(
        table.assign(big=1e12 * table["x"], gaps=gaps, filled=gaps.fillna(gaps.mean()), flag=gaps.isna())
    )
    assert design.balance_test(["x", "big", "group"]).p_value == pytest.approx(
        design.balance_test("x").p_value
    )
    assert design.balance_test("gaps").statistic == pytest.approx(
        design.balance_test(["filled", "flag"]).statistic
    )
    exact = design.balance_test()
    assert (exact.statistic, exact.degrees_of_freedom, exact.p_value) == (0, 0, 1)


@pytest.mark.parametrize("matched_on", [["group"], ["x", "kind"]])
def test_the_adjusted_test_against_every_permutation(matched_on):
    table = with_covariates([2, 3, 3, 4])
    residuals = smf.ols("I(y - 0.3 * d) ~ x + kind", table).fit().resid
    found = given(table, matched_on).test("y", "d", 0.3, covariates=["x", "kind"])
    assert found.p_value == pytest.approx(brute_force(table, residuals)["two-sided"])


def test_adjusting_removes_the_bias_that_the_balance_test_finds():
    table = with_covariates([2] * 200)
    design = given(table.assign(y=table["x"] + np.random.default_rng(5).normal(size=400)))
    assert design.balance_test("x").p_value < 1e-6
    assert 0 not in design.confidence_set("y")
    assert 0 in design.confidence_set("y", covariates=["x"])


def test_covariates_with_gaps_are_adjusted_for_as_they_were_matched():
    table = with_covariates([2, 3] * 4)
    gaps = table["x"].mask(table.index % 5 == 0)
    table = table.assign(x=gaps, filled=gaps.fillna(gaps.mean()), flag=gaps.isna())
    design = given(table, ["x"], missing="indicator")
    assert design.test("y", covariates="x").p_value == design.test("y", covariates=["filled", "flag"]).p_value


@pytest.mark.parametrize(
    ("covariates", "message"),
    [(["z"], "determine the dose"), (["y"], "determine the outcome"), (["x", "d", "group"], "units exactly")],
)
def test_a_fit_that_leaves_nothing_is_refused(covariates, message):
    with pytest.raises(nbp.InputError, match=message):
        given(with_covariates([2, 2])).test("y", covariates=covariates)
