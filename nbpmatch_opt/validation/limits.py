"""One constraint's rules, each as a total over a design's sets and discards that must not pass a limit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..problem.rules import Allowance, PairTest, Row, Rules, SetTest, Within
from ..problem.stars import Stars
from ..problem.task import Task
from .members import Members, require_known

ROUNDING = 1e-12  # of a row's terms: a design that passes the limit by less meets it
LEEWAY = 1e-7  # likewise: a check may let such a design through, so it is not judged


@dataclass(frozen=True, eq=False)
class Side:
    """`terms` gives what each set and discard adds. A row with two limits has two sides."""

    name: str
    terms: Callable[[Members], Floats]
    limit: float = 0.0
    is_rounded: bool = False
    allowance: Allowance | None = None


class Limits:
    def __init__(self, task: Task, rules: Rules, limits_discards: bool) -> None:
        require_known(rules)
        self.task = task
        self.sides = [side for row in rules.rows for side in _sides_of(row)]
        self.sides += _on_sets(rules)
        tests: list[PairTest] = [*rules.allowed, *(Within(codes, 0) for codes in rules.strata)]
        self.sides += [Side("the comparisons allowed", partial(_barred_comparisons, test)) for test in tests]
        if limits_discards:
            self.sides += _on_discards(rules, task.n)
        self.limit = np.array([side.limit for side in self.sides], float)
        self._is_rounded = np.array([side.is_rounded for side in self.sides], bool)
        self._sharing = [
            (np.array([side.allowance is each for side in self.sides]), each.total)
            for each in dict.fromkeys(side.allowance for side in self.sides)
            if each is not None
        ]

    def totals(self, stars: Stars, block: Ints) -> tuple[Floats, Floats]:
        """Each side's total in each block of units, and the size of all its terms."""
        owner = np.where(stars.center < 0, np.arange(self.task.n), stars.center)
        units = np.argsort(owner, kind="stable")
        owners, piece = np.unique(owner[units], return_inverse=True)
        members = Members(self.task, piece, stars.center[units], units)
        totals, sizes = np.zeros((int(block.max()) + 1, len(self.sides))), np.zeros(len(self.sides))
        for place, side in enumerate(self.sides):
            terms = side.terms(members)
            totals[:, place] = np.bincount(block[owners], terms, len(totals))
            sizes[place] = np.abs(terms).sum() + abs(side.limit) + self.task.n
        return totals, sizes * self._is_rounded

    def breach(self, totals: Floats, sizes: Floats, share: float = ROUNDING) -> float:
        """By how much these totals pass their limits in all, beyond this share of their terms."""
        over = np.maximum(totals - self.limit - share * sizes, 0)
        breach = 0.0
        for sharing, allowance in self._sharing:
            breach += max(np.ceil(over[sharing]).sum() - allowance, 0)
            over[sharing] = 0
        return breach + float(over.sum())

    def are_met(self, stars: Stars) -> bool | None:
        """None if the design is too near a limit to tell."""
        (totals,), sizes = self.totals(stars, np.zeros(self.task.n, np.int64))
        if self.breach(totals, sizes, LEEWAY) > 0:
            return False
        return None if self.breach(totals, sizes) > 0 else True


def _sides_of(row: Row) -> list[Side]:
    name = " ".join(filter(None, (row.limit.column, row.limit.level))) or "its row"
    upper = Side(f"{name}, upper", lambda members: members.adds_to(row), row.upper, True, row.allowance)
    lower = Side(f"{name}, lower", lambda members: -members.adds_to(row), -row.lower, True)
    return [side for side in (upper, lower) if side.limit < math.inf]


def _on_sets(rules: Rules) -> list[Side]:
    sides = [Side("the sets allowed", partial(_barred_sets, test)) for test in rules.allowed_sets]
    if rules.max_size < math.inf:
        sides.append(
            Side("the largest size", lambda members: np.maximum(_sizes(members) - rules.max_size, 0))
        )
    if rules.min_size > 2:
        sides.append(Side("the least size", partial(_units_short, rules.min_size)))
    if rules.one_sided:
        sides.append(Side("one-sidedness", _two_sided))
    return sides


def _on_discards(rules: Rules, n: int) -> list[Side]:
    sides = []
    if rules.max_discards < n:
        sides.append(Side("the discards", partial(_discarded, np.ones(n)), rules.max_discards))
    if rules.discard_surcharge is not None and np.isinf(rules.discard_surcharge).any():
        sides.append(Side("the units to keep", partial(_discarded, np.isinf(rules.discard_surcharge))))
    return sides


def _sizes(members: Members) -> Floats:
    """0 for a discard."""
    return np.bincount(members.piece, members.center >= 0).astype(float)


def _units_short(least: int, members: Members) -> Floats:
    sizes = _sizes(members)
    return np.maximum(least - sizes, 0) * (sizes > 0)


def _discarded(counts: np.ndarray, members: Members) -> Floats:
    return np.bincount(members.piece, counts[members.unit] * (members.center < 0)).astype(float)


def _two_sided(members: Members) -> Floats:
    rise = (members.task.dose[members.unit] - members.task.dose[members.center]) * members.is_leaf
    return np.minimum(np.bincount(members.piece, rise > 0), np.bincount(members.piece, rise < 0)).astype(
        float
    )


def _barred_comparisons(test: PairTest, members: Members) -> Floats:
    """Under a test with a width, a comparison counts by its spread, so that near misses come first."""
    barred = (~test(members.high, members.low)).astype(float)
    if isinstance(test, Within) and test.width:
        barred *= np.abs(test.values[members.high] - test.values[members.low]) / test.width
    return np.bincount(members.piece[members.is_leaf], barred, members.n_pieces).astype(float)


def _barred_sets(test: SetTest, members: Members) -> Floats:
    sizes, barred = _sizes(members).astype(np.int64), np.zeros(members.n_pieces)
    for size in np.unique(sizes[sizes > 0]).tolist():
        leaves = members.is_leaf & (sizes[members.piece] == size)
        centers = members.center[leaves][:: size - 1]
        barred[sizes == size] = ~test(centers, members.unit[leaves].reshape(-1, size - 1))
    return barred
