import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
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
    result = given(table).regress("y", covariates=["x", "kind"], level=0.9, standard_errors="CR1")
    columns = [expected.params, expected.bse, expected.tvalues, expected.pvalues, expected.conf_int(0.1)]
    assert list(result.table.index) == ["z", "x", "kind = b", "kind = c"]
    np.testing.assert_allclose(result.table, np.column_stack(columns), rtol=1e-8)
    assert result.estimate == pytest.approx(expected.params["z"])


def test_it_equals_statsmodels_with_a_dummy_for_each_set(table):
    expected = smf.ols("y ~ z + x + C(group)", table).fit(
        cov_type="cluster", cov_kwds={"groups": table["group"], "use_correction": False}
    )
    result = given(table).regress("y", covariates=["x"], standard_errors="CR1").table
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
    result = given(table).regress("y", "d", covariates=["x"], standard_errors="CR1")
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
    with pytest.raises(nbp.InputError, match=r"lacks 'x', 'kind'.*covariates=\[\]"):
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


def test_cr2_and_satterthwaite_against_their_definitions_with_a_dummy_for_each_set():
    table = experiment([2, 3, 5, 2, 4, 2, 3, 2])
    x = pd.get_dummies(table[["z", "d", "group"]], columns=["group"]).to_numpy(float)
    influence, annihilator = np.linalg.pinv(x), np.eye(len(x)) - x @ np.linalg.pinv(x)
    fit = given(table).regress("y", covariates=["d"], standard_errors="CR2")
    for term in range(2):
        forms = []
        for rows in table.groupby("group").indices.values():
            values, vectors = np.linalg.eigh(annihilator[np.ix_(rows, rows)])
            root = vectors[:, 1:] / np.sqrt(values[1:]) @ vectors[:, 1:].T
            forms.append(influence[term, rows] @ root @ annihilator[rows])
        error, inner = np.linalg.norm(np.dot(forms, table["y"])), np.inner(forms, forms)
        freedom = np.trace(inner) ** 2 / np.sum(inner**2)
        row = fit.table.iloc[term]
        assert row["standard_error"] == pytest.approx(error)
        assert row["upper"] - row["estimate"] == pytest.approx(stats.t.ppf(0.975, freedom) * error)


def test_cr3_is_the_jackknife_over_sets():
    table = experiment([2, 3, 5, 2, 4, 2, 3, 2])
    fit = given(table).regress("y", covariates=["d"], standard_errors="CR3")
    without = [given(table[table["group"] != k]).regress("y", covariates=["d"]).estimate for k in range(8)]
    assert fit.standard_error == pytest.approx(np.linalg.norm(np.array(without) - fit.estimate))


def test_the_default_is_cr2_and_cr1_comes_with_its_limits():
    design = given(experiment([2] * 200))
    assert (design.regress("y").standard_errors, design.regress("y").notes) == ("CR2", ())
    assert "CR2" in design.regress("y", standard_errors="CR1").notes[0]


@pytest.mark.parametrize("strength", [1.0, 0.3])
def test_an_instruments_interval_ends_where_the_dose_begins_to_move_what_is_left(strength):
    table = experiment([2, 3] * 60, effect=1, strength=strength).assign(x=np.arange(300) % 7)
    design = given(table)
    fit = design.regress("y", "d", covariates=["x"])
    for end in (fit.lower, fit.upper):
        assert design.regress(table["y"] - end * table["d"], covariates=["x"]).p_value == pytest.approx(0.05)
    assert fit.p_value == pytest.approx(design.regress("y", covariates=["x"]).p_value)
    assert fit.table.iloc[0][["lower", "upper"]].tolist() == [fit.lower, fit.upper]


def test_an_instrument_that_moves_nothing_rules_nothing_out():
    fit = given(experiment([2] * 40, strength=0)).regress("y", "d")
    assert (fit.lower, fit.upper) == (-np.inf, np.inf)
