"""Sweeps and strata on a real Dask cluster: worker processes on this machine's loopback interface."""

import os

import joblib
import pandas as pd
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.datasets import simulated

distributed = pytest.importorskip("distributed")

DATA = simulated(200, n_covariates=2, seed=2)
COLUMNS = {"dose": "dose", "covariates": ["x1", "x2"], "id": "id"}
CALIPERS = [0, 0.1, 0.2, 0.3, 0.35, 2]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def assert_same(found, serial):
    pd.testing.assert_frame_equal(found.table, serial.table)
    for design, expected in zip(found.designs, serial.designs, strict=True):
        assert design is expected is None or design.comparisons.equals(expected.comparisons)


def test_a_sweep_equals_the_serial_one(client):
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        found = nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS)
    assert tasks_run(client) - before >= len(CALIPERS)
    assert_same(found, nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS))


def test_exact_match_strata_equal_the_serial_ones(client):
    arguments = COLUMNS | {"caliper": 0.05, "constraints": [nbp.ExactMatch("region")]}
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        found = nbp.match(DATA, **arguments)
    serial = nbp.match(DATA, **arguments)
    assert tasks_run(client) > before
    assert found.comparisons.equals(serial.comparisons)
    assert (found.objective, found.bound) == (serial.objective, serial.bound)


def test_a_sweep_survives_a_worker_killed_midway(client, tmp_path):
    serial = nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS)
    victim = tmp_path / "victim"

    def die_once_in_the_middle():
        solve = nbp.solve

        def solve_or_die(problem, **options):
            if problem.settings.caliper == 0.3 and not victim.exists():
                victim.write_text(str(os.getpid()))
                os._exit(1)  # No farewell to the scheduler, as after a power cut.
            return solve(problem, **options)

        nbp.solve = solve_or_die
        return os.getpid()

    workers = client.run(die_once_in_the_middle)
    with joblib.parallel_config(backend="dask"):
        found = nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS)
    assert int(victim.read_text()) in workers.values()
    assert_same(found, serial)
