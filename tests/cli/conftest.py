"""Run the command in this process, in a folder that holds study.csv."""

import json
from dataclasses import dataclass

import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.cli import main
from tests.study import study


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def record(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def no_solving(monkeypatch):
    """Fail if the command gets as far as a solve. Unlike `setattr`, this leaves the names lazy afterwards."""
    for name in ("solve", "sweep"):
        monkeypatch.setitem(vars(nbp), name, lambda *_, **__: pytest.fail("solved first"))


@pytest.fixture
def nbpmatch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().to_csv("study.csv", index=False)
    return lambda *words: Run(main(words), *capsys.readouterr())
