"""Hand a Pyomo model to the user."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..arguments import choice
from ..arrays import Ints
from ..constraints.pairs import Forbid
from ..engines.edge_cover.full import require_partners
from ..engines.neighbours.nearest import Nearest, distinct, edge_keys
from ..errors import InputError
from ..formulations.edge_cover import EdgeCover
from ..formulations.listing import BYTES_A_VARIABLE, every_edge
from ..formulations.named_star import named_star_model
from ..formulations.restricted import RestrictedModel
from ..problem.goals import open_limits
from ..problem.metrics import EdgeMetric
from ..problem.problem import Problem
from ..problem.task import Impossible, Options, Task
from ..runtime.memory import in_bytes, memory_budget, require_memory
from ..runtime.progress import Clock
from .entry import require_distances, require_problem
from .infeasibility import explain
from .totals import Functions, model_of_totals

ROWS_SAMPLED = 32  # of the costs, to refuse a model that is too large before any search


@dataclass(frozen=True, eq=False)
class WayBack:
    """What `design_from_model` needs to read a model. It has `star`, or else the `edges` of a cover."""

    problem: Problem
    whole_graph: bool  # whether the model holds every admissible comparison
    objective_form: Any  # to notice that the user has changed the objective
    star: RestrictedModel | None = None
    edges: tuple[Ints, Ints] | None = None

    def __deepcopy__(self, memo: Any) -> WayBack:
        return self  # a cloned model shares it


def build_model(
    problem: Problem, formulation: str = "auto", *, edges: Any = None, totals: Functions | None = None
) -> Any:
    """A plain Pyomo model of the problem, to extend, solve or export with `model.write("match.lp")`.

    Pass a model of totals to `solve`. The others' variables are indexed by the units' ids, or by row position
    if those repeat. Solve one of those yourself, and then pass it to `design_from_model`.

    Parameters
    ----------
    problem
        The units, their distances and the constraints.
    formulation
        "totals" has only `total[name]`, for sums over a design, and suits thousands of units.
        "edge_cover" has `compare[high, low]` on the exactly reduced graph, or under `MaxSize` on the whole
        graph. It takes no other side constraints.
        "star" has `pair[high, low]`, `center[i]`, `leaf[i, j]` and `discard[i]` on the whole graph, for a
        rule on single units. "auto" is the totals if any are given, and otherwise the edge cover where the
        reduction applies.
    edges
        Pairs of ids. The model then holds only those of these comparisons that are admissible.
    totals
        A name and a function `f(high, low)`, as for `comparison_cost`, for each sum over comparisons. The
        model also has "distance", "comparisons", "sets" and "discards".

    Returns
    -------
    pyomo.environ.ConcreteModel
        Not yet solved.

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> len(nbp.build_model(problem, "star").center)
    20
    """
    task = stated_task(problem, "build_model")
    choice("formulation", formulation, ("auto", "totals", "edge_cover", "star"))
    if formulation == "totals" or totals is not None:
        if edges is not None or formulation not in ("auto", "totals"):
            raise InputError("Only formulation='totals' takes `totals`, and it takes no `edges`.")
        return model_of_totals(problem, task, totals)
    is_cover = task.is_cover and not task.rules.max_discards
    if formulation == "edge_cover" and not is_cover:
        raise InputError(
            "formulation='edge_cover' cannot hold these constraints or this objective. Use 'star'."
        )
    is_plain = is_cover and not task.has_matchable_cap
    keys = None if edges is None else _stated_edges(problem, edges)
    build = (
        _edge_cover if formulation == "edge_cover" or (formulation == "auto" and is_plain) else _star_model
    )
    try:
        return build(problem, task, keys)
    except Impossible as proof:
        if keys is None:
            raise explain(problem, proof, Options(), Clock()) from None
        raise InputError(
            "edges leaves some unit or constraint without any admissible comparison. Add more pairs."
        ) from None


def stated_task(problem: Problem, caller: str) -> Task:
    """The task, if one model can state it."""
    require_problem(problem)
    require_distances(problem)
    if math.isinf(problem.settings.size_penalty):
        raise InputError(
            f"{caller} needs a finite size_penalty, as inf takes several models. For pairs, use MaxSize(2)."
        )
    if math.isinf(problem.rules.discard_price):
        raise InputError(
            f"{caller} needs a finite price for discards, as inf takes several models. `solve` finds the "
            "fewest, which Discard(max_units=...) can then state."
        )
    if goals := open_limits(problem):
        argument, word = goals[0].limit.argument, goals[0].limit.word
        raise InputError(
            f'{caller} needs a number for {argument}, as "{word}" takes several models. `solve` finds it.'
        )
    return Task.of(problem).with_strata_as_edges()


def _stated_edges(problem: Problem, edges: Any) -> Ints:
    """The key, low · n + high, of each distinct pair. `Forbid` serves only to read the pairs."""
    try:
        pairs = Forbid(edges.iloc[:, :2] if hasattr(edges, "iloc") else edges).pairs
    except InputError:
        raise InputError("edges must list pairs of two different ids, such as [('a', 'b')].") from None
    ends = problem.sample.units_of(list(chain.from_iterable(pairs)), "edges").reshape(-1, 2)
    return distinct(edge_keys(problem.n_units, ends[:, 0], ends[:, 1]))


def _names(problem: Problem) -> list[Any]:
    ids = problem.sample.ids
    usable = ids.is_unique and not any(isinstance(label, tuple) for label in ids)
    return (ids if usable else problem.sample.rows).tolist()


def _admissible(task: Task, keys: Ints) -> tuple[Ints, Ints]:
    low, high = np.divmod(keys, task.n)
    allowed = task.graph.cost(low, high) < np.inf
    return low[allowed], high[allowed]


def _edge_cover(problem: Problem, task: Task, keys: Ints | None) -> Any:
    cap = task.rules.max_size if task.has_matchable_cap else math.inf
    if keys is None:
        keys = every_edge(task) if task.has_matchable_cap else _reduced_edges(task)
    low, high = _admissible(task, keys)
    if len(np.union1d(low, high)) < task.n:
        raise Impossible
    cost = task.graph.cost(high, low)
    model, _ = EdgeCover(_names(problem), high, low, cost, task.settings.size_penalty, cap).build()
    model._way_back = WayBack(problem, False, objective_form(model), edges=(high, low))
    return model


def _reduced_edges(task: Task) -> Ints:
    """The keys of the comparisons that an optimal cover may need."""
    way_out = "Lower size_penalty, pass `edges`, or use `solve`."
    if not isinstance(task.graph.metric, EdgeMetric):
        count = _reduced_edges_at_least(task)
        what = f"The edge cover of {task.n:,} units, on about {count:,} comparisons or more,"
        require_memory(count * BYTES_A_VARIABLE, what, way_out)
    nearest = Nearest(task.graph, Clock())
    require_partners(nearest)
    most = int(memory_budget() / BYTES_A_VARIABLE)
    keys = nearest.reduced_edges(nearest.cheapest + task.settings.size_penalty, most)
    if keys is None:
        raise InputError(
            f"The edge cover of {task.n:,} units, on over {most:,} comparisons, would need over "
            f"{in_bytes(most * BYTES_A_VARIABLE)} (half of the memory). {way_out}"
        )
    return distinct(np.r_[keys, edge_keys(task.n, nearest.nodes, nearest.partner)])


def _reduced_edges_at_least(task: Task) -> int:
    """An estimate from a few units' costs, to two digits. It takes each partner's cheapest cost as zero."""
    counts = []
    for unit in np.unique(np.linspace(0, task.n - 1, ROWS_SAMPLED).astype(np.int64)):
        costs, _ = task.graph.block(np.array([unit]))
        limit = costs.min(initial=np.inf) + 2 * task.settings.size_penalty
        counts.append((np.isfinite(costs) & (costs <= limit)).sum())
    return int(float(f"{np.mean(counts) * task.n / 2:.2g}"))


def _star_model(problem: Problem, task: Task, keys: Ints | None) -> Any:
    low, high = _admissible(task, every_edge(task) if keys is None else keys)
    model, star = named_star_model(task, low, high, _names(problem))
    model._way_back = WayBack(problem, keys is None, objective_form(model), star)
    return model


def objective_form(model: Any) -> Any:
    import pyomo.environ as pyo

    active = model.component_data_objects(pyo.Objective, active=True)
    return [(goal.name, goal.sense, type(goal.expr), len(getattr(goal.expr, "args", ()))) for goal in active]
