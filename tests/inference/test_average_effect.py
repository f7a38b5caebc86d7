import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpmatch_opt as nbp
from tests.inference.designs import experiment, given


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_pairs_with_a_binary_dose_give_the_paired_t_test(alternative):
    table = experiment([2] * 25).assign(z=[0, 1] * 25)
    expected = stats.ttest_1samp(np.diff(table["y"])[::2], 0.3, alternative=alternative)
    found = given(table).average_effect("y", effect=0.3, level=0.9, alternative=alternative)
    assert found.p_value == pytest.approx(expected.pvalue)
    assert (found.lower, found.upper) == pytest.approx(tuple(expected.confidence_interval(0.9)))


def test_every_shape_of_set_holds_the_effects_that_the_test_keeps():
    shapes = set()
    for seed in range(12):
        design = given(experiment([2, 3, 4] * 4, seed, effect=1.0, strength=0.1 * seed))
        found = design.average_effect("y", "d")
        shapes.add((found.shape, len(found.intervals)))
        assert found.estimate == pytest.approx(design.regress("y", "d", covariates=[]).estimate)
        ends = [end for span in found.intervals for end in (span.left, span.right) if math.isfinite(end)]
        for effect in [-1e6, 0, *(end + step for end in ends for step in (-1e-6, 1e-6))]:
            assert (effect in found) == (design.average_effect("y", "d", effect=effect).p_value > 0.05)
    assert shapes == {("interval", 1), ("unbounded", 1), ("unbounded", 2)}


@pytest.mark.filterwarnings("error")
def test_edges():
    table = experiment([2, 3] * 10)
    exact = given(table.assign(y=0.1 * table["z"])).average_effect("y", effect=0.1)
    assert (exact.lower, exact.upper, exact.p_value) == pytest.approx((0.1, 0.1, 1))
    unmoved = given(table.assign(d=table["group"])).average_effect("y", "d")
    assert math.isnan(unmoved.estimate)
    assert "no estimate" in unmoved.notes[0]
    flat = pd.concat([table, pd.DataFrame({"group": 99, "z": 1.0, "y": [0, 50]})], ignore_index=True)
    assert given(flat).average_effect("y").to_series().equals(given(table).average_effect("y").to_series())
    with pytest.raises(nbp.InputError, match="two or more sets"):
        given(experiment([5])).average_effect("y")


def test_ranks_of_a_binary_outcome_point_here_for_any_effect_but_0():
    table = experiment([2] * 40)
    design = given(table.assign(event=table["y"] > 0))
    assert "average_effect" in design.test("event", effect=0.1).notes[-1]
    assert not design.test("event").notes


def lopsided_sets():
    """Sets of one exposed and four others, sets of the reverse, and pairs. Each kind has its own effect."""
    z = np.r_[np.tile([1, 0, 0, 0, 0], 10), np.tile([0, 1, 1, 1, 1], 10), np.tile([0, 1], 25)]
    group = np.r_[np.arange(100) // 5, 20 + np.arange(50) // 2]
    effects = np.repeat([0.0, 2.0, 7.0], 50)
    return pd.DataFrame({"group": group, "z": z, "effect": effects, "y": group + effects * z})


def test_two_doses_give_the_average_over_the_matched_units_or_over_the_exposed():
    table = lopsided_sets()
    design = given(table)
    everyone, exposed = design.average_effect("y"), design.average_effect("y", estimand="ATT")
    assert everyone.estimate == pytest.approx(table["effect"].mean())
    assert exposed.estimate == pytest.approx(table["effect"][table["z"] == 1].mean())
    assert (everyone.estimand, everyone.population) == ("ATE", "the 150 matched units")
    assert "the 75 matched units with the higher z" in exposed.population
    assert everyone.upper == pytest.approx(design.average_effect("y", contrast="sign").upper)
    assert design.average_effect("y", contrast="slope").estimate == pytest.approx(
        design.regress("y").estimate
    )
    assert given(table.assign(z=10 + 4 * table["z"])).average_effect("y").estimate == pytest.approx(3 / 4)


@pytest.mark.parametrize("covariates", [None, ["x", "w"]])
def test_inexact_sets_are_corrected_where_the_effect_varies_with_the_covariates(covariates):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2, 600))
    z, effects = rng.random(600) < 1 / (1 + np.exp(1 - 1.5 * x)), 1 + x
    y = 3 * x + w + effects * z + 0.01 * rng.normal(size=600)
    design = nbp.match(pd.DataFrame({"x": x, "w": w, "z": 1 * z, "y": y}), "z", ["x", "w"])
    for estimand, truth in (("ATE", effects.mean()), ("ATT", effects[z].mean())):
        assert design.average_effect("y", estimand=estimand, covariates=covariates).estimate == pytest.approx(
            truth, abs=0.01
        )
        assert abs(design.average_effect("y", estimand=estimand, covariates=[]).estimate - truth) > 0.03


def test_an_estimand_needs_two_doses_and_no_contrast():
    with pytest.raises(nbp.InputError, match="dose with two values, and 'z' has 20"):
        given(experiment([2] * 10)).average_effect("y", estimand="ATT")
    with pytest.raises(nbp.InputError, match="Give one of them"):
        given(lopsided_sets()).average_effect("y", estimand="ATT", contrast="slope")
