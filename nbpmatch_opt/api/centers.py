"""Choose the center of each of a user's sets: the cheapest, unless that breaks a constraint."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Ints, grouped, runs
from ..engines.neighbours.nearest import Nearest
from ..engines.side_constraints.coefficients import screen_coefficients
from ..formulations.restricted import RestrictedModel
from ..problem.metrics import PointMetric
from ..problem.problem import Problem
from ..problem.programme.candidates import Candidates
from ..problem.programme.rows import Rows
from ..problem.programme.sets import Sets
from ..problem.programme.twins import Twins
from ..problem.stars import Stars
from ..problem.task import Task
from ..runtime.progress import Clock, OutOfTime
from ..solvers.exchange import Request
from ..solvers.mip import LARGEST_COST, TYPICAL_COST, solve_mip

COSTS_AT_ONCE = 1 << 21  # limits the memory that trying centers takes
LARGE_SET = 2000  # trying every center takes time quadratic in a set's size
CENTERS_TRIED = 100  # in a larger set
MOST_COMPARISONS = 10_000_000  # over all choices of center, in one model
TREE_NODES = 500  # of branch and bound, after which any centers that meet the constraints will do


def stars_around(center_of_set: Ints, set_of: Ints) -> Stars:
    """`set_of` numbers each unit's set, and is -1 for a unit in none."""
    leaves = np.flatnonzero((set_of >= 0) & (center_of_set[set_of] != np.arange(len(set_of))))
    return Stars.from_comparisons(len(set_of), center_of_set[set_of[leaves]], leaves)


def centers_within_rules(problem: Problem, set_of: Ints, clock: Clock) -> Stars | None:
    """The same sets with cheap centers that meet every rule, or None if there are no such centers.

    Raises `OutOfTime` if neither is shown.
    """
    sizes = np.bincount(set_of[set_of >= 0])
    if not (problem.rules.rows or problem.rules.allowed_sets) or sizes.max() == 2:
        return None
    if sizes @ (sizes - 1) > MOST_COMPARISONS:
        raise OutOfTime
    task = Task.of(problem).with_strata_as_edges()
    task = screen_coefficients(task, Nearest(task.graph, clock), clock)
    kept = np.where(
        set_of >= 0, np.inf, 0.0 if task.rules.discard_surcharge is None else task.rules.discard_surcharge
    )
    twins = Twins(task.with_rules(discard_surcharge=kept), 0.0, merge=False)
    choices = _every_center(set_of, sizes)
    choices = choices[twins.fits(choices) & (twins.cost_of(choices) < np.inf)]
    model = RestrictedModel(
        Rows(twins, implied=False), Candidates(choices, np.zeros(len(choices))), Sets.none()
    )
    if model.hopeless:
        return None
    formulation = model.formulation(_extra_costs(model, set_of))
    for request in (Request("highs", most_nodes=TREE_NODES), Request("highs", first_design=True)):
        answer = solve_mip(formulation, request, clock, "choosing centers")
        if answer.values is not None:
            return twins.stars_of(model.design(answer.values))
        if answer.bound == math.inf:
            return None
    raise OutOfTime


def _every_center(set_of: Ints, sizes: Ints) -> Sets:
    """Each set once for each of its members, with that one as the center."""
    members = np.concatenate(grouped(set_of + 1, len(sizes) + 1)[1:])
    size = sizes[set_of[members]]
    fellows = members[runs((np.cumsum(sizes) - sizes)[set_of[members]], size)]
    return Sets(members, size - 1, fellows[fellows != np.repeat(members, size)])


def _extra_costs(model: RestrictedModel, set_of: Ints) -> Floats:
    """What each choice costs beyond its set's cheapest, in a solver's units. The discards are given."""
    cost, of_set = model.cost[: len(model.sets)], set_of[model.sets.center]
    cheapest = np.full(set_of.max() + 1, np.inf)
    np.minimum.at(cheapest, of_set, cost)
    extra = np.r_[cost - cheapest[of_set], np.zeros(len(model.discards))]
    if not extra.any():
        return extra
    return extra * min(TYPICAL_COST / np.median(extra[extra > 0]), LARGEST_COST / extra.max())


def cheapest_centers(problem: Problem, set_of: Ints, sizes: Ints) -> Ints:
    """The member that breaks the fewest rules, then has the least cost, then the highest dose."""
    graph = problem.graph
    by_set = np.argsort(set_of, kind="stable")[(set_of < 0).sum() :]
    faults, cost = np.zeros(graph.n), np.zeros(graph.n)
    for size in np.unique(sizes[sizes > 2]).tolist():
        members = by_set[sizes[set_of[by_set]] == size].reshape(-1, size)
        if size > LARGE_SET and isinstance(graph.metric, PointMetric):
            tried = np.concatenate([_likely_centers(graph.metric, one_set) for one_set in members])
        else:
            tried = members.ravel()
        faults[members] = np.inf  # so that a member that is not tried is never chosen
        row_of = np.full(graph.n, -1)
        row_of[members] = np.arange(len(members))[:, None]
        step = max(1, COSTS_AT_ONCE // size)
        for start in range(0, len(tried), step):
            units = tried[start : start + step]
            faults[units], cost[units] = _as_centers(problem, units, members[row_of[units]])
    order = by_set[np.lexsort((-by_set, cost[by_set], faults[by_set], set_of[by_set]))]
    return order[np.cumsum(sizes) - sizes]


def _as_centers(problem: Problem, units: Ints, members: Ints) -> tuple[Ints, Floats]:
    """The faults and the cost of each unit as the center of its row of `members`, which ascends."""
    graph, dose = problem.graph, problem.sample.dose
    i, j = np.repeat(units, members.shape[1]), members.ravel()
    costs = np.where(i == j, 0.0, graph.cost(i, j))
    barred = np.isinf(costs)
    costs[barred] = np.nan_to_num(graph.metric.between(i[barred], j[barred]), posinf=0)
    if graph.charge is not None and not problem.settings.is_edge_sum:
        # The center does not change a pairwise distance, and a weight does not apply to the comparison cost.
        size, is_star = members.shape[1], problem.settings.objective == "star"
        weight = problem.settings.weight_of(size) / (size - 1) if is_star else 0.0
        a, b = i[~barred & (i != j)], j[~barred & (i != j)]
        costs[~barred & (i != j)] = weight * graph.metric.distances.between(a, b) + graph.surcharge(a, b)
    faults = barred.reshape(members.shape).sum(axis=1)
    if problem.rules.one_sided and dose is not None:
        faults[(dose[members[:, 0]] < dose[units]) & (dose[units] < dose[members[:, -1]])] += 1
    for test in problem.rules.allowed_sets:
        faults += ~test(units, j[i != j].reshape(len(units), -1))
    return faults, costs.reshape(members.shape).sum(axis=1)


def _likely_centers(metric: PointMetric, members: Ints) -> Ints:
    """The members nearest the set's mean, and its extremes of dose, which a caliper may call for."""
    points = metric.points[members]
    central = np.argsort(((points - points.mean(axis=0)) ** 2).sum(axis=1), kind="stable")[:CENTERS_TRIED]
    return np.unique(members[np.r_[central, 0, -1]])
