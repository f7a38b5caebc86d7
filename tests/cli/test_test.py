import json

import numpy as np
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from nbpmatch_opt.datasets import simulated

FLAGS = ["--dose", "dose", "--covariates", "x1,x2", "--id", "id", "--caliper", "0.2"]
TEST = ["test", "units.csv", *FLAGS, "--outcome", "y"]


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, rng = simulated(100, n_covariates=2), np.random.default_rng(0)
    table["taken"] = table["dose"] + 0.1 * rng.normal(size=100)
    table["y"] = table["taken"] + table["x1"] + rng.normal(size=100)
    table["unmoved"] = rng.normal(size=100)
    table["gappy"] = table["y"].mask(table.index == 6)
    table.round(4).to_csv("units.csv", index=False)
    return pd.read_csv("units.csv")


@pytest.fixture
def design(units):
    return nbp.match(units, dose="dose", covariates=["x1", "x2"], id="id", caliper=0.2)


def printed(capsys, *words):
    capsys.readouterr()
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_flag_reaches_the_library(design, capsys):
    flags = "--treatment taken --effect -0.5 --alternative greater --test-method monte_carlo --draws 200"
    flags += " --seed 3 --dose-scores raw --confidence-set --regress --adjust x1 --level 0.9"
    record = printed(capsys, *TEST, *flags.split())
    options = {
        "alternative": "greater",
        "method": "monte_carlo",
        "draws": 200,
        "seed": 3,
        "dose_scores": "raw",
        "covariates": ["x1"],
    }
    test = design.test("y", "taken", -0.5, **options)
    assert (record["statistic"], record["p_value"]) == (test.statistic, test.p_value)
    assert record["n_sets"] == design.n_sets
    found = record["confidence_set"]
    assert found["lower"] == design.confidence_set("y", "taken", level=0.9, **options).lower
    assert found["upper"] == "inf"
    assert record["regression"]["lower"] == design.regress("y", "taken", covariates=["x1"], level=0.9).lower


def test_a_table_its_sets_and_its_saved_design_agree(design, capsys):
    assert main(["match", "units.csv", *FLAGS, "--out", "sets.csv", "--save", "design.json"]) == 0
    for source in (
        ["units.csv", *FLAGS],
        ["sets.csv", *FLAGS, "--sets", "set"],
        ["sets.csv", "--dose", "dose", "--sets", "set", "--adjust", "x1,x2"],
        ["design.json", "--data", "units.csv"],
    ):
        record = printed(capsys, "test", *source, "--outcome", "y", "--test-method", "normal")
        expected = design.test(
            "y", method="normal", covariates=["x1", "x2"] if "--adjust" in source else None
        )
        assert (record["p_value"], record["test"]["terms"]) == (
            pytest.approx(expected.p_value),
            [*expected.terms],
        )


def test_patient_rows_are_averaged_only_on_request(units, design, capsys):
    patients = pd.concat([pd.DataFrame({"site": units["id"], "score": units["y"] + k}) for k in (-1, 1)])
    patients.to_csv("patients.csv", index=False)
    words = ["test", "units.csv", *FLAGS, "--data", "patients.csv", "--data-id", "site", "--outcome", "score"]
    assert main(words) == 2
    assert "--aggregate mean" in capsys.readouterr().err
    record = printed(capsys, *words, "--aggregate", "mean")
    assert record["p_value"] == pytest.approx(design.test("y").p_value)


def test_a_missing_outcome_is_named_until_a_flag_says_what_to_do(design, capsys):
    assert main([*TEST[:-1], "gappy"]) == 2
    message = capsys.readouterr().err
    assert all(words in message for words in ("rows 7", "u006", "--missing-outcomes drop"))
    record = printed(capsys, *TEST[:-1], "gappy", "--missing-outcomes", "drop_sets")
    assert record["test"]["n_sets"] == design.n_sets - 1


def test_a_weak_instrument_is_said_in_words(capsys):
    assert main([*TEST, "--treatment", "unmoved", "--confidence-set", "--test-method", "normal"]) == 0
    text = capsys.readouterr().out
    assert "inf)" in text
    assert "unbounded" in text


@pytest.mark.parametrize(("outcome", "message"), [("z", "no column 'z'"), ("region", "must be numbers")])
def test_a_bad_outcome_is_named(outcome, message, capsys):
    assert main([*TEST, "--outcome", outcome]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--estimand ATT", "--estimand goes with --average-effect"),
        ("--level 95 --regress", "level must lie"),
        ("--level 0.9", "--level goes with --confidence-set"),
        ("--draws 0.5", "draws must be"),
        ("--seed -1", "seed must be"),
        ("--effect inf", "effect must be"),
        ("--aggregate mean", "give it with --data"),
    ],
)
def test_bad_flags_stop_before_the_match(flags, message, capsys, no_solving):
    assert main([*TEST, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_further_analyses_reach_the_library_and_the_report(design, capsys, tmp_path):
    flags = (
        "--test-method normal --test-covariates x1 --balance-test --regress --standard-errors CR2 --level 0.9"
    )
    flags += " --average-effect --contrast sign --sensitivity --gamma 1.2,1e9 --per 0.5 --bound studentized"
    record = printed(capsys, *TEST, *flags.split(), "--report", "study.html")
    adjusted = {"method": "normal", "covariates": ["x1"]}
    bounds = design.sensitivity("y", gamma=1.2, per=0.5, bound="studentized", level=0.9, **adjusted)
    assert record["p_value"] == design.test("y", **adjusted).p_value
    assert record["balance_test"]["p_value"] == design.balance_test().p_value
    assert record["regression"]["upper"] == design.regress("y", standard_errors="CR2", level=0.9).upper
    assert (
        record["average_effect"]["upper"]
        == design.average_effect("y", contrast="sign", level=0.9, covariates="x1").upper
    )
    assert record["sensitivity"]["table"][0] == bounds.table.reset_index().iloc[0].to_dict()
    assert record["sensitivity"]["table"][1]["upper"] == "inf"
    assert "Sensitivity to hidden bias" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert main([*TEST, "--gamma", "2"]) == 2
    assert "--gamma goes with --sensitivity" in capsys.readouterr().err


def test_sweep_takes_a_view_and_a_treatment(capsys):
    record = printed(capsys, "sweep", "units.csv", *FLAGS, "--view", "weighted", "--treatment", "taken")
    assert record["view"] == "weighted"
    assert record["table"][0]["first_stage_slope"] == pytest.approx(1, abs=0.15)


def test_the_flags_that_adjust(units, capsys):
    design = nbp.match(units, "dose", ["x1", "x2"], id="id", caliper=0.2, dose_score=True)
    analyses = [
        *TEST,
        "--dose-score",
        "--test-method",
        "normal",
        "--average-effect",
        "--test-covariates",
        "x1",
    ]
    record = printed(capsys, *analyses, "--expand", "--regress", "--balance-test")
    assert record["p_value"] == design.test("y", method="normal", covariates="x1", expand=True).p_value
    assert record["average_effect"]["lower"] == design.average_effect("y", covariates="x1", expand=True).lower
    assert record["regression"]["lower"] == design.regress("y", expand=True).lower
    assert record["balance_test"]["p_value"] == design.balance_test(expand=True).p_value
    found = printed(capsys, *analyses, "--average-covariates", "x2")["average_effect"]
    assert found["lower"] == design.average_effect("y", covariates="x2").lower


def test_one_flag_leaves_every_result_unadjusted(design, capsys):
    flags = "--adjust none --confidence-set --constant-effect --regress --average-effect --sensitivity"
    record = printed(capsys, *TEST, "--test-method", "normal", *flags.split())
    for name in ("test", "confidence_set", "regression", "average_effect", "sensitivity"):
        assert record[name]["terms"] == []
    assert record["p_value"] == design.test("y", method="normal", covariates=[]).p_value
    assert record["confidence_set"]["constant_effect"]


@pytest.mark.parametrize("command", [["test", "--outcome", "unmoved"], ["table"]])
def test_the_designs_notes_are_printed(command, capsys):
    assert (
        main([*command, "units.csv", "--dose", "dose", "--covariates", "x1,gappy", "--missing", "drop"]) == 0
    )
    assert "Dropped 1 of 100 rows" in capsys.readouterr().out


def test_curves_subgroups_and_steps_are_those_of_python(units, capsys):
    units["older"] = np.where(units["x1"] > 0, "yes", "no")
    units.to_csv("units.csv", index=False)
    design = nbp.match(units, "dose", ["x1", "x2"], id="id", caliper=0.2)
    curve = ["--dose-response", "--reference", "0.5", "--doses", "0.3,0.7"]
    assert main([*TEST, *curve, "--average-effect", "--effect-per", "0.1", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    expected = design.dose_response("y", reference=0.5, doses=[0.3, 0.7])
    pd.testing.assert_frame_equal(
        pd.DataFrame(record["dose_response"]["table"]), pd.DataFrame(expected.table)
    )
    assert record["average_effect"]["estimate"] == pytest.approx(design.average_effect("y").estimate / 10)

    assert main([*TEST, "--regress", "--by", "Older", "--json"]) == 0
    record, expected = json.loads(capsys.readouterr().out)["regression"], design.regress("y", by="older")
    assert record["difference_p_value"] == pytest.approx(expected.difference_p_value)
    estimates = {each["subgroup"]: each["estimate"] for each in record["results"]}
    assert estimates == pytest.approx(expected.table["estimate"].to_dict())
    assert main([*TEST, "--regress", "--by", "older"]) == 0
    assert "match with --exact" in " ".join(capsys.readouterr().out.split())


def test_the_commands_save_every_plot(units, tmp_path):
    units.assign(older=units["x1"] > 0).to_csv("units.csv", index=False)
    of_results = ["null_distribution", "sensitivity", "dose-response", "forest", "love"]
    for command, names in (
        (
            [*TEST, "--sensitivity", "--gamma", "1", "--dose-response", "--regress", "--by", "older"],
            of_results,
        ),
        (["match", "units.csv", *FLAGS], ["convergence", "set_sizes"]),
        (["table", "units.csv", *FLAGS, "--medians", "x1", "--by", "older"], ["structure"]),
        (
            ["report", "units.csv", *FLAGS, "--also-balance", "older", "--levels", "older=False"],
            ["dose_gaps"],
        ),
        (["sweep", "units.csv", *FLAGS], ["trade_off"]),
    ):
        assert main([*command, *(word for name in names for word in ("--plot", name, f"{name}.svg"))]) == 0
    assert {path.stem.replace("-", "_") for path in tmp_path.glob("*.svg")} == set(nbp.plots.__all__)
    assert "older = False" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main(["match", "units.csv", *FLAGS, "--plot", "love", "love.PNG"]) == 0
    assert (tmp_path / "love.PNG").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "forest", "a.png"], "goes with --by"),
        (["--plot", "dose_response", "a.png"], "goes with --dose-response"),
        (["--plot", "pie", "a.png"], "takes one of 'love'"),
        (["--plot", "love", "a.csv"], "ends in one of"),
        (["--plot", "love", "a.png", "--plot", "set_sizes", "a.png"], "a.png"),
        (["--dose-response", "--treatment", "taken"], "takes no --treatment"),
        (["--regress", "--per", "10"], "give --effect-per"),
        (["--by", "x1"], "--by goes with"),
    ],
)
def test_flags_for_curves_and_plots_are_checked_before_the_match(flags, message, no_solving, capsys):
    assert main([*TEST, *flags]) == 2
    assert message in capsys.readouterr().err
