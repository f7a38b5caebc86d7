"""A user's linear model of a design's totals, and the totals themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from .pair_function import PairFunction
from .problem import Problem

BUILT_IN = ("distance", "comparisons", "sets", "discards")
ROW_TOLERANCE = 1e-8  # of the sizes of a row's terms


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Minimize cost · v, where lower <= matrix · v <= upper. The first `n_totals` variables are totals."""

    cost: Floats
    matrix: Floats
    lower: Floats
    upper: Floats
    is_whole: Bools
    n_totals: int

    def with_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> LinearModel:
        limits = {"lower": np.r_[self.lower, lower], "upper": np.r_[self.upper, upper]}
        return replace(self, matrix=np.vstack([self.matrix, matrix]), **limits)

    def rows_met(self, values: Floats, sizes: Floats, tolerance: float = ROW_TOLERANCE) -> Bools:
        """`sizes` has, for each total, the sum of the sizes of its terms."""
        by_row = self.matrix @ values
        rounding = tolerance * (np.abs(self.matrix) @ np.r_[sizes, np.abs(values[self.n_totals :])])
        return (self.lower - rounding <= by_row) & (by_row <= self.upper + rounding)


@dataclass(frozen=True, eq=False)
class TotalsModel:
    """The totals are `BUILT_IN`, the penalties, and then one for each function.

    The user's objective is `sense` times that of `linear`, plus `constant`. The rows of `linear` are the
    user's, which have names, and then one for each variable's bounds.
    """

    functions: Mapping[str, Callable[..., Any]]
    linear: LinearModel
    variable_names: tuple[str, ...]
    row_names: tuple[str, ...]
    sense: int  # 1 to minimize, and -1 to maximize
    constant: float

    def as_stated(self, cost: float) -> float:
        """A value of the objective of `linear`, in the user's own terms."""
        return float(self.sense * cost + self.constant)

    def as_cost(self, objective: float) -> float:
        return self.sense * (objective - self.constant)


@dataclass(frozen=True, eq=False)
class ModelSolution:
    """A model, and the value of each of its variables in one design."""

    model: TotalsModel
    values: Floats

    @property
    def objective(self) -> float:
        return self.model.as_stated(float(self.model.linear.cost @ self.values))

    @property
    def totals(self) -> dict[str, float]:
        """Those of the user's functions."""
        found = self.values[len(BUILT_IN) + 1 : self.model.linear.n_totals]
        return dict(zip(self.model.functions, found.tolist(), strict=True))


def pair_functions(problem: Problem, functions: Mapping[str, Callable[..., Any]]) -> list[PairFunction]:
    sample, settings = problem.sample, problem.settings
    return [PairFunction(sample, settings, each, f"totals[{name!r}]") for name, each in functions.items()]
