"""The slope and weighted views, total imbalance and a user's rule on sets, against the oracle."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

import nbpmatch_opt as nbp
from models import check_certificate as script
from tests.engines.shrunk import BRANCHES, HEURISTICS, SMALL_MODELS, shrunk
from tests.oracle import Designs, all_designs
from tests.random_cases import AtMost, CenterAbove, SizeIn, Spans, cases, one_of, whole_set_cases
from tests.test_against_brute_force import check, examples, problem_of

FIGURES = {"slope": ("slope", "within_sets"), "weighted": ("weighted", "std_diff")}
WAYS = {
    "auto": ([], {}),
    "mip": ([], {"method": "mip"}),
    "heuristics": (HEURISTICS + SMALL_MODELS, {}),
    "branches": (SMALL_MODELS + BRANCHES, {}),
}


@pytest.mark.parametrize("way", WAYS)
@examples(4)
@given(case=whole_set_cases(7))
def test_every_way_of_solving_finds_the_optimum(way, case):
    thresholds, options = WAYS[way]
    with shrunk(thresholds):
        check(case, **options)


@examples(4)
@given(case=cases(7), order=st.permutations(["sex", "region", "age"]), cap=one_of(3, 2, 9))
def test_least_totals_are_settled_in_order(case, order, cap):
    refined = (nbp.FineBalance(order[:depth], "min", total=True) for depth in (1, 2, 3))
    check(replace(case, constraints=(*refined, nbp.MaxSize(cap))))


@examples(8)
@given(case=cases(8, calipers=[None]), seed=st.integers(0, 999), clustered=st.booleans())
def test_a_view_is_the_figure_in_the_balance_table(case, seed, clustered):
    """Any sets will do. The doses are tied, so many have one dose, or a median that is their lowest."""
    rng = np.random.default_rng(seed)
    center = rng.choice(all_designs(len(case.data), discards=True))
    assume((center >= 0).any() and case.data["age"].nunique() > 1)
    data = case.data.assign(label=np.where(center < 0, np.nan, center)).rename_axis("id").reset_index()
    if clustered:
        data = data.iloc[np.repeat(np.arange(len(data)), rng.integers(1, 4, len(data)))]
    options = {"cluster" if clustered else "id": "id", "caliper": None}
    problem = nbp.Problem.from_data(data.reset_index(drop=True), "dose", ["age", "region"], **options)

    def scored(*constraints):
        stated = problem.replace(constraints=[nbp.Discard(price=1), *constraints])
        return nbp.evaluate(stated, "label", strict=False)

    table = scored().balance()
    for view, figure in FIGURES.items():
        age, region = (case.within_sets(Designs(center[None]), x, view)[0] for x in ("age", "region"))
        assert table[figure].fillna(0).iloc[0] == pytest.approx(age[0], abs=1e-9)
        largest = abs(np.r_[age, region]).max()
        assert table[figure].fillna(0).abs().max() == pytest.approx(largest, abs=1e-9)
        assert not scored(nbp.MeanBalance(["age", "region"], largest + 1e-9, view)).violations
        if largest > 1e-4:
            assert scored(nbp.MeanBalance(["age", "region"], largest - 1e-5, view)).violations


@examples(2)
@given(case=whole_set_cases(6))
def test_the_cross_check_agrees_on_independent_runs(case):
    table = nbp.cross_check(problem_of(case), solvers=[], gap=0).table.set_index("method")
    assert set(table.loc[["auto", "brute force", "whole graph"], "verdict"]) == {"agrees"}
    assert not {"failed", "disagrees"} & set(table["verdict"])


def problem(n, *constraints, **options):
    data = nbp.datasets.simulated(n, seed=3)
    return nbp.Problem.from_data(data, "dose", ["x1", "x2"], id="id", constraints=constraints, **options)


class Asking(nbp.SetConstraint):
    def __init__(self, rule):
        self.rule = rule

    def allows(self, center, leaves):
        return self.rule(center, leaves)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda center, leaves: leaves["dose"] > 0, "axis=1"),
        (lambda center, leaves: center["dose"], "returned float64"),
        (lambda center, leaves: None, "one true or false"),
        (lambda center, leaves: center["absent"] > 0, "absent"),
        (lambda center, leaves: center["x1" if len(center) == 200 else "x2"] < 9, "allows reads 'x2' only"),
    ],
)
def test_a_faulty_rule_is_named(rule, words):
    with pytest.raises(nbp.InputError, match=f"Asking.*{words}"):
        nbp.solve(problem(10, nbp.MaxSize(3), Asking(rule)))


def test_an_exception_in_a_rule_reaches_its_author():
    with pytest.raises(ZeroDivisionError):
        nbp.solve(problem(10, Asking(lambda center, leaves: 1 / 0)))


@pytest.mark.parametrize(
    "rule",
    [Spans("dose"), nbp.MeanBalance("x1", 99, "slope")],
    ids=repr,
)
def test_a_cap_is_asked_for_although_the_best_match_meets_the_rule(rule):
    assert nbp.solve(problem(12, rule)).objective == pytest.approx(nbp.solve(problem(12)).objective)
    for caps in ([], [nbp.MaxSize(13)]):
        with pytest.raises(nbp.InputError, match=r"at most 12 units.*MaxSize\(4\)"):
            nbp.solve(problem(13, rule, *caps))


def test_a_rule_that_reads_ids_tells_twins_apart():
    data = nbp.datasets.simulated(8).assign(x1=0.0, dose=np.arange(8) % 2)
    rule = AtMost(1, "id", tuple(data["id"][:4]))
    design = nbp.match(data, "dose", ["x1"], id="id", constraints=[rule, nbp.MaxSize(3)])
    assert sorted(design.sets[:4]) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([nbp.MaxSize(3), SizeIn((4,))], r"MaxSize\(4\) in place of MaxSize\(3\)"),
        ([nbp.MaxSize(3), nbp.MeanBalance("dose", 0.98, "slope")], r"tol=1.0, view='slope'\) in place of"),
        ([nbp.MaxSize(2), nbp.FineBalance("id", 3, total=True)], r"slack=16, total=True\) in place of"),
    ],
    ids=["own rule", "slope", "total"],
)
def test_the_nearest_setting_that_works_is_given(constraints, words):
    with pytest.raises(nbp.InfeasibleError, match=words):
        nbp.solve(problem(16, *constraints))


def test_evaluate_finds_allowed_centers_and_blames_only_the_sets_without_one():
    stated = problem(12, CenterAbove("x3"), Spans("x4", most=1.5), caliper=None)
    sets, data = np.arange(12) // 3, stated.sample.data
    too_wide = (data["x4"].groupby(sets).agg(np.ptp) > 1.5).sum()
    assert 0 < too_wide < 4
    achieved = nbp.evaluate(stated, sets, strict=False).constraints["achieved"]
    assert [int(text.split()[0]) for text in achieved] == [0, too_wide]


def test_the_pyomo_model_and_its_export_have_the_same_optimum(tmp_path):
    import highspy

    rules = [nbp.MeanBalance("x3", 0.1, "slope"), nbp.MeanBalance("x4", 0.2, "weighted"), Spans("dose", 0.1)]
    stated = problem(11, nbp.MaxSize(3), nbp.FineBalance("region", 2, total=True), *rules)
    best, model = nbp.solve(stated, gap=0), nbp.build_model(stated)
    assert {"FineBalance_region_total_upper", "MeanBalance_x3_lower", "total_slope_mass"} <= set(model.side)
    results = SolverFactory("highs").solve(model, rel_gap=0)
    assert nbp.design_from_model(model, results).objective == pytest.approx(best.objective)
    assert nbp.lp_bound(stated) <= pyo.value(model.cost) + 1e-6
    for name in ("match.lp", "match.mps"):
        model.write(str(tmp_path / name))
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / name))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(best.objective, rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "why"), [(nbp.MeanBalance("x3", 0.01, "slope"), "slope"), (Spans("dose", 0.3), "SetConstraint")]
)
def test_prices_that_certify_nothing_are_kept(rule, why, tmp_path):
    stated = problem(60, nbp.MaxSize(3), rule, nbp.FineBalance("region", 2, total=True))
    design = nbp.solve(stated, gap=0.05)
    design.save(tmp_path / "design.json")
    loaded = nbp.load(tmp_path / "design.json")
    for each in (design, loaded):
        assert each.certified_bound is None and why in each.why_uncertified and each.certificate.parts
    assert repr(loaded.settings.constraints) == repr(stated.settings.constraints)
    assert script.main(tmp_path / "design.json") == 2
    prices = design.shadow_prices
    assert len(prices) == 3 and prices["shadow_price"].notna().iloc[-1]
    assert nbp.solve(stated, gap=0.05, start=loaded).objective <= design.objective + 1e-9


def test_a_sweep_and_its_report_state_the_view(tmp_path):
    rules = [nbp.MaxSize(3), nbp.MeanBalance(["x1", "x2"], 0.05, "slope")]
    data, options = nbp.datasets.simulated(16), {"gap": 0.1, "max_std_diff": 9}
    best = nbp.sweep(data, dose="dose", covariates=["x1", "x2"], constraints=rules, **options).best
    assert best.balance()["slope", "within_sets"].abs().max() <= 0.05 + 1e-8
    assert "very sums" in best.balance_test().notes[-1]
    assert "the slope on the dose is small" in best.report(tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("heights", [[1, 0], [0, 1]])
def test_a_pair_of_equal_doses_must_be_allowed_both_ways(heights):
    table = pd.DataFrame({"dose": [1, 1], "x": [0, 1], "height": heights})
    with pytest.raises(nbp.InfeasibleError):
        nbp.match(table, "dose", ["x"], caliper=None, constraints=[nbp.MaxSize(2), CenterAbove("height")])


def test_a_total_slack_covers_the_odd_levels_of_pairs():
    table = nbp.datasets.simulated(4).assign(region=list("abcc"))
    constraints = [nbp.MaxSize(2), nbp.FineBalance("region", 2, total=True)]
    assert nbp.match(table, "dose", ["x1"], constraints=constraints).n_sets == 2
