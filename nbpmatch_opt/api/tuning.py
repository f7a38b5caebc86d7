"""Solve a grid of settings, and pick among the designs by the paper's rule."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..arguments import number, whole_number
from ..constraints import Discard
from ..diagnostics.balance import view_named
from ..diagnostics.balance_columns import Columns, chosen_columns
from ..diagnostics.side_by_side import COUNTS, FIGURES, headline_figures
from ..diagnostics.sweep import AXES, VIEWS, Sweep, check_rule
from ..diagnostics.thresholds import MAX_STD_DIFF, MIN_KS_P
from ..errors import InfeasibleError, InputError, SolverError
from ..inference.alignment import is_name
from ..inference.covariate_balance import TooManyTermsError, balance_test_on, squares_test_on
from ..inference.quantities import as_quantity, column_and_level, level_indicator
from ..inference.regression import first_stage
from ..io.conversion import as_numbers
from ..io.frames import as_names, column
from ..problem.problem import Problem
from ..problem.status import Status
from ..runtime.parallel import check_n_jobs, parallel_results
from ..runtime.progress import Progress, check_progress
from .design import Design
from .entry import DEFAULT_TIME_LIMIT, solve_on_clock, start_clock

_SOLVE_OPTIONS = ("method", "solver", "gap", "time_limit", "start", "seed", "solver_options")
_FIRST_STAGE = ("first_stage_slope", "first_stage_f")


def sweep(
    data: Any,
    dose: Hashable | None = None,
    covariates: Iterable[Hashable] | str | None = None,
    *,
    max_std_diff: float = MAX_STD_DIFF,
    min_ks_p: float = MIN_KS_P,
    view: str = "weighted",
    treatment: Any = None,
    pick: str = "dose_gap_mean",
    discard: float | Iterable[float] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> Sweep[Design]:
    """Solve every combination of ``caliper``, ``size_penalty``, ``constraints`` and ``discard``; pick one.

    The default pick is the paper's: the widest mean dose gap among the designs that are balanced. A setting
    with no design is a row that says why. The table has each design's `Design.balance_test` as ``balance_p``,
    and that on squares as ``balance_p_squares``. Neither affects the pick. No outcome is read.

    Parameters
    ----------
    data
        A table as for `match`, or a `Problem`.
    dose, covariates
        As in `match`. Leave them out with a `Problem`.
    max_std_diff, min_ks_p
        A balanced design has every absolute standardized difference under the first. In the "after" view it
        also has no Kolmogorov-Smirnov p-value under the second.
    view
        The view of `Design.balance` that is read: "weighted", "slope" or "after".
    treatment
        Adds its slope on the dose within sets, and that slope's F, to the table.
    pick
        What is largest in the picked design, among the balanced: "dose_gap_mean", or for an instrument
        "first_stage_f", which needs ``treatment``.
    discard
        Limits on the units left unmatched: numbers of units, or shares below 1. Each takes the place of
        ``max_units`` in any `Discard` among the constraints.
    n_jobs
        joblib's: -1 uses every core, and None follows ``joblib.parallel_config``, else one core.
    progress
        As in `solve`.
    **arguments
        Those of `match`. ``caliper`` and ``size_penalty`` may be lists. Alternative ``constraints`` are a
        dict of named lists, or a list of lists; one flat list applies to every design.

    Returns
    -------
    Sweep
        With ``table``, ``designs``, ``best``, ``verdict``, ``view`` and ``with_rule``.

    Examples
    --------
    >>> units = nbp.datasets.simulated(40)
    >>> len(nbp.sweep(units, "dose", ["x1", "x2"], caliper=[0, 0.1]).designs)
    2
    """
    from joblib import delayed

    view = view_named(view, VIEWS)
    check_rule(max_std_diff, min_ks_p, pick, treatment is not None)
    check_n_jobs(n_jobs)
    check_progress(progress)
    options = {name: arguments.pop(name) for name in _SOLVE_OPTIONS if name in arguments}
    axes = {name: arguments.pop(name) for name in AXES if name in arguments}
    base = _base_problem(data, dose, covariates, arguments)
    calipers = _values("caliper", axes.get("caliper", base.settings.caliper))
    penalties = _values("size_penalty", axes.get("size_penalty", base.settings.size_penalty))
    alternatives = _alternatives(axes.get("constraints", base.settings.constraints), discard is not None)
    limits = (
        [None] if discard is None else [_limit(each, base.n_units) for each in _values("discard", discard)]
    )

    grid = list(itertools.product(calipers, penalties, alternatives, limits))
    # Every setting is checked here, so that a slip in the last one does not surface an hour later.
    problems = [
        base.replace(caliper=caliper, size_penalty=penalty, constraints=_limited(alternatives[name], limit))
        for caliper, penalty, name, limit in grid
    ]
    # Every design answers for the same columns, including those that only its rivals balance.
    columns = chosen_columns(problems)
    base.sample.doses("A sweep")
    if not columns:
        raise InputError("A sweep judges balance. Pass `data` and `covariates` with the distances.")
    if is_name(treatment):
        name, level = column_and_level(treatment, base.sample.data.columns)
        values = column(base.sample.data, name, "treatment")
        as_numbers(as_quantity(values, []) if level is None else level_indicator(values, level), "treatment")
    jobs = [_Job(problem, columns, treatment, options) for problem in problems]
    with Progress(progress, len(grid)) as reporter:
        reporter.report(f"sweep: solving {len(grid)} settings")
        designs, rows = [], []
        outcomes = parallel_results((delayed(job.run)() for job in jobs), n_jobs)
        for setting, problem, (design, figures) in zip(grid, problems, outcomes, strict=True):
            # A worker returns its own copy of the data with each design. The problem's is shared.
            designs.append(None if design is None else replace(design, sample=problem.sample))
            rows.append(dict(zip(AXES, setting, strict=True)) | figures)
            reporter.report(f"sweep: {len(rows)} of {len(grid)} settings done", done=len(rows))
    table = _table(rows, () if treatment is None else _FIRST_STAGE)
    if discard is None:
        del table["discard"]
    return Sweep(tuple(designs), max_std_diff, min_ks_p, pick, table, view)


def _table(rows: list[dict[str, Any]], further_figures: tuple[str, ...]) -> pd.DataFrame:
    shown = [*FIGURES, "balance_p", "balance_p_squares", *further_figures]
    types = dict.fromkeys(("caliper", "size_penalty", *shown), "float64") | dict.fromkeys(
        (*COUNTS, "discard"), "Int64"
    )
    table = pd.DataFrame(rows, columns=[*AXES, "status", *shown, "message"]).astype(types)
    table["message"] = pd.Series([row["message"] for row in rows], dtype=object)  # keeps each `Message` whole
    return table


@dataclass(frozen=True)
class _Job:
    """One setting, with its data inside.

    joblib scatters a large argument to one Dask worker, and it is lost for good if that worker dies. What a
    job carries stays with the scheduler, which runs the job again elsewhere.
    """

    problem: Problem
    columns: Columns
    treatment: Any
    options: dict[str, Any]

    def run(self) -> tuple[Design | None, dict[str, Any]]:
        options = dict(self.options)
        clock = start_clock(options.pop("time_limit", DEFAULT_TIME_LIMIT), progress=False)
        try:
            design = solve_on_clock(self.problem, clock, **options)
        except InfeasibleError as error:
            return None, {"status": Status.INFEASIBLE, "message": error.message}
        except SolverError as error:
            return None, {"status": Status.FAILED, "message": error.message}
        if clock.interrupted:
            raise KeyboardInterrupt  # A solve hands back its best design so far, but the sweep must stop too.
        return design, self._figures(design)

    def _figures(self, design: Design) -> dict[str, Any]:
        figures = headline_figures(design, self.columns)
        messages = ["Homogeneity is sampled in large sets."] if figures["sampled"] else []
        if design.n_sets:
            try:
                figures["balance_p"] = balance_test_on(design, self.columns).p_value
                if squares := squares_test_on(design, self.columns):
                    figures["balance_p_squares"] = squares.p_value
            except TooManyTermsError as error:
                messages.append(str(error))
            if self.treatment is not None:
                slope, f_statistic, notes = first_stage(design, self.treatment)
                figures.update(first_stage_slope=slope, first_stage_f=f_statistic)
                messages += [f"First stage: {note}" for note in notes]
        return figures | {"message": " ".join(messages)}


def _base_problem(data: Any, dose: Any, covariates: Any, arguments: dict[str, Any]) -> Problem:
    if not isinstance(data, Problem):
        return Problem.from_data(data, dose, covariates, **arguments)
    named = {"dose": dose, "covariates": covariates}
    arguments = {name: given for name, given in named.items() if given is not None} | arguments
    if arguments:
        raise InputError(
            f"{next(iter(arguments))!r} is not something a sweep can change in a Problem. "
            "Vary caliper, size_penalty or constraints, or pass the data instead."
        )
    return data


def _values(name: str, given: Any) -> tuple[Any, ...]:
    values = as_names(given)
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value, or leave it out.")
    return values


def _limit(given: Any, n_units: int) -> int:
    """A limit on discards, in units."""
    if 0 < number("discard", given) < 1:
        return math.floor(round(given * n_units, 6))  # 0.29 × 100 is a hair under 29.
    return whole_number("discard", given)


def _limited(constraints: tuple[Any, ...], limit: int | None) -> tuple[Any, ...]:
    """The constraints with this limit on discards. Their own `Discard` gives the price and whom to keep."""
    if limit is None:
        return constraints
    others = tuple(each for each in constraints if not isinstance(each, Discard))
    own = [replace(each, max_units=limit) for each in constraints if isinstance(each, Discard)]
    return (*others, *(own or [Discard(limit)])) if limit else others


def _alternatives(given: Any, limits_vary: bool) -> dict[str, tuple[Any, ...]]:
    """The lists of constraints to try, by name. A limit on discards that will be replaced is not named."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError("constraints is an empty dict. Name at least one list, as in {'none': []}.")
        return {str(name): () if listed is None else as_names(listed) for name, listed in given.items()}
    items = () if given is None else as_names(given)
    is_list = [isinstance(item, Iterable) and not isinstance(item, str) for item in items]
    if not any(is_list):
        items = (items,)
    elif not all(is_list):
        raise InputError(
            "constraints mixes lists and single constraints. Give one list for every design, or a list of "
            "lists to try in turn, such as [[], [MaxSize(3)]]."
        )
    alternatives: dict[str, tuple[Any, ...]] = {}
    for place, constraints in enumerate(map(tuple, items), 1):
        name = " + ".join(map(repr, _limited(constraints, 0 if limits_vary else None))) or "none"
        alternatives[f"{name} #{place}" if name in alternatives else name] = constraints
    return alternatives
