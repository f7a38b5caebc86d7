import json
from pathlib import Path

import numpy as np
import pytest

from nbpmatch_opt.results.storage import checksum
from tests.study import FLAGS, distances, optimum, study


def test_methods_agree_on_the_optimum(nbpmatch):
    run = nbpmatch("check", "study.csv", *FLAGS, "--json")
    objectives = [row["objective"] for row in run.record["table"]]
    assert (run.status, run.record["agree"]) == (0, True), run.out
    assert len(objectives) >= 3
    assert objectives == pytest.approx([optimum()] * len(objectives))
    assert "highs" in nbpmatch("check", "study.csv", *FLAGS, "--max-size", "2").out.lower()


def test_agreement_that_no_design_exists_exits_with_3(nbpmatch):
    run = nbpmatch("check", "study.csv", *FLAGS, "--caliper", "0.9", "--json")
    assert (run.status, run.record["agree"]) == (3, True)


def test_a_check_that_runs_out_of_time_does_not_pass(nbpmatch):
    assert nbpmatch("check", "study.csv", *FLAGS, "--time-limit", "1e-9").status == 1


def test_sets_from_elsewhere_are_scored_and_held_to_the_rules(nbpmatch):
    study().assign(pair=np.arange(24) // 2).to_csv("mine.csv", index=False)
    run = nbpmatch("check", "mine.csv", *FLAGS, "--sets", "pair", "--json")
    assert run.status == 0
    assert run.record["objective"] == pytest.approx(np.trace(distances(study())[::2, 1::2]))
    assert run.record["bound"] == pytest.approx(optimum())
    run = nbpmatch("check", "mine.csv", *FLAGS, "--sets", "pair", "--caliper", "0.2")
    assert run.status == 1
    assert "--caliper 0.2 forbids comparing" in run.out


def test_na_as_r_writes_it_is_no_set_and_labels_keep_their_zeros(nbpmatch):
    study(6).assign(pair=["1.1", "1.1", "1.10", "1.10", "NA", "NA"]).to_csv("mine.csv")
    run = nbpmatch("check", "mine.csv", *FLAGS, "--sets", "pair", "--discard", "2", "--json")
    assert (run.status, run.record["set_sizes"], run.record["n_unmatched"]) == (0, {"2": 2}, 2)


def test_an_output_passes_its_own_check(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--out", "sets.xlsx")
    run = nbpmatch("check", "sets.xlsx", *FLAGS, "--sets", "set", "--centers", "center", "--json")
    assert (run.status, run.record["objective"]) == (0, pytest.approx(optimum()))


def test_a_saved_design_is_scored_again_from_its_columns(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design.json")
    assert nbpmatch("check", "design.json").status == 0
    document = json.loads(Path("design.json").read_text())
    document["result"]["objective"] /= 2
    Path("design.json").write_text(json.dumps(document | {"checksum": checksum(document)}))
    run = nbpmatch("check", "design.json", "--json")
    assert (run.status, run.record["objective"]) == (1, pytest.approx(optimum()))
    assert "the recorded objective" in run.record["violations"][0]


def test_a_saved_design_is_cross_checked_on_request(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design.json")
    run = nbpmatch("check", "design.json", "--cross-check", "--time-limit", "100", "--json")
    assert (run.status, run.record["agree"], run.record["table"][0]["method"]) == (0, True, "design")


def test_a_saved_design_against_a_table(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design.json", "--no-save-covariates")
    assert "Give the table with --data" in nbpmatch("check", "design.json").err
    study()[::-1].to_excel("later.xlsx", index=False)
    run = nbpmatch("check", "design.json", "--data", "later.xlsx", "--json")
    assert (run.status, run.record["objective"]) == (0, pytest.approx(optimum()))
    study().assign(age=0).to_csv("wrong.csv")
    run = nbpmatch("check", "design.json", "--data", "wrong.csv")
    assert run.status == 2
    assert "column 'age' does not match" in run.err


def test_test_and_report_take_a_saved_design(nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design.json")
    study()[["id", "outcome"]][::-1].to_csv("outcomes.csv", index=False)
    now = nbpmatch("test", "study.csv", *FLAGS, "--outcome", "outcome", "--json")
    later = nbpmatch("test", "design.json", "--data", "outcomes.csv", "--outcome", "outcome", "--json")
    assert later.record["p_value"] == now.record["p_value"]
    assert nbpmatch("report", "design.json", "--json").record["objective"] == pytest.approx(optimum())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["design.json", "--caliper", "0.1"], "leave out --caliper"),
        (["design.json", "--solver", "cbc"], "leave out --solver"),
        (["study.csv", *FLAGS, "--method", "mip"], "leave out --method"),
        (["study.csv", *FLAGS, "--data", "study.csv"], "--data goes with a saved design"),
        (["study.csv", "--dose", "dose"], "--covariates is required. The columns of study.csv are 'id'"),
        (["absent.csv", *FLAGS], "Cannot read absent.csv"),
        ([], "Name a data file"),
    ],
)
def test_bad_requests_exit_with_2(words, message, nbpmatch):
    nbpmatch("match", "study.csv", *FLAGS, "--save", "design.json")
    run = nbpmatch("check", *words)
    assert run.status == 2
    assert message in run.err
