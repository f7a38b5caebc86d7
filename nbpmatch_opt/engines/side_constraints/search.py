"""The cheapest design under side constraints, with a bound over the whole graph.

The search starts from the optimum of a relaxation, and takes these steps until the gap is met.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import replace

from ...errors import SolverError
from ...problem.goals import costliest_count
from ...problem.price_list import strongest
from ...problem.programme.rows import Rows
from ...problem.programme.twins import Twins
from ...problem.task import NearMiss, Options, Outcome, Task, Undecided
from ...problem.trace import Trace
from ...runtime.progress import Clock, OutOfTime
from ..lexicographic import FEW_UNITS
from ..neighbours.nearest import Nearest
from . import block_steps, exact_steps, heuristic_steps
from .blocks.floor import partner_floor
from .blocks.rematching import REMATCHING, first_blocks, suits_blocks
from .incumbent import Incumbent
from .price_lists import price_list_of
from .relaxations import Relaxed, by_matching, guided, needs_a_guide, start_from, with_count_held
from .state import SearchState

Step = Callable[[SearchState], None]

HEURISTIC_STEPS: tuple[Step, ...] = (
    heuristic_steps.count,
    heuristic_steps.match_pairs,
    heuristic_steps.resume,
    heuristic_steps.decide_by_roles,
    block_steps.rematch,
    block_steps.price_with_free_centers,
    heuristic_steps.price_roughly,
    heuristic_steps.build_a_design,
    heuristic_steps.price_finely,
    heuristic_steps.ask_the_roles,
    heuristic_steps.improve,
    heuristic_steps.mend,
)
EXACT_STEPS: tuple[Step, ...] = (
    block_steps.cut_and_recombine,
    exact_steps.solve_lp_roughly,
    heuristic_steps.complete_the_lp,
    heuristic_steps.mend,
    exact_steps.solve_lp,
    exact_steps.branch_on_totals,
    heuristic_steps.complete_the_lp_slowly,
    exact_steps.solve_integer_models,
)
# With method="mip" the solver proves the design itself, as a check on the other engines.
SOLVER_STEPS: tuple[Step, ...] = (exact_steps.solve_lp, exact_steps.solve_integer_models)

COSTLY_PRICE = 15.0  # a count with a higher price gets a row that holds it above its floor
TIE_BREAK = 2e-7  # of a unit's mean cost: added to the size penalty, to favour more sets
GUIDE_GAP = 0.002  # to which a task is first solved without its rules on whole sets


def cheapest_design(
    task: Task, nearest: Nearest, options: Options, clock: Clock, known: Outcome | None
) -> Outcome:
    """`known` is a design that meets the task's rules. Easier tasks come first, where they give a start."""
    is_large, typical = task.n > FEW_UNITS, nearest.typical_cost()
    if is_large and costliest_count(task).price(task) > COSTLY_PRICE * typical:
        task, relaxed = with_count_held(task, typical, options, clock)
    else:
        relaxed = by_matching(task, typical, options, clock)

    def search(stated: Task, options: Options, known: Outcome | None) -> Outcome:
        # A goal's trials share one allowance of work. Any other search gets its own with its first design.
        with nullcontext() if options.any_design else clock.allowing(math.inf):
            return _take_steps(stated, nearest, relaxed, known, options, clock)

    if not task.adds_up and options.method != "mip":
        relaxed = replace(relaxed, floor=partner_floor(task, clock))
    if is_large and known is None and suits_blocks(task, relaxed.outcome.stars):
        blocks = first_blocks(task, options.seed, clock)
        if blocks is not None and not relaxed.has_rows(task):
            return search(task, options, Outcome(blocks, task.graph.floor, REMATCHING))
    if is_large and known is None and not (task.objective.is_edge_sum or task.rules.judge_whole_sets):
        known = search(task.with_plain_objective(), options.for_any_design, None)
    if is_large and relaxed.costly is None and needs_a_guide(task, relaxed.outcome, options):
        quick = replace(options, gap=min(options.gap, GUIDE_GAP), is_quick=True)
        with clock.absorbing(), suppress(Undecided):
            relaxed = guided(relaxed, search(task.without_whole_set_rules(), quick, None), task)
            options = replace(options, start=start_from(relaxed.outcome, task))
    return search(task, options, known)


def _take_steps(
    task: Task,
    nearest: Nearest,
    relaxed: Relaxed,
    known: Outcome | None,
    options: Options,
    clock: Clock,
) -> Outcome:
    steps = HEURISTIC_STEPS if options.is_quick else HEURISTIC_STEPS * (task.n > FEW_UNITS) + EXACT_STEPS
    always = SOLVER_STEPS if options.method == "mip" else ()
    loose = relaxed.outcome
    floor = loose.bound if task.objective.is_edge_sum and not always else task.graph.floor
    if relaxed.floor is not None and not task.adds_up:
        floor = max(floor, relaxed.floor.bound)
    mean_cost = min(nearest.typical_cost(), max(loose.bound, 0.0) / task.n or math.inf)
    (prices,) = loose.prices
    trace: Trace = ()
    # A gap that the first pass leaves is due to the tie-break or to a branch set aside.
    for tie_break in (TIE_BREAK * mean_cost, 0.0):
        twins = Twins(task, task.settings.size_penalty + tie_break)
        best = Incumbent(Rows(twins), tie_break, options.gap, floor, clock, options.patience)
        if not always:
            best.offer(twins.sets_of(loose.stars))
        if best.good_enough:
            return replace(loose, bound=floor)
        with closing(SearchState(best, nearest, relaxed, known, options)) as state, clock.absorbing():
            for step in steps:
                if step in always or not best.good_enough:
                    step(state)
        has_stalled = clock.work_left < 0
        clock.standing = ""
        prices = strongest([prices, best.price_list, price_list_of(best, relaxed.costly)])
        known, floor, trace = best.outcome(), best.bound, (*trace, *best.trace)
        if best.good_enough or clock.remaining <= 0 or options.is_quick or has_stalled:
            break
    if known is not None:
        return replace(known, prices=(prices,), trace=trace)
    if clock.remaining <= 0:
        raise OutOfTime if best.near_miss is None else NearMiss(twins.stars_of(best.near_miss))
    if options.is_quick or has_stalled:
        raise Undecided
    raise SolverError(f"{options.solver} found no design and proved none impossible. Try another solver.")
