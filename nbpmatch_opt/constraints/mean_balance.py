"""Balance of means between high and low doses, in one of three views.

With the column x and the dose z in standard deviations, each view holds |sum| <= tol · mass:

    comparisons   Σ (x at the high end - x at the low end)               the number of comparisons
    weighted      Σ size · (the high side's mean - the low side's)       the units in sets with two sides
    slope         Σ (z - its set's mean) · x                             Σ (z - its set's mean)²
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice, number
from ..arrays import Floats
from ..errors import InputError, listed
from ..io.columns import n_indicators
from ..messages import Argument, Message, Wording
from ..problem.constraint import Constraint, Finding, Loosening, OpenLimit
from ..problem.programme.candidates import require_cap
from ..problem.rules import Per, Row, Rules, SetSum, View
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..runtime.memory import require_memory
from .base import (
    MOST_LEVELS,
    STEPS_AN_SD,
    TOLERANCE,
    column_names,
    levels_of_a_mean,
    limit_in_sds,
    number_or,
    varying_indicators,
    widened,
)

VIEWS = ("comparisons", "weighted", "slope")
TOL_STEP = 1e-3  # standard deviations: how finely tol="min" is settled
BYTES_A_VALUE = 40.0


@dataclass(frozen=True, repr=False)
class MeanBalance(Constraint):
    """High and low doses have the same mean in each column, to within `tol` standard deviations.

    Parameters
    ----------
    columns
        The columns to balance. A category is balanced level by level.
    tol
        One number, or one for each column as a list or a dict. "min" asks for the least single number that
        any design meets, and then for the least distance.
    view
        The figure of the balance table that is held. "weighted" is the `std_diff` of Table 1. "slope" is the
        column's slope on the dose within sets, which is the bias that it can put into an unadjusted
        `average_effect`; it needs a `MaxSize`. "comparisons" is the mean of (high end - low end).
    """

    columns: Any
    tol: float | str | Sequence[float] | Mapping[Hashable, float]
    view: str = "weighted"

    def __post_init__(self) -> None:
        names = column_names("MeanBalance", self.columns)
        choice("MeanBalance: view", self.view, VIEWS)
        tol: Any = self.tol
        if not hasattr(tol, "items") and np.ndim(tol) == 0:
            tol = number_or("min", "MeanBalance: tol", tol)
        else:
            if len(tol) != len(names) or (hasattr(tol, "items") and set(dict(tol)) != set(names)):
                raise InputError(
                    Argument("MeanBalance"), f": tol must be one number, or one for each of {listed(names)}."
                )
            given = dict(tol) if hasattr(tol, "items") else dict(zip(names, tol, strict=True))
            tol = {name: number(f"MeanBalance: tol for {name!r}", given[name]) for name in names}
        object.__setattr__(self, "columns", names)
        object.__setattr__(self, "tol", tol)

    def __repr__(self) -> str:
        view = "" if self.view == "weighted" else f", view={self.view!r}"
        return f"MeanBalance({list(self.columns)!r}, tol={self.tol!r}{view})"

    def _columns(self) -> tuple[Hashable, ...]:
        return self.columns

    def _tol(self, name: Hashable) -> float:
        tol: Any = self.tol
        return tol[name] if isinstance(tol, dict) else tol

    def _standardized(self, sample: Sample) -> Iterator[tuple[Hashable, str, Floats]]:
        """Each indicator's column, label and values. Values start at 0, which keeps a level's row sparse."""
        for name in self.columns:
            for label, x in varying_indicators(sample, name, "MeanBalance"):
                yield name, label, (x - x.min()) / x.std(ddof=1)

    def _impose(self, rules: Rules, sample: Sample) -> None:
        dose = _standard_dose(sample)
        if self.view != "comparisons":
            self._require_room(sample)
        for name, label, x in self._standardized(sample):
            if self.tol == "min":
                continue  # the search tries one number after another in its place
            tol = self._tol(name)
            if self.view == "comparisons":
                row = Row(
                    contrast=(np.flatnonzero(x), x[x != 0]), limit=limit_in_sds(name, label, Per.COMPARISON)
                )
                rules.rows += [
                    replace(row, upper=0, per_comparison=-tol),
                    replace(row, lower=0, per_comparison=tol),
                ]
            else:
                view = View.SLOPE if self.view == "slope" else View.WEIGHTED
                row = Row(set_sum=SetSum(view, x, dose), limit=limit_in_sds(name, label, Per.MASS))
                rules.rows += [replace(row, upper=0, per_mass=-tol), replace(row, lower=0, per_mass=tol)]

    def _require_room(self, sample: Sample) -> None:
        """The views on whole sets keep a value for every unit and level."""
        columns = (term for name in self.columns for term in sample.terms(name, "MeanBalance"))
        n_terms = sum(min(n_indicators(column), MOST_LEVELS) for column in columns)
        require_memory(
            BYTES_A_VALUE * sample.n * n_terms,
            f"Balancing {n_terms:,} means of {sample.n:,} units in the {self.view} view",
            Message(
                "Merge rare levels, or use ", Wording('view="comparisons"', "--balance-view comparisons"), "."
            ),
        )

    def _weights(self, stars: Stars, sample: Sample) -> tuple[Floats, float]:
        """Each unit's weight in the view's sum, and the view's mass."""
        dose = sample.doses("MeanBalance")
        if self.view == "comparisons":
            is_unequal = (dose[stars.high] > dose[stars.low]).astype(float)
            high, low = (np.bincount(end, is_unequal, sample.n) for end in (stars.high, stars.low))
            return high - low, len(stars.leaves)
        matched, weights = stars.labels >= 0, np.zeros(sample.n)
        labels = stars.labels[matched]
        if self.view == "slope":
            from_center = pd.Series(
                _standard_dose(sample)[matched] - _standard_dose(sample)[stars.center[matched]]
            )
            weights[matched] = from_center - from_center.groupby(labels).transform("mean")
            return weights, float(weights @ weights)
        rank = pd.Series(dose[matched]).rank(method="dense")
        by_set = rank.groupby(labels)
        is_high = (rank >= by_set.transform("median")) & (rank > by_set.transform("min"))
        share = is_high.groupby(labels).transform("mean")
        weights[matched] = (1 / share).where(is_high, -1 / (1 - share)).where(share > 0, 0.0)
        return weights, float((share > 0).sum())

    def _mass(self, stars: Stars, sample: Sample) -> float:
        return self._weights(stars, sample)[1]

    def _differences(self, stars: Stars, sample: Sample) -> tuple[list[tuple[float, Hashable, str]], float]:
        """Each term's figure, column and label; and how much of a figure rounding may explain."""
        weights, mass = self._weights(stars, sample)
        if not mass:
            return [(0.0, name, label) for name, label, _ in self._standardized(sample)], 0.0
        # Measured from its center's, a value that a whole set shares adds exactly nothing.
        center = np.where(stars.center >= 0, stars.center, np.arange(sample.n))
        terms = self._standardized(sample)
        figures = [(abs(float(weights @ (x - x[center]))) / mass, name, label) for name, label, x in terms]
        return figures, TOLERANCE * len(stars.leaves) / mass

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        differences, rounding = self._differences(stars, sample)
        what = {"comparisons": "means", "weighted": "weighted means", "slope": "slopes"}[self.view]
        if not differences:
            return Finding("equal means", "the columns are constant", True)
        is_open = self.tol == "min"
        difference, name, label = max(
            differences, key=lambda found: found[0] - (0 if is_open else self._tol(found[1]))
        )
        achieved = f"{difference:.4g} SD on {label}"
        if len(differences) > 1:
            achieved += ", the tightest"
        if is_open:
            return Finding("a small imbalance, not proved least", achieved, True)
        return Finding(
            f"{what} within {self._tol(name):g} SD", achieved, difference <= self._tol(name) + rounding
        )

    def _open_limit(self, sample: Sample) -> OpenLimit | None:
        if self.tol != "min":
            return None

        def largest(stars: Stars) -> float:
            return max((difference for difference, _, _ in self._differences(stars, sample)[0]), default=0.0)

        def leeway(stars: Stars) -> float:
            return TOLERANCE * len(stars.leaves) / (self._mass(stars, sample) or math.inf) / 2

        step, levels = levels_of_a_mean(TOL_STEP, sample)
        return OpenLimit(
            "tol",
            "imbalance",
            lambda tol: replace(self, tol=tol),
            largest,
            step=step,
            levels=levels,
            leeway=leeway,
        )

    def _dial(self, sample: Sample) -> Loosening | None:
        if self.tol == "min":
            return None

        def loosened(step: int) -> MeanBalance:
            tol = {name: widened(self._tol(name), step) for name in self.columns}
            return replace(self, tol=tol if isinstance(self.tol, dict) else tol[self.columns[0]])

        widest = max((x.max() for _, _, x in self._standardized(sample)), default=0)
        if self.view == "slope":  # it can be as steep as the nearest two doses allow
            widest /= np.diff(np.unique(_standard_dose(sample))).min(initial=1.0)
        return Loosening(loosened, math.ceil(STEPS_AN_SD * widest))

    def _obstacle(self, rules: Rules, sample: Sample, settings: Any) -> None:
        if self.view == "slope":
            require_cap(rules, sample.n, Argument("MeanBalance"), " in the slope view")


def _standard_dose(sample: Sample) -> Floats:
    dose = sample.doses("MeanBalance")
    from_median = dose - np.median(dose)
    return from_median / (from_median.std(ddof=1) or 1.0)
