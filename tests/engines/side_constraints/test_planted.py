"""Designs are planted, each limit is set to just what they achieve, and no proof may deny them."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints import exact_steps
from nbpmatch_opt.engines.side_constraints.integer import restricted_solver
from nbpmatch_opt.solvers.exchange import Answer
from tests.engines.shrunk import BRANCHES, EAGER_BRANCHES, SMALL_MODELS, shrunk
from tests.oracle import Case, Designs
from tests.random_cases import CenterAbove, Rise, Spans, TotalGain
from tests.results.test_certificate import repriced
from tests.witness import unless_out_of_time, witnessed


def planted(n, seed, sizes=(2, 2, 3, 4), spread=0.3, tied=False, discards=0):
    """A synthetic table and a design on it. With a small `spread`, the design is hard to beat."""
    random = np.random.default_rng(seed)
    center = np.full(n, -1)
    first = discards
    while first < n:
        size = random.choice(sizes)
        size = size if first + size + min(sizes) <= n else n - first
        center[first : first + size] = first
        first += size
    anchor = np.where(center < 0, np.arange(n), center)
    points = random.normal(size=(n, 2))[anchor] + spread / math.sqrt(n) * random.normal(size=(n, 2))
    # A center's dose is on one side of a threshold and its leaves' on the other. Tied doses are mostly zero.
    is_high = (center == np.arange(n)) ^ (random.random(n) < (0 if tied else 0.5))[anchor]
    dose = is_high * random.integers(1, 4, n) if tied else is_high + 0.9 * random.random(n)
    data = pd.DataFrame(points.round(1 if tied else 6), columns=["x", "y"]).assign(
        dose=dose, age=random.integers(0, 5, n).astype(float), region=random.choice(list("AAABBC"), n)
    )
    # A center is never in its leaves' batch.
    data["batch"] = (center == np.arange(n)) ^ (random.random(n) < 0.5)[anchor]
    return Case(data, cdist(data[["x", "y"]], data[["x", "y"]]), caliper=0.05), center


def limits_met_exactly(case, center):
    """A constraint of each kind, as tight as this design allows."""
    data, design = case.data, Designs(center[None])
    leaves = np.flatnonzero(design.is_leaf[0])
    ends = data.iloc[center[leaves]].reset_index(), data.iloc[leaves].reset_index()
    rises = (ends[0]["dose"] > ends[1]["dose"]).to_numpy()[:, None]
    high, low = (
        first.where(np.broadcast_to(rises, first.shape), second) for first, second in (ends, ends[::-1])
    )
    sizes = np.bincount(center[leaves])[np.unique(center[leaves])] + 1
    kept = data[center >= 0]
    gain = (2 * high["age"] - low["age"]).sum()
    rise = (high[["age", "y"]] - low[["age", "y"]]).mean()
    by_set = kept.groupby(center[center >= 0])
    from_leaves = data["x"].iloc[leaves].groupby(center[leaves]).mean() - data["x"]
    # A pair's center is its higher dose, which may be the planted leaf.
    margin = from_leaves.where(np.bincount(center[leaves], minlength=len(data)) > 1, from_leaves.abs()).max()
    views = {
        view: nbp.MeanBalance(
            ["age", "x"], [abs(case.within_sets(design, x, view)).max() + 1e-12 for x in ("age", "x")], view
        )
        for view in ("slope", "weighted")
    }
    return views | {
        "total": nbp.FineBalance("age", int(case.imbalance(design, "age", total=True)[0]), total=True),
        "span": Spans("dose", (by_set["dose"].max() - by_set["dose"].min()).min()),
        "above": CenterAbove("x", max(margin, 0) + 1e-9),
        "cap": nbp.MaxSize(int(sizes.max())),
        "floor": nbp.MinSize(int(sizes.min())),
        "sets": nbp.SetCount(len(sizes), len(sizes)),
        "fine": nbp.FineBalance("region", int(case.imbalance(design, "region")[0])),
        "mean": nbp.MeanBalance(
            ["age", "x"],
            [abs((high[x] - low[x]).mean()) / data[x].std() + 1e-12 for x in ("age", "x")],
            view="comparisons",
        ),
        "quantiles": nbp.QuantileBalance(["age", "x"], case.quantile_gap(design, ["age", "x"], 4)[0], 4),
        "contrast": Rise(("age", "y"), rise.min() - 1e-12, rise.max() + 1e-12, mean=True),
        "unlike": nbp.AntiExact("batch"),
        "distance": nbp.MaxDistance(design.at_leaves(case.distances).max()),
        "separation": nbp.DoseSeparation((high["dose"] - low["dose"]).mean() - 1e-12),
        "sides": nbp.OneSided(),
        "mismatches": nbp.NearExact("region", int((high["region"] != low["region"]).sum())),
        "near": nbp.Near("x", abs(high["x"] - low["x"]).max() + 1e-9),
        "forced": nbp.Force([(int(center[leaf]), int(leaf)) for leaf in leaves[:3]]),
        "own": TotalGain(lower=gain, upper=gain),
        "discards": nbp.Discard(int((center < 0).sum()), price=0.05),
        "targets": nbp.TargetMeans({"age": kept["age"].mean()}, 1e-12),
    }


def request(names, n, seed, settings=(), **shape):
    case, center = planted(n, seed, **shape)
    limits = limits_met_exactly(case, center)
    case = replace(case, constraints=tuple(limits[name] for name in names.split()), **dict(settings))
    assert case.allows(Designs(center[None]))
    options = {
        name: getattr(case, name)
        for name in ("caliper", "caliper_penalty", "size_penalty", "objective", "comparison_cost")
    }
    problem = nbp.Problem.from_data(
        case.data, "dose", ["x", "y"], distance="euclidean", constraints=case.constraints, **options
    )
    return problem, center, case.cost(Designs(center[None]))[0]


SOFT = {"caliper": 0.8, "caliper_penalty": 100.0}
OLDER_COSTS = {"comparison_cost": lambda high, low: 0.02 * np.maximum(high["age"] - low["age"], 0)}


def shrunk_search(names, n, seed, thresholds, **shape):
    """The claims of a search with these thresholds, which is held to the optimum of one without them."""
    problem, _, cost = request(names, n, seed, spread=5, **shape)
    best = nbp.solve(problem, gap=0)
    assert best.objective <= cost + 1e-9
    center = np.full(problem.n_units, -1)
    center[best.comparisons["leaf"]] = center[best.comparisons["center"]] = best.comparisons["center"]
    with shrunk(thresholds), witnessed(problem, center) as held:
        design = nbp.solve(problem, gap=0)
    assert (design.objective, design.status) == (pytest.approx(best.objective), "optimal")
    return held


@pytest.mark.parametrize(("seed", "penalty"), [(0, 0.5), (6, 0.5), (11, math.inf)])
def test_an_optimum_in_a_branch_that_was_set_aside_is_not_lost(seed, penalty):
    settings = {"caliper": 0.8, "caliper_penalty": penalty} if penalty < math.inf else {}
    held = shrunk_search("cap mean", 10, seed, SMALL_MODELS + EAGER_BRANCHES, settings=settings)
    assert held["models without its branch"]


def test_the_bound_of_a_branch_counts_only_up_to_that_of_the_one_set_aside():
    def with_a_dear_branch(lp, *_):
        shut_out, lp.priced = lp.priced.bound, replace(lp.priced, bound=1e6)
        return shut_out

    problem, center, _ = request("cap fine mean", 14, 0, spread=5)
    with (
        shrunk([*BRANCHES, (exact_steps, {"round_totals": with_a_dear_branch})]),
        witnessed(problem, center) as held,
    ):
        design = nbp.solve(problem, gap=0)
    assert held["bounds"] and design.bound < design.objective


@pytest.mark.parametrize("seed", range(3))
def test_a_certificate_rests_on_no_cut_that_needs_the_least_size(seed):
    design = nbp.solve(request("cap floor", 20, seed, spread=3, sizes=(3, 4))[0], gap=0)
    assert design.certified_bound <= repriced(design) + 1e-9


def test_a_solver_that_denies_the_design_it_was_given_proves_nothing(monkeypatch):
    problem, *_ = request("cap fine mean", 14, 0, spread=5)
    best = nbp.solve(problem, gap=0)

    def denying(model, asked, *rest, solve=restricted_solver.solve_mip):
        if asked.start is not None:
            return Answer(None, math.inf)
        return solve(model, replace(asked, first_design=True), *rest)

    monkeypatch.setattr(restricted_solver, "solve_mip", denying)
    with shrunk(SMALL_MODELS):
        design = nbp.solve(problem, gap=0)
    assert design.bound < best.objective * (1 - 1e-4)


SMALL = [
    ("cap fine mean", {}),
    ("floor separation sides", {"sizes": (3, 4)}),
    ("cap own", {}),
    ("cap mean", {"settings": SOFT}),
    ("cap mean discards targets", {"discards": 2}),
    ("cap fine mean", {"settings": {"objective": "pairwise"}, "sizes": (2, 3)}),
    ("cap mean mismatches", {"tied": True}),
    ("cap weighted above", {"sizes": (2, 3)}),
]


@pytest.mark.parametrize(("names", "shape"), SMALL, ids=str)
def test_growing_models_of_a_few_sets_reach_the_optimum(names, shape):
    held = sum(
        (shrunk_search(names, 14, seed, SMALL_MODELS + BRANCHES, **shape) for seed in range(2)), Counter()
    )
    assert held["models of some sets"]


LARGE = [
    ("cap fine mean", 41, {}),
    ("floor cap separation sides", 64, {"sizes": (3, 4, 5)}),
    ("cap fine sets", 90, {"tied": True, "spread": 3}),
    ("cap fine mean", 75, {"settings": SOFT, "spread": 3}),
    ("cap mean", 81, {"settings": {"size_penalty": 1e9}, "spread": 3, "sizes": (2,)}),
    ("cap targets discards fine", 120, {"discards": 9, "sizes": (2,)}),
    ("forced near mismatches cap", 200, {"spread": 1}),
    ("separation mean floor", 100, {"spread": 50, "sizes": (5, 10)}),
    ("cap fine mean separation", 400, {"tied": True, "spread": 1}),
    ("cap quantiles unlike", 60, {"tied": True, "spread": 10}),
    ("cap contrast distance", 70, {"spread": 1}),
    ("cap unlike distance quantiles contrast", 200, {"spread": 10}),
    ("cap slope total", 41, {"spread": 10}),
    ("cap weighted span discards", 80, {"tied": True, "spread": 3, "discards": 4}),
    ("cap total fine", 150, {"spread": 3}),
    ("cap above slope weighted", 200, {"spread": 1}),
    ("cap slope span total", 1000, {"spread": 0.1}),
    ("cap sides fine", 300, {"settings": OLDER_COSTS, "spread": 0.1}),
    ("cap own", 1000, {"spread": 0.1}),
    ("cap sides mismatches fine", 1000, {"spread": 0.1}),
]


@pytest.mark.parametrize(("names", "n", "shape"), LARGE, ids=[f"{names}, {n}" for names, n, _ in LARGE])
def test_no_proof_denies_a_planted_design(names, n, shape):
    problem, center, cost = request(names, n, n, **shape)
    most_bounds = 12 if n <= 100 else 7 if n < 1000 else 5  # the first five are the ascent's, then the LP's
    with (
        shrunk(SMALL_MODELS * (n <= 100)),
        witnessed(problem, center, most_bounds) as held,
        unless_out_of_time(),
    ):
        assert nbp.solve(problem, gap=0.001).bound <= cost * (1 + 1e-12)
    assert held["bounds"]
