import contextlib
import os
import subprocess
import sys
import sysconfig
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.solvers.watchdog import remove_folder
from nbpmatch_opt.solvers.worker import borrowed
from tests.api.problems import brute_force, problem
from tests.solvers import misbehaving

CALLER = """
import os, sys
sys.path.insert(0, os.getcwd())
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.solvers.worker import borrowed
from tests.solvers.misbehaving import hang_holding_the_lock

def wait(pids):
    if sys.argv[1] == "forked" and os.fork() == 0:
        sys.stdin.readline()
        os._exit(0)
    print(*pids, worker.watchdog.pid, flush=True)
    sys.stdin.readline()

with borrowed("test") as worker:
    if sys.argv[1] != "idle":
        worker.call(Clock(), "", hang_holding_the_lock, on_news=wait)
    wait([worker.call(Clock(), "", os.getpid)])
"""


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def survivors(processes):
    """Those that have not ended within half a minute. They are ended here."""
    patience = time.monotonic() + 30
    while any(map(is_running, processes)) and time.monotonic() < patience:
        time.sleep(0.05)
    left = list(filter(is_running, processes))
    for process in left:
        process.kill()
    return left


@pytest.mark.parametrize("state", ["idle", "busy", "forked"])
def test_no_process_or_file_outlives_the_caller(state, tmp_path):
    """An idle worker's caller returns. A busy one's is killed, and a fork of it may hold its pipes open."""
    if state == "forked" and not hasattr(os, "fork"):
        pytest.skip("this system has no fork")
    with subprocess.Popen(
        [sys.executable, "-c", CALLER, state],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as caller:
        processes = [psutil.Process(int(pid)) for pid in caller.stdout.readline().split()]
        assert processes
        if state == "idle":
            caller.stdin.close()
        else:
            assert list(tmp_path.rglob("*.lp"))
            caller.kill()
        caller.wait()
        assert not survivors(processes)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_ends_the_solver_program_and_removes_its_files():
    processes = []

    def interrupt(pids):
        processes.extend(map(psutil.Process, pids))
        raise KeyboardInterrupt

    with borrowed("test") as worker, pytest.raises(KeyboardInterrupt):
        worker.call(Clock(), "", misbehaving.hang_holding_the_lock, on_news=interrupt)
    assert not survivors(processes)
    assert not os.path.exists(worker.scratch)


def test_a_worker_loads_the_callers_copy_of_the_package(monkeypatch, tmp_path):
    (tmp_path / "nbpmatch_opt").mkdir()
    (tmp_path / "nbpmatch_opt" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    with borrowed("another copy") as worker:
        assert worker.call(Clock(), "", misbehaving.package_file) == nbp.__file__
        worker.kill()


def test_a_worker_whose_folder_was_cleared_out_is_replaced():
    with borrowed("test") as first:
        remove_folder(first.scratch)
    with borrowed("test") as second:
        assert os.path.isdir(second.scratch)
    assert not first.alive


def test_threads_solve_at_once():
    constraints = (nbp.MinSize(3),)
    jobs = [(1, "mip", constraints), (2, "mip", constraints), (3, "blossom", ()), (4, "blossom", ())]

    def solve(job):
        seed, method, constraints = job
        return nbp.solve(problem(8, seed, 0, constraints=constraints), method=method, gap=0).objective

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(solve, jobs))
    assert found == pytest.approx([brute_force(8, seed, 0, constraints=each) for seed, _, each in jobs])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not delete a folder that is in use")
def test_a_worker_outlives_the_folder_that_it_started_in(tmp_path):
    (tmp_path / "gone").mkdir()
    with contextlib.chdir(tmp_path / "gone"), borrowed("in a deleted folder") as worker:
        worker.call(Clock(), "", os.getpid)
        (tmp_path / "gone").rmdir()
        assert worker.call(Clock(), "", os.getcwd) == os.path.realpath(worker.scratch)
        worker.kill()


def test_an_idle_worker_follows_the_callers_folder(monkeypatch, tmp_path):
    with borrowed("test") as first:
        first.call(Clock(), "", os.getcwd)
    monkeypatch.chdir(tmp_path)
    with borrowed("test") as worker:
        assert worker is first and tmp_path.samefile(worker.call(Clock(), "", os.getcwd))


def test_a_worker_that_started_under_another_path_is_replaced(monkeypatch, tmp_path):
    with borrowed("test") as first:
        pass
    monkeypatch.setenv("UNRELATED", "1")
    with borrowed("test") as same:
        assert same is first
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with borrowed("test") as worker:
        assert worker.call(Clock(), "", os.getenv, "PATH").startswith(str(tmp_path))
    assert not first.alive


@pytest.mark.parametrize(
    "executable", ["", None, __file__.removesuffix(".py")], ids=["empty", "None", "gone"]
)
def test_an_embedded_python_finds_its_own_program(executable, monkeypatch):
    prefix = sys.prefix
    monkeypatch.setattr(sys, "executable", executable)
    with borrowed("embedded") as worker:
        assert worker.call(Clock(), "", sysconfig.get_config_var, "base") == prefix
        worker.kill()


@pytest.mark.parametrize(
    ("frozen", "words"), [(True, "a frozen program has none"), (False, "executable is ''")]
)
def test_with_no_python_to_start_nothing_is_started(frozen, words, monkeypatch):
    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    if not frozen:
        monkeypatch.setattr(sys, "executable", "")
        monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    monkeypatch.setattr("nbpmatch_opt.solvers.worker._idle", defaultdict(list))
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    with pytest.raises(nbp.SolverError, match=words):
        nbp.solve(problem(8, constraints=[nbp.MinSize(3)]))
    design = nbp.solve(problem(8, caliper=0), method="blossom")
    assert (design.objective, design.engine) == (pytest.approx(brute_force(8, caliper=0)), "built-in blossom")


def test_an_idle_worker_and_its_watchdog_leave_the_callers_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with borrowed("leaves the folder") as worker:
        pid = worker.call(Clock(), "", os.getpid)
        assert str(tmp_path) not in (psutil.Process(pid).cwd(), psutil.Process(worker.watchdog.pid).cwd())
        worker.kill()
