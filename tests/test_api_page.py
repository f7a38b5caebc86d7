"""docs/reference/api.md lists every public name, and the examples in their docstrings run."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import nbpmatch_opt as nbp
from tests.surface import parameters, public_names

PAGE = (Path(__file__).parents[1] / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
DOCSTRINGS = {name: inspect.getdoc(value) or "" for name, value in public_names().items() if callable(value)}


def test_no_public_name_is_missing():
    assert [name for name in public_names() if not re.search(rf"`{re.escape(name)}[`(]", PAGE)] == []


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if "Parameters\n" in text])
def test_a_parameters_section_lists_exactly_the_parameters(name):
    section = DOCSTRINGS[name].split("Parameters\n----------\n")[1].split("\n\n")[0]
    heads = [line.partition(" :")[0] for line in section.splitlines() if not line.startswith(" ")]
    listed = {word.strip("*") for head in heads for word in head.split(", ")}
    assert listed == {each.name for each in parameters(name, public_names()[name])}


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"nbp": nbp}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
