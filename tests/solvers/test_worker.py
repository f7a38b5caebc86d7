import os
import select
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import nbpmatch_opt as nbp
from tests.solving.problems import brute_force, problem

CALLER = """
import os, sys
from nbpmatch_opt.progress import Clock
from nbpmatch_opt.solvers.worker import borrowed
from tests.solvers.misbehaving import hang_holding_the_lock

def wait(pid):
    print(pid, flush=True)
    sys.stdin.readline()

with borrowed("test") as worker:
    if sys.argv[1] == "busy":
        worker.call(Clock(), "", hang_holding_the_lock, on_news=wait)
    wait(worker.call(Clock(), "", os.getpid))
"""


@pytest.mark.skipif(not hasattr(os, "pidfd_open"), reason="needs Linux")
@pytest.mark.parametrize("state", ["idle", "busy"])
def test_no_worker_outlives_its_caller(state):
    """An idle worker's caller returns. A busy one's is killed while the worker holds the GIL."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", CALLER, state], cwd=Path(__file__).parents[2], **pipes
    ) as caller:
        pid = int(caller.stdout.readline())
        worker = os.pidfd_open(pid)
        if state == "busy":
            caller.kill()
    ended = select.select([worker], [], [], 60)[0]
    os.close(worker)
    if not ended:
        os.kill(pid, 9)
    assert ended


def test_threads_solve_at_once():
    constraints = (nbp.MinSize(3),)
    jobs = [(1, "mip", constraints), (2, "mip", constraints), (3, "blossom", ()), (4, "blossom", ())]

    def solve(job):
        seed, method, constraints = job
        return nbp.solve(problem(8, seed, 0, constraints=constraints), method=method, gap=0).objective

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(solve, jobs))
    assert found == pytest.approx([brute_force(8, seed, 0, constraints=each) for seed, _, each in jobs])
