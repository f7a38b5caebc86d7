"""Lexicographic optimization: find a goal's least level, hold it there, and go on to what ranks below.

Each trial asks only whether some design reaches a level, so a level is ruled out by a proof and never by
a solver's tolerance on a weighted sum. `problem.goals` gives the goals and their order. CPLEX's manual
describes the same order of solves, under "Solving multiple objective problems".
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic

from ..problem.constraint import Levels
from ..problem.goals import Goal, Stated
from ..problem.task import Options, Outcome
from ..runtime.progress import Clock
from .bracket import Bracket, Witness

SHARE_OF_TIME = 0.5  # for any one part of the search, so that a hard one leaves time for the next
SHARE_FOR_LAST_TRIALS = 0.8  # The rest is for the objective, should they find a lower level.
COARSE_PRECISION = 0.03  # to which quick trials settle a limit on a mean
FEW_UNITS = 40  # with no more, a full search is quicker than loading the heuristics


class Lexicographic(Generic[Stated]):
    """`levels` brackets the goal's least level. `stated` must charge nothing for the goal.

    `solve` finds the best design under later goals and the objective. It may be given a valid one.
    """

    def __init__(
        self,
        goal: Goal[Stated],
        stated: Stated,
        solve: Callable[[Stated, Options, Clock, Outcome | None], Outcome],
        options: Options,
        clock: Clock,
    ) -> None:
        self.goal: Goal[Stated] = goal
        self.stated: Stated = stated
        self.solve: Callable[[Stated, Options, Clock, Outcome | None], Outcome] = solve
        self.options, self.clock = options, clock
        self.is_large = stated.graph.n > FEW_UNITS
        possible_from = partial(goal.possible_from, stated)
        self.levels: Bracket[Outcome] = Bracket(0, sys.maxsize, possible_from=possible_from)

    def offer(self, outcome: Outcome) -> None:
        if (level := self.goal.of(self.stated, outcome.stars)) < self.levels.best:
            self.levels.best, self.levels.found = level, outcome

    def settle(self, needs_trials: bool = True) -> Outcome:
        """The best design at the least level found. Its bound holds for designs of that level or less.

        Some design must have been offered. A limit on a mean gets only quick trials.
        """
        levels, clock, kind = self.levels, self.clock, self.goal.levels
        is_coarse = kind is Levels.COARSE
        narrow = partial(levels.narrow, clock=clock, is_sparse=kind is Levels.DENSE)
        with clock.share(SHARE_OF_TIME):
            if needs_trials and (is_coarse or self.is_large):
                narrow(self.quick_trial, precision=COARSE_PRECISION * is_coarse)
            if not is_coarse:
                with clock.allowing(self.options.patience):
                    narrow(self.trial, share=SHARE_OF_TIME)
            had_time = clock.remaining > 0
        level = levels.best
        outcome = self.best_at(level)
        if not is_coarse and math.isinf(
            self.options.patience
        ):  # A hard trial gets whatever time the objective has left.
            with clock.share(SHARE_FOR_LAST_TRIALS):
                narrow(self.trial)
        if levels.best < level:
            outcome = self.best_at(levels.best)
        is_settled = had_time if is_coarse else levels.proved
        return outcome if is_settled else outcome.unsettled(self.goal.unproved)

    def best_at(self, level: int, known: Outcome | None = None) -> Outcome:
        """The best design of this level or less, or if time runs out the known one."""
        known = known or self.levels.found
        assert known is not None
        known = known.without_bound(self.stated.graph)
        with self.clock.absorbing():
            return self.solve(self.goal.at_most(self.stated, level), self.options, self.clock, known)
        return known

    def trial(self, level: int, is_quick: bool = False) -> Witness[Outcome]:
        self.clock.tick(f"finding {self.goal.aim}")  # with thousands of rows, stating a trial takes a while
        self.clock.spend(0)
        options = replace(self.options.for_any_design, is_quick=is_quick or self.options.is_quick)
        outcome = self.solve(self.goal.at_most(self.stated, level), options, self.clock, None)
        # A real-valued limit is met only to a tolerance, which must not count as the next level.
        return Witness(min(self.goal.of(self.stated, outcome.stars), level), outcome)

    def quick_trial(self, level: int) -> Witness[Outcome]:
        return self.trial(level, is_quick=True)
