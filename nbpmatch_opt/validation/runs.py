"""A row of the cross-check: what one method found, and what it claims."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..api.design import Design
from ..api.finishing import finished_design
from ..problem.gap import OPTIMAL_GAP, SUM_ROUNDING, Cost
from ..problem.goals import open_limits, priorities
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Caveat, Outcome, Task
from ..runtime.progress import Clock

NEARLY_ZERO = 1e-12  # a bound this far over a design that costs nothing is only rounding
STATUS_OF_FALLBACK = {
    Caveat.SOLVER_WRONG: Status.FAILED,
    Caveat.SOLVER_STOPPED: Status.TIME_LIMIT,
    Caveat.SOLVER_UNUSABLE: Status.SKIPPED,
}
FINISHED = (Status.OPTIMAL, Status.WITHIN_GAP, Status.INFEASIBLE)
NO_COST = Cost(math.nan, math.nan)  # of a run without a design


@dataclass
class Run:
    """A row of the table, and what is needed to judge it."""

    status: Status
    engine: str = ""
    objective: float = math.nan
    bound: float = math.nan
    method: str = ""
    seconds: float = math.nan
    note: str = ""
    priorities: tuple[int, ...] = ()
    floors: tuple[int, ...] = ()  # under each of the priorities, as far as it has proved them
    design: Design | None = None
    cost: Cost = NO_COST
    least_rest: float = -math.inf  # that it allows a design with the same counted prices
    leans_on_engine: bool = False
    independent: bool = False
    by_prices: bool = False  # so that it claims nothing of the goals that rank first
    is_given: bool = False  # the user's design, which is what is being checked

    @property
    def finished(self) -> bool:
        return self.status in FINISHED

    def rules_out(self, other: Run) -> bool:
        """Whether this run's proof denies a design that the other run has, and the verifier has passed."""
        if math.isnan(other.objective) or math.isnan(self.bound):
            return False
        if self.by_prices and self.priorities != other.priorities:
            return False  # its prices say nothing of the goals that rank first
        if self.status not in (Status.INFEASIBLE, Status.FLOOR) and self.priorities != other.priorities:
            levels = zip(self.priorities, other.priorities, self.floors, strict=True)
            return self.finished and next(
                theirs < min(own, floor) for own, theirs, floor in levels if own != theirs
            )
        tolerance = OPTIMAL_GAP * other.cost.size + NEARLY_ZERO
        if self.cost.counted == other.cost.counted and self.least_rest > other.cost.rest + tolerance:
            return True
        return self.bound > other.objective + tolerance + SUM_ROUNDING * abs(other.objective)

    def confirms(self, other: Run, gap: float) -> bool:
        """Whether this run's proof puts the other's design within the gap."""
        if self.design is None or self.priorities != other.priorities:
            return False
        excess = other.cost.excess_over(self.bound)
        if self.cost.counted == other.cost.counted:
            excess = min(excess, other.cost.rest - self.least_rest)
        return other.cost.gap(excess) <= gap + OPTIMAL_GAP


def fallen_back(outcome: Outcome) -> Run | None:
    """Where the built-in engine stood in for another, its design would only repeat that of "auto"."""
    for caveat, status in STATUS_OF_FALLBACK.items():
        if caveat in outcome.caveats:
            return Run(status, note=" ".join(outcome.notes))
    return None


def run_of(problem: Problem, outcome: Outcome, gap: float, clock: Clock) -> Run:
    if stand_in := fallen_back(outcome):
        return stand_in
    design = finished_design(problem, outcome, gap, clock)
    cost, levels = Cost.of(Task.of(problem), outcome.stars), priorities(problem, design.stars)
    # A limit on a mean may be finished above its floor, and then claims nothing in between.
    floors = list(levels)
    for rank, goal in enumerate(open_limits(problem)):
        floors[rank] = outcome.floors.get(goal.place, levels[rank])
    return Run(
        design.status,
        design.engine,
        design.objective,
        design.bound,
        priorities=levels,
        floors=tuple(floors),
        leans_on_engine=Caveat.SHARED_PRICING in outcome.caveats,
        design=design,
        cost=cost,
        least_rest=cost.rest - cost.excess_in(outcome),
    )
