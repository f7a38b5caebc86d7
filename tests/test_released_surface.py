"""Everything that the last release made public is still there. Its own code wrote the record."""

import json
from pathlib import Path

import pytest

import nbpmatch_opt as nbp
from tests import surface

RELEASED = json.loads((Path(__file__).parent / "data" / "surface_5d4d076.json").read_text(encoding="utf-8"))
# CHANGELOG.md has each of these, and the way to the old result.
CORRECTED_DEFAULTS = {
    "view='auto'",
    "view='comparisons'",
    "contrast='slope'",
    "standard_errors='CR1'",
    "gamma=(1, 1.5, 2, 3)",
}
REMOVED = {"--exact-match"}


def without_corrected(arguments):
    return [each.partition("=")[0] if each in CORRECTED_DEFAULTS else each for each in arguments]


def test_released_calls_keep_their_arguments_and_defaults():
    today = surface.signatures()
    for name, released in RELEASED["signatures"].items():
        positional, keyword = today[name]["positional"], today[name]["keyword"]
        assert len(positional) >= len(released["positional"]), name
        for then, now in zip(without_corrected(released["positional"]), positional, strict=False):
            assert then in (now, now.partition("=")[0]), name  # A required argument may gain a default.
        names = {each.partition("=")[0] for each in (*positional, *keyword)}
        assert set(without_corrected(released["keyword"])) <= {*positional, *keyword, *names}, name
        added = {*positional, *keyword} - {*released["positional"], *released["keyword"]}
        assert all("=" in each or each.startswith("*") for each in added), name


@pytest.mark.parametrize("part", ["flags", "json_keys", "result_members"])
def test_released_names_remain(part):
    today = getattr(surface, part)()
    for owner, names in RELEASED[part].items():
        assert set(names) - set(today[owner]) <= REMOVED, owner


def test_errors_keep_their_bases():
    assert issubclass(nbp.InputError, ValueError)
    assert issubclass(nbp.InfeasibleError, RuntimeError)
    assert issubclass(nbp.SolverError, RuntimeError)
