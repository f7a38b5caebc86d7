"""`by=` and `per=`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given
from tests.inference.test_clusters import PATIENTS


@pytest.fixture(scope="module")
def table():
    """The effect is 1 in women and -1 in men. The sets mix them."""
    table, rng = experiment([2, 3, 4] * 80), np.random.default_rng(1)
    table["sex"], table["x"] = rng.choice(["F", "M"], len(table)), rng.normal(size=len(table))
    table["same"] = table["y"] + table["z"]
    table["y"] += np.where(table["sex"] == "F", 1, -1) * table["z"]
    return table.assign(event=table["y"] > 1, time=np.exp(-table["y"] / 4))


def only(table, level):
    rows = table[table["sex"] == level]
    return rows[rows.duplicated("group", keep=False)]


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("average_effect", {"outcome": "y"}),
        ("average_effect", {"outcome": "y", "treatment": "d", "per": 3}),
        ("regress", {"outcome": "y", "treatment": "d"}),
        ("regress", {"outcome": "event", "family": "binomial"}),
        ("regress", {"outcome": "time", "event": "event", "family": "cox"}),
        ("dose_response", {"outcome": "y", "reference": 0}),
    ],
)
def test_each_level_is_the_analysis_of_its_own_part_of_each_set(table, method, arguments):
    found = getattr(given(table, ["x"]), method)(by="sex", covariates=["x"], **arguments)
    assert list(found.table.index) == list(found.results) == ["F", "M"]
    for level in "FM":
        alone = getattr(given(only(table, level), ["x"]), method)(covariates=["x"], **arguments)
        pd.testing.assert_series_equal(found[level].to_series(), alone.to_series())
        assert found.table.loc[level, "p_value"] == pytest.approx(alone.p_value)
        assert f"sex = {level}" in found[level].population
    assert found.n_lost == len(table) - len(only(table, "F")) - len(only(table, "M")) > 0
    assert f"{found.n_lost} units were lost" in found.notes[0] and "ExactMatch" in found.notes[0]
    assert found.difference_p_value < 0.01
    assert "difference p-value" in repr(found)


def test_the_difference_is_welchs_test(table):
    found = given(table).regress("same", by="sex", covariates=[])
    variances = np.array([each.standard_error**2 for each in found.results.values()])
    freedom = variances.sum() ** 2 / np.sum(
        variances**2 / [each.degrees_of_freedom for each in found.results.values()]
    )
    t = abs(found["F"].estimate - found["M"].estimate) / variances.sum() ** 0.5
    assert found.difference_p_value == pytest.approx(2 * stats.t.sf(t, freedom))
    average = given(table).average_effect("same", by="sex", covariates=[])
    assert average.difference_p_value == pytest.approx(found.difference_p_value, abs=0.02)
    assert given(table).dose_response("same", by="sex", covariates=[]).difference_p_value > 0.01


def test_three_levels_are_compared_by_cochrans_q(table):
    found = given(table).regress("event", family="binomial", by=table["group"] // 80, covariates=[])
    weights = np.array([each.standard_error**-2 for each in found.results.values()])
    q = weights @ (found.table["estimate"] - np.average(found.table["estimate"], weights=weights)) ** 2
    assert (found.difference_p_value, found.n_lost) == (pytest.approx(stats.chi2.sf(q, 2)), 0)


def test_exact_matching_loses_no_one_and_curves_share_their_reference(table):
    design = nbp.match(table, "z", ["x", "sex"], constraints=[nbp.ExactMatch("sex")], cluster=False)
    found = design.dose_response("y", by="sex")
    assert (found.n_lost, found.table["n_units"].sum()) == (0, len(table))
    assert found["F"].reference == found["M"].reference == table["z"].median()
    assert not any(
        "ExactMatch" in note or "determine" in note for note in design.regress("y", by="sex").notes
    )


def test_a_level_that_is_too_small_keeps_its_row_and_bad_data_still_stops_all(table):
    rare = table.assign(sex=table["sex"].mask(table.index < 2, "other").mask(table.index == 5, "unique"))
    found = given(rare).average_effect("y", by="sex")
    assert found.table["estimate"].isna().tolist() == [False, False, True, True]
    assert sum("has no estimate" in note for note in found.notes) == 2
    assert found.difference_p_value < 0.01
    with pytest.raises(nbp.InputError, match="cannot be -1"):
        given(table).regress(
            table["time"].mask(only(table, "M").index[0] == table.index, -1),
            event="event",
            family="cox",
            by="sex",
        )


def test_a_weak_instrument_is_not_compared(table):
    found = given(table).average_effect("y", "x", by="sex")
    assert np.isnan(found.difference_p_value)
    assert "not compared, since the interval is unbounded" in found.notes[-1]


def test_a_missing_level_is_an_error_or_is_counted(table):
    outcomes = table[["y"]].assign(id=table.index, sex=table["sex"].mask(table.index < 3, ""))[::-1]
    design = given(table.drop(columns=["sex", "y"]).assign(id=table.index), id="id")
    with pytest.raises(nbp.InputError, match="The subgroup 'sex' is missing in rows 2, 1, 0"):
        design.regress("y", by="sex", data=outcomes)
    found = design.regress("y", by="sex", data=outcomes, missing="drop", covariates=[])
    assert "Left out, as 'sex' is missing: 3 of the matched units." in found.notes
    assert found["F"].estimate == pytest.approx(
        given(only(table[3:], "F")).regress("y", covariates=[]).estimate
    )


@pytest.mark.parametrize(
    ("by", "message"), [("x", "Cut it into groups"), ("Sex", "no column 'Sex'"), (np.ones(720), "has 1")]
)
def test_a_column_that_is_no_grouping_is_refused(table, by, message):
    with pytest.raises(nbp.InputError, match=message):
        given(table).regress("y", by=by)


def test_clusters_need_one_level_each():
    design = nbp.match(PATIENTS, "dose", ["age"], cluster="hospital", constraints=[nbp.ExactMatch("region")])
    assert design.average_effect("age", by="region", covariates=[]).table["n_units"].sum() == 24
    with pytest.raises(nbp.InputError, match="'race' varies within"):
        design.average_effect("age", by="race")


def test_balance_by_subgroup_is_that_of_each_part_over_the_whole_samples_sd(table):
    design = given(table, ["x"])
    found = design.balance(by="sex")
    for level in "FM":
        part = given(only(table, level), ["x"]).balance().loc["x", "weighted"]
        row = found.loc[(level, "x")]
        assert row["weighted"][["low", "high"]].tolist() == pytest.approx(part[["low", "high"]].tolist())
        assert row["weighted", "std_diff"] == pytest.approx((part["high"] - part["low"]) / table["x"].std())
        everyone = table[table["sex"] == level].sort_values("z")["x"]
        assert row["before", "low"] == pytest.approx(everyone[: len(everyone) // 2].mean())
        one = design.table_one(by="sex").loc[f"sex = {level}: x", ("after", "std_diff")]
        assert one == pytest.approx(row["weighted", "std_diff"])
    assert "ExactMatch" in repr(found)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("average_effect", {"outcome": "same", "effect": 9}),
        ("average_effect", {"outcome": "y", "treatment": "d"}),
        ("confidence_set", {"outcome": "same"}),
        ("confidence_set", {"outcome": "same", "constant_effect": True, "method": "normal"}),
        ("regress", {"outcome": "y"}),
        ("regress", {"outcome": "y", "treatment": "d"}),
        ("regress", {"outcome": "event", "family": "binomial"}),
        ("regress", {"outcome": "time", "event": "event", "family": "cox"}),
    ],
)
def test_a_step_is_the_analysis_of_a_rescaled_dose(table, method, arguments):
    found = getattr(given(table), method)(per=10, covariates=["x"], **arguments)
    tens = given(table.assign(z=table["z"] / 10, d=table["d"] / 10))
    expected = getattr(tens, method)(covariates=["x"], **arguments)
    figures = [pd.to_numeric(each.to_series().drop("per"), "coerce").dropna() for each in (found, expected)]
    assert figures[0].to_dict() == pytest.approx(figures[1].to_dict(), rel=1e-4)
    assert f"for each 10 units of {arguments.get('treatment', 'z')}" in repr(found)
    with pytest.raises(nbp.InputError, match="per must be a positive"):
        getattr(given(table), method)(per=0, **arguments)
