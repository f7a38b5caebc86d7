"""What the programme over roles proves and finds, against brute force."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.constraints import base
from nbpmatch_opt.engines.side_constraints.prices import Prices
from nbpmatch_opt.engines.side_constraints.roles import search
from nbpmatch_opt.engines.side_constraints.roles.limits import tightest_by_roles
from nbpmatch_opt.engines.side_constraints.roles.model import roles_decide
from nbpmatch_opt.engines.side_constraints.roles.relaxation import PROOF_MARGIN
from nbpmatch_opt.engines.side_constraints.roles.search import RoleSearch
from nbpmatch_opt.engines.side_constraints.roles.shapes import shapes_of
from nbpmatch_opt.problem.goals import Breaks, Discards, ExtraLeaves, open_limits
from nbpmatch_opt.problem.programme.candidates import Candidates
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.sets import Sets
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Impossible, Task
from nbpmatch_opt.runtime.progress import Clock
from tests.engines.shrunk import shrunk
from tests.oracle import Case, Designs, all_designs, is_open, mahalanobis
from tests.random_cases import GOALS, KINDS, cases, constraint_kinds, one_of
from tests.test_against_brute_force import examples, problem_of
from tests.witness import stars_by_unit

BY_ROLES = ["MaxSize", "Discard", "FineBalance", "ExactMatch", "OneSided", "MinSize", "MeanBalance", "total"]
BY_ROLES += ["DoseSeparation", "TargetMeans", "SetCount", "QuantileBalance", "contrast"]


@pytest.fixture(autouse=True, scope="module")
def small_models():
    """Models start from one free node, so that a few units take every step. None may run out of time."""
    with shrunk([(search, {"FIRST_IN_LP": 1, "FIRST_WHOLE": 1, "GROWTH": 2, "MODEL_SECONDS": 60})]):
        yield


@st.composite
def role_cases(draw, kinds=BY_ROLES):
    """Distances come from covariates, so that any two units may be compared."""
    case = draw(cases(7, calipers=(None, 0, 0.15, 0, 0.3)))
    chosen = draw(st.permutations(kinds))[: draw(one_of(2, 1, 3, 4))]
    if "TargetMeans" in chosen:
        assume(case.data["age"].nunique() > 1 and case.data["score"].nunique() > 1)
    if "TargetMeans" in chosen or draw(one_of(False, False, True)):
        chosen = list(dict.fromkeys([*chosen, "Discard"]))
    strategies = constraint_kinds(list(case.data.index))
    constraints = [draw(strategies[kind]) for kind in chosen]
    constraints += draw(one_of([], [], [nbp.MaxSize(2)], [nbp.MaxSize(3)]))
    covariates = case.covariates or ["age", "sex"]
    return replace(
        case,
        constraints=tuple(replace(each, slack=0) if is_open(each) else each for each in constraints),
        covariates=covariates,
        distances=mahalanobis(case.data[covariates]),
    )


@st.composite
def two_dose_cases(draw):
    """A view of whole sets, which the roles follow by the shape of each set."""
    case = draw(role_cases())
    dose = np.random.default_rng(draw(st.integers(0, 999))).integers(2, size=len(case.data)) * 0.2
    assume(np.ptp(dose) and case.data["age"].nunique() > 1)
    view = nbp.MeanBalance("age", draw(one_of(0.1, 0.3, 0.02)), draw(one_of("weighted", "slope")))
    constraints = (view, *case.constraints[: draw(one_of(0, 1, 4))])
    assume(not any(isinstance(each, nbp.TargetMeans) for each in constraints))
    return replace(case, data=case.data.assign(dose=dose), constraints=constraints)


def task_of(case):
    problem = problem_of(case)
    assume(problem.rules.min_size <= min(problem.rules.max_size, problem.n_units))  # screened out earlier
    return problem, Task.of(problem)


def by_row(problem, stars):
    rows, center = problem.sample.rows, np.full(problem.n_units, -1)
    center[rows] = np.where(stars.center < 0, -1, rows[stars.center])
    return Designs(center[None])


def assert_valid(case, problem, stars):
    design = by_row(problem, stars)
    assert case._discard is not None or not design.n_discarded[0]
    assert (design.sizes()[design.is_center] >= 2).all()
    assert case.allows(design)


def counts_of(case, designs):
    return [
        (Breaks(), designs.total(case.caliper_costs() > 0)),
        (ExtraLeaves(), designs.extra_leaves),
        (Discards(), designs.n_discarded),
    ]


@pytest.mark.parametrize("view", ["weighted", "slope"])
def test_the_members_of_each_shape_add_up_to_its_set(view):
    data = nbp.datasets.simulated(12).assign(dose=[0.0] * 6 + [3.0] * 6)
    rules = [nbp.MaxSize(5), nbp.MeanBalance("x1", 0.1, view)]
    task = Task.of(nbp.Problem.from_data(data, "dose", ["x1"], caliper=None, constraints=rules))
    totals = Rows(Twins(task, 0.0)).set_totals
    for shape in shapes_of(task):
        center, other = (6, 0) if shape.sign > 0 else (0, 6)
        unequal, equal = other + np.arange(shape.unequal), center + 1 + np.arange(shape.equal)
        one_set = Sets(np.array([center]), np.array([shape.unequal + shape.equal]), np.r_[unequal, equal])
        by_role = zip(shape.adds(totals), ([center], unequal, equal), strict=True)
        assert sum(adds[nodes].sum(axis=0) for adds, nodes in by_role) == pytest.approx(
            totals.on_sets(one_set)[0]
        )
    three_doses = nbp.Problem.from_data(data.assign(dose=[0.0, 1, 3] * 4), "dose", ["x1"], constraints=rules)
    assert shapes_of(task) and not shapes_of(Task.of(three_doses))


@examples(40)
@given(case=role_cases() | role_cases(KINDS))
def test_roles_never_rule_out_a_design_nor_ask_for_more_than_the_fewest(case):
    designs = case.feasible()
    assume(len(designs.center))
    _, task = task_of(case)
    RoleSearch(task, Clock()).require_possible()
    for count, by_design in counts_of(case, designs):
        assert RoleSearch(task, Clock(), [count.none]).least_excess <= by_design.min() + PROOF_MARGIN


@examples(60)
@given(case=role_cases() | two_dose_cases())
def test_roles_give_a_design_exactly_when_there_is_one(case):
    problem, task = task_of(case)
    assert roles_decide(task)
    roles = RoleSearch(task, Clock())
    if len(case.feasible().center):
        assert_valid(case, problem, roles.any_design(0, persist=True))
    else:
        with pytest.raises(Impossible):
            roles.any_design(0, persist=True)


@pytest.mark.parametrize(
    ("dose", "caliper", "penalty", "constraints"),
    [
        ([0.0, 0.1], 0.5, 10.0, ()),
        ([0.0, 1, 2], 0.5, math.inf, (nbp.MeanBalance("age", 0, view="comparisons"),)),
    ],
    ids=["a break between unequal doses", "a center between its leaves"],
)
def test_roles_find_the_only_design(dose, caliper, penalty, constraints):
    data = pd.DataFrame({"dose": dose, "age": [0.0, 1, 0][: len(dose)]})
    case = Case(
        data, mahalanobis(data[["age"]]), caliper, penalty, constraints=constraints, covariates=["age"]
    )
    problem = problem_of(case)
    assert_valid(case, problem, RoleSearch(Task.of(problem), Clock()).any_design(0, persist=True))


@examples(20)
@given(case=role_cases(), which=st.integers(0, 2))
def test_whole_roles_reach_the_fewest_of_a_count_and_no_fewer(case, which):
    designs = case.feasible()
    assume(len(designs.center))
    problem, task = task_of(case)
    count, by_design = counts_of(case, designs)[which]
    roles, fewest = RoleSearch(task, Clock(), [count.none]), int(by_design.min())
    stars = roles.any_design(fewest, persist=True)
    assert_valid(case, problem, stars)
    assert count.of(task, stars) == fewest
    if fewest:
        with pytest.raises(Impossible):
            roles.any_design(fewest - 1, persist=True)


@examples(60)
@given(case=role_cases() | two_dose_cases(), seed=st.integers(0, 999))
def test_a_near_miss_is_mended_exactly_when_there_is_a_design(case, seed):
    problem, task = task_of(case)
    # A near miss has admissible sets, but may break any row and leave out any unit.
    shapes = [
        c
        for c in case.constraints
        if isinstance(c, nbp.MaxSize | nbp.MinSize | nbp.OneSided | nbp.ExactMatch)
    ]
    misses = replace(case, constraints=tuple(shapes))._feasible(Designs(all_designs(task.n, True)))
    rng, twins = np.random.default_rng(seed), Twins(task.with_strata_as_edges(), 0.0)
    near_miss, others = (twins.sets_of(stars_by_unit(problem, rng.choice(misses.center))) for _ in range(2))
    prices = Prices.of_nodes(Rows(twins), rng.random(twins.n))
    given = near_miss, prices, Candidates(others, prices.of_sets(others)), 1.0
    roles = RoleSearch(twins.task, Clock())
    if len(case.feasible().center):
        assert_valid(case, problem, roles.mended(*given, persist=True))
    else:
        with pytest.raises(Impossible):
            roles.mended(*given, persist=True)


@examples(30)
@given(case=role_cases() | role_cases(KINDS), limit=GOALS["comparisons"] | GOALS["separation"])
def test_no_design_is_below_the_floor_of_a_limit_on_a_mean(case, limit):
    case = replace(case, constraints=(*case.constraints, limit))
    designs = case.feasible()
    assume(len(designs.center))
    looseness = case.looseness(designs, limit)
    with shrunk([(base, {"FEW_UNITS": 0})]):
        problem, _ = task_of(case)
        (goal,) = open_limits(problem)
    least, most = (math.ceil(x / abs(goal.limit.step) - 1e-6) for x in (looseness.min(), looseness.max()))
    assume(most > 1)
    found = tightest_by_roles(problem, goal, 0, most, Clock())
    assert found.floor <= least
    if found.stars is not None:
        assert_valid(case, problem, found.stars)


@examples(15)
@given(case=role_cases(), limit=GOALS["slack"])
def test_no_design_is_below_the_floor_of_a_slack(case, limit):
    case = replace(case, constraints=(*case.constraints, limit))
    designs = case.feasible()
    assume(len(designs.center))
    problem, task = task_of(case)
    (goal,) = open_limits(problem)
    floor, stars = RoleSearch(task, Clock(), goal.limit.rows_to_widen()).least_design()
    assert floor * goal.limit.step <= case.looseness(designs, limit).min()
    if stars is not None:
        assert_valid(case, problem, stars)
