"""The result of a match."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..problem.sample import Sample
from ..problem.settings import Settings
from ..problem.stars import Stars
from .summary import Summary, summarize
from .verify import Audit

if TYPE_CHECKING:
    from ..diagnostics.balance import balance as _balance
    from ..diagnostics.homogeneity import homogeneity as _homogeneity
    from ..inference import average_effect as _average_effect
    from ..inference import balance_test as _balance_test
    from ..inference import confidence_set as _confidence_set
    from ..inference import randomization_test as _test
    from ..inference import regress as _regress
    from ..inference import sensitivity as _sensitivity
    from ..report.report import report as _report
    from .storage import save as _save

EVERY_COMPARISON = "all admissible comparisons"


class _Analysis:
    """A method written as a function in a module that is imported only when the method is used."""

    def __init__(self, module: str, function: str) -> None:
        self.module, self.function = module, function

    def __get__(self, design: Design | None, owner: type) -> Any:
        return getattr(import_module(self.module, __package__), self.function).__get__(design, owner)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Matched sets that the verifier has checked, with a lower bound on the best objective.

    Attributes:
        bound: No design that meets the constraints has a lower objective.
        gap: (objective - bound) / objective, leaving unavoidable caliper penalties out of the divisor.
        status: "optimal", "within_gap" or "time_limit"; "supplied" for sets that were found elsewhere.
        engine: What found the sets.
        bound_scope: What the bound covers.
        unconstrained_objective: The optimum without the side constraints, if there are any and it is known.
        notes: Anything else worth knowing, such as dropped rows or an interrupted search.
    """

    _sample: Sample
    _stars: Stars
    _audit: Audit
    settings: Settings
    bound: float
    gap: float
    status: str
    engine: str
    seconds: float
    bound_scope: str = EVERY_COMPARISON
    unconstrained_objective: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def objective(self) -> float:
        """Distances plus caliper penalties, size penalties and discard prices, from the raw data."""
        return self._audit.objective

    @property
    def n_units(self) -> int:
        """The units of the problem, discarded ones included."""
        return self._sample.n

    @property
    def n_sets(self) -> int:
        return self._stars.n_sets

    @property
    def constraints(self) -> pd.DataFrame:
        """Each constraint's limit beside what was achieved."""
        from ..diagnostics.table import with_notes

        return with_notes(self._audit.constraints.copy(), [])

    @property
    def violations(self) -> tuple[str, ...]:
        """Empty, unless `evaluate(..., strict=False)` was given sets that break something."""
        return self._audit.violations

    @property
    def sets(self) -> pd.Series:
        """Each row's set number, on the input's index and in its order; <NA> for a row in no set."""
        labels = np.full(len(self._sample.data), -1)
        labels[self._sample.rows] = self._stars.labels
        return pd.Series(pd.arrays.IntegerArray(labels, labels < 0), self._sample.data.index, name="set")

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: its set's size over the number on its side of the set's median dose.

        A row in no set, or in a set with a single dose, weighs 0.
        """
        from ..diagnostics.balance import row_weights

        return pd.Series(row_weights(self), self._sample.data.index, name="weight")

    @property
    def comparisons(self) -> pd.DataFrame:
        """One row for each center and leaf: their ids, their distance without penalties, and their set."""
        return self._comparisons.copy()

    @cached_property
    def _comparisons(self) -> pd.DataFrame:
        stars, ids = self._stars, self._sample.ids.to_flat_index()
        order = np.argsort(stars.labels[stars.leaves], kind="stable")
        leaves = stars.leaves[order]
        return pd.DataFrame(
            {
                "center": ids[stars.center[leaves]],
                "leaf": ids[leaves],
                "distance": self._audit.distance[order],
                "set": stars.labels[leaves],
            }
        )

    def matched_data(
        self, *, set_column: str = "set", center_column: str = "center", weight_column: str | None = None
    ) -> pd.DataFrame:
        """Every input row, in order, with its set number (<NA> if it has none) and whether it is a center.

        ``weight_column`` names a further column, for `weights`.
        """
        data = self._sample.data.copy()
        names = {"set_column": set_column, "center_column": center_column}
        if weight_column is not None:
            if not isinstance(weight_column, str):
                raise InputError(f"weight_column must be a name, such as 'weight', not {weight_column!r}.")
            names["weight_column"] = weight_column
        for argument, name in names.items():
            if name in data.columns:
                raise InputError(
                    f"The data already has a column {name!r}. Pass another name as `{argument}`."
                )
            data[name] = False
        is_center = np.zeros(len(data), bool)
        is_center[self._sample.rows[self._stars.centers]] = True
        data[set_column], data[center_column] = self.sets.array, is_center
        if weight_column is not None:
            data[weight_column] = self.weights.to_numpy()
        return data

    def summary(self) -> Summary:
        """Set sizes, dose separation, the proof, and each constraint beside what was achieved."""
        return summarize(self)

    if TYPE_CHECKING:
        balance = _balance
        homogeneity = _homogeneity
        report = _report
        test = _test
        confidence_set = _confidence_set
        regress = _regress
        average_effect = _average_effect
        balance_test = _balance_test
        sensitivity = _sensitivity
        save = _save
    else:
        balance = _Analysis("..diagnostics.balance", "balance")
        homogeneity = _Analysis("..diagnostics.homogeneity", "homogeneity")
        report = _Analysis("..report.report", "report")
        test = _Analysis("..inference", "randomization_test")
        confidence_set = _Analysis("..inference", "confidence_set")
        regress = _Analysis("..inference", "regress")
        average_effect = _Analysis("..inference", "average_effect")
        balance_test = _Analysis("..inference", "balance_test")
        sensitivity = _Analysis("..inference", "sensitivity")
        save = _Analysis(".storage", "save")

    def __repr__(self) -> str:
        return (
            f"<Design: {self.n_units:,} units in {self.n_sets:,} sets, objective {self.objective:,.6f}, "
            f"{self.status}, gap {self.gap:.2%}>"
        )
