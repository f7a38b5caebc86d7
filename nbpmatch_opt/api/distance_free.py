"""What can be said of a problem without looking at a distance, for the explanation of a conflict."""

from __future__ import annotations

from ..problem.problem import Problem
from ..problem.task import Task
from ..results.verify import audit
from ..runtime.progress import Clock


class DistanceFree:
    """It uses the programme over roles, or on a very large table the counts by dose and level."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        """Raises `Impossible` if the sizes alone allow no design."""
        from ..engines.side_constraints.roles.limits import MOST_UNITS
        from ..engines.side_constraints.roles.search import RoleSearch
        from ..engines.side_constraints.screening import screen_sizes

        self.problem, self.clock = problem, clock
        self.task, self.roles = screen_sizes(Task.of(problem)), None
        if problem.n_units <= MOST_UNITS:
            self.roles = RoleSearch(self.task, clock)

    def require_possible(self) -> None:
        """Raise `Impossible` if there is a proof."""
        from ..engines.side_constraints.roles.counting import require_countable

        if self.roles is None:
            require_countable(self.task, self.clock)
        else:
            self.roles.require_possible()

    def finds_a_design(self) -> bool:
        stars = None if self.roles is None else self.roles.any_design(0, persist=False)
        return stars is not None and not audit(stars, self.problem.sample, self.problem.settings).violations
