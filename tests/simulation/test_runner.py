"""Seeds, checkpoints and workers: none but the seed may change a result."""

import json
import os

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import nbpmatch_opt as nbp
from nbpmatch_opt.simulation import bias, bias_study, pairs_study

SMALL = {"n": [24, 30], "n_covariates": 2, "replicates": 3}


@pytest.fixture(scope="module")
def serial():
    return bias_study(**SMALL).replicates


@pytest.fixture
def calls(monkeypatch):
    """The seed of each sample that is run."""
    seeds, replicate = [], bias.replicate

    def counted(seed, **case):
        seeds.append(seed)
        return replicate(seed, **case)

    monkeypatch.setattr(bias, "replicate", counted)
    return seeds


def test_a_sample_depends_only_on_the_seed_its_case_and_its_number(serial):
    assert serial["matched"].is_unique
    part = bias_study(n=np.int64(30), n_covariates=[2, 2], confounding=2, replicates=2).replicates
    assert_frame_equal(
        part, serial.query("n == 30 and replicate < 2").reset_index(drop=True), check_exact=True
    )
    assert not bias_study(**SMALL, seed=1).replicates["matched"].isin(serial["matched"]).any()


def test_an_interrupted_run_resumes(serial, calls, tmp_path, monkeypatch):
    path, replicate = tmp_path / "run.jsonl", bias.replicate

    def interrupted(seed, **case):
        if len(calls) == 4:
            raise KeyboardInterrupt
        return replicate(seed, **case)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bias, "replicate", interrupted)
        bias_study(**SMALL, checkpoint=path)
    for _ in range(2):
        assert_frame_equal(bias_study(**SMALL, checkpoint=path).replicates, serial, check_exact=True)
        assert len(calls) == len(set(calls)) == 6


def test_a_checkpoint_cut_in_mid_line_is_mended_and_extended(serial, calls, tmp_path):
    path = tmp_path / "run.jsonl"
    bias_study(**SMALL | {"replicates": 2}, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-40])
    assert_frame_equal(bias_study(**SMALL, checkpoint=path).replicates, serial, check_exact=True)
    assert len(calls) == 4 + 1 + 2
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 1 + 6


def test_a_file_that_is_not_this_runs_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "run.jsonl"
    bias_study(**SMALL, checkpoint=path)
    header, _, *rest = path.read_text().splitlines(keepends=True)
    for content, study, seed, message in [
        (header, bias_study, 1, "made with seed 0, not 1"),
        (header, pairs_study, 0, "made with study 'bias', not 'pairs'"),
        ("".join([header, "{oops\n", *rest]), bias_study, 0, "Line 2 of .* is damaged"),
        ("id,dose\n1,2", bias_study, 0, "is not a simulation checkpoint"),
    ]:
        path.write_text(content)
        with pytest.raises(nbp.InputError, match=message):
            study(seed=seed, checkpoint=path)
        assert path.read_text() == content


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("setting", "long"),
        ("replicates", 0),
        ("replicates", True),
        ("n", []),
        ("n", 100.5),
        ("n_covariates", 1),
        ("dose_model", "normal"),
        ("confounding", float("nan")),
        ("confounding", "2"),
        ("seed", -1),
        ("n_jobs", 0),
        ("progress", "yes"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(nbp.InputError, match=f"^{name} "):
        bias_study(**{name: value})


def test_a_dask_cluster_gives_the_serial_results_even_when_a_worker_dies(client, serial, tmp_path):
    victim, path = tmp_path / "victim", tmp_path / "run.jsonl"

    def die_once_in_the_middle():
        from nbpmatch_opt.simulation import bias

        match, seen = bias.match, []

        def match_or_die(*arguments, **options):
            seen.append(True)
            if len(seen) == 2 and not victim.exists():
                victim.write_text(str(os.getpid()))
                os._exit(1)
            return match(*arguments, **options)

        bias.match = match_or_die

    with joblib.parallel_config(backend="dask"):
        pairs = pairs_study(n=20, replicates=3).replicates
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
        workers = client.run(os.getpid).values()
        client.run(die_once_in_the_middle)
        survived = bias_study(**SMALL, checkpoint=path).replicates
    assert int(victim.read_text()) in workers
    assert_frame_equal(pairs, pairs_study(n=20, replicates=3).replicates, check_exact=True)
    assert_frame_equal(survived, serial, check_exact=True)
    assert len(path.read_text().splitlines()) == 1 + 6
