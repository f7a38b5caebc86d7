"""Two requests that mean the same must get the same optimum, however their numbers are scaled."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.task import Impossible
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.whole_graph import solve_whole_graph
from tests.random_cases import constrained_cases, one_of
from tests.test_against_brute_force import check, examples

RULES = [
    [nbp.MaxSize(3)],
    [nbp.MaxSize(3), nbp.OneSided()],
    [nbp.MaxSize(4), nbp.FineBalance("group")],
    [nbp.MaxSize(2), nbp.FineBalance("group")],
    [nbp.MinSize(3), nbp.MaxSize(4)],
    [nbp.MeanBalance(["y"], 0.1, view="comparisons")],
]


@st.composite
def tables(draw, sizes=(13, 16, 19, 22, 44)):
    random, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(one_of(*sizes))
    dose = random.integers(0, draw(one_of(3, 100)), n)
    points = random.normal(size=(n, 2)).round(draw(one_of(0, 2)))
    return pd.DataFrame(points, columns=["x", "y"]).assign(dose=dose, group=random.integers(0, 2, n))


def optimum(data, constraints, **options):
    """The proved optimum's design, or None if there is none."""
    try:
        design = nbp.match(
            data, "dose", ["x", "y"], distance="euclidean", constraints=constraints, gap=0, **options
        )
    except nbp.InfeasibleError:
        problem = nbp.Problem.from_data(data, "dose", ["x", "y"], constraints=constraints, **options)
        with pytest.raises(Impossible):  # one model of the whole graph must find none either
            solve_whole_graph(problem, math.inf, Clock())
        return None
    assert design.status == "optimal"
    return design


def assert_same_cost(first, second, factor=1.0):
    assert (first is None) == (second is None)
    if first is not None:
        assert second.objective / factor == pytest.approx(first.objective, rel=3e-6, abs=1e-9)


@examples(10)
@given(data=tables(), rules=one_of(*RULES))
def test_a_caliper_that_costs_nothing_is_no_caliper(data, rules):
    assert_same_cost(optimum(data, rules, caliper=None), optimum(data, rules, caliper=1, caliper_penalty=0))


@examples(10)
@given(data=tables(), rules=one_of(*RULES[:5]), code=one_of(999999999, -1e13, 99999))
def test_a_far_row_that_may_be_discarded_is_no_row(data, rules, code):
    clean = optimum(data, rules)
    coded = pd.concat([data, data.head(1).assign(x=code)], ignore_index=True)
    with_row = optimum(coded, [*rules, nbp.Discard(max_units=1)])
    if clean is None:  # then only the far row can make a design possible
        assert with_row is None or with_row.objective > abs(code) / 2
    else:
        assert_same_cost(clean, with_row)


@examples(10)
@given(data=tables(), rules=one_of(*RULES), factor=one_of(2.0**-30, 2.0**30), shift=one_of(0, 2.0**20))
def test_rescaled_and_shifted_covariates_rescale_the_optimum(data, rules, factor, shift):
    moved = data.assign(x=(data["x"] + shift) * factor, y=data["y"] * factor)
    assert_same_cost(optimum(data, rules), optimum(moved, rules), factor)


@examples(10)
@given(case=constrained_cases(["MaxSize", "FineBalance"]), shift=one_of(1000, 1e6))
def test_a_constant_added_to_every_distance(case, shift):
    check(replace(case, distances=case.distances + shift, covariates=[]))


@examples(16)
@given(data=tables((13, 16, 19)), rules=one_of(*RULES), penalty=one_of("caliper_penalty", "size_penalty"))
def test_a_penalty_of_1e12_is_any_other_that_outweighs_all_distances(data, rules, penalty):
    caliper = 0.6 * np.ptp(data["dose"]) if penalty == "caliper_penalty" else 0
    modest, huge = (optimum(data, rules, caliper=caliper, **{penalty: price}) for price in (1e4, 1e12))
    assert (modest is None) == (huge is None)
    if modest is not None:
        assert huge.objective // 1e12 == modest.objective // 1e4
        assert huge.comparisons["distance"].sum() <= modest.comparisons["distance"].sum() + 1e-5


def test_a_large_penalty_does_not_swallow_weighted_distances():
    line = pd.DataFrame({"dose": np.arange(6) / 100, "x": [0, 1, 3, 100, 101, 103.0], "y": 0.0})
    options = {"caliper": 0.1, "caliper_penalty": 1e8, "set_weight": lambda size: 1, "method": "mip"}
    design = optimum(line, [nbp.MinSize(3), nbp.MaxSize(3)], **options)
    assert design.objective == pytest.approx(4e8 + 3, abs=1e-6)


@pytest.mark.parametrize("distance", ["mahalanobis", "euclidean"])
@pytest.mark.parametrize("rules", [[], [nbp.Discard(price=3.0)], [nbp.MaxSize(2), nbp.Discard(max_units=1)]])
@pytest.mark.parametrize(
    ("spread", "code"), [(1e-7, math.nan), (1.0, 1e13)], ids=["near ties", "far outlier"]
)
def test_a_plain_match_is_proved_despite(spread, code, rules, distance):
    random = np.random.default_rng(1)
    points = random.normal(size=(3, 2))[np.arange(61) % 3] + spread * random.normal(size=(61, 2))
    points[0, 0] = points[0, 0] if math.isnan(code) else code
    data = pd.DataFrame(points, columns=["x", "y"]).assign(dose=random.random(61))
    design = nbp.match(data, "dose", ["x", "y"], distance=distance, constraints=rules, gap=0)
    assert design.status == "optimal"
