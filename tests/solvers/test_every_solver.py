"""One body of tests for each MIP solver that is installed."""

import math
import os
from dataclasses import dataclass
from functools import partialmethod

import numpy as np
import pyomo.environ as pyo
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.formulations.edge_cover import EdgeCover
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.solvers import adapters
from nbpmatch_opt.solvers.available import is_installed
from nbpmatch_opt.solvers.exchange import Request
from nbpmatch_opt.solvers.mip import solve_mip
from nbpmatch_opt.solvers.worker import Worker
from tests.api.problems import SOLVERS, brute_force, costs, problem
from tests.study import least_cover


def if_installed(*names):
    return [
        pytest.param(
            name, marks=pytest.mark.skipif(not is_installed(name), reason=f"{name} is not installed")
        )
        for name in names
    ]


each_solver = pytest.mark.parametrize("solver", [*SOLVERS, *if_installed("gurobi", "cplex", "xpress")])


def test_the_solvers_that_this_run_is_meant_to_try_are_installed():
    assert [
        name for name in os.environ.get("NBPMATCH_SOLVERS", "highs").split() if not is_installed(name)
    ] == []


@each_solver
@pytest.mark.parametrize("settings", [{}, {"caliper": 0.7, "caliper_penalty": 1e5}], ids=["hard", "soft"])
def test_edge_cover(solver, settings):
    design = nbp.solve(problem(40, **settings), method="mip", solver=solver, time_limit=20)
    assert (design.status, design.engine) == ("optimal", f"edge-cover MIP, {solver}")
    assert design.objective == pytest.approx(least_cover(costs(40, **settings)), abs=1e-6)


@each_solver
@pytest.mark.parametrize(
    "constraints",
    [
        (nbp.MaxSize(3), nbp.FineBalance("half", 1)),
        (nbp.MeanBalance("x1", 0.3, view="comparisons"), nbp.Discard(1, 2.0)),
    ],
    ids=["fine", "mean"],
)
def test_constrained_optimum(solver, constraints):
    best = brute_force(8, caliper=0, constraints=constraints)
    design = nbp.solve(problem(8, caliper=0, constraints=constraints), method="mip", solver=solver, gap=0)
    assert design.engine.endswith(solver)
    assert design.bound <= best + 1e-9
    assert (design.objective, design.status) == (pytest.approx(best), "optimal")


@dataclass(frozen=True)
class HalfAComparison(nbp.LinearConstraint):
    """Halves of comparisons could meet it, and whole ones cannot."""

    lower = upper = 0.55

    def coefficients(self, high, low):
        return 1.1 * (high["half"] != low["half"])


@each_solver
def test_infeasible_although_the_lp_is_not(solver):
    impossible = problem(8, caliper=0, constraints=[HalfAComparison()])
    assert nbp.lp_bound(impossible) > 0
    with pytest.raises(nbp.InfeasibleError, match="No design meets HalfAComparison"):
        nbp.solve(impossible, method="mip", solver=solver)


class Halves:
    """2x + 2y = total, in binaries."""

    def __init__(self, total):
        self.total = total

    def build(self):
        model = pyo.ConcreteModel()
        model.x = pyo.Var([0, 1], domain=pyo.Binary)
        model.cost = pyo.Objective(expr=3 * model.x[0] + 5 * model.x[1])
        model.row = pyo.Constraint(expr=2 * model.x[0] + 2 * model.x[1] == self.total)
        return model, list(model.x.values())


def run(model, request):
    return solve_mip(model, request, Clock(), "")


@each_solver
@pytest.mark.parametrize("total", [1, 6], ids=["in integers", "even in fractions"])
def test_infeasibility_is_reported_as_a_proof(solver, total):
    answer = run(Halves(total), Request(solver))
    assert (answer.values, answer.bound) == (None, math.inf)


@pytest.mark.parametrize("solver", if_installed("cbc"))
def test_a_program_that_ran_past_its_limit_proves_no_infeasibility(solver, monkeypatch):
    monkeypatch.setattr(adapters.Cbc, "time_limit", lambda adapter, job: 1e-6)
    assert adapters.adapter_for(solver).run(Halves(1), Request(solver), deadline=0.0).bound < math.inf


class MarketSplit:
    """Any choice is a design, and no solver proves the best one in hours (Cornuéjols and Dawande)."""

    FLOOR = 1000.0
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))

    def build(self):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(50), domain=pyo.Binary)
        model.miss = pyo.Var(range(6), [1, -1], domain=pyo.NonNegativeReals)
        model.floor = pyo.Var(bounds=(self.FLOOR, None))
        model.cost = pyo.Objective(expr=model.floor + sum(model.miss.values()))
        model.rows = pyo.ConstraintList()
        for k, row in enumerate(self.weights.tolist()):
            total = sum(weight * x for weight, x in zip(row, model.x.values(), strict=True))
            model.rows.add(total + model.miss[k, 1] - model.miss[k, -1] == sum(row) // 2)
        return model, [*model.x.values(), *model.miss.values(), model.floor]

    def cost(self, values):
        return self.FLOOR + np.abs(self.weights @ np.rint(values[:50]) - self.weights.sum(axis=1) // 2).sum()


@each_solver
def test_a_solver_keeps_its_time_limit_and_hands_back_its_design_and_bound(solver, monkeypatch):
    # The grace is long here so that a busy machine cannot fail the test. A solver that is killed still does.
    monkeypatch.setattr(Worker, "call", partialmethod(Worker.call, grace=30))
    run(Halves(2), Request(solver))
    clock = Clock(0.7)
    answer = solve_mip(MarketSplit(), Request(solver), clock, "")
    assert answer.out_of_time
    assert clock.remaining == 0
    assert 0.999 * MarketSplit.FLOOR <= answer.bound < MarketSplit().cost(answer.values)


@each_solver
def test_a_solver_stops_at_the_gap_that_it_is_given(solver):
    request = Request(solver, absolute_gap=150.0, known_objective=MarketSplit.FLOOR + 150)
    answer = solve_mip(MarketSplit(), request, Clock(30), "")
    assert not answer.out_of_time
    assert answer.bound <= MarketSplit.FLOOR + 1e-6
    assert MarketSplit().cost(answer.values) - answer.bound <= 150 + 1e-6


class NearTie:
    """A knapsack in which the better of two designs wins by a hundred-millionth of the objective."""

    BEST = 1e9 + 30

    def build(self):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(3), domain=pyo.Binary)
        model.floor = pyo.Var(bounds=(1e9, None))
        model.cost = pyo.Objective(expr=model.floor + 19.5 * model.x[0] + 30 * model.x[1] + 20.5 * model.x[2])
        model.row = pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[1] + 2 * model.x[2] >= 3)
        return model, list(model.x.values())


@each_solver
def test_a_bound_allows_for_branches_that_were_dropped_as_too_close(solver):
    assert NearTie.BEST * (1 - 2e-7) <= run(NearTie(), Request(solver)).bound <= NearTie.BEST + 1e-3


ALIASES = ["appsi_highs", "appsi_cbc", "scip_persistent", "appsi_gurobi", "cplex_persistent", "xpress_direct"]


@pytest.mark.parametrize("solver", if_installed(*ALIASES))
def test_pyomos_other_names_for_a_solver(solver):
    answer = run(Halves(2), Request(solver))
    assert (answer.values.tolist(), answer.bound) == ([1, 0], pytest.approx(3))


@pytest.mark.parametrize("solver", if_installed("glpk", "cplex_persistent"))
def test_a_solver_that_has_no_adapter_of_its_own(solver):
    answer = adapters.OtherSolver(solver).run(Halves(2), Request(solver), deadline=math.inf)
    assert (answer.values.tolist(), answer.bound) == ([1, 0], pytest.approx(3))


@each_solver
@pytest.mark.parametrize("early", [{"first_design": True}, {"absolute_gap": 5.0}, {"most_nodes": 1}], ids=str)
def test_a_solve_stopped_early_gives_a_cover_and_a_true_bound(solver, early):
    cost = costs(25)
    high, low = np.nonzero(np.tril(np.isfinite(cost)))
    answer = run(EdgeCover(range(25), high, low, cost[high, low], 0.0), Request(solver, **early))
    used = answer.values > 0.5
    assert len(np.union1d(high[used], low[used])) == 25
    assert answer.bound <= least_cover(cost) + 1e-7


def test_a_solver_that_is_missing_is_named_with_the_way_to_get_it(monkeypatch):
    monkeypatch.setattr(adapters.cbc, "which", lambda program: None)
    with pytest.raises(nbp.InputError, match=r"'cbc' is not installed.*coinor-cbc.*'highs'"):
        nbp.solve(problem(8), method="mip", solver="cbc")
    with pytest.raises(nbp.SolverError, match="'hihgs' is not installed"):
        nbp.cross_check(problem(8), solvers=["hihgs"])
