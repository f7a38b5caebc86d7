"""Solve a grid of settings, and pick among the designs by the paper's rule."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InfeasibleError, InputError, SolverError, listed
from ..progress import Progress
from .balance_columns import Columns, chosen_columns
from .side_by_side import COUNTS, FIGURES, headline_figures
from .table import format_cell, with_notes

if TYPE_CHECKING:
    from .. import Design, Problem

MAX_STD_DIFF, MIN_KS_P = 0.1, 0.05
_AXES = ("caliper", "size_penalty", "constraints")
_SOLVE_OPTIONS = ("method", "solver", "gap", "time_limit")
_PRINTED = ("status", "n_sets", "HM1", "dose_gap_mean", "max_std_diff", "min_ks_p", "qualifies", "picked")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`. Row i of ``table`` describes ``designs[i]``, which is None if there is none."""

    designs: tuple[Design | None, ...]
    max_std_diff: float
    min_ks_p: float
    _figures: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """A row for each setting, with whether it ``qualifies`` and whether it is ``picked``."""
        return self._figures.assign(qualifies=self._qualifies(), picked=self._figures.index == self._picked())

    @property
    def best(self) -> Design | None:
        """The qualifying design with the widest mean dose gap; None when no design qualifies."""
        row = self._picked()
        return None if row is None else self.designs[row]

    @property
    def verdict(self) -> str:
        """What the rule picked, or why it picked nothing."""
        rule = (
            f"every |standardized difference| under {self.max_std_diff:g} and no Kolmogorov-Smirnov p-value "
            f"under {self.min_ks_p:g}"
        )
        if (row := self._picked()) is not None:
            return (
                f"Picked {self._describe(row)}: the widest mean dose gap among the designs with {rule} "
                f"({self._qualifies().sum()} of {len(self.designs)})."
            )
        imbalance = self._figures["max_std_diff"].dropna()
        if imbalance.empty:
            return "No design qualifies: no setting gave a design that compares different doses."
        row = imbalance.idxmin()
        least_p = format_cell(self._figures["min_ks_p"][row], "ks_p")
        return (
            f"No design qualifies: none has {rule}. The least imbalance is in {self._describe(row)}: "
            f"{imbalance[row]:.3f}, with least p-value {least_p}. "
            "Try smaller calipers, balance constraints or other thresholds."
        )

    def with_rule(self, *, max_std_diff: float | None = None, min_ks_p: float | None = None) -> Sweep:
        """The same designs under other thresholds. Nothing is solved again."""
        max_std_diff = self.max_std_diff if max_std_diff is None else max_std_diff
        min_ks_p = self.min_ks_p if min_ks_p is None else min_ks_p
        _check_rule(max_std_diff, min_ks_p)
        return Sweep(self.designs, max_std_diff, min_ks_p, self._figures)

    def __repr__(self) -> str:
        return repr(self._digest())

    def _repr_html_(self) -> str:
        return self._digest()._repr_html_()

    def _qualifies(self) -> pd.Series:
        return (self._figures["max_std_diff"] < self.max_std_diff) & (
            self._figures["min_ks_p"] >= self.min_ks_p
        )

    def _picked(self) -> int | None:
        qualified = self._figures[self._qualifies()]
        if qualified.empty:
            return None
        return int(qualified.sort_values(["dose_gap_mean", "max_std_diff"], ascending=[False, True]).index[0])

    def _varied(self) -> list[str]:
        return [axis for axis in _AXES if self._figures[axis].nunique(dropna=False) > 1] or ["caliper"]

    def _setting(self, row: int, axis: str) -> str:
        value = self._figures[axis][row]
        return value if isinstance(value, str) else "none" if pd.isna(value) else f"{value:g}"

    def _settings(self, row: int, axes: list[str]) -> str:
        return ", ".join(f"{axis.replace('_', ' ')} {self._setting(row, axis)}" for axis in axes)

    def _describe(self, row: int) -> str:
        return f"row {row} ({self._settings(row, self._varied())})"

    def _digest(self) -> pd.DataFrame:
        table = self.table
        settings = {axis: [self._setting(row, axis) for row in table.index] for axis in self._varied()}
        notes = [
            f"Row{'s' * (len(rows) > 1)} {listed(rows.index, len(rows))}: {message}"
            for message, rows in table.groupby("message", sort=False)
            if message
        ]
        return with_notes(pd.DataFrame(settings).join(table[list(_PRINTED)]), [*notes, self.verdict])


def sweep(
    data: Any,
    *,
    max_std_diff: float = MAX_STD_DIFF,
    min_ks_p: float = MIN_KS_P,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **arguments: Any,
) -> Sweep:
    """Solve every combination of ``caliper``, ``size_penalty`` and ``constraints``, and pick one design.

    ``data`` and ``arguments`` are those of `match`, or ``data`` is a `Problem`. ``caliper`` and
    ``size_penalty`` may be lists. Alternative ``constraints`` are a dict of named lists, or a list of lists;
    one flat list applies to every design. A setting with no design is a row that says why.

    The pick is the paper's: the widest mean dose gap among designs with every absolute standardized
    difference under ``max_std_diff`` and no Kolmogorov-Smirnov p-value under ``min_ks_p``, in the ``after``
    view of `Design.balance`. Only the dose, the covariates and the columns in constraints are read.

    ``n_jobs`` is joblib's: -1 uses every core, and None follows ``joblib.parallel_config``, else one core.
    """
    from joblib import Parallel, delayed

    _check_rule(max_std_diff, min_ks_p)
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    if progress not in (True, False, None):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    options = {name: arguments.pop(name) for name in _SOLVE_OPTIONS if name in arguments}
    axes = {name: arguments.pop(name) for name in _AXES if name in arguments}
    base = _base_problem(data, arguments)
    calipers = _values("caliper", axes.get("caliper", base.settings.caliper))
    penalties = _values("size_penalty", axes.get("size_penalty", base.settings.size_penalty))
    alternatives = _alternatives(axes.get("constraints", base.settings.constraints))

    grid = list(itertools.product(calipers, penalties, alternatives))
    # Every setting is checked here, so that a slip in the last one does not surface an hour later.
    problems = [
        base.replace(caliper=caliper, size_penalty=penalty, constraints=alternatives[name])
        for caliper, penalty, name in grid
    ]
    # Every design answers for the same columns, including those that only its rivals balance.
    columns = chosen_columns(problems)
    base._sample.doses("A sweep")
    if not columns:
        raise InputError("A sweep judges balance. Pass `data` and `covariates` with the distances.")
    tasks = [_Task(problem, columns, options) for problem in problems]
    reporter = Progress(progress)
    reporter.report(f"sweep: solving {len(grid)} settings")
    designs, rows = [], []
    outcomes = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(
        delayed(task.run)() for task in tasks
    )
    for setting, (design, figures) in zip(grid, outcomes, strict=True):
        # A worker returns its own copy of the data with each design; one copy serves them all.
        designs.append(design and replace(design, _sample=base._sample))
        rows.append(dict(zip(_AXES, setting, strict=True)) | figures)
        reporter.report(f"sweep: {len(rows)} of {len(grid)} settings done")
    types = dict.fromkeys(("caliper", "size_penalty", *FIGURES), "float64") | dict.fromkeys(COUNTS, "Int64")
    table = pd.DataFrame(rows, columns=[*_AXES, "status", *FIGURES, "message"]).astype(types)
    return Sweep(tuple(designs), max_std_diff, min_ks_p, table)


@dataclass(frozen=True)
class _Task:
    """One setting, with its data inside.

    joblib scatters a large argument to one Dask worker, and it is lost for good if that worker dies. What a
    task carries stays with the scheduler, which runs the task again elsewhere.
    """

    problem: Problem
    columns: Columns
    options: dict[str, Any]

    def run(self) -> tuple[Design | None, dict[str, Any]]:
        from .. import solve

        try:
            design = solve(self.problem, progress=False, **self.options)
        except InfeasibleError as error:
            return None, {"status": "infeasible", "message": str(error)}
        except SolverError as error:
            return None, {"status": "failed", "message": str(error)}
        if any(note.startswith("Ctrl-C") for note in design.notes):
            raise KeyboardInterrupt  # A solve hands back its best design so far, but the sweep must stop too.
        figures = headline_figures(design, self.columns)
        return design, figures | {
            "message": "Homogeneity is sampled in large sets." if figures["sampled"] else ""
        }


def _base_problem(data: Any, arguments: dict[str, Any]) -> Problem:
    from .. import Problem

    if not isinstance(data, Problem):
        return Problem.from_data(data, **arguments)
    if arguments:
        raise InputError(
            f"{next(iter(arguments))!r} is not something a sweep can change in a Problem. "
            "Vary caliper, size_penalty or constraints, or pass the data instead."
        )
    return data


def _values(name: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value, or leave it out.")
    return values


def _alternatives(given: Any) -> dict[str, list[Any]]:
    """The lists of constraints to try, by name."""

    def as_list(constraints: Any) -> list[Any]:
        return [] if constraints is None else list(constraints) if is_list(constraints) else [constraints]

    def is_list(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str)

    if isinstance(given, Mapping):
        if not given:
            raise InputError("constraints is an empty dict. Name at least one list, as in {'none': []}.")
        return {str(name): as_list(constraints) for name, constraints in given.items()}
    items = as_list(given)
    if not any(map(is_list, items)):
        items = [items]
    elif not all(map(is_list, items)):
        raise InputError(
            "constraints mixes lists and single constraints. Give one list for every design, or a list of "
            "lists to try in turn, such as [[], [MaxSize(3)]]."
        )
    alternatives: dict[str, list[Any]] = {}
    for number, constraints in enumerate(map(as_list, items), 1):
        name = " + ".join(map(repr, constraints)) or "none"
        alternatives[f"{name} #{number}" if name in alternatives else name] = constraints
    return alternatives


def _check_rule(max_std_diff: Any, min_ks_p: Any) -> None:
    if not isinstance(max_std_diff, Real) or not float(max_std_diff) > 0:
        raise InputError(f"max_std_diff must be a positive number, such as 0.1, not {max_std_diff!r}.")
    if not isinstance(min_ks_p, Real) or not 0 <= float(min_ks_p) <= 1:
        raise InputError(f"min_ks_p must be between 0 and 1, such as 0.05, not {min_ks_p!r}.")
