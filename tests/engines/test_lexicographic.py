"""Open limits of any constraint, whole or real and least or greatest, in the order given."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints import priced_counts
from nbpmatch_opt.problem.constraint import Constraint, Finding, OpenLimit
from nbpmatch_opt.problem.goals import goals_of, priorities

STEP = 1e-3


@dataclass(frozen=True)
class DosesApart(Constraint):
    """Each comparison spans at least this much dose. It removes comparisons, and writes no row."""

    least: float | str

    def _narrowest(self, stars, sample):
        return float((sample.dose[stars.high] - sample.dose[stars.low]).min())

    def _impose(self, rules, sample):
        if self.least != "max":
            rules.allowed.append(lambda i, j: np.abs(sample.dose[i] - sample.dose[j]) >= self.least)

    def _check(self, stars, sample):
        found = self._narrowest(stars, sample)
        return Finding(str(self.least), str(found), self.least == "max" or found >= self.least)

    def _open_limit(self, sample):
        if self.least != "max":
            return None
        return OpenLimit(
            "least",
            "dose span",
            at=lambda least: replace(self, least=least),
            reached_by=lambda stars: self._narrowest(stars, sample),
            tightest=math.ceil(np.ptp(sample.dose)),
            step=-STEP,
        )


def problem(n, constraints, seed=0, **options):
    data = nbp.datasets.simulated(n, seed=seed).assign(half=np.arange(n) % 2)
    return nbp.Problem.from_data(data, "dose", ["x1", "x2"], constraints=constraints, **options)


def test_a_real_limit_is_maximized_to_within_its_step():
    given = problem(20, [DosesApart("max"), nbp.MaxSize(2)])
    design, dose = nbp.solve(given), given.sample.dose
    widest = (dose[10:] - dose[:10]).min()  # on a line, by pairing the lower half with the upper in order
    assert widest - STEP <= float(design.constraints["achieved"].iloc[0]) <= widest
    assert (design.status, design.constraints["limit"].iloc[0]) == (
        "optimal",
        "the greatest dose span possible",
    )
    with pytest.raises(nbp.InputError, match='needs a number for least, as "max"'):
        nbp.build_model(given)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_engine_brute_force_and_the_whole_graph_rank_goals_alike(order, seed):
    limits = [DosesApart("max"), nbp.FineBalance("region", "min")][::order]
    given = problem(7, limits, seed, size_penalty=math.inf)
    aims = ["the greatest dose span", "the least imbalance"][::order]
    assert [goal.aim for goal in goals_of(given)] == [*aims, "the fewest extra leaves"]
    table = nbp.cross_check(given, solvers=[]).table.set_index("method")
    runs = table.loc[["auto", "brute force", "whole graph"]]
    assert set(runs["verdict"]) == {"agrees"}
    assert list(runs["objective"]) == pytest.approx([runs["objective"].iloc[0]] * 3)


def test_an_earlier_goal_is_not_traded_for_a_later_one():
    limits = [DosesApart("max"), nbp.FineBalance("region", "min")]
    given = problem(12, limits)
    first, second = (priorities(given, nbp.solve(problem(12, each)).stars) for each in (limits, limits[::-1]))
    assert first[0] < second[0] and first[1] > second[1]


def test_each_stratum_goes_on_from_its_first_design(monkeypatch):
    starts = []

    def searched(task, nearest, options, *rest, real=priced_counts.cheapest_design):
        if not options.any_design:
            starts.append(options.start.stars_in(task.graph))
        return real(task, nearest, options, *rest)

    monkeypatch.setattr(priced_counts, "cheapest_design", searched)
    nbp.solve(problem(24, [nbp.ExactMatch("half"), nbp.MinSize(3), nbp.MaxSize(4)]))
    assert [(start.n_discarded, len(start.center), start.sizes.min() >= 3) for start in starts] == [
        (0, 12, True)
    ] * 2
