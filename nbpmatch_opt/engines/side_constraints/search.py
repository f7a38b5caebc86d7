"""The best design under side constraints, with a bound over the whole graph."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from ...cover.full import full_match, require_partners
from ...cover.pairing import BuiltInMatcher
from ...cover.pairs import pair_match
from ...errors import SolverError
from ...least import Least
from ...neighbours.nearest import Nearest
from ...problem.rules import Row
from ...problem.task import Impossible, Options, Outcome, Task
from ...progress import Clock, OutOfTime
from ...solvers.mip import warm_up
from ...solvers.worker import borrowed
from .generation import Generation
from .heuristic import Heuristic
from .pricing import Pricer
from .starting import generation_from
from .incumbent import Incumbent
from .integer import SMALL, IntegerSearch
from .listed_pricing import ListedPricer
from .master import Master
from .rows import Rows
from .sets import Sets
from .star_pricing import StarPricer
from .twins import Twins

TIE_BREAK = 2e-7  # added to λ, as a share of a unit's mean cost, to favour more sets
LEAVES_SHARE_OF_TIME = 0.6
LP_SHARE_OF_GAP = 0.05


def constrained_match(task: Task, options: Options, clock: Clock) -> Outcome:
    if task.rules.min_size > min(task.rules.max_size, task.n):
        if task.rules.max_discards < task.n:
            raise Impossible("No set can have an allowed size.")
        task = task.with_rules(min_size=2, max_size=2, rows=[*task.rules.rows, Row(upper=0, per_set=1)])
    rules = task.rules
    if max(task.n - rules.max_discards, 0) > task.n // rules.min_size * min(rules.max_size, task.n):
        raise Impossible(f"{task.n:,} units do not divide into sets of the allowed sizes.")
    nearest = Nearest(task.graph, clock)
    if math.isinf(task.settings.size_penalty):
        return _fewest_leaves_first(task.with_size_penalty(0), nearest, options, clock)
    return _cheapest(task, nearest, options, clock)


def _fewest_leaves_first(task: Task, nearest: Nearest, options: Options, clock: Clock) -> Outcome:
    step = 1 if task.rules.max_discards else 2  # without discards, extra leaves = n - 2 · sets

    def limited(count: int) -> Task:
        extra_leaves = count * step + task.n % step
        if extra_leaves == 0 and task.rules.min_size == 2:
            return task.with_rules(max_size=2)
        return task.with_rules(rows=[*task.rules.rows, Row(upper=extra_leaves, per_comparison=1, per_set=-1)])

    def some_design(of: Task) -> tuple[int, Outcome]:
        outcome = _cheapest(of, nearest, replace(options, gap=math.inf), clock)
        return outcome.stars.extra_leaves // step, outcome

    def trial(count: int) -> tuple[int, Outcome] | None:
        try:
            return some_design(limited(count))
        except Impossible:
            return None

    # A high finite penalty usually gives the fewest at once, and one more trial proves it.
    least = Least(0, *some_design(task.with_size_penalty(20 * nearest.typical_cost())))
    with clock.share(LEAVES_SHARE_OF_TIME), clock.absorbing():
        if not least.proved and trial(least.highest - 1) is None:
            least.lowest = least.highest
        least.search(trial)
    assert least.found is not None
    outcome = replace(least.found, bound=0.0)
    with clock.absorbing():
        outcome = _cheapest(limited(least.highest), nearest, options, clock, least.found)
    if least.proved:
        return outcome
    return replace(
        outcome, settled=False, notes=("Time ran out before the extra leaves were proved fewest.",)
    )


def _cheapest(
    task: Task, nearest: Nearest, options: Options, clock: Clock, known: Outcome | None = None
) -> Outcome:
    relaxed, typical = _relaxed(task, nearest, clock), nearest.typical_cost()
    # With method="mip" the solver finds and proves the design itself, so that it checks the other engines.
    floor = relaxed.bound if task.settings.is_edge_sum and options.method != "mip" else 0.0
    if known is None and not task.settings.is_edge_sum and task.n > SMALL:
        # The plain objective has the same rules and is far quicker, so it gives the first design.
        plain = replace(task, settings=replace(task.settings, objective="star", set_weight=None))
        known = replace(
            _cheapest(plain, nearest, Options("auto", options.solver, math.inf), clock), bound=0.0
        )
    nudge = TIE_BREAK * min(typical, relaxed.bound / task.n or typical)
    while True:
        rows = Rows(Twins(task, task.settings.size_penalty + nudge))
        twins, best = rows.twins, Incumbent(rows, nudge, options.gap, floor, clock)
        if options.method != "mip":
            best.offer(twins.sets_of(relaxed.stars))
        if best.good_enough:
            return replace(relaxed, bound=floor)
        if known is not None:
            best.offer(twins.sets_of(known.stars))
        with clock.absorbing():
            _search(best, nearest, options, [relaxed, known or relaxed])
        clock.standing = ""
        known = None
        if best.design is not None:
            engine = "column generation" + f" and star MIP, {options.solver}" * best.solver_ran
            known = Outcome(twins.stars_of(best.design), best.bound, engine)
        if best.good_enough or not nudge or clock.remaining <= 0:
            break
        # What is left of the gap is due to the tie-break or to a branch set aside, so go again without them.
        floor, nudge = best.bound, 0.0
    if known is not None:
        return known
    if clock.remaining <= 0:
        raise OutOfTime
    raise SolverError(f"{options.solver} found no design and proved none impossible. Try another solver.")


def relaxation_bound(task: Task, clock: Clock) -> float:
    nearest = Nearest(task.graph, clock)
    rows = Rows(Twins(task, task.settings.size_penalty), implied=False)
    require_partners(nearest, task.rules.max_discards)
    typical = nearest.typical_cost()
    with generation_from(_pricer(rows, clock, typical), nearest, typical, Sets.none(), None) as generation:
        generation.converge(0.0, cuts=False)
    return max(generation.survey.bound, 0.0)


def _relaxed(task: Task, nearest: Nearest, clock: Clock) -> Outcome:
    require_partners(nearest, task.rules.max_discards)
    relaxed = task.relaxed()
    return (pair_match if relaxed.is_pairing else full_match)(relaxed, BuiltInMatcher(nearest, clock))


def _pricer(rows: Rows, clock: Clock, typical: float) -> Pricer:
    return (StarPricer if rows.twins.task.settings.is_edge_sum else ListedPricer)(rows, clock, typical)


def _search(best: Incumbent, nearest: Nearest, options: Options, starts: list[Outcome]) -> None:
    twins, typical = best.twins, nearest.typical_cost()
    pricer, heuristic = _pricer(best.rows, best.clock, typical), None
    seeds = [twins.sets_of(start.stars) for start in starts]
    if isinstance(pricer, StarPricer) and twins.task.n > SMALL:
        heuristic = Heuristic(pricer, best, nearest, typical)
        heuristic.run()
        if best.good_enough:
            return
        seeds = [heuristic.current, best.design or Sets.none()]
    warm_up()
    ascent = heuristic and heuristic.ascent
    with generation_from(pricer, nearest, typical, Sets.joined(seeds), ascent) as generation:
        precision = LP_SHARE_OF_GAP * min(best.gap, 0.1) * min(max(best.avoidable, starts[0].bound), typical * twins.task.n)
        IntegerSearch(generation, best, options, heuristic).run(precision, may_branch=best.nudge > 0)
