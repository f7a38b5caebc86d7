"""A start, a seed and a solver's options."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.api import entry
from nbpmatch_opt.engines.side_constraints import heuristic_steps
from nbpmatch_opt.runtime.progress import OutOfTime
from tests.engines.shrunk import HEURISTICS, shrunk
from tests.random_cases import constrained_cases
from tests.test_against_brute_force import check, examples, problem_of

DATA = nbp.datasets.simulated(300, seed=1)


def balanced(tol=0.02, data=DATA, **options):
    constraints = [
        nbp.MaxSize(4),
        nbp.FineBalance("region"),
        nbp.MeanBalance(["x1", "x2"], tol, view="comparisons"),
    ]
    return nbp.Problem.from_data(
        data, "dose", ["x1", "x2", "x3"], id="id", constraints=constraints, **options
    )


@pytest.fixture(scope="module")
def by_seed():
    return [nbp.solve(balanced(), gap=0.05, seed=seed) for seed in range(6)]


@pytest.fixture(scope="module")
def close(by_seed):
    return min(by_seed, key=lambda each: each.objective)


def test_the_result_is_never_worse_than_a_valid_start(by_seed, close):
    seed = max(range(len(by_seed)), key=lambda seed: by_seed[seed].objective)
    assert by_seed[seed].objective > close.objective
    assert nbp.solve(balanced(), gap=0.05, seed=seed, start=close).objective <= close.objective


def test_a_valid_start_is_kept_if_the_search_does_worse_or_finds_nothing(close, monkeypatch):
    def without_start(problem, options, clock, solve=entry.solve_problem):
        return solve(problem, type(options)(gap=options.gap), clock)

    monkeypatch.setattr(entry, "solve_problem", without_start)
    design = nbp.solve(balanced(), gap=0.5, start=close)
    assert design.sets.equals(close.sets) and 0 < design.bound <= close.objective

    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(entry, "solve_problem", out_of_time)
    design = nbp.solve(balanced(), start=close)
    assert (design.objective, design.bound, design.status) == (close.objective, 0, "time_limit")
    with pytest.raises(nbp.SolverError, match="No design was found"):
        nbp.solve(balanced(0.0001), start=close)


@pytest.mark.parametrize("saved", [False, True])
def test_a_start_for_looser_limits_is_repaired_from_its_own_prices(close, saved, monkeypatch, tmp_path):
    close.save(tmp_path / "design.json")
    assert nbp.evaluate(
        balanced(0.005), close.sets, centers=close.matched_data()["center"], strict=False
    ).violations
    monkeypatch.setattr(heuristic_steps, "climb", lambda *_: pytest.fail("it began again"))
    design = nbp.solve(
        balanced(0.005), gap=0.02, start=nbp.load(tmp_path / "design.json") if saved else close
    )
    assert (design.violations, design.status) == ((), "within_gap")


@pytest.mark.parametrize(
    "other",
    [
        balanced(data=DATA[::-1][20:]),
        balanced(caliper=0.3),
        balanced(distance="euclidean", weights=[900, 1, 1]),
    ],
    ids=["other rows", "another caliper", "another distance"],
)
def test_a_start_from_another_problem_gives_a_true_bound(close, other):
    cold, warm = nbp.solve(other, gap=0.05), nbp.solve(other, gap=0.05, start=close)
    assert warm.gap <= 0.05 and warm.bound <= cold.objective and cold.bound <= warm.objective


@examples(8)
@given(case=constrained_cases(), dropped=st.integers(0, 4))
def test_against_brute_force_from_the_optimum_without_one_constraint(case, dropped):
    looser = [each for k, each in enumerate(case.constraints) if k != dropped]
    try:
        start = nbp.solve(problem_of(case).replace(constraints=looser))
    except nbp.InfeasibleError:
        start = None
    with shrunk(HEURISTICS):
        check(case, start=start)


def test_starts_that_cannot_be_used(close):
    with pytest.raises(nbp.InputError, match=r"start must be a Design, not a Series.*evaluate"):
        nbp.solve(balanced(), start=close.sets)
    with pytest.raises(nbp.InputError, match="shares no unit"):
        nbp.solve(balanced(data=DATA.assign(id=np.arange(300) + 0.5)), start=close)


def test_a_seed_gives_another_design_within_the_gap_and_the_same_one_each_time():
    first, second, again = (nbp.solve(balanced(), gap=0.05, seed=seed) for seed in (0, 10**12, 10**12))
    assert second.sets.equals(again.sets) and not second.sets.equals(first.sets)
    assert second.gap <= 0.05
    with pytest.raises(nbp.InputError, match="seed"):
        nbp.solve(balanced(), seed=-1)


def small(*constraints):
    return nbp.Problem.from_data(DATA[:10], "dose", ["x1"], constraints=constraints)


@pytest.mark.parametrize("constraints", [[], [nbp.MinSize(3)]], ids=["edge cover", "star"])
def test_options_reach_the_solver(constraints, tmp_path):
    options = {"log_file": str(tmp_path / "highs.log")}
    assert nbp.solve(small(*constraints), method="mip", solver_options=options).status == "optimal"
    assert (tmp_path / "highs.log").exists()
