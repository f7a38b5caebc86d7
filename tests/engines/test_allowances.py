"""A bound allows for tie-breaks, rounding and unfinished pricing. Here they are made large enough to see."""

import math
from itertools import product

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.blossom import priced
from nbpmatch_opt.engines.edge_cover import candidates, doubled, full, mip
from nbpmatch_opt.engines.edge_cover.pairing import fewest_singles
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.engines.side_constraints import search
from nbpmatch_opt.runtime.progress import OutOfTime
from tests.api.problems import costs, problem
from tests.engines.shrunk import shrunk
from tests.study import least_cover


def out_of_time(*_):
    raise OutOfTime


COARSE = {
    "tie-break": ("auto", [(priced, {"TIE_BREAK": 1.0})]),
    "stopped": ("auto", [(nearest, {"PARTNERS": 2}), (priced, {"_price_pairs": out_of_time})]),
    "pricing cut short": (
        "auto",
        [(nearest, {"PARTNERS": 2}), (priced, {"TIE_SHORTFALL": 1e30, "TIE_ROUNDS": 1})],
    ),
    "tie-break of the MIP": ("mip", [(mip, {"TIE_BREAK": 5.0, "LEAST_GAP": 0, "CLOSED_GAP": 100.0})]),
    "quanta of OR-Tools": ("blossom", [(doubled, {"LARGEST_COST": 300.0})]),
    "tie-break of the search": ("mip", [(search, {"TIE_BREAK": 1.0})]),
}


@pytest.mark.parametrize("name", COARSE)
def test_a_bound_stays_true_when_an_approximation_spoils_the_design(name):
    method, thresholds = COARSE[name]
    size = 60 if name in ("stopped", "pricing cut short") else 30
    constraints = [nbp.SetCount(1)] if "search" in name else []  # which never binds
    best = least_cover(costs(size))
    with shrunk(thresholds):
        design = nbp.solve(
            problem(size, constraints=constraints), method=method, gap=0.99 * (name != "tie-break of the MIP")
        )
    assert design.bound <= best < design.objective - 1e-6
    assert design.status != "optimal"


@pytest.mark.parametrize("method", ["auto", "mip", "blossom"])
@pytest.mark.parametrize("edges", [10**6, 0], ids=["reduced", "priced"])
def test_short_lists_of_partners_lose_no_comparison_that_matters(method, edges):
    limits = {"EDGES_ANYWAY": edges, "EDGES_A_UNIT": 0, "PRICED_EDGES_ANYWAY": 0, "PRICED_EDGES_A_UNIT": 1}
    given = problem(60, size_penalty=5.0)
    best = nbp.solve(given)
    with shrunk([(nearest, {"PARTNERS": 2}), (candidates, limits)]):
        design = nbp.solve(given, method=method)
    assert (design.objective, design.status) == (pytest.approx(best.objective), "optimal")
    assert (design.engine == best.engine) == (method == "auto")


def test_a_tie_break_is_taken_off_the_bound_of_every_design_that_it_spoils():
    spoilt = 0
    for seed, tie_break in product(range(12), (0.1, 0.3, 1)):
        best = nbp.solve(problem(12, seed, caliper=0)).objective
        with shrunk([(priced, {"TIE_BREAK": tie_break})]):
            design = nbp.solve(problem(12, seed, caliper=0))
        assert design.bound <= best
        spoilt += design.objective > best + 1e-9
    assert spoilt


def test_time_that_runs_out_between_two_penalties_leaves_the_fewest_leaves_unsettled():
    def counting_slowly(graph, clock):
        clock.run_out()
        return fewest_singles(graph, clock)

    with shrunk([(full, {"FIRST_PENALTY": 1e-3, "fewest_singles": counting_slowly})]):
        design = nbp.solve(problem(60, size_penalty=math.inf))
    assert (design.status, design.n_sets < 30) == ("time_limit", True)
