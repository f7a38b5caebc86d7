"""A user's own linear constraint."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..messages import Argument
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Limit, Row, Rules
from ..problem.sample import Sample
from ..problem.stars import Stars
from .base import TOLERANCE, between, round_numbers
from .contrasts import Contrast, limited, named_columns
from .user_columns import Members, ReadColumns, Units

PAIRS_SAMPLED = 1000  # for the size of a typical coefficient, by which the row is scaled
LEAST_WIDENING = 1e-3  # of a contrast's standard deviation, in the search for limits that work


class LinearConstraint(Constraint):
    """Bounds on a sum over comparisons. Subclass it, set `lower` or `upper`, and write one method.

    That is `contrast` if a comparison adds some value at its high end less that at its low end, and otherwise
    the slower `coefficients`. With `mean = True` the bounds apply to the mean over comparisons instead.

    Examples
    --------
    >>> class MeanGapInX2(nbp.LinearConstraint):
    ...     upper, mean = 1.0, True
    ...
    ...     def coefficients(self, high, low):
    ...         return abs(high["x2"] - low["x2"])
    >>> nbp.match(nbp.datasets.simulated(12), "dose", ["x1"], constraints=[MeanGapInX2()]).violations
    ()
    >>> class CloseSquares(nbp.LinearConstraint):
    ...     lower, upper, mean = -0.5, 0.5, True
    ...
    ...     def contrast(self, units):
    ...         return units[["x1", "x2"]] ** 2
    >>> nbp.match(nbp.datasets.simulated(12), "dose", ["x1"], constraints=[CloseSquares()]).violations
    ()
    """

    lower: float | None = None
    upper: float | None = None
    mean: bool = False
    _declares_traits = True  # `coefficients` sees the data only through `ReadColumns`, which records them

    def coefficients(self, high: Any, low: Any) -> Any:
        """One number for each comparison, from its own two ends alone.

        `high["column"]` and `low["column"]` are NumPy arrays with one entry for each comparison. Where
        the doses are equal, a comparison gets the mean of its two orientations.
        """
        raise NotImplementedError

    def contrast(self, units: Any) -> Any:
        """One number for each unit, or a column of them for each of several sums, which share the limits.

        `units["column"]` is a NumPy array and `units[["a", "b"]]` a DataFrame, in the order of the table's
        rows. A comparison adds the value at its high end less that at its low end, or 0 for equal doses.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _range(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        numeric = isinstance(lower, numbers.Real) and isinstance(upper, numbers.Real)
        if not numeric or not lower <= upper or (math.isinf(lower) and math.isinf(upper)):
            raise InputError(f"{self!r} needs a number for `lower`, `upper` or both, with lower <= upper.")
        return float(lower), float(upper)

    def _impose(self, rules: Rules, sample: Sample) -> None:
        if _has_contrast(self):
            sample.doses(repr(self))
            rules.rows += [row for contrast in _contrasts(self, sample) for row in contrast.rows()]
            return
        lower, upper = self._range()
        columns = ReadColumns(sample, repr(self), "coefficients")
        ends = np.random.default_rng(0).integers(sample.n, size=(2, PAIRS_SAMPLED))
        typical = float(np.abs(self._evaluate(columns, ends.max(axis=0), ends.min(axis=0))).mean())
        scale = typical if typical > 0 else 1.0
        columns.frozen = True
        rules.traits.extend(columns.values())
        limit = Limit(scale=1 / scale, step=scale)
        row = Row(coefficient=partial(self._evaluate, columns, scale=scale), limit=limit)
        rules.rows += limited(row, lower / scale, upper / scale, self.mean)

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        lower, upper = self._range()
        limit = f"{'mean' if self.mean else 'sum'} {between(lower, upper)}"
        if self.mean and not stars.n_sets:
            return Finding(limit, "no comparisons", True)
        if _has_contrast(self):
            dose = sample.doses(repr(self))
            found = [(each.name, *each.measure(stars, dose)) for each in _contrasts(self, sample)]
            name, total, met = min(found, key=lambda each: (each[2], min(each[1] - lower, upper - each[1])))
            where = f" on {name}, the tightest" if len(found) > 1 else ""
            return Finding(limit, f"{total:,.6g}{where}", met)
        terms = self._evaluate(ReadColumns(sample, repr(self), "coefficients"), stars.high, stars.low)
        if self.mean:
            terms /= len(terms)
        total = float(terms.sum())
        rounding = TOLERANCE * float(np.abs(terms).sum())
        return Finding(limit, f"{total:,.6g}", lower - rounding <= total <= upper + rounding)

    def _dial(self, sample: Sample) -> Loosening | None:
        if not _has_contrast(self):
            return None
        lower, upper = self._range()
        contrasts, from_zero = _contrasts(self, sample), max(lower, -upper, 0)
        least = min(filter(None, [from_zero, *(each.spread for each in contrasts)]), default=1.0)
        margins = round_numbers(LEAST_WIDENING * least, from_zero + max(each.reach for each in contrasts))

        def loosened(step: int) -> _Widened:
            limits = (
                float(f"{limit:.10g}") for limit in (lower - margins[step - 1], upper + margins[step - 1])
            )
            return _Widened(self, next(limits), next(limits), self.mean)

        return Loosening(loosened, len(margins))

    def _evaluate(self, columns: ReadColumns, high: Ints, low: Ints, scale: float = 1.0) -> Floats:
        """The coefficients over `scale`. Equal doses get the mean of their two orientations."""
        shape = np.broadcast_shapes(high.shape, low.shape)
        high, low = (ends.ravel() for ends in np.broadcast_arrays(high, low))
        values = self._oriented(columns, high, low)
        dose = columns.sample.dose
        equal = np.ones(len(high), bool) if dose is None else dose[high] == dose[low]
        values[equal] = (values[equal] + self._oriented(columns, low[equal], high[equal])) / 2
        return values.reshape(shape) / scale

    def _oriented(self, columns: ReadColumns, high: Ints, low: Ints) -> Floats:
        if not len(high):
            return np.empty(0)
        given = self.coefficients(Members(columns, high), Members(columns, low))
        try:
            values = np.broadcast_to(np.asarray(given, float), high.shape).copy()
        except (TypeError, ValueError):
            raise InputError(f"{self!r}: coefficients must return one number for each comparison.") from None
        faulty = np.flatnonzero(~np.isfinite(values) & (high != low))
        if len(faulty):
            a, b = columns.sample.ids[[high[faulty[0]], low[faulty[0]]]]
            raise InputError(
                f"{self!r}: the coefficient of units {a} and {b} is not finite. Use ",
                Argument("Forbid"),
                " to ban a pair.",
            )
        values[high == low] = 0
        return values


@dataclass(frozen=True, repr=False, eq=False)
class _Widened(LinearConstraint):
    """A user's contrast under other limits. Their class may have no way to be given any."""

    original: LinearConstraint
    lower: float
    upper: float
    mean: bool

    def __repr__(self) -> str:
        return (
            f"{self.original!r} with its {'mean' if self.mean else 'sum'} {between(self.lower, self.upper)}"
        )

    def contrast(self, units: Any) -> Any:
        return self.original.contrast(units)


def _has_contrast(constraint: LinearConstraint) -> bool:
    """Whether it is written with `contrast`, and not with `coefficients`. It must have just one."""

    def is_written(name: str) -> bool:
        return getattr(type(constraint), name) is not getattr(LinearConstraint, name)

    if is_written("contrast") == is_written("coefficients"):
        fault = "both {} and {}. Keep" if is_written("contrast") else "neither {} nor {}. Write"
        methods = fault.format("`contrast(self, units)`", "`coefficients(self, high, low)`")
        raise InputError(f"{constraint!r} defines {methods} one of them.")
    return is_written("contrast")


def _contrasts(constraint: LinearConstraint, sample: Sample) -> list[Contrast]:
    owner, limits = repr(constraint), constraint._range()
    order = np.argsort(sample.rows)  # the table's, so that values from outside `units` line up too
    given = constraint.contrast(Units(ReadColumns(sample, owner, "contrast"), order))
    columns = named_columns(given, order, sample, owner)
    contrasts = [Contrast(name, values, *limits, constraint.mean) for name, values in columns.items()]
    for each in contrasts:
        if each.has_outliers:
            which = f" {each.name!r}" if each.name else ""
            raise InputError(
                f"{owner}: the contrast{which} has values so far from the rest, as that of unit "
                f"{sample.ids[np.abs(each.values).argmax()]}, that rounding would hide the other "
                "differences. Cap them, take logarithms, or give them a column of their own."
            )
    return contrasts
