"""The benchmarks' baselines reach the known optimum, and the harness reports what happened."""

import shutil
from pathlib import Path

import pytest

from benchmarks import baselines, table
from benchmarks.__main__ import main
from benchmarks.harness import Measurement, measure
from benchmarks.suites import sim500
from tests.oracle import Case, mahalanobis


@pytest.mark.skipif(
    not (shutil.which("g++") and Path("/usr/include/lemon").exists()), reason="needs g++ and liblemon-dev"
)
def test_tuned_baseline_reaches_the_reference_optimum():
    baselines.build_lemon_driver()
    assert baselines.tree_and_lemon(sim500(500)).objective == pytest.approx(320.024500)


@pytest.mark.parametrize("baseline", [baselines.pyomo_edge_cover, baselines.networkx_doubled_graph])
def test_whole_graph_baselines_against_brute_force(baseline):
    study = sim500(9)
    best = Case(study.data, mahalanobis(study.data[study.covariates]), caliper=study.caliper).optimum()
    assert baseline(study).objective == pytest.approx(best.objective)


def test_command_prints_a_row_with_the_analyses(capsys):
    assert main(["awkward-20k/outlier", "--smoke"]) == 0
    row = capsys.readouterr().out.splitlines()[-1]
    assert row.startswith("| awkward-20k/outlier | 200 | match |")
    assert all(word in row for word in ("optimal", "summary", "balance", "test"))


@pytest.mark.parametrize(
    ("timeout", "memory_limit", "reason"), [(0, 1e12, "stopped after 0 s"), (600, 1e6, "stopped at 0.001 GB")]
)
def test_a_run_is_stopped_at_its_limits(timeout, memory_limit, reason):
    run = measure("study/sim500", "NetworkX", smoke=False, timeout=timeout, memory_limit=memory_limit)
    assert (run.stopped, run.cold, run.failed) == (reason, None, False)


def test_objectives_disagree_only_outside_each_others_gap():
    first = Measurement("first", objective=100.0, bound=99.0)
    assert not table.disagree(first, Measurement("within", objective=99.5, bound=99.5))
    assert table.disagree(first, Measurement("too cheap", objective=98.0, bound=98.0))
    assert table.disagree(first, Measurement("too dear", objective=101.0, bound=101.0))
