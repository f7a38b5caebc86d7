import math
from dataclasses import replace

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.edge_cover import candidates
from nbpmatch_opt.problem.price_list import PriceList
from nbpmatch_opt.problem.stars import Stars
from nbpmatch_opt.problem.task import Impossible, Options
from nbpmatch_opt.results.verify import audit
from nbpmatch_opt.runtime.progress import OutOfTime
from nbpmatch_opt.solvers.available import installed_solvers
from nbpmatch_opt.validation import entry, goals, matching, methods, pieces
from tests.api.problems import brute_force, costs, mostly_zero, problem
from tests.study import least_cover


def verdicts(check):
    return dict(zip(check.table["method"], check.table["verdict"], strict=True))


def test_every_installed_solver_runs():
    check = nbp.cross_check(problem(30))
    solvers = [f"mip, {name}" for name in installed_solvers()]
    assert list(verdicts(check)) == ["auto", "blossom", *solvers, "certificate"]
    assert check.agree
    assert check.table["objective"].dropna().to_numpy() == pytest.approx(least_cover(costs(30)))
    assert "The methods agree" in str(check)


@pytest.mark.parametrize(
    "settings",
    [
        {"size_penalty": math.inf},
        {"objective": "pairwise"},
        {"constraints": (nbp.MinSize(3),), "size_penalty": math.inf},
        {"constraints": (nbp.FineBalance("region", "min"),)},
        {"constraints": (nbp.MaxSize(2), nbp.Discard(2))},
        {"constraints": (nbp.MinSize(4), nbp.MaxSize(5))},
    ],
    ids=str,
)
def test_tiny_problems_are_also_tried_by_brute_force(settings):
    check, best = nbp.cross_check(problem(6, **settings), solvers=[]), brute_force(6, **settings)
    assert check.agree
    assert verdicts(check)["brute force"] == "agrees"
    runs = check.table[~check.table["status"].isin(["floor", "skipped", "consistent"])]
    if best is None:
        assert set(runs["status"]) == {"infeasible"}
    else:
        assert runs["objective"].to_numpy() == pytest.approx(best)


@pytest.mark.parametrize(("constraint", "status"), [(nbp.MinSize(3), "floor"), (nbp.SetCount(2), "optimal")])
def test_the_matching_is_a_floor_or_else_the_answer(constraint, status):
    run = nbp.cross_check(problem(12, constraints=[constraint]), solvers=[]).table.iloc[1]
    assert (run["method"], run["status"]) == ("blossom, relaxed", status)
    assert run["bound"] == pytest.approx(least_cover(costs(12)))


@pytest.fixture
def planted(monkeypatch):
    """Cross-check with a back end in place of the MIP."""

    def check(back_end, given):
        def solve(problem, options, clock, real=methods.solve_problem):
            def honest(**changes):
                return real(problem.replace(**changes), Options(), clock)

            return back_end(problem, honest) if options.method == "mip" else honest()

        monkeypatch.setattr(methods, "solve_problem", solve)
        return nbp.cross_check(given, solvers=["highs"])

    return check


def called_optimal(**changes):
    def back_end(problem, honest):
        outcome = honest(**changes)
        return replace(outcome, bound=audit(outcome.stars, problem.sample, problem.settings).objective)

    return back_end


def invalid(problem, honest):
    return replace(honest(), stars=Stars(np.arange(problem.n_units) | 1))


def raising(error):
    def back_end(problem, honest):
        raise error

    return back_end


@pytest.mark.parametrize(
    ("back_end", "settings", "verdict"),
    [
        (called_optimal(size_penalty=50), {}, "disagrees"),
        (called_optimal(size_penalty=0.5), {"caliper": 0.7, "caliper_penalty": 1e5}, "disagrees"),
        (called_optimal(size_penalty=0), {"size_penalty": math.inf}, "disagrees"),
        (lambda problem, honest: replace(honest(), bound=1e3), {}, "failed"),
        (invalid, {}, "failed"),
        (raising(Impossible), {}, "disagrees"),
    ],
    ids=["dearer", "dearer beside penalties", "more leaves", "bound", "invalid", "infeasible"],
)
def test_a_wrong_back_end_is_caught(planted, back_end, settings, verdict):
    check = planted(back_end, problem(60, **settings))
    assert not check.agree
    assert verdicts(check)["mip, highs"] == verdict
    assert verdicts(check)["auto"] == "agrees"
    assert "DO NOT agree" in str(check)


@pytest.mark.parametrize(
    "back_end",
    [raising(OutOfTime), lambda problem, honest: replace(honest(), bound=1.0)],
    ids=["no design", "the right design without its proof"],
)
def test_a_run_out_of_time_confirms_nothing(planted, monkeypatch, back_end):
    monkeypatch.setitem(entry.MOST_UNITS, "blossom", 10)
    check = planted(back_end, problem(30))
    assert verdicts(check) == {
        "auto": "inconclusive",
        "blossom": "skipped",
        "mip, highs": "inconclusive",
        "certificate": "agrees",
    }
    assert not check.agree
    assert "The check is inconclusive" in str(check)


BALANCED = (nbp.MaxSize(3), nbp.FineBalance("half", 1))


@pytest.mark.parametrize("fault", ["dearer", "infeasible"])
def test_a_fault_of_the_engine_is_caught_by_the_whole_graph(monkeypatch, fault):
    given = problem(14, constraints=BALANCED)
    best = nbp.solve(given, gap=0)
    overlooked = nbp.Forbid(best.comparisons[["center", "leaf"]].head(1))

    def solve(problem, options, clock, real=methods.solve_problem):
        if fault == "infeasible":
            raise Impossible
        outcome = real(problem.replace(constraints=[*BALANCED, overlooked]), Options(), clock)
        return replace(outcome, bound=audit(outcome.stars, problem.sample, problem.settings).objective)

    monkeypatch.setattr(methods, "solve_problem", solve)
    check = nbp.cross_check(given, solvers=[], gap=0)
    table = check.table.set_index("method")
    assert not check.agree
    assert table.loc["auto", "verdict"] == "disagrees"
    assert table.loc["whole graph", "objective"] == pytest.approx(best.objective)
    assert table.index[table["independent"]].tolist()[:2] == ["blossom, relaxed", "whole graph"]


def test_the_whole_graph_confirms_infeasibility():
    check = nbp.cross_check(problem(11, constraints=[nbp.MinSize(3), nbp.MaxSize(3)]), solvers=[])
    assert check.agree
    assert check.table.set_index("method").loc["whole graph", "status"] == "infeasible"


def test_agreement_without_an_independent_run_says_so(monkeypatch):
    monkeypatch.setattr(pieces, "MOST_PIECES", 20)
    check = nbp.cross_check(problem(14, constraints=BALANCED, objective="pairwise"), solvers=["highs"])
    assert verdicts(check)["whole graph"] == verdicts(check)["certificate"] == "skipped"
    assert "no independent run finished" in str(check)


@pytest.fixture
def as_at_study_size(monkeypatch):
    """The exact reduction leaves too many comparisons, and the whole graph too many variables."""
    for module in (candidates, matching):
        monkeypatch.setattr(module, "EDGES_ANYWAY", 0)
        monkeypatch.setattr(module, "EDGES_A_UNIT", 4)
    monkeypatch.setattr(pieces, "MOST_UNITS_LISTED", 10)


@pytest.mark.parametrize(
    "given",
    [
        problem(40, size_penalty=5),
        problem(41, size_penalty=1e15),
        mostly_zero(41, size_penalty=math.inf),
        problem(40, constraints=[nbp.MaxSize(2)]),
        problem(40, constraints=[nbp.MaxSize(2), nbp.Discard(price=math.inf), nbp.ExactMatch("region")]),
    ],
    ids=["5", "huge", "fewest leaves", "pairs", "fewest discards in strata"],
)
def test_the_matchings_are_independent_at_any_size(as_at_study_size, given):
    check = nbp.cross_check(given, solvers=["highs"], gap=0)
    rows = check.table.set_index("method").iloc[1:].query("engine.str.endswith('shortlist')")
    assert check.agree and len(rows) == 2
    assert rows["independent"].all() and set(rows["status"]) == {"optimal"}
    assert rows["objective"].to_numpy() == pytest.approx(check.table["objective"][0], rel=1e-12)


def test_without_verified_prices_a_matching_is_not_independent(as_at_study_size, monkeypatch):
    monkeypatch.setattr("nbpmatch_opt.engines.edge_cover.full.for_cover", lambda *_: None)
    table = nbp.cross_check(problem(40, size_penalty=5), solvers=[]).table
    assert table["status"][1] == "optimal" and not table["independent"].any()


@pytest.mark.parametrize("settings", [{"size_penalty": math.inf}, {"constraints": [nbp.MaxSize(2)]}], ids=str)
@pytest.mark.parametrize("n", [9, 41])
def test_a_count_that_only_the_engine_vouches_for_is_not_independent(
    as_at_study_size, monkeypatch, n, settings
):
    def is_independent():
        return nbp.cross_check(mostly_zero(n, **settings), solvers=[]).table["independent"][1]

    assert is_independent()
    monkeypatch.setattr(goals, "fewest_singles", lambda graph, clock: (n, PriceList(np.ones(n), n)))
    assert not is_independent()


def test_each_solver_proves_the_gap_under_side_constraints(as_at_study_size):
    given = problem(30, constraints=[*BALANCED, nbp.MeanBalance(["x1"], 0.02, view="comparisons")])
    check = nbp.cross_check(given, gap=0.01)
    rows = check.table[check.table["method"].str.startswith("mip")]
    assert check.agree and len(rows) == len(installed_solvers()) and rows["independent"].all()
    assert (rows["bound"] >= 0.99 * rows["objective"]).all()


def test_or_tools_solves_the_priced_matching_of_balanced_pairs():
    given = problem(40, constraints=[nbp.MaxSize(2), nbp.MeanBalance(["x1", "x2"], 0.02, view="comparisons")])
    table = nbp.cross_check(given, solvers=[], gap=0.05).table.set_index("method")
    assert (
        table.loc["blossom, priced", "independent"] and "OR-Tools" in table.loc["blossom, priced", "engine"]
    )
    bounds = table.loc[["blossom, relaxed", "certificate", "blossom, priced"], "bound"]
    assert bounds.iloc[0] + 0.01 < bounds.iloc[1] <= bounds.iloc[2] + 1e-6


def test_a_gap_given_as_a_percentage_is_refused():
    with pytest.raises(nbp.InputError, match=r"1% is 0\.01"):
        nbp.cross_check(problem(8), gap=1)
