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


def test_ranks_of_a_binary_outcome_point_here():
    table = experiment([2] * 40)
    design = given(table.assign(event=table["y"] > 0))
    for result in (design.test("event"), design.test("event", effect=0.1), design.confidence_set("event")):
        assert "average_effect" in result.notes[-1]
    assert not design.test("y").notes
