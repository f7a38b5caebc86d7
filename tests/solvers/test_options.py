"""A user's options reach the solver only if they leave its bound true."""

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.solvers.adapters import adapter_for
from tests.api.problems import brute_force, problem
from tests.solvers.test_every_solver import each_solver

RULES = {"constraints": (nbp.MinSize(3),)}
# A value that each takes, where that is not 1.
VALUES = {
    "highs": {
        "presolve": "off",
        "parallel": "on",
        "log_file": "highs.log",
        **dict.fromkeys(["log_to_console", "output_flag", "mip_detect_symmetry", "mip_allow_restart"], False),
        "mip_heuristic_effort": 0.5,
    },
    "scip": {
        "lp/initalgorithm": "p",
        "lp/resolvealgorithm": "p",
        "conflict/enable": False,
        "limits/memory": 900,
    },
    "cbc": {
        **dict.fromkeys(["presolve", "preprocess", "scaling", "cuts", "cutsOnOff"], "off"),
        **dict.fromkeys(["heuristics", "heuristicsOnOff", "feasibilityPump"], "off"),
        "nodeStrategy": "depth",
    },
    "glpk": dict.fromkeys(set(adapter_for("glpk").safe_options.split()) - {"seed"}, ""),
    "gurobi": {"LogFile": "gurobi.log", "NodefileDir": "."},
}


@each_solver
def test_the_safe_options_are_known_to_the_solver_and_keep_the_optimum(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = dict.fromkeys(adapter_for(solver).safe_options.split(), 1) | VALUES.get(solver, {})
    design = nbp.solve(problem(8, 1, 0, **RULES), method="mip", solver=solver, gap=0, solver_options=options)
    assert (design.objective, design.bound) == pytest.approx([brute_force(8, 1, 0, **RULES)] * 2, rel=1e-5)


@each_solver
@pytest.mark.parametrize("name", ["ratioG", "incr", "mip_rel_gap", "Cutoff", "limits/time", "integerT", "x"])
def test_any_other_option_is_refused(solver, name):
    with pytest.raises(nbp.InputError, match=f"{name}.*Use `?gap.*known to be safe for {solver}"):
        nbp.solve(problem(8, 1, 0), solver=solver, solver_options={name: 0.5})


def test_highs_takes_another_number_of_threads_in_each_call():
    for threads in (None, 2, None, 3):
        options = threads and {"threads": threads}
        design = nbp.solve(problem(8, 1, 0), method="mip", solver_options=options)
        assert design.objective == pytest.approx(brute_force(8, 1, 0))
