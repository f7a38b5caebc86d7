"""A column's slope on the dose within sets, in the balance table and wherever that is shown."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nbpmatch_opt as nbp
from tests.diagnostics.brought import brought, grouped

SIZES = [2] * 20 + [3] * 8 + [4, 5, 9]
WITHIN, OVERALL = ("slope", "within_sets"), ("slope", "overall")


def test_it_is_the_average_effect_on_the_column():
    """With tied doses, a set of a single dose, and discards, which count only in the standard deviations."""
    data = grouped(SIZES)
    data["dose"] = (50 * data["dose"]).round(-1).mask(data["group"] == 0, 20)
    data["group"] = data["group"].mask(data["group"] == 25)
    design = brought(data, ["x", "y", "kind"], constraints=[nbp.Discard(3)])
    terms = data[["x", "y"]].join(pd.get_dummies(data["kind"], prefix="kind", prefix_sep=" = ", dtype=float))
    table = design.balance()
    for name, values in terms.items():
        bias = design.average_effect(values, covariates=[]).estimate * data["dose"].std() / values.std()
        assert abs(bias) > 1e-3
        assert table.loc[name, WITHIN] == pytest.approx(bias, rel=1e-10)
        assert table.loc[name, OVERALL] == pytest.approx(values.corr(data["dose"]))


def test_a_column_with_gaps_is_taken_where_it_is_observed():
    data = grouped(SIZES)
    data["y"] = data["y"].mask(data["x"] > 1.5)
    design = brought(data, ["x"])
    bias = (
        design.average_effect("y", missing="drop", covariates=[]).estimate
        * data["dose"].std()
        / data["y"].std()
    )
    assert design.balance(covariates="y").loc["y", WITHIN] == pytest.approx(bias)


def test_it_is_zero_for_an_exact_match_and_empty_without_a_difference_in_dose():
    data = grouped(SIZES).assign(constant=0.1, by_set=lambda data: 0.1 * data["group"] + 1e6)
    assert brought(data, ["x"]).balance(covariates=["constant", "by_set"])[WITHIN].tolist() == [0, 0]
    assert brought(data.assign(dose=data["group"]), ["x"]).balance()[WITHIN].isna().all()


def test_the_love_plot_and_the_report_show_it(tmp_path):
    design = brought(grouped(SIZES), ["x", "y"])
    table, ax = design.balance(), nbp.plots.love(design, view="slope", ax=Figure().subplots())
    names = [text.get_text() for text in ax.get_yticklabels()]
    drawn = [line.get_xdata() for line in ax.lines[-2:]]
    assert np.array_equal(drawn, table.loc[names, [OVERALL, WITHIN]].T)
    assert ax.get_xlabel().startswith("Slope on the dose")
    page = design.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{table[WITHIN].abs().max():.3f} within sets" in page
    assert f">{table.loc['x', WITHIN]:.3f}<" in page.partition("Slopes on the dose")[2]


def test_a_sweep_lists_it_and_can_pick_by_it():
    result = nbp.sweep(nbp.datasets.simulated(60), "dose", ["x1", "x2"], caliper=[0, 0.2, 0.4])
    slopes = [design.balance()[WITHIN].abs().max() for design in result.designs]
    assert result.table["max_slope"].tolist() == slopes
    assert result.view == "weighted"
    strict = result.with_rule(view="slope", max_std_diff=min(slopes) * 1.001, min_ks_p=1)
    assert strict.best is result.designs[np.argmin(slopes)]
    assert "slope on the dose within sets" in strict.verdict
    assert "max_slope" in repr(strict)
