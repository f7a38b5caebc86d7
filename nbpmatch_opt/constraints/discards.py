"""Leaving units out, and keeping those that stay representative."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import number, whole_number
from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..io.columns import indicators, require_numbers
from ..messages import Argument, Message, Wording
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Row, Rules
from ..problem.sample import Sample
from ..problem.stars import Stars
from .base import TOLERANCE, column_names


@dataclass(frozen=True, repr=False)
class Discard(Constraint):
    """Units may be left out: at most `max_units` of them, at a `price` in the objective, or both.

    Parameters
    ----------
    max_units : int, optional
        The most units that may be left out.
    price : float or str
        What each adds to the objective, or a column of such prices. `math.inf` asks for the fewest discards
        first and the least distance second, and adds nothing.
    keep : str or list, optional
        A boolean column, or a list of ids, of the units that may not be left out.
    """

    max_units: int | None = None
    price: float | str = 0.0
    keep: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.price, str):
            object.__setattr__(self, "price", number("Discard: price", self.price, infinite=True))
        if self.max_units is not None:
            object.__setattr__(self, "max_units", whole_number("Discard: max_units", self.max_units))
        elif self.price == 0:
            kept = "every unit" if self.keep is None else "every unit that it could"
            raise InputError(
                Argument("Discard"),
                " needs ",
                Wording("`max_units` or a `price`", command="a number of units, or a --discard-price"),
                f" above 0, or it would drop {kept}.",
            )
        if self.keep is not None and not isinstance(self.keep, str):
            ids = list(self.keep) if np.iterable(self.keep) else None
            if ids is None or any(isinstance(each, bool | np.bool_) for each in ids):
                raise InputError(
                    Argument("Discard"), ": keep must be the name of a boolean column, or a list of ids."
                )
            object.__setattr__(self, "keep", tuple(ids))

    def __repr__(self) -> str:
        given = [] if self.max_units is None else [f"max_units={self.max_units}"]
        if self.price:
            given.append(
                f"price={self.price!r}" if isinstance(self.price, str) else f"price={self.price:.10g}"
            )
        if self.keep is not None:
            given.append(
                f"keep={self.keep!r}" if isinstance(self.keep, str) else f"keep=[{listed(self.keep)}]"
            )
        return f"Discard({', '.join(given)})"

    def _columns(self) -> tuple[Hashable, ...]:
        return tuple(name for name in (self.price, self.keep) if isinstance(name, str))

    def prices_of(self, sample: Sample) -> Floats:
        """What leaving out each unit adds to the objective."""
        if not isinstance(self.price, str):
            return np.full(sample.n, self.price if math.isfinite(self.price) else 0.0)
        prices = require_numbers(_complete(sample, self.price, "Discard: price"), "Discard: price")
        if (prices < 0).any():
            below = listed(sample.ids[prices < 0])
            raise InputError(
                Argument("Discard"),
                f": the prices in {self.price!r} must be at least 0, unlike those of {below}.",
            )
        return prices

    def _kept(self, sample: Sample) -> Bools:
        if isinstance(self.keep, str):
            values = _complete(sample, self.keep, "Discard: keep").astype(object)
            if not values.isin([0, 1]).all():
                raise InputError(
                    Argument("Discard"), f": keep names {self.keep!r}, which must hold only True and False."
                )
            return values.to_numpy() == 1
        kept = np.zeros(sample.n, bool)
        if self.keep:
            kept[sample.units_of(self.keep, "Discard: keep")] = True
        return kept

    def _impose(self, rules: Rules, sample: Sample) -> None:
        prices, kept = self.prices_of(sample), self._kept(sample)
        rules.max_discards = sample.n if self.max_units is None else min(self.max_units, sample.n)
        rules.discard_price = float(prices.min()) if isinstance(self.price, str) else self.price
        if kept.all():
            rules.max_discards = 0  # so that counting can see an odd unit out
        surcharge = np.where(kept, np.inf, prices - prices.min())
        if surcharge.any():
            rules.discard_surcharge = surcharge
            rules.traits.append(np.unique(surcharge, return_inverse=True)[1])

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        limit = "any number discarded" if self.max_units is None else f"at most {self.max_units:,} discarded"
        achieved = f"{stars.n_discarded:,} discarded"
        met = self.max_units is None or stars.n_discarded <= self.max_units
        if self.keep is None:
            return Finding(limit, achieved, met)
        kept = self._kept(sample)
        lost = int((kept & (stars.center < 0)).sum())
        limit += f", none of the {kept.sum():,} to keep"
        return Finding(limit, f"{achieved}, {lost:,} of those to keep", met and not lost)

    def _dial(self, sample: Sample) -> Loosening:
        most = sample.n if self.max_units is None else self.max_units
        return Loosening(lambda step: replace(self, max_units=most + step), sample.n - most)


def _complete(sample: Sample, name: str, role: str) -> Any:
    """A column in which a gap cannot be imputed, since no value would be a fair guess."""
    if name in sample.imputed:
        raise InputError(
            Argument(role),
            f": column {name!r} has missing values. Fill them, or use ",
            Argument("missing='drop'"),
            ".",
        )
    return sample.column(name, role)


@dataclass(frozen=True, repr=False)
class TargetMeans(Constraint):
    """The mean over matched units, each counted once, is within `tol` standard deviations of its target.

    Parameters
    ----------
    targets : dict or list
        A target for each column. Given names alone, the targets are the whole sample's means, and a
        category keeps the share of each level.
    tol : float
        In standard deviations of the whole sample.
    """

    targets: Any
    tol: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", number("TargetMeans: tol", self.tol))
        if not hasattr(self.targets, "items"):
            object.__setattr__(self, "targets", column_names("TargetMeans", self.targets))
            return
        targets = dict(self.targets.items())
        column_names("TargetMeans", list(targets))
        for name, target in targets.items():
            if not isinstance(target, numbers.Real) or not math.isfinite(target):
                raise InputError(f"TargetMeans: the target for {name!r} must be a number, not {target!r}.")
        object.__setattr__(self, "targets", {name: float(target) for name, target in targets.items()})

    def __repr__(self) -> str:
        targets = self.targets if isinstance(self.targets, dict) else list(self.targets)
        return f"TargetMeans({targets!r}, tol={self.tol!r})"

    def _columns(self) -> tuple[Hashable, ...]:
        return tuple(self.targets)

    def _off_target(self, sample: Sample) -> Iterator[tuple[str, Floats]]:
        """Each unit's distance from each target, in standard deviations."""
        for name in self.targets:
            values = sample.column(name, "TargetMeans")
            if isinstance(self.targets, dict):
                x = _numbers_or_truths(values)
                yield str(name), _standardized(x, self.targets[name], name)
                continue
            matrix, labels = indicators(values)
            skipped = len(labels) == 2  # one of two levels says it all
            for label, x in zip(labels[skipped:], matrix.T[skipped:], strict=True):
                if np.ptp(x) > 0:
                    yield label, _standardized(x, x.mean(), name)

    def _impose(self, rules: Rules, sample: Sample) -> None:
        # The matched units' sum is the sample's less the discards', and so is their number.
        for _, off in self._off_target(sample):
            discarded, room = (np.arange(sample.n), off), self.tol * sample.n
            rules.rows.append(Row(lower=off.sum() - room, discarded=discarded, per_discard=-self.tol))
            rules.rows.append(Row(upper=off.sum() + room, discarded=discarded, per_discard=self.tol))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        limit, matched = f"means within {self.tol:g} SD of their targets", stars.center >= 0
        if not matched.any():
            return Finding(limit, "no matched units", True)
        misses = [(abs(float(off[matched].mean())), label) for label, off in self._off_target(sample)]
        miss, label = max(misses, default=(0.0, "constant columns"))
        achieved = f"{miss:.4g} SD on {label}"
        if len(misses) > 1:
            achieved += ", the furthest"
        return Finding(limit, achieved, miss <= self.tol + TOLERANCE)

    def _dial(self, sample: Sample) -> Loosening:
        furthest = max((np.abs(off).max() for _, off in self._off_target(sample)), default=0)
        return Loosening(
            lambda step: replace(self, tol=round(self.tol + step / 100, 10)), math.ceil(100 * furthest)
        )

    def _obstacle(self, rules: Rules, sample: Sample, settings: Any) -> str | None:
        if rules.max_discards or self._check(Stars(np.arange(sample.n)), sample).met:
            return None
        return Message(
            "With no ",
            Argument("Discard"),
            " every unit is matched, so the means are those of the whole sample.",
        )


def _numbers_or_truths(values: Any) -> Floats:
    if values.astype(object).isin([0, 1]).all():
        return (values.astype(object) == 1).to_numpy(float)
    return require_numbers(values, "TargetMeans")


def _standardized(x: Floats, target: float, name: Hashable) -> Floats:
    if np.ptp(x) == 0 and x[0] != target:
        raise InputError(f"TargetMeans: {name!r} is {x[0]:g} in every row, so its mean cannot be {target:g}.")
    return (x - target) / (x.std(ddof=1) or 1.0)
