"""What counting proves, against brute force, and the advice that rests on it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints.roles import counting
from nbpmatch_opt.problem.goals import Breaks, Discards, ExtraLeaves
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.solvers.worker import Worker
from tests.engines.shrunk import shrunk
from tests.oracle import Designs, all_designs
from tests.random_cases import cases, constrained_cases
from tests.test_against_brute_force import examples, problem_of


@examples(90)
@given(
    case=cases(calipers=[0.3, 0.45])
    | constrained_cases()
    | constrained_cases(["MaxSize", "MeanBalance", "SetCount"])
    | constrained_cases(["total", "slope"], 7)
    | constrained_cases(["TargetMeans"]),
    bins=st.sampled_from([1, 2, 12]),
)
def test_counting_never_rules_out_a_design_nor_asks_for_more_than_the_fewest(case, bins):
    case = replace(case, caliper_penalty=math.inf if case.caliper is None else 1e6)
    designs = case._feasible(Designs(all_designs(len(case.data), case._discard is not None)))
    assume(len(designs.center))
    task = Task.of(problem_of(case))
    counts = [
        (Breaks(), designs.total(case.caliper_costs() > 0)),
        (ExtraLeaves(), designs.extra_leaves),
        (Discards(), designs.n_discarded),
    ]
    with shrunk([(counting, {"FIRST_BINS": bins})]):
        counting.require_countable(task, Clock())
        for count, by_design in counts:
            floor = counting.floor_by_counting(task, [count.none], Clock()).least
            assert count.possible_from(task, floor) <= by_design.min()


def test_the_floor_holds_whatever_duals_the_solver_gives(monkeypatch):
    def distorted(worker, *arguments, call=Worker.call, **options):
        values, duals = call(worker, *arguments, **options)
        return values, duals * np.random.default_rng(len(duals)).uniform(1, 1.2, len(duals))

    options = {"caliper": 0.5, "caliper_penalty": 1e5, "constraints": [nbp.MaxSize(4)]}
    task = Task.of(nbp.Problem.from_data(mostly_zero(231, 50), "dose", ["x"], **options))
    assert counting.floor_by_counting(task, [Breaks.none], Clock()).bound == pytest.approx(40.5)
    monkeypatch.setattr(Worker, "call", distorted)
    assert counting.floor_by_counting(task, [Breaks.none], Clock()).bound <= 40.5


def test_a_pair_of_equal_doses_takes_the_odd_units_of_two_levels():
    data = pd.DataFrame({"dose": [0, 1, 2, 2], "x": [0, 0, 1, 1.0], "site": list("aaab")})
    design = nbp.match(
        data, "dose", ["x"], caliper=None, constraints=[nbp.MaxSize(2), nbp.FineBalance("site")]
    )
    assert design.objective == 0


def mostly_zero(zeros, others):
    random = np.random.default_rng(0)
    dose = np.r_[np.zeros(zeros), 1 + random.random(others) / 10]
    return pd.DataFrame({"dose": dose, "x": random.normal(size=len(dose))})


@pytest.mark.parametrize("more", [[], [nbp.OneSided()]], ids=["by the matching", "by the search"])
def test_the_breaks_that_a_cap_forces_are_counted_exactly(more):
    # 50 centers hold 150 of the 231 zeros. The other 81 need 39 pairs and a set of three.
    options = {"caliper": 0.5, "caliper_penalty": 1e5, "constraints": [nbp.MaxSize(4), *more]}
    design = nbp.match(mostly_zero(231, 50), "dose", ["x"], **options)
    assert design.objective // 1e5 == design.bound // 1e5 == 41
    assert design.gap <= 1e-3


@pytest.mark.parametrize(
    ("zeros", "constraint"), [(10, nbp.FineBalance("site")), (30, nbp.Discard(20, keep="is_first"))], ids=repr
)
def test_the_first_unit_of_a_bin_does_not_stand_for_unlike_ones(zeros, constraint):
    data = mostly_zero(zeros, 10).assign(dose=lambda units: units["dose"].round(), is_first=False)
    data.loc[0, "is_first"] = True
    data["site"] = ["a", "b"] * (zeros // 2) + ["b", "a"] * 5
    problem = nbp.Problem.from_data(data, "dose", ["x"], constraints=[nbp.MaxSize(2), constraint])
    assert counting.floor_by_counting(Task.of(problem), [], Clock()).least == 0


def test_too_few_centers_are_ruled_out_and_the_least_cap_is_named():
    with pytest.raises(nbp.InfeasibleError, match=r"MaxSize\(6\) in place of MaxSize\(4\)[.;]"):
        nbp.match(mostly_zero(231, 50), "dose", ["x"], caliper=0.5, constraints=[nbp.MaxSize(4)])
