"""A design in hand is checked as it stands, and each kind of planted fault is caught."""

import math
from dataclasses import replace

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.graph import Graph
from nbpmatch_opt.validation import methods, pieces
from tests.api.problems import costs, problem, table
from tests.validation.test_probing import Mistaken

RULES = (nbp.MaxSize(3), nbp.FineBalance("half", 1))


@pytest.fixture(autouse=True)
def only_the_shortlist(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_UNITS_LISTED", 10)


@pytest.fixture(scope="module")
def design():
    return nbp.solve(problem(30, constraints=RULES), gap=0)


@pytest.fixture(scope="module")
def overlooking(design):
    """The best design without one comparison that the optimum needs, with the prices of that search."""
    overlooked = nbp.Forbid(design.comparisons.nsmallest(1, "distance")[["center", "leaf"]])
    found = nbp.solve(problem(30, constraints=[*RULES, overlooked]), gap=0)
    assert found.objective > design.objective * 1.001
    return replace(found, settings=design.settings)


def checked(design, **options):
    check = nbp.cross_check(design, solvers=["highs"], **options)
    return check.agree, check.table.set_index("method")


def test_a_loaded_design_is_checked_without_a_solve(design, tmp_path, monkeypatch):
    design.save(tmp_path / "design.json")
    monkeypatch.delattr(methods, "solve_problem")
    agree, rows = checked(nbp.load(tmp_path / "design.json"))
    assert agree and rows.index[0] == "design" and "auto" not in rows.index
    assert rows.loc["mip, highs", "independent"]
    assert rows.loc["mip, highs", "bound"] == pytest.approx(design.objective)


@pytest.mark.parametrize("share_claimed", [1, 0.5])
def test_a_wrong_bound(design, overlooking, share_claimed):
    """The prices are true, and the bound above them is not."""
    bound = design.objective + share_claimed * (overlooking.objective - design.objective)
    gap, status = 1 - bound / overlooking.objective, "optimal" if share_claimed == 1 else "within_gap"
    agree, rows = checked(
        replace(overlooking, certificate=design.certificate, bound=bound, gap=gap, status=status)
    )
    assert not agree and rows.loc[["design", "certificate"], "verdict"].tolist() == ["disagrees", "agrees"]


def test_under_a_gap_a_solver_proves_no_more_than_is_true():
    given = problem(30, caliper=0, constraints=[nbp.MaxSize(3), nbp.FineBalance("half")])
    best, pairs_first = nbp.solve(given, gap=0), nbp.solve(given.replace(size_penalty=20), gap=0)
    worse = nbp.evaluate(given, pairs_first.sets, centers=pairs_first.matched_data()["center"])
    assert worse.objective > best.objective * 1.001
    worse = replace(worse, certificate=replace(best.certificate, bound=None), status="within_gap")
    _, rows = checked(worse, gap=1.001 - best.objective / worse.objective)
    assert 0.99 * best.objective < rows.loc["mip, highs", "bound"] <= best.objective
    assert checked(best)[1].loc["mip, highs", "bound"] == pytest.approx(best.objective)


def test_levels_of_even_size_need_no_extra_leaf():
    data = table(12).assign(side=np.arange(12) % 2)
    design = nbp.match(
        data, "dose", ["x1", "x2"], constraints=[nbp.MaxSize(2), nbp.FineBalance("side")], gap=0
    )
    assert checked(design)[1].loc["mip, highs", "verdict"] == "agrees"


def test_a_missed_comparison(design, overlooking):
    agree, rows = checked(overlooking)
    assert not agree and rows.loc[["design", "certificate"], "verdict"].tolist() == ["disagrees", "failed"]
    assert rows.loc["mip, highs", "objective"] == pytest.approx(design.objective)


def test_a_wrong_row():
    mistaken = Mistaken(nbp.FineBalance("half", 1), nbp.FineBalance("half", 2))
    agree, rows = checked(nbp.solve(problem(30, constraints=[mistaken])))
    assert not agree and rows.loc["constraints", "verdict"] == "failed"


def test_a_wrong_cost_in_the_record(design):
    agree, rows = checked(replace(design, audit=replace(design.audit, objective=design.objective + 1)))
    assert not agree and "the recorded objective" in rows.loc["design", "note"]


def test_a_wrong_cost_that_every_method_reads(monkeypatch):
    """The graph bars comparisons that the caliper allows."""
    real = Graph.of
    monkeypatch.setattr(
        Graph, "of", lambda sample, settings, _: real(sample, replace(settings, caliper=0.25))
    )
    agree, rows = checked(nbp.solve(problem(30)))
    assert not agree and "inf in the graph" in rows.loc["certificate", "note"]


def test_supplied_sets_agree_only_if_they_are_within_the_gap():
    given = problem(30)
    best, pairs = nbp.solve(given), nbp.solve(given.replace(size_penalty=math.inf))
    assert checked(nbp.evaluate(given, best.sets))[0]
    agree, rows = checked(nbp.evaluate(given, pairs.sets))
    assert not agree and rows.loc["design", "verdict"] == "inconclusive"
    assert checked(nbp.evaluate(given, pairs.sets), gap=1.001 - best.objective / pairs.objective)[0]


def test_sets_that_break_a_rule_fail():
    agree, rows = checked(nbp.evaluate(problem(30, caliper=0.45), np.arange(30) // 2, strict=False))
    assert not agree and "forbids comparing" in rows.loc["design", "note"]


def test_a_file_without_what_the_check_needs_is_refused(design, tmp_path):
    path = tmp_path / "design.json"
    design.save(path, covariates=False)
    with pytest.raises(nbp.InputError, match=r"without the columns 'x1'.*data="):
        nbp.cross_check(nbp.load(path))
    assert checked(nbp.load(path, data=table(30)[::-1]))[0]
    nbp.solve(nbp.Problem.from_distances(costs(8, caliper=0, caliper_penalty=0))).save(path)
    with pytest.raises(nbp.InputError, match="only the distances within its sets"):
        nbp.cross_check(nbp.load(path))
