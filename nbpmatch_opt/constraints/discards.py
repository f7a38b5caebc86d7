"""Leaving units out."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import number, whole_number
from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..io.columns import require_numbers
from ..messages import Argument, Wording
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Rules
from ..problem.sample import Sample
from ..problem.stars import Stars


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
    _allows_discards = True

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
            if ids is None or any(isinstance(label, bool | np.bool_) for label in ids):
                raise InputError(
                    Argument("Discard"), ": keep must be the name of a boolean column, or a list of ids."
                )
            object.__setattr__(self, "keep", tuple(ids))

    def __repr__(self) -> str:
        given = [] if self.max_units is None else [f"max_units={self.max_units}"]
        if self.price:
            price = repr(self.price) if isinstance(self.price, str) else f"{self.price:.10g}"
            given.append(f"price={price}")
        if self.keep is not None:
            keep = repr(self.keep) if isinstance(self.keep, str) else f"[{listed(self.keep)}]"
            given.append(f"keep={keep}")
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
        prices = self.prices_of(sample)
        kept = self._kept(sample)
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
