"""Easier tasks, whose optimum is a floor under a task's own, and whose sets and prices give a start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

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
from .column_generation.starting import generation_from
from .pricing.pricers import pricer_for

MOST_UNITS_PAIRED = 2500  # with more, optimal pairs can take longer than a constrained design
MOST_REFUSED = 0.2  # of a matching's pairs: if the rules on whole sets refuse more, a guide is of no help


def matching_relaxation(task: Task, options: Options, clock: Clock) -> Outcome:
    """A floor, and sets that may happen to meet every rule."""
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


def with_all_rows(guide: Outcome, task: Task) -> Outcome:
    """The guide's prices, with a price of zero on each row that it left out. They prove as much here."""
    (prices,) = guide.prices
    if prices is None:
        return guide
    others = {id(row): (row, price) for row, price in prices.rows}
    own = [others.pop(id(row), (row, 0.0)) for row in task.rules.rows]
    return replace(guide, prices=(replace(prices, rows=(*own, *others.values())),))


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
    with generation_from(pricer_for(rows, clock, typical, 0), nearest, typical, Sets.none(), None) as lp:
        lp.converge(0.0, cuts=False)
    return max(lp.priced.bound, 0.0)
