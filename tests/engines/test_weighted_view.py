"""`MeanBalance` in its default view, with no cap on the sets."""

import math

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.engines import weighted_view

X = ["a", "b"]
EVERY = "all admissible comparisons"


def two_doses(n, log_odds, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 2)), columns=X)
    return x.assign(z=1 * (rng.random(n) < 1 / (1 + np.exp(-log_odds - 0.7 * x["a"]))))


def worst(design):
    return design.table_one()["after", "std_diff"].abs().max()


def test_a_rare_exposure_is_balanced_in_sets_too_large_to_list():
    table = two_doses(600, -3)
    design = nbp.match(table, "z", X, constraints=[nbp.MeanBalance(X, 0.02)])
    assert worst(design) <= 0.02 < worst(nbp.match(table, "z", X))
    assert design.stars.sizes.max() > 12
    assert (design.bound, design.bound_scope) == (pytest.approx(design.unconstrained_objective), EVERY)
    assert design.certified_bound == pytest.approx(design.bound)
    with pytest.raises(nbp.InputError, match="at most 12 units"):
        nbp.cross_check(design, solvers=[])


def test_small_sets_get_a_bound_under_a_cap_that_the_scope_names():
    rule = nbp.MeanBalance("x1", 0.03)
    problem = nbp.Problem.from_data(nbp.datasets.simulated(13), "dose", ["x1", "x2"], constraints=[rule])
    design = nbp.solve(problem, gap=0)
    cap = int(design.bound_scope.removeprefix(f"{EVERY}, in sets of up to ").removesuffix(" units"))
    capped = nbp.solve(problem.replace(constraints=[rule, nbp.MaxSize(cap)]), gap=0, method="mip")
    assert design.unconstrained_objective < design.bound == pytest.approx(capped.objective)
    assert nbp.cross_check(problem, solvers=[]).agree


def test_a_match_that_is_balanced_already_is_optimal_among_all():
    design = nbp.match(two_doses(200, -2), "z", X, constraints=[nbp.MeanBalance(X, 1)])
    assert (design.status, design.bound_scope) == ("optimal", EVERY)


@pytest.mark.parametrize("price", [None, math.inf])
@pytest.mark.parametrize("seed", range(6))
def test_no_bound_or_refusal_claims_more_than_the_whole_listing_shows(seed, price, monkeypatch):
    """With sets of over three units counted as too large, ten units take every step."""
    table = two_doses(10, -0.7, seed)
    table.loc[:1, "z"] = [0, 1]
    rules = [nbp.MeanBalance("a", 0.05), *([nbp.Discard(4, price)] if price else [])]

    def solved(*more):
        try:
            return nbp.match(table, "z", X, constraints=[*rules, *more], gap=0)
        except (nbp.InfeasibleError, nbp.SolverError) as error:
            return error

    best, best_small = solved(), solved(nbp.MaxSize(3))
    monkeypatch.setattr(weighted_view, "LARGEST_LISTED", 3)
    # Each further change makes one more step come up empty, so that the next has to answer.
    for owner, name, value in (
        (weighted_view, "ONE_DOSE_SHARE", 2),
        (weighted_view, "_quick_design", lambda *_: None),
        (weighted_view._WeightedView, "approach", lambda *_: None),
    ):
        monkeypatch.setattr(owner, name, value)
        found = solved()
        if isinstance(found, Exception):
            assert isinstance(found, nbp.SolverError) or isinstance(best, nbp.InfeasibleError)
            continue
        in_scope = best if found.bound_scope == EVERY else best_small
        assert found.bound <= in_scope.objective + 1e-9
        assert found.stars.n_discarded == in_scope.stars.n_discarded or found.bound == 0


def test_a_design_with_more_discards_than_the_fewest_gets_no_bound_from_those_with_fewer(monkeypatch):
    table, rule = two_doses(200, -2), nbp.MeanBalance("a", 0.03)
    cheaper = nbp.match(table, "z", X, constraints=[rule, nbp.Discard(60)], gap=0.5)
    monkeypatch.setattr(weighted_view, "ONE_DOSE_SHARE", 0)
    monkeypatch.setattr(weighted_view._WeightedView, "approach", lambda *_: cheaper.stars)
    found = nbp.match(table, "z", X, constraints=[rule, nbp.Discard(price=math.inf)])
    assert (found.stars.n_discarded, found.bound, found.status) == (60, 0, "time_limit")


def test_pairs_keep_their_certificate_and_their_prices(tmp_path):
    def match(view):
        rules = [nbp.MeanBalance(["x1", "x2"], 0.05, view), nbp.MaxSize(2)]
        return nbp.match(
            nbp.datasets.simulated(30), "dose", ["x1", "x2"], caliper=0.2, constraints=rules, gap=0
        )

    weighted, over_comparisons = match("weighted"), match("comparisons")
    assert weighted.objective == pytest.approx(over_comparisons.objective)
    assert weighted.unconstrained_objective < weighted.certified_bound <= weighted.objective
    assert weighted.shadow_prices["shadow_price"].max() == pytest.approx(
        over_comparisons.shadow_prices["shadow_price"].max(), rel=0.2
    )
    weighted.save(tmp_path / "design.json")
    assert main(["check", str(tmp_path / "design.json")]) == 0
