"""Blocks, against an integer model that lists every one of them."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints import block_steps, search
from nbpmatch_opt.engines.side_constraints.blocks import rematching
from nbpmatch_opt.engines.side_constraints.blocks.clusters import ClusterCuts
from nbpmatch_opt.engines.side_constraints.blocks.floor import partner_floor
from nbpmatch_opt.engines.side_constraints.prices import Prices
from nbpmatch_opt.engines.side_constraints.pricing.listed_pricer import ListedPricer
from nbpmatch_opt.engines.side_constraints.pricing.set_lister import Effort, SetLister
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.sets import Sets
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from tests.engines.shrunk import HEURISTICS, SMALL_MODELS, shrunk
from tests.witness import witnessed


def table(n, seed=0, apart=4.0, decimals=6):
    """Three clusters, whose sizes leave remainders."""
    random = np.random.default_rng(seed)
    cluster = np.searchsorted([n // 3 - 1, 2 * n // 3], np.arange(n), "right")
    points = (random.normal(size=(n, 2)) / 2 + apart * np.eye(3, 2)[cluster]).round(decimals)
    group = random.permutation(n) % 3
    return pd.DataFrame(points, columns=["x", "y"]).assign(group=group, dose=group + random.random(n) / 2)


def blocks_of(data, size, *rules, most=None, dose=None, objective="pairwise", **settings):
    constraints = [nbp.MinSize(size), nbp.MaxSize(most or size), *rules]
    return nbp.Problem.from_data(
        data, dose, ["x", "y"], distance="euclidean", objective=objective, constraints=constraints, **settings
    )


def optimum(data, size, discards=0, price=0.0, has_groups=False, objective="pairwise"):
    """The least cost, and each unit's center in a design that has it."""
    n, distance = len(data), cdist(data[["x", "y"]], data[["x", "y"]])
    blocks = np.array(list(combinations(range(n), size)))
    if has_groups:
        blocks = blocks[(np.diff(np.sort(data["group"].to_numpy()[blocks])) > 0).all(axis=1)]
    from_each = distance[blocks[:, :, None], blocks[:, None]].sum(axis=2)
    blocks = np.take_along_axis(blocks, from_each.argsort(axis=1), axis=1)
    cost = np.r_[from_each.mean(axis=1) if objective == "pairwise" else from_each.min(axis=1), [price] * n]
    covers = np.c_[np.eye(n)[blocks].sum(axis=1).T, np.eye(n)]
    rows = [
        LinearConstraint(covers, 1, 1),
        LinearConstraint(np.arange(len(cost)) >= len(blocks), 0, discards),
    ]
    found = milp(cost, constraints=rows, integrality=1, options={"mip_rel_gap": 0})
    chosen, center = blocks[found.x[: len(blocks)] > 0.5], np.full(n, -1)
    center[chosen] = chosen[:, :1]
    return found.fun, center


@pytest.mark.parametrize(
    ("n", "size", "shape", "discards", "price"),
    [
        (21, 3, {}, 0, 0.0),
        (16, 4, {}, 0, 0.0),
        (16, 4, {"decimals": 0}, 0, 0.0),
        (16, 4, {"apart": 1e5}, 0, 0.0),
        (17, 4, {}, 1, 0.0),
        (20, 3, {}, 5, 3.0),
        (17, 4, {}, 1, 1e4),
    ],
)
def test_every_bound_is_true_and_the_optimum_is_reached(n, size, shape, discards, price):
    data = table(n, **shape)
    least, center = optimum(data, size, discards, price * (discards > 1))
    least += price * (discards == 1)  # Every design pays it, and it would slow the integer model.
    problem = blocks_of(data, size, nbp.Discard(max_units=discards, price=price))
    with shrunk(HEURISTICS), witnessed(problem, center):
        design = nbp.solve(problem, gap=0)
    assert (design.objective, design.status) == (pytest.approx(least), "optimal")
    assert "rematching" in design.engine


def test_cuts_close_the_gap_that_remainders_leave(monkeypatch):
    def take_round(cuts, take=ClusterCuts.take_round):
        before = cuts.best.bound
        take(cuts)
        bounds.append((before, cuts.best.bound))

    data, bounds = table(16, apart=20.0), []
    least, center = optimum(data, 4)
    problem = blocks_of(data, 4)
    monkeypatch.setattr(ClusterCuts, "take_round", take_round)
    with shrunk(HEURISTICS), witnessed(problem, center):
        nbp.solve(problem, gap=0.01)
    assert bounds[0][0] < 0.5 * least and 0.9 * least < bounds[-1][1]


@pytest.mark.parametrize("rule", [nbp.OneSided(), nbp.MeanBalance(["x"], 0.3, "comparisons")], ids=repr)
def test_free_centers_give_a_true_bound_where_centers_matter(rule, monkeypatch):
    def pricing(state):
        before = state.best.bound
        block_steps.price_with_free_centers(state)
        bounds.append((before, state.best.bound))

    data, bounds = table(16, apart=1.0), []
    monkeypatch.setattr(search, "HEURISTIC_STEPS", (block_steps.rematch, pricing))
    with shrunk(HEURISTICS):
        nbp.solve(blocks_of(data, 4, rule, dose="dose", caliper=0.1), gap=0.01)
    assert 1.05 * bounds[-1][0] < bounds[-1][1] <= optimum(data, 4)[0] + 1e-9


@pytest.mark.parametrize("price", [0.4, 1.0, 2.0])
@pytest.mark.parametrize("seed", range(4))
def test_each_set_is_listed_or_above_a_floor_at_its_owner(seed, price):
    random = np.random.default_rng(seed)
    problem = blocks_of(table(14, seed, apart=1.0), 3, most=5, size_penalty=0.3 * seed)
    twins = Twins(Task.of(problem), 0.3 * seed)
    rows, nodes = Rows(twins), np.arange(14)
    prices = Prices(rows, 1.0, random.normal(price, 0.1, 14), np.array([seed % 2, -seed / 4]), np.empty(0))
    lister = SetLister(ListedPricer(rows, Clock(), 1.0, 0))
    shapes = lister.shapes(prices, Sets.none())
    listed = lister.around(prices, shapes, nodes, np.full(14, 1.0), Effort(1 + 3 * seed, 2, 2))
    assert shapes.by_owner
    floor = np.minimum(listed.dropped, listed.unseen)
    for size in (3, 4, 5):
        members = np.array(list(combinations(nodes, size)))
        sets = Sets(members[:, 0], np.full(len(members), size - 1), members[:, 1:].ravel())
        distance = twins.graph.metric.between(members[:, :, None], members[:, None]).sum(axis=2)
        own_pairs = 2 / size * distance - (size - 2) / (size - 1) * prices.by_node[members]
        owner = members[np.arange(len(members)), own_pairs.argmin(axis=1)]
        is_covered = prices.of_sets(sets) >= floor[owner] - 1e-9
        assert (is_covered | np.isin(sets.member_keys, listed.sets.member_keys)).all()


def test_the_floor_is_that_of_each_units_nearest_partners():
    data = table(60)
    distance = np.sort(cdist(data[["x", "y"]], data[["x", "y"]]), axis=1)
    share = distance[:, 1:4].sum(axis=1) / 4
    assert nbp.solve(blocks_of(data, 4), gap=0.99).bound == pytest.approx(share.sum())
    rationed = Task.of(blocks_of(data, 4, nbp.Discard(max_units=4)))
    assert partner_floor(rationed, Clock()).bound == pytest.approx(np.sort(share)[:-4].sum())
    stars = Task.of(blocks_of(data, 4, nbp.EveryPair(), objective="star"))
    assert partner_floor(stars, Clock()).bound == pytest.approx(0.75 * distance[:, 1].sum())


class OneOfEach(nbp.SetConstraint):
    def allows(self, center, leaves):
        groups = np.sort(np.c_[center["group"], leaves["group"]])
        return (np.diff(groups) > 0).all(axis=1) & (groups.shape[1] == 3)


ONE_OF_EACH = nbp.AntiExact("group"), nbp.EveryPair()


@pytest.mark.parametrize("objective", ["star", "pairwise"])
@pytest.mark.parametrize(
    ("least_size", "rules"), [(3, ONE_OF_EACH), (2, [OneOfEach()])], ids=["built in", "own"]
)
def test_one_unit_from_each_group_comes_by_rematching(least_size, rules, objective, monkeypatch):
    monkeypatch.setattr(rematching, "UNITS_AT_ONCE", 250)
    data = table(600)
    design = nbp.solve(blocks_of(data, least_size, *rules, most=3, objective=objective), gap=0.99)
    assert (data.groupby(design.sets)["group"].nunique() == 3).all() and design.n_sets == 200
    assert design.engine == "rematching"


@pytest.mark.parametrize("objective", ["star", "pairwise"])
@pytest.mark.parametrize(("n", "discards", "shift"), [(36, 0, 0.0), (36, 0, 3.0), (24, 0, 1e4), (37, 7, 3.0)])
def test_every_bound_is_true_for_groups_that_lie_apart(n, discards, shift, objective):
    data = table(n, apart=1.0)
    data["x"] += shift * data["group"]
    least, center = optimum(data, 3, discards, 1.5, has_groups=True, objective=objective)
    problem = blocks_of(
        data, 3, *ONE_OF_EACH, nbp.Discard(max_units=discards, price=1.5), objective=objective
    )
    with shrunk(HEURISTICS + SMALL_MODELS), witnessed(problem, center):
        design = nbp.solve(problem, gap=0)
    assert design.objective == pytest.approx(least)


def test_assignments_between_groups_are_no_bound_on_stars_of_squared_distances():
    data = table(36, apart=0.0)
    data["x"] += 3 * data["group"]
    center = optimum(data, 3, has_groups=True, objective="star")[1]
    constraints = [nbp.MinSize(3), nbp.MaxSize(3), *ONE_OF_EACH]
    problem = nbp.Problem.from_data(data, None, ["x"], constraints=constraints)
    with shrunk(HEURISTICS), witnessed(problem, center) as held:
        nbp.solve(problem, gap=0.02)
    assert held["bounds"]


def test_many_units_start_from_greedy_blocks(monkeypatch):
    monkeypatch.setattr(rematching, "UNITS_AT_ONCE", 40)
    data = table(100).iloc[np.random.default_rng(0).permutation(400) % 100].reset_index(drop=True)
    assert nbp.solve(blocks_of(data, 4), gap=0.999).trace["objective"].dropna().iloc[0] == 0


@pytest.mark.parametrize(("rules", "dose"), [(ONE_OF_EACH, None), ([nbp.EveryPair()], "group")])
def test_unequal_groups_leave_out_only_the_surplus(rules, dose):
    data = table(240).assign(group=np.repeat([0, 1, 2], [50, 70, 120]))
    design = nbp.solve(blocks_of(data, 3, *rules, nbp.Discard(price=math.inf), dose=dose), gap=0.2)
    assert design.status == "within_gap"
    assert design.n_sets == 50 and (data.groupby(design.sets)["group"].nunique() == 3).all()


def test_a_remainder_joins_the_blocks():
    design = nbp.solve(blocks_of(table(103), 4, most=5), gap=0.99)
    assert design.sets.value_counts().value_counts().to_dict() == {4: 22, 5: 3}
