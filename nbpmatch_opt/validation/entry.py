"""`cross_check`: choose the methods that apply, and share the time among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from ..api.design import Design
from ..api.entry import require_distances, require_problem, solve_on_clock, start_clock, wanted_gap
from ..constraints.sizes import MaxSize
from ..engines.weighted_view import SPARE_SIZE, is_unlisted
from ..errors import SolverError
from ..io.frames import as_names
from ..problem.gap import OPTIMAL_GAP
from ..problem.goals import open_limits
from ..problem.problem import Problem
from ..problem.programme.candidates import require_listable
from ..problem.rules import LARGEST_LISTED
from ..problem.status import Status
from ..problem.task import Impossible, Task
from ..results.certificate import costs_add_up
from ..runtime.progress import STOPPED, Clock
from ..solvers.available import installed_solvers, require_solver
from .brute_force import is_tiny
from .given import given_run, problem_of
from .methods import Methods
from .runs import Run
from .totals import ModelCheck
from .verdicts import CrossCheck, judged

FAIR_SHARES = 2  # a run may take this many even shares of the time that is left
# Beyond so many units these take minutes and add little. A solver that the user names is always run.
MOST_UNITS = {"blossom": 50_000, "scip": 30_000, "cbc": 5_000, "glpk": 5_000}


@dataclass(frozen=True)
class _Planned:
    """A run that is yet to be made."""

    method: str
    work: Callable[[], Run]
    independent: bool
    most_units: float = math.inf


def cross_check(
    problem: Problem | Design,
    *,
    solvers: Iterable[str] | None = None,
    gap: float | None = None,
    time_limit: float | None = 600,
    progress: bool | None = None,
) -> CrossCheck:
    """Run every method and installed solver that applies, and compare their designs and bounds.

    Each objective is recomputed from the raw data, so different designs of equal cost agree. A run that is
    out of time is inconclusive.

    Parameters
    ----------
    problem
        A `Problem`, or a `Design`, which is then checked as it stands. It may be a loaded one.
    solvers
        The MIP solvers to use. By default, every open-source one that is installed.
    gap
        As in `solve`. For a design that was solved, the default is the gap that it states.
    time_limit
        Seconds for all the runs together.
    progress
        As in `solve`.

    Returns
    -------
    CrossCheck
        With `agree`, and a `table` of the runs.

    Examples
    --------
    >>> design = nbp.match(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> nbp.cross_check(design, solvers=[]).agree
    True
    """
    design = problem if isinstance(problem, Design) else None
    stated = problem_of(problem) if isinstance(problem, Design) else problem
    require_problem(stated)
    require_distances(stated)
    clock = start_clock(time_limit, progress)
    if gap is None and design is not None and design.status != Status.SUPPLIED:
        gap = _stated_gap(design)
    else:
        gap = wanted_gap(stated, gap)
    named = None if solvers is None else [str(solver) for solver in as_names(solvers)]
    for solver in named or ():
        require_solver(solver)

    if design is not None and design.solution is not None:
        return _check_of_model(ModelCheck(stated, design, gap, clock), named)
    if design is None and is_unlisted(Task.of(stated)):  # Its design shows how large the sets need be.
        with clock.share(1 / FAIR_SHARES):
            design = solve_on_clock(stated, clock, gap=gap)
    capped = _with_listable_sets(stated, design)
    methods = Methods(capped, gap, clock)
    plan = _first_runs(methods, stated, design) + _further_runs(methods, named)
    _carry_out_all(plan, methods.runs, stated, clock)
    if capped is not stated:
        scope = f"in sets of up to {capped.rules.max_size:g} units"
        for run in methods.runs:
            run.note = run.note if run.is_given else "; ".join(filter(None, [scope, run.note]))
    return judged(methods.runs, gap)


def _check_of_model(check: ModelCheck, named: list[str] | None) -> CrossCheck:
    runs: list[Run] = []
    plan = [_Planned("design", check.given, False)]
    for solver in installed_solvers() if named is None else dict.fromkeys(named or ["highs"]):
        plan.append(_Planned(f"whole graph, {solver}", partial(check.whole_graph, solver), True))
    _carry_out_all(plan, runs, check.problem, check.clock)
    return check.as_stated(judged(runs, check.gap))


def _with_listable_sets(problem: Problem, design: Design | None) -> Problem:
    """The other methods list the weighted view's sets, so they need a cap. It is within the bound's scope."""
    if design is None or not is_unlisted(Task.of(problem)):
        return problem
    largest = design.stars.sizes.max(initial=0)
    if largest > LARGEST_LISTED:
        require_listable(Task.of(problem))
    cap = MaxSize(max(int(largest), 2 + SPARE_SIZE))
    return problem.replace(constraints=[*problem.settings.constraints, cap])


def _stated_gap(design: Design) -> float:
    """A solver's tolerances are allowed for. A gap that is no share at all fails in the design's own row."""
    return design.gap + OPTIMAL_GAP if OPTIMAL_GAP < design.gap < 1 else 0.0


def _first_runs(methods: Methods, stated: Problem, design: Design | None) -> list[_Planned]:
    """What is being checked. A design without prices of its own borrows those of a solve."""
    auto = _Planned("auto", methods.engine, False)
    if design is None:
        return [auto]
    given = _Planned("design", partial(given_run, stated, design), False)
    lacks_prices = design.status == Status.SUPPLIED or not design.certificate.parts
    return [given, auto] if lacks_prices and costs_add_up(methods.task) else [given]


def _further_runs(methods: Methods, named: list[str] | None) -> list[_Planned]:
    problem, task = methods.problem, methods.task
    limits, plan = open_limits(problem), []
    if task.is_matching and not limits:
        plan.append(_Planned("blossom", partial(methods.matching, "blossom"), True, MOST_UNITS["blossom"]))
    elif task.settings.is_edge_sum and math.isfinite(task.rules.discard_price) and not task.graph.is_signed:
        # With the fewest discards first, a looser problem may keep more units and so cost more.
        plan.append(_Planned("blossom, relaxed", methods.relaxed_matching, True, MOST_UNITS["blossom"]))
    if task.rules.max_size == 2 and (limits or not task.is_matching):
        plan.append(_Planned("blossom, priced", methods.priced_matching, True, MOST_UNITS["blossom"]))
    if is_tiny(problem):
        plan.append(_Planned("brute force", methods.brute_force, True))
    is_edge_cover = task.is_cover and not task.rules.max_discards and not limits
    if not is_edge_cover or task.has_matchable_cap:
        plan.append(_Planned("whole graph", methods.whole_graph, True))
    for solver in installed_solvers() if named is None else dict.fromkeys(named):
        work = partial(methods.matching, "mip", solver) if is_edge_cover else partial(methods.model, solver)
        plan.append(
            _Planned(
                f"mip, {solver}", work, True, MOST_UNITS.get(solver, math.inf) if named is None else math.inf
            )
        )
    if problem.settings.constraints:
        plan.append(_Planned("constraints", methods.constraints, True))
    return [*plan, _Planned("certificate", methods.certificate, True)]


def _carry_out_all(plan: list[_Planned], runs: list[Run], problem: Problem, clock: Clock) -> None:
    with clock:
        for done, planned in enumerate(plan):
            with clock.share(min(1.0, FAIR_SHARES / (len(plan) - done))):
                runs.append(_carry_out(planned, problem, clock))


def _carry_out(planned: _Planned, problem: Problem, clock: Clock) -> Run:
    if problem.n_units > planned.most_units:
        note = f"too slow beyond {planned.most_units:,} units"
        return Run(Status.SKIPPED, method=planned.method, note=note)
    started = clock.elapsed
    try:
        run = planned.work()
    except Impossible:
        run = Run(Status.INFEASIBLE, bound=math.inf)
    except SolverError as error:
        run = Run(Status.FAILED, note=str(error))
    except STOPPED as cause:
        clock.stop(cause)
        run = Run(Status.TIME_LIMIT)
    run.method = planned.method
    run.seconds = clock.elapsed - started
    run.independent = planned.independent and not run.leans_on_engine and run.status != Status.SKIPPED
    return run
