"""The steps that only larger problems reach, held to brute force and to the whole-graph model."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

import nbpmatch_opt as nbp
from nbpmatch_opt.api import entry
from nbpmatch_opt.engines.side_constraints import search
from nbpmatch_opt.engines.side_constraints.column_generation import generation
from nbpmatch_opt.results.repricing import falls_short
from tests.engines.shrunk import BRANCHES, HEURISTICS, SMALL_MODELS, shrunk
from tests.oracle import Case, mahalanobis
from tests.random_cases import constrained_cases
from tests.results.test_certificate import repriced
from tests.test_against_brute_force import check, examples

COVARIATES = ["x1", "x2", "x3"]


@examples(25)
@given(case=constrained_cases() | constrained_cases(["MeanBalance"]), gap=st.sampled_from([0, 0.05]))
def test_every_heuristic_leaves_the_optimum_and_the_bound_true(case, gap):
    with shrunk(HEURISTICS + SMALL_MODELS):
        check(case, gap=gap)


@pytest.mark.parametrize("objective", ["star", "pairwise"])
@examples(25)
@given(
    case=constrained_cases(["MeanBalance"])
    | constrained_cases(["LinearConstraint", "MinSize"])
    | constrained_cases()
)
def test_small_models_and_branches_that_are_set_aside_never_hide_the_optimum(objective, case):
    with shrunk(SMALL_MODELS + BRANCHES):
        check(replace(case, objective=objective))


def whole_graph_optimum(problem):
    """The star model on every comparison has none of the search's cuts, pricing or branches."""
    model = nbp.build_model(problem, "star")
    SolverFactory("highs").solve(model, rel_gap=0)
    return pyo.value(model.cost)


@pytest.mark.parametrize(
    "settings",
    [
        {"caliper": 0.75, "caliper_penalty": 1000, "constraints": [nbp.MaxSize(3)]},
        {"caliper": 0.2, "size_penalty": 2, "constraints": [nbp.MaxSize(3), nbp.FineBalance("region")]},
        {"caliper": 0.2, "constraints": [nbp.MinSize(3), nbp.MaxSize(4)]},
    ],
    ids=["soft caliper", "odd levels", "no pairs"],
)
def test_where_the_lp_is_far_from_whole(settings):
    data = nbp.datasets.simulated(22, seed=2)
    problem = nbp.Problem.from_data(data, "dose", COVARIATES, **settings)
    design = nbp.solve(problem, gap=0)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(whole_graph_optimum(problem), abs=1e-4)


def test_a_soft_caliper_with_a_cap_is_proved_although_the_lp_pays_for_half_a_break():
    data = nbp.datasets.simulated(60, seed=2)
    options = {"caliper": 0.75, "caliper_penalty": 1e5, "constraints": [nbp.MaxSize(3)]}
    problem = nbp.Problem.from_data(data, "dose", COVARIATES, **options)
    design = nbp.solve(problem, time_limit=60)
    assert design.status == "optimal"
    assert design.objective // 1e5 == math.ceil(nbp.lp_bound(problem) / 1e5) > nbp.lp_bound(problem) // 1e5


def test_the_named_solver_runs_even_where_the_chains_would_do():
    data = nbp.datasets.simulated(80, seed=2)
    design = nbp.match(data, "dose", COVARIATES, constraints=[nbp.OneSided()], method="mip", gap=0.5)
    assert design.engine.endswith("star MIP, highs")


def test_a_bound_from_pruned_pools_and_full_centers_against_the_whole_graph(monkeypatch):
    monkeypatch.setattr(search, "FEW_UNITS", 0)
    # Few units have a high dose, so every center among them fills up.
    data = nbp.datasets.simulated(22).assign(dose=np.arange(22) // 18 + np.arange(22) / 1000)
    options = {"caliper": 0.5, "caliper_penalty": 40, "constraints": [nbp.MaxSize(4)]}
    problem = nbp.Problem.from_data(data, "dose", COVARIATES, **options)
    design = nbp.solve(problem, gap=0)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(whole_graph_optimum(problem), abs=1e-3)
    assert not falls_short(repriced(design), design.certified_bound)  # it has no place for such a cut


def test_sizes_that_cannot_divide_the_units_are_ruled_out_by_counting():
    data = nbp.datasets.simulated(31)
    with pytest.raises(nbp.InfeasibleError, match="31 units do not divide"):
        nbp.match(data, "dose", COVARIATES, constraints=[nbp.MinSize(3), nbp.MaxSize(3)])


@pytest.mark.parametrize("cap", [2, 3])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_discard_can_make_an_odd_level_even(cap, seed):
    data = nbp.datasets.simulated(8, seed=seed).set_index("id").assign(region=list("aaabbbbb"))
    data.iloc[:2, data.columns.get_loc("x1")] = [-4.0, 4.0]  # the LP would rather leave out both of these
    constraints = (nbp.MaxSize(cap), nbp.FineBalance("region"), nbp.Discard(2))
    check(Case(data, mahalanobis(data[COVARIATES]), None, constraints=constraints))


def test_a_stratum_of_one_discarded_unit_keeps_the_bound_below_the_objective():
    data = nbp.datasets.simulated(7).assign(x1=0.0, site=list("aaaaaab"))
    constraints = [nbp.ExactMatch("site"), nbp.OneSided(), nbp.Discard(price=1.5)]
    design = nbp.match(data, "dose", ["x1"], constraints=constraints, objective="pairwise")
    assert (design.objective, design.status) == (1.5, "optimal")


def test_tied_survey_data_is_balanced_at_no_cost_in_small_sets():
    # Each profile and region holds every dose twice, so pairs within them cost nothing and are balanced.
    grid = np.array(np.meshgrid(range(6), range(4), range(15), range(2))).reshape(4, -1)
    data = nbp.datasets.simulated(grid.shape[1]).assign(x1=grid[0], region=grid[1], dose=grid[2])
    constraints = [nbp.MaxSize(4), nbp.FineBalance("region")]
    design = nbp.match(data, "dose", ["x1"], caliper=3, constraints=constraints)
    assert (design.objective, design.status) == (0, "optimal")
    assert design.n_sets >= 0.95 * len(data) / 2


def test_sets_that_wait_for_the_next_lp_are_not_taken_for_the_end_of_pricing(monkeypatch):
    """With every round counted as flat, the last sets are always still waiting when the graph is priced."""
    monkeypatch.setattr(generation, "FLAT_SHARE", math.inf)
    monkeypatch.setattr(entry, "explain", lambda *_: nbp.InfeasibleError("proved"))
    data = nbp.datasets.simulated(40, seed=3).assign(dose=np.arange(40))
    # The widest mean difference, 29, has each extreme dose as the center of the far half.
    rules = [nbp.MinSize(10), nbp.OneSided(), nbp.DoseSeparation(29.2)]
    with pytest.raises(nbp.InfeasibleError):
        nbp.match(data, "dose", COVARIATES, constraints=rules)
