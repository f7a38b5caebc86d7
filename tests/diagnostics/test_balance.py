import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import ks_2samp

import nbpmatch_opt as nbp
from tests.diagnostics.brought import awkward_design, brought, grouped

SIZES = [2] * 20 + [3] * 8 + [4, 5, 9]


def test_the_papers_worked_example():
    data = pd.DataFrame({"x": [1.5, 2, 1, 1.5, 2], "dose": [0.1, 0.2, 0.3, 0.4, 0.5], "group": 1})
    design = brought(data, ["x"])
    assert design.balance().loc["x", "after"][["high", "low"]].tolist() == [1.5, 1.75]
    assert design.homogeneity().loc["SS", "after"] == pytest.approx(0.25**2)


def test_the_papers_group_sizes():
    table = brought(grouped([2] * 543 + [3] * 39 + [4, 5, 5]), ["x"]).balance(view="after")
    assert "608 low, 609 high" in table.attrs["notes"][0]
    assert "588 low, 629 high" in table.attrs["notes"][1]


@pytest.mark.parametrize("view", ["before", "after"])
def test_median_splits_match_pandas_and_scipy(view):
    data = grouped(SIZES)
    table = brought(data, ["x", "y", "kind"]).balance()
    median = data["dose"].median() if view == "before" else data.groupby("group")["dose"].transform("median")
    is_high = data["dose"] >= median
    terms = data[["x", "y"]].join(pd.get_dummies(data["kind"], prefix="kind", prefix_sep=" = ", dtype=float))
    assert list(table.index) == list(terms)
    for name, values in terms.items():
        low, high = values[~is_high], values[is_high]
        expected = [low.mean(), high.mean(), (high.mean() - low.mean()) / values.std()]
        assert table.loc[name, view].tolist() == pytest.approx([*expected, ks_2samp(low, high).pvalue])


def test_comparisons_count_a_center_once_per_leaf_and_agree_with_mean_balance():
    data = grouped(SIZES)
    data["dose"] = data["dose"].round(1)
    design = brought(data, ["x"], constraints=[nbp.MeanBalance("y", tol=9, view="comparisons")])
    centers, leaves = (data.loc[design.comparisons[end]].reset_index() for end in ("center", "leaf"))
    direction = np.sign(centers["dose"] - leaves["dose"])
    assert (direction == 0).any()
    expected = (direction * (centers["y"] - leaves["y"])).mean() / data["y"].std()
    assert design.balance().loc["y", ("comparisons", "std_diff")] == pytest.approx(expected)
    assert f"{abs(expected):.4g} SD" in design.constraints["achieved"].iloc[-1]


def test_within_set_correlation_is_that_of_fixed_effect_residuals():
    data = grouped(SIZES)
    x, dose = (smf.ols(f"{name} ~ C(group)", data).fit().resid for name in ("x", "dose"))
    found = brought(data, ["x"]).balance().loc["x", "dose_correlation"]
    assert found.tolist() == pytest.approx([data["x"].corr(data["dose"]), x.corr(dose)])


def test_constant_and_exactly_matched_columns_are_balanced():
    data = grouped(SIZES).assign(constant=0.1, by_set=lambda data: 0.1 * data["group"] + 1e6)
    table = brought(data, ["x"]).balance(covariates=["constant", "by_set"])
    assert table["dose_correlation", "within_sets"].tolist() == [0, 0]
    assert table["comparisons", "std_diff"].tolist() == [0, 0]
    assert table.loc["constant", ("after", "std_diff")] == 0


def test_a_mostly_zero_dose_still_has_a_low_side():
    data = pd.DataFrame({"dose": [0, 0, 0, 5, 0, 0], "x": [1, 2, 3, 9, 20, 30], "group": [1, 1, 1, 1, 2, 2]})
    table = brought(data, ["x"]).balance()
    assert table.loc["x", "after"][["low", "high"]].tolist() == [2, 9]
    assert table.loc["x", "before"][["low", "high"]].tolist() == pytest.approx([11.2, 9])
    assert "2 units are in sets with a single dose" in repr(table)


def test_discarded_units_count_before_matching_only():
    data = pd.DataFrame({"dose": [1, 2, 3, 4], "x": [1, 2, 4, 8], "group": [1, None, 1, None]})
    row = brought(data, ["x"], constraints=[nbp.Discard(price=1)]).balance().loc["x"]
    assert row["before"][["low", "high"]].tolist() == [1.5, 6]
    assert row["after"][["low", "high"]].tolist() == [1, 4]


@pytest.mark.parametrize("sizes", [SIZES, [2] * 8000 + [3] * 4000], ids=["exact KS", "limiting KS"])
def test_a_level_has_the_figures_of_its_indicator(sizes):
    data = grouped(sizes).assign(dose=lambda data: data["dose"].round(1))
    data.loc[[0, 5, 9], "kind"] = None
    data["group"] = data["group"].mask(data["group"] == 1)
    indicators = pd.get_dummies(data["kind"], dtype=float).mask(data["kind"].isna())
    design = brought(data.join(indicators), ["x"], constraints=[nbp.Discard(price=1)])
    levels = design.balance(covariates="kind").drop("kind (missing)")
    numbers = design.balance(covariates=list("abc")).loc[list("abc")]
    is_p = levels.columns.get_level_values(1) == "ks_p"
    np.testing.assert_allclose(levels.loc[:, ~is_p], numbers.loc[:, ~is_p], atol=1e-12)
    np.testing.assert_allclose(levels.loc[:, is_p], numbers.loc[:, is_p], atol=1e-4)


def test_a_long_table_prints_its_first_rows_and_says_so():
    data = grouped([2] * 150).assign(site=[f"s{number:03}" for number in range(300)])
    table = brought(data, ["x"]).balance(covariates="site")
    for text in (repr(table), table._repr_html_()):
        assert "first 20 of 300 rows" in text
        assert ("s019" in text, "s020" in text, "variance_ratio" in text) == (True, False, True)


def test_a_fine_balance_column_is_shown_by_level():
    data = grouped(SIZES).assign(grade=lambda data: data["group"] % 2 + 1)
    table = brought(data, ["x"], constraints=[nbp.FineBalance("grade")]).balance()
    assert list(table.index) == ["x", "grade", "grade = 1", "grade = 2"]


def test_an_unmatched_column_may_have_gaps():
    data = grouped(SIZES)
    data.loc[:9, "y"] = np.nan
    table = brought(data, ["x"]).balance(covariates="y")
    high = data["y"][data["dose"] >= data["dose"].median()]
    assert table["before", "high"].to_dict() == pytest.approx(
        {"y": high.mean(), "y (missing)": high.isna().mean()}
    )
    assert "observed values: 'y'" in repr(table)


@pytest.mark.parametrize(("covariates", "message"), [("z", "no column 'z'"), ([], "no covariates")])
def test_unusable_columns_are_named(covariates, message):
    design = brought(grouped([2, 2]).assign(day=pd.Timestamp("2020-01-01")), ["x"])
    with pytest.raises(nbp.InputError, match=message):
        design.balance(covariates=covariates)


def test_printing_hides_no_column_and_names_the_views(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    table = brought(grouped(SIZES), ["x", "y"]).balance(view="all")
    text = repr(table)
    assert "..." not in text
    assert text.count("std_diff") == 5
    assert max(map(len, text.splitlines())) <= 80
    assert "after: each set is split at its own median" in text
    assert type(table["after"]) is pd.DataFrame


def test_one_view_is_printed_and_it_is_that_of_the_constraint_table_one_and_the_summary():
    rule = nbp.MeanBalance(["x1", "x2"], 0.01)
    design = nbp.match(
        nbp.datasets.simulated(150), "dose", ["x1", "x2"], caliper=0.3, constraints=[rule], gap=0.2
    )
    table = design.balance()
    assert [word in repr(table) for word in ("before", "weighted", "after", "slope")] == [
        True,
        True,
        False,
        False,
    ]
    worst = table["weighted", "std_diff"].abs().max()
    assert worst == pytest.approx(design.table_one()["after", "std_diff"].abs().max())
    assert worst <= 0.01 < table["comparisons", "std_diff"].abs().max()
    lines = " ".join(design.summary().partition("Proof")[0].split())
    assert f"before matching {table['before', 'std_diff'].abs().max():.3f}" in lines
    assert f"after, weighted {worst:.3f}" in lines


def test_before_is_split_at_the_cut_with_the_most_even_halves():
    data = grouped([2] * 50).assign(dose=np.repeat([1, 2, 3, 4], [3, 49, 32, 16]))
    table = brought(data, ["x"]).balance()
    assert "52 low, 48 high" in table.attrs["notes"][0]
    assert table.loc["x", ("before", "high")] == pytest.approx(data["x"][data["dose"] > 2].mean())


def test_names_stay_text_in_a_notebook():
    markup = awkward_design().balance()._repr_html_()
    assert "&lt;script&gt;" in markup
    assert "<script>" not in markup
