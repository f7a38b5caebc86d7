import json

import pytest

from nbpmatch_opt.cli import main
from nbpmatch_opt.datasets import simulated

FLAGS = ["--dose", "dose", "--covariates", "x1,x2", "--id", "id", "--caliper", "0.2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated(60, n_covariates=2).to_csv("units.csv", index=False)
    return tmp_path


def test_a_table_its_sets_and_its_saved_design_give_the_same_balance(folder, capsys):
    assert main(["match", "units.csv", *FLAGS, "--out", "sets.csv", "--save", "design.json", "--json"]) == 0
    objective = json.loads(capsys.readouterr().out)["objective"]
    sections = set()
    for source in (["units.csv", *FLAGS], ["sets.csv", *FLAGS, "--sets", "set"], ["design.json"]):
        assert main(["report", *source, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(objective)
        page = (folder / "report.html").read_text(encoding="utf-8")
        sections.add(page[page.index("<h3>High-dose") : page.index("<h2>Matched sets")])
    assert len(sections) == 1


def test_other_columns_can_be_shown(folder):
    assert (
        main(
            [
                "report",
                "units.csv",
                *FLAGS,
                "--also-balance",
                "region",
                "--label",
                "region",
                "Area",
                "--view",
                "weighted",
                "--out",
                "page.html",
            ]
        )
        == 0
    )
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert "Area = C" in page
    assert "judged in the weighted view" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out page.pdf", ".html"),
        ("--out units.csv", "would overwrite units.csv"),
        ("--also-balance z", "no column 'z'"),
        ("--view before", "invalid choice"),
    ],
)
def test_bad_flags_are_named_and_exit_with_2(flags, message, folder, capsys):
    assert main(["report", "units.csv", *FLAGS, *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["units.csv"]


def test_the_commands_report_advises_flags(tmp_path):
    simulated(60, n_covariates=2).assign(x2=["EU", "NA"] * 30).to_csv("units.csv", index=False)
    assert main(["report", "units.csv", *FLAGS]) == 0
    assert "read the file with --na NA" in (tmp_path / "report.html").read_text(encoding="utf-8")
