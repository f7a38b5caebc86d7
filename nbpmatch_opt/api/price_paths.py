"""`size_penalty_path` and `frontier`: the best designs at every price on one total."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..problem.goals import open_limits
from ..problem.pair_function import PairFunction, weighted_sum_of
from ..problem.problem import Problem
from ..problem.task import Task
from ..results.price_path import PricePath
from ..runtime.progress import Clock
from ..solvers.available import require_solver
from .design import Design
from .entry import DEFAULT_TIME_LIMIT, PATIENCE, require_problem, start_clock, wanted_gap
from .envelope import SHARE_OF_TIME, Envelope, Line
from .modelling import stated_task
from .totals import model_of_totals, solve_totals

FRONTIER_GAP = 0.01  # A table of thousands of rows has thousands of pieces, and this keeps about ten.


def size_penalty_path(
    problem: Problem,
    *,
    solver: str = "highs",
    gap: float | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: bool | None = None,
) -> PricePath[Design]:
    """Every breakpoint in `size_penalty`, from the full match to the design with the fewest extra leaves.

    The path is exact where a matching can hold the problem. Under side constraints it holds within the gap.

    Parameters
    ----------
    problem
        The units, their distances and the constraints. Its own `size_penalty` is not used.
    solver, gap, progress
        As in `solve`.
    time_limit
        Seconds for the whole path, or None. It and Ctrl-C return the pieces found so far.

    Returns
    -------
    PricePath
        With `table`, `designs`, `exact` and `notes`.

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> nbp.size_penalty_path(problem).table["extra_leaves"].tolist()[-1]
    0
    """
    require_problem(problem)
    problem = problem.replace(size_penalty=0.0)
    with start_clock(time_limit, progress) as clock:
        if open_limits(problem):
            limit = open_limits(problem)[0].limit
            raise InputError(
                f'size_penalty_path needs a number for {limit.argument}, not "{limit.word}", so that every '
                "piece meets the same limit. `solve` finds it."
            )
        # A matching is exact whatever gap is asked for.
        gap = wanted_gap(problem, gap) * (not Task.of(problem).is_matching)
        return _OnExtraLeaves(problem, solver, gap, clock).path()


def frontier(
    problem: Problem,
    function: Callable[..., Any],
    *,
    maximize: bool = False,
    solver: str = "highs",
    gap: float = FRONTIER_GAP,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: bool | None = None,
) -> PricePath[Design]:
    """The trade-off of distance against one total, from the best match to the design with the least total.

    Each design is best at some price on the total, to within the gap.

    Parameters
    ----------
    problem
        The units, their distances and the constraints.
    function
        A function `f(high, low)`, as for `comparison_cost`. The total is its sum over comparisons.
    maximize
        If True, the price is a reward, and the path leads to the greatest total.
    solver, progress
        As in `solve`.
    gap
        At every price, some design of the path is this close to the best. 0 finds every piece.
    time_limit
        Seconds for the whole path, or None. It and Ctrl-C return the pieces found so far.

    Returns
    -------
    PricePath
        With `table`, `designs`, `exact` and `notes`.

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(12), "dose", ["x1", "x2"])
    >>> path = nbp.frontier(problem, lambda high, low: abs(high["x3"] - low["x3"]))
    >>> bool(path.table["total"].is_monotonic_decreasing)
    True
    """
    task = stated_task(problem, "frontier")
    if not callable(function):
        raise InputError("function must be one of the two ends, such as `lambda high, low: high['age']`.")
    total = PairFunction(problem.sample, problem.settings, function, "function").surveyed()
    model = model_of_totals(problem, task, {"total": function})
    require_solver(solver)
    with start_clock(time_limit, progress) as clock:
        return _OnTotal(
            problem, solver, wanted_gap(problem, gap), clock, total, -1 if maximize else 1, model
        ).path()


class _OnExtraLeaves(Envelope):
    columns, least = ("size_penalty", "extra_leaves"), "the fewest extra leaves"

    def total(self, design: Design) -> float:
        return design.stars.extra_leaves

    def priced(self, price: float) -> Problem:
        return self.problem.replace(size_penalty=price)

    def least_total(self, cheapest: Line) -> Design:
        parity = 0 if self.task.rules.max_discards else self.task.n % 2
        return self.solve(self.priced(math.inf), cheapest) if cheapest.slope > parity else cheapest.design

    def leaves_room(self, steeper: Line, flatter: Line) -> bool:
        """Without discards, the extra leaves go down by twos."""
        return steeper.slope - flatter.slope > (1 if self.task.rules.max_discards else 2)


class _OnTotal(Envelope):
    columns, least = ("price", "total"), "the best total"
    patience = PATIENCE / 4
    share_of_gap = 0.5  # A total has so many values that the errors of the solves would pass for new pieces.

    def __init__(
        self,
        problem: Problem,
        solver: str,
        gap: float,
        clock: Clock,
        total: PairFunction,
        sign: int,
        model: Any,
    ) -> None:
        super().__init__(problem, solver, gap, clock)
        self._total, self.sign, self._model = total, sign, model

    def total(self, design: Design) -> float:
        return math.fsum(self._total(design.stars.high, design.stars.low))

    def priced(self, price: float) -> Problem:
        terms = [(self.sign * price, self._total.function)]
        if (own := self.problem.settings.comparison_cost) is not None:
            terms.append((1.0, own))
        return self.problem.replace(comparison_cost=weighted_sum_of(terms))

    def least_total(self, cheapest: Line) -> Design:
        self._model.cost.expr = self.sign * self._model.total["total"]
        with self.clock.share(SHARE_OF_TIME):
            return solve_totals(self._model, self.options(self.problem, cheapest), self.clock)
