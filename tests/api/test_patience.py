"""With neither a gap nor a time limit given, a search that has a design stops once more work does not pay."""

import math

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.api import entry
from nbpmatch_opt.api.finishing import STALLED
from nbpmatch_opt.cli import main
from nbpmatch_opt.engines.strata import solve_task
from nbpmatch_opt.problem.task import Options, Task
from nbpmatch_opt.runtime.progress import Clock

DATA = nbp.datasets.simulated(61, seed=2)
TRIPLES = nbp.Problem.from_data(
    DATA, "dose", ["x1", "x2", "x3"], constraints=[nbp.MinSize(3), nbp.MaxSize(4)]
)


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(entry, "PATIENCE", 1e-9)


def test_it_stops_the_same_way_each_time_and_says_how_to_go_on():
    first, again = nbp.solve(TRIPLES), nbp.solve(TRIPLES)
    assert (first.status, first.notes, first.gap > 0.001) == ("time_limit", (STALLED,), True)
    assert first.sets.equals(again.sets) and first.bound == again.bound
    further = nbp.solve(TRIPLES, start=first, time_limit=60)
    assert (further.gap <= 0.001, further.notes) == (True, ())
    assert first.bound <= further.objective <= first.objective


@pytest.mark.parametrize("given", [{"gap": 0.001}, {"time_limit": 600}, {"time_limit": None}], ids=str)
def test_a_gap_or_a_limit_that_is_given_is_kept_even_if_it_is_the_default(given):
    assert nbp.solve(TRIPLES, **given).gap <= 0.001


def test_a_search_without_a_design_goes_on():
    """So few units go straight to the LP, which is where work is counted."""
    constraints = [nbp.MinSize(3), nbp.MaxSize(4), nbp.FineBalance("region", 1)]
    assert nbp.match(DATA[:20], "dose", ["x1", "x2"], constraints=constraints).violations == ()


def test_a_stratum_that_a_matching_settles_leaves_no_count_of_work_to_the_next():
    data = DATA[:22].assign(site=[0] * 2 + [1] * 20)
    constraints = [nbp.ExactMatch("site"), nbp.OneSided(), nbp.MaxSize(3)]
    options = Options(gap=1e-3, patience=1e-9)
    solve_task(
        Task.of(nbp.Problem.from_data(data, "dose", ["x1"], constraints=constraints)),
        options,
        clock := Clock(),
    )
    assert clock.work_left == math.inf


def test_a_goal_whose_trials_are_cut_short_is_not_called_proved(monkeypatch):
    monkeypatch.setattr("nbpmatch_opt.engines.open_limits._floor", lambda *_: 0)
    constraints = [
        nbp.MaxSize(3),
        nbp.FineBalance("region", "min"),
        nbp.DoseSeparation(1.6 * DATA["dose"].std()),
    ]
    problem = nbp.Problem.from_data(DATA[:20], "dose", ["x1", "x2"], constraints=constraints)
    design = nbp.solve(problem)
    assert design.status == "time_limit" and STALLED in design.notes
    assert any("proved to be the least" in note for note in design.notes)
    assert nbp.solve(problem, time_limit=60).status != "time_limit"


def test_the_command_names_its_own_flags(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "units.csv", index=False)
    flags = ["--dose", "dose", "--covariates", "x1,x2,x3", "--min-size", "3", "--max-size", "4"]
    main(["match", str(path), *flags])
    assert "--start and --time-limit" in " ".join("".join(capsys.readouterr()).split())
