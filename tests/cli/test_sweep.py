import json

import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.datasets import simulated

DATA = simulated(60, n_covariates=2)
SWEEP = ["sweep", "units.csv", "--dose", "dose", "--covariates", "x1,x2", "--id", "id"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("units.csv", index=False)
    return tmp_path


def test_the_table_and_the_pick_are_the_librarys(capsys):
    grid = ["--caliper", "none,0.2,3", "--size-penalty", "0,inf", "--max-std-diff", "0.5"]
    assert main([*SWEEP, *grid, "--json", "--out", "table.csv", "--save", "best.json"]) == 0
    record = json.loads(capsys.readouterr().out)
    expected = nbp.sweep(
        DATA,
        dose="dose",
        covariates=["x1", "x2"],
        caliper=[None, 0.2, 3],
        size_penalty=[0, float("inf")],
        max_std_diff=0.5,
    )
    assert [row["status"] for row in record["table"]] == ["optimal"] * 4 + ["infeasible"] * 2
    assert record["table"][1]["size_penalty"] == "inf"
    assert record["picked"] == expected.table["picked"].idxmax()
    assert record["objective"] == pytest.approx(expected.best.objective)
    assert nbp.load("best.json").objective == pytest.approx(expected.best.objective)
    pd.testing.assert_series_equal(pd.read_csv("table.csv")["HM1"], expected.table["HM1"])


def test_caps_and_constraints_are_varied(capsys):
    assert main([*SWEEP, "--max-size", "2,none", "--one-sided", "--also-unconstrained", "--json"]) == 0
    table = json.loads(capsys.readouterr().out)["table"]
    tried = [[], [nbp.MaxSize(2), nbp.OneSided()], [nbp.OneSided()]]
    assert [row["constraints"] for row in table] == [" + ".join(map(repr, each)) or "none" for each in tried]


def test_nothing_is_saved_when_nothing_qualifies(capsys, folder):
    strict = [*SWEEP, "--caliper", "0,0.2", "--max-std-diff", "1e-9"]
    assert main(strict) == 0
    assert "No design qualifies" in capsys.readouterr().out
    assert main([*strict, "--save", "best.json"]) == 1
    assert not (folder / "best.json").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--caliper 0,wide", "expected a number such as 0.25, not 'wide'"),
        ("--max-size 2.5", "expected a whole number or 'none'"),
        ("--out units.csv", "would overwrite units.csv"),
        ("--out table.xlsx", "--out writes CSV"),
    ],
)
def test_bad_flags_stop_before_the_sweep(flags, message, capsys, no_solving):
    assert main([*SWEEP, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_jobs_reaches_the_library(capsys):
    assert main([*SWEEP, "--jobs", "0"]) == 2
    assert "number of workers" in capsys.readouterr().err


def test_discard_limits_and_the_pick(capsys):
    flags = "--discard 0,0.1 --keep-ids u00 --treatment x2 --pick first_stage_f --max-std-diff 5 --json"
    assert main([*SWEEP, *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    table = pd.DataFrame(record["table"])
    assert table["discard"].tolist() == table["n_discarded"].tolist() == [0, 6]
    assert record["picked"] == table["first_stage_f"].idxmax()
    assert main([*SWEEP, "--discard", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["table"][0]["constraints"] == "Discard(max_units=4)"


def test_the_sweeps_file_holds_no_formula(monkeypatch):
    sweep = nbp.sweep
    monkeypatch.setitem(vars(nbp), "sweep", lambda given, **_: sweep(given, constraints={"=1+2": []}))
    main([*SWEEP, "--out", "sweep.csv"])
    assert pd.read_csv("sweep.csv")["constraints"].tolist() == ["'=1+2"]
