"""Models of totals against brute force, the whole-graph model and planted designs, on synthetic data."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.totals import search
from nbpmatch_opt.engines.totals.alone import ModelAlone
from nbpmatch_opt.solvers.available import is_installed
from tests.engines.shrunk import HEURISTICS, SMALL_MODELS, shrunk
from tests.engines.side_constraints.test_planted import limits_met_exactly, planted
from tests.oracle import Case, Designs, is_open, mahalanobis
from tests.random_cases import COMPARISON_COSTS, SIGNED_COSTS, cases, constrained_cases, one_of
from tests.test_against_brute_force import as_stars, examples, problem_of
from tests.totals_models import (
    FUNCTIONS,
    MODELS,
    bounds_claimed,
    exemptions,
    multiples,
    near_the_best,
    stated,
    totals_of,
    worst_imbalance,
)

LARGE_STEPS = [
    *HEURISTICS,
    (search, {"FEW_UNITS": 0, "STAGES": [each._replace(steps=20) for each in search.STAGES[2:5]]}),
]


@st.composite
def model_cases(draw, max_units=8, pairs=False):
    """A problem that one model can state."""
    case = draw(cases(max_units) | constrained_cases(max_units=max_units - 1))
    prices = [each.price for each in case.constraints if isinstance(each, nbp.Discard)]
    assume(not any(map(is_open, case.constraints)) and math.inf not in prices)
    if pairs:
        others = [each for each in case.constraints if not isinstance(each, nbp.MaxSize | nbp.Discard)]
        case = replace(case, constraints=(*others, nbp.MaxSize(2), nbp.Discard(len(case.data) % 2 + 2, 0.25)))
    cost = draw(one_of(None, None, COMPARISON_COSTS["bans"], SIGNED_COSTS["signed"]))
    case = replace(case, size_penalty=min(case.size_penalty, 50), comparison_cost=cost)
    assume(1e12 not in prices and len(case.feasible().center))
    return replace(case, caliper_penalty=100_000) if case.caliper_penalty == 1e12 else case


def check(case, kind, draw, functions=FUNCTIONS, **options):
    designs = case.feasible()
    totals = totals_of(case, designs, functions)
    place = np.argsort(totals["distance"])[draw(one_of(0, 1, 5, 50)) % len(designs.center)]
    like, sense = {name: values[place] for name, values in totals.items()}, draw(one_of(1, -1))
    model = nbp.build_model(problem_of(case), "totals", totals=functions)
    beyond = draw(one_of(0, 0, 1, 0.25))
    costs = stated(model, kind, totals, like, beyond, sense)
    if np.isnan(costs).all():
        with pytest.raises(nbp.InfeasibleError, match="model's"):
            nbp.solve(model, gap=0, **options)
        return None
    with bounds_claimed() as claims:
        design = nbp.solve(model, gap=0, **options)
    best, stars = np.nanmin(costs), as_stars(case, design)
    tolerance = 2e-6 * max(abs(best), design.gap_divisor, 1)
    assert case.allows(stars)
    assert sense * design.objective == pytest.approx(best, abs=tolerance)
    assert design.objective == pytest.approx(pyo.value(model.goal), abs=1e-9, rel=1e-12)
    assert (
        max([sense * design.bound, *(claim + sense * design.solution.model.constant for claim in claims)])
        <= best + tolerance / 10
    )
    assert design.status == "optimal"
    for name, total in totals_of(case, stars, functions).items():
        assert name == "cost" or design.totals[name] == pytest.approx(total[0], abs=1e-9)
    assert all(row.slack() > -1e-6 for row in model.component_data_objects(pyo.Constraint))
    return design


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
@examples(8)
@given(case=model_cases(), data=st.data())
def test_each_model_against_every_design(kind, case, data):
    with shrunk(data.draw(one_of([], SMALL_MODELS))):
        check(case, kind, data.draw)


@pytest.mark.parametrize("pairs", [False, True])
@examples(16)
@given(data=st.data())
def test_the_steps_for_large_tables_against_every_design(pairs, data):
    with shrunk(LARGE_STEPS):
        check(data.draw(model_cases(pairs=pairs)), data.draw(st.sampled_from(MODELS)), data.draw)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@examples(5)
@given(case=model_cases(7))
def test_the_units_of_a_total_do_not_matter(unit, case):
    problem, totals = problem_of(case), totals_of(case, case.feasible())
    model = nbp.build_model(problem, totals={"age": lambda high, low: unit * (high["age"] - low["age"])})
    model.size = pyo.Var()
    model.rows = pyo.Constraint([1, -1], rule=lambda m, sign: sign * m.total["age"] <= m.size)
    model.cost.expr = unit * model.total["distance"] + 2 * model.size
    design, best = nbp.solve(model, gap=0), (totals["distance"] + 2 * abs(totals["age"])).min()
    assert design.objective / unit == pytest.approx(best, abs=1e-6) == design.bound / unit


@examples(10)
@given(case=model_cases(7), data=st.data())
def test_a_huge_code_in_a_total_gives_no_false_proof(case, data):
    coded = case.data["age"].mask(np.arange(len(case.data)) == 0, data.draw(one_of(99_999, -999_999)))
    case = replace(case, data=case.data.assign(coded=coded))
    functions = FUNCTIONS | {"gain": lambda high, low: high["coded"] - low["coded"]}
    check(case, worst_imbalance, data.draw, functions)


@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk"])
@examples(3)
@given(case=model_cases(7), data=st.data())
def test_other_solvers_agree(solver, case, data):
    if not is_installed(solver):
        pytest.skip(f"{solver} is not installed")
    check(case, data.draw(one_of(exemptions, multiples, near_the_best)), data.draw, solver=solver)


def planted_model(kind, names, n, seed, **shape):
    case, center = planted(n, seed, spread=2, **shape)
    limits = limits_met_exactly(case, center)
    case = replace(case, constraints=tuple(limits[name] for name in names.split()))
    problem = nbp.Problem.from_data(
        case.data,
        "dose",
        ["x", "y"],
        distance="euclidean",
        caliper=case.caliper,
        constraints=case.constraints,
    )
    totals, model = totals_of(case, Designs(center[None])), nbp.build_model(problem, totals=FUNCTIONS)
    (cost,) = stated(
        model,
        kind,
        totals,
        {name: total[0] for name, total in totals.items()},
        beyond=int(kind in (worst_imbalance, exemptions)),
    )
    return model, cost


@pytest.mark.parametrize(
    ("kind", "names", "n", "shape"),
    [
        (near_the_best, "cap", 300, {}),
        (near_the_best, "cap fine discards", 120, {"sizes": (2,), "discards": 6}),
        (worst_imbalance, "cap sides mean", 150, {"tied": True}),
        (worst_imbalance, "cap", 60, {"sizes": (2,)}),
        (worst_imbalance, "cap weighted", 80, {}),
        (exemptions, "cap", 100, {}),
        (exemptions, "cap", 100, {"sizes": (2,)}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_no_claim_denies_a_planted_design(kind, names, n, shape):
    model, cost = planted_model(kind, names, n, 0, **shape)
    with bounds_claimed() as claims:
        design = nbp.solve(model, gap=0.03)
    assert claims and max(claims) <= min(cost, design.objective) + 1e-7
    assert design.gap <= 0.03


@pytest.mark.parametrize(
    ("kind", "sizes"), [(near_the_best, (2,)), (near_the_best, (2, 3)), (exemptions, (2,))]
)
def test_above_forty_units_it_reaches_the_whole_graph_models_optimum(kind, sizes):
    model, _ = planted_model(kind, "cap", 44, 1, sizes=sizes)
    with bounds_claimed() as claims:
        design = nbp.solve(model, gap=0)
    check = nbp.cross_check(design, solvers=["highs"])
    assert check.agree and check.table["objective"][1] == pytest.approx(design.objective)
    assert max(claims) <= design.objective + 1e-7


PAIRS = (nbp.MaxSize(2),)


def small_case(seed, caliper=0.0, constraints=PAIRS, n=8):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"dose": random.integers(4, size=n) * 1.0, "age": random.integers(2, size=n) * 1.0})
    data = data.assign(x=random.normal(size=n), region="A").set_axis([f"u{k}" for k in range(n)])
    return Case(data, mahalanobis(data[["x"]]), caliper, constraints=constraints, covariates=["x"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"caliper": None},
        {"constraints": (nbp.MaxSize(3),)},
        {"constraints": (nbp.MaxSize(2), nbp.Discard(2))},
    ],
    ids=["pairs", "equal doses", "triples", "discards"],
)
def test_an_imbalance_is_taken_as_odd_only_where_it_must_be(options):
    for seed in range(8):
        case = small_case(seed, **options)
        if len(case.feasible().center):
            model = nbp.build_model(problem_of(case), totals=FUNCTIONS)
            model.size = pyo.Var()
            model.rows = pyo.Constraint([1, -1], rule=lambda m, sign: sign * m.total["age"] <= m.size)
            model.cost.expr = model.size
            assert nbp.solve(model, gap=0).bound == pytest.approx(
                abs(totals_of(case, case.feasible())["age"]).min()
            )


def test_a_function_that_is_a_contrast_but_for_one_pair_is_not_taken_as_one():
    def nearly(high, low):
        return high["x1"] - low["x1"] - 100 * (high["id"] == last) * (low["id"] == last_but_one)

    data = nbp.datasets.simulated(60).sort_values("dose")
    last_but_one, last = data["id"].iloc[-2:]
    problem = nbp.Problem.from_data(data, "dose", ["x1"], constraints=[nbp.MaxSize(2)])
    model = nbp.build_model(problem, totals={"nearly": nearly})
    model.few = pyo.Constraint(expr=model.total["nearly"] <= -80)
    assert nbp.solve(model, gap=0.5).sets.iloc[-2:].nunique() == 1


def test_prices_that_do_not_suit_the_variables_prove_nothing(monkeypatch):
    def halved(state):
        prices = state.ascent.prices
        bounds.extend(
            state.pricer.widen(replace(prices, by_side=k * prices.by_side), 0, 100).bound for k in (1, 0.5)
        )

    bounds, (model, _) = [], planted_model(worst_imbalance, "cap", 12, 0)
    monkeypatch.setattr(search, "STEPS", (halved,))
    nbp.solve(model)
    assert bounds[0] > bounds[1] == -math.inf


@pytest.mark.parametrize("sizes", [(2,), (2, 3)])
def test_every_cut_holds_for_the_best_design(sizes, monkeypatch):
    """A whole variable's bound is fractional, and one of its values leaves no design."""

    def add_cut(alone, prices, least, add=ModelAlone.add_cut):
        cuts.append((prices, least))
        add(alone, prices, least)

    def spying(state):
        states.append(state)

    cuts, states, (model, _) = [], [], planted_model(near_the_best, "cap", 42, 2, sizes=sizes)
    model.whole = pyo.Var(domain=pyo.Integers, bounds=(None, 30.5))
    model.steps = pyo.Constraint(expr=1.5 * model.whole <= model.total["information"])
    model.extra = pyo.Var(domain=pyo.Integers, bounds=(0, 2.5))
    model.goal.expr = model.total["distance"] - 5 * model.whole - model.extra
    monkeypatch.setattr(ModelAlone, "add_cut", add_cut)
    monkeypatch.setattr(search, "STEPS", (spying, *search.STEPS))
    design = nbp.solve(model, gap=0)
    statement = states[0].statement
    totals = statement.measured(design.stars).sums / statement.scales
    assert len(cuts) > 1 and all(prices @ totals >= least - 1e-6 for prices, least in cuts)
    assert nbp.cross_check(design, solvers=["highs"]).agree
    states[0].add_cut(np.zeros(len(states[0].best.rows.lower)), 0.0, 0.0)
    assert not cuts[-1][0].any()  # Prices that leave out the costs say nothing of the objective.


def test_the_cross_check_refuses_totals_that_are_not_those_of_the_sets():
    design = nbp.solve(planted_model(near_the_best, "cap", 12, 1, sizes=(2,))[0], gap=0)
    design.solution.values[2] += 1
    assert "the recorded totals are not" in nbp.cross_check(design, solvers=[]).table["note"][0]
