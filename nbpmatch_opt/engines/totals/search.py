"""The best design under a user's model of totals, with a bound over the whole graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError, SolverError, listed
from ...problem.problem import Problem
from ...problem.programme.candidates import Candidates
from ...problem.programme.rows import Rows
from ...problem.programme.sets import Sets
from ...problem.programme.twins import Twins
from ...problem.task import Impossible, Options, Outcome, Task
from ...problem.totals import TotalsModel
from ...runtime.progress import Clock, OutOfTime
from ..lexicographic import FEW_UNITS
from ..neighbours.nearest import Nearest
from ..side_constraints import exact_steps, heuristic_steps
from ..side_constraints.coefficients import screen_coefficients
from ..side_constraints.heuristic.ascent import STAGES
from ..side_constraints.integer.restricted_solver import RestrictedSolver
from ..side_constraints.matchings.decomposition import MOST_ROWS
from ..side_constraints.matchings.pair_rows import rows_suit_matchings
from ..side_constraints.prices import Prices
from ..side_constraints.screening import screen_partners, screen_sizes
from .alone import ModelAlone, endless_direction, tightened
from .pairs import ModelMatchings
from .state import ModelIncumbent, ModelState
from .statement import Statement

# The comparisons that the user's variables leave the chains to spare, in turn: in a total of any value,
# and in one that moves in steps.
MARGINS = ((1.0, 0.0), (0.2, 0.0), (4.0, 1.0))
STAGES_BEFORE_MATCHINGS = 4
RECOMBINING_NODES = 200  # of branch and bound
MOST_CHOICES = 200  # of the whole variables, after which the integer models decide
CUT_PRECISION = 0.1  # of the allowance: how precisely the LP of each is solved


class Found(NamedTuple):
    """The outcome's bound and trace, and `yardstick`, are in the cost of the model's `linear`."""

    outcome: Outcome
    values: Floats  # of the user's variables, but for the totals that the model does not use
    yardstick: float


def price(state: ModelState) -> None:
    """Subgradient steps, which a problem of a few units does without."""
    ascent = state.ascent
    if state.task.n > FEW_UNITS:
        heuristic_steps.climb(state, STAGES[:STAGES_BEFORE_MATCHINGS] if _suits_matchings(state) else STAGES)
    state.has_prices, state.typical = True, ascent.typical
    state.best.offer_prices(ascent.prices, ascent.priced.bound)


def build_designs(state: ModelState, length: float = 1.0) -> None:
    """The chains need limits that stand still, so the user's variables are held, with some room to spare."""
    model = state.alone.model
    if state.task.n <= FEW_UNITS:
        return
    _, steps = state.statement.lattice
    for if_real, if_stepped in MARGINS if not model.is_whole[model.n_totals :].all() else MARGINS[:1]:
        if (aim := _aim(state, np.where(steps > 0, if_stepped, if_real))) is not None:
            state.best.rows.chosen = aim[model.n_totals :]
            heuristic_steps.complete_the_lp(state, length, partial(_with_variables_held, state, aim))


def _with_variables_held(state: ModelState, values: Floats, prices: Prices) -> Prices:
    by_side, of_model = prices.by_side.copy(), state.best.rows.of_model
    by_side[of_model] = state.alone.with_variables_held(values, by_side[of_model])
    return replace(prices, by_side=by_side)


def _aim(state: ModelState, margins: Floats | float) -> Floats | None:
    """Values for the model's variables, within their present limits, near the totals that the prices give."""
    rows, alone = state.best.rows, state.alone
    model = replace(alone.model, lower=rows.lower[rows.of_model], upper=rows.upper[rows.of_model])
    totals, prices = state.ascent.totals, state.ascent.of_totals
    if state.has_lp and (relaxation := state.lp.relaxation) is not None:
        totals = (rows.mix @ relaxation.totals)[rows.of_model[state.statement.bound_rows[: model.n_totals]]]
        prices = alone.prices_of_totals(relaxation.prices.by_side[rows.of_model])
    solved = alone.with_margin(model, totals, prices, state.typical + np.abs(prices), margins)
    return None if solved is None else solved.values


def recombine(state: ModelState) -> None:
    """An integer model on the sets of the LP and of the latest designs, in which the variables move too."""
    best, relaxation = state.best, state.lp.relaxation
    if state.task.n > FEW_UNITS and relaxation is not None:
        sets = Sets.joined([relaxation.sets, *best.library]).distinct()
        solver = RestrictedSolver(best, state.options, state.typical)
        solver.improve(Candidates(sets, np.zeros(len(sets))), RECOMBINING_NODES)


def build_designs_slowly(state: ModelState) -> None:
    heuristic_steps.cool_while_it_pays(state, lambda length: build_designs(state, length))


def match_pairs(state: ModelState) -> None:
    if _suits_matchings(state):
        state.best.note_step("Lagrangian matchings")
        matchings = ModelMatchings(state)
        heuristic_steps.run_matchings(state, matchings)
        _try_choices(state, matchings.run)


def _suits_matchings(state: ModelState) -> bool:
    return (
        state.task.n > FEW_UNITS
        and rows_suit_matchings(state.task)
        and len(state.best.rows.stated) <= MOST_ROWS
    )


def choose_whole_variables(state: ModelState) -> None:
    best, lp = state.best, state.lp
    if not state.alone.model.is_whole.any():
        return

    def cut() -> None:
        if lp.prices is not None:
            state.add_cut(lp.prices.by_side, lp.prices.cost_weight, lp.priced.bound)

    def solve_lp() -> None:
        lp.forget()
        with suppress(Impossible):
            lp.converge(CUT_PRECISION * best.allowance)
            best.offer(lp.whole_sets)
            if lp.priced.bound < best.target:
                state.sets = lp.whole_sets
                build_designs(state)
        cut()

    relaxed = lp.relaxation, lp.prices, lp.priced
    cut()
    _try_choices(state, solve_lp)
    lp.relaxation, lp.prices, lp.priced = relaxed


def _try_choices(state: ModelState, solve: Callable[[], object]) -> None:
    """Outer approximation. The model under its cuts chooses its whole variables, and `solve` adds cuts."""
    best, whole = state.best, np.flatnonzero(state.alone.model.is_whole)
    rows, tried = best.rows.of_model[state.statement.bound_rows[whole]].tolist(), set[tuple[float, ...]]()

    def limit(row: int, lower: float, upper: float) -> None:
        best.rows.lower[row], best.rows.upper[row] = lower, upper
        if state.has_lp:
            state.lp.master.limit(row, lower, upper)

    values = (
        _aim(state, 0.0) if len(whole) else None
    )  # The cuts know little yet, and a design is wanted first.
    while values is not None and len(tried) < MOST_CHOICES and not best.good_enough:
        tried.add(choice := tuple(values[whole].tolist()))
        for row, value in zip(rows, choice, strict=True):
            limit(row, value, value)
        solve()
        values = state.alone.under_cuts.values
        if tuple(values[whole].tolist()) in tried:
            break
    for row in rows:
        limit(row, -math.inf, math.inf)


STEPS: tuple[Callable[[ModelState], None], ...] = (
    price,
    build_designs,
    match_pairs,
    exact_steps.solve_lp_roughly,
    build_designs,
    recombine,
    exact_steps.solve_lp,
    build_designs_slowly,
    recombine,
    choose_whole_variables,
    exact_steps.solve_integer_models,
)


def solve_model(
    problem: Problem, model: TotalsModel, first: Outcome, options: Options, clock: Clock
) -> Found:
    """`first` is a design for the problem itself, or has no sets. Raises `Impossible` on a proof."""
    own = Task.of(problem).with_strata_as_edges()
    own = screen_sizes(own).with_size_penalty(own.settings.size_penalty)
    nearest = Nearest.of(own.graph, clock, options.cache)
    own = screen_coefficients(screen_partners(own, nearest), nearest, clock)
    statement = Statement(problem, own, model, nearest, clock)
    _require_bounded(model, statement, clock)
    alone = ModelAlone(
        tightened(statement.linear, statement.ranges, statement.lattice, clock), statement.ranges, clock
    )
    best = ModelIncumbent(Rows(Twins(*statement.task(alone.model))), statement, alone, options)
    with closing(ModelState(best, nearest, first, options)) as state, clock.absorbing():
        try:
            for step in STEPS:
                if not best.good_enough:
                    step(state)
        except Impossible:
            if best.design is None:
                raise
    clock.standing = ""
    if (outcome := best.outcome()) is None:
        if clock.remaining <= 0:
            raise OutOfTime
        raise SolverError(f"{options.solver} found no design and proved none impossible. Try another solver.")
    stated = statement.stated_cost
    trace = tuple(
        row._replace(objective=stated(row.objective), bound=stated(row.bound)) for row in best.trace
    )
    outcome = replace(outcome, bound=stated(best.bound), trace=trace)
    return Found(outcome, best.values, statement.cost_unit * best.parts.yardstick)


def _require_bounded(model: TotalsModel, statement: Statement, clock: Clock) -> None:
    if (direction := endless_direction(statement.linear, clock)) is not None:
        moving = np.flatnonzero(statement.to_stated @ direction)
        raise InputError(
            f"The model is unbounded: {listed(model.variable_names[at] for at in moving)} can improve its "
            "objective without end. Add bounds, or a row that ties them to the totals."
        )
