"""Check and score sets that were found elsewhere."""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..engines.strata import solve_task
from ..errors import InputError, listed
from ..io.columns import require_clear_groups
from ..io.frames import column, require_clear_alignment
from ..io.spellings import blanks_as_gaps
from ..messages import Argument, Wording, joined
from ..problem.clusters import Members
from ..problem.gap import Cost
from ..problem.problem import Problem
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..problem.status import Status
from ..problem.task import Impossible, Options, Task
from ..results.verify import audit
from ..runtime.progress import Clock, OutOfTime
from .centers import centers_within_rules, cheapest_centers, stars_around
from .design import Design
from .entry import require_problem
from .finishing import bound_scope

FLOOR_SECONDS = 60.0  # for the bound, which falls back to 0
CENTERS_SECONDS = 60.0
CENTERS_UNSETTLED = (
    "Other centers may meet the constraints: the search for them was too long. Give `centers`."
)


def evaluate(problem: Problem, sets: Any, *, centers: Any = None, strict: bool = True) -> Design:
    """Verify and score your own sets, so that every diagnostic and test works on them.

    The bound is the optimum under those constraints that a matching can hold; `solve` gives a sharper one.

    Parameters
    ----------
    problem
        The units, their distances and the constraints.
    sets
        Each row's set label: a column of the data, a Series on its index or ids, or an array in the order of
        the rows. A missing label leaves the row out.
    centers
        Which rows are centers, as true or false, in the same forms. By default each set gets the center that
        makes it cheapest; a set of over 2,000 tries only the likely ones. If those break a constraint, such
        as a balance, the solver looks for cheap ones that meet them all, for up to a minute.
    strict
        If False, sets that break the caliper or a constraint are accepted, and `design.violations` lists what
        they break.

    Returns
    -------
    Design
        With the status "supplied".

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> design = nbp.evaluate(problem, [row // 2 for row in range(20)])
    >>> design.n_sets, design.status
    (10, 'supplied')
    """
    require_problem(problem)
    sample = problem.sample
    notes: list[str] = []
    labels = blanks_as_gaps(_by_unit(sample, sets, "sets"))
    require_clear_groups(labels.set_axis(sample.ids).rename(labels.name or "sets"))
    set_of = pd.factorize(labels)[0]
    in_a_set = set_of >= 0
    sizes = np.bincount(set_of[in_a_set])
    if not len(sizes):  # The verifier says whether everyone may be discarded.
        return supplied_design(problem, Stars(np.full(sample.n, -1)), "supplied sets", strict)
    alone = in_a_set & (sizes[set_of] == 1)
    if alone.any():
        raise InputError(
            f"sets puts units {listed(sample.ids[alone])} in sets of their own. "
            "Give each a set with another unit, or no label."
        )
    if centers is None:
        stars = _with_best_centers(problem, set_of, sizes, notes)
    else:
        is_center = _flags(_by_unit(sample, centers, "centers"))
        stars = stars_around(_named_centers(is_center, set_of, labels), set_of)
    return supplied_design(problem, stars, "supplied sets", strict, notes=tuple(notes))


def _with_best_centers(problem: Problem, set_of: Ints, sizes: Ints, notes: list[str]) -> Stars:
    """The cheapest centers, unless they break a constraint that others meet. It may add to `notes`."""
    cheapest = stars_around(cheapest_centers(problem, set_of, sizes), set_of)
    if not audit(cheapest, problem.sample, problem.settings).violations:
        return cheapest
    try:
        with Clock(CENTERS_SECONDS, progress=None) as clock:
            found = centers_within_rules(problem, set_of, clock)
    except OutOfTime:
        notes.append(CENTERS_UNSETTLED)
        return cheapest
    if found is None or audit(found, problem.sample, problem.settings).violations:
        return cheapest
    return found


def supplied_design(
    problem: Problem,
    stars: Stars,
    engine: str,
    strict: bool,
    bound: float = -math.inf,
    notes: tuple[str, ...] = (),
) -> Design:
    """Verify sets from elsewhere. Their bound is the better of `bound` and a matching's."""
    sample, settings = problem.sample, problem.settings
    clock = Clock(FLOOR_SECONDS)
    checked = audit(stars, sample, settings)
    if checked.violations and strict:
        raise InputError(
            "These sets break the problem's rules: ",
            joined("; ", checked.violations),
            ". Change the problem to match them",
            Wording(
                ", or pass strict=False to score them as they are",
                command=", or list what they break with nbpmatch check",
            ),
            ".",
            f" {CENTERS_UNSETTLED}" if CENTERS_UNSETTLED in notes else "",
        )
    bound = float(min(max(bound, _floor(problem, stars, clock)), checked.objective))
    cost = Cost.of(Task.of(problem), stars)
    return Design(
        sample,
        stars,
        checked,
        settings,
        bound=bound,
        gap=cost.gap_to(bound),
        status=Status.SUPPLIED,
        engine=engine,
        seconds=clock.elapsed,
        bound_scope=bound_scope(problem),
        notes=(*sample.notes, *notes),
        gap_divisor=cost.yardstick if problem.graph.is_signed else None,
    )


def _floor(problem: Problem, stars: Stars, clock: Clock) -> float:
    """A bound from the matching engine alone, which drops every rule that a matching cannot hold."""
    task, options = Task.of(problem).relaxed(), Options()
    if not task.settings.is_edge_sum or task.graph.is_signed:
        return task.graph.floor
    with clock.absorbing(), suppress(Impossible):
        best = solve_task(task, options, clock)
        if math.isinf(task.rules.discard_price) and stars.n_discarded > best.stars.n_discarded:
            # Sets that discard more than the fewest can undercut it. Only pairs have a quick floor then.
            task = task.with_rules(max_discards=stars.n_discarded, discard_price=0.0)
            if not task.is_pairing:
                return 0.0
            best = solve_task(task, options, clock)
        if math.isinf(task.settings.size_penalty) and stars.extra_leaves > best.stars.extra_leaves:
            # Sets with more leaves than the fewest can undercut that optimum, and must not look optimal.
            best = solve_task(task.with_size_penalty(0), options, clock)
        return max(best.bound, 0.0)
    return 0.0


def _by_unit(sample: Sample, given: Any, role: str) -> pd.Series:
    """A column's name, a Series or an array by row, as values by unit."""
    data = sample.data
    if np.ndim(given) == 0 and isinstance(given, Hashable):
        given = column(data, given, role)
    if sample.members is not None and np.shape(given) == (len(data),) and len(data) > sample.n:
        return _by_cluster(sample, sample.members, given, role)
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        for labels in (sample.ids, data.index[sample.rows]):
            if given.index.is_unique and labels.is_unique and labels.isin(given.index).all():
                taken = np.arange(len(data))
                taken[sample.rows] = given.index.get_indexer(labels)
                require_clear_alignment(given, taken, role)
                return given.reindex(labels).reset_index(drop=True)
        raise InputError(
            Argument(role),
            " is a Series whose index is neither the data's index nor its ids. Reindex it, or pass "
            "an array in the order of the rows.",
        )
    if np.ndim(given) != 1 or len(given) != len(data):
        raise InputError(
            Argument(role), f" must be a column name, or hold one value for each of {len(data):,} rows."
        )
    return pd.Series(given).iloc[sample.rows].reset_index(drop=True)


def _by_cluster(sample: Sample, members: Members, given: Any, role: str) -> pd.Series:
    """Values by row, on which each cluster's rows must agree."""
    if isinstance(given, pd.Series) and not given.index.equals(sample.data.index):
        raise InputError(Argument(role), " is a Series whose index is not the data's. Reindex it.")
    values = pd.Series(given).iloc[members.rows]
    if varying := members.n_varying(values):
        raise InputError(Argument(role), f" varies within {varying:,} of the clusters. Give each one value.")
    return values.iloc[members.firsts].reset_index(drop=True)


def _flags(values: pd.Series) -> Bools:
    spelling = values.astype(object).where(values.notna(), "").astype(str).str.strip().str.lower()
    is_true = spelling.isin(["true", "1", "1.0"])
    neither = ~is_true & ~spelling.isin(["false", "0", "0.0", ""])
    if neither.any():
        raise InputError(f"centers must be true or false, and it holds {listed(values[neither].unique())}.")
    return is_true.to_numpy()


def _named_centers(is_center: Bools, set_of: Ints, labels: pd.Series) -> Ints:
    centers = np.flatnonzero(is_center & (set_of >= 0))
    counts = np.bincount(set_of[centers], minlength=set_of.max() + 1)
    if (counts != 1).any():
        faulty = labels[(set_of >= 0) & (counts[set_of] != 1)].unique()
        raise InputError(f"centers must mark one row in each set, and does not in sets {listed(faulty)}.")
    return centers[np.argsort(set_of[centers])]
