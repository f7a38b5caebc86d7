"""Settle each `FineBalance(slack="min")`, in the order given, before the distance is minimized."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..constraints.balance import FineBalance
from ..problem.constraint import Constraint
from ..problem.problem import Problem
from ..problem.rules import Rules
from ..problem.task import Impossible, Options, Outcome, Task
from ..runtime.progress import Clock
from .least import GallopingSearch
from .routing import solve_task


def any_design(
    problem: Problem, constraints: Sequence[Constraint], options: Options, clock: Clock
) -> Outcome:
    """Some design under these constraints, however dear. Raises `Impossible` if there is none."""
    problem = problem.replace(constraints=constraints, size_penalty=0)
    return solve_problem(problem, Options("auto", options.solver, math.inf), clock)


def solve_problem(problem: Problem, options: Options, clock: Clock) -> Outcome:
    for constraint in problem.settings.constraints:
        if reason := constraint._obstacle(problem.rules, problem.sample, problem.settings):
            raise Impossible(reason)
    return solve_task(Task.of(problem), options, clock)


def open_slacks(problem: Problem) -> dict[int, FineBalance]:
    """Each `FineBalance(slack="min")`, by its place among the constraints."""
    places = enumerate(problem.settings.constraints)
    return {place: each for place, each in places if isinstance(each, FineBalance) and each.slack == "min"}


def solve_with_least_slack(problem: Problem, options: Options, clock: Clock) -> Outcome:
    open_places = open_slacks(problem)
    if not open_places:
        return solve_problem(problem, options, clock)
    witness = any_design(problem, problem.settings.constraints, options, clock)
    return _settle(problem, witness, options, clock)


def _settle(problem: Problem, witness: Outcome, options: Options, clock: Clock) -> Outcome:
    """Settle the first open slack, and then the rest. The witness meets every other constraint."""
    if not open_slacks(problem):
        outcome = replace(witness, bound=0.0)
        with clock.absorbing():
            outcome = solve_problem(problem, options, clock)
        return outcome
    place, balance = next(iter(open_slacks(problem).items()))

    def with_slack(slack: int) -> Problem:
        constraints = list(problem.settings.constraints)
        constraints[place] = replace(balance, slack=slack)
        return problem.replace(constraints=constraints)

    def trial(slack: int) -> tuple[int, Outcome] | None:
        try:
            outcome = any_design(problem, with_slack(slack).settings.constraints, options, clock)
        except Impossible:
            return None
        return balance.imbalance_of(outcome.stars, problem.sample), outcome

    least = GallopingSearch(0, balance.imbalance_of(witness.stars, problem.sample), witness)
    with clock.absorbing():
        least.rule_out_below(_slack_by_counting(problem, balance, clock) if least.highest else 0)
    outcome = least.settle(
        trial, lambda slack, found: _settle(with_slack(slack), found, options, clock), clock
    )
    if least.proved:
        return outcome
    note = "Time ran out before the imbalance was proved to be the least possible."
    return replace(outcome, notes=tuple(dict.fromkeys((*outcome.notes, note))), settled=False)


def _slack_by_counting(problem: Problem, balance: FineBalance, clock: Clock) -> int:
    from .side_constraints.counting import least_excess

    exact = Rules()
    replace(balance, slack=0)._impose(exact, problem.sample)
    return least_excess(Task.of(problem), exact.rows, clock).least
