"""Discards, target means and near-exact matching in flags, files, models, checks and reports."""

import math

import numpy as np
import pandas as pd
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.cli.flag_names import in_flags
from nbpmatch_opt.messages import Message

X = ["x1", "x2"]
DATA = nbp.datasets.simulated(15, n_covariates=2).assign(
    exposed=lambda df: df["x1"].abs() > df["x1"].abs().median(), cost=np.arange(15) / 10
)
PAIRS, FREE = nbp.MaxSize(2), nbp.Discard(max_units=5)
REQUESTS = {
    "--max-size 2 --discard-price inf": [PAIRS, nbp.Discard(price=math.inf)],
    "--near x1=0.3 --discard-price inf": [nbp.Near("x1", 0.3), nbp.Discard(price=math.inf)],
    "--max-size 2 --discard-price cost": [PAIRS, nbp.Discard(price="cost")],
    "--discard 5 --keep exposed": [nbp.Discard(max_units=5, keep="exposed")],
    "--discard-price 0.1 --keep-ids u01,u02": [nbp.Discard(price=0.1, keep=["u01", "u02"])],
    "--discard 5 --target-means x1,cost --target-tol 0.05": [FREE, nbp.TargetMeans(["x1", "cost"], 0.05)],
    "--discard 5 --target-means cost=0.9 --target-tol 0.05": [FREE, nbp.TargetMeans({"cost": 0.9}, 0.05)],
    "--near-exact region=4": [nbp.NearExact("region", 4)],
}


def problem_of(*constraints):
    return nbp.Problem.from_data(DATA, "dose", X, id="id", constraints=constraints)


@pytest.mark.parametrize("flags", REQUESTS)
def test_flags_files_and_checks_agree_with_solve(flags, tmp_path, monkeypatch, capsys):
    problem = problem_of(*REQUESTS[flags])
    design = nbp.solve(problem, gap=0)
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("units.csv", index=False)
    main(f"match units.csv --dose dose --covariates x1,x2 --id id --gap 0 --save d.json {flags}".split())
    loaded = nbp.load("d.json")
    assert loaded.settings.constraints == problem.settings.constraints
    assert loaded.objective == pytest.approx(design.objective)
    assert main(["check", "d.json"]) == 0

    scored = nbp.evaluate(problem, design.sets)
    assert scored.bound <= scored.objective == pytest.approx(design.objective)
    check = nbp.cross_check(problem, solvers=[], gap=0)
    assert check.agree and set(check.table["verdict"]) == {"agrees"}, check


@pytest.mark.parametrize("flags", REQUESTS)
def test_the_pyomo_model_has_the_same_optimum(flags):
    problem = problem_of(*REQUESTS[flags])
    if flags.endswith("inf"):
        with pytest.raises(nbp.InputError, match="finite price"):
            nbp.build_model(problem)
        return
    model = nbp.build_model(problem)
    SolverFactory("highs").solve(model, rel_gap=0)
    best = nbp.solve(problem, gap=0).objective
    assert nbp.design_from_model(model).objective == pytest.approx(best)
    assert nbp.lp_bound(problem) <= best + 1e-7


@pytest.mark.parametrize("cap", [[PAIRS], []])
def test_sets_that_discard_more_than_the_fewest_do_not_look_optimal(cap):
    dearest_pair = pd.Series({DATA["x1"].idxmin(): 0, DATA["x1"].idxmax(): 0}).reindex(DATA.index)
    scored = nbp.evaluate(problem_of(*cap, nbp.Discard(price=math.inf)), dearest_pair)
    assert scored.bound <= nbp.solve(problem_of(*cap, nbp.Discard(max_units=13))).objective + 1e-9


def test_the_most_balanced_pairs_are_those_of_the_tightest_limit_that_works():
    data = nbp.datasets.simulated(24, n_covariates=2)
    rules = [PAIRS, nbp.Near("x1", 0.3), nbp.FineBalance("region")]

    def best(discard):
        return nbp.match(data, "dose", X, caliper=0.2, constraints=[*rules, discard], gap=0)

    design = best(nbp.Discard(price=math.inf))
    fewest = int(design.sets.isna().sum())
    assert design.status == "optimal"
    assert design.objective == pytest.approx(best(nbp.Discard(max_units=fewest)).objective)
    with pytest.raises(nbp.InfeasibleError):
        best(nbp.Discard(max_units=fewest - 1))


def test_keeping_every_unit_or_none():
    with pytest.raises(nbp.InfeasibleError, match="at most 14 of the 15"):
        nbp.solve(problem_of(PAIRS, nbp.Discard(price=1, keep=DATA["id"])))
    empty = nbp.solve(problem_of(nbp.Near("x1", 0), nbp.Discard(price=math.inf)))
    assert "every unit is discarded" in empty.notes[0]


def test_evaluate_names_a_lost_unit_to_keep():
    sets = nbp.solve(problem_of(FREE)).sets
    keep = DATA["id"][sets.isna()].tolist()[:2]
    with pytest.raises(nbp.InputError, match="2 of those to keep"):
        nbp.evaluate(problem_of(nbp.Discard(max_units=5, keep=keep)), sets)


def test_summary_and_report_compare_the_discarded_with_the_kept(tmp_path):
    sets = pd.Series(np.arange(10) // 2).reindex(DATA.index)
    problem = nbp.Problem.from_data(DATA, "dose", ["x1", "exposed"], constraints=[FREE])
    design = nbp.evaluate(problem, sets)
    lines = dict(dict(design.summary().sections)["Discarded against kept"])
    page = (
        design.report(tmp_path / "report.html")
        .read_text(encoding="utf-8")
        .partition("<h3>Discarded by the match")[2]
    )
    for name in ("dose", "x1", "exposed"):
        difference = (DATA[name][10:].mean() - DATA[name][:10].mean()) / DATA[name].std()
        assert lines[name].endswith(f" {difference:.3f}")
        assert f"{difference:.3f}" in page.partition("</table>")[0]
    dated = DATA.assign(day=pd.date_range("2020-01-01", periods=15, freq="2D"))
    summary = nbp.evaluate(nbp.Problem.from_data(dated, "dose", "day", constraints=[FREE]), sets).summary()
    assert "2020-01-25 (3.2 days) against 2020-01-10 (6.1 days)" in summary
    assert "Discarded" not in nbp.solve(problem_of()).summary()


@pytest.mark.parametrize(
    ("constraint", "flags"),
    [
        (nbp.Discard(price=math.inf, keep="exposed"), "--discard-price inf --keep exposed"),
        (nbp.Discard(max_units=3, keep=[4, 5]), "--discard 3 --keep-ids 4,5"),
        (nbp.NearExact(["a", "b"], 3), "--near-exact a,b=3"),
        (nbp.TargetMeans({"age": 50}, 0.1), "--target-means age=50 --target-tol 0.1"),
    ],
)
def test_errors_spell_them_as_flags(constraint, flags):
    assert in_flags(Message(constraint)) == flags
