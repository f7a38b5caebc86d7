"""What counting proves, against brute force, and the advice that rests on it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints.counting.bounds import least_excess, require_countable
from nbpmatch_opt.engines.side_constraints.counting.counts import Breaks
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from tests.random_cases import constrained_cases
from tests.test_against_brute_force import examples, problem_of


@examples(50)
@given(case=constrained_cases(), unit_by_unit=st.booleans())
def test_counting_never_rules_out_a_design_nor_asks_for_too_many_breaks(case, unit_by_unit):
    case = replace(case, size_penalty=0, caliper_penalty=math.inf if case.caliper is None else 1e6)
    assume(not any(getattr(each, "price", 0) in (1e12, math.inf) for each in case.constraints))
    best = case.optimum()
    assume(best is not None)
    task = Task.of(problem_of(case))
    require_countable(task, Clock(), unit_by_unit)
    if case.caliper is not None:
        assert least_excess(task, [Breaks.none], Clock()).least <= best.objective // 1e6


def mostly_zero(zeros, others):
    random = np.random.default_rng(0)
    dose = np.r_[np.zeros(zeros), 1 + random.random(others) / 10]
    return pd.DataFrame({"dose": dose, "x": random.normal(size=len(dose))})


def test_the_breaks_that_a_cap_forces_are_counted_exactly():
    # 50 centers hold 150 of the 231 zeros. The other 81 need 39 pairs and a set of three.
    options = {"caliper": 0.5, "caliper_penalty": 1e5, "constraints": [nbp.MaxSize(4)]}
    design = nbp.match(mostly_zero(231, 50), "dose", ["x"], **options)
    assert design.objective // 1e5 == design.bound // 1e5 == 41
    assert design.gap <= 1e-3


def test_too_few_centers_are_ruled_out_and_the_least_cap_is_named():
    with pytest.raises(nbp.InfeasibleError, match=r"MaxSize\(6\) in place of MaxSize\(4\)[.;]"):
        nbp.match(mostly_zero(231, 50), "dose", ["x"], caliper=0.5, constraints=[nbp.MaxSize(4)])
