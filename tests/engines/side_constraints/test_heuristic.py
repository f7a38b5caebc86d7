"""Prices and ejection chains, with no solver behind them."""

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints import heuristic_steps, state
from nbpmatch_opt.engines.side_constraints.heuristic.annealing import LocalSearch
from nbpmatch_opt.engines.side_constraints.prices import Prices
from nbpmatch_opt.engines.side_constraints.pricing import star_pricer
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock, OutOfTime
from tests.random_cases import ShareInSameRegion

COVARIATES = ["x1", "x2", "x3"]
DATA = nbp.datasets.simulated(300, seed=1)
TIED = DATA.assign(**DATA[COVARIATES].round(), dose=(DATA["dose"] * 4).round())
MOSTLY_ZERO = DATA.assign(dose=DATA["dose"].where(DATA["dose"] > DATA["dose"].quantile(0.7), 0))
REQUESTS = {
    "balance": (
        DATA,
        [nbp.MaxSize(4), nbp.FineBalance("region"), nbp.MeanBalance(COVARIATES, 0.05, view="comparisons")],
    ),
    "no pairs": (DATA, [nbp.MinSize(3), nbp.MaxSize(5), nbp.FineBalance("region", slack=1)]),
    "instrument": (DATA, [nbp.OneSided(), nbp.DoseSeparation(1.4 * DATA["dose"].std())]),
    "forced": (DATA, [nbp.Force([(0, 1), (2, 3), (2, 4)]), nbp.Forbid([(5, 6)]), nbp.MaxSize(3)]),
    "strata": (DATA, [nbp.ExactMatch("region"), nbp.Near("x2", 2), nbp.SetCount(maximum=110)]),
    "own": (DATA, [ShareInSameRegion(lower=0.7), nbp.MaxSize(3)]),
    "pairs": (DATA, [nbp.MaxSize(2), nbp.Discard(max_units=60), nbp.FineBalance("region")]),
    "near exact": (DATA, [nbp.NearExact("region", 10), nbp.MaxSize(4)]),
    "targets": (
        DATA,
        [nbp.TargetMeans({"x1": DATA["x1"].mean() + 0.1}, 0.01), nbp.Discard(max_units=60, keep=range(50))],
    ),
    "ties": (TIED, [nbp.MaxSize(4), nbp.FineBalance("region")]),
    "mostly zero": (MOSTLY_ZERO, [nbp.MaxSize(4), nbp.MeanBalance(["x1"], 0.25, view="comparisons")]),
}


@pytest.fixture
def without_solvers(monkeypatch):
    def refuse():
        raise OutOfTime

    monkeypatch.setattr(state, "warm_up", refuse)
    monkeypatch.setattr(heuristic_steps, "suits_matchings", lambda *_: False)
    monkeypatch.setattr(Clock, "stop", lambda clock, cause: clock.run_out())


@pytest.mark.parametrize("name", REQUESTS)
def test_every_kind_of_constraint_gets_a_good_design_early(name, without_solvers):
    data, constraints = REQUESTS[name]
    design = nbp.match(data, "dose", COVARIATES, constraints=constraints, gap=0.02)
    assert design.engine == "ejection chains"
    assert design.gap < 0.07


def test_a_near_miss_is_mended_with_no_more_caliper_breaks_than_the_fewest(without_solvers, monkeypatch):
    monkeypatch.setattr(LocalSearch, "improve", lambda *_: None)
    constraints = [nbp.MaxSize(3), nbp.FineBalance("region")]
    options = {"caliper": 0.01, "caliper_penalty": 1e5, "constraints": constraints}
    design = nbp.match(MOSTLY_ZERO, "dose", COVARIATES, **options)
    assert design.objective // 1e5 == design.bound // 1e5 > 0


def design_problem(data, constraints, **options):
    return nbp.Problem.from_data(data, "dose", COVARIATES, constraints=constraints, **options)


def test_the_ascent_comes_near_the_lp_and_never_passes_it(without_solvers):
    problem = design_problem(*REQUESTS["balance"])
    assert 0.997 <= nbp.solve(problem, gap=0).bound / nbp.lp_bound(problem) <= 1


def test_the_same_input_gives_the_same_design():
    first, second = (nbp.solve(design_problem(*REQUESTS["ties"]), gap=0.01) for _ in range(2))
    assert first.sets.equals(second.sets)


def test_with_neither_design_nor_proof_the_nearest_miss_is_described(without_solvers, monkeypatch):
    monkeypatch.setattr(heuristic_steps, "require_countable", lambda *_: None)
    with pytest.raises(nbp.SolverError, match=r"nearest miss, MeanBalance.* asks for means within 0 SD, and"):
        nbp.match(DATA, "dose", COVARIATES, constraints=[nbp.MeanBalance(COVARIATES, 0, view="comparisons")])


@pytest.mark.parametrize("name", ["balance", "instrument", "strata", "ties", "near exact"])
@pytest.mark.parametrize(
    "options", [{"caliper": None}, {"caliper": 0.2, "caliper_penalty": 0.5}, {"caliper": 0.1}]
)
def test_the_tree_prices_as_a_scan_of_every_pair_does(name, options, monkeypatch):
    task = Task.of(design_problem(*REQUESTS[name], **options)).with_strata_as_edges()
    rows, random = Rows(Twins(task, 0.1)), np.random.default_rng(0)
    by_side = np.where(rows.lower > -np.inf, 1, -1.0 * (rows.upper < np.inf)) * random.random(len(rows.lower))
    prices = Prices(rows, 1.0, random.normal(size=rows.twins.n), by_side, np.empty(0))
    lowest = []
    for threshold in (0, np.inf):
        monkeypatch.setattr("nbpmatch_opt.engines.side_constraints.pricing.pricer.TREE_FROM_NODES", threshold)
        lowest.append(star_pricer.StarPricer(rows, Clock(), 1.0, 0).widen(prices, 0.0, 10**6).lowest)
    assert (lowest[0] < 0).mean() > 0.3
    assert np.minimum(lowest[0], 0) == pytest.approx(np.minimum(lowest[1], 0), abs=1e-6)
