"""The floors of the listed pricer, at any prices, against every set that there is."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints.prices import Prices, on_finite_limits
from nbpmatch_opt.engines.side_constraints.pricing import listed_pricer
from nbpmatch_opt.engines.side_constraints.pricing.listed_pricer import ListedPricer
from nbpmatch_opt.engines.side_constraints.pricing.set_lister import Effort, SetLister
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.sets import Sets
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock

ROUNDING = 1e-7


class OneFlagged(nbp.SetConstraint):
    def allows(self, center, leaves):
        return center["flag"] + leaves["flag"].sum(axis=1) <= 1


def random_rows(seed, n, cap):
    rng = np.random.default_rng(seed)
    doses = [rng.normal(size=n), rng.integers(0, 4, n), rng.exponential(size=n) ** 4, rng.random(n) < 0.3]
    df = pd.DataFrame(
        {
            "dose": np.r_[0, 1, doses[seed % 4][2:]].astype(float),
            "x": rng.normal(size=n).round(rng.choice([0, 3])),
            "y": rng.integers(0, 2, n) * 1.0,
            "outside": rng.normal(size=n).round(rng.choice([-1, 2])) + np.arange(n) % 2,
            "flag": (rng.random(n) < 0.3) * 1.0,
        }
    )
    views = [["slope"], ["weighted"], ["slope", "weighted"]][seed % 3]
    columns = ["x", "y", "outside"][: rng.integers(2, 4)]
    constraints = [nbp.MaxSize(cap), *(nbp.MeanBalance(columns, 0.1, view=view) for view in views)]
    others = [nbp.OneSided(), nbp.MinSize(3), nbp.FineBalance("y"), OneFlagged(), nbp.Force([(0, 1)])]
    others += [nbp.Near("x", 2), nbp.NearExact("y", 2), nbp.Forbid([(2, 3), (2, 4)])]
    constraints += [each for each in others if rng.random() < 0.2]
    options = [{}, {}, {"objective": "pairwise"}, {"set_weight": lambda size: 1 / size}][rng.integers(4)]
    options |= [{}, {"caliper": None}, {"caliper": 0.5, "caliper_penalty": 2.0}][rng.integers(3)]
    if seed % 2:
        options["comparison_cost"] = lambda high, low: 0.5 * (high["flag"] != low["flag"])
    problem = nbp.Problem.from_data(df, "dose", ["x", "y"], constraints=constraints, **options)
    return Rows(Twins(Task.of(problem), rng.choice([0, 0.3])))


def random_prices(rows, seed):
    rng = np.random.default_rng(seed)
    by_side = rng.normal(size=len(rows.lower)) * rng.choice([0.01, 0.3, 5])
    by_node = rng.exponential(size=rows.twins.n) * rng.choice([0.1, 1, 4])
    by_side = on_finite_limits(by_side, rows.lower, rows.upper)
    return Prices(rows, float(rng.random() < 0.9), by_node, by_side, np.empty(0))


def every_set(twins):
    found = []
    for n_leaves in range(twins.fewest_leaves, twins.most_leaves + 1):
        leaves = np.array(list(combinations(range(twins.task.n), n_leaves)))
        center, choice = np.nonzero((leaves != np.arange(twins.task.n)[:, None, None]).all(axis=2))
        nodes = twins.node_of[center], twins.node_of[leaves[choice]].ravel()
        found.append(Sets(nodes[0], np.full(len(center), n_leaves), nodes[1]))
    sets = Sets.joined(found).with_pairs_turned().distinct()
    return sets[twins.fits(sets) & (twins.cost_of(sets) < np.inf)]


@pytest.mark.parametrize("seed", range(48))
def test_every_set_is_listed_or_lies_above_its_centers_floor(seed):
    rows = random_rows(seed, 13, 3 + seed // 16)
    sets, pricer = every_set(rows.twins), ListedPricer(rows, Clock(), 1.0, 0)
    lister, centers, n_listed = SetLister(pricer), np.arange(rows.twins.n), 0
    for draw, effort in enumerate([Effort(3, 2, 2), Effort(6, 8, 3), Effort(13, 1, 1), Effort(13, 500, 500)]):
        prices = random_prices(rows, 4 * seed + draw)
        reduced = prices.of_sets(sets)
        assert reduced == pytest.approx(pricer_values(pricer, sets, prices), abs=ROUNDING)
        threshold = np.full(len(centers), np.quantile(reduced, 0.2) + 10 * ROUNDING)
        listed = lister.around(prices, lister.shapes(prices, sets), centers, threshold, effort)
        floor, is_listed = np.minimum(listed.dropped, listed.unseen), np.isin(sets.keys, listed.sets.keys)
        assert (reduced >= floor[sets.center] - ROUNDING)[~is_listed].all()
        assert (prices.of_sets(listed.sets) < threshold[0] + ROUNDING).all()
        n_listed += is_listed.sum()
    assert (is_listed == (reduced < threshold[0])).all()  # the last effort is enough for them all
    assert n_listed


def pricer_values(pricer, sets, prices):
    pricer.add_sets(sets)
    order = np.argsort(pricer.pool.keys)
    return pricer.reduced_costs(prices)[order[np.searchsorted(pricer.pool.keys[order], sets.keys)]]


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_misses_no_leaf_that_a_scan_of_every_pair_would_find(seed, monkeypatch):
    rows, floors = random_rows(seed, 400, 4), []
    prices = random_prices(rows, seed)
    for from_nodes in (0, 1000):
        monkeypatch.setattr(
            "nbpmatch_opt.engines.side_constraints.pricing.pricer.TREE_FROM_NODES", from_nodes
        )
        pricer = ListedPricer(rows, Clock(), 1.0, 0)
        lister, centers = SetLister(pricer), np.arange(rows.twins.n)
        scale = lister.shapes(prices, Sets.none()).scale
        beyond = np.full(rows.twins.n, np.inf)
        for batch in lister._leaves.batches(prices, scale, centers, 4, np.zeros(rows.twins.n)):
            np.minimum.at(beyond, batch.centers, batch.beyond)
        floors.append(beyond)
    by_tree, by_scan = floors
    # The tree knows nothing of the few pairs that `Force` and `Forbid` name.
    n_named = 5 * any(isinstance(c, nbp.Force | nbp.Forbid) for c in rows.twins.task.settings.constraints)
    assert (~np.isclose(by_tree, by_scan, rtol=0, atol=1e-6)).sum() <= n_named


@pytest.mark.parametrize("seed", range(12))
def test_a_pricing_round_covers_what_it_says(seed, monkeypatch):
    monkeypatch.setattr(listed_pricer, "FIRST_WIDTH", 2)
    monkeypatch.setattr(listed_pricer, "GROWTH", 2)
    rows = random_rows(seed, 12, 4)
    sets, prices = every_set(rows.twins), random_prices(rows, seed)
    reduced, pricer = prices.of_sets(sets), ListedPricer(rows, Clock(), 1.0, 0)
    priced = pricer.widen(prices, 0.5, 30)
    least = np.full(rows.twins.n, np.inf)
    np.minimum.at(least, sets.center, reduced)
    assert (priced.lowest <= least + ROUNDING).all()
    assert np.isin(sets.keys[reduced < priced.covered - ROUNDING], pricer.pool.keys).all()
    assert priced.bound <= prices.bound(least) + ROUNDING
