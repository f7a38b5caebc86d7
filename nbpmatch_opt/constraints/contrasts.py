"""The columns of a user's `contrast`: reading them, and stating each as well-scaled rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import InputError, listed
from ..problem.rules import Limit, Per, Row
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..runtime.memory import require_memory
from .base import MOST_LEVELS, STEPS_AN_SD, TOLERANCE

# Tolerances are in standard deviations. One this many times the range of most values would hide those.
WIDEST_SPREAD = 1e5
BYTES_A_VALUE = 24.0
_FEWER_COLUMNS = "Return fewer columns. For the levels of a category, use MeanBalance or FineBalance."


@dataclass(frozen=True, eq=False)
class Contrast:
    """One column by unit, less its median, and the limits on its sum or `mean` of high less low."""

    name: str
    values: Floats
    lower: float
    upper: float
    mean: bool

    @cached_property
    def spread(self) -> float:
        largest = float(np.abs(self.values).max())
        return largest and largest * float((self.values / largest).std(ddof=1))  # squares could overflow

    @property
    def reach(self) -> float:
        """No design's total lies further from zero."""
        return float(np.ptp(self.values)) * (1 if self.mean else len(self.values))

    @property
    def has_outliers(self) -> bool:
        """Whether some values dwarf both the others and the limits, as a code for a missing value does."""
        gaps = np.diff(np.unique(self.values))
        usual_range = len(gaps) and len(gaps) * float(np.quantile(gaps, 0.5, method="lower"))
        limit = min(abs(self.lower), abs(self.upper)) / (1 if self.mean else len(self.values))
        return self.spread > WIDEST_SPREAD * max(usual_range, limit)

    def rows(self) -> list[Row]:
        if not self.spread and self.lower <= 0 <= self.upper:
            return []
        scale, units = self.spread or 1.0, np.flatnonzero(self.values)
        contrast = (units, self.values[units] / scale) if len(units) else None
        row = Row(contrast=contrast, limit=Limit(self.name, scale=1 / scale, step=scale))
        lower, upper = (self._within_reach(limit) / scale for limit in (self.lower, self.upper))
        return limited(row, lower, upper, self.mean)

    def _within_reach(self, limit: float) -> float:
        """A limit that no total can come near is cut down to a modest one that allows the same designs."""
        if math.isinf(limit) or abs(limit) <= 2 * self.reach:
            return limit
        return math.copysign(2 * self.reach or 1.0, limit)

    def measure(self, stars: Stars, dose: Floats) -> tuple[float, bool]:
        """The design's total, and whether it is within the limits."""
        terms = (self.values[stars.high] - self.values[stars.low]) * (dose[stars.high] > dose[stars.low])
        size = np.abs(terms).sum() + len(terms) * self.spread
        total, rounding = (
            float(x) / (len(terms) if self.mean else 1) for x in (terms.sum(), TOLERANCE * size)
        )
        return total, self.lower - rounding <= total <= self.upper + rounding


def limited(row: Row, lower: float, upper: float, mean: bool) -> list[Row]:
    """The rows that hold this one's sum, or its mean over comparisons, between limits on its own scale."""
    if not mean:
        return [replace(row, lower=lower, upper=upper)]
    row = replace(row, limit=replace(row.limit, per=Per.COMPARISON, step=row.limit.step / STEPS_AN_SD))
    sides = (replace(row, lower=0, per_comparison=-lower), replace(row, upper=0, per_comparison=-upper))
    return [side for side in sides if math.isfinite(side.per_comparison)]


def named_columns(given: Any, order: Ints, sample: Sample, owner: str) -> dict[str, Floats]:
    """What `contrast` returned for the units in this order: by name and by unit, and less each median."""
    expected = (
        f"{owner}: contrast must return numbers with shape ({sample.n},) or ({sample.n}, k), a row a unit"
    )
    n_values = math.prod(getattr(given, "shape", ()))
    require_memory(BYTES_A_VALUE * n_values, f"{owner}: a contrast of {n_values:,} values", _FEWER_COLUMNS)
    try:
        is_pandas = isinstance(given, pd.Series | pd.DataFrame)
        values = given.to_numpy(float, na_value=np.nan) if is_pandas else np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{expected}. For a category, return pd.get_dummies(units[name]).") from None
    if values.ndim not in (1, 2) or len(values) != sample.n or not values.size:
        raise InputError(f"{expected}, not {values.shape}. Join several columns with np.column_stack.")
    values = values.reshape(sample.n, -1)
    if values.shape[1] > MOST_LEVELS:
        raise InputError(
            f"{owner}: contrast has {values.shape[1]:,} columns. Return at most {MOST_LEVELS:,}."
        )
    columns, place = {}, np.argsort(order)
    for name, column in zip(_names(given, values.shape[1]), values.T, strict=True):
        column = column[place]
        if not np.isfinite(column).all():
            which = f" {name!r}" if name else ""
            units = listed(sample.ids[~np.isfinite(column)])
            raise InputError(
                f"{owner}: the contrast{which} is not finite for units {units}. Give each a number."
            )
        # An offset changes no difference. Taking it out saves the digits, and keeps a level's row sparse.
        columns[name] = column - np.quantile(column, 0.5, method="lower")
    return columns


def _names(given: Any, count: int) -> list[str]:
    """A table's own names if they differ, and otherwise the columns' places."""
    if isinstance(given, pd.Series) and given.name is not None:
        return [str(given.name)]
    if isinstance(given, pd.DataFrame) and len(set(map(str, given.columns))) == count:
        return list(map(str, given.columns))
    return [f"column {place}" for place in range(count)] if count > 1 else [""]
