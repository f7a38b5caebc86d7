import json

import pandas as pd
import pytest

from nbpmatch_opt.cli import main
from nbpmatch_opt.simulation import bias_study, pairs_study

BIAS = ["simulate", "bias", "--n", "500", "--replicates", "2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_two_workers_give_the_librarys_serial_results(capsys):
    factors = ["--n", "24,30", "--n-covariates", "2", "--dose-model", "levels,uniform", "--confounding=-1,2"]
    running = ["--replicates", "2", "--seed", "7", "--jobs", "2", "--out", "summary.csv"]
    assert main(["simulate", "bias", *factors, *running]) == 0
    assert "matched_bias" in capsys.readouterr().out
    expected = bias_study(
        n=[24, 30],
        n_covariates=2,
        dose_model=["levels", "uniform"],
        confounding=[-1, 2],
        replicates=2,
        seed=7,
    )
    pd.testing.assert_frame_equal(
        pd.read_csv("summary.csv"), expected.summary.reset_index(), check_dtype=False
    )


def test_json_is_strict_when_one_replicate_has_no_standard_error(capsys):
    assert main(["simulate", "pairs", "--setting", "full", "--n", "20", "--replicates", "1", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert [row["SS"] for row in summary] == list(pairs_study("full", n=20, replicates=1).summary["SS"])
    assert {row["confounding"] for row in summary} == {-2, -1, 1, 2}
    assert {row["SS_se"] for row in summary} == {None}


def test_a_second_run_resumes_and_prints_the_same(capsys):
    outputs = []
    for done in (0, 2):
        assert main([*BIAS, "--checkpoint", "run.jsonl", "--progress"]) == 0
        out, err = capsys.readouterr()
        assert f"{done} of 2 samples done" in err.splitlines()[0]
        outputs.append(out)
    assert outputs[0] == outputs[1]
    assert "1.515" in outputs[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "pairs", "--dose-model", "levels"], "--dose-model is a factor of the bias study only"),
        ([*BIAS, "--n", "5x"], "expected whole numbers"),
        ([*BIAS, "--dose-model", "normal"], "'levels', 'uniform', 'exponential'"),
        ([*BIAS, "--jobs", "0"], "number of workers"),
        ([*BIAS, "--out", "-"], "use --json"),
        ([*BIAS, "--out", "same.csv", "--checkpoint", "same.csv"], "would overwrite"),
        ([*BIAS, "--out", "absent/summary.csv", "--checkpoint", "run.jsonl"], "does not exist"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_flags_exit_with_2_before_any_work(words, message, capsys, folder):
    assert main([*words, "--progress"]) == 2
    err = capsys.readouterr().err
    assert message in err
    assert "samples done" not in err
    assert not list(folder.iterdir())
