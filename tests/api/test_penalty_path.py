"""The path of size penalties, against every design of small problems and against single solves."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given

import nbpmatch_opt as nbp
from nbpmatch_opt.api import envelope
from tests.api.problems import problem
from tests.oracle import is_open
from tests.random_cases import cases, constrained_cases
from tests.test_against_brute_force import examples, problem_of


def objective_at(path, size_penalty):
    piece = path.table[path.table["size_penalty"] <= size_penalty].iloc[-1]
    return piece["distance"] + size_penalty * piece["extra_leaves"]


@examples(20)
@given(case=cases(8) | constrained_cases(max_units=7))
def test_it_is_the_lower_envelope_of_every_design(case):
    assume(not any(map(is_open, case.constraints)))
    fewest = replace(case, size_penalty=math.inf).optimum()
    assume(fewest is not None)
    path = nbp.size_penalty_path(problem_of(case), gap=0)
    starts = path.table["size_penalty"].to_numpy()
    assert path.exact or starts[-1] > 1e9  # there rounding can leave a gap, and the path says so
    assert starts[0] == 0 and (np.diff(starts) > 0).all()
    assert path.table["extra_leaves"].iloc[-1] == fewest.extra_leaves
    for size_penalty in starts:
        best = replace(case, size_penalty=size_penalty).optimum()
        assert objective_at(path, size_penalty) == pytest.approx(best.objective, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("constraints", [[], [nbp.Discard(price=1.5)]], ids=["full", "with discards"])
def test_no_breakpoint_is_missing(constraints):
    given = problem(151, caliper=0.35, constraints=constraints, size_penalty=3)
    path = nbp.size_penalty_path(given)
    assert path.exact and len(path.table) > 5
    assert path.table["n_sets"].tolist() == [design.n_sets for design in path.designs]
    for start in path.table["size_penalty"]:
        assert objective_at(path, start) == pytest.approx(
            nbp.solve(given.replace(size_penalty=start)).objective
        )


def test_under_side_constraints_it_says_that_it_holds_within_the_gap():
    given = problem(
        60, caliper=0.35, constraints=[nbp.MaxSize(3), nbp.MeanBalance("x1", 0.05, view="comparisons")]
    )
    path = nbp.size_penalty_path(given, gap=0.03)
    assert not path.exact and "holds only within the gap" in str(path)
    for size_penalty in (0, 0.5, 2):
        assert (
            0.97 * objective_at(path, size_penalty)
            <= nbp.solve(given.replace(size_penalty=size_penalty), gap=0.002).objective
        )


def test_a_path_that_is_cut_short_says_so(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(envelope.Envelope, "_solve_between", interrupted)
    path = nbp.size_penalty_path(problem(60, caliper=0.35))
    assert (path.exact, len(path.designs)) == (False, 2) and "pieces may be missing" in path.notes[0]


def test_an_open_limit_is_refused():
    with pytest.raises(nbp.InputError, match='needs a number for slack, not "min"'):
        nbp.size_penalty_path(problem(10, constraints=[nbp.FineBalance("half", "min")]))


def test_the_plot_has_a_point_for_each_piece():
    from matplotlib.figure import Figure

    path = nbp.size_penalty_path(problem(60, caliper=0.35))
    for names, columns in [
        ({}, ["extra_leaves", "distance"]),
        ({"x": "size_penalty"}, ["size_penalty", "distance"]),
    ]:
        (line,) = nbp.plots.trade_off(path, ax=Figure().subplots(), **names).lines
        assert np.array_equal(np.transpose(line.get_data()), path.table[columns])
    with pytest.raises(nbp.InputError, match="no figure 'caliper'"):
        nbp.plots.trade_off(path, x="caliper")
