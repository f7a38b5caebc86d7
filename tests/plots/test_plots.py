import io
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import nbpmatch_opt as nbp
from nbpmatch_opt.datasets import simulated
from tests.diagnostics.brought import AWKWARD_NAMES, awkward_design, brought, grouped, lopsided

matplotlib.use("Agg")


@pytest.fixture
def ax():
    yield Figure().subplots()
    pyplot.close("all")


@pytest.fixture(scope="module")
def design():
    return brought(grouped([2] * 30 + [3] * 5 + [6]), ["x", "y"], caliper=0.001)


@pytest.mark.parametrize("view", ["after", "comparisons"])
def test_the_love_plot_shows_the_balance_table(design, ax, view):
    assert nbp.plots.love(design, ax=ax, view=view) is ax
    table = design.balance().loc[[text.get_text() for text in ax.get_yticklabels()]]
    before, after = ax.lines[-2:]
    assert list(before.get_xdata()) == table["before", "std_diff"].tolist()
    assert list(after.get_xdata()) == table[view, "std_diff"].tolist()


def test_sixteen_long_names_fit_and_do_not_overlap(ax):
    names = [f"share of the hospital's patients with comorbid condition number {k}" for k in range(16)]
    data = grouped([2] * 20)
    data[names] = np.random.default_rng(0).normal(size=(40, 16))
    drawn = nbp.plots.love(brought(data, names))
    drawn.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in drawn.get_yticklabels()]
    assert all(lower.y1 <= upper.y0 for lower, upper in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0
    assert drawn.get_position().width > 0.5


def test_a_long_love_plot_keeps_the_least_balanced_and_says_so(design, ax):
    nbp.plots.love(design, ax=ax, covariates=["x", "y", "kind"], max_rows=2)
    worst = design.balance(covariates=["x", "y", "kind"])["after", "std_diff"].abs().nlargest(2)
    assert {text.get_text() for text in ax.get_yticklabels()} == set(worst.index)
    assert "2 least balanced after matching, of 5" in ax.get_xlabel()


def test_like_designs_and_labels_do_not_hide_each_other(design, ax):
    first, second = nbp.plots.love({"a": design, "b": design}, ax=ax).lines[-2:]
    assert min(abs(first.get_ydata() - second.get_ydata())) > 0.2
    found = nbp.sweep(simulated(60), dose="dose", covariates=["x1"], caliper=[0, 0.4], size_penalty=[0, 1e-6])
    assert [text.get_text() for text in nbp.plots.trade_off(found).texts] == ["0", "0.4"]


def test_structure_joins_each_leaf_to_its_center(design, ax):
    nbp.plots.structure(design, ax=ax)
    data = design.matched_data()
    scaled = (data[["x", "y"]] - data[["x", "y"]].mean()) / data[["x", "y"]].std(ddof=0)
    component = (scaled @ np.linalg.svd(scaled)[2][0]).abs()
    expected = [
        [component[leaf], data["dose"][leaf], component[center], data["dose"][center]]
        for center, leaf in design.comparisons[["center", "leaf"]].to_numpy()
    ]
    drawn = [np.abs(line).ravel().tolist() for lines in ax.collections for line in lines.get_segments()]
    assert np.allclose(sorted(drawn), sorted(expected))
    assert "sample" not in ax.get_xlabel()


def test_a_sampled_structure_says_so(design, ax):
    nbp.plots.structure(design, ax=ax, max_comparisons=10)
    assert sum(len(lines.get_segments()) for lines in ax.collections) == 10
    assert "sample of 10 of the 45" in ax.get_xlabel()


def test_set_sizes_are_counted(design, ax):
    assert [bar.get_height() for bar in nbp.plots.set_sizes(design, ax=ax).patches] == [30, 5, 1]
    many = nbp.plots.set_sizes(brought(grouped(list(range(2, 42))), ["x"]))
    assert len(many.patches) <= 8
    assert sum(bar.get_height() for bar in many.patches) == 40


def test_the_dose_gap_histogram_holds_every_set(design, ax):
    assert sum(bar.get_height() for bar in nbp.plots.dose_gaps(design, ax=ax).patches) == 36


def test_the_trade_off_has_a_point_for_each_design(ax):
    found = nbp.sweep(simulated(60), dose="dose", covariates=["x1"], caliper=[0, 0.2, 5], max_std_diff=1)
    nbp.plots.trade_off(found, ax=ax, y="HM1")
    assert np.array_equal(ax.lines[0].get_xydata(), found.table[["dose_gap_mean", "HM1"]][:2])
    assert "1 of 3 settings" in ax.get_xlabel()
    with pytest.raises(nbp.InputError, match="no figure 'HM9'"):
        nbp.plots.trade_off(found, y="HM9")


@pytest.mark.parametrize("method", ["exact", "monte_carlo", "normal"])
def test_the_null_distribution_holds_its_mass(design, ax, method):
    test = design.test("y", method=method, draws=2000)
    nbp.plots.null_distribution(test, ax=ax)
    spikes = [line[1, 1] for lines in ax.collections for line in lines.get_segments()]
    assert sum(spikes) + sum(bar.get_height() for bar in ax.patches) == pytest.approx(1, abs=1e-4)
    assert ax.lines[-1].get_xdata()[0] == test.statistic


@pytest.mark.filterwarnings("ignore:Glyph")
def test_dollar_signs_and_underscores_stay_text(ax):
    def as_svg(drawn):
        with matplotlib.rc_context({"svg.fonttype": "none"}), io.StringIO() as file:
            drawn.figure.savefig(file, format="svg")
            return file.getvalue()

    design = awkward_design()
    love = as_svg(nbp.plots.love({"_$a$": design, "b": design}))
    assert AWKWARD_NAMES[1] in love
    assert ">_$a$<" in love
    assert "$dose$ &lt;i&gt;</text>" in as_svg(nbp.plots.structure(design))
    assert "$dose$ &lt;i&gt;</text>" in as_svg(nbp.plots.dose_gaps(design))


@pytest.mark.parametrize("bad", [{"view": "paper"}, {"ax": "left"}, {"threshold": -1}], ids=str)
def test_bad_arguments_are_named(design, bad):
    with pytest.raises(nbp.InputError, match=next(iter(bad))):
        nbp.plots.love(design, **bad)


def test_the_love_plot_draws_the_weighted_view_and_says_so():
    design = brought(lopsided(), ["x"])
    ax = nbp.plots.love(design)
    assert list(ax.lines[-1].get_xdata()) == [0]
    assert "weighted" in ax.get_xlabel()
    assert nbp.plots.love(design, view="after").lines[-1].get_xdata()[0] > 1


def test_the_sensitivity_plot_draws_the_table():
    found = brought(grouped([2] * 30), ["y"]).sensitivity("x", gamma=(1, 50), bound="studentized")
    assert list(nbp.plots.sensitivity(found).lines[0].get_ydata()) == found.table["p_value"].tolist()
    bounded, unbounded = nbp.plots.sensitivity(found, show="interval").collections[0].get_segments()
    assert bounded[:, 1].tolist() == found.table.loc[1, ["lower", "upper"]].tolist()
    assert np.isfinite(unbounded).all()


def test_the_bound_crosses_the_level_at_the_sensitivity_value(ax):
    table = grouped([2] * 30)
    table["x"] += 3 * table["dose"]
    found = brought(table, ["y"]).sensitivity("x", gamma=(1, 500), bound="studentized")
    gammas, bounds = nbp.plots.sensitivity(found, ax=ax).lines[1].get_data()
    assert 1 < found.sensitivity_value < 500
    assert np.interp(0.05, bounds, gammas) == pytest.approx(found.sensitivity_value)


def test_a_large_structure_has_few_lines_in_color(ax):
    nbp.plots.structure(nbp.match(simulated(2000), "dose", ["x1", "x2"]), ax=ax)
    faint, *colored = (len(lines.get_segments()) for lines in ax.collections)
    assert 35 <= sum(colored) <= 40
    assert f"sample of {faint + sum(colored)} of" in ax.get_xlabel()
    assert f"{sum(colored)} drawn at random are in color" in ax.get_xlabel()


@pytest.fixture(scope="module")
def study():
    table = simulated(300).assign(arm=["$a$", "b"] * 150)
    table["y"] = 4 * table["dose"] ** 2 + np.sin(range(300))
    table["graded"], table["event"] = (3 * table["dose"]).round(), table["y"] > 1
    return table


def test_the_curve_and_its_band_are_those_of_the_table(study, ax):
    found = nbp.match(study, "dose", ["x1"]).dose_response("y")
    nbp.plots.dose_response(found, ax=ax, labels={"dose": "Packs", "y": "pain"})
    line = max(ax.lines, key=lambda line: len(line.get_xdata()))
    assert line.get_xydata() == pytest.approx(found.table[["dose", "estimate"]].to_numpy())
    edges = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert (edges.min(), edges.max()) == (found.table["band_lower"].min(), found.table["band_upper"].max())
    assert len(ax.patches) == 40
    assert (ax.get_xlabel()[:5], ax.get_ylabel()[:23]) == ("Packs", "Difference in mean pain")


def test_levels_are_points_and_ratios_have_a_logarithmic_axis(study, ax):
    design = nbp.match(study, "graded", ["x1"], constraints=[nbp.ExactMatch("arm")])
    found = design.dose_response("event", family="binomial", by="arm")
    nbp.plots.dose_response(found, ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx(found["b"].table["ratio"].dropna().to_numpy())
    assert (ax.get_yscale(), ax.get_legend().get_texts()[0].get_text()) == ("log", "arm = $a$")


def test_the_forest_plot_and_the_love_plot_show_each_level(study, ax):
    design = nbp.match(study, "dose", ["x1"])
    found = design.average_effect("y", by="arm", per=0.1)
    nbp.plots.forest(found, ax=ax, labels={"arm": "Arm"})
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(found.table[["lower", "upper"]].to_numpy())
    assert ax.get_yticklabels()[1].get_text().startswith("Arm = b")
    assert "for each 0.1 units of dose" in ax.get_xlabel()
    nbp.plots.forest(design.average_effect("y", "x5", by="arm")).figure.savefig(io.BytesIO())
    with pytest.raises(nbp.InputError, match="with by="):
        nbp.plots.forest(design.regress("y"))
    with pytest.raises(nbp.InputError, match="not a AverageEffect"):
        nbp.plots.dose_response(found)
    drawn = [line.get_xdata()[0] for line in nbp.plots.love(design, by="arm").lines[-2:]]
    assert drawn == pytest.approx(design.balance(by="arm")["weighted", "std_diff"].tolist())
