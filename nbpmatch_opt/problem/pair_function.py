"""A user's function of a comparison's two ends, called in batches and checked."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from .metrics import PAIRS_AT_ONCE, EdgeMetric
from .sample import Sample, combined, within
from .settings import Settings

LARGEST_VALUE = 1e100  # so that no sum or product overflows
ALL_PAIRS_UP_TO = 100  # units: among more, the survey gives each a few partners
PARTNERS_SURVEYED = 2
PAIRS_ASKED_AGAIN = 64  # to see that a value does not depend on the rest of its batch
SAME_VALUE = 1e-9  # relative: vectorized arithmetic may round by an entry's place in its array


@dataclass(frozen=True, eq=False)
class PairFunction:
    """The function's value for pairs of the sample's units. Equal doses get the mean of both orientations."""

    sample: Sample
    settings: Settings
    function: Callable[..., Any]
    name: str
    columns: dict[Hashable, Any] = field(default_factory=dict)  # those that the function has read
    profile: Ints | None = None  # a code for each unit's values in them, after which no other may be read
    may_forbid: ClassVar[bool] = False  # by returning inf

    def surveyed(self) -> Self:
        """Try the function on some pairs, to learn its columns and to refuse it early."""
        self._require_own_ends(*surveyed_pairs(self.sample))
        return replace(self, profile=combined(list(self.columns.values()), self.sample.n))

    def __call__(self, i: Ints, j: Ints) -> Floats:
        """The value of each comparison, whichever end comes first; 0 for a unit with itself."""
        i, j = np.broadcast_arrays(i, j)
        return self._finished(self._either_way(i, j), i, j)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """The values from `rows` to `columns`, which ascend."""
        block = np.empty((len(rows), len(columns)))
        dose, left, right = self.sample.dose, 0, len(columns)
        if dose is not None and block.size:
            # Beyond the rows' range of doses the high end is known, which saves most of the indexing.
            left = int(np.searchsorted(dose[columns], dose[rows].min(), "left"))
            right = int(np.searchsorted(dose[columns], dose[rows].max(), "right"))
        height = max(PAIRS_AT_ONCE // max(len(columns), 1), 1)
        for start in range(0, len(rows), height):
            some, out = rows[start : start + height, None], block[start : start + height]
            out[:, :left] = self._oriented(some, columns[:left])
            out[:, right:] = self._oriented(columns[right:], some)
        block[:, left:right] = self._either_way(*np.broadcast_arrays(rows[:, None], columns[left:right]))
        return self._finished(block, rows[:, None], columns)

    def as_contrast(self) -> Floats | None:
        """The value at each unit, if the function is that at the high end less that at the low end."""
        units = np.arange(self.sample.n)
        with suppress(InputError):  # It need have no value for ends in the wrong order.
            if self.sample.dose is not None and not self._reads_distance:
                return self._oriented(units, np.zeros_like(units))
        return None

    def _finished(self, values: Floats, i: Ints, j: Ints) -> Floats:
        return values

    def _either_way(self, i: Ints, j: Ints) -> Floats:
        high, low, dose = np.maximum(i, j).ravel(), np.minimum(i, j).ravel(), self.sample.dose
        values = np.empty(i.size)
        for start in range(0, i.size, PAIRS_AT_ONCE):
            part = slice(start, start + PAIRS_AT_ONCE)
            first, second, found = high[part], low[part], values[part]
            found[:] = self._oriented(first, second)
            equal = slice(None) if dose is None else np.flatnonzero(dose[first] == dose[second])
            found[equal] = (found[equal] + self._oriented(second[equal], first[equal])) / 2
        values[high == low] = 0
        return values.reshape(i.shape)

    @cached_property
    def _reads_distance(self) -> bool:
        return _takes_distance(self.function)

    def _oriented(self, high: Ints, low: Ints) -> Floats:
        shape = np.broadcast_shapes(high.shape, low.shape)
        ends = _End(self, high, shape), _End(self, low, shape)
        count = len(ends[0])
        if not count:
            return np.empty(shape)
        more = {"distance": self.sample.metric.between(high, low).ravel()} if self._reads_distance else {}
        try:
            with np.errstate(all="ignore"):  # What matters of these is refused below, with the units' names.
                given = np.asarray(self.function(*ends, **more))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} failed ({type(error).__name__}: {error}) on a batch of {count:,} comparisons "
                f"that starts with {self._named(high, low, 0)}. It takes `high` and `low`, where "
                "`high['column']` is an array with an entry for each comparison, so use np.where in place of "
                "`if`."
            ) from error
        try:
            if given.shape not in ((), (count,)) or given.dtype.kind not in "biufO":
                raise TypeError
            values = np.broadcast_to(given.astype(float, copy=False), count).reshape(shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name} returned {given.dtype} of shape {given.shape} for a batch of {count:,} "
                f"comparisons that starts with {self._named(high, low, 0)}. Return one number for each "
                "comparison."
            ) from None
        if values.min() >= -LARGEST_VALUE and values.max() <= LARGEST_VALUE:
            return values
        is_valid = (np.abs(values) <= LARGEST_VALUE) | (values == np.inf) & self.may_forbid
        ban = ", or inf to forbid the comparison" if self.may_forbid else ""
        way_out = f"Return a number from {-LARGEST_VALUE:g} to {LARGEST_VALUE:g}{ban}."
        return self._without(~is_valid, values, high, low, way_out)

    def _without(self, faulty: Bools, values: Floats, i: Ints, j: Ints, way_out: str) -> Floats:
        """Refuse the faulty values, unless their units are never compared."""
        first, second = (np.broadcast_to(end, values.shape)[faulty] for end in (i, j))
        if (matters := self._may_be_compared(first, second)).any():
            place = int(matters.argmax())
            named = self._named(np.maximum(first, second), np.minimum(first, second), place)
            raise InputError(f"{self.name} gave {values[faulty][place]:g} for {named}. {way_out}")
        return np.where(faulty, np.inf if self.may_forbid else 0.0, values)

    def _may_be_compared(self, i: Ints, j: Ints) -> Bools:
        """As far as the caliper and the distances say."""
        may_be, dose, caliper = i != j, self.sample.dose, self.settings.caliper
        if self.settings.has_hard_caliper and dose is not None and caliper is not None:
            may_be &= ~within(dose[i], dose[j], caliper)
        may_be[may_be] = self.sample.metric.between(i[may_be], j[may_be]) < np.inf
        return may_be

    def _require_own_ends(self, i: Ints, j: Ints) -> None:
        """Each batch would otherwise see another problem, and no bound would hold."""
        values = self(i, j)
        finite = np.abs(values[np.isfinite(values)])
        rounding = SAME_VALUE * float(np.median(finite)) if len(finite) else 0.0
        places = np.arange(len(values))[:: len(values) // PAIRS_ASKED_AGAIN + 1]
        for some in (places[::2], places[1::2], places[-1:]):
            again = self(i[some], j[some])
            differs = ~np.isclose(again, values[some], SAME_VALUE, rounding)
            if differs.any():
                at = int(differs.argmax())
                named = self._named(np.maximum(i, j), np.minimum(i, j), int(some[at]))
                raise InputError(
                    f"{self.name} gave both {values[some][at]:.10g} and {again[at]:.10g} for {named}. A "
                    "value must come from its own two ends alone: work out any mean, scale or random number "
                    "beforehand."
                )

    def _named(self, high: Ints, low: Ints, place: int) -> str:
        a, b = (self.sample.ids[end.flat[place]] for end in np.broadcast_arrays(high, low))
        return f"units {a} (high) and {b} (low)"

    def column(self, name: Hashable) -> Any:
        if name not in self.columns:
            if self.profile is not None:  # Units that differ only in this column may have been merged.
                raise InputError(f"{self.name} reads {name!r} only sometimes. Read it in every call.")
            self.columns[name] = np.asarray(self.sample.column(name, self.name))
        return self.columns[name]


class _End:
    """One end of many comparisons, whose units are broadcast to `shape` and then laid in a line."""

    def __init__(self, function: PairFunction, units: Ints, shape: tuple[int, ...]) -> None:
        self._function, self._units, self._shape = function, units, shape

    def __getitem__(self, name: Hashable) -> Any:
        values = self._function.column(name)[self._units]
        return (
            values.ravel() if values.shape == self._shape else np.broadcast_to(values, self._shape).flatten()
        )

    def __len__(self) -> int:
        return int(np.prod(self._shape))


def _takes_distance(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):  # Some callables have no signature.
        return "distance" in list(inspect.signature(function).parameters)[2:]
    return False


def weighted_sum_of(terms: list[tuple[float, Callable[..., Any]]]) -> Callable[..., Any]:
    """One function for several, each with a weight. It asks for the distances only if one of them does."""
    takes_distance = [_takes_distance(function) for _, function in terms]

    def weighted_sum(high: Any, low: Any, distance: Any = None) -> Any:
        return sum(
            weight
            * np.asarray(function(high, low, distance=distance) if takes else function(high, low), float)
            for (weight, function), takes in zip(terms, takes_distance, strict=True)
        )

    return weighted_sum if any(takes_distance) else lambda high, low: weighted_sum(high, low)


def surveyed_pairs(sample: Sample) -> tuple[Ints, Ints]:
    n, metric = sample.n, sample.metric
    if isinstance(metric, EdgeMetric):
        step = len(metric.keys) // max(PARTNERS_SURVEYED * n, ALL_PAIRS_UP_TO**2) + 1
        return metric.source[::step], metric.target[::step]
    if n <= ALL_PAIRS_UP_TO:
        i, j = np.triu_indices(n, 1)
        return i, j
    units = np.tile(np.arange(n), PARTNERS_SURVEYED)
    return units, (units + np.random.default_rng(0).integers(1, n, len(units))) % n
