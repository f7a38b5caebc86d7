"""Easier tasks, whose optimum is a floor under a task's own, and whose sets and prices give a start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...problem.goals import costliest_count
from ...problem.price_list import count_in
from ...problem.programme.rows import Rows
from ...problem.programme.sets import Sets
from ...problem.programme.twins import Twins
from ...problem.stars import Stars
from ...problem.start import Start
from ...problem.task import Options, Outcome, Task
from ...runtime.progress import Clock
from ..edge_cover.built_in import built_in_match
from ..edge_cover.full import require_partners
from ..edge_cover.pairs import require_enough_pairs
from ..neighbours.nearest import Nearest
from .blocks.floor import PartnerFloor
from .column_generation.starting import generation_from
from .price_lists import with_floor
from .pricing.pricers import pricer_for
from .roles.counting import CostlyCount, floor_by_counting

MOST_UNITS_PAIRED = 2500  # with more, optimal pairs can take longer than a constrained design
FIRST_CHARGE, CHARGE_GROWTH = 100.0, 8.0  # for a count with a high price
HIGHEST_PRICE = 1e7  # of a unit, in a start: steps from a higher one would be lost in its rounding
MOST_REFUSED = 0.2  # of a matching's pairs: if the rules on whole sets refuse more, a guide is of no help


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`outcome` has a floor, and sets that may happen to meet every rule."""

    outcome: Outcome
    by_unit: Floats | None = None  # prices that are likely to lie near the task's own
    costly: CostlyCount | None = None
    floor: PartnerFloor | None = None  # under the task's own objective, where sets are listed

    def has_rows(self, task: Task) -> bool:
        """Whether a design can break some row. None breaks the one that holds a costly count."""
        return len(task.rules.rows) > (self.costly is not None)


def by_matching(task: Task, typical: float, options: Options, clock: Clock) -> Relaxed:
    matched = _matched(task, options, clock)
    # A limit on a count, or one that is as tight as can be, moves the prices far from a matching's.
    is_far = options.ray is not None or any(map(count_in, task.rules.rows))
    return Relaxed(matched, None if is_far else _first_prices(task, matched, typical))


def with_count_held(task: Task, typical: float, options: Options, clock: Clock) -> tuple[Task, Relaxed]:
    """For a count with a high price: the task with a row that holds it at or above its floor.

    The matching is charged only as much as brings the count down to that floor. Every design pays the rest of
    the price for at least so many.
    """
    count = costliest_count(task)
    price, floor = count.price(task), floor_by_counting(task, [count.none], clock)
    fewest, charge = count.possible_from(task, floor.least), min(FIRST_CHARGE * typical, price)
    costly, held = CostlyCount(price, floor, charge), count.at_least(task, fewest)
    if (
        floor.by_row[:-1].any()
        and floor_by_counting(task.with_rules(rows=[]), [count.none], clock).least < fewest - 1
    ):
        # The rows raise the count, so that a matching's sets and prices lie far from the task's own.
        uncapped = task if task.rules.max_size == 2 else task.with_rules(max_size=math.inf)
        return held, Relaxed(_matched(uncapped, options, clock), None, costly)
    matched = _matched(count.priced_at(task, charge), options, clock)
    while count.of(task, matched.stars) > fewest and charge < price:
        charge = min(CHARGE_GROWTH * charge, price)
        matched = _matched(count.priced_at(task, charge), options, clock)
    by_unit = _first_prices(task, matched, typical)
    (prices,) = matched.prices
    if prices is not None:
        prices = with_floor(prices, task, count, floor, price - charge)
    matched = replace(matched, bound=matched.bound + (price - charge) * fewest, prices=(prices,))
    return held, Relaxed(matched, by_unit, replace(costly, charge=charge))


def _first_prices(task: Task, matched: Outcome, typical: float) -> Floats | None:
    """A matching's prices are of use where it has the task's own costs and sizes."""
    (prices,), rules = matched.prices, task.rules
    has_same_sets = rules.min_size == 2 < rules.max_size and not task.discards_are_rationed
    if prices is None or not (has_same_sets and task.objective.is_edge_sum):
        return None
    by_unit = prices.by_node - prices.odd_sets.shared_out(task.n)
    return by_unit if np.abs(by_unit).max() <= HIGHEST_PRICE * typical else None


def _matched(task: Task, options: Options, clock: Clock) -> Outcome:
    if task.graph.is_signed:  # The match on distance alone is at least a first design.
        matched = _matched(replace(task, graph=task.graph.unsigned()), options, clock)
        return replace(matched, bound=matched.bound + task.graph.floor, prices=(None,), excess=None)
    relaxed = task.relaxed()
    if relaxed.is_pairing and task.n > MOST_UNITS_PAIRED:
        require_enough_pairs(relaxed, clock)
        return Outcome(Stars(np.full(task.n, -1)), 0.0, "ejection chains")
    return built_in_match(relaxed, clock, options.cache)


def needs_a_guide(task: Task, matched: Outcome, options: Options) -> bool:
    """Whether to solve it first without its rules on whole sets, which is far quicker."""
    if not (task.rules.judge_whole_sets and task.objective.is_edge_sum) or options.start is not None:
        return False
    twins = Twins(task, 0.0)
    sets = twins.sets_of(matched.stars)
    pairs = sets[sets.n_leaves == 1].with_pairs_turned()
    return bool((~twins.allows(pairs.center, pairs.leaves[:, None])).sum() <= MOST_REFUSED * len(pairs))


def guided(relaxed: Relaxed, guide: Outcome, task: Task) -> Relaxed:
    """The guide's prices prove as much here, with a price of zero on each row that it left out."""
    (prices,) = guide.prices
    if prices is None:
        return replace(relaxed, outcome=guide)
    others = {id(row): (row, price) for row, price in prices.rows}
    own = [others.pop(id(row), (row, 0.0)) for row in task.rules.rows]
    prices = replace(prices, rows=(*own, *others.values()))
    return replace(relaxed, outcome=replace(guide, prices=(prices,)))


def start_from(relaxed: Outcome, task: Task) -> Start:
    """A start is by the sample's units, and an outcome by the task's."""
    units, stars, (prices,) = task.graph.units, relaxed.stars, relaxed.prices
    start = Start(
        Stars.from_comparisons(units[-1] + 1, units[stars.center[stars.leaves]], units[stars.leaves])
    )
    if prices is None:
        return start
    by_row = {row.key: price for row, price in prices.rows}
    return replace(start, by_unit=np.bincount(units, prices.by_node), by_row=by_row)


def lp_relaxation(task: Task, clock: Clock) -> float:
    """The optimum of the plain LP over every set."""
    nearest = Nearest(task.graph, clock)
    rows = Rows(Twins(task, task.settings.size_penalty), implied=False)
    require_partners(nearest, task.rules.max_discards)
    typical = nearest.typical_cost()
    pricer = pricer_for(rows, clock, typical, 0)
    with generation_from(pricer, nearest, typical, Sets.none(), None, has_cuts=False) as lp:
        lp.converge(0.0, cuts=False)
    return max(lp.priced.bound, task.graph.floor)
