"""Figures from R (doseSens 0.1.0, sensitivitymv 1.4.3, nearfar 1.3, matchIV, nbpInference 0.1), and from a
separate enumeration, on two synthetic tables."""

import math
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from nbpmatch_opt.inference.hidden_bias.assignments import Assignments
from nbpmatch_opt.inference.hidden_bias.studentized import Layers, StudentizedBound
from nbpmatch_opt.inference.statistic import Sets, Statistic
from tests.inference.designs import given

GAMMAS = (1, 1.5, 3)


def reference(name, *, top=False):
    """`top` replaces the dose by 1 for each set's highest, and 0 for the rest."""
    table = pd.read_csv(Path(__file__).parents[1] / "data" / "inference" / f"{name}.csv")
    table = table.rename(columns={"set": "group", "dose": "z"}).assign(positive=table["outcome"] > 0)
    if top:
        table["z"] = table["z"] == table.groupby("group")["z"].transform("max")
    return given(table)


def bounds(design, outcome="outcome", alternative="greater", **arguments):
    return design.sensitivity(outcome, gamma=GAMMAS, per=1, alternative=alternative, **arguments)


RAW = {"dose_scores": "raw", "outcome_scores": "raw"}


@pytest.mark.parametrize(
    ("name", "top", "arguments", "deviates"),
    [
        ("pairs", False, {}, [2.64678126, 1.98542988, 1.11071391]),
        ("sets", False, {}, [3.53018026, 2.27106381, 0.406051608]),
        ("sets", False, RAW | {"outcome": "positive"}, [2.44603104, 1.4650171, -0.0452743026]),
        (
            "sets",
            False,
            RAW | {"outcome": "positive", "alternative": "less"},
            [-2.44603104, -3.57548707, -6.01625802],
        ),
        ("pairs", True, RAW, [2.14363073, 1.29123188, -0.0607220497]),
    ],
    ids=["doseSens, ranks", "enumeration", "doseSens, binary", "doseSens, lower tail", "senmv"],
)
def test_normal_deviates(name, top, arguments, deviates):
    found = bounds(reference(name, top=top), method="normal", **arguments)
    assert stats.norm.isf(found.table["p_value"]) == pytest.approx(deviates, rel=1e-6)


def test_the_largest_means_of_separable1v():
    table = reference("sets", top=True).matched_data().sort_values("group")
    sets, top = Sets(table.groupby("group").size().to_numpy()), table["z"].to_numpy(dtype=float)
    statistic = Statistic(sets, top, stats.rankdata(table["outcome"]))
    bound = StudentizedBound(Layers(Assignments(sets, top, top, seed=0)), statistic)
    null_mean = statistic.total - statistic.excess
    means = [null_mean + bound.largest_means(math.log(gamma)).sum() for gamma in GAMMAS]
    assert statistic.total == 1379.5
    assert means == pytest.approx([1098.61667, 1174.2145, 1295.51429], rel=1e-7)


def test_the_exact_tail_of_a_binary_outcome_beside_dosesens_monte_carlo():
    # A treatment that varies in no set skips the intervals, whose exact laws would be too large.
    result = bounds(reference("sets"), "positive", treatment="group", method="exact", **RAW)
    found = result.table.loc[3, "p_value"]
    assert found == pytest.approx(0.541319081, rel=1e-7)
    assert found == pytest.approx(0.546272686, abs=1.5 * math.sqrt(found * (1 - found) / 20_000))


@pytest.mark.parametrize(
    ("name", "p_values", "value"),
    [
        ("pairs", [0.00167898741, 0.0139724696, 0.13863791], 2.084501),
        ("sets", [9.26643395e-05, 0.00761070446, 0.366769731], 1.923877),
    ],
)
def test_the_exact_dominating_law(name, p_values, value):
    found = bounds(reference(name))
    assert found.method == "exact"
    assert found.table["p_value"].tolist() == pytest.approx(p_values, rel=1e-7)
    assert found.sensitivity_value == pytest.approx(value, rel=1e-6)
    assert [found.amplify(odds, gamma=2) for odds in (3, 4)] == [5, 3.5]


@pytest.mark.parametrize(
    ("name", "t", "value"),
    [
        ("pairs", [2.64678126, 1.92612633, 0.907821657], 1.718945),
        ("sets", [3.53018026, 2.48329392, 0.906487082], 2.061738),
    ],
)
def test_the_studentized_bound(name, t, value):
    found = bounds(reference(name), bound="studentized")
    assert stats.t.isf(found.table["p_value"], found.n_sets - 1) == pytest.approx(t, rel=1e-7)
    assert found.sensitivity_value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "contrast", "figures"),
    [
        ("pairs", "slope", [1.11935385, 0.753288585, 1.91581921, 3.07074703]),
        ("pairs", "sign", [1.00178731, 0.225158916, 1.82846466, 2.29029106]),
        ("sets", "slope", [1.08126763, 0.734451408, 1.391818, 4.1342579]),
        ("sets", "sign", [1.07746454, 0.651735489, 1.48594196, 4.00625915]),
    ],
)
def test_effect_ratios(name, contrast, figures):
    found = reference(name).average_effect("outcome", "treatment", contrast=contrast)
    assert [found.estimate, found.lower, found.upper, found.statistic] == pytest.approx(figures, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "top", "figures"),
    [
        ("pairs", False, [1.00178731, 0.285082583, 1.76090463]),
        ("sets", True, [1.17707655, 0.718152037, 1.6068158]),
    ],
)
def test_effect_ratios_at_the_normal_quantile_that_r_uses(name, top, figures):
    design = reference(name, top=top)
    level = 2 * stats.t.cdf(stats.norm.ppf(0.975), design.n_sets - 1) - 1
    found = design.average_effect("outcome", "treatment", contrast="sign", level=level)
    assert [found.estimate, found.lower, found.upper] == pytest.approx(figures, rel=1e-7)


def test_neymans_estimate():
    design = reference("pairs")
    assert design.average_effect("outcome", contrast="sign").estimate == pytest.approx(0.577835052)


@pytest.mark.parametrize(
    ("name", "figures"),
    [("pairs", [2.55825765, 2.71314105, 7.40390034]), ("sets", [5.1207089, 3.60661251, 28.0203874])],
)
def test_the_balance_test(name, figures):
    found = reference(name).balance_test(["treatment", "outcome"])
    assert [*found.table["z"], found.statistic] == pytest.approx(figures, rel=1e-7)
    assert found.p_value == pytest.approx(stats.chi2.sf(figures[-1], 2))
