"""The package against the readable models, and the models against each other."""

import ast
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from models import (
    capped_cover,
    doubled_matching,
    edge_cover,
    matching_with_copies,
    penalized_edge_cover,
    set_partitioning,
    star,
)
from models.__main__ import table
from models.instance import example
from models.solving import chosen, lp_bound, optimum

ROOT = Path(__file__).parents[2]
FORMULATIONS = ["edge_cover", "penalized_edge_cover", "doubled_matching", "star", "set_partitioning"]
FORMULATIONS += ["capped_cover", "matching_with_copies"]


def as_problem(instance, **options):
    distances = np.full((len(instance.units),) * 2, np.inf)
    np.fill_diagonal(distances, 0)
    for (i, j), cost in instance.cost.items():
        distances[i, j] = distances[j, i] = cost
    data = pd.DataFrame({"dose": instance.dose, "region": instance.level})
    return nbp.Problem.from_distances(distances, dose="dose", data=data, **options)


def edges(design):
    return sorted(tuple(sorted(edge)) for edge in design.comparisons[["center", "leaf"]].to_numpy().tolist())


@pytest.mark.parametrize("method", ["mip", "blossom"])
@pytest.mark.parametrize("seed", range(2))
def test_package_finds_the_edge_cover(seed, method):
    instance = example(41, seed=seed)
    model = edge_cover.build(instance)
    design = nbp.solve(as_problem(instance), method=method)
    assert design.objective == pytest.approx(optimum(model))
    assert edges(design) == chosen(model.compare)


@pytest.mark.parametrize("size_penalty", [0, 0.1, 2])
def test_size_penalty_means_the_same_in_every_model(size_penalty):
    instance = example(31, seed=2)
    design = nbp.solve(as_problem(instance, size_penalty=size_penalty))
    doubled = doubled_matching.build(instance, size_penalty)
    assert design.objective == pytest.approx(optimum(doubled))
    assert edges(design) == doubled_matching.comparisons(instance, doubled)
    assert design.objective == pytest.approx(optimum(penalized_edge_cover.build(instance, size_penalty)))
    assert design.objective == pytest.approx(optimum(star.build(instance, size_penalty=size_penalty)))


@pytest.mark.parametrize(("max_size", "size_penalty"), [(3, 0), (4, 0.01)])
def test_a_cap_means_the_same_in_every_model(max_size, size_penalty):
    instance = example(31, seed=2, caliper=0.4)
    design = nbp.solve(as_problem(instance, size_penalty=size_penalty, constraints=[nbp.MaxSize(max_size)]))
    assert design.objective > optimum(penalized_edge_cover.build(instance, size_penalty)) + 1e-3
    for formulation in (capped_cover, matching_with_copies, star):
        model = formulation.build(instance, max_size, size_penalty=size_penalty)
        assert design.objective == pytest.approx(optimum(model))


def test_package_lp_bound_is_the_edge_cover_relaxation():
    instance = example()
    model = edge_cover.build(instance)
    assert nbp.lp_bound(as_problem(instance)) == pytest.approx(lp_bound(model))
    assert lp_bound(model) < optimum(model) - 1e-3


@pytest.mark.parametrize(("seed", "size_penalty"), [(5, 0), (10, 0.2)])
def test_cap_and_fine_balance(seed, size_penalty):
    instance = example(seed=seed)
    constraints = [nbp.MaxSize(3), nbp.FineBalance("region")]
    design = nbp.solve(as_problem(instance, constraints=constraints, size_penalty=size_penalty), gap=0)
    for formulation in (star, set_partitioning):
        model = formulation.build(instance, 3, fine_balance=True, size_penalty=size_penalty)
        assert design.objective == pytest.approx(optimum(model))


def test_pairwise_objective():
    instance = example(11, caliper=0)
    partners = instance.partners()
    cost = set_partitioning.pairwise_cost(lambda i, j: partners[i][j])
    design = nbp.solve(as_problem(instance, objective="pairwise"), gap=0)
    # The package looks only at pairs and triples, so let the model try larger sets too.
    assert design.objective == pytest.approx(optimum(set_partitioning.build(instance, 4, set_cost=cost)))


@pytest.mark.parametrize("name", FORMULATIONS)
def test_each_model_runs_as_a_script(name, capsys):
    runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")
    objective = float(capsys.readouterr().out.split()[1])
    assert f"| {objective:.4f} |" in (ROOT / "docs" / "reference" / "models.md").read_text(encoding="utf-8")


def test_the_manual_shows_the_current_table():
    assert table() in (ROOT / "docs" / "reference" / "models.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("is_checker", "needed"), [(False, {"models", "pyomo"}), (True, {"numpy"})], ids=["models", "checker"]
)
def test_the_scripts_need_one_library_alone(is_checker, needed):
    imported = set()
    for path in (ROOT / "models").glob("*.py"):
        if (path.name == "check_certificate.py") != is_checker:
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == needed
