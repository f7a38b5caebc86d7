"""Columns as a paper describes them: a line for each, with mean (SD), median [quartiles] or n (%)."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, listed
from ..io.conversion import as_numbers, date_columns, plain
from ..io.frames import column
from ..io.spellings import cell_text
from ..io.value_labels import codes_of
from ..messages import Argument
from ..results.record import DesignRecord
from .balance_columns import Columns, levels_in_order

_ROUNDING = 1e-9  # of a share: a quantile this near to a step in the distribution lies on it


class Term(NamedTuple):
    column: Hashable
    name: str
    values: Floats


def dates_among(design: DesignRecord, chosen: Columns) -> Collection[Hashable]:
    return date_columns(design.sample.data, [design.settings.dose, *chosen])


def terms_of(
    design: DesignRecord, chosen: Columns, rows: Ints, levels: Mapping[Hashable, Any]
) -> Iterator[Term]:
    """For these rows, the dose, each number, and an indicator for each level and gap. Nothing is imputed."""
    sample, dose = design.sample, design.settings.dose
    chosen = chosen if dose is None else {dose: False} | chosen
    for name, by_level in chosen.items():
        if name in sample.row_covariates and name not in sample.data:
            continue  # an indicator of missingness, which comes with its column
        given = column(sample.data, name, "covariates").iloc[rows]
        if name == dose and not (codes_of(given) and given.nunique() == 2):
            given = as_numbers(given, "dose")
        values = plain(given)
        is_coded = values.dtype == float and (by_level or values.nunique() == 2) and given.dtype.kind in "iuf"
        if (
            name not in levels
            and values.dtype == float
            and (not is_coded or values.dropna().isin([0, 1]).all())
        ):
            yield Term(name, str(name), values.to_numpy())
        else:
            values = given.astype("category") if values.dtype == float else values
            for level in _levels_shown(name, levels_in_order(design, values), levels):
                indicator = np.where(values.isna(), np.nan, values == level)
                yield Term(name, f"{name} = {cell_text(level)}", indicator)
        if values.hasnans:
            yield Term(name, f"{name} (missing)", values.isna().to_numpy(float))


def _levels_shown(name: Hashable, found: list[Hashable], asked: Mapping[Hashable, Any]) -> list[Hashable]:
    if name not in asked:
        return found[1:] if len(found) == 2 else found
    named = [level for level in found if level == asked[name] or cell_text(level) == cell_text(asked[name])]
    if not named:
        raise InputError(
            Argument("levels="), f": {name!r} has no level {asked[name]!r}. Choose from {listed(found)}."
        )
    return named


class Line:
    """One row of the table. Zeros and ones are counted, and anything else is averaged."""

    def __init__(self, values: Floats, is_date: bool, has_median: bool = False) -> None:
        self.known = ~np.isnan(values)
        self._values, self._is_date, self._has_median = values[self.known], is_date, has_median
        self._sd = float(self._values.std(ddof=1)) if len(np.unique(self._values)) > 1 else 0.0
        self._is_count = not has_median and bool(np.isin(self._values, (0, 1)).all())
        spread = self._sd
        if has_median and self._sd:  # A skewed column's SD would round its quartiles away.
            spread = np.ptp(np.quantile(self._values, [0.25, 0.75])) or spread
        # Every cell of a row shows the spread to two digits or more, and under 100 one decimal or more.
        self._decimals = max(int(spread < 100), 1 - math.floor(math.log10(spread or 1)))

    def cells(self, low: Floats, high: Floats) -> list[str | float]:
        """Low, high and the standardized difference, under these weights."""
        low, high = low[self.known], high[self.known]
        described: list[str | float] = [self._described(side) if side.any() else "-" for side in (low, high)]
        if not low.any() or not high.any():
            return [*described, np.nan]
        difference = np.average(self._values, weights=high) - np.average(self._values, weights=low)
        return [*described, difference / self._sd if self._sd else 0.0]

    def _described(self, weights: Floats) -> str:
        if self._has_median:
            return "{} [{}, {}]".format(*map(self._written, self._quantiles(weights, [0.5, 0.25, 0.75])))
        mean = np.average(self._values, weights=weights)
        if self._is_count:
            return f"{np.count_nonzero(weights * self._values):,} ({mean:.1%})"
        # Weights add up to the side's size, so with equal weights this is the usual divisor.
        n, sd = weights.sum(), "-"
        if n > 1.5:
            sd = f"{math.sqrt(weights @ (self._values - mean) ** 2 / (n - 1)):,.{self._decimals}f}"
        return f"{self._written(mean)} ({sd}{' days' * self._is_date})"

    def _quantiles(self, weights: Floats, shares: list[float]) -> Floats:
        """Where the distribution function is level at a share, the middle of that step."""
        below, above = (
            np.quantile(self._values, np.add(shares, step), weights=weights, method="inverted_cdf")
            for step in (-_ROUNDING, _ROUNDING)
        )
        return (below + above) / 2

    def _written(self, value: float) -> str:
        return str(np.datetime64(round(value), "D")) if self._is_date else f"{value:z,.{self._decimals}f}"
