"""Limits that are given as "min" or "max": against brute force, and through every way in and out."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.cli import main
from nbpmatch_opt.constraints import base
from nbpmatch_opt.engines.side_constraints.roles import limits
from nbpmatch_opt.problem.goals import open_limits
from nbpmatch_opt.results.certificate import parts_of
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.whole_graph import solve_whole_graph
from tests.engines.shrunk import SHORT_RUNS, shrunk
from tests.engines.side_constraints.test_roles import by_row
from tests.oracle import Case, Designs, is_open, mahalanobis
from tests.random_cases import GOALS, goal_cases
from tests.results.test_certificate import repriced
from tests.test_against_brute_force import as_stars, check, examples, problem_of, solve
from tests.witness import total

REAL = [kind for kind in GOALS if kind != "slack"]
MEANS = [kind for kind in REAL if kind != "distance"]
COARSE = [(base, {"FEW_UNITS": 0}), *SHORT_RUNS]
COLUMNS = ["x1", "x2"]
LIMITS = [
    nbp.MaxDistance("min"),
    nbp.DoseSeparation("max"),
    nbp.MeanBalance(COLUMNS, "min", view="comparisons"),
]


def problem_with(*constraints, n=7, **options):
    return nbp.Problem.from_data(
        nbp.datasets.simulated(n), "dose", COLUMNS, constraints=constraints, **options
    )


def in_order(kinds):
    return st.lists(st.sampled_from(kinds), min_size=2, max_size=3, unique=True).flatmap(goal_cases)


def check_goals(case):
    design, _ = check(case)
    for constraint, words in zip(case.constraints, design.constraints["limit"], strict=True):
        assert words.endswith(" possible") or not is_open(constraint)


@pytest.mark.parametrize("kind", REAL)
@examples(3)
@given(data=st.data())
def test_each_goal_alone(kind, data):
    check_goals(data.draw(goal_cases([kind])))


@examples(8)
@given(case=in_order(list(GOALS)))
def test_goals_are_settled_in_order(case):
    check_goals(case)


@pytest.mark.parametrize("changes", [{"dose": 1.0}, {"x1": 0.0, "x2": 0.0}, {"x1": [0, 1.0] * 3, "x2": 0.0}])
def test_constant_doses_and_zero_or_tied_distances(changes):
    data = nbp.datasets.simulated(6).set_index("id").assign(**changes)
    constraints = (*LIMITS, nbp.MeanBalance(COLUMNS, "min", "slope"), nbp.Discard(1, math.inf))
    check_goals(Case(data, mahalanobis(data[COLUMNS]), None, size_penalty=math.inf, constraints=constraints))


def test_a_limit_that_the_lp_misses_by_its_own_tolerance_is_settled():
    data = nbp.datasets.simulated(6).set_index("id").assign(dose=[0.3, 0.6, 0.3, 0.45, 0.45, 0.15])
    data = data.assign(x1=[1.0, 4, 1, 1, 1, 0], x2=[-0.8, 0.4, -0.7, -0.5, -0.3, 0.2])
    check_goals(Case(data, mahalanobis(data[COLUMNS]), None, constraints=(LIMITS[2],)))


@examples(4)
@given(case=st.lists(st.sampled_from(MEANS), min_size=1, max_size=2, unique=True).flatmap(goal_cases))
def test_on_a_coarse_grid_the_stated_nearness_and_the_bound_are_true(case):
    with shrunk(COARSE):
        design = solve(case, gap=0)
    stars, rivals = as_stars(case, design), case.feasible()
    assert case.allows(stars)
    for constraint, words in zip(case.constraints, design.constraints["limit"], strict=True):
        if is_open(constraint):
            nearness = 0 if words.endswith(" possible") else float(re.search("within (.*)", words)[1])
            own, theirs = case.looseness(stars, constraint)[0], case.looseness(rivals, constraint)
            assert own - nearness <= theirs.min() + 1e-8
            rivals = Designs(rivals.center[theirs <= own + 1e-12])
    if case.fewest_discards_first:
        rivals = Designs(rivals.center[rivals.n_discarded <= stars.n_discarded[0]])
    if case.size_penalty == math.inf:
        rivals = Designs(rivals.center[rivals.extra_leaves <= stars.extra_leaves[0]])
    assert design.bound <= case.cost(rivals).min() * (1 + 1e-13) + 1e-8


def test_the_stated_nearness_is_rounded_up_from_the_last_level_that_is_ruled_out():
    problem = problem_with(nbp.MeanBalance("x1", "min", view="comparisons"), n=20)
    limit = replace(open_limits(problem)[0].limit, reached_by=lambda _: 0.13341)
    assert limit.proved(nbp.solve(problem.replace(constraints=[])).stars, 11).endswith("within 0.124")


@examples(5)
@given(case=in_order(list(GOALS)))
def test_the_whole_graph_model_settles_the_same_limits(case):
    problem, best = problem_of(case), case.optimum()
    stars = by_row(problem, solve_whole_graph(problem, 0.0, Clock()).stars)
    for constraint, least in best.tightest.items():
        assert case.looseness(stars, constraint)[0] == pytest.approx(least, abs=1e-8)


@pytest.mark.parametrize("limit", LIMITS, ids=repr)
def test_the_cross_check_agrees(limit):
    table = nbp.cross_check(problem_with(limit, n=6), solvers=[]).table.set_index("method")
    assert set(table.loc[["auto", "brute force", "whole graph", "certificate"], "verdict"]) == {"agrees"}


@pytest.mark.parametrize(("is_false", "verdict"), [(False, "agrees"), (True, "disagrees")])
def test_the_cross_check_holds_a_search_that_stops_short_to_its_floor_alone(is_false, verdict, monkeypatch):
    def stopped_short(problem, goal, floor, reached, *_):
        return limits.Tightest(reached if is_false else floor)

    monkeypatch.setattr(limits, "tightest_by_roles", stopped_short)
    monkeypatch.setattr("nbpmatch_opt.engines.bracket.Bracket.narrow", lambda *_, **__: None)
    with shrunk(COARSE):
        table = nbp.cross_check(problem_with(LIMITS[1], n=6), solvers=[]).table.set_index("method")
    assert table.loc["auto", "objective"] < table.loc["brute force", "objective"]
    assert table.loc["auto", "verdict"] == verdict


@pytest.mark.parametrize("limit", [*LIMITS, nbp.MeanBalance(COLUMNS, "min", "slope")], ids=repr)
def test_a_saved_design_is_certified_at_exactly_what_it_achieves(limit, tmp_path):
    design, path = nbp.solve(problem_with(nbp.MaxSize(3), limit)), tmp_path / "design.json"
    design.save(path)
    loaded = nbp.load(path)
    assert loaded.settings.constraints == design.settings.constraints
    assert loaded.constraints.equals(design.constraints)
    assert main(["check", str(path)]) == 0
    # Under a limit that the design misses by a hair, large prices could prove any bound.
    (part,) = parts_of(design.sample, design.settings, design.stars)
    for row in part.task.rules.rows:
        assert row.lower - 1e-12 <= total(row, part.task, design.stars) <= row.upper + 1e-12
    if getattr(limit, "view", "comparisons") == "comparisons":
        file = json.loads(path.read_text())
        assert script.main(path) == 0
        assert script.proved_bound(file) == pytest.approx(repriced(design), rel=1e-9)
        study = script.Study(file)
        assert [row.each for row in study.rows] == pytest.approx(
            [r.per_comparison for r in part.task.rules.rows]
        )
        costs = part.task.graph.cost(np.zeros(6, int), np.arange(1, 7))
        assert study.costs_from(0)[1:] == pytest.approx(costs)


@pytest.mark.parametrize("limit", LIMITS, ids=repr)
def test_other_sets_are_scored_without_a_claim_and_do_not_hold_a_search_back(limit):
    problem, plain = problem_with(limit, n=6), nbp.solve(problem_with(n=6))
    best = nbp.solve(problem, gap=0)
    assert "not proved" in nbp.evaluate(problem, plain.sets).constraints["limit"][0]
    for start in (plain, best):
        again = nbp.solve(problem, start=start, gap=0)
        assert again.objective == pytest.approx(best.objective)
        assert again.constraints.equals(best.constraints)
    with pytest.raises(nbp.InputError, match=r'needs a number for \w+, as "m(in|ax)" takes several models'):
        nbp.build_model(problem, "star")


def test_a_sweep_settles_each_goal():
    table = nbp.sweep(problem_with(n=5), constraints={repr(limit): [limit] for limit in LIMITS}).table
    alone = [nbp.solve(problem_with(limit, n=5)).objective for limit in LIMITS]
    assert list(table["objective"]) == pytest.approx(alone)


@pytest.mark.parametrize("limit", LIMITS, ids=repr)
def test_a_goal_that_unlimited_discards_make_vacuous_is_refused(limit):
    with pytest.raises(nbp.InputError, match=r"of 7 units.*Discard\(max_units=...\)"):
        nbp.solve(problem_with(limit, nbp.Discard(price=math.inf)))
    assert not nbp.solve(problem_with(limit, nbp.Discard(max_units=4))).notes
