"""Solution files that the solvers themselves wrote for exported models."""

import shutil
import subprocess

import highspy
import pytest

import nbpmatch_opt as nbp
from tests.api.problems import brute_force, problem

RULES = {"constraints": (nbp.MaxSize(3), nbp.FineBalance("half", 1)), "size_penalty": 0.3}


def highs(style):
    def solve(model_file, solution_file):
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.readModel(str(model_file))
        solver.run()
        solver.writeSolution(str(solution_file), style)

    return solve


def scip(model_file, solution_file):
    solver = pytest.importorskip("pyscipopt").Model()
    solver.hideOutput()
    solver.readProblem(str(model_file))
    solver.optimize()
    solver.writeBestSol(str(solution_file))


def cbc(*options):
    def solve(model_file, solution_file):
        if not shutil.which("cbc"):
            pytest.skip("cbc is not installed")
        command = ["cbc", model_file, "solve", *options, "solution", solution_file]
        subprocess.run(command, check=True, capture_output=True)

    return solve


WRITERS = {
    "highs": highs(0),
    "highs, pretty": highs(1),
    "highs, sparse": highs(4),
    "scip": scip,
    "cbc": cbc(),
    "cbc, with rows": cbc("printingOptions", "all"),
}


def solved(model, folder, writer, kind="lp", named=True):
    options = {"symbolic_solver_labels": named} | ({"skip_objective_sense": True} if kind == "mps" else {})
    model.write(str(folder / f"model.{kind}"), io_options=options)
    WRITERS[writer](folder / f"model.{kind}", folder / "model.sol")
    return folder / "model.sol"


@pytest.mark.parametrize("settings", [{"size_penalty": 0.3}, RULES], ids=["edge cover", "star"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_model_that_is_built_again_takes_the_file(writer, settings, tmp_path):
    given, best = problem(7, **settings), brute_force(7, **settings)
    for kind, named in [("lp", True), ("lp", False), ("mps", True), ("mps", False)]:
        path = solved(nbp.build_model(given), tmp_path, writer, kind, named)
        design = nbp.design_from_model(nbp.build_model(given), path)
        assert design.objective == pytest.approx(best) and design.bound <= best + 1e-9


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_that_is_cut_off_is_refused_or_still_whole(writer, tmp_path):
    model = nbp.build_model(problem(7, size_penalty=0.3))
    path = solved(model, tmp_path, writer)
    text, best, refused = path.read_text(), nbp.design_from_model(model, path).objective, 0
    for length in range(0, len(text), len(text) // 12):
        path.write_text(text[:length])
        try:
            assert nbp.design_from_model(model, str(path)).objective == best
        except nbp.InputError:
            refused += 1
    assert refused > 2


@pytest.mark.parametrize(
    ("other", "named", "said"),
    [
        (problem(9, **RULES), True, "which the model does not have"),
        (problem(7, **RULES | {"size_penalty": 0.31}), True, "it states the objective"),
        (problem(7, seed=2, **RULES), False, "Build the model just as it was exported"),
    ],
    ids=["more units", "other costs", "other data"],
)
def test_another_models_file_is_refused_and_leaves_no_values(other, named, said, tmp_path):
    path, model = (
        solved(nbp.build_model(other), tmp_path, "highs", named=named),
        nbp.build_model(problem(7, **RULES)),
    )
    with pytest.raises(nbp.InputError, match=said):
        nbp.design_from_model(model, path)
    with pytest.raises(nbp.InputError, match="holds no solution"):
        nbp.design_from_model(model)


def test_a_constraint_that_the_export_lacked_is_held(tmp_path):
    import pyomo.environ as pyo

    model = nbp.build_model(problem(7, **RULES))
    path = solved(model, tmp_path, "highs")
    model.no_pairs = pyo.Constraint(expr=sum(model.pair.values()) <= 0)
    with pytest.raises(nbp.InputError, match="break no_pairs"):
        nbp.design_from_model(model, path)


@pytest.mark.parametrize("writer", ["highs", "highs, pretty", "cbc"])
def test_an_infeasible_models_file_says_so(writer, tmp_path):
    model = nbp.build_model(problem(7, constraints=[nbp.MaxSize(2)]))
    with pytest.raises(nbp.InputError, match=r"holds no solution.*nfeasible"):
        nbp.design_from_model(model, solved(model, tmp_path, writer))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "It is empty"),
        ("id,dose\n1,2\n", "not a solution file of HiGHS, CBC or SCIP"),
        ("solution status: infeasible\nno solution available\n", "holds no solution"),
        ("objective value: 1\nx1 1,0\n", "Line 2"),
        ("objective value: 1\nx1 1\nx1 0\n", "a second value"),
    ],
)
def test_other_files_are_refused(text, said, tmp_path):
    (tmp_path / "model.sol").write_text(text)
    with pytest.raises(nbp.InputError, match=said):
        nbp.design_from_model(nbp.build_model(problem(7)), tmp_path / "model.sol")


AWKWARD_IDS = [
    "A-1",
    "A 1",
    "A.1",
    "Léa",
    "Lèa",
    "院1",
    "所1",
    "Saint Mary " * 9 + "1",
    "Saint Mary " * 9 + "2",
    1,
]


@pytest.mark.parametrize("writer", [highs(0), scip, cbc()], ids=["highs", "scip", "cbc"])
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("constraints", [[], [nbp.MeanBalance("q" * 150, 0.2, view="comparisons")]])
def test_any_ids_go_out_and_come_back(writer, ending, constraints, tmp_path):
    table = nbp.datasets.simulated(10).assign(id=AWKWARD_IDS, **{"q" * 150: lambda table: table["x1"]})
    given = nbp.Problem.from_data(table, "dose", ["x1", "x2"], id="id", constraints=constraints)
    nbp.build_model(given).write(str(tmp_path / f"m.{ending}"), io_options={"symbolic_solver_labels": True})
    writer(tmp_path / f"m.{ending}", tmp_path / "m.sol")
    design = nbp.design_from_model(nbp.build_model(given), tmp_path / "m.sol")
    assert design.objective == pytest.approx(nbp.solve(given, gap=0).objective)


def test_a_table_of_highs_that_ran_out_of_time(tmp_path):
    model = nbp.build_model(problem(8, 1, 0, constraints=(nbp.MinSize(3),)))
    model.write(str(tmp_path / "m.lp"))
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / "m.lp"))
    solver.setOptionValue("time_limit", 0.0)
    solver.run()
    solver.writeSolution(str(tmp_path / "m.sol"), 1)
    with pytest.raises(nbp.InputError, match="holds no solution"):
        nbp.design_from_model(model, tmp_path / "m.sol")
