"""Run the command in this process, in a folder that holds study.csv."""

import json
from dataclasses import dataclass

import pytest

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
def nbpmatch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().to_csv("study.csv", index=False)
    return lambda *words: Run(main(words), *capsys.readouterr())
