"""What a pricing claims of every set in the graph, against a list of them all, at arbitrary prices."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.neighbours.nearest import Nearest
from nbpmatch_opt.engines.side_constraints.column_generation.starting import generation_from
from nbpmatch_opt.engines.side_constraints.heuristic.ascent import STAGES, SubgradientAscent
from nbpmatch_opt.engines.side_constraints.incumbent import Incumbent
from nbpmatch_opt.engines.side_constraints.integer import proving
from nbpmatch_opt.engines.side_constraints.prices import Prices, on_finite_limits
from nbpmatch_opt.engines.side_constraints.pricing.pricers import pricer_for
from nbpmatch_opt.engines.side_constraints.pricing.star_pricer import StarPricer
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.sets import Sets
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.rules import Differs, Row
from nbpmatch_opt.problem.task import Options, Task
from nbpmatch_opt.runtime.progress import Clock
from tests.engines.shrunk import HEURISTICS, SMALL_MODELS, shrunk
from tests.random_cases import ShareInSameRegion, weight_favouring_large_sets

SOFT = {"caliper": 0.3, "caliper_penalty": 0.4}
# Units, the largest set, the other constraints, and the settings. The tree branches from 33 units on.
REQUESTS = {
    "balance": (
        40,
        3,
        [nbp.FineBalance("region"), nbp.MeanBalance(["x1"], 0.1, view="comparisons")],
        {"size_penalty": 0.1},
    ),
    "own sum": (70, 2, [ShareInSameRegion(lower=0.5)], {}),
    "mismatches": (70, 2, [nbp.NearExact("region", 5), nbp.Near("x2", 1.5)], SOFT),
    "unlike": (70, 2, [nbp.AntiExact("region"), nbp.Near("x2", 1.5)], SOFT),
    "forced": (70, 2, [nbp.Force([(0, 1), (2, 3)]), nbp.Forbid([(k, k + 1) for k in range(4, 60)])], {}),
    "targets": (40, 2, [nbp.TargetMeans(["x1"], 0.1), nbp.Discard(9, 0.03)], {}),
    "mixed": (70, 2, [], {}),
    "equal doses": (70, 2, [nbp.FineBalance("region")], {"caliper": None}),
    "one side": (40, 3, [nbp.OneSided(), nbp.DoseSeparation(0.4)], SOFT),
    "no pairs": (14, 5, [nbp.MinSize(3), nbp.SetCount(maximum=4), nbp.Discard(3, 0.03)], {}),
    "twins": (20, 4, [nbp.FineBalance("region", 1)], {"caliper": None}),
    "pairwise": (14, 4, [nbp.FineBalance("region", 1)], {"objective": "pairwise", **SOFT}),
    "weighted twins": (16, 4, [nbp.OneSided()], {"set_weight": weight_favouring_large_sets, "caliper": None}),
}


def rows_and_sets(name):
    n, largest, constraints, settings = REQUESTS[name]
    data = nbp.datasets.simulated(n).assign(dose=lambda table: table["dose"].round(1))
    if "twins" in name:
        data = data.iloc[np.arange(n) % 7 + np.arange(n) // 14]
    if name == "equal doses":
        data["dose"] = 1.0 * (data["dose"] > 0.9)
    constraints = [nbp.MaxSize(largest), *constraints]
    problem = nbp.Problem.from_data(data, "dose", ["x1", "x2"], constraints=constraints, **settings)
    task = Task.of(problem)
    if "caliper_penalty" in settings:  # a price on this row can make a break cheaper than none
        task = task.with_rules(rows=[*task.rules.rows, Row(3, 3, per_break=3)])
    if name == "mixed":  # a price on this row rewards a mismatch
        task = task.with_rules(rows=[Row(lower=9, coefficient=Differs(np.arange(n) % 3))])
    twins = Twins(task, problem.settings.size_penalty)
    parts = []
    for n_leaves in range(1, largest):
        leaves = np.array(list(combinations(range(n - 1), n_leaves)))
        centers = np.repeat(np.arange(n), len(leaves))
        leaves = np.tile(leaves, (n, 1))
        leaves += leaves >= centers[:, None]
        parts.append(
            Sets(twins.node_of[centers], np.full(len(centers), n_leaves), twins.node_of[leaves.ravel()])
        )
    sets = Sets.joined(parts)
    return Rows(twins), sets[twins.fits(sets) & (twins.cost_of(sets) < np.inf)]


def random_prices(rows, random, cost_weight, size=1):
    n = rows.twins.n
    rows.add_cuts([random.permutation(n)[: n // 2] for _ in range(2)], random.random(n) < 0.3)
    by_side = size**2 / 2 * random.normal(size=len(rows.lower))
    by_side = on_finite_limits(np.where(np.isinf(rows.upper), abs(by_side), by_side), rows.lower, rows.upper)
    by_cut = -0.3 * random.random(len(rows.cut_limits))
    return Prices(rows, cost_weight, 0.3 * random.normal(size=n) + 0.1 * size**2, by_side, by_cut)


def reduced_costs(prices, sets):
    """From the columns of the LP, which the pricing does not use."""
    rows = prices.rows
    paid = sets.members(rows.twins.n) @ prices.by_node + rows.on_sets(sets) @ prices.by_total
    return prices.cost_weight * rows.twins.cost_of(sets) - paid


def lagrangian_bound(prices, lowest, sets, reduced):
    """The formula in prices.py. A pair's reduced cost may count at one end, so here it counts at neither."""
    rows, twins = prices.rows, prices.rows.twins
    if not isinstance(pricer_for(rows, Clock(), 1.0, 0), StarPricer):
        lowest = np.zeros(twins.n)
        np.minimum.at(lowest, sets.center[sets.n_leaves > 1], reduced[sets.n_leaves > 1])
    discards = np.where(
        np.isinf(twins.discard_costs), np.inf, prices.cost_weight * np.nan_to_num(twins.discard_costs)
    )
    discards -= prices.by_node + rows.on_discards(np.arange(twins.n)) @ prices.by_total
    limits = [
        y * (low if y > 0 else up)
        for y, low, up in zip(prices.by_side, rows.lower, rows.upper, strict=True)
        if y
    ]
    by_node = prices.by_node + np.minimum(np.minimum(lowest, discards), 0)
    return twins.counts @ by_node + sum(limits) + prices.by_cut @ rows.cut_limits


def least_threshold_that_admits(candidates, sets, twins):
    """For each set, the least θ at which an integer model can form it; inf if none can."""
    listed = dict(zip(candidates.sets.keys.tolist(), candidates.set_reduced_cost.tolist(), strict=True))
    least = np.array([listed.get(key, np.inf) for key in sets.keys.tolist()])
    for side in twins.sides:
        here = candidates.side == side
        by_arc = np.full((twins.n, twins.n), np.inf)
        by_arc[candidates.center[here], candidates.leaf[here]] = candidates.arc_reduced_cost[here]
        dearest = np.maximum.reduceat(by_arc[sets.center_of_leaf, sets.leaves], sets.starts)
        least = np.where(sets.n_leaves > 1, np.minimum(least, dearest), least)
    return least


@pytest.mark.parametrize("by_tree", [False, True], ids=["scan", "tree"])
@pytest.mark.parametrize("name", REQUESTS)
def test_no_set_is_cheaper_than_a_pricing_says_or_missing_below_what_it_covers(name, by_tree):
    random = np.random.default_rng(0)
    rows, sets = rows_and_sets(name)
    twins, left_out = rows.twins, 0
    for cost_weight, size, room in (
        (1, 1, 0),
        (1, 6, 0),
        (1, 6, 1),
        (1, 1, 3 * twins.n),
        (0, 1, twins.n),
        (1, 1, 10**6),
    ):
        prices = random_prices(rows, random, cost_weight, size)
        reduced = reduced_costs(prices, sets)
        assert prices.of_sets(sets) == pytest.approx(reduced)
        lowest = np.full(twins.n, np.inf)
        np.minimum.at(lowest, sets.center, reduced)
        with shrunk(SMALL_MODELS + HEURISTICS * by_tree):
            pricer = pricer_for(rows, Clock(), 1.0, 0)
            if isinstance(pricer, StarPricer) and room:
                for _ in range(4):  # other prices fill the pool, and then prune it
                    pricer.refresh(Prices.of_nodes(rows, random.random(twins.n)), 0.0)
                assert (pricer.refresh(prices, 0.1).lowest <= lowest + 1e-9).all()
            priced = pricer.widen(prices, 0.5, room)
        # A pair may be charged to either of its ends.
        other_end = np.where(sets.n_leaves == 1, sets.leaves[sets.starts], sets.center)
        assert (np.minimum(priced.lowest[sets.center], priced.lowest[other_end]) <= reduced + 1e-9).all()
        assert priced.bound <= lagrangian_bound(prices, lowest, sets, reduced) + 1e-9
        admitted = least_threshold_that_admits(pricer.candidates(prices), sets, twins)
        assert (np.minimum(admitted, priced.covered) <= reduced + 1e-9).all()
        left_out += np.isinf(admitted).sum()
    assert left_out or twins.n < 10  # a pool of so few nodes soon holds every arc
    if isinstance(pricer, StarPricer):  # with room enough, nothing is given away
        assert np.minimum(priced.lowest, 0) == pytest.approx(np.minimum(lowest, 0), abs=1e-6)


@pytest.mark.parametrize("name", ["mismatches", "no pairs", "twins", "pairwise"])
def test_every_set_that_an_integer_model_lacks_costs_at_least_what_the_proof_adds(name):
    """The solver is made to find its model infeasible, so that the bound rests on θ alone."""
    rows, sets = rows_and_sets(name)
    prices, clock = random_prices(rows, np.random.default_rng(1), 1.0), Clock()
    prices = replace(prices, by_node=prices.by_node - 1)  # so that few reduced costs are below zero
    reduced, models, bounds = reduced_costs(prices, sets), [], []
    with shrunk([*SMALL_MODELS, (proving, {"POOL_ROOM": 0})]):
        pricer = pricer_for(rows, clock, 1.0, 0)
        generation = SimpleNamespace(twins=rows.twins, typical=1.0, pricer=pricer, clock=clock)
        generation.prices, generation.priced, generation.shut_out = (
            prices,
            pricer.widen(prices, 0.0, 0),
            np.inf,
        )
        proof = proving.ColumnEnumeration(generation, Incumbent(rows, 0.0, 0.0, 0.0, clock), Options())
        proof.solver.improve = lambda candidates, *_: models.append(candidates) or np.inf
        proof.best.raise_bound = bounds.append
        if isinstance(pricer, StarPricer):  # The pool's next best need not be the graph's.
            pricer.add(*np.random.default_rng(0).integers(rows.twins.n, size=(2, 3 * rows.twins.n)))
        for variables in (2, rows.twins.n, 2 * rows.twins.n, 3 * rows.twins.n):
            proof._solve_model(variables)
            is_lacking = np.isinf(least_threshold_that_admits(models[-1], sets, rows.twins))
            assert bounds[-1] - proof.priced.bound <= max(reduced[is_lacking].min(), 0) + 1e-9
    assert bounds[-1] > proof.priced.bound


def test_prices_that_cancel_only_in_exact_arithmetic_prove_no_more_than_the_optimum():
    """In pairs, a shift in every unit's price is undone by twice that shift in the price of a set."""
    problem = nbp.Problem.from_data(nbp.datasets.simulated(8), "dose", ["x1"], constraints=[nbp.MaxSize(2)])
    best = nbp.solve(problem)
    rows = Rows(Twins(Task.of(problem).with_rules(rows=[Row(4, 4, per_set=1)]), 0.0))
    for shift in np.geomspace(1e10, 1e17, 30):
        by_node = best.certificate.parts[0].by_unit + shift
        prices = Prices(rows, 1.0, by_node, np.array([-2 * shift]), np.empty(0))
        assert StarPricer(rows, Clock(), 1.0, 0).widen(prices, 0.0, 1000).bound <= best.objective


def test_a_cut_on_any_nodes_holds_for_a_design():
    constraints = [nbp.MinSize(3), nbp.MaxSize(4)]
    problem = nbp.Problem.from_data(nbp.datasets.simulated(14), "dose", ["x1"], constraints=constraints)
    rows, random = Rows(Twins(Task.of(problem), 0.0)), np.random.default_rng(0)
    design = rows.twins.sets_of(nbp.solve(problem, gap=0.5).stars)
    for share_full in (0, 0.3, 1):
        nodes = [random.permutation(14)[:size] for size in range(1, 15) for _ in range(3)]
        rows.add_cuts(nodes, random.random(14) < share_full)
    assert (rows.on_sets(design).sum(axis=0)[rows.n_totals :] <= rows.cut_limits).all()


def test_an_lp_that_lacks_sets_proves_nothing_of_the_graph():
    rows, _ = rows_and_sets("no pairs")
    with shrunk(SMALL_MODELS):
        pricer, nearest = StarPricer(rows, Clock(), 1.0, 0), Nearest(rows.twins.task.graph, Clock())
        with generation_from(pricer, nearest, 1.0, Sets.none(), None) as generation:
            pricer._hold(pricer.keys[:0], pricer.cost[:0])
            assert generation.master.solve().shortfall > 1
            generation._prove_if_infeasible()  # it would raise Impossible


def test_the_lp_takes_over_the_ascents_bound_and_no_claim_about_its_pruned_pool():
    rows, sets = rows_and_sets("balance")
    pricer, nearest = StarPricer(rows, Clock(), 1.0, 0), Nearest(rows.twins.task.graph, Clock())
    ascent = SubgradientAscent(pricer, nearest, 1.0, None, None, None)
    ascent.take(STAGES[0])
    with generation_from(pricer, nearest, 1.0, Sets.none(), ascent) as generation:
        admitted = least_threshold_that_admits(pricer.candidates(generation.prices), sets, rows.twins)
        assert generation.priced.covered <= reduced_costs(generation.prices, sets)[np.isinf(admitted)].min()
