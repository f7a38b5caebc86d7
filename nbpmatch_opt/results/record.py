"""The plain record of a design, which diagnostics, inference and saving read. `api.design` adds methods."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..constraints.base import between
from ..problem.rules import Limit
from ..problem.sample import Sample
from ..problem.settings import Settings
from ..problem.stars import Stars
from ..problem.status import Status
from ..problem.totals import BUILT_IN, ModelSolution
from ..problem.trace import Improvement
from ..runtime.progress import Clock
from .certificate import Certificate, parts_of
from .repricing import proved_bound
from .shadow_prices import prices_by_limit, shadow_price_table
from .table import with_notes
from .verify import Audit, findings_table

EVERY_COMPARISON = "all admissible comparisons"
SUPPLIED = Certificate(reason="The sets were supplied, so no search left prices.")


@dataclass(frozen=True, eq=False, repr=False)
class DesignRecord:
    """Checked sets and their bound. `Design` describes the fields."""

    # These three are for the package's own layers, and are not public.
    sample: Sample
    stars: Stars
    audit: Audit

    settings: Settings
    bound: float
    gap: float
    status: Status
    engine: str
    seconds: float
    bound_scope: str = EVERY_COMPARISON
    unconstrained_objective: float | None = None
    notes: tuple[str, ...] = ()
    certificate: Certificate = SUPPLIED  # not public
    improvements: tuple[Improvement, ...] = ()  # likewise, as are the next two
    gap_divisor: float | None = None  # only where the objective's terms may be negative
    solution: ModelSolution | None = None  # only for a model of totals
    search: Mapping[str, Any] | None = None  # not public: the arguments of `solve` that were not defaults

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))  # a file holds the string

    @property
    def certified_bound(self) -> float | None:
        """The part of `bound` that rests on stored prices, which anyone can check with no solver.

        It is None if there are no such prices, and `why_uncertified` then says why.
        """
        if not self.certificate.certifies or self.certificate.bound is not None:
            return self.certificate.bound
        return self._repriced_bound

    @cached_property
    def _repriced_bound(self) -> float:
        parts = parts_of(self.sample, self.settings, self.stars, self.certificate.is_one_part)
        with Clock(progress=None) as clock:
            return min(proved_bound(self.certificate, parts, clock), self.bound)

    @property
    def shadow_prices(self) -> pd.DataFrame:
        """For each `constraint`, `column` and `level`, the `shadow_price`: what one more `per` would save.

        These are the search's prices, so they are rates at the margin, and as rough as the gap is wide.
        Where two limits bind for one reason, the price may fall on either.
        """
        notes = []
        if not self.certificate.parts:
            notes.append(f"The search left no prices. {self.why_uncertified}")
        elif self._prices_by_limit is None:
            notes.append("The saved design lacks the columns or the code that its rows are made from.")
        return with_notes(shadow_price_table(self._prices_by_limit or {}, self.settings), notes)

    @cached_property
    def _prices_by_limit(self) -> dict[Limit, float] | None:
        return prices_by_limit(self.certificate, self.sample, self.settings, self.stars)

    @property
    def trace(self) -> pd.DataFrame:
        """The seconds, step, objective and bound at each improvement. It is empty unless just solved."""
        return pd.DataFrame(self.improvements, columns=list(Improvement._fields)).replace(
            [np.inf, -np.inf], np.nan
        )

    @property
    def why_uncertified(self) -> str | None:
        """Why `certified_bound` is None, if it is."""
        return self.certificate.reason

    @property
    def objective(self) -> float:
        """Distances plus comparison costs, penalties and discard prices, from the raw data.

        For a model of totals, it is that model's own objective.
        """
        return self.audit.objective if self.solution is None else self.solution.objective

    @property
    def totals(self) -> pd.Series:
        """The distance, the counts of comparisons, sets and discards, and any other totals of its model."""
        stars = self.stars
        built_in = self.audit.distance.sum(), len(stars.leaves), stars.n_sets, stars.n_discarded
        others = {} if self.solution is None else self.solution.totals
        return pd.Series(dict(zip(BUILT_IN, built_in, strict=True)) | others, dtype=float, name="total")

    @property
    def n_units(self) -> int:
        """The units of the problem, discarded ones included."""
        return self.sample.n

    @property
    def n_sets(self) -> int:
        return self.stars.n_sets

    @cached_property
    def _fingerprint(self) -> str:
        """It is the same for the same sets of the same doses, saved or not."""
        digest = hashlib.sha256(self.stars.center.astype(np.int64).tobytes())
        if self.sample.dose is not None:
            digest.update(self.sample.dose.tobytes())
        return digest.hexdigest()

    @property
    def constraints(self) -> pd.DataFrame:
        """For each `constraint`, its `limit`, what was `achieved`, and whether it is `met`."""
        findings = self.audit.constraints.to_dict("records")
        if self.solution is not None:
            model, values = self.solution.model, self.solution.values
            rows = zip(
                model.row_names, model.linear.lower, model.linear.upper, model.linear.matrix, strict=False
            )
            findings += [
                {
                    "constraint": name,
                    "limit": between(lower, upper),
                    "achieved": f"{row @ values:,.6g}",
                    "met": True,
                }
                for name, lower, upper, row in rows
            ]
        return with_notes(findings_table(findings), [])

    @property
    def violations(self) -> tuple[str, ...]:
        """Empty, unless `evaluate(..., strict=False)` was given sets that break something."""
        return self.audit.violations

    @property
    def sets(self) -> pd.Series:
        """Each row's set number, on the input's index and in its order; `<NA>` for a row in no set."""
        labels = self.sample.by_row(self.stars.labels, -1)
        return pd.Series(pd.arrays.IntegerArray(labels, labels < 0), self.sample.data.index, name="set")

    @property
    def comparisons(self) -> pd.DataFrame:
        """A row for each `center` and `leaf`, by id, with their `distance` without penalties and `set`."""
        return self._comparisons.copy()

    @cached_property
    def _comparisons(self) -> pd.DataFrame:
        stars = self.stars
        ids = self.sample.ids.to_flat_index()
        order = np.argsort(stars.labels[stars.leaves], kind="stable")
        leaves = stars.leaves[order]
        return pd.DataFrame(
            {
                "center": ids[stars.center[leaves]],
                "leaf": ids[leaves],
                "distance": self.audit.distance[order],
                "set": stars.labels[leaves],
            }
        )

    def __repr__(self) -> str:
        return (
            f"<Design: {self.n_units:,} units in {self.n_sets:,} sets, objective {self.objective:,.6f}, "
            f"{self.status}, gap {self.gap:.2%}>"
        )


def center_flags(design: DesignRecord) -> Bools:
    """For each row of the input, whether it is the center of a set, or in a cluster that is."""
    return design.sample.by_row(design.stars.center == np.arange(design.sample.n), False)
