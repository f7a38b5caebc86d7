"""A size cap as a matching, against brute force and against NetworkX on every comparison."""

import math
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given

import nbpmatch_opt as nbp
from models import check_certificate as script
from nbpmatch_opt.cli import main
from nbpmatch_opt.engines.edge_cover import candidates, capped
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.problem import task
from nbpmatch_opt.problem.price_list import OddSetPrices
from tests.engines.shrunk import shrunk
from tests.random_cases import cases, one_of
from tests.results.test_certificate import repriced
from tests.test_against_brute_force import check, examples

ENGINES = {"auto": "built-in blossom", "blossom": "OR-Tools blossom", "mip": "edge-cover MIP, highs"}
FEW_PARTNERS = [(nearest, {"PARTNERS": 2}), (capped, {"PARTNERS": 1, "FIRST_PREMIUM": 0.01})]


def crowded(seed, cap, n=24, discard=math.inf, **options):
    """A synthetic table in which most doses are zero, so that the others' sets fill up."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(n, 2)).round(6 if seed % 2 else 0)
    dose = np.where(np.arange(n) < n // cap + seed % 3 - 1, 1 + random.exponential(size=n), 0)
    data = pd.DataFrame({"dose": dose, "x": points[:, 0], "y": points[:, 1]})
    constraints = [nbp.MaxSize(cap), *([nbp.Discard(price=discard)] if discard < math.inf else [])]
    return nbp.Problem.from_data(
        data, "dose", ["x", "y"], distance="euclidean", caliper=0.5, constraints=constraints, **options
    )


def least_cost(problem, discard=math.inf):
    """Every unit has all its copies. Whole weights keep NetworkX exact."""
    n, graph, reward = problem.n_units, nx.Graph(), 10**15
    low, high = np.triu_indices(n, 1)
    for i, j, cost in zip(low.tolist(), high.tolist(), problem.graph.cost(low, high).tolist(), strict=True):
        if cost < math.inf:
            graph.add_edge(i, j, weight=2 * reward - round(1e8 * cost))
            joining = reward - round(1e8 * (cost + problem.settings.size_penalty))
            for copy in range(int(problem.rules.max_size) - 2):
                graph.add_weighted_edges_from([(i, (j, copy), joining), (j, (i, copy), joining)])
    if discard < math.inf:
        graph.add_weighted_edges_from((i, (i, "out"), reward - round(1e8 * discard)) for i in range(n))
    lost = n * reward - sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
    return lost / 1e8 if lost < reward else math.inf


@pytest.mark.parametrize("method", ENGINES)
@examples(30)
@given(case=cases(), cap=one_of(3, 3, 4))
def test_against_brute_force(method, case, cap):
    with shrunk(FEW_PARTNERS):
        design, best = check(replace(case, constraints=(nbp.MaxSize(cap),)), method=method)
    if best is not None:
        assert design.n_sets == best.most_sets
        assert design.engine == ENGINES[method]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"caliper_penalty": 2.0},
        {"caliper_penalty": 1e5, "size_penalty": 0.3},
        {"caliper_penalty": 30.0, "size_penalty": 500},
        {"discard": 1.5},
        {"discard": 50.0, "size_penalty": 2},
    ],
    ids=str,
)
def test_every_method_proves_the_optimum_and_the_prices_certify_it(options):
    for seed in range(6):
        problem = crowded(seed, 3 + seed // 3, **options)
        least = least_cost(problem, options.get("discard", math.inf))
        for method in ("auto", "blossom") if "discard" in options else ENGINES:
            if least == math.inf:
                with pytest.raises(nbp.InfeasibleError, match="MaxSize"):
                    nbp.solve(problem, method=method)
                continue
            with shrunk(FEW_PARTNERS * (seed % 2)):
                design = nbp.solve(problem, method=method, gap=0)
            assert (design.status, design.engine) == ("optimal", ENGINES[method])
            assert design.objective == pytest.approx(least, abs=1e-5)
            assert least - 1e-4 <= design.certified_bound <= repriced(design) + 1e-7 <= least + 1e-5


def test_a_blossom_keeps_its_dual_only_if_it_holds_each_of_its_hosts_whole(monkeypatch):
    def checked(blossoms, copies, hold=capped._hold_hosts_whole):
        found = hold(blossoms, copies)
        for start, size, is_whole in zip(blossoms.starts, blossoms.sizes, found, strict=True):
            nodes = blossoms.order[start : start + size]
            hosts = copies.unit[nodes[nodes >= copies.n]]
            assert is_whole == set(np.flatnonzero(np.isin(copies.unit, hosts))).issubset(nodes)
            seen.add(bool(is_whole))
        return found

    seen = set()
    monkeypatch.setattr(capped, "_hold_hosts_whole", checked)
    with shrunk(FEW_PARTNERS):
        for seed in (87, 91, 99):
            nbp.solve(crowded(seed, 3, caliper_penalty=5.0, size_penalty=0.2))
    assert seen == {True, False}


@pytest.mark.parametrize("cap", [3, 4, 5])
@pytest.mark.parametrize("seed", range(6))
def test_the_prices_of_every_round_prove_its_bound(seed, cap, monkeypatch):
    problem, rounds = crowded(seed, cap, caliper_penalty=5.0, size_penalty=0.2), []

    def offer_bound(cover, *arguments, offer=capped.CappedCover._offer_bound):
        cover.prices = replace(cover.prices, bound=-math.inf)
        offer(cover, *arguments)
        rounds.append(cover.prices)

    monkeypatch.setattr(capped.CappedCover, "_offer_bound", offer_bound)
    with shrunk(FEW_PARTNERS):
        design = nbp.solve(problem)
    assert max(prices.bound for prices in rounds) == pytest.approx(least_cost(problem), abs=1e-6)
    for prices in rounds:
        part = replace(design.certificate.parts[0], by_unit=prices.by_node, odd_sets=prices.odd_sets)
        assert prices.bound <= repriced(design, replace(design.certificate, parts=(part,))) + 1e-7


@pytest.mark.parametrize("zeros", [30, 31])
def test_room_for_exactly_all_is_found_and_one_more_is_impossible(zeros):
    data = nbp.datasets.simulated(zeros + 10).assign(dose=np.arange(zeros + 10) < 10).astype({"dose": float})
    data.loc[0, "x1"] = 1e9  # Its three leaves are all far away.
    problem = nbp.Problem.from_data(
        data, "dose", ["x1", "x2"], distance="euclidean", constraints=[nbp.MaxSize(4)]
    )
    if zeros == 30:
        assert set(nbp.solve(problem).stars.sizes) == {4}
    else:
        with pytest.raises(nbp.InfeasibleError, match=r"MaxSize\(5\) in place of MaxSize\(4\)"):
            nbp.solve(problem)


@pytest.mark.parametrize("penalty", [1e12, 1e30])
def test_a_huge_penalty_does_not_hide_the_distances(penalty):
    modest, huge = (nbp.solve(crowded(3, 4, caliper_penalty=each)) for each in (1e4, penalty))
    assert modest.objective > 1e4
    assert huge.status == "optimal"
    assert huge.comparisons["distance"].sum() == pytest.approx(modest.comparisons["distance"].sum())


@pytest.mark.parametrize("method", ["blossom", "mip"])
def test_an_outside_solver_on_priced_comparisons_says_so(method):
    problem = crowded(1, 3, caliper_penalty=2.0)
    limits = {"EDGES_ANYWAY": 0, "EDGES_A_UNIT": 3, "PRICED_EDGES_ANYWAY": 0, "PRICED_EDGES_A_UNIT": 1}
    with shrunk([(candidates, limits)]):
        design = nbp.solve(problem, method=method)
    assert design.notes == (candidates.PRICED_NOTE,)
    assert (design.objective, design.status) == (pytest.approx(least_cost(problem)), "optimal")


def test_the_cross_check_compares_or_tools_with_the_edge_cover():
    table = nbp.cross_check(crowded(3, 5, caliper_penalty=30.0), solvers=["highs"]).table.set_index("method")
    runs = table.loc[["blossom", "mip, highs", "certificate"]]
    assert list(runs["engine"]) == [ENGINES["blossom"], ENGINES["mip"], "stored prices"]
    assert set(runs["verdict"]) == {"agrees"} and runs["independent"].all()


def test_the_edge_cover_model_has_limits_on_degrees():
    problem = crowded(5, 3, caliper_penalty=2.0)
    model = nbp.build_model(problem, "edge_cover")
    pyo.SolverFactory("appsi_highs").solve(model)
    assert len(model.within_cap) == problem.n_units
    assert nbp.design_from_model(model).objective == pytest.approx(least_cost(problem), rel=1e-4)
    assert len(nbp.build_model(problem).center) == problem.n_units  # "auto" is still the model to extend


def test_a_cap_that_needs_too_many_copies_goes_to_the_search():
    problem = crowded(5, 4, caliper_penalty=2.0)
    with shrunk([(task, {"SMALL_CAP": 3, "MOST_COPIES": 50})]):
        design = nbp.solve(problem)
        with pytest.raises(nbp.InputError, match="method='auto'"):
            nbp.solve(problem, method="blossom")
    assert design.engine != ENGINES["auto"]
    assert design.objective == pytest.approx(least_cost(problem))


@pytest.mark.parametrize("seed", range(4))
def test_no_prices_on_spare_places_prove_more_than_the_optimum(seed, tmp_path):
    design, random = nbp.solve(crowded(3, 5, caliper_penalty=30.0)), np.random.default_rng(seed)
    (part,) = design.certificate.parts
    sets = part.odd_sets
    assert (sets.members < 0).any()
    for times in (0.5, 2, 10):
        by_unit = part.by_unit + (times - 1) * sets.shared_out(design.n_units) * random.choice([1, 2])
        scaled = OddSetPrices(sets.members, sets.starts, sets.sizes, times * sets.prices)
        forged = replace(design.certificate, parts=(replace(part, by_unit=by_unit, odd_sets=scaled),))
        assert repriced(design, forged) <= design.objective + 1e-9


def test_the_version_4_file_still_holds():
    """Never rewrite this file. Its bound needs an odd set that holds spare places."""
    path = Path(__file__).parents[2] / "data" / "design_version_4.json"
    design = nbp.load(path)
    assert (design.certificate.parts[0].odd_sets.members < 0).any()
    assert repriced(design) == pytest.approx(design.objective, abs=1e-6)
    assert script.proved_bound(script.json.loads(path.read_text())) == pytest.approx(
        design.objective, abs=1e-6
    )
    assert main(["check", str(path)]) == script.main(str(path)) == 0
