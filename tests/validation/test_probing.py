"""The row that holds each constraint's rules against its check."""

from dataclasses import dataclass

import pytest
from hypothesis import given

import nbpmatch_opt as nbp
from nbpmatch_opt.problem.constraint import Constraint
from nbpmatch_opt.runtime.progress import Clock
from nbpmatch_opt.validation.probing import probe_constraints
from tests.api.problems import problem
from tests.random_cases import constrained_cases, whole_set_cases
from tests.test_against_brute_force import examples, problem_of


@dataclass(frozen=True)
class Mistaken(Constraint):
    """It imposes one constraint, and checks another."""

    imposed: Constraint
    checked: Constraint

    @property
    def _allows_discards(self):
        return self.checked._allows_discards

    def _impose(self, rules, sample):
        self.imposed._impose(rules, sample)

    def _check(self, stars, sample):
        return self.checked._check(stars, sample)


NEAR_MISSES = [  # the tighter one first
    (nbp.SetCount(minimum=58), nbp.SetCount(minimum=57)),
    (nbp.SetCount(maximum=40), nbp.SetCount(maximum=41)),
    (nbp.FineBalance("region", 1), nbp.FineBalance("region", 2)),
    (nbp.FineBalance("region", 2, total=True), nbp.FineBalance("region", 4, total=True)),
    (
        nbp.MeanBalance(["x1", "x2"], 0.05, view="comparisons"),
        nbp.MeanBalance(["x1", "x2"], 0.055, view="comparisons"),
    ),
    (nbp.DoseSeparation(0.41), nbp.DoseSeparation(0.4)),
    (nbp.MaxSize(7), nbp.MaxSize(8)),
    (nbp.MinSize(4), nbp.MinSize(3)),
    (nbp.Near("x1", 2.0), nbp.Near("x1", 2.2)),
    (nbp.ExactMatch("region"), nbp.ExactMatch("half")),
    (nbp.Discard(4), nbp.Discard(5)),
    (nbp.OneSided(), nbp.MaxSize(120)),
]


@pytest.mark.parametrize(("tight", "loose"), NEAR_MISSES, ids=[repr(tight) for tight, _ in NEAR_MISSES])
def test_rules_that_are_a_little_off_are_caught_either_way(tight, loose):
    for imposed, checked, said in [(tight, loose, "forbid a design"), (loose, tight, "allow a design")]:
        run = probe_constraints(
            problem(120, caliper=0, constraints=[Mistaken(imposed, checked)]), None, Clock()
        )
        assert run.status == "failed" and said in run.note, run.note


@examples(10)
@given(case=constrained_cases() | whole_set_cases())
def test_true_rules_pass(case):
    run = probe_constraints(problem_of(case), None, Clock())
    assert run.status in ("consistent", "skipped"), run.note


def test_a_limit_that_no_design_reaches_is_named():
    run = probe_constraints(
        problem(30, constraints=[nbp.MaxSize(3), nbp.SetCount(maximum=99)]), None, Clock()
    )
    assert "1 of 2 limits were not tried from both sides: 'SetCount: its row, upper'" in run.note


def test_a_row_that_is_too_tight_fails_the_cross_check():
    mistaken = Mistaken(nbp.SetCount(minimum=15), nbp.SetCount(minimum=10))
    check = nbp.cross_check(problem(30, constraints=[mistaken]), solvers=[])
    verdicts = check.table.set_index("method")["verdict"]
    assert verdicts["constraints"] == "failed" and not check.agree
