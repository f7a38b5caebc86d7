"""Sweeps and strata on a real Dask cluster: worker processes on this machine's loopback interface."""

import os

import joblib
import pandas as pd
import psutil

import nbpmatch_opt as nbp
from nbpmatch_opt.datasets import simulated
from nbpmatch_opt.engines import strata

DATA = simulated(200, n_covariates=2, seed=2)
COLUMNS = {"dose": "dose", "covariates": ["x1", "x2"], "id": "id"}
STRATIFIED = COLUMNS | {"caliper": 0.05, "constraints": [nbp.ExactMatch("region")]}
CALIPERS = [0, 0.1, 0.2, 0.3, 0.35, 2]


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def assert_same(found, serial):
    pd.testing.assert_frame_equal(found.table, serial.table)
    for design, expected in zip(found.designs, serial.designs, strict=True):
        assert design is expected is None or design.comparisons.equals(expected.comparisons)


def kill_a_worker_midway(client, victim):
    """The first worker to start its second solve is killed, with no farewell to the scheduler."""

    def arm():
        solve, started = strata.solve_by_engine, []

        def solve_or_die(*arguments):
            started.append(None)
            if len(started) == 2 and not victim.exists():
                victim.write_text(str(os.getpid()))
                psutil.Process().kill()
            return solve(*arguments)

        strata.solve_by_engine = solve_or_die
        return os.getpid()

    client.wait_for_workers(2, timeout=300)
    return client.run(arm).values()


def assert_same_design(found, serial):
    assert found.comparisons.equals(serial.comparisons)
    assert (found.objective, found.bound, found.status) == (serial.objective, serial.bound, serial.status)


def test_a_sweep_equals_the_serial_one(client):
    # With ExactMatch, each worker hands its setting's strata back to the cluster.
    arguments = COLUMNS | {"caliper": [0, 0.1, 2], "constraints": [[], [nbp.ExactMatch("region")]]}
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        found = nbp.sweep(DATA, **arguments)
    assert tasks_run(client) - before >= 6
    assert_same(found, nbp.sweep(DATA, **arguments))


def test_strata_equal_the_serial_ones(client):
    before = tasks_run(client)
    with joblib.parallel_config(backend="dask"):
        found = nbp.match(DATA, **STRATIFIED)
    assert tasks_run(client) > before
    assert_same_design(found, nbp.match(DATA, **STRATIFIED))


def test_a_sweep_survives_a_worker_killed_midway(client, tmp_path):
    workers = kill_a_worker_midway(client, tmp_path / "victim")
    with joblib.parallel_config(backend="dask"):
        found = nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS)
    assert int((tmp_path / "victim").read_text()) in workers
    assert_same(found, nbp.sweep(DATA, **COLUMNS, caliper=CALIPERS))


def test_strata_survive_a_worker_killed_midway(client, tmp_path):
    workers = kill_a_worker_midway(client, tmp_path / "victim")
    with joblib.parallel_config(backend="dask"):
        found = nbp.match(DATA, **STRATIFIED)
    assert int((tmp_path / "victim").read_text()) in workers
    assert_same_design(found, nbp.match(DATA, **STRATIFIED))
