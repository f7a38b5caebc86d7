"""Compiled code is used again only while it is intact and its sources are unchanged."""

import importlib
import os
import subprocess
import sys
import threading
from typing import NamedTuple

import pytest
from numba.core import event

import nbpmatch_opt as nbp
from nbpmatch_opt.runtime.compiled import compiled
from nbpmatch_opt.runtime.progress import Clock, Progress

SOURCES = {
    "limits": "SCALE = 2\n",
    "inner": "def shifted(x):\n    return x + 1\n",
    "step": "from inner import shifted\n\ndef step(x):\n    return shifted(x)\n",
    "kernel": "from limits import SCALE\nfrom step import step\n\ndef run(x):\n    return SCALE * step(x)\n",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes the sources with these changes, and imports them afresh. Other files keep their times."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)

    def forget():
        for name in SOURCES:
            sys.modules.pop(name, None)

    def install(**changes):
        for name, source in changes.items():
            (tmp_path / f"{name}.py").write_text(source)
        forget()
        return importlib.import_module("kernel")

    yield install
    forget()


def run(kernel, argument=10):
    """The kernel's result, and whether it had to be compiled."""
    with event.install_recorder("numba:compile") as recorder:
        return compiled(kernel).run(argument), bool(recorder.buffer)


@pytest.mark.parametrize(
    ("change", "after"),
    [
        ({}, (22, False)),
        ({"inner": "# A comment.\n" + SOURCES["inner"]}, (22, False)),
        ({"inner": SOURCES["inner"].replace("+ 1", "+ 5")}, (30, True)),
        ({"inner": SOURCES["inner"].replace("+", "-")}, (18, True)),
        ({"limits": "SCALE = 3\n"}, (33, True)),
    ],
    ids=["nothing", "a comment", "a step's number", "a step's operator", "another file's constant"],
)
def test_an_upgrade_runs_the_new_code(install, change, after):
    assert run(install()) == (22, True)
    assert run(install(**change)) == after


FINGERPRINTS = """
import importlib, pkgutil
import nbpmatch_opt.engines as engines
from nbpmatch_opt.runtime.compiled import _modules_behind
from nbpmatch_opt.runtime.kernel_cache import fingerprint
for found in pkgutil.walk_packages(engines.__path__, engines.__name__ + "."):
    if found.name.endswith("_kernel"):
        print(found.name, fingerprint(_modules_behind(importlib.import_module(found.name)), {}).hex())
"""


def test_every_kernel_has_the_same_key_in_another_process():
    first, second = (subprocess.check_output([sys.executable, "-c", FINGERPRINTS], text=True) for _ in "ab")
    assert "leaf_tree_kernel" in first
    assert first.splitlines() == second.splitlines()


def test_fields_that_change_places_are_read_from_their_new_places(install):
    source = "def run(ends):\n    return ends.high - ends.low\n"
    for fields in (["high", "low"], ["low", "high"]):
        ends = NamedTuple("Ends", [(name, int) for name in fields])
        assert run(install(kernel=source), ends(high=7, low=3))[0] == 4


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "a block of zeros": lambda content: content[:500] + bytes(512) + content[1012:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_built_again(install, tmp_path, damage):
    run(install())
    (file,) = (path for path in (tmp_path / "cache").rglob("*") if path.is_file())
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert run(install()) == (22, True)
    assert run(install()) == (22, False)


def test_a_cache_that_cannot_be_written_costs_only_time(install, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert run(install()) == (22, True)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_compiling_in_one_thread_leaves_every_clock_running_afterwards(install, monkeypatch):
    """The second thread arrives while the first compiles, and waits for it."""
    now = [0.0]
    monkeypatch.setattr(Progress, "elapsed", property(lambda clock: now[0]))
    kernel, clocks = install(), [Clock(10), Clock(10)]
    second = threading.Thread(target=compiled(kernel, clocks[1]).run, args=(1,))

    class Overlap(event.Listener):
        def on_start(self, _):
            if second.ident is None:
                second.start()
                second.join(0.2)
                now[0] = 100.0

        def on_end(self, _):
            pass

    with event.install_listener("numba:compile", Overlap()):
        compiled(kernel, clocks[0]).run(1)
        second.join()
    assert clocks[0].remaining == 10
    now[0] = 111.0
    assert [clock.remaining for clock in clocks] == [0, 0]


EVERY_ENGINE = """
import nbpmatch_opt as nbp
from nbpmatch_opt.engines.blossom import blossom
from nbpmatch_opt.engines.neighbours import nearest
from nbpmatch_opt.engines.side_constraints import heuristic_steps, search
from nbpmatch_opt.engines.side_constraints.pricing import pricer

blossom.COMPILED_FROM_EDGES = nearest.COMPILED_FROM_NODES = 0
search.FEW_UNITS = pricer.TREE_FROM_NODES = heuristic_steps.LEAST_UNITS = 0
heuristic_steps.STAGES = tuple(stage._replace(steps=20) for stage in heuristic_steps.STAGES)
constraints = [nbp.MaxSize(3), nbp.FineBalance("region", 1)]
print(nbp.match(nbp.datasets.simulated(24), "dose", ["x1", "x2"], constraints=constraints, gap=0).objective)
"""


def test_the_kernels_run_as_plain_python():
    command = [sys.executable, "-W", "error", "-c", EVERY_ENGINE]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    constraints = [nbp.MaxSize(3), nbp.FineBalance("region", 1)]
    best = nbp.match(nbp.datasets.simulated(24), "dose", ["x1", "x2"], constraints=constraints, gap=0)
    assert float(done.stdout) == pytest.approx(best.objective)
