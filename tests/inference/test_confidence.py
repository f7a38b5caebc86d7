import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpmatch_opt as nbp
from tests.inference.designs import brute_force, experiment, given


def constant(design, *arguments, **options):
    return design.confidence_set(*arguments, constant_effect=True, **options)


@pytest.mark.parametrize(("seed", "strength"), [(0, 2), (1, 2), (2, 0.2), (3, 0.2)])
def test_a_small_set_is_exactly_the_effects_that_enumeration_keeps(seed, strength):
    table = experiment([2, 2, 2, 3, 3], seed, effect=1, strength=strength).round().astype(int)
    result = constant(given(table), "y", "d", level=0.8)
    assert (result.method, result.exhaustive) == ("exact", True)
    # Small whole numbers tie at fractions such as these, so ends and lone points are tried too.
    for top, bottom in [*itertools.product(range(-6, 10), (2, 3)), (1000, 1), (-1000, 1)]:
        p_value = brute_force(table, bottom * table["y"] - top * table["d"])["two-sided"]
        assert (top / bottom in result) == (p_value > 0.2)


@pytest.mark.parametrize("method", ["normal", "monte_carlo"])
def test_the_ends_are_where_the_test_changes_its_verdict(method):
    design = given(experiment([2, 3] * 40, effect=1.5))
    options = {"method": method, "draws": 1000}
    result = constant(design, "y", "d", **options)
    assert result.lower < result.estimate < result.upper
    for end, inward in ((result.lower, 1e-8), (result.upper, -1e-8)):
        outside, at, inside = (design.test("y", "d", end + k * inward, **options).p_value for k in (-1, 0, 1))
        assert outside <= 0.05 < inside
        assert (end in result) == (at > 0.05)
    below, above = (design.test("y", "d", result.estimate + step, **options) for step in (-1e-8, 1e-8))
    assert below.statistic > below.null_mean
    assert above.statistic < above.null_mean


@pytest.mark.parametrize(("strength", "seed", "pieces"), [(1, 0, 1), (0, 0, 1), (0.1, 11, 2)])
def test_raw_scores_give_the_roots_of_fiellers_quadratic(strength, seed, pieces):
    table = experiment([2] * 80, seed, effect=1, strength=strength)
    z, d, y = (np.diff(table[name].to_numpy().reshape(-1, 2))[:, 0] for name in "zdy")
    u, v, critical = z * y, z * d, stats.norm.ppf(0.975) ** 2
    roots = np.roots(
        [
            v.sum() ** 2 - critical * v @ v,
            -2 * (u.sum() * v.sum() - critical * u @ v),
            u.sum() ** 2 - critical * u @ u,
        ]
    )
    result = constant(given(table), "y", "d", method="normal", dose_scores="raw", outcome_scores="raw")
    ends = [end for span in result.intervals for end in (span.left, span.right) if math.isfinite(end)]
    assert ends == pytest.approx(sorted(roots[np.isreal(roots)].real), rel=1e-7)
    assert result.estimate == pytest.approx(u.sum() / v.sum(), rel=1e-7)
    assert len(result.intervals) == pieces
    assert all(end in result for end in ends)
    assert result.shape == ("interval" if strength == 1 else "unbounded")
    assert any("weak instrument" in note for note in result.notes) == (strength < 1)


def test_coverage_is_near_the_level():
    table = experiment([2, 2, 3] * 20)
    design, rng, covered = given(table), np.random.default_rng(0), []
    for _ in range(150):
        hidden, noise = rng.normal(size=(2, len(table)))
        treatment = table["z"].to_numpy() + hidden
        outcome = 2 * treatment + table["group"].to_numpy() / 20 + hidden + noise
        result = constant(design, outcome, treatment, method="normal")
        covered.append(result.lower <= 2 <= result.upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


def test_too_few_sets_rule_nothing_out():
    result = constant(given(experiment([2] * 4)), "y")
    assert result.intervals == (pd.Interval(-math.inf, math.inf, closed="neither"),)
    assert "(-inf, inf)" in repr(result)


def test_one_sided_sets_are_half_lines():
    design = given(experiment([2, 3] * 40, effect=1))
    both = constant(design, "y", level=0.9, method="normal")
    less, greater = (constant(design, "y", alternative=side, method="normal") for side in ("less", "greater"))
    assert (less.lower, less.upper) == pytest.approx((-math.inf, both.upper))
    assert (greater.lower, greater.upper) == pytest.approx((both.lower, math.inf))
    assert not any("weak" in note for note in less.notes)


def test_a_binary_outcome_can_leave_one_point_or_nothing_and_says_why():
    table = experiment([2] * 300)
    rng = np.random.default_rng(0)
    design = given(
        table.assign(unrelated=rng.random(600) < 0.2, related=rng.random(600) < 0.05 + 0.3 * (table["z"] > 0))
    )
    assert constant(design, "unrelated").intervals == (pd.Interval(0.0, 0.0, closed="both"),)
    empty = constant(design, "related")
    assert (empty.shape, 0 in empty, math.isnan(empty.lower)) == ("empty", False, True)
    assert "binary" in empty.notes[-1]
    assert constant(design, "related", outcome_scores="raw").lower > 0


@pytest.mark.parametrize("pairs", [10, 100, 700])
@pytest.mark.parametrize(("effect", "intercept"), [(0.3, 0), (-1 / 7, 0), (0.3, 100)])
@pytest.mark.parametrize("scores", ["rank", "raw"])
def test_a_noiseless_effect_is_found_exactly(pairs, effect, intercept, scores):
    table = experiment([2] * pairs)
    outcome = intercept + effect * table["z"]
    result = constant(given(table), outcome, method="normal", outcome_scores=scores)
    assert (result.estimate, result.lower, result.upper) == pytest.approx((effect,) * 3)


def test_units_and_a_wild_outcome_do_not_upset_the_search():
    table = experiment([2, 3] * 300, effect=1)
    design = given(table)
    wild = table["y"].mask(table.index == 0, 1e3)
    plain, scaled = (
        constant(design, wild, "d"),
        constant(design, wild.replace(1e3, 1e12) * 1e-9, table["d"] * 1e6),
    )
    assert (scaled.lower * 1e15, scaled.estimate * 1e15, scaled.upper * 1e15) == pytest.approx(
        (plain.lower, plain.estimate, plain.upper), rel=1e-4
    )


def test_what_cannot_be_estimated_is_refused():
    design = given(experiment([2] * 5))
    with pytest.raises(nbp.InputError, match="'group' varies within no matched set"):
        constant(design, "y", "group")
    with pytest.raises(nbp.InputError, match="level must"):
        constant(design, "y", level=95)


def test_by_default_it_is_the_average_effects_set():
    design = given(experiment([2, 3] * 40, effect=1.5))
    found, average = design.confidence_set("y", "d"), design.average_effect("y", "d")
    assert (found.estimate, found.intervals, found.constant_effect) == (
        average.estimate,
        average.intervals,
        False,
    )
    assert design.confidence_set("y", "d", method="monte_carlo", draws=200).constant_effect


def test_a_graded_outcome_gets_its_true_slope_and_no_constant_effect_unasked():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": np.arange(6000) // 2, "z": rng.uniform(0.02, 0.98, 6000)})
    design = given(table.assign(y=rng.binomial(5, table["z"])))
    assert 5 in design.confidence_set("y")
    assert 5 not in constant(design, "y")
    with pytest.raises(nbp.InputError, match=r"heavily tied.*constant_effect=True"):
        design.confidence_set("y", method="monte_carlo")
    with pytest.raises(nbp.InputError, match="only to a constant effect"):
        design.confidence_set("y", method="exact", constant_effect=False)
