"""Balance of whole distributions, at some of their quantiles.

With Δ and m as in `balance`, the rows are -tol · m <= Δ(is at or below the quantile) <= tol · m.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import number
from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..io.columns import require_numbers
from ..messages import Argument
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Limit, Per, Row, Rules
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..runtime.memory import require_memory
from .base import TOLERANCE, column_names

DECILES = 10
MOST_QUANTILES = 100  # of a column: each adds two rows, with a term for up to half of the units
MOST_TERMS = 30_000_000  # in all: stating more would overrun a time limit by many seconds
BYTES_A_TERM = 60.0
SHARE_STEPS = 1000  # a limit on shares is loosened a thousandth at a time
RANK_ROUNDING = 1e-7  # 0.29 × 100 is a hair under 29


@dataclass(frozen=True, repr=False)
class QuantileBalance(Constraint):
    """At each quantile of a column, the shares of high ends and of low ends at or below it are within `tol`.

    The quantiles are the whole sample's, and the shares are of all comparisons. One of equal doses counts on
    neither side.

    Parameters
    ----------
    columns
        The columns to balance, each by itself. They must hold numbers.
    tol
        The largest difference in shares, from 0 to 1.
    quantiles
        Into how many equal parts the sample is cut, or a list of probabilities such as ``[0.5, 0.9]``.
    """

    columns: Any
    tol: float
    quantiles: int | Sequence[float] = DECILES

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", column_names("QuantileBalance", self.columns))
        object.__setattr__(self, "tol", number("QuantileBalance: tol", self.tol))
        if self.tol > 1:
            raise InputError(
                Argument("QuantileBalance: tol"), f" is a share from 0 to 1, such as 0.05, not {self.tol:g}."
            )
        object.__setattr__(self, "quantiles", _checked_quantiles(self.quantiles))

    def __repr__(self) -> str:
        quantiles = self.quantiles if isinstance(self.quantiles, int) else list(self.quantiles)
        return f"QuantileBalance({list(self.columns)!r}, tol={self.tol!r}, quantiles={quantiles!r})"

    def _columns(self) -> tuple[Hashable, ...]:
        return self.columns

    def _cuts(self, sample: Sample) -> Iterator[tuple[Hashable, float, Bools]]:
        """Each column, probability and units at or below, for the distinct cuts that divide the sample."""
        given = self.quantiles
        probabilities = np.arange(1, given) / given if isinstance(given, int) else np.array(given)
        # No value lies between an interpolated quantile and the value under it, so the two cut alike.
        ranks = np.floor(probabilities * (sample.n - 1) + RANK_ROUNDING).astype(np.int64)
        for name in self.columns:
            x = _numbers(sample, name)
            for cut, first in zip(*np.unique(np.sort(x)[ranks], return_index=True), strict=True):
                if cut < x.max():
                    yield name, float(probabilities[first]), x <= cut

    def _impose(self, rules: Rules, sample: Sample) -> None:
        sample.doses("QuantileBalance")
        self._require_room(sample)
        for name, probability, below in self._cuts(sample):
            # A constant changes no contrast, so the larger side is given 0, which keeps the row sparse.
            is_larger = 2 * np.count_nonzero(below) > sample.n
            units = np.flatnonzero(below != is_larger)
            contrast = (units, np.full(len(units), -1.0 if is_larger else 1.0))
            level = f"quantile {probability:.10g}"
            limit = Limit(str(name), level, "unit of share", per=Per.COMPARISON, step=1 / SHARE_STEPS)
            rules.rows.append(Row(upper=0, contrast=contrast, per_comparison=-self.tol, limit=limit))
            rules.rows.append(Row(lower=0, contrast=contrast, per_comparison=self.tol, limit=limit))

    def _require_room(self, sample: Sample) -> None:
        """A row has a term for each unit on the smaller side of its cut."""
        counts = np.array([np.count_nonzero(below) for _, _, below in self._cuts(sample)])
        n_terms, way_out = int(np.minimum(counts, sample.n - counts).sum()), "Use fewer quantiles or columns."
        if n_terms > MOST_TERMS:
            raise InputError(
                Argument("QuantileBalance"),
                f" would have {n_terms:,} terms, of at most {MOST_TERMS:,}. {way_out}",
            )
        require_memory(BYTES_A_TERM * n_terms, f"Balancing {len(counts):,} quantiles", way_out)

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        dose = sample.doses("QuantileBalance")
        unequal = dose[stars.high] > dose[stars.low]
        high, low = stars.high[unequal], stars.low[unequal]
        found = [
            (abs(int(below[high].sum() - below[low].sum())) / max(len(stars.leaves), 1), name, probability)
            for name, probability, below in self._cuts(sample)
        ]
        achieved, worst = [], 0.0
        if found:
            worst, name, probability = max(found, key=lambda cut: cut[0])
            achieved.append(f"largest difference {worst:.4g}, at quantile {probability:.4g} of {name}")
        if uncut := [name for name in self.columns if all(name != cut[1] for cut in found)]:
            achieved.append(f"no unit above any quantile of {listed(uncut)}")
        return Finding(f"shares within {self.tol:g}", "; ".join(achieved), worst <= self.tol + TOLERANCE)

    def _dial(self, sample: Sample) -> Loosening:
        def loosened(step: int) -> QuantileBalance:
            return replace(self, tol=min(round(self.tol + step / SHARE_STEPS, 10), 1.0))

        return Loosening(loosened, math.ceil(SHARE_STEPS * (1 - self.tol)))


def _checked_quantiles(given: Any) -> int | tuple[float, ...]:
    if isinstance(given, numbers.Real) and given in range(2, MOST_QUANTILES + 1):
        return int(float(given))
    listing = list(given) if np.iterable(given) else []
    if 0 < len(listing) <= MOST_QUANTILES and all(
        isinstance(each, numbers.Real) and 0 < float(each) < 1 for each in listing
    ):
        return tuple(sorted(set(map(float, listing))))
    raise InputError(
        Argument("QuantileBalance: quantiles"),
        f" must be a whole number from 2 to {MOST_QUANTILES}, or a list of up to {MOST_QUANTILES} "
        f"probabilities above 0 and below 1, not {given!r}.",
    )


def _numbers(sample: Sample, name: Hashable) -> Floats:
    values = sample.column(name, "QuantileBalance")
    try:
        return require_numbers(values, "QuantileBalance")
    except InputError:
        raise InputError(
            Argument("QuantileBalance"),
            f": column {name!r} is a category, which has no quantiles. Use ",
            Argument("FineBalance"),
            ", or recode it as numbers.",
        ) from None
