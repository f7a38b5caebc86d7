"""Beside a price that dwarfs them, the distances still decide the gap and the status.

Once a price outweighs all distances, raising it changes no choice. So a modest one is the reference.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines import huge_prices, strata
from nbpmatch_opt.engines.edge_cover.built_in import built_in_match
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.cache import Cache
from nbpmatch_opt.runtime.progress import Clock
from tests.random_cases import cases, one_of
from tests.test_against_brute_force import as_stars, examples, solve

MODEST = 1e4
COVARIATES = ["x1", "x2", "x3"]


def priced(case, counts, rules, price):
    discards = (nbp.Discard(price=price),) if "discards" in counts else ()
    return replace(
        case,
        caliper_penalty=price if "breaks" in counts else math.inf,
        size_penalty=price if "leaves" in counts else 0.25,
        constraints=(*rules, *discards),
    )


@examples(60)
@given(
    case=cases(8, calipers=(0.3, 0.45, 0.15)),
    counts=st.sets(one_of("breaks", "leaves", "discards"), min_size=1),
    rules=one_of(
        (), (nbp.MaxSize(2),), (nbp.MaxSize(3), nbp.FineBalance("sex", 1)), (nbp.ExactMatch("sex"),)
    ),
    price=one_of(1e12, 1e18, 1e8, 1e100),
)
def test_the_distances_are_least_at_any_price(case, counts, rules, price):
    modest = priced(case, counts, rules, MODEST)
    best = modest.optimum()
    if best is None:
        with pytest.raises(nbp.InfeasibleError):
            solve(priced(case, counts, rules, price), gap=0)
        return
    design = solve(priced(case, counts, rules, price), gap=0)
    assert modest.cost(as_stars(modest, design))[0] == pytest.approx(best.objective, abs=1e-5)
    assert design.status == "optimal"
    assert design.bound <= (best.objective // MODEST * price + best.objective % MODEST) * (1 + 1e-15)


def request(count, price, rules, n=61):
    """A request in which every design pays the price at least once."""
    data = nbp.datasets.simulated(n, n_covariates=3)
    data["alone"], data["price"] = 1.0 * (np.arange(n) == 7), np.where(np.arange(n) % 7, 9.0, price)
    options = {
        "breaks": {"caliper": 0.6, "caliper_penalty": price},
        "leaves": {"size_penalty": price},
        "discards": {"constraints": [*rules, nbp.Near("alone", 0.5), nbp.Discard(price=price)]},
        "a column": {"constraints": [*rules, nbp.Near("alone", 0.5), nbp.Discard(price="price")]},
    }[count]
    return nbp.Problem.from_data(data, "dose", COVARIATES, **{"caliper": 0.1, "constraints": rules} | options)


def rest(design, count):
    """The objective without the huge prices. Of a column of prices, the least is not huge."""
    return design.comparisons["distance"].sum() + 9.0 * design.sets.isna().sum() * (count == "a column")


@pytest.mark.parametrize(
    ("count", "price"),
    [("breaks", 1e5), ("breaks", 1e12), ("leaves", 1e12), ("discards", 1e12), ("a column", 1e5)],
)
def test_the_gap_covers_the_distance_that_a_quick_design_gives_away(count, price):
    rules = [nbp.MaxSize(4), nbp.MeanBalance(["x1"], 0.01, view="comparisons")]
    quick, close = (nbp.solve(request(count, price, rules, 43), gap=gap) for gap in (0.3, 0.01))
    assert quick.objective // price == close.objective // price > 0
    assert quick.gap >= 1 - rest(close, count) / rest(quick, count) - 1e-9
    assert quick.gap <= 0.3 and close.gap <= 0.01


@pytest.mark.parametrize("method", ["auto", "blossom", "mip"])
@pytest.mark.parametrize("count", ["breaks", "leaves", "discards", "a column"])
def test_a_plain_match_is_exact_where_one_sum_holds_no_digit_of_the_distances(count, method):
    largest = 1e12 if (count, method) == ("a column", "mip") else 1e19
    modest, huge = (nbp.solve(request(count, price, []), method=method, gap=0) for price in (MODEST, largest))
    assert huge.status == "optimal"
    assert rest(huge, count) == pytest.approx(rest(modest, count), rel=2e-6)


def test_supplied_sets_do_not_look_close_beside_a_huge_size_penalty():
    problem = request("leaves", 1e12, [])
    best = nbp.solve(problem)
    other = nbp.solve(problem.replace(caliper=0.3))
    assert other.objective // 1e12 == best.objective // 1e12
    lost = 1 - rest(best, "leaves") / rest(other, "leaves")
    assert nbp.evaluate(problem, other.sets).gap == pytest.approx(lost, abs=1e-3) and lost > 0.1


def test_prices_that_differ_by_less_than_rounding_prove_no_distance():
    problem = request("breaks", 1e15, [nbp.Discard(price=1e15 + 0.125), nbp.MaxSize(2)])
    design = nbp.solve(problem, gap=0)
    assert design.status == "time_limit" and huge_prices.LOST_IN_ROUNDING in design.notes


def test_a_price_that_was_lowered_too_far_is_raised_until_the_count_is_the_same(monkeypatch):
    monkeypatch.setattr(huge_prices, "FIRST_PRICE", 1e-3)
    modest, huge = (nbp.solve(request("breaks", price, [])) for price in (MODEST, 1e19))
    assert rest(huge, "breaks") == pytest.approx(rest(modest, "breaks"))


def test_what_a_second_solve_leaves_open_stays_in_the_gap():
    task = Task.of(request("breaks", 1e19, []))

    def roughly(priced):
        outcome = built_in_match(priced, Clock(), Cache())
        return replace(outcome, bound=outcome.bound - 0.5)

    assert huge_prices.solve_with_prices_apart(task, roughly, 0.1, Clock()).excess == pytest.approx(
        0.5, abs=1e-3
    )


def test_what_each_stratum_leaves_open_adds_up(monkeypatch):
    def roughly(task, options, clock):
        return replace(built_in_match(task, clock, Cache()), excess=0.25)

    monkeypatch.setattr(strata, "_solve_whole", roughly)
    problem = request("leaves", 1e12, [nbp.ExactMatch("region")], 201)
    design = nbp.solve(problem.replace(caliper=0))
    assert design.gap == pytest.approx(
        0.25 * problem.sample.data["region"].nunique() / rest(design, "leaves")
    )


def test_one_stratum_whose_count_is_not_settled_leaves_the_whole_unsettled(monkeypatch):
    def roughly(task, options, clock):
        return replace(built_in_match(task, clock, Cache()), settled=0 not in task.graph.units)

    monkeypatch.setattr(strata, "_solve_whole", roughly)
    problem = request("leaves", math.inf, [nbp.ExactMatch("region")], 201)
    assert nbp.solve(problem.replace(caliper=0)).status == "time_limit"
