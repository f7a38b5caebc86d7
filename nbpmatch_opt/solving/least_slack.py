"""Settle each `FineBalance(slack="min")`, in the order given, before the distance is minimized."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..constraints.balance import FineBalance
from ..constraints.base import Constraint
from ..least import Least
from ..problem.problem import Problem
from ..problem.task import Impossible, Options, Outcome, Task
from ..progress import Clock
from .routing import solve_task

SHARE_OF_TIME = 0.6


def any_design(
    problem: Problem, constraints: Sequence[Constraint], options: Options, clock: Clock
) -> Outcome:
    """Some design under these constraints, however dear. Raises `Impossible` if there is none."""
    problem = problem.replace(constraints=constraints, size_penalty=0)
    return solve_problem(problem, Options("auto", options.solver, math.inf), clock)


def solve_problem(problem: Problem, options: Options, clock: Clock) -> Outcome:
    for constraint in problem.settings.constraints:
        if reason := constraint._obstacle(problem._rules, problem._sample, problem.settings):
            raise Impossible(reason)
    return solve_task(Task.of(problem), options, clock)


def open_slacks(problem: Problem) -> dict[int, FineBalance]:
    """Each `FineBalance(slack="min")`, by its place among the constraints."""
    places = enumerate(problem.settings.constraints)
    return {place: each for place, each in places if isinstance(each, FineBalance) and each.slack == "min"}


def solve_with_least_slack(problem: Problem, options: Options, clock: Clock) -> Outcome:
    constraints = list(problem.settings.constraints)
    open_places = open_slacks(problem)
    if not open_places:
        return solve_problem(problem, options, clock)
    witness, proved = any_design(problem, constraints, options, clock), True
    for place, balance in open_places.items():
        least = _least_slack(problem, constraints, place, witness, options, clock)
        assert least.found is not None
        constraints[place] = replace(balance, slack=least.highest)
        witness, proved = least.found, proved and least.proved
    outcome = replace(witness, bound=0.0)
    with clock.absorbing():
        outcome = solve_problem(problem.replace(constraints=constraints), options, clock)
    if proved:
        return outcome
    note = "Time ran out before the imbalance was proved to be the least possible."
    return replace(outcome, notes=(*outcome.notes, note), settled=False)


def _least_slack(
    problem: Problem,
    constraints: list[Constraint],
    place: int,
    witness: Outcome,
    options: Options,
    clock: Clock,
) -> Least[Outcome]:
    balance = constraints[place]
    assert isinstance(balance, FineBalance)

    def trial(slack: int) -> tuple[int, Outcome] | None:
        trying = [*constraints[:place], replace(balance, slack=slack), *constraints[place + 1 :]]
        try:
            outcome = any_design(problem, trying, options, clock)
        except Impossible:
            return None
        return balance._imbalance(outcome.stars, problem._sample), outcome

    least = Least(0, balance._imbalance(witness.stars, problem._sample), witness)
    with clock.share(SHARE_OF_TIME), clock.absorbing():
        least.search(trial)
    return least
