"""A second process compiles the kernels that are expected, and its failure costs nothing but time."""

import importlib
import os

import pytest
from numba.core import event

from nbpmatch_opt.runtime.compiled import compiled, expect

REHEARSAL = """
import {later}
from nbpmatch_opt.runtime.compiled import compiled

def rehearse():
    compiled({later}).triple({argument})
"""


@pytest.mark.parametrize(
    ("name", "argument", "compiled_here"),
    [("sound", "1", {"double"}), ("failing", "1 / 0", {"double", "triple"})],
)
def test_an_expected_kernel_comes_from_the_cache(tmp_path, monkeypatch, name, argument, compiled_here):
    sources = {
        f"{name}_first": "def double(x):\n    return 2 * x\n",
        f"{name}_later": "def triple(x):\n    return 3 * x\n",
        f"{name}_rehearsal": REHEARSAL.format(later=f"{name}_later", argument=argument),
    }
    for module, source in sources.items():
        (tmp_path / f"{module}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    first, later, rehearsal = map(importlib.import_module, sources)

    expect(later, rehearsal.rehearse)
    with event.install_recorder("numba:compile") as recorder:
        assert (compiled(first).double(7), compiled(later).triple(7)) == (14, 21)
    assert {each.data["dispatcher"].__name__ for _, each in recorder.buffer} == compiled_here
