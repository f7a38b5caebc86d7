"""The best design under side constraints, with a bound over the whole graph.

The order of work is: count, price, build, improve, and only then solve linear and integer programmes.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...problem.price_list import strongest
from ...problem.rules import Row
from ...problem.stars import Stars
from ...problem.task import Impossible, NearMiss, Options, Outcome, Task
from ...runtime.progress import Clock, OutOfTime
from ...solvers import highs_lp
from ...solvers.mip import warm_up
from ...solvers.worker import borrowed
from ..edge_cover.built_in import built_in_match
from ..edge_cover.full import require_partners
from ..edge_cover.pairs import require_enough_pairs
from ..neighbours.nearest import Nearest
from .counting import least_excess, require_countable
from .counts import DearCount, dearest_count
from .fewest_first import STEERING_PRICE, fewest_first
from .heuristic import Heuristic
from .incumbent import Incumbent
from .integer import IntegerSearch
from .listed_pricing import ListedPricer
from .price_lists import price_list_of
from .pricing import Pricer
from .rows import Rows
from .sets import Sets
from .star_pricing import StarPricer
from .starting import generation_from
from .twins import Twins

SMALL = 40  # units; the solver needs no help with so few
MOST_UNITS_PAIRED_FIRST = 2500  # with more, optimal pairs can take longer than a constrained design
TIE_BREAK = 2e-7  # added to λ, as a share of a unit's mean cost, to favour more sets
LP_SHARE_OF_GAP = 0.05
DEAR_PRICE = 15.0  # times the typical cost: from here on, a count's least value is worth knowing
OVERWHELMING_PRICE = 1000 * STEERING_PRICE  # likewise: from here on, one sum cannot hold it beside distances


def constrained_match(task: Task, options: Options, clock: Clock, known: Outcome | None = None) -> Outcome:
    """`known` is a design that meets the task's rules."""
    if task.rules.min_size > min(task.rules.max_size, task.n):
        if task.rules.max_discards < task.n or np.isinf(task.discard_costs).any():
            raise Impossible("No set can have an allowed size.")
        task = task.with_rules(min_size=2, max_size=2, rows=[*task.rules.rows, Row(upper=0, per_set=1)])
    rules = task.rules
    if max(task.n - rules.max_discards, 0) > task.n // rules.min_size * min(rules.max_size, task.n):
        raise Impossible(f"{task.n:,} units do not divide into sets of the allowed sizes.")
    if rules.max_size == 2:
        task = task.with_size_penalty(0)
    with borrowed("lp") as worker:
        worker.post(highs_lp.finish)  # so that it starts up while the nearest partners are found
    nearest = Nearest.of(task.graph, clock)
    require_partners(nearest, rules.max_discards)
    if (must_stay := (nearest.partner < 0) & np.isinf(task.discard_costs)).any():
        raise Impossible(stranded=task.graph.units[must_stay])
    if nearest.is_noisy:
        task = replace(task, graph=replace(task.graph, metric=task.graph.metric.without_noise()))
    count, typical = dearest_count(task), nearest.typical_cost()
    if count.price(task) > OVERWHELMING_PRICE * typical:

        def solve(easier: Task, wanted: Options, start: Outcome | None) -> Outcome:
            if (easier.is_cover or easier.is_pairing) and wanted.method != "mip":
                return built_in_match(easier, clock)
            return constrained_match(easier, wanted, clock, start)

        return fewest_first(task, count, typical, solve, options, clock)
    dear = None
    if count.price(task) > DEAR_PRICE * typical and task.n > SMALL:
        dear = DearCount(count.price(task), least_excess(task, [count.none], clock))
        task = count.at_least(task, count.possible_from(task, dear.floor.least))
    return _cheapest(task, nearest, options, clock, known, dear)


def _cheapest(
    task: Task,
    nearest: Nearest,
    options: Options,
    clock: Clock,
    known: Outcome | None,
    dear: DearCount | None,
) -> Outcome:
    relaxed, typical = _relaxed(task, clock), nearest.typical_cost()
    # With method="mip" the solver finds and proves the design itself, so that it checks the other engines.
    floor = relaxed.bound if task.settings.is_edge_sum and options.method != "mip" else 0.0
    if known is None and not task.settings.is_edge_sum and task.n > SMALL:
        # The plain objective has the same rules and is far quicker, so it gives the first design.
        plain = replace(task, settings=replace(task.settings, objective="star", set_weight=None))
        known = replace(
            _cheapest(plain, nearest, Options("auto", options.solver, math.inf), clock, None, dear), bound=0.0
        )
    tie_break = TIE_BREAK * min(typical, relaxed.bound / task.n or typical)
    (prices,) = relaxed.prices
    while True:
        rows = Rows(Twins(task, task.settings.size_penalty + tie_break))
        twins, best = rows.twins, Incumbent(rows, tie_break, options.gap, floor, clock)
        if options.method != "mip":
            best.offer(twins.sets_of(relaxed.stars))
        if best.good_enough:
            return replace(relaxed, bound=floor)
        if known is not None:
            best.offer(twins.sets_of(known.stars))
        with clock.absorbing():
            _search(best, nearest, options, [relaxed, known or relaxed], dear)
        clock.standing = ""
        prices = strongest([prices, price_list_of(best, dear)])
        known = None if best.design is None else Outcome(twins.stars_of(best.design), best.bound, best.engine)
        if best.good_enough or not tie_break or clock.remaining <= 0:
            break
        # What is left of the gap is due to the tie-break or to a branch set aside, so go again without them.
        floor, tie_break = best.bound, 0.0
    if known is not None:
        return replace(known, prices=(prices,))
    if clock.remaining <= 0:
        raise OutOfTime if best.near_miss is None else NearMiss(twins.stars_of(best.near_miss))
    raise SolverError(f"{options.solver} found no design and proved none impossible. Try another solver.")


def _search(
    best: Incumbent, nearest: Nearest, options: Options, starts: list[Outcome], dear: DearCount | None
) -> None:
    twins, clock, typical = best.twins, best.clock, nearest.typical_cost()
    pricer, heuristic = _pricer(best.rows, clock, typical), None
    seeds = [twins.sets_of(start.stars) for start in starts]
    if isinstance(pricer, StarPricer) and twins.task.n > SMALL:
        best.note_step("eviction chains")
        heuristic = Heuristic(pricer, best, nearest, typical, dear)
        if best.design is None:
            require_countable(twins.task, clock)
        heuristic.run()
        if best.good_enough and options.method != "mip":
            return
        seeds = [heuristic.current, best.design or Sets.none()]
    warm_up()
    best.note_step("column generation")
    ascent = None if heuristic is None else heuristic.ascent
    with generation_from(pricer, nearest, typical, Sets.joined(seeds), ascent) as generation:
        size = min(max(best.avoidable, starts[0].bound), typical * twins.task.n)
        precision = LP_SHARE_OF_GAP * min(best.gap, 0.1) * size
        IntegerSearch(generation, best, options, heuristic).run(precision, may_branch=best.tie_break > 0)


def relaxation_bound(task: Task, clock: Clock) -> float:
    """The optimum of the plain LP over every set."""
    nearest = Nearest.of(task.graph, clock)
    rows = Rows(Twins(task, task.settings.size_penalty), implied=False)
    require_partners(nearest, task.rules.max_discards)
    typical = nearest.typical_cost()
    with generation_from(_pricer(rows, clock, typical), nearest, typical, Sets.none(), None) as generation:
        generation.converge(0.0, cuts=False)
    return max(generation.survey.bound, 0.0)


def _relaxed(task: Task, clock: Clock) -> Outcome:
    """A floor, and sets that may happen to meet every rule."""
    relaxed = task.relaxed()
    if relaxed.is_pairing and task.n > MOST_UNITS_PAIRED_FIRST:
        require_enough_pairs(relaxed, clock)
        return Outcome(Stars(np.full(task.n, -1)), 0.0, "eviction chains")
    return built_in_match(relaxed, clock)


def _pricer(rows: Rows, clock: Clock, typical: float) -> Pricer:
    return (StarPricer if rows.twins.task.settings.is_edge_sum else ListedPricer)(rows, clock, typical)
