"""Every method against brute force on random problems of up to nine units.

Set NBPMATCH_EXAMPLES to run more examples of each test than the default.
"""

import math
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, currently_in_test_context, given, note, settings
from hypothesis import strategies as st

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.huge_prices import LOST_IN_ROUNDING
from tests.engines.shrunk import HEURISTICS, SMALL_MODELS, shrunk
from tests.oracle import DISCARDED, Designs
from tests.random_cases import (
    COMPARISON_COSTS,
    HUGE_COSTS,
    KINDS,
    SIGNED_COSTS,
    WHOLE_SET_KINDS,
    binding_cases,
    block_cases,
    cases,
    constrained_cases,
    weighted_cases,
)
from tests.witness import witnessed


def examples(default):
    return settings(
        max_examples=int(os.environ.get("NBPMATCH_EXAMPLES", default)),
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def problem_of(case):
    arguments = {
        "dose": "dose",
        "id": "id",
        "caliper": case.caliper,
        "caliper_penalty": case.caliper_penalty,
        "size_penalty": case.size_penalty,
        "constraints": case.constraints,
        "objective": case.objective,
        "set_weight": case.set_weight,
        "comparison_cost": case.comparison_cost,
    }
    data = case.data.rename_axis("id").reset_index()
    if case.covariates:
        return nbp.Problem.from_data(data, covariates=case.covariates, **arguments)
    return nbp.Problem.from_distances(case.distances, data=data, **arguments)


def solve(case, **options):
    return nbp.solve(problem_of(case), **options)


def as_stars(case, design):
    """The design in the oracle's form, once it is seen to be made of stars that agree with `design.sets`."""
    centers, leaves = (case.data.index.get_indexer(design.comparisons[end]) for end in ("center", "leaf"))
    assert len(set(leaves)) == len(leaves)
    assert not set(leaves) & set(centers)
    center = np.full(len(case.data), DISCARDED)
    center[leaves] = center[centers] = centers

    labels = design.sets.fillna(DISCARDED).to_numpy(dtype=int)
    assert np.array_equal(labels == DISCARDED, center == DISCARDED)
    assert np.array_equal(labels[:, None] == labels, center[:, None] == center)
    if not any(isinstance(constraint, nbp.Discard) for constraint in case.constraints):
        assert DISCARDED not in center

    stars = Designs(center[None])
    in_pair = stars.sizes()[0, centers] == 2
    dose = case.data["dose"].to_numpy()
    assert (dose[centers] >= dose[leaves])[in_pair].all()
    assert design.n_sets == stars.n_sets[0]
    return stars


def check(case, gap=0, **options):
    """Hold the package's answer to the oracle's, and return both (None if infeasible)."""
    if currently_in_test_context():
        note(f"{case.data.to_csv()}\n{case.distances.tolist()}")
    best = case.optimum()
    if best is None:
        with pytest.raises(nbp.InfeasibleError):
            solve(case, gap=gap, **options)
        return None, None
    problem = problem_of(case)
    with witnessed(problem, best.center):
        design = nbp.solve(problem, gap=gap, **options)
    stars = as_stars(case, design)

    assert case.allows(stars)
    for constraint, least in best.tightest.items():
        assert case.looseness(stars, constraint)[0] == pytest.approx(least, abs=1e-8)
    if case.fewest_discards_first:
        assert stars.n_discarded[0] == best.n_discarded
    if case.size_penalty == math.inf:
        assert stars.extra_leaves[0] == best.extra_leaves
    assert design.objective == pytest.approx(case.cost(stars)[0], rel=1e-12, abs=1e-8)

    # Relative to what is left without penalties of 100,000, which would hide any error in the distances.
    rounding = 1e-14 * abs(best.objective)
    tolerance = 1e-6 * max(1, abs(best.objective) % 100_000) + rounding
    assert design.objective - best.objective <= tolerance + gap * abs(design.objective)
    assert design.bound <= best.objective + 1e-8 + rounding
    if (
        LOST_IN_ROUNDING in design.notes
    ):  # Only a small penalty beside a huge price can be lost in its digits.
        assert case.caliper_penalty < 1 and design.objective >= 1e12
        assert design.objective - design.bound <= rounding
        return design, best
    assert design.gap <= max(gap, 1e-6)
    assert design.status == ("optimal" if design.gap <= 1e-6 else "within_gap")
    return design, best


@pytest.mark.parametrize(
    ("method", "solver"),
    [("auto", "highs"), ("blossom", "highs"), ("mip", "highs"), ("mip", "scip")],
    ids=["auto", "blossom", "mip-highs", "mip-scip"],
)
@examples(60)
@given(case=cases())
def test_unconstrained_optimum_has_the_most_sets_among_the_cheapest(method, solver, case):
    design, best = check(case, method=method, solver=solver)
    if best is not None:
        assert design.n_sets == best.most_sets


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in WHOLE_SET_KINDS])
@examples(10)
@given(data=st.data())
def test_each_constraint_alone(kind, data):
    check(data.draw(binding_cases([kind])))


@pytest.mark.parametrize("kind", WHOLE_SET_KINDS)
@examples(4)
@given(data=st.data())
def test_each_rule_on_whole_sets_alone(kind, data):
    check(data.draw(binding_cases([kind], 7)))


@pytest.mark.parametrize("solver", ["highs", "scip"])
@examples(60)
@given(case=binding_cases() | constrained_cases())
def test_mixes_of_constraints(solver, case):
    check(case, solver=solver)


@pytest.mark.parametrize("other", ["MaxSize", "FineBalance", "ExactMatch"])
@examples(15)
@given(data=st.data())
def test_discards_beside_another_constraint(other, data):
    check(data.draw(binding_cases(["Discard", other])))


@pytest.mark.parametrize(
    "constraints",
    [
        (nbp.MinSize(3), nbp.MaxSize(3), nbp.Discard(price=0.25)),
        (nbp.MaxSize(2), nbp.FineBalance("region"), nbp.Discard(2)),
        (nbp.MaxSize(2), nbp.FineBalance("sex")),
    ],
    ids=repr,
)
@examples(12)
@given(case=cases(8, calipers=[None]))
def test_discards_and_equal_doses_can_make_up_a_count(constraints, case):
    check(replace(case, constraints=constraints, size_penalty=0))


@examples(25)
@given(case=binding_cases())
def test_bound_holds_when_the_search_stops_at_a_wide_gap(case):
    check(case, gap=0.2)


@examples(25)
@given(case=cases() | constrained_cases())
def test_pairwise_objective(case):
    check(replace(case, objective="pairwise"))


@examples(20)
@given(case=cases(calipers=[None]))
def test_pairs_and_triples_reach_the_pairwise_optimum_over_sets_of_any_size(case):
    case = replace(case, objective="pairwise", distances=np.minimum(case.distances, 100))
    any_size = replace(case, constraints=(nbp.MaxSize(9),)).optimum()
    design, _ = check(case)
    assert design.objective == pytest.approx(any_size.objective, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("thresholds", [[], SMALL_MODELS + HEURISTICS], ids=["few units", "as if many"])
@examples(30)
@given(case=block_cases())
def test_blocks_and_rules_between_every_pair(thresholds, case):
    with shrunk(thresholds):
        check(case)


@pytest.mark.parametrize("objective", ["star", "pairwise"])
@examples(20)
@given(data=st.data())
def test_other_weightings_of_set_size(objective, data):
    check(data.draw(weighted_cases(objective)))


def charged(strategy, costs=COMPARISON_COSTS):
    names = st.sampled_from(list(costs))
    # Counted prices with so small a common step may leave a gap, with or without a comparison cost.
    strategy = strategy.filter(lambda case: (case.caliper_penalty, case.size_penalty) != (0.5, 1e12))
    return st.builds(lambda case, name: replace(case, comparison_cost=costs[name]), strategy, names)


@pytest.mark.parametrize("method", ["auto", "blossom", "mip"])
@examples(8)
@given(case=charged(cases(8)))
def test_comparison_cost(method, case):
    check(case, method=method)


@examples(8)
@given(
    case=charged(
        constrained_cases(["MaxSize", "FineBalance"], 7) | constrained_cases(["Discard", "OneSided"], 7)
    )
)
def test_comparison_cost_beside_constraints(case):
    check(case)


@examples(8)
@given(case=charged(cases(7) | constrained_cases(["MaxSize"], 7), HUGE_COSTS))
def test_the_gap_is_true_of_the_distances_beside_a_huge_comparison_cost(case):
    best = case.optimum()
    if best is None:
        with pytest.raises(nbp.InfeasibleError):
            solve(case)
        return
    design = solve(case)
    rest = design.objective % 5e11  # Equal doses may pay half of the 1e12.
    assert design.objective - best.objective <= design.gap * rest + 1e-15 * best.objective + 1e-8
    assert design.bound <= best.objective * (1 + 1e-14) + 1e-8


@pytest.mark.parametrize("thresholds", [[], SMALL_MODELS + HEURISTICS], ids=["few units", "as if many"])
@examples(25)
@given(case=charged(cases(8) | constrained_cases(max_units=7) | weighted_cases("pairwise"), SIGNED_COSTS))
def test_negative_comparison_costs(thresholds, case):
    with shrunk(thresholds):
        design, _ = check(case)
    assert design is None or design.certified_bound is None or design.certified_bound <= design.bound


@examples(12)
@given(case=charged(weighted_cases("star") | weighted_cases("pairwise")))
def test_comparison_cost_under_other_objectives(case):
    check(case)
