import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpmatch_opt as nbp
from tests.diagnostics.brought import brought, grouped, lopsided
from tests.inference.test_reference_values import reference


@pytest.mark.parametrize(("name", "expected"), [("pairs", 0.633757683), ("sets", 1.14875126)])
def test_reference_differences(name, expected):
    assert reference(name).balance(covariates="treatment")["weighted", "std_diff"].item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize("mostly_zero", [False, True])
def test_an_exact_match_of_lopsided_sets_shows_no_difference(mostly_zero):
    table = brought(lopsided(mostly_zero), ["x", "kind"]).balance()
    assert table.loc["x", ("after", "std_diff")] > 0.5
    assert (table["weighted"][["std_diff", "ks"]] == 0).all(axis=None)
    assert table["weighted", "variance_ratio"].tolist() == pytest.approx([1] * len(table))


def test_pairs_reproduce_the_papers_view():
    table = brought(grouped([2] * 20), ["x", "kind"]).balance()
    means = ["low", "high", "std_diff"]
    pd.testing.assert_frame_equal(table["weighted"][means], table["after"][means])


def test_figures_equal_those_of_repeated_rows_with_weights_from_the_observed_units():
    data = grouped([2, 3, 4, 5, 5, 3, 2])
    data["gaps"] = data["y"].mask(data.index % 5 == 0)
    data["high"] = data["dose"] >= data.groupby("group")["dose"].transform("median")
    seen = data.dropna()
    seen = seen[seen.groupby("group")["high"].transform("nunique") == 2]
    weight = seen.groupby("group")["x"].transform("size") / seen.groupby(["group", "high"])["x"].transform(
        "size"
    )
    sides = [seen["high"] == side for side in (False, True)]
    low, high = (
        np.repeat(seen["gaps"][side].to_numpy(), (6 * weight[side]).round().astype(int)) for side in sides
    )
    expected = [
        low.mean(),
        high.mean(),
        (high.mean() - low.mean()) / data["gaps"].std(),
        high.var() / low.var(),
    ]
    expected += [stats.ks_2samp(low, high).statistic]
    expected += [weight[side].sum() ** 2 / (weight[side] ** 2).sum() for side in sides]
    found = brought(data, ["x"]).balance(covariates="gaps").loc["gaps", "weighted"]
    assert found.tolist() == pytest.approx(expected)


def test_weights_follow_the_input_and_are_exported_on_request():
    data = pd.DataFrame(
        {"dose": [1, 0, 0, 0, 2, 2, 5], "group": [*"aaaabb", None], "x": range(7)}, index=[*"gfedcba"]
    )
    design = brought(data, ["x"])
    assert design.weights.to_dict() == pytest.approx(
        dict(zip("gfedcba", [4, 4 / 3, 4 / 3, 4 / 3, 0, 0, 0], strict=True))
    )
    assert list(design.matched_data()) == [*data, "set", "center"]
    assert design.matched_data(weight_column="w")["w"].tolist() == design.weights.tolist()
    with pytest.raises(nbp.InputError, match="weight_column"):
        design.matched_data(weight_column="x")


def test_squares_and_interactions_equal_columns_made_by_hand():
    data = grouped([2, 3, 4] * 3)
    x = data["x"] - data["x"].mean()
    design = brought(data.assign(square=x**2, product=x * (data["kind"] == "b")), ["x", "kind"])
    table = design.balance(squares=True, interactions=True)
    assert len(table) == 4 + 1 + 3
    np.testing.assert_allclose(
        table.loc[["x²", "x × kind = b"]], design.balance(covariates=["square", "product"])
    )


def test_a_finely_balanced_number_keeps_its_mean():
    data = grouped([2, 3, 4]).assign(grade=[1, 2, 5] * 3)
    design = brought(data, ["grade"], constraints=[nbp.FineBalance("grade", slack=9)])
    table = design.balance()
    assert list(table.index) == ["grade", "grade = 1", "grade = 2", "grade = 5"]
    assert table.loc["grade"].equals(brought(data, ["grade"]).balance().loc["grade"])
    assert design.balance_test().degrees_of_freedom == 2


@pytest.mark.parametrize("matched_on", ["x", "day"])
def test_means_of_dates_print_as_dates(matched_on):
    days = pd.to_datetime(["2020-01-01", "2020-03-01", "2020-01-03", "2020-03-05"])
    data = pd.DataFrame({"dose": [0, 1, 0, 1], "group": [0, 0, 1, 1], "x": range(4), "day": days})
    text = repr(brought(data, [matched_on]).balance(covariates="day"))
    assert text.count("2020-01-02") == text.count("2020-03-03") == 2
