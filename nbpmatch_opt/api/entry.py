"""`match` and `solve`."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..arguments import choice, number, whole_number
from ..constraints.sizes import MaxSize
from ..engines.open_limits import solve_problem
from ..errors import InputError, SolverError
from ..messages import Argument, Message, Wording, joined
from ..problem.constraint import Constraint
from ..problem.problem import Problem, Weights
from ..problem.task import Impossible, NearMiss, Options
from ..results.verify import audit
from ..runtime.compiled import begin_call
from ..runtime.progress import STOPPED, Clock
from ..solvers.available import checked_options, require_solver
from .design import Design
from .finishing import finished_design
from .infeasibility import explain
from .starting import as_outcome, no_worse_than, start_from
from .unconstrained import optimum_of_all, optimum_of_matched

METHODS = ("auto", "mip", "blossom")
DEFAULT_GAP = 1e-3
PATIENCE = 12.0  # work without a real gain, after which a search with every default stops


class _NotGiven(int):
    """A default that can be told from the same number when a user gives it."""


DEFAULT_TIME_LIMIT = _NotGiven(600)


def match(
    data: Any,
    dose: Hashable | None,
    covariates: Iterable[Hashable] | str | None = None,
    *,
    id: Hashable | None = None,
    cluster: Hashable | None = None,
    distance: str | Callable[..., float] = "mahalanobis",
    weights: Weights = None,
    dose_score: bool | Hashable = False,
    missing: str = "error",
    caliper: float | None = 0.0,
    caliper_penalty: float = math.inf,
    size_penalty: float = 0.0,
    constraints: Iterable[Constraint] = (),
    objective: str = "star",
    set_weight: Callable[[int], float] | None = None,
    comparison_cost: Callable[[Any, Any], Any] | None = None,
    method: str = "auto",
    solver: str = "highs",
    gap: float | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: bool | None = None,
    start: Design | None = None,
    seed: int = 0,
    solver_options: Mapping[str, Any] | None = None,
) -> Design:
    """Divide the rows into matched sets that are alike in covariates and far apart in dose.

    Parameters
    ----------
    data
        A pandas or Polars DataFrame with a row for each unit. It is never changed.
    dose
        The column of doses; an ordered category counts as its ranks. None matches on the covariates alone. A
        formula such as "dose ~ age + C(region)" names the covariates too.
    covariates
        The columns to match on. Text, boolean and categorical columns become indicators.
    id
        A column that names the units. With it, the order of the rows does not affect the design.
    cluster
        A column, such as each patient's hospital, whose groups of rows are matched in place of the rows: on
        their mean dose, and their covariates' means and shares. False says that each row got its own dose,
        though the dose is constant within the levels of some column.
    distance
        "mahalanobis" (squared), "mahalanobis_root", "rank_mahalanobis", "euclidean", or a function of two
        units' covariate vectors.
    weights
        How much each covariate counts, by name or in order.
    dose_score
        Match closely on the dose that the covariates predict, too. True fits it by least squares on the
        covariates, their squares and their products. A column's name gives a score of your own.
    missing
        For gaps in covariates and in the constraints' columns: "error", "indicator" (impute, and match on
        missingness), "drop", or "indicator_drop_dose" (impute, but drop rows with no dose).
    caliper
        Units whose doses differ by no more than this are not compared. None turns it off.
    caliper_penalty
        If finite, such units may be compared at this extra cost.
    size_penalty
        The cost of each unit beyond two in a set. `math.inf` asks for the fewest of them.
    constraints
        Side constraints, such as `[MaxSize(4), FineBalance("region")]`.
    objective
        "star" sums the distances from centers to leaves; "pairwise" averages over all pairs.
    set_weight
        A function of a set's size that multiplies its mean distance, in place of size - 1.
    comparison_cost
        A function `f(high, low)` that gives what each comparison pays beside its distance: any number, or inf
        to forbid it. `high["column"]` is an array with an entry for each comparison's high-dose end. A third
        parameter named `distance` gets their distances. Equal doses get the mean of their two orientations.
    method, solver, gap, time_limit, progress, start, seed, solver_options
        As in `solve`.

    Returns
    -------
    Design
        The verified sets, with their bound.

    Examples
    --------
    >>> units = nbp.datasets.simulated(40)
    >>> design = nbp.match(units, "dose", ["x1", "x2"], caliper=0.1, constraints=[nbp.MaxSize(2)])
    >>> design.n_sets, design.status
    (20, 'optimal')
    """
    clock = start_clock(time_limit, progress)
    problem = Problem.from_data(
        data,
        dose,
        covariates,
        id=id,
        cluster=cluster,
        distance=distance,
        weights=weights,
        dose_score=dose_score,
        missing=missing,
        caliper=caliper,
        caliper_penalty=caliper_penalty,
        size_penalty=size_penalty,
        constraints=constraints,
        objective=objective,
        set_weight=set_weight,
        comparison_cost=comparison_cost,
    )
    with clock:
        return solve_on_clock(problem, clock, method, solver, gap, start, seed, solver_options)


def solve(
    problem: Problem | Any,
    *,
    method: str = "auto",
    solver: str = "highs",
    gap: float | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: bool | None = None,
    start: Design | None = None,
    seed: int = 0,
    solver_options: Mapping[str, Any] | None = None,
) -> Design:
    """The best design for a problem, checked against its constraints and with a bound on the optimum.

    Parameters
    ----------
    problem
        The units, their distances and the constraints. Or a model from `build_model(problem, "totals")`,
        whose variables then get their values.
    method
        "auto" picks the quickest exact engine, "mip" solves a Pyomo model, and "blossom" runs OR-Tools'
        perfect matching on the doubled graph.
    solver
        Pyomo's name for the MIP solver, such as "highs", "scip", "cbc", "glpk" or "gurobi".
    gap
        Stop once the design is proved this close to the optimum. By default 0 with no constraint or only
        `MaxSize`, and otherwise 0.001.
    time_limit
        Seconds for the whole call, or None. It and Ctrl-C return the best design so far. With neither this
        nor `gap` given, a search that has a design also stops once more work has ceased to pay.
    progress
        Whether to write progress to standard error. By default, only once a call runs long.
    start
        An earlier design on some or all of these units. The result is never worse than a valid one, and one
        for other limits is repaired, which is quicker than a new search if they differ little.
    seed
        For the search's random choices. Another seed may give another design within the same gap.
    solver_options
        Passed to `solver` under its own names, such as `{"presolve": "off"}`. Gaps, cutoffs and time limits
        are refused.

    Returns
    -------
    Design
        The verified sets, with their bound.

    Raises
    ------
    InputError
        An argument cannot be used.
    InfeasibleError
        It is proved that no design meets the constraints.
    SolverError
        No design was found, and none was proved impossible.

    Examples
    --------
    >>> problem = nbp.Problem.from_data(nbp.datasets.simulated(20), "dose", ["x1", "x2"])
    >>> nbp.solve(problem).status
    'optimal'
    """
    with start_clock(time_limit, progress) as clock:
        if not hasattr(problem, "_totals_of"):
            return solve_on_clock(problem, clock, method, solver, gap, start, seed, solver_options)
        from .totals import solve_totals

        if method != "auto":
            raise InputError("A model of totals has one method. Leave out `method`.")
        options = _options(
            problem._totals_of.problem, clock, method, solver, gap, start, seed, solver_options
        )
        design = solve_totals(problem, replace(options, gap=DEFAULT_GAP) if gap is None else options, clock)
        return replace(design, search=_as_asked(options, gap, clock))


def start_clock(time_limit: float | None, progress: bool | None) -> Clock:
    begin_call()
    seconds = math.inf if time_limit is None else number("time_limit", time_limit, infinite=True)
    if seconds == 0:
        raise InputError(
            Argument("time_limit"),
            " must be above 0. ",
            Wording("Pass None for no limit", command="Give inf for no limit"),
            ".",
        )
    return Clock(seconds, progress, is_default=isinstance(time_limit, _NotGiven))


def require_problem(problem: Any) -> None:
    if hasattr(problem, "_way_back"):
        raise InputError(
            "problem is a model with a variable for each comparison. Solve it with Pyomo, and pass it to "
            "design_from_model. Only a model of totals goes to solve."
        )
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a Problem, not a {type(problem).__name__}. "
            "Make one with Problem.from_data or Problem.from_distances."
        )


def require_distances(problem: Problem) -> None:
    """A problem without covariates can score a user's sets, but has nothing to match on."""
    if not problem.settings.covariates and problem.settings.distance != "given":
        raise InputError("covariates is empty. Name at least one column to match on.")


def wanted_gap(problem: Problem, gap: float | None) -> float:
    if gap is None:
        only_caps = all(isinstance(constraint, MaxSize) for constraint in problem.settings.constraints)
        is_hard = problem.graph.is_signed and problem.rules.max_size > 2
        return 0.0 if only_caps and not is_hard else DEFAULT_GAP
    gap = number("gap", gap)
    if gap >= 1:
        raise InputError(
            Argument("gap"), f" is a share of the objective, so it must be below 1, not {gap:g}. 1% is 0.01."
        )
    return gap


def solve_on_clock(
    problem: Problem,
    clock: Clock,
    method: str = "auto",
    solver: str = "highs",
    gap: float | None = None,
    start: Design | None = None,
    seed: int = 0,
    solver_options: Mapping[str, Any] | None = None,
) -> Design:
    require_problem(problem)
    require_distances(problem)
    options = _options(problem, clock, method, solver, gap, start, seed, solver_options)
    search = _as_asked(options, gap, clock)
    # The search starts from this same match, so it is found first and kept.
    unconstrained = None if problem.rules.max_discards else optimum_of_all(problem, clock, options.cache)
    try:
        outcome = no_worse_than(options.start, solve_problem(problem, options, clock), problem)
    except Impossible as proof:
        raise explain(problem, proof, options, clock) from None
    except STOPPED as cause:
        clock.stop(cause)
        if (given := as_outcome(options.start, problem)) is None:  # there is no design to hand back
            raise (
                KeyboardInterrupt if clock.interrupted else _no_design_in_time(problem, clock, cause)
            ) from None
        outcome = given
    try:
        if problem.rules.max_discards and not clock.interrupted:
            unconstrained = optimum_of_matched(problem, outcome.stars, clock)
        design = finished_design(problem, outcome, options.gap, clock, unconstrained)
    except KeyboardInterrupt:
        if clock.interrupted:  # A second Ctrl-C gives up the design.
            raise
        clock.interrupted = True
        design = finished_design(problem, outcome, options.gap, clock, unconstrained)
    return replace(design, search=search)


def _as_asked(options: Options, gap: float | None, clock: Clock) -> dict[str, Any]:
    """The arguments of the search that are not their defaults. A report states them."""
    defaults, names = Options(), ("method", "solver", "seed", "solver_options")
    asked = {
        name: getattr(options, name) for name in names if getattr(options, name) != getattr(defaults, name)
    }
    if gap is not None:
        asked["gap"] = options.gap
    if not clock.is_default:
        asked["time_limit"] = clock.time_limit
    return asked if options.start is None else asked | {"start": True}


def _options(
    problem: Problem,
    clock: Clock,
    method: str,
    solver: str,
    gap: float | None,
    start: Design | None,
    seed: int,
    solver_options: Mapping[str, Any] | None,
) -> Options:
    choice("method", method, METHODS)
    require_solver(solver)
    return Options(
        method,
        solver,
        wanted_gap(problem, gap),
        None if start is None else start_from(start, problem),
        whole_number("seed", seed),
        checked_options(solver, solver_options),
        PATIENCE if gap is None and clock.is_default and method == "auto" else math.inf,
    )


def _no_design_in_time(problem: Problem, clock: Clock, cause: BaseException) -> SolverError:
    nearest_miss = ""
    if isinstance(cause, NearMiss):
        broken = audit(cause.stars, problem.sample, problem.settings).violations
        if broken:
            nearest_miss = Message("In the nearest miss, ", joined("; ", broken), ". ")
    return SolverError(
        "No design was found within ",
        Argument(f"time_limit={clock.time_limit:g}"),
        ", and none was proved impossible. ",
        nearest_miss,
        "Raise ",
        Argument("time_limit"),
        ", or loosen the constraints.",
    )
