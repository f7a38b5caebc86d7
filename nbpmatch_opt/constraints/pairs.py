"""Constraints on which two units are compared."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arguments import number_or_days, whole_number
from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from ..io.columns import require_numbers
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Differs, Limit, Row, Rules, Unlike, Within
from ..problem.sample import Sample, within
from ..problem.stars import Stars
from .base import column_names, shown


@dataclass(frozen=True, repr=False)
class ExactMatch(Constraint):
    """All units of a set agree in these columns."""

    columns: Any
    _removes_comparisons = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", column_names("ExactMatch", self.columns))

    def __repr__(self) -> str:
        return f"ExactMatch({shown(self.columns)})"

    def _columns(self) -> tuple[Hashable, ...]:
        return self.columns

    def _impose(self, rules: Rules, sample: Sample) -> None:
        rules.strata.append(sample.cells(self.columns, "ExactMatch"))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        cell = sample.cells(self.columns, "ExactMatch")
        mixed = int((cell[stars.high] != cell[stars.low]).sum())
        return Finding("no comparison across strata", f"{mixed:,} across", mixed == 0)


@dataclass(frozen=True, repr=False)
class AntiExact(Constraint):
    """A center differs from each of its leaves in every one of these columns.

    Two leaves may agree, unless there is `EveryPair`.
    """

    columns: Any
    _removes_comparisons = True
    _declares_traits = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", column_names("AntiExact", self.columns))

    def __repr__(self) -> str:
        return f"AntiExact({shown(self.columns)})"

    def _columns(self) -> tuple[Hashable, ...]:
        return self.columns

    def _impose(self, rules: Rules, sample: Sample) -> None:
        for name in self.columns:
            level = sample.cells([name], "AntiExact")
            rules.traits.append(level)
            rules.allowed.append(Unlike(level))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        levels = (sample.cells([name], "AntiExact") for name in self.columns)
        alike = int(np.any([level[stars.high] == level[stars.low] for level in levels], axis=0).sum())
        return Finding("no comparison within a level", f"{alike:,} within", alike == 0)


@dataclass(frozen=True, repr=False)
class NearExact(Constraint):
    """All but `max_mismatches` of the comparisons agree in these columns.

    A comparison that differs in several of the columns counts once.
    """

    columns: Any
    max_mismatches: int
    _declares_traits = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", column_names("NearExact", self.columns))
        most = whole_number("NearExact: max_mismatches", self.max_mismatches)
        object.__setattr__(self, "max_mismatches", most)

    def __repr__(self) -> str:
        return f"NearExact({shown(self.columns)}, max_mismatches={self.max_mismatches})"

    def _columns(self) -> tuple[Hashable, ...]:
        return self.columns

    def _impose(self, rules: Rules, sample: Sample) -> None:
        cell = sample.cells(self.columns, "NearExact")
        if self.max_mismatches == 0:
            rules.strata.append(cell)
            return
        rules.traits.append(cell)
        limit = Limit(", ".join(map(str, self.columns)), unit="mismatch")
        rules.rows.append(Row(upper=self.max_mismatches, coefficient=Differs(cell), limit=limit))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        cell = sample.cells(self.columns, "NearExact")
        mixed = int((cell[stars.high] != cell[stars.low]).sum())
        limit = f"at most {self.max_mismatches:,} comparisons that differ"
        return Finding(limit, f"{mixed:,} that differ", mixed <= self.max_mismatches)

    def _dial(self, sample: Sample) -> Loosening:
        return Loosening(lambda step: replace(self, max_mismatches=self.max_mismatches + step), sample.n)


@dataclass(frozen=True, repr=False)
class Near(Constraint):
    """A covariate caliper: each leaf is `within` this much of its center, in the column's own units.

    For dates those are days, and `within` may be a duration.
    """

    column: Hashable
    within: float
    _removes_comparisons = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "within", number_or_days("Near: within", self.within))

    def __repr__(self) -> str:
        return f"Near({self.column!r}, within={self.within:.10g})"

    def _columns(self) -> tuple[Hashable, ...]:
        return (self.column,)

    def _values(self, sample: Sample) -> Floats:
        return require_numbers(sample.column(self.column, "Near"), "Near")

    def _impose(self, rules: Rules, sample: Sample) -> None:
        rules.allowed.append(Within(self._values(sample), self.within))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        x = self._values(sample)
        widest = np.abs(x[stars.high] - x[stars.low]).max(initial=0)
        met = bool(within(x[stars.high], x[stars.low], self.within).all())
        return Finding(f"differences at most {self.within:g}", f"largest {widest:.6g}", met)


@dataclass(frozen=True, repr=False)
class _NamedPairs(Constraint):
    """What `Forbid` and `Force` share: a list of pairs of ids."""

    pairs: Any
    _declares_traits = True

    def __post_init__(self) -> None:
        pairs = self.pairs.itertuples(index=False) if hasattr(self.pairs, "itertuples") else self.pairs
        try:
            # An id of two letters would unpack as a pair, so text is made to fail.
            pairs = (() if isinstance(pair, str) else pair for pair in pairs)
            named = tuple((a, b) for a, b in pairs)
        except (TypeError, ValueError):
            raise InputError(
                f"{type(self).__name__} takes a list of pairs of ids, such as [('a', 'b')]."
            ) from None
        for a, b in named:
            if a == b:
                raise InputError(f"{type(self).__name__} pairs unit {a!r} with itself. Name two units.")
        object.__setattr__(self, "pairs", named)

    def __repr__(self) -> str:
        more = f", and {len(self.pairs) - 3:,} more" if len(self.pairs) > 3 else ""
        return f"{type(self).__name__}([{', '.join(map(repr, self.pairs[:3]))}{more}])"

    def _units(self, sample: Sample) -> Ints:
        """The distinct pairs, each as (low, high)."""
        units = sample.units_of([label for pair in self.pairs for label in pair], type(self).__name__)
        return np.unique(np.sort(units.reshape(-1, 2)), axis=0)

    def _single_out(self, rules: Rules, sample: Sample) -> Ints:
        """Keep the named units apart from their twins, and return a key for each pair."""
        units = self._units(sample)
        trait = np.full(sample.n, -1)
        trait[units] = units
        rules.traits.append(trait)
        return units[:, 0] * sample.n + units[:, 1]

    def _compared(self, stars: Stars, sample: Sample) -> Bools:
        low, high = self._units(sample).T
        return np.isin(low * sample.n + high, stars.low * sample.n + stars.high)


def _is_listed(keys: Ints, n: int, i: Ints, j: Ints, *, invert: bool = False) -> Bools:
    """Whether each pair's key, low · n + high, is listed. Only pairs of two named units are looked up."""
    named = np.zeros(n, bool)
    named[keys // n] = named[keys % n] = True
    found = named[i] & named[j]
    i, j = (ends[found] for ends in np.broadcast_arrays(i, j))
    found[found] = np.isin(np.minimum(i, j) * n + np.maximum(i, j), keys)
    return ~found if invert else found


class Forbid(_NamedPairs):
    """None of these pairs of ids is a comparison. Without `EveryPair`, both may be leaves of one center."""

    _removes_comparisons = True

    def _impose(self, rules: Rules, sample: Sample) -> None:
        rules.allowed.append(partial(_is_listed, self._single_out(rules, sample), sample.n, invert=True))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        compared = self._compared(stars, sample)
        limit = f"none of {len(compared):,} pairs compared"
        return Finding(limit, f"{compared.sum():,} compared", not compared.any())


class Force(_NamedPairs):
    """Each of these pairs of ids is a comparison. Its set may have other leaves too."""

    def _impose(self, rules: Rules, sample: Sample) -> None:
        keys = self._single_out(rules, sample)
        is_forced = partial(_is_listed, keys, sample.n)
        limit = Limit(unit="forced pair")
        rules.rows.append(
            Row(lower=len(keys), coefficient=is_forced, support=self._units(sample), limit=limit)
        )

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        compared = self._compared(stars, sample)
        limit = f"all {len(compared):,} pairs compared"
        return Finding(limit, f"{compared.sum():,} compared", bool(compared.all()))
