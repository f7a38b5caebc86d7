"""Rows that a bound must leave out, or must pay for."""

import numpy as np

import nbpmatch_opt as nbp
from nbpmatch_opt.engines.side_constraints.prices import Prices
from nbpmatch_opt.engines.side_constraints.roles.counting import floor_by_counting
from nbpmatch_opt.problem.goals import Discards
from nbpmatch_opt.problem.programme.rows import Rows
from nbpmatch_opt.problem.programme.twins import Twins
from nbpmatch_opt.problem.task import Task
from nbpmatch_opt.runtime.progress import Clock
from tests.random_cases import TotalGain

DATA = nbp.datasets.simulated(8).assign(age=1.0, region=list("aaabbbbb"))


def task_with(*constraints):
    return Task.of(nbp.Problem.from_data(DATA, "dose", ["x1"], constraints=constraints))


def test_counting_does_not_take_a_users_coefficients_for_zeros():
    task = task_with(TotalGain(lower=4))  # any four pairs meet it
    assert floor_by_counting(task, [Discards.none], Clock()).least == 0


def test_a_price_on_every_level_pays_for_the_whole_allowance():
    # The levels' differences add up to zero, so equal prices change no reduced cost.
    rows = Rows(Twins(task_with(nbp.FineBalance("region", 4, total=True)), 0.0))
    prices = Prices.of_nodes(rows, np.zeros(8))
    prices.by_side[rows.overrunning] = -10
    assert prices.bound(np.zeros(8)) <= -10 * 2  # a design may pass its limits by half the slack


def test_a_discard_is_paid_for_mending_an_odd_level():
    rows = Rows(Twins(task_with(nbp.FineBalance("region"), nbp.Discard(2)), 0.0))
    dual_value = np.random.default_rng(0).normal(size=len(rows))
    assert len(rows.cut_limits) == 2
    by_matrix = rows.on_discards(np.arange(rows.twins.n)) @ dual_value
    np.testing.assert_allclose(rows.dual_value_of_discards(dual_value), by_matrix)
