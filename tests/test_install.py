"""The package in a fresh interpreter. `.ci/run` checks the built wheel too."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.study import COVARIATES, FLAGS, optimum, study

HEAVY = {"highspy", "ortools", "pyomo", "pyscipopt", "numba", "matplotlib", "openpyxl", "joblib"}

UNGUARDED_SCRIPT = f"""
import nbpmatch_opt as nbp

print("started", flush=True)
table = nbp.read_table("study.csv")
for method in ("blossom", "mip", "auto"):
    print(nbp.match(table, "dose", {COVARIATES}, method=method).objective)
"""


@pytest.fixture
def run(tmp_path):
    study().to_csv(tmp_path / "study.csv", index=False)

    def run(*words, script=""):
        (tmp_path / "script.py").write_text(script)
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr and "Warning" not in done.stderr
        return done.stdout

    return run


def test_importing_loads_no_solver_or_plotting_library(run):
    script = """
import sys
import nbpmatch_opt as nbp
print(*sys.modules)
nbp.match, nbp.Problem, nbp.MaxSize, nbp.read_table, nbp.load
print(*sys.modules)
"""
    at_import, after_names = run(sys.executable, "script.py", script=script).splitlines()
    assert set(at_import.split()) & {*HEAVY, "pandas", "numpy", "scipy"} == set()
    assert set(after_names.split()) & HEAVY == set()


HIGHS, ORTOOLS = "import highspy", "from ortools.graph.python import min_cost_flow"


@pytest.mark.parametrize("imports", [(HIGHS, ORTOOLS), (ORTOOLS, HIGHS)], ids=["highspy", "ortools"])
def test_a_script_with_no_main_guard_whichever_solver_it_imports_first(imports, run):
    started, *objectives = run(
        sys.executable, "script.py", script="\n".join([*imports, UNGUARDED_SCRIPT])
    ).split()
    assert started == "started"
    assert list(map(float, objectives)) == pytest.approx([optimum()] * 3)


def test_the_command_is_installed(run):
    out = run(Path(sysconfig.get_path("scripts"), "nbpmatch"), "match", "study.csv", *FLAGS, "--json")
    assert json.loads(out)["objective"] == pytest.approx(optimum())
    assert run(sys.executable, "-m", "nbpmatch_opt", "--version").startswith("nbpmatch ")
