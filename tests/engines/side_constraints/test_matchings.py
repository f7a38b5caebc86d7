"""Decomposition over matchings: its bound at any prices, its cycles and its designs, against brute force."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.engines.side_constraints.matchings import decomposition
from nbpmatch_opt.engines.side_constraints.matchings import subproblem as pricing_by_matchings
from nbpmatch_opt.engines.side_constraints.matchings.cycles import Cycles
from nbpmatch_opt.engines.side_constraints.matchings.pair_rows import PairRows, rows_suit_matchings
from nbpmatch_opt.engines.side_constraints.matchings.subproblem import PairingSubproblem
from nbpmatch_opt.engines.side_constraints.prices import on_finite_limits
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.results.repricing import falls_short
from nbpmatch_opt.runtime.progress import Clock
from tests.engines.shrunk import HEURISTICS, shrunk
from tests.engines.side_constraints.test_planted import request
from tests.oracle import Case, Designs, all_designs, is_open, mahalanobis
from tests.random_cases import COMPARISON_COSTS, constrained_cases, one_of
from tests.results.test_certificate import repriced
from tests.test_against_brute_force import check, examples, problem_of
from tests.witness import stars_by_unit, witnessed

ROWS = ["FineBalance", "MeanBalance", "QuantileBalance", "DoseSeparation", "TargetMeans", "contrast"]
OTHERS = [*ROWS, "SetCount", "ExactMatch", "Near", "Forbid", "AntiExact"]


@st.composite
def pair_cases(draw, max_units=8):
    kinds = [draw(st.sampled_from(ROWS)), *draw(st.lists(st.sampled_from(OTHERS), max_size=2))]
    kinds += draw(one_of(["Discard"], ["Discard"], []))
    case = draw(constrained_cases(list(dict.fromkeys(kinds)), max_units))
    constraints = [replace(each, slack=0) if is_open(each) else each for each in case.constraints]
    return replace(
        case,
        constraints=(*constraints, nbp.MaxSize(2)),
        caliper_penalty=math.inf,
        size_penalty=0,
        comparison_cost=draw(one_of(None, None, None, COMPARISON_COSTS["directional"])),
    )


def stated(case):
    problem = problem_of(case)
    task = Task.of(problem).with_strata_as_edges()
    assert rows_suit_matchings(task)
    return problem, PairRows(task)


def mates(problem, designs):
    for center in designs.center:
        stars, mate = stars_by_unit(problem, center), np.full(problem.n_units, -1)
        mate[stars.high], mate[stars.low] = stars.low, stars.high
        yield mate


def pairings(problem, rows):
    """Every admissible one, whatever the rows say."""
    designs = Designs(all_designs(problem.n_units, True))
    every = mates(problem, Designs(designs.center[designs.extra_leaves == 0]))
    return [mate for mate in every if rows.totals_of(mate)[0] < math.inf]


def any_prices(rows, seed, size):
    random = np.random.default_rng(seed)
    prices = size * random.normal(size=len(rows.lower)) * (random.random(len(rows.lower)) < 0.7)
    return on_finite_limits(prices, rows.lower, rows.upper)


def assert_limits_hold(case, seed):
    problem, rows = stated(case)
    values = np.array([rows.totals_of(mate)[1] for mate in mates(problem, case.feasible())])
    singly = np.eye(len(rows.lower))
    for prices in [any_prices(rows, seed, 1), *singly, *-singly]:
        prices = on_finite_limits(prices, rows.lower, rows.upper)
        assert rows.least_from_limits(prices) <= (values @ prices).min() + 1e-7


@examples(60)
@given(case=pair_cases(), seed=st.integers(0, 999))
def test_rounded_limits_hold_for_every_valid_design(case, seed):
    assume(len(case.feasible().center))
    assert_limits_hold(case, seed)


def test_they_hold_with_odd_levels_and_with_any_number_of_discards():
    data = nbp.datasets.simulated(8).set_index("id").assign(region=list("aaabbbbb"))
    constraints = (nbp.MaxSize(2), nbp.FineBalance("region"), nbp.Discard(6), nbp.SetCount(maximum=3))
    assert_limits_hold(Case(data, mahalanobis(data[["x1"]]), None, constraints=constraints), 0)


ONE_PARTNER = [(pricing_by_matchings, {"PARTNERS": 1})]


@pytest.mark.parametrize("most_units_sieved", [0, 100])
@examples(20)
@given(case=pair_cases(7), seed=st.integers(0, 999), size=one_of(1, 0, 0.1, 10, 1e6))
def test_the_bound_holds_from_an_empty_pool_and_ends_at_the_best_pairing(most_units_sieved, case, seed, size):
    problem, rows = stated(case)
    prices = any_prices(rows, seed, size)
    least = min(cost - prices @ values for cost, values in map(rows.totals_of, pairings(problem, rows)))
    with shrunk([(nearest, {"MOST_NODES_SIEVED": most_units_sieved})]):
        subproblem, pairing = PairingSubproblem(rows.task, 1.0, Clock()), None
    for _ in range(12):
        pairing = subproblem.solve(rows.charges(prices), pairing, 0.0)
        with shrunk(ONE_PARTNER):
            bound = subproblem.price_graph(pairing).bound
        assert bound <= least + 1e-13 * size
    assert bound == pytest.approx(least, abs=1e-8 * (1 + size + rows.discard_costs.max()))


@examples(15)
@given(case=pair_cases(), seed=st.integers(0, 999))
def test_cycles_that_share_no_unit_add_up(case, seed):
    problem, rows = stated(case)
    random = np.random.default_rng(seed)
    base, *others = random.choice(pairings(problem, rows), 4)
    cycles = Cycles.between(base, others, rows)
    for chosen in random.random((8, len(cycles))) < 0.5:
        if (cycles.conflicts() @ chosen <= 1).all():
            mate, (cost, values) = cycles[chosen].applied(), rows.totals_of(base)
            assert (mate[mate[mate >= 0]] == np.flatnonzero(mate >= 0)).all()
            assert rows.totals_of(mate)[0] == pytest.approx(cost + cycles.cost @ chosen, abs=1e-3)
            assert rows.totals_of(mate)[1] == pytest.approx(values + chosen @ cycles.on_rows, abs=1e-9)


@examples(8)
@given(case=pair_cases(), gap=one_of(0, 0.05))
def test_it_leaves_the_optimum_and_the_bound_true(case, gap):
    with shrunk([*HEURISTICS, *ONE_PARTNER, (decomposition, {"MOST_ROUNDS": 12})]):
        check(case, gap=gap)


@pytest.mark.parametrize(
    ("names", "n", "shape"),
    [
        ("cap fine mean", 300, {"spread": 10}),
        ("cap fine quantiles discards", 201, {"spread": 10, "discards": 5}),
        ("cap separation near unlike", 400, {"spread": 5}),
    ],
    ids=str,
)
def test_it_closes_the_gap_beside_a_planted_design(names, n, shape):
    problem, center, cost = request(names, n, n, sizes=(2,), **shape)
    with witnessed(problem, center) as held:
        design = nbp.solve(problem, gap=0.02)
    assert held["bounds"]
    assert design.engine == "Lagrangian matchings"
    assert design.bound <= cost
    assert not falls_short(repriced(design), design.certified_bound)
    assert design.certified_bound > 0.95 * design.objective


def test_the_fewest_discards_must_come_from_the_odd_levels():
    """The two outliers share an even level, so leaving both out is no way to a design."""
    data = nbp.datasets.simulated(200, n_covariates=2).assign(level=[*"a" * 100, *"b" * 49, *"c" * 51])
    data.loc[:1, "x1"] = [-12, 12]
    most = [nbp.MaxSize(2), nbp.FineBalance("level"), nbp.Discard(price=math.inf)]
    design = nbp.match(data, "dose", ["x1", "x2"], caliper=0.1, constraints=most, gap=0.01)
    assert sorted(data["level"][design.sets.isna()]) == ["b", "c"]
    assert (design.engine, design.status != "time_limit") == ("Lagrangian matchings", True)
