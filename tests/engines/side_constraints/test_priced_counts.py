"""Settle a count first even where its price is modest, so that more of it often pays."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import pytest
from hypothesis import given

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.lexicographic import Lexicographic
from nbpmatch_opt.engines.side_constraints import priced_counts
from nbpmatch_opt.runtime.progress import OutOfTime
from tests.engines.shrunk import shrunk
from tests.random_cases import cases, one_of
from tests.test_against_brute_force import check, examples

EVERY_PRICE = [(priced_counts, {"OVERWHELMING_PRICE": 1e-5})]


@pytest.mark.parametrize("size_penalty", [0.01, 50])
def test_a_bound_holds_whichever_of_its_searches_runs_out_of_time(size_penalty):
    data = nbp.datasets.simulated(16, seed=1)
    options = {
        "size_penalty": size_penalty,
        "constraints": [nbp.MaxSize(4), nbp.MeanBalance("x1", 1, view="comparisons")],
    }
    problem = nbp.Problem.from_data(data, "dose", ["x1", "x2"], **options)
    best = nbp.solve(problem, gap=0)
    assert (best.n_sets < 8) == (size_penalty < 1)  # the fewest extra leaves are none
    for last in range(1, 30):
        searches = count(1)

        def timed(
            task, nearest, options, clock, known, search=priced_counts.cheapest_design, at=(searches, last)
        ):
            clock.interrupted |= next(at[0]) > at[1]
            clock.tick("")
            return search(task, nearest, options, clock, known)

        with shrunk([*EVERY_PRICE, (priced_counts, {"cheapest_design": timed})]), suppress(KeyboardInterrupt):
            design = nbp.solve(problem, gap=0)
            assert design.bound <= best.objective + 1e-9
            assert design.objective * (1 - design.gap) <= best.objective + 1e-9
        if next(searches) <= last:
            break
    assert (design.objective, design.status) == (pytest.approx(best.objective), "optimal")


def test_a_count_whose_trials_ran_out_of_time_is_not_called_fewest(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(Lexicographic, "trial", out_of_time)
    options = {"size_penalty": float("inf"), "constraints": [nbp.MeanBalance("x1", 1, view="comparisons")]}
    design = nbp.match(nbp.datasets.simulated(16, seed=1), "dose", ["x1", "x2"], **options)
    assert (design.n_sets < 8, design.status) == (True, "time_limit")


@examples(10)
@given(
    case=cases(6, calipers=(0.3, 0.15)),
    caliper_penalty=one_of(0.5, 2.0, float("inf")),
    size_penalty=one_of(0.25, 0, 1),
    other=one_of(nbp.FineBalance("sex", 1), nbp.Discard(3, 0.25)),
)
def test_against_brute_force(case, caliper_penalty, size_penalty, other):
    prices = {"caliper_penalty": caliper_penalty, "size_penalty": size_penalty}
    with shrunk(EVERY_PRICE):
        check(replace(case, constraints=(nbp.MaxSize(4), other), **prices))
