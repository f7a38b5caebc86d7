import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given


@pytest.fixture(scope="module")
def table():
    table = experiment([2, 2, 3, 5] * 12, effect=1)
    rng = np.random.default_rng(1)
    return table.assign(x=rng.normal(size=144) + table["z"], kind=rng.choice(list("abc"), 144)).sample(
        frac=1, random_state=0
    )


def demeaned(table, columns):
    numbers = pd.get_dummies(table[columns], drop_first=True, dtype=float)
    return numbers - numbers.groupby(table["group"]).transform("mean")


def test_the_table_equals_statsmodels_within_sets(table):
    expected = sm.OLS(demeaned(table, ["y"]), demeaned(table, ["z", "x", "kind"]))
    expected = expected.fit(cov_type="cluster", cov_kwds={"groups": table["group"]}, use_t=True)
    by_default = given(table, ["x", "kind"]).regress("y", level=0.9)
    by_name = given(table).regress("y", covariates=["x", "kind"], level=0.9)
    columns = [expected.params, expected.bse, expected.tvalues, expected.pvalues, expected.conf_int(0.1)]
    for result in (by_default, by_name):
        assert list(result.table.index) == ["z", "x", "kind = b", "kind = c"]
        np.testing.assert_allclose(result.table, np.column_stack(columns), rtol=1e-8)
        assert result.estimate == pytest.approx(expected.params["z"])


def test_it_equals_statsmodels_with_a_dummy_for_each_set(table):
    expected = smf.ols("y ~ z + x + C(group)", table).fit(
        cov_type="cluster", cov_kwds={"groups": table["group"], "use_correction": False}
    )
    result = given(table, ["x"]).regress("y").table
    np.testing.assert_allclose(result["estimate"], expected.params[["z", "x"]])
    np.testing.assert_allclose(
        result["standard_error"], expected.bse[["z", "x"]] * np.sqrt(48 / 47 * 143 / 142)
    )


def test_a_treatment_is_instrumented_by_the_dose(table):
    y, regressors, instruments = (demeaned(table, columns) for columns in (["y"], ["d", "x"], ["z", "x"]))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": table["group"]}}
    expected = IV2SLS(y["y"], regressors, instruments).fit()
    first = sm.OLS(regressors["d"], instruments).fit(**clustered)
    # Two-stage errors are those of least squares on the fitted treatment with the structural residuals.
    second = sm.OLS(expected.resid, regressors.assign(d=first.fittedvalues)).fit(**clustered)
    result = given(table, ["x"]).regress("y", "d")
    np.testing.assert_allclose(result.table["estimate"], expected.params)
    np.testing.assert_allclose(result.table["standard_error"], second.bse)
    assert result.first_stage_f == pytest.approx(first.tvalues["z"] ** 2)
    assert "weak" in given(experiment([2] * 40, strength=0)).regress("y", "d", covariates=[]).notes[0]


def test_redundant_covariates_are_named_and_units_change_nothing(table):
    more = table.assign(huge=table["x"] * 1e12, twice=2 * table["x"] + 1, of_set=table["group"] / 7, same="a")
    result = given(more).regress("y", covariates=["huge", "twice", "of_set", "same"])
    expected = given(table).regress("y", covariates="x")
    assert (result.estimate, result.standard_error) == pytest.approx(
        (expected.estimate, expected.standard_error)
    )
    assert "'twice', 'of_set', 'same'" in result.notes[0]


def test_missing_covariates_follow_the_same_rule_as_outcomes(table):
    design = given(table.assign(kind=table["kind"].drop(5)))
    with pytest.raises(nbp.InputError, match="'kind' is missing in rows 5"):
        design.regress("y", covariates=["kind"])
    expected = given(table.drop(5)).regress("y", covariates=["kind"])
    pd.testing.assert_frame_equal(
        design.regress("y", covariates=["kind"], missing="drop").table, expected.table
    )


def test_a_design_saved_without_covariates_finds_them_in_the_joined_table(table, tmp_path):
    table = table.assign(id=range(144))
    design = given(table, ["x", "kind"], id="id")
    design.save(tmp_path / "design.json", covariates=False)
    loaded = nbp.load(tmp_path / "design.json")
    pd.testing.assert_frame_equal(loaded.regress("y", data=table).table, design.regress("y").table)
    with pytest.raises(nbp.InputError, match="no column 'x'"):
        loaded.regress("y", data=table[["id", "y"]])


def test_what_cannot_be_estimated_is_refused(table):
    with pytest.raises(nbp.InputError, match="'z' does not vary within sets"):
        given(table).regress("y", covariates=["z"])
    with pytest.raises(nbp.InputError, match="'group' does not vary within sets"):
        given(table).regress("y", "group")
    with pytest.raises(nbp.InputError, match="too few"):
        given(experiment([2, 2])).regress("y", covariates=["d"])
    with pytest.raises(nbp.InputError, match="list of column names"):
        given(table).regress("y", covariates=table[["x"]])
