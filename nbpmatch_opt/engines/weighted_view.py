"""Balance in the weighted view, where no cap keeps the sets small enough to list.

The search proves its bound on that view by listing sets, which needs a cap of at most 12 units. So:

1. Solve without the view. That gives a true bound, and may be the answer.
2. Where small sets will do, search under a cap. That bound covers only the sets within the cap.
3. Otherwise, as when most units share one dose, hold the mean difference over comparisons instead, which the
   search can do at any size. Shift its limits by how far the two views differed in the last design, until
   the weighted view itself is met. This finds a design and proves nothing, so the bound is that of step 1.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from ..messages import Argument
from ..problem.gap import Cost
from ..problem.goals import counts_first
from ..problem.programme.set_totals import SetTotals
from ..problem.programme.twins import Twins
from ..problem.rules import LARGEST_LISTED, Row, View
from ..problem.stars import Stars
from ..problem.start import Start
from ..problem.task import Impossible, Options, Outcome, Task, Undecided
from ..runtime.progress import Clock
from .strata import solve_task

PATIENCE, QUICK_PATIENCE = 12, 3  # rounds that come no nearer to a design
ROUNDS_AFTER_A_DESIGN = 3
SHARE_OF_TIME = 0.5  # for a step that a search under a cap may follow
ROUND_GAP = 0.01  # Each round's problem is only a guide, so it need not be solved closely.
FIRST_MARGIN, MARGIN_GROWTH, WIDEST_MARGIN = 0.05, 1.25, 0.9  # of a tolerance, by which a round aims inside
ONE_DOSE_SHARE = 0.5  # of the units: if so many share a dose, the large sets are needed
ROUNDING = 1e-10  # of a standard deviation, and well inside what the verifier allows
SPARE_SIZE = 2  # A cap is this far above the largest set that is known to be of use.
LOOSE_BOUND = (
    "No small sets were found to meet the weighted balance, so the bound leaves that constraint out, and "
    "more time would not narrow the gap. The design may be much nearer the optimum than the gap says."
)


class NoDesignFound(SolverError, Undecided):
    """A goal's trial takes this as undecided, and otherwise it reaches the user."""


def _is_weighted(row: Row) -> bool:
    return row.set_sum is not None and row.set_sum.view is View.WEIGHTED


def is_unlisted(task: Task) -> bool:
    """Whether the task holds the weighted view, with sets that may be too large to list."""
    return min(task.rules.max_size, task.n) > LARGEST_LISTED and any(map(_is_weighted, task.rules.rows))


def solve_in_any_view(task: Task, options: Options, clock: Clock, known: Stars | None) -> Outcome:
    """`known` is a design that meets the task's rules."""
    if not is_unlisted(task):
        return solve_task(task, options, clock)
    view = _WeightedView(task)
    relaxed = solve_task(view.without(), options, clock)
    if view.is_met(relaxed.stars):
        return relaxed
    largest = int(relaxed.stars.sizes.max())
    cap = min(largest + SPARE_SIZE, LARGEST_LISTED)
    mostly_one_dose = np.unique(task.dose, return_counts=True)[1].max() >= ONE_DOSE_SHARE * task.n
    may_fit_a_cap = largest <= LARGEST_LISTED or not mostly_one_dose
    if may_fit_a_cap and (small := _quick_design(task.with_rules(max_size=cap), options, clock)):
        if not options.any_design:
            with clock.absorbing():
                return replace(solve_task(task.with_rules(max_size=cap), options, clock), cap=cap)
        return _with_bound_of(relaxed, small, task)

    with clock.share(SHARE_OF_TIME if may_fit_a_cap else 1.0):
        found = view.approach(relaxed.stars, known, options, clock)
    if found is not None:
        outcome = _with_bound_of(relaxed, found, task)
        is_near = Cost.of(task, found).gap_to(outcome.bound) <= options.gap
        return outcome if is_near else replace(outcome, notes=(*outcome.notes, LOOSE_BOUND))
    clock.tick("balancing the weighted view")
    if may_fit_a_cap and not options.is_quick:
        for wider in dict.fromkeys([cap, LARGEST_LISTED]):
            with suppress(Impossible):  # which proves nothing of larger sets
                return replace(solve_task(task.with_rules(max_size=wider), options, clock), cap=wider)
    raise NoDesignFound(
        "No design was found that meets ",
        Argument("MeanBalance"),
        ", and none was proved impossible. Widen its tolerance, or allow ",
        Argument("Discard"),
        ".",
    )


def _quick_design(task: Task, options: Options, clock: Clock) -> Stars | None:
    with clock.share(SHARE_OF_TIME), clock.absorbing(), suppress(Impossible, Undecided):
        return solve_task(task, replace(options.for_any_design, is_quick=True), clock).stars
    return None


def _rank(task: Task, stars: Stars) -> tuple[tuple[int, ...], float]:
    return counts_first(task, stars), Cost.of(task, stars).total


def _with_bound_of(relaxed: Outcome, stars: Stars, task: Task) -> Outcome:
    """A bound holds only among designs that tie on the counts that rank before the objective."""
    outcome = replace(relaxed, stars=stars, engine="a search for weighted balance", excess=None, trace=())
    if counts_first(task, stars) == counts_first(task, relaxed.stars):
        return outcome
    note = "The number of discards, or of extra leaves, is not proved least."
    return replace(outcome.without_bound(task.graph), prices=(None,)).unsettled(note)


class _WeightedView:
    """Each row holds its weighted difference on one side of `-per_mass`."""

    def __init__(self, task: Task) -> None:
        self._task, self._twins = task, Twins(task, 0.0, merge=False)
        self._rows = list(filter(_is_weighted, task.rules.rows))
        self._sums = [row.set_sum for row in self._rows if row.set_sum is not None]
        self._totals = SetTotals(self._twins, self._sums)
        self._limits = np.array([-row.per_mass for row in self._rows])
        self._signs = np.array([1.0 if row.upper == 0 else -1.0 for row in self._rows])

    def without(self, *more: Row) -> Task:
        rows = [row for row in self._task.rules.rows if not _is_weighted(row)]
        return self._task.with_rules(rows=[*rows, *more])

    def is_met(self, stars: Stars) -> bool:
        return self._miss(stars) <= 0

    def _miss(self, stars: Stars) -> float:
        return float((self._signs * (self._weighted(stars) - self._limits)).max()) - ROUNDING

    def approach(self, stars: Stars, best: Stars | None, options: Options, clock: Clock) -> Stars | None:
        """The cheapest design that meets the view, of `best` and those that the rounds find."""
        patience = QUICK_PATIENCE if options.is_quick else PATIENCE
        rounds_left, margin, least_miss = patience, FIRST_MARGIN, np.inf
        quick = replace(options, method="auto", gap=max(options.gap, ROUND_GAP), is_quick=True)
        with clock.absorbing(), suppress(Impossible, Undecided):
            while rounds_left:
                aims = (1 - margin) * self._limits + self._over_comparisons(stars) - self._weighted(stars)
                rows = map(Row.over_comparisons, self._rows, aims.tolist())
                stars = solve_task(self.without(*rows), replace(quick, start=Start(stars)), clock).stars
                rounds_left -= 1
                miss = self._miss(stars)
                if miss <= 0:
                    rounds_left = min(rounds_left, 0 if options.any_design else ROUNDS_AFTER_A_DESIGN)
                    best = min(best or stars, stars, key=partial(_rank, self._task))
                else:
                    margin = min(MARGIN_GROWTH * margin, WIDEST_MARGIN)
                    rounds_left = patience if miss < least_miss else rounds_left
                least_miss = min(least_miss, miss)
        return best

    def _weighted(self, stars: Stars) -> Floats:
        *sums, mass = self._totals.on_sets(self._twins.sets_of(stars)).sum(axis=0)
        return np.array(sums) / max(mass, 1.0)

    def _over_comparisons(self, stars: Stars) -> Floats:
        is_unequal = self._task.dose[stars.high] > self._task.dose[stars.low]
        high, low = stars.high[is_unequal], stars.low[is_unequal]
        sums = [np.sum(each.values[high] - each.values[low]) for each in self._sums]
        return np.array(sums) / max(len(stars.leaves), 1)
