"""The shortlist, its cuts and the priced matching, against every design of small problems."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.goals import priorities
from nbpmatch_opt.problem.price_list import OddSetPrices
from nbpmatch_opt.problem.stars import Stars
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation import prices as prices_module
from nbpmatch_opt.validation.goals import goals_are_proved
from nbpmatch_opt.validation.matching import priced_pairs
from nbpmatch_opt.validation.pieces import Pieces
from nbpmatch_opt.validation.prices import VerifiedPrices
from nbpmatch_opt.validation.screening import shortlist
from tests.api import problems
from tests.oracle import Case, all_designs, mahalanobis
from tests.random_cases import cases, constrained_cases
from tests.test_against_brute_force import examples, problem_of


def by_unit(problem, center):
    """A design of the oracle, which is by row."""
    rows = problem.sample.rows
    unit_of = np.r_[np.argsort(rows), -1]
    stars = Stars(unit_of[center[rows]])
    return Stars.from_comparisons(len(rows), stars.center[stars.leaves], stars.leaves)


def disturbed(design, seed):
    """Any prices must do, so these are moved at random, and given an odd set."""
    random, parts = np.random.default_rng(seed), []
    for part in design.certificate.parts:
        n = len(part.by_unit)
        odd_sets = part.odd_sets.plus(OddSetPrices.of([random.permutation(n)[:3]], [random.random()]), 1)
        parts.append(replace(part, by_unit=part.by_unit + random.normal(0, 0.5, n), odd_sets=odd_sets))
    return replace(design, certificate=replace(design.certificate, parts=tuple(parts)))


def uses(stars):
    is_pair = stars.sizes[stars.labels[stars.leaves]] == 2
    return set(zip(stars.center[stars.leaves], stars.leaves, is_pair, strict=True))


@examples(30)
@given(case=cases(7) | constrained_cases(max_units=7), seed=st.integers(0, 3))
def test_a_design_that_leaves_the_shortlist_costs_at_least_what_is_claimed(case, seed):
    best = case.optimum()
    assume(best is not None)
    problem = problem_of(case)
    design = nbp.solve(problem)
    assume(design.certificate.certifies)
    prices = VerifiedPrices(problem, disturbed(design, seed) if seed else design, Clock())
    feasible, levels = case.feasible(), np.array(priorities(problem, design.stars))
    costs = case.cost(feasible)
    rivals = [(by_unit(problem, feasible.center[at]), costs[at]) for at in np.argsort(costs)[:150]]
    rivals = [(uses(stars), cost) for stars, cost in rivals if (priorities(problem, stars) <= levels).all()]
    for room, most in [(0.1, 99), (1, 99), (5, 99), (math.inf, 2), (math.inf, 9), (math.inf, 20)]:
        among = shortlist(prices.parts, best.objective + room, most, design.stars, Clock())
        listed = set(zip(among.center, among.leaf, among.is_pair, strict=True))
        assert uses(design.stars) <= listed
        outside = min((cost for needed, cost in rivals if not needed <= listed), default=math.inf)
        assert outside >= among.beyond - 1e-9 * (1 + best.objective)


@pytest.mark.parametrize("seed", range(6))
def test_each_set_under_the_ceiling_has_its_comparisons_listed(seed):
    """Reduced costs from their definition, at prices high enough that large sets gain."""
    problem, random = problems.problem(7, caliper=None, size_penalty=0.5), np.random.default_rng(seed)
    design, cost = nbp.solve(problem), problem.graph.cost
    by_unit, odd_set, odd_price = random.uniform(0, 5, 7), random.permutation(7)[:5], 3.0
    part = replace(design.certificate.parts[0], by_unit=by_unit, by_count=np.zeros(3))
    part = replace(part, odd_sets=OddSetPrices.of([odd_set], [odd_price]))
    prices = VerifiedPrices(
        problem, replace(design, certificate=replace(design.certificate, parts=(part,))), Clock()
    )

    def reduced_cost(center, leaves):
        own = cost(np.full(len(leaves), center), np.array(leaves)).sum() + 0.5 * (len(leaves) - 1)
        return own - by_unit[[center, *leaves]].sum() + odd_price * np.isin([center, *leaves], odd_set).all()

    reduced = {
        (center, leaves): reduced_cost(center, leaves)
        for center in range(7)
        for size in range(1, 7)
        for leaves in combinations(set(range(7)) - {center}, size)
    }
    lowest = np.array(
        [min(0, *(r for (center, _), r in reduced.items() if center == unit)) for unit in range(7)]
    )
    bound = by_unit.sum() - 2 * odd_price + lowest.sum()
    floors = {key: bound + r - lowest[[key[0], *key[1]]].sum() for key, r in reduced.items()}
    for ceiling in np.quantile(list(floors.values()), np.linspace(0.01, 0.6, 25)):
        among = shortlist(prices.parts, ceiling + 1e-9, 99, Stars(np.full(7, -1)), Clock())
        listed = set(zip(among.center, among.leaf, among.is_pair, strict=True))
        for (center, leaves), floor in floors.items():
            if floor < ceiling and (len(leaves) > 1 or leaves[0] < center):
                assert {(center, leaf, len(leaves) == 1) for leaf in leaves} <= listed


def test_the_shortlist_is_short():
    problem = problems.problem(200, size_penalty=5)
    design = nbp.solve(problem)
    among = VerifiedPrices(problem, design, Clock()).shortlist(0.0, Clock())
    assert len(among.leaf) < 2 * 200 and among.beyond > design.objective


def test_a_shortlist_without_room_for_the_best_design_proves_no_more_than_its_floor(monkeypatch):
    for name in ("LISTED_ANYWAY", "LISTED_A_UNIT", "MOST_LISTED"):
        monkeypatch.setattr(prices_module, name, 0)
    problem = problems.problem(12, constraints=[nbp.MaxSize(3), nbp.SetCount(2)])
    best = nbp.solve(problem)
    worse = nbp.evaluate(problem, nbp.solve(problem.replace(size_penalty=math.inf)).sets)
    assert worse.objective > best.objective + 0.01
    worse = replace(worse, certificate=replace(best.certificate, bound=None), status="within_gap")
    row = nbp.cross_check(worse, solvers=["highs"], gap=0).table.set_index("method").loc["mip, highs"]
    assert row["objective"] == pytest.approx(worse.objective) and row["bound"] <= best.objective


@pytest.mark.parametrize("objective", ["star", "pairwise"])
def test_the_cuts_hold_for_every_design_and_are_tight(objective):
    problem = problems.problem(6, caliper=None, objective=objective, constraints=[nbp.MaxSize(6)])
    pieces, odd_sets = Pieces(Task.of(problem)), [np.array([0, 2, 5]), np.arange(5)]
    designs = [by_unit(problem, center) for center in all_designs(6)]
    used = np.array([pieces.making_up(stars) for stars in designs])
    assert (pieces.inside(odd_sets) @ used.T).max(axis=1).tolist() == [1, 2]
    extra = [(stars.sizes - 2)[np.isin(stars.centers, odd_sets[0])].sum() for stars in designs]
    assert (used @ pieces.odd_ones_out(odd_sets[0])).tolist() == extra


@pytest.mark.parametrize(
    "further",
    [
        [nbp.FineBalance("region", 4, total=True)],
        [nbp.Discard(2, price=0.5)],
        [nbp.Discard(2, price="x3_squared"), nbp.TargetMeans("x2", 0.2)],
    ],
    ids=["an allowance", "discards", "discards by unit"],
)
def test_the_priced_matching_lies_between_the_prices_bound_and_the_optimum(further):
    constraints = (nbp.MaxSize(2), nbp.MeanBalance("x1", 0.15, view="comparisons"), *further)
    data = problems.table(8, seed=4).assign(x3_squared=lambda units: units["x3"] ** 2).set_index("id")
    case = Case(data, mahalanobis(data[problems.COVARIATES]), caliper=0.0, constraints=constraints)
    problem = problem_of(case)
    design = nbp.solve(problem, gap=0)
    assert design.certificate.parts[0].by_row.any()
    prices = VerifiedPrices(problem, design, Clock())
    bound = priced_pairs(shortlist(prices.parts, math.inf, 99, design.stars, Clock()), prices, Clock()).bound
    assert prices.bound - 1e-6 <= bound <= case.optimum().objective


def test_the_priced_matching_pays_for_an_allowance():
    """At a price of 50 on each level the rows cancel, and what is left is the allowance of 2."""
    problem = problems.problem(
        8, caliper=0, constraints=[nbp.MaxSize(2), nbp.FineBalance("half", 4, total=True)]
    )
    design, free = nbp.solve(problem), nbp.solve(problem.replace(constraints=[nbp.MaxSize(2)]))
    part = replace(design.certificate.parts[0], by_row=np.full(2, -50.0))
    prices = VerifiedPrices(
        problem, replace(design, certificate=replace(design.certificate, parts=(part,))), Clock()
    )
    among = shortlist(prices.parts, math.inf, 99, design.stars, Clock())
    assert priced_pairs(among, prices, Clock()).bound == pytest.approx(free.objective - 2 * 50)


@pytest.mark.parametrize(
    "settings",
    [
        {"size_penalty": math.inf},
        {"constraints": [nbp.MaxSize(2), nbp.Discard(price=math.inf)]},
        {"constraints": [nbp.Discard(price=math.inf)], "caliper": 0.6},
    ],
    ids=["extra leaves", "discards from pairs", "discards"],
)
def test_only_the_fewest_count_is_proved_fewest(settings):
    problem = (problems.problem if "caliper" in settings else problems.mostly_zero)(41, **settings)
    best = nbp.solve(problem).stars
    assert priorities(problem, best)[0] > 1 and goals_are_proved(problem, best, Clock())
    if "size_penalty" in settings:  # two pairs become one set, with two more extra leaves
        first, second = best.centers[:2]
        worse = np.where(best.center == first, second, best.center)
    else:
        worse = np.where(best.center == best.centers[best.sizes == 2][0], -1, best.center)
    assert not goals_are_proved(problem, Stars(worse), Clock())
