import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from scipy import stats

import nbpmatch_opt as nbp
from nbpmatch_opt.datasets import HOSPITAL_COVARIATES, hospitals
from tests.inference.designs import brute_force, every_statistic, experiment, given


@st.composite
def small_tables(draw):
    sizes = draw(st.sampled_from([[2], [3, 2], [2, 2, 2, 2, 2], [4, 3, 2], [5, 3], [3, 3, 3], [6, 2]]))
    values = st.lists(
        st.integers(0, draw(st.sampled_from([1, 3, 40]))), min_size=sum(sizes), max_size=sum(sizes)
    )
    return pd.DataFrame({"group": np.repeat(range(len(sizes)), sizes)} | {c: draw(values) for c in "zdy"})


@settings(derandomize=True, deadline=None, max_examples=40)
@for_all(small_tables(), st.sampled_from([0, 1, -2]), st.sampled_from(["rank", "raw"]))
def test_exact_p_values_equal_enumeration(table, effect, scores):
    expected = brute_force(
        table, table["y"] - effect * table["d"], stats.rankdata if scores == "rank" else list
    )
    # Tenths are not exact in binary, so ties have to survive rounding.
    design = given(table.assign(y=table["y"] / 10, d=table["d"] / 10))
    for alternative, p_value in expected.items():
        result = design.test(
            "y", "d", effect, alternative, "exact", dose_scores=scores, outcome_scores=scores
        )
        assert result.p_value == pytest.approx(p_value, rel=1e-10)


@pytest.mark.parametrize("decimals", [0, 12])
def test_a_large_set_and_own_scores_equal_enumeration(decimals):
    table = experiment([7, 2]).round(decimals)

    def normal_scores(values):
        return stats.norm.ppf(stats.rankdata(values) / (len(values) + 1)).round(8)

    result = given(table).test(
        "y", alternative="less", dose_scores=normal_scores, outcome_scores=normal_scores
    )
    assert result.method == "exact"
    assert result.p_value == pytest.approx(brute_force(table, table["y"], normal_scores)["less"], rel=1e-10)


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_pairs_agree_with_scipy(alternative):
    table = experiment([2] * 12, effect=0.4).round(1)
    z, y = (stats.rankdata(table[name]).reshape(-1, 2) for name in "zy")
    expected = stats.permutation_test(
        (z[:, 0], z[:, 1]),
        lambda first, second, axis: (first * y[:, 0] + second * y[:, 1]).sum(axis) / 24**2,
        permutation_type="samples",
        n_resamples=np.inf,
        alternative=alternative,
    )
    result = given(table).test("y", alternative=alternative)
    assert result.method == "exact"
    assert (result.statistic, result.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_one_large_binary_set_is_fishers_exact_test():
    counts = [[70, 50], [35, 55]]
    table = pd.DataFrame(
        [(0, z, y) for z in (0, 1) for y in (0, 1) for _ in range(counts[z][y])], columns=["group", "z", "y"]
    )
    result = given(table).test("y", alternative="greater", method="exact")
    assert result.p_value == pytest.approx(stats.fisher_exact(counts, "greater").pvalue, rel=1e-9)


def test_a_tiny_exact_tail_keeps_its_digits():
    table = experiment([2] * 60)
    assert given(table).test("z", alternative="greater").p_value == pytest.approx(2.0**-60, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["exact", "monte_carlo", "normal"])
def test_the_null_distribution_has_the_enumerated_moments(method):
    table = experiment([4, 3, 2, 2]).round()
    values = np.array(every_statistic(table, table["y"])[1], dtype=float) / 11**2
    result = given(table).test("y", method=method)
    assert (result.null_mean, result.null_sd) == pytest.approx((values.mean(), values.std()))
    null = result.null_distribution
    assert null.sum() == pytest.approx(1)
    assert null.index.is_monotonic_increasing
    assert null.index @ null == pytest.approx(values.mean(), abs=0.01 * values.std())
    assert math.sqrt((null.index - values.mean()) ** 2 @ null) == pytest.approx(values.std(), rel=0.01)


def test_monte_carlo_agrees_with_exact_within_its_standard_error():
    design = given(experiment([2] * 23 + [3] * 5 + [4, 4, 4, 5, 6, 7, 8, 9], seed=1, effect=0.1))
    for alternative in ("less", "two-sided"):
        exact = design.test("y", alternative=alternative, method="exact")
        drawn = design.test("y", alternative=alternative, method="monte_carlo", draws=300_000)
        assert drawn.p_value == pytest.approx(exact.p_value, abs=3.5 * drawn.standard_error)
    repeats = [design.test("y", method="monte_carlo", draws=1000, seed=seed) for seed in range(60)]
    assert np.std([each.p_value for each in repeats]) == pytest.approx(repeats[0].standard_error, rel=0.3)


def test_monte_carlo_is_seeded_never_zero_and_blind_to_row_order():
    table = experiment([2, 3] * 40).assign(id=range(200))
    design, shuffled = given(table, id="id"), given(table.sample(frac=1, random_state=0), id="id")
    assert design.test("z", alternative="greater", method="monte_carlo", draws=999).p_value == 1 / 1000
    first = design.test("y", method="monte_carlo")
    assert first == shuffled.test("y", method="monte_carlo")
    assert first.p_value != design.test("y", method="monte_carlo", seed=1).p_value


@pytest.mark.parametrize(
    ("method", "sizes"),
    [("exact", [2] * 8 + [3, 4]), ("monte_carlo", [2, 2, 3, 9] * 4), ("normal", [2, 2, 3, 5] * 20)],
)
def test_the_size_is_near_five_percent(method, sizes):
    table = experiment(sizes)
    design, rng = given(table), np.random.default_rng(1)
    # The outcome shares the sets' differences in dose, so a test that ignored the sets would reject.
    confounder = table.groupby("group")["z"].transform("mean").to_numpy()
    outcomes = 2 * confounder + 0.7 * table["z"].to_numpy() + rng.standard_t(3, size=(500, len(table)))
    p_values = [
        design.test(y, effect=0.7, method=method, draws=399, seed=k).p_value for k, y in enumerate(outcomes)
    ]
    assert np.mean(np.array(p_values) <= 0.05) == pytest.approx(0.05, abs=0.025)


def test_the_hospitals_show_the_benefit_built_into_them():
    design = nbp.match(hospitals(), dose="preference", covariates=HOSPITAL_COVARIATES, caliper=0.15)
    result = design.test("mortality_rate", "treatment_rate", alternative="less")
    assert (result.method, result.draws) == ("monte_carlo", 100_000)
    assert result.p_value < 0.01
    assert design.confidence_set("mortality_rate", "treatment_rate").upper < 0
    fit = design.regress("mortality_rate", "treatment_rate")
    assert fit.lower < -0.01 < fit.upper
    assert "Monte Carlo, 100,000 draws" in repr(result)


def test_huge_sets_need_little_memory_and_auto_says_what_it_did():
    table = experiment([80_000, 70_000] + [2] * 25_000)
    design = given(table, centers=~table["group"].duplicated())
    tracemalloc.start()
    automatic = design.test("y")
    drawn = design.test("y", method="monte_carlo", draws=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert automatic.method == "normal"
    assert "normal law" in automatic.notes[0]
    assert drawn.p_value == pytest.approx(automatic.p_value, abs=4 * drawn.standard_error)
    with pytest.raises(nbp.InputError, match=r"too large.*monte_carlo"):
        design.test("y", method="exact")


def test_auto_does_not_trust_the_normal_law_with_a_rare_outcome():
    table = experiment([3000, 3000])
    table["y"] = table.index.isin([5, 3500, 4000])
    design = given(table, centers=~table["group"].duplicated())
    assert design.test("y", draws=500).method == "monte_carlo"
    assert "may be poor" in design.test("y", method="normal").notes[0]


@pytest.mark.parametrize("method", ["auto", "exact", "monte_carlo", "normal"])
def test_an_outcome_constant_within_sets_gives_no_evidence(method):
    result = given(experiment([2, 3, 9])).test("group", method=method)
    assert result.p_value == 1
    assert "say nothing" in result.notes[0]
    assert result.null_distribution.tolist() == [1]


def test_a_treatment_that_falls_with_the_dose_is_pointed_out():
    result = given(experiment([2] * 30, strength=-2)).test("y", "d", alternative="less")
    assert "true effect that is greater" in result.notes[0]


def test_names_stay_text_in_a_notebook():
    result = given(experiment([2] * 4).rename(columns={"y": "<b>y"})).test("<b>y")
    assert "&lt;b&gt;y" in result._repr_html_()
    assert result.to_series()["outcome"] == "<b>y"


@pytest.mark.parametrize(
    "bad",
    [
        {"alternative": "two.sided"},
        {"method": "bootstrap"},
        {"effect": np.nan},
        {"draws": 0},
        {"draws": 1e12},
        {"seed": -1},
        {"missing": "ignore"},
        {"aggregate": "sum"},
        {"dose_scores": "ranks"},
        {"dose_scores": np.arange(8)},
        {"outcome_scores": lambda values: values[1:]},
        {"outcome_scores": lambda values: values * np.nan},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(nbp.InputError, match=next(iter(bad))):
        given(experiment([2] * 4)).test("y", **bad)


def test_a_design_without_doses_cannot_be_tested():
    design = nbp.solve(nbp.Problem.from_distances(1 - np.eye(4)))
    with pytest.raises(nbp.InputError, match="needs doses"):
        design.test([1, 2, 3, 4])
