"""Hold every bound and every "impossible" inside a search to one design that is known to be valid.

A search that has found the best design hides a false bound, as it never reports more than that design costs.
So each claim is caught where it is made. The design is scored from the definition of a `Row` alone.
"""

import math
from collections import Counter
from contextlib import contextmanager
from statistics import median

import numpy as np
import pytest

from nbpmatch_opt import SolverError
from nbpmatch_opt.engines.side_constraints import exact_steps, priced_counts
from nbpmatch_opt.engines.side_constraints.incumbent import Incumbent
from nbpmatch_opt.engines.side_constraints.integer.proving import ColumnEnumeration
from nbpmatch_opt.engines.side_constraints.prices import priced_limits
from nbpmatch_opt.problem.gap import total_distance
from nbpmatch_opt.problem.rules import View
from nbpmatch_opt.problem.stars import Stars
from nbpmatch_opt.problem.task import Impossible

ROUNDING = 1e-9


def stars_by_unit(problem, center):
    """A design in the oracle's form, which is by row of the data, in the package's numbering."""
    rows = problem.sample.rows
    center = np.asarray(center)[rows]
    return Stars(np.where(center < 0, -1, np.argsort(rows)[center]))


def total(row, task, stars):
    units, high, low = task.graph.units, stars.high, stars.low
    left_out = units[stars.center < 0]
    found = row.per_comparison * len(high) + row.per_set * stars.n_sets + row.per_discard * len(left_out)
    found += row.per_break * task.graph.inside_caliper(high, low).sum()
    if row.coefficient is not None:
        found += row.coefficient(units[high], units[low]).sum()
    if row.contrast is not None:
        value = dict(zip(*row.contrast, strict=True))
        unequal = task.dose[high] > task.dose[low]
        found += sum(value.get(unit, 0) for unit in units[high[unequal]])
        found -= sum(value.get(unit, 0) for unit in units[low[unequal]])
    if row.discarded is not None:
        found += row.discarded[1][np.isin(row.discarded[0], left_out)].sum()
    if row.set_sum is not None:
        found += sum(of_a_set(row, task, np.flatnonzero(stars.center == each)) for each in stars.centers)
    return found


def of_a_set(row, task, members):
    units, dose = task.graph.units[members], task.dose[members]
    values = row.set_sum.values[units]
    if row.set_sum.view is View.SLOPE:
        z = row.set_sum.dose[units] - row.set_sum.dose[units].mean()
        return z @ values + row.per_mass * (z @ z)
    high = (dose >= median(dose)) & (dose > dose.min())
    return len(units) * (values[high].mean() - values[~high].mean() + row.per_mass) if high.any() else 0


def meets_the_rows(task, stars):
    spent = Counter()
    for row in task.rules.rows:
        found = total(row, task, stars)
        if row.allowance is not None:
            spent[row.allowance] += max(found - row.upper, 0)
        elif not row.lower - ROUNDING <= found <= row.upper + ROUNDING:
            return False
    return all(overrun <= allowance.total for allowance, overrun in spent.items())


def within(task, stars):
    """The part of a design on the task's units, which may be a stratum."""
    center = stars.center[task.graph.units]
    return Stars(np.where(center < 0, -1, np.searchsorted(task.graph.units, center)))


def cost_in(task, stars):
    """What the design costs in this task, which may have further rules; inf if it breaks one."""
    rules, sizes = task.rules, stars.sizes
    if stars.n_discarded > rules.max_discards or ((sizes < rules.min_size) | (sizes > rules.max_size)).any():
        return math.inf
    if not meets_the_rows(task, stars):
        return math.inf
    if np.isinf(task.graph.cost(stars.high, stars.low)).any():
        return math.inf
    for members in stars.members_by_size():
        units = task.graph.units[members]
        if not all(test(units[:, 0], units[:, 1:]).all() for test in rules.allowed_sets):
            return math.inf
    prices = task.graph.soft_penalty * task.graph.inside_caliper(stars.high, stars.low).sum()
    prices += task.settings.finite_size_penalty * stars.extra_leaves
    prices += task.discard_costs[stars.center < 0].sum()
    if task.graph.charge is not None:
        prices += task.graph.charge(task.graph.units[stars.high], task.graph.units[stars.low]).sum()
    return total_distance(stars, task.graph.metric.distances, task.settings) + prices


def assert_at_most(bound, cost):
    assert bound <= cost + 1e-13 * abs(cost) + ROUNDING * max(min(abs(cost), 1e3), 1)


@contextmanager
def witnessed(problem, center, most_bounds=math.inf):
    """Yields a count of the claims that were held to the design. After `most_bounds` the time is up."""
    design, held = stars_by_unit(problem, center), Counter()
    raise_bound, match = Incumbent.raise_bound, priced_counts.constrained_match
    round_totals, search_all = exact_steps.round_totals, ColumnEnumeration._solve_model

    def checked_bound(best, bound_on_cost):
        raise_bound(best, bound_on_cost)
        task, rows = best.twins.task, best.rows
        stars = within(task, design)
        if (cost := cost_in(task, stars)) < math.inf:
            assert_at_most(bound_on_cost, cost + best.tie_break * stars.extra_leaves)
            assert_at_most(best.bound, cost)
            left_out = rows.on_discards(best.twins.node_of[stars.center < 0]).sum(axis=0)
            on_cuts = (rows.on_sets(best.twins.sets_of(stars)).sum(axis=0) + left_out)[rows.n_totals :]
            assert (on_cuts <= rows.cut_limits).all()
            held["bounds"] += 1
            held["cuts"] += len(on_cuts)
        if held["bounds"] >= most_bounds:
            best.clock.run_out()

    def checked_rounding(lp, *arguments):
        shut_out, rows = round_totals(lp, *arguments), lp.master.rows
        assert np.isfinite(
            priced_limits(lp.prices.by_side, rows.lower, rows.upper)
        ).all()  # of no branch undone
        return shut_out

    def counted_search(search, variables):
        is_last = search_all(search, variables)
        held["models of some sets"] += not is_last
        rows = search.best.rows
        values = rows.mix @ rows.totals_of(rows.twins.sets_of(within(rows.twins.task, design)))
        is_outside = (values < rows.lower) | (values > rows.upper)
        held["models without its branch"] += is_outside[rows.first_rounding :].any()
        return is_last

    def checked_match(task, *arguments):
        cost = cost_in(task, within(task, design))
        try:
            outcome = match(task, *arguments)
        except Impossible:
            assert cost == math.inf
            raise
        if math.isfinite(task.settings.size_penalty) and math.isfinite(task.rules.discard_price):
            assert_at_most(outcome.bound, cost)
        return outcome

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Incumbent, "raise_bound", checked_bound)
        patch.setattr(exact_steps, "round_totals", checked_rounding)
        patch.setattr(ColumnEnumeration, "_solve_model", counted_search)
        patch.setattr(priced_counts, "constrained_match", checked_match)
        yield held


@contextmanager
def unless_out_of_time():
    """Pass over a search that found no design in time, but no other failure, such as the verifier's."""
    try:
        yield
    except SolverError as error:
        if not str(error).startswith("No design was found within"):
            raise
