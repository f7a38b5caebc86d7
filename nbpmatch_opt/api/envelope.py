"""The best designs at every price on one total, by Eisner and Severance's method.

Each design is a line in the price, and the optimum is the lower envelope of all the lines. Take the envelope
of the designs found so far, and solve at one of its breakpoints: that finds a line below it, or confirms it.
The optimum is concave, so an envelope that is within the gap at every breakpoint is within it everywhere.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import ClassVar

import pandas as pd

from ..engines.open_limits import solve_problem
from ..problem.gap import OPTIMAL_GAP, SUM_ROUNDING, Cost
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Options, Task
from ..results.price_path import PricePath
from ..runtime.cache import Cache
from ..runtime.progress import Clock
from .design import Design
from .entry import solve_on_clock
from .finishing import STALLED, finished_design
from .starting import start_from

SHARE_OF_TIME = 0.5  # of what is left, for one search under side constraints


@dataclass(frozen=True, eq=False)
class Line:
    design: Design
    cost: Cost  # without the price
    slope: Fraction  # the total, or minus a total that is rewarded

    def at(self, price: Fraction) -> Fraction:
        return self.cost.exact + price * self.slope

    def meets(self, flatter: Line) -> Fraction:
        return (flatter.cost.exact - self.cost.exact) / (self.slope - flatter.slope)

    def is_below(self, other: Line, price: Fraction) -> bool:
        """Whether it is so by more than rounding."""
        return other.at(price) - self.at(price) > SUM_ROUNDING * other.cost.size


class Envelope(ABC):
    """A subclass says what the total is, and how a price is laid on it. `problem` lays none."""

    share_of_gap = 1.0  # that each solve may leave
    patience = math.inf  # of each solve, as in `Options`
    sign = 1  # -1 where the price is a reward
    columns: ClassVar[tuple[str, str]]  # the names of the price and of the total
    least: ClassVar[str]  # words for the least total

    def __init__(self, problem: Problem, solver: str, gap: float, clock: Clock) -> None:
        self.problem, self.task, self.solver, self.gap, self.clock = (
            problem,
            Task.of(problem),
            solver,
            gap,
            clock,
        )
        self.cache = Cache()
        self._found: list[Line] = []
        self._widest_gap = 0.0  # of the envelope, at any price that has been solved

    @abstractmethod
    def total(self, design: Design) -> float: ...

    @abstractmethod
    def priced(self, price: float) -> Problem: ...

    @abstractmethod
    def least_total(self, cheapest: Line) -> Design:
        """A design whose line is flattest."""

    def leaves_room(self, steeper: Line, flatter: Line) -> bool:
        """Whether a design's total can lie between theirs."""
        return True

    def path(self) -> PricePath[Design]:
        with self.clock.share(self._share(self.task)):
            self._add(
                solve_on_clock(self.problem, self.clock, solver=self.solver, gap=self.share_of_gap * self.gap)
            )
        is_complete = False
        with self.clock.absorbing():
            self._add(self.least_total(self._found[0]))
            self._refine()
            ends = [line.design for line in self._found[:2]]
            is_complete = all(end.status != Status.TIME_LIMIT or STALLED in end.notes for end in ends)
        lines, (price, total) = _envelope(self._found), self.columns
        table = pd.DataFrame(
            {
                price: [0.0, *(float(steeper.meets(flatter)) for steeper, flatter in pairwise(lines))],
                total: [self.total(line.design) for line in lines],
                "distance": [line.cost.total for line in lines],
                "n_sets": [line.design.n_sets for line in lines],
            }
        )
        notes = []
        if not is_complete:
            notes.append(
                f"The search was cut short, so pieces may be missing, and the last may not have {self.least}."
            )
        elif self._widest_gap > OPTIMAL_GAP:
            notes.append(
                f"The path holds only within the gap: at each {price}, its design is within "
                f"{self._widest_gap:.3%} of the best. The true breakpoints may differ, and be more."
            )
        return PricePath(table, tuple(line.design for line in lines), not notes, tuple(notes))

    def options(self, problem: Problem, near: Line) -> Options:
        start = None if Task.of(problem).is_matching else start_from(near.design, problem)
        gap = self.share_of_gap * self.gap
        return Options("auto", self.solver, gap, start, patience=self.patience, cache=self.cache)

    def solve(self, problem: Problem, near: Line) -> Design:
        clock, options = self.clock, self.options(problem, near)
        clock.tick(f"tracing the path: {len(self._found):,} designs so far")
        with clock.share(self._share(Task.of(problem))):
            outcome = solve_problem(problem, options, clock)
        return finished_design(problem, outcome, options.gap, clock)

    def _share(self, task: Task) -> float:
        return 1.0 if task.is_matching else SHARE_OF_TIME

    def _line(self, design: Design) -> Line:
        return Line(design, Cost.of(self.task, design.stars), Fraction(self.sign * self.total(design)))

    def _add(self, design: Design) -> None:
        self._found.append(self._line(design))
        self._widest_gap = max(self._widest_gap, design.gap)

    def _refine(self) -> None:
        tried: set[tuple[Line, Line]] = set()
        while untried := [pair for pair in pairwise(_envelope(self._found)) if pair not in tried]:
            for steeper, flatter in untried:
                if self._widest_gap > OPTIMAL_GAP or self.leaves_room(steeper, flatter):
                    self._solve_between(steeper, flatter)
            tried.update(untried)

    def _solve_between(self, steeper: Line, flatter: Line) -> None:
        price = steeper.meets(flatter)
        problem = self.priced(float(price))
        design = self.solve(problem, steeper)
        found = self._line(design)
        yardstick = Cost.of(Task.of(problem), design.stars).yardstick
        saving = float(steeper.at(price) - found.at(price)) / (yardstick or 1.0)
        gap = design.gap + saving  # of the envelope here
        is_needed = saving + min(design.gap, self.share_of_gap * self.gap) > self.gap or not self.gap
        if is_needed and found.is_below(steeper, price):
            self._found.append(found)
            gap = design.gap
        self._widest_gap = max(self._widest_gap, gap)


def _envelope(lines: list[Line]) -> list[Line]:
    """The lines that are lowest on some stretch of prices from 0 up, in that order."""
    kept: list[Line] = []
    for line in sorted(lines, key=lambda line: (-line.slope, line.cost.exact)):
        if kept and kept[-1].slope == line.slope:
            continue
        # The last line must lie below this one where its own piece starts.
        while kept and not kept[-1].is_below(
            line, kept[-2].meets(kept[-1]) if len(kept) > 1 else Fraction(0)
        ):
            kept.pop()
        kept.append(line)
    return kept
