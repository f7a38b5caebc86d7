"""Whatever OR-Tools does, the caller gets the optimum and learns which engine found it."""

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.progress import Progress
from nbpmatch_opt.solvers import or_tools
from nbpmatch_opt.solvers.worker import Worker
from tests.solvers import misbehaving
from tests.solving.problems import costs, problem
from tests.study import least_cover


def test_a_penalty_of_100_000_does_not_swamp_small_distances():
    data = problem(60)._sample.data
    distances = 1e-4 * costs(60, caliper=-1)
    penalties = costs(60, caliper=0.7, caliper_penalty=1e5) - costs(60, caliper=-1) > 1
    given = nbp.Problem.from_distances(distances, dose="dose", data=data, caliper=0.7, caliper_penalty=1e5)
    design = nbp.solve(given, method="blossom")
    if design.notes:
        pytest.skip(design.notes[0])
    assert design.engine == "OR-Tools blossom"
    assert design.objective > 1e5
    # Any penalty above all the distances together gives the same sets.
    assert design.comparisons["distance"].sum() == pytest.approx(least_cover(distances + penalties) % 1)


@pytest.mark.parametrize(
    ("fault", "said", "verdict"),
    [
        ("crash", "process ended", "skipped"),
        ("garbled_reply", "process ended", "skipped"),
        ("no_library", "no shared library", "skipped"),
        ("nothing", "not a perfect matching", "failed"),
        ("out_of_range", "not a perfect matching", "failed"),
        ("absent_edges", "not in the graph", "failed"),
        ("valid_but_dear", "a cheaper matching exists", "failed"),
    ],
)
def test_the_built_in_engine_takes_over(monkeypatch, fault, said, verdict):
    monkeypatch.setattr(or_tools, "perfect_matching", getattr(misbehaving, fault))
    design = nbp.solve(problem(30), method="blossom")
    assert (design.engine, design.status) == ("built-in blossom", "optimal")
    assert design.objective == pytest.approx(least_cover(costs(30)))
    assert said in design.notes[0]
    if fault != "garbled_reply":
        check = nbp.cross_check(problem(30), solvers=[])
        assert check.table["verdict"].tolist() == ["inconclusive", verdict]
        assert said in str(check)
        assert not check.agree


def test_a_hang_is_ended_in_time_for_the_built_in_engine(monkeypatch):
    now, hung = [0.0], []

    def call(worker, clock, *arguments, real=Worker.call, **options):
        hung.append(worker)
        monkeypatch.setattr(clock, "note", lambda step: now.append(now[-1] + 40 * worker.alive))
        return real(worker, clock, *arguments, **options)

    monkeypatch.setattr(or_tools, "perfect_matching", misbehaving.hang)
    monkeypatch.setattr(Progress, "elapsed", property(lambda clock: now[-1]))
    monkeypatch.setattr(Worker, "call", call)
    design = nbp.solve(problem(30), method="blossom", time_limit=100)
    assert (design.engine, design.status) == ("built-in blossom", "optimal")
    assert "did not finish in time" in design.notes[0]
    assert [worker.alive for worker in hung] == [False]
