"""Solve a problem as one integer model, over every admissible comparison or over a shortlist.

It shares the statement of the problem with the engines, and nothing else: no search for partners, no merging
of units, no pricing and no counting argument. `formulations.whole_graph` states the programme. On the whole
graph, each goal that ranks before the objective is minimized first, and then held by a row. A shortlist may
lack what a better level needs, so there the goals are held at the levels of the design in hand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Bools, Floats
from ..errors import SolverError
from ..formulations.whole_graph import WholeGraphModel
from ..problem.goals import TightestLimit, open_limits
from ..problem.price_list import DISCARDS, EXTRA_LEAVES
from ..problem.problem import Problem
from ..problem.rules import Row
from ..problem.stars import Stars
from ..problem.task import Impossible, Outcome, Task
from ..runtime.progress import Clock, OutOfTime
from ..solvers.exchange import Request
from ..solvers.mip import solve_mip
from .pieces import Pieces
from .prices import VerifiedPrices

TYPICAL_COST = 1000.0  # in the solver's units, far above its tolerances
LARGEST_COST = 1e12  # in the solver's units, far below what it takes for infinite
LEAST_CUTOFF_GAP = 1e-5  # of the objective: a solver may take a nearer design as under the cutoff
# SCIP's presolve takes minutes over the dense rows, where the first LP is usually all the proof.
OPTIONS_UNDER_A_CUTOFF = {"scip": {"presolving/maxrounds": 0}}
COUNT_GAP = 0.5  # closes the search for a whole number


def solve_whole_graph(
    problem: Problem,
    absolute_gap: float,
    clock: Clock,
    hint: Stars | None = None,
    task: Task | None = None,
    solver: str = "highs",
) -> Outcome:
    """Raises `TooLarge`, or `Impossible` if the solver proves that there is no design.

    `hint` is a design to start from. The solver checks it, and its bound owes nothing to it. `task` is the
    problem's own, unless it is given with other prices.
    """
    task = task or Task.of(problem)
    if open_limits(problem):
        held = _with_tightest_limits(problem, partial(_Search.of, clock=clock, hint=hint, solver=solver))
        rules = replace(
            held.rules, discard_price=task.rules.discard_price, discard_surcharge=task.rules.discard_surcharge
        )
        task = replace(task, rules=rules, graph=replace(task.graph, allowed=held.graph.allowed))
    search = _Search.of(task, clock, hint, solver)
    rows = task.rules.rows
    if math.isinf(problem.rules.discard_price):
        rows = [*rows, search.minimized(DISCARDS, rows)]
    if math.isinf(problem.settings.size_penalty):
        rows = [*rows, search.minimized(EXTRA_LEAVES, rows)]
    return search.cheapest(rows, absolute_gap)


def solve_shortlist(prices: VerifiedPrices, absolute_gap: float, clock: Clock, solver: str) -> Outcome:
    """The bound covers only the shortlist. The prices suggest cuts, each of which holds for every design."""
    whole = prices.whole
    pieces = Pieces(whole.task, prices.shortlist(absolute_gap, clock))
    odd_sets = prices.odd_sets()
    odd_levels = [level for level in whole.task.rules.even_levels if whole.needs_an_odd_one_out(level)]
    cuts = vstack(
        [pieces.inside(odd_sets), *(csr_array(-pieces.odd_ones_out(at)[None]) for at in odd_levels)]
    )
    limits = np.array([len(units) // 2 for units in odd_sets] + [-1] * len(odd_levels), float)
    search = _Search(pieces, clock, pieces.making_up(prices.stars), solver, [(cuts, limits)])
    return search.cheapest([*whole.task.rules.rows, *whole.counts], absolute_gap, by_cutoff=True)


def model_of(
    pieces: Pieces, cost: Floats, rows: list[Row], cuts: Sequence[tuple[csr_array, Floats]] = ()
) -> WholeGraphModel:
    """Raises `Impossible` if some row has no piece to meet it with."""
    rows = [*rows, Row(upper=pieces.rules.max_discards, per_discard=1)]
    side = vstack([csr_array(pieces.adds_to(row)[None]) for row in rows], format="csr")
    lower, upper = np.array([(row.lower, row.upper) for row in rows], float).T
    for matrix, limits in cuts:
        side = vstack([side, matrix], format="csr")
        lower, upper = np.r_[lower, np.full(len(limits), -np.inf)], np.r_[upper, limits]
    allowances = [
        ([k for k, row in enumerate(rows) if row.allowance is each], each.total)
        for each in dict.fromkeys(row.allowance for row in rows if row.allowance is not None)
    ]
    model = WholeGraphModel(cost, pieces.places(), pieces.shape(), side, lower, upper, allowances)
    if model.breaks_an_empty_row:
        raise Impossible
    return model


@dataclass(frozen=True)
class _Search:
    """Solves models on the same pieces, each from the same start."""

    pieces: Pieces
    clock: Clock
    start: Floats | None
    solver: str
    cuts: Sequence[tuple[csr_array, Floats]] = ()  # rows, and their upper limits

    @property
    def engine(self) -> str:
        return f"whole-graph MIP, {self.solver}"

    @classmethod
    def of(cls, task: Task, clock: Clock, hint: Stars | None, solver: str) -> _Search:
        pieces = Pieces(task.with_strata_as_edges())
        return cls(pieces, clock, None if hint is None else pieces.making_up(hint), solver)

    def cheapest(self, rows: list[Row], absolute_gap: float, by_cutoff: bool = False) -> Outcome:
        """`by_cutoff` asks only for a design that beats the start by more than the gap.

        A solver that takes no start can then prove the gap without finding as good a design for itself.
        """
        pieces, start = self.pieces, self.start
        scale = min(TYPICAL_COST / pieces.typical_cost(), LARGEST_COST / np.abs(pieces.cost).max(initial=1))
        cost, gap = scale * pieces.cost, scale * absolute_gap
        if by_cutoff and start is not None and gap > LEAST_CUTOFF_GAP * (np.abs(cost) @ start):
            used, bound = self._under(float(cost @ start - gap), start > 0, cost, rows, gap)
        else:
            used, bound = self.minimize(cost, rows, gap)
        return Outcome(pieces.stars(used), bound / scale, self.engine)

    def _under(
        self, cutoff: float, known: Bools, cost: Floats, rows: list[Row], absolute_gap: float
    ) -> tuple[Bools, float]:
        search = replace(self, start=None, cuts=[*self.cuts, (csr_array(cost[None]), np.array([cutoff]))])
        try:
            used, bound = search.minimize(cost, rows, absolute_gap, OPTIONS_UNDER_A_CUTOFF.get(self.solver))
        except Impossible:
            return known, cutoff
        return used, min(bound, cutoff)

    def minimize(
        self, cost: Floats, rows: list[Row], absolute_gap: float, options: Mapping[str, int] | None = None
    ) -> tuple[Bools, float]:
        """The pieces that the best design found uses, and a bound."""
        model = model_of(self.pieces, cost, rows, self.cuts)
        step = f"{self.engine} on {len(cost):,} variables"
        start = None if self.start is None else model.values_of(self.start)
        known = math.inf if self.start is None else float(cost @ self.start)
        request = Request(
            self.solver, absolute_gap, start=start, known_objective=known, options=options or {}
        )
        answer = solve_mip(model, request, self.clock, step)
        if answer.bound == math.inf:
            raise Impossible
        if answer.values is not None:
            return answer.values[: len(cost)] > 0.5, answer.bound
        if self.clock.remaining > 0:
            raise SolverError(f"{self.solver} ended without a design.")
        raise OutOfTime

    def minimized(self, count_row: Row, rows: list[Row]) -> Row:
        """The row of a count, with its proved minimum as its upper limit."""
        counts = self.pieces.adds_to(count_row)
        used, bound = self.minimize(counts, rows, COUNT_GAP)
        fewest = float(counts[used].sum())
        if bound <= fewest - 1:
            raise OutOfTime
        return replace(count_row, upper=fewest)

    def any_design(self) -> Stars:
        used, _ = self.minimize(np.zeros(len(self.pieces.cost)), self.pieces.rules.rows, COUNT_GAP)
        return self.pieces.stars(used)


def _with_tightest_limits(problem: Problem, search: Callable[[Task], _Search]) -> Problem:
    """The problem with each open limit in turn set to the tightest that leaves a design."""
    for goal in open_limits(problem):
        problem = goal.at_most(problem, _least_level(problem, goal, search))
    return problem


def _least_level(problem: Problem, goal: TightestLimit, search: Callable[[Task], _Search]) -> int:
    """Try by turns just under the best design and halfway down, as most of a billion levels have none."""

    def level_found(held: Problem) -> int:
        return goal.of(problem, search(Task.of(held)).any_design())

    lowest, highest, just_under = 0, level_found(problem), True
    while lowest < highest:
        level = highest - 1 if just_under else (lowest + highest) // 2
        try:
            highest = min(level_found(goal.at_most(problem, level)), level)
        except Impossible:
            lowest = level + 1
        just_under = not just_under
    return highest
