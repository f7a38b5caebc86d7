"""The time limit and Ctrl-C, at chosen readings of a clock that counts its ticks."""

import math
import re
from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.api import entry, finishing
from nbpmatch_opt.engines.edge_cover import full, mip
from nbpmatch_opt.engines.lexicographic import Lexicographic
from nbpmatch_opt.engines.neighbours import partners
from nbpmatch_opt.engines.side_constraints.heuristic import ascent
from nbpmatch_opt.runtime import progress
from nbpmatch_opt.runtime.progress import Clock, Progress
from tests.api.problems import costs, problem
from tests.study import least_cover
from tests.witness import unless_out_of_time

PROBLEMS = {
    "cover": ({}, "auto"),
    "cover by mip": ({}, "mip"),
    "cover by blossom": ({"size_penalty": 5}, "blossom"),
    "fewest leaves": ({"size_penalty": math.inf}, "auto"),
    "pairs": ({"constraints": [nbp.MaxSize(2), nbp.Discard(4)]}, "auto"),
    "strata": ({"constraints": [nbp.ExactMatch("half"), nbp.MaxSize(3)], "caliper": 0}, "mip"),
    "least slack": ({"constraints": [nbp.FineBalance("half", "min")]}, "auto"),
    "cap": ({"constraints": [nbp.MaxSize(3)], "caliper": 0.4, "caliper_penalty": 9}, "auto"),
    "cap by blossom": ({"constraints": [nbp.MaxSize(3)], "caliper": 0.4, "caliper_penalty": 9}, "blossom"),
}


@pytest.fixture
def stopping(monkeypatch):
    """Solve with a clock that stands still until one tick, and then runs out or is interrupted."""
    monkeypatch.setattr(Progress, "elapsed", property(lambda clock: getattr(clock, "now", 0.0)))

    def solve(given, method, at=math.inf, interrupt=False):
        class Counting(Clock):
            ticks = 0

            def tick(self, step):
                Counting.ticks += 1
                if Counting.ticks == at and interrupt:
                    raise KeyboardInterrupt
                self.now = 1e4 * (Counting.ticks >= at and not interrupt)
                super().tick(step)

        monkeypatch.setattr(entry, "Clock", Counting)
        return nbp.solve(given, method=method, gap=0, progress=False), Counting.ticks

    return solve


@pytest.mark.parametrize("interrupt", [False, True], ids=["time limit", "Ctrl-C"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stopped_search_gives_its_best_design_and_a_true_bound(stopping, name, interrupt):
    settings, method = PROBLEMS[name]
    given = problem(20, **settings)
    best, ticks = stopping(given, method)
    designs = 0
    for at in sorted({1, *(math.ceil(share * ticks) for share in (0.4, 0.7, 0.9, 1))}):
        try:
            design, _ = stopping(given, method, at, interrupt)
        except (KeyboardInterrupt, nbp.SolverError) as error:
            assert isinstance(error, KeyboardInterrupt) == interrupt
            assert interrupt or "within time_limit=600" in str(error)
            assert not designs
            continue
        designs += 1
        assert design.bound <= best.objective + 1e-9
        assert nbp.evaluate(given, design.sets).violations == ()
        if design.status == "optimal":
            assert design.objective == pytest.approx(best.objective)
        else:
            assert design.status == "time_limit"
            assert any("Ctrl-C" in note for note in design.notes) == interrupt
    assert designs


def ranks(design):
    """What is minimized before the distance, in any of the requests below."""
    imbalance = design.constraints["achieved"].str.extract(r"imbalance (\d+)")[0].dropna().astype(int)
    return list(imbalance), design.stars.extra_leaves * (design.settings.size_penalty > 1)


RANKED = {
    "least slack": {"constraints": [nbp.MaxSize(3), nbp.FineBalance("region", "min")], "caliper": 0.2},
    "fewest leaves": {"size_penalty": math.inf, "caliper": 0.3},
    "dear leaves": {"size_penalty": 1e9, "caliper": 0.3},
    "fewest leaves, balanced": {"size_penalty": math.inf, "constraints": [nbp.DoseSeparation(0.5)]},
    "dear leaves, balanced": {"size_penalty": 1e9, "constraints": [nbp.DoseSeparation(0.5)]},
    "in strata": {
        "size_penalty": math.inf,
        "caliper": 0.3,
        "constraints": [nbp.ExactMatch("half"), nbp.MaxSize(4), nbp.OneSided()],
    },
}


@pytest.mark.parametrize("name", RANKED)
def test_a_goal_that_ranks_first_is_not_called_settled_before_it_is(stopping, name, monkeypatch):
    """A matching starts from a low price, so that each first design has too many of its count."""
    monkeypatch.setattr(full, "FIRST_PENALTY", 1e-3)
    data = nbp.datasets.simulated(18, seed=1).assign(half=np.arange(18) % 2)
    given = nbp.Problem.from_data(data, "dose", ["x1", "x2"], **RANKED[name])
    best, ticks = stopping(given, "auto")
    unsettled = 0
    for at in np.unique(np.geomspace(1, ticks, 16).round()):
        with unless_out_of_time():
            design, _ = stopping(given, "auto", at)
            assert design.bound <= best.objective * (1 + 1e-12)
            if design.status == "optimal":
                assert (ranks(design), design.objective) == (
                    ranks(best),
                    pytest.approx(best.objective, abs=1e-5),
                )
            unsettled += ranks(design) != ranks(best)
    assert unsettled


def test_more_time_never_gives_a_stratum_a_worse_design_than_its_first(stopping, monkeypatch):
    data = nbp.datasets.simulated(18, seed=1).assign(half=np.arange(18) % 2)
    given = nbp.Problem.from_data(data, "dose", ["x1", "x2"], **RANKED["in strata"] | {"caliper": 0})
    _, ticks = stopping(given, "auto")
    extra_leaves = []
    for at in range(ticks // 2, ticks):
        with unless_out_of_time():
            extra_leaves.append(stopping(given, "auto", at)[0].stars.extra_leaves)
    assert max(extra_leaves) == extra_leaves[0]


def test_ctrl_c_inside_a_solver_keeps_the_design_that_it_has_sent(monkeypatch):
    given = problem(20, constraints=[nbp.MaxSize(3), nbp.FineBalance("half", 1)])
    best = nbp.solve(given, gap=0).objective

    def note(clock, step):
        if clock.standing.startswith("best"):
            raise KeyboardInterrupt

    monkeypatch.setattr(Clock, "note", note)
    design = nbp.solve(given, method="mip", gap=0)
    assert design.status == "time_limit"
    assert "Ctrl-C" in design.notes[0]
    assert design.bound < best <= design.objective + 1e-9


def test_an_edge_cover_mip_that_is_stopped_hands_over_the_built_in_engines_sets(monkeypatch):
    def stopped(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(mip, "solve_mip", stopped)
    design = nbp.solve(problem(30), method="mip")
    assert (design.engine, design.notes) == ("built-in blossom", (mip.CUT_SHORT,))
    assert design.objective == pytest.approx(least_cover(costs(30)))
    assert nbp.cross_check(problem(30), solvers=["highs"]).table["verdict"].iloc[-1] == "inconclusive"


def test_progress_shows_the_incumbent_and_the_gap(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    given = problem(20, constraints=[nbp.MaxSize(3), nbp.FineBalance("half", 1)])
    design = nbp.solve(given, method="mip", gap=0, progress=True)  # "auto" ends at its first design
    printed = capsys.readouterr()
    assert not printed.out
    standings = re.findall(r"best ([\d.]+), bound ([\d.]+), gap [\d.]+%", printed.err)
    assert standings
    assert all(float(bound) - 1e-4 <= design.objective <= float(best) + 1e-4 for best, bound in standings)
    nbp.solve(given, progress=False)
    assert not capsys.readouterr().err


def ticks_during(step, given, monkeypatch):
    """How often the clock is read in this step, before the next one starts."""
    steps = []

    def tick(clock, text):
        if steps and not text.startswith(step):
            raise KeyboardInterrupt
        steps.extend([text] if text.startswith(step) else [])

    monkeypatch.setattr(Clock, "tick", tick)
    with suppress(KeyboardInterrupt):
        nbp.solve(given)
    return len(steps)


def test_a_long_table_of_edges_is_searched_in_parts(monkeypatch):
    first, second = np.triu_indices(60, 1)
    edges = pd.DataFrame({"a": first, "b": second, "distance": costs(60)[first, second]})
    given = nbp.Problem.from_distances(edges)
    monkeypatch.setattr(partners, "EDGES_AT_ONCE", 500)
    assert nbp.solve(given).objective == pytest.approx(least_cover(costs(60)))
    assert ticks_during("nearest partners", given, monkeypatch) >= 2 * len(edges) // 500


def test_reading_the_clock_after_every_long_step_of_the_ascent_changes_no_design(monkeypatch):
    given = nbp.Problem.from_data(nbp.datasets.simulated(50), "dose", ["x1"], constraints=[nbp.MinSize(5)])
    usual = nbp.solve(given, gap=0.5)
    monkeypatch.setattr(ascent, "WORK_PER_CALL", 0)
    assert nbp.solve(given, gap=0.5).sets.equals(usual.sets)
    assert ticks_during("pricing the units", given, monkeypatch) == ascent.STAGES[0].steps


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_in_the_verifier_keeps_the_design_unless_it_is_repeated(presses, monkeypatch):
    given, audit, left = problem(8, 1, 0), finishing.audit, iter(range(presses))
    best = nbp.solve(given).objective

    def interrupted(*arguments):
        if next(left, None) is not None:
            raise KeyboardInterrupt
        return audit(*arguments)

    monkeypatch.setattr(finishing, "audit", interrupted)
    with pytest.raises(KeyboardInterrupt) if presses == 2 else nullcontext():
        assert nbp.solve(given).objective == best


def test_a_slack_whose_trials_all_ran_out_of_time_is_not_called_least(monkeypatch):
    def too_slow(*_):
        raise progress.OutOfTime

    monkeypatch.setattr(Lexicographic, "trial", too_slow)
    monkeypatch.setattr("nbpmatch_opt.engines.open_limits._floor", lambda *_: 0)
    data = nbp.datasets.simulated(8).assign(region=list("aaabbbbb"))  # Odd levels need some slack.
    design = nbp.match(data, "dose", ["x1"], constraints=[nbp.MaxSize(2), nbp.FineBalance("region", "min")])
    assert design.status == "time_limit"
    assert any("proved to be the least" in note for note in design.notes)
