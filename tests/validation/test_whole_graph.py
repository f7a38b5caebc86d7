"""The cross-check's own model, against the oracle that tries every design."""

import math

import numpy as np
import pytest
from hypothesis import given

from nbpmatch_opt.problem.task import Impossible, Task
from nbpmatch_opt.results.verify import audit
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.pieces import Pieces
from nbpmatch_opt.validation.whole_graph import solve_whole_graph
from tests.random_cases import binding_cases, constrained_cases, weighted_cases, whole_set_cases
from tests.test_against_brute_force import examples, problem_of


@examples(40)
@given(
    case=constrained_cases()
    | binding_cases()
    | weighted_cases("star")
    | weighted_cases("pairwise")
    | whole_set_cases()
)
def test_it_finds_the_optimum_or_proves_that_there_is_none(case):
    best, problem = case.optimum(), problem_of(case)
    if best is None:
        with pytest.raises(Impossible):
            solve_whole_graph(problem, 0.0, Clock())
        return
    outcome = solve_whole_graph(problem, 0.0, Clock())
    checked = audit(outcome.stars, problem.sample, problem.settings)
    assert not checked.violations
    assert [checked.objective, outcome.bound] == pytest.approx([best.objective] * 2, rel=1e-10, abs=1e-6)
    if case.size_penalty == math.inf:
        assert outcome.stars.extra_leaves == best.extra_leaves

    pieces = Pieces(Task.of(problem).with_strata_as_edges())
    start = pieces.making_up(outcome.stars)
    assert np.array_equal(pieces.stars(start > 0).center, outcome.stars.center)
    assert pieces.cost @ start == pytest.approx(checked.objective)
