"""Everything that a release made public is still there. Each record was written by that release's code."""

import json
from pathlib import Path

import pytest

import nbpmatch_opt as nbp
from tests import surface

RELEASES = {
    path.stem.removeprefix("surface_"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "data").glob("surface_*.json"))
}
# CHANGELOG.md has each of these, and the argument that gives the old result.
CORRECTED_DEFAULTS = {
    ("01c8132", "plots.love"): {"view='after'"},
    ("01c8132", "plots.trade_off"): {"y='max_std_diff'"},
    **{("da6bf24", name): {"view='auto'"} for name in ("sweep", "plots.love")},
    ("da6bf24", "design.average_effect"): {"contrast='slope'"},
    ("da6bf24", "design.regress"): {"standard_errors='CR1'"},
    ("da6bf24", "design.sensitivity"): {"gamma=(1, 1.5, 2, 3)"},
}


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_keep_their_arguments_and_defaults(release):
    today = surface.signatures()
    for name, released in RELEASES[release]["signatures"].items():
        positional, keyword = today[name]["positional"], today[name]["keyword"]
        assert len(positional) >= len(released["positional"]), name
        for then, now in zip(released["positional"], positional, strict=False):
            assert then in (now, now.partition("=")[0]), name  # A required argument may gain a default.
        kept = set(released["keyword"]) - CORRECTED_DEFAULTS.get((release, name), set())
        assert kept <= {*positional, *keyword}, name
        added = {*positional, *keyword} - {*released["positional"], *released["keyword"]}
        assert all("=" in each or each.startswith("*") for each in added), name


@pytest.mark.parametrize("part", ["flags", "json_keys", "result_members"])
def test_released_names_remain(part):
    today = getattr(surface, part)()
    for release, record in RELEASES.items():
        for owner, names in record[part].items():
            assert set(names) - set(today[owner]) == set(), (release, owner)


def test_errors_keep_their_bases():
    assert issubclass(nbp.InputError, ValueError)
    assert issubclass(nbp.InfeasibleError, RuntimeError)
    assert issubclass(nbp.SolverError, RuntimeError)


def test_a_constraint_written_by_the_released_manual_works():
    from nbpmatch_opt.constraints.base import Constraint, Finding
    from nbpmatch_opt.problem.rules import Row

    class NoExtraLeaves(Constraint):
        def _impose(self, rules, sample):
            rules.rows.append(Row(upper=0, per_comparison=1, per_set=-1))

        def _check(self, stars, sample):
            extra = int((stars.sizes - 2).sum())
            return Finding("no extra leaves", f"{extra} extra", extra == 0)

    units = nbp.datasets.simulated(12)
    own = nbp.match(units, "dose", ["x1", "x2"], constraints=[NoExtraLeaves()], gap=0)
    pairs = nbp.match(units, "dose", ["x1", "x2"], constraints=[nbp.MaxSize(2)])
    assert own.objective == pytest.approx(pairs.objective)
