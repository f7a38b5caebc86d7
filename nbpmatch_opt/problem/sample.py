"""The units of a study, in an order that does not depend on the order of the rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..io.columns import (
    complete_rows,
    fill_gaps,
    plain,
    read_covariates,
    read_dose,
    read_ids,
    require_complete,
)
from ..io.frames import column
from .distances import covariate_metric
from .metrics import Metric
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Sample:
    """Unit u is `data.iloc[rows[u]]`. Units ascend by dose, then by id, and every array here is by unit."""

    data: pd.DataFrame
    rows: Ints
    ids: pd.Index
    dose: Floats | None
    covariates: pd.DataFrame
    metric: Metric
    notes: tuple[str, ...] = ()
    _columns: dict[Hashable, pd.Series] = field(default_factory=dict, init=False, repr=False)

    @property
    def n(self) -> int:
        return len(self.rows)

    def column(self, name: Hashable, role: str) -> pd.Series:
        """Any column of the data as complete numbers or categories. `role` is who asks."""
        if isinstance(name, Hashable) and name in self.covariates:
            return self.covariates[name]
        values = column(self.data, name, role)
        if name not in self._columns:
            values = plain(values.iloc[self.rows].set_axis(self.ids))
            require_complete(values, role)
            self._columns[name] = values.reset_index(drop=True)
        return self._columns[name]

    def cells(self, names: Sequence[Hashable], role: str) -> Ints:
        """A number for each combination of these columns' values."""
        return combined([pd.factorize(self.column(name, role), sort=True)[0] for name in names], self.n)

    def doses(self, role: str) -> Floats:
        if self.dose is None:
            raise InputError(f"{role} needs a dose. Pass `dose` with the distances.")
        return self.dose

    def units_of(self, ids: Sequence[Any], role: str) -> Ints:
        if not self.ids.is_unique:
            raise InputError(f"{role} names units, but the index has repeated labels. Pass an `id` column.")
        units = self.ids.get_indexer(pd.Index(list(ids)))
        if (units < 0).any():
            unknown = listed(label for label, unit in zip(ids, units, strict=True) if unit < 0)
            raise InputError(f"{role}: there is no unit {unknown}. Ids look like {listed(self.ids[:3])}.")
        return units


def sample_from_data(data: pd.DataFrame, settings: Settings) -> Sample:
    ids = read_ids(data, settings.id)
    dose = read_dose(data, settings.dose, settings.missing)
    covariates = read_covariates(data, settings.covariates, settings.missing)
    rows, notes = complete_rows(ids, dose, covariates, settings.missing)
    rows = rows[unit_order(dose[rows], None if settings.id is None else ids[rows], len(rows))]
    covariates, added = fill_gaps(covariates.iloc[rows].reset_index(drop=True))
    weights = dict(settings.weights or {})
    weights |= {indicator: weights.get(name, 1.0) for indicator, name in added.items()}
    unit_ids = ids[rows]
    metric = covariate_metric(covariates, settings.distance, weights, unit_ids)
    return Sample(data, rows, unit_ids, dose[rows], covariates, metric, notes)


def unit_order(dose: Floats | None, ids: pd.Index | None, n: int) -> Ints:
    """Positions by ascending dose, with ties in the order of the ids."""
    if n < 2:
        raise InputError(
            f"Matching needs at least two units, and there {'is 1' if n else 'are 0'}. Add rows."
        )
    dose = np.zeros(n) if dose is None else dose
    order = np.argsort(dose, kind="stable")
    repeats = np.diff(dose[order]) == 0
    tied = np.r_[repeats, False] | np.r_[False, repeats]
    if ids is not None and tied.any():
        rows = order[tied]
        by_id = rows[np.argsort(np.array([str(label) for label in ids[rows].tolist()]), kind="stable")]
        order[tied] = by_id[np.argsort(dose[by_id], kind="stable")]
    return order


def combined(columns: Sequence[Any], n: int) -> Ints:
    """One code for each distinct row of these columns, in order of first appearance."""
    codes = np.zeros(n, np.int64)
    for values in columns:
        if n and codes.max() == n - 1:
            break
        more, levels = pd.factorize(values)
        codes = pd.factorize(codes * len(levels) + more)[0]
    return codes


def within(first: Floats, second: Floats, width: float) -> Bools:
    """|first - second| <= width as the numbers were typed: 0.45 - 0.30 is within 0.15."""
    rounding = 2 * np.finfo(float).eps * (np.abs(first) + np.abs(second) + width) if width else 0.0
    return np.abs(first - second) <= width + rounding
