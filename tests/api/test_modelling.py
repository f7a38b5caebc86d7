import math
import re
import shutil
import subprocess
from itertools import combinations

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import nbpmatch_opt as nbp
from models import penalized_edge_cover, set_partitioning, solving
from models.instance import example
from nbpmatch_opt.api import modelling
from nbpmatch_opt.runtime import memory
from tests.api.problems import COVARIATES, SOLVERS, brute_force, problem, table

FORMULATIONS = pytest.mark.parametrize("formulation", ["edge_cover", "star"])


def solve(model):
    return SolverFactory("highs").solve(model, rel_gap=0)


def compared(design):
    return {frozenset(pair) for pair in design.comparisons[["center", "leaf"]].to_numpy()}


@pytest.mark.parametrize(
    "settings",
    [
        {"size_penalty": 0.3},
        {"caliper": 0.6, "caliper_penalty": 2.0},
        {"constraints": (nbp.MaxSize(3), nbp.FineBalance("half", 1), nbp.OneSided()), "caliper": 0},
        {"constraints": (nbp.MinSize(3), nbp.Discard(2, 0.5))},
        {"constraints": (nbp.ExactMatch("half"),), "caliper": 0},
        {"objective": "pairwise"},
    ],
    ids=str,
)
@pytest.mark.parametrize("formulation", ["auto", "star"])
def test_the_model_has_the_problems_optimum(settings, formulation):
    model, best = nbp.build_model(problem(8, **settings), formulation), brute_force(8, **settings)
    design = nbp.design_from_model(model, solve(model))
    assert [pyo.value(model.cost), design.objective, design.bound] == pytest.approx([best] * 3)
    assert type(design.bound) is float


@FORMULATIONS
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum(formulation, suffix, tmp_path):
    path, reader = str(tmp_path / f"match.{suffix}"), highspy.Highs()
    nbp.build_model(problem(8, size_penalty=0.3), formulation).write(path)
    reader.setOptionValue("output_flag", False)
    reader.readModel(path)
    reader.run()
    assert reader.getObjectiveValue() == pytest.approx(brute_force(8, size_penalty=0.3))


@pytest.mark.parametrize("solver", SOLVERS[2:])
def test_results_of_the_older_solver_interface(solver):
    settings = {"constraints": (nbp.MinSize(4),)}
    model = nbp.build_model(problem(8, **settings))
    design = nbp.design_from_model(model, pyo.SolverFactory(solver).solve(model))
    assert [design.objective, design.bound] == pytest.approx([brute_force(8, **settings)] * 2)


@FORMULATIONS
@pytest.mark.parametrize(
    "index",
    [
        ["a b", "a_b", "a-b", "é", "x,y", "[0]", "", "z"],
        [1, "1", 2.5, "b", -1, None, 7, 8],
        [0] * 8,
        pd.MultiIndex.from_product([[1, 2], list("abcd")]),
        pd.date_range("2020", periods=8),
    ],
    ids=["text", "mixed", "repeated", "tuples", "dates"],
)
def test_ids_of_any_kind(formulation, index):
    given = nbp.Problem.from_data(table(8).set_axis(index), "dose", COVARIATES, caliper=0.2)
    model = nbp.build_model(given, formulation).clone()
    solve(model)
    assert nbp.design_from_model(model).objective == pytest.approx(brute_force(8))


def test_an_added_constraint_on_a_clone_and_what_the_bound_covers():
    original = nbp.build_model(problem(8), "star")
    model = original.clone()
    model.three_pairs = pyo.Constraint(expr=sum(model.pair.values()) >= 3)
    results, best = solve(model), brute_force(8, constraints=(nbp.MaxSize(2),))
    assert best > brute_force(8) + 0.1

    design = nbp.design_from_model(model, results)
    assert [design.objective, design.bound] == pytest.approx([best, best])
    assert "added ones included" in design.notes[0]
    assert nbp.design_from_model(model).bound == pytest.approx(brute_force(8))
    with pytest.raises(nbp.InputError, match="holds no solution"):
        nbp.design_from_model(original)


@FORMULATIONS
def test_on_stated_edges_the_solvers_bound_is_only_a_note(formulation):
    banned = sorted(tuple(sorted(pair)) for pair in compared(nbp.solve(problem(8))))
    edges = [pair for pair in combinations(table(8)["id"], 2) if pair not in banned]
    model = nbp.build_model(problem(8), formulation, edges=pd.DataFrame(edges))
    design, best = (
        nbp.design_from_model(model, solve(model)),
        brute_force(8, constraints=(nbp.Forbid(banned),)),
    )
    assert [design.objective, design.bound] == pytest.approx([best, brute_force(8)])
    assert design.notes == (f"Over the model's own comparisons alone, the solver's bound is {best:.6f}.",)
    with pytest.raises(nbp.InputError, match="Add more pairs"):
        nbp.build_model(problem(8), formulation, edges=edges[:2])


@pytest.mark.parametrize("change", ["scaled", "extended"])
def test_the_bound_on_another_objective_is_not_used(change):
    model = nbp.build_model(problem(8), "star")
    if change == "scaled":
        model.cost.expr = 2 * model.cost.expr
    else:  # the new term is zero at the new optimum
        model.cost.expr += 100 * sum(model.center.values())
    design = nbp.design_from_model(model, solve(model))
    assert design.bound == pytest.approx(brute_force(8))
    assert "objective was changed" in design.notes[0]


def test_an_edge_cover_does_not_lose_an_added_constraint_in_silence():
    model = nbp.build_model(problem(8, size_penalty=50))
    model.many = pyo.Constraint(expr=sum(model.compare.values()) >= 4)
    solve(model)
    assert nbp.design_from_model(model).objective == pytest.approx(brute_force(8, size_penalty=50))
    model.too_many = pyo.Constraint(expr=sum(model.compare.values()) >= 8)
    solve(model)
    with pytest.raises(nbp.InputError, match=r"join two sets.*'star'"):
        nbp.design_from_model(model)
    assert pyo.value(model.too_many.body) == pytest.approx(8)


def test_what_no_model_can_hold_is_refused():
    for settings, formulation, words in [
        ({"size_penalty": math.inf}, "auto", "finite size_penalty"),
        ({"constraints": [nbp.FineBalance("half", "min")]}, "auto", "a number for slack"),
        ({"constraints": [nbp.MinSize(3)]}, "edge_cover", "Use 'star'"),
    ]:
        with pytest.raises(nbp.InputError, match=words):
            nbp.build_model(problem(8, **settings), formulation)
    with pytest.raises(nbp.InputError, match="covariates is empty"):
        nbp.build_model(nbp.Problem.from_data(table(8), "dose", []))
    with pytest.raises(nbp.InfeasibleError, match="no admissible partner"):
        nbp.build_model(problem(8, caliper=0.9))
    with pytest.raises(nbp.InputError, match="did not come from build_model"):
        nbp.design_from_model(pyo.ConcreteModel())


def test_a_dense_edge_cover_is_refused_with_an_estimate_before_any_search(monkeypatch):
    monkeypatch.setattr(memory, "memory_budget", lambda: 8e9)
    monkeypatch.setattr(modelling, "Nearest", lambda *arguments: pytest.fail("searched"))
    with pytest.raises(nbp.InputError, match=r"50,000 units, on about 1,200,000,000 .* GB.*size_penalty"):
        nbp.build_model(problem(50_000, caliper=0, size_penalty=1000))


@pytest.mark.parametrize("constrained", [False, True])
def test_lp_bound_is_that_of_the_models_on_paper(constrained):
    instance = example()
    edges = pd.DataFrame([(*edge, cost) for edge, cost in instance.cost.items()], columns=["a", "b", "cost"])
    given = nbp.Problem.from_distances(
        edges,
        data=pd.DataFrame({"dose": instance.dose, "level": instance.level}),
        dose="dose",
        size_penalty=0.5,
        constraints=[nbp.MaxSize(3), nbp.FineBalance("level")] * constrained,
    )
    if constrained:
        model = set_partitioning.build(instance, 3, fine_balance=True, size_penalty=0.5)
    else:
        model = penalized_edge_cover.build(instance, 0.5)
    assert nbp.lp_bound(given) == pytest.approx(solving.lp_bound(model))
    assert not np.isclose(solving.lp_bound(model), solving.optimum(model))


def test_side_rows_are_named_and_the_exports_load_in_glpk(tmp_path):
    data = nbp.datasets.simulated(9).assign(band=["<20", ">20", "été"] * 3)
    constraints = [
        nbp.MaxSize(3),
        nbp.FineBalance("band", 1),
        nbp.MeanBalance("x1", 0.2, view="comparisons"),
        nbp.Discard(1, 9.0),
    ]
    given = nbp.Problem.from_data(data, "dose", ["x1", "x2"], constraints=constraints)
    model = nbp.build_model(given)
    assert {name for name in model.side if not name.startswith("total_")} == {
        *("FineBalance_band_20", "FineBalance_band_20_2", "FineBalance_band_ete"),
        *("MeanBalance_x1_upper", "MeanBalance_x1_lower", "Discard_upper"),
    }
    assert (model.side["FineBalance_band_ete"].ub, model.side["MeanBalance_x1_lower"].ub) == (1, None)
    if shutil.which("glpsol"):
        model.write(
            str(tmp_path / "match.mps"),
            io_options={"symbolic_solver_labels": True, "skip_objective_sense": True},
        )
        assert "MeanBalance_x1_upper" in (tmp_path / "match.mps").read_text()
        subprocess.run(
            ["glpsol", "--freemps", "match.mps", "--tmlim", "60", "-o", "out"], cwd=tmp_path, check=True
        )
        found = re.search(r"Objective: +cost = (\S+)", (tmp_path / "out").read_text())[1]
        assert float(found) == pytest.approx(nbp.solve(given, gap=0).objective)


def test_a_listed_sets_members_can_be_read():
    given = nbp.Problem.from_data(nbp.datasets.simulated(7), "dose", ["x1"], id="id", objective="pairwise")
    model = nbp.build_model(given)
    SolverFactory("highs").solve(model, rel_gap=0)
    ((center, *leaves),) = (model.members[k] for k in model.listed if model.listed[k].value > 0.5)
    comparisons = nbp.design_from_model(model).comparisons
    assert sorted(comparisons["leaf"][comparisons["center"] == center]) == sorted(leaves)
