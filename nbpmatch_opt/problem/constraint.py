"""What every constraint provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Bools, Ints
from ..errors import InputError
from ..io.frames import as_names
from ..messages import Argument
from .rules import LARGEST_LISTED, Limit, Per, Row, Rules, SetTest, View
from .sample import Sample
from .stars import FullyCompared, Stars
from .traits import traits_of

LEVEL_ROUNDING = 1e-9  # of a step: sets that miss an open limit by less meet it


@dataclass(frozen=True)
class Finding:
    """A limit beside what a design achieves."""

    limit: str
    achieved: str
    met: bool


@dataclass(frozen=True)
class Loosening:
    """Ever looser versions of a constraint: `at(1)`, `at(2)` .. `at(steps)`."""

    at: Callable[[int], Constraint]
    steps: int


def _unchanged(value: float) -> float:
    return value


def _no_leeway(stars: Stars) -> float:
    return 0.0


class Levels(Enum):
    """How a design's value lies among the limits that are tried, which decides how the best is sought."""

    WHOLE = auto()  # it is one of them
    DENSE = auto()  # they are so close that each design has its own
    COARSE = auto()  # it is a mean over many units: designs abound between two, but grow hard to find


@dataclass(frozen=True)
class OpenLimit:
    """A limit given as "min" or "max": the search makes it as tight as any design allows.

    The limits tried are `tightest + k · step` for the levels k = 0, 1, .., and each must allow every design
    that the one before allows. So a real-valued limit is settled to within its `step`, which is negative if
    a larger limit is the tighter one.
    """

    argument: str  # the field that was left open
    quantity: str  # what it limits, for messages
    at: Callable[[Any], Constraint]  # the constraint with this number in the field
    reached_by: Callable[[Stars], float]  # the tightest limit that these sets meet, from the raw data
    tightest: float = 0
    step: float = 1
    levels: Levels = Levels.WHOLE
    number_of: Callable[[float], float] = _unchanged  # what `at` takes for a limit, if not the limit itself
    leeway: Callable[[Stars], float] = _no_leeway  # by how much these sets may miss a limit, as rounding
    is_bottleneck: bool = False  # whether it limits every distance, so that nearest partners give a floor
    # Rows that each level widens by one, or whose allowance it raises by one. Counting then gives a floor.
    rows_to_widen: Callable[[], list[Row]] | None = None

    @property
    def word(self) -> str:
        return "min" if self.step > 0 else "max"

    @property
    def superlative(self) -> str:
        return "least" if self.step > 0 else "greatest"

    def at_level(self, level: int) -> Constraint:
        return self.at(self.tightest + level * self.step)

    def held_at(self, stars: Stars) -> Constraint:
        """With the limit that these sets reach. Under any tighter one, prices might prove anything."""
        return self.at(self.number_of(self.reached_by(stars)))

    def level_of(self, stars: Stars) -> int:
        """The first level whose limit these sets meet."""
        return self.level_at(self.reached_by(stars) - math.copysign(self.leeway(stars), self.step))

    def level_at(self, value: float) -> int:
        return max(math.ceil((self.number_of(value) - self.tightest) / self.step - LEVEL_ROUNDING), 0)

    def proved(self, stars: Stars, floor: int) -> str:
        """How near to the best these sets are, if no design has a level below `floor`."""
        level = floor if self.levels is Levels.WHOLE else max(floor - 1, 0)
        apart = abs(self.reached_by(stars) - getattr(self.at_level(level), self.argument))
        if self.level_of(stars) <= (0 if self.levels is Levels.COARSE else floor):
            return f"the {self.superlative} {self.quantity} possible"
        if self.levels is not Levels.WHOLE:  # rounded down, it would claim more than was proved
            apart = float(Context(3, ROUND_CEILING).create_decimal(f"{apart:.9g}"))
        return f"the {self.superlative} {self.quantity}, proved to within {apart:.10g}"


class Constraint(ABC):
    """The members that start with an underscore are hooks: subclasses write them, the package calls them.

    The underscore keeps them apart from the arguments of a user's own constraint.
    """

    _removes_comparisons = False  # whether all it does is to forbid some, which `EveryPair` then extends
    _compares_leaves = False  # whether it is `EveryPair`
    _allows_discards = False  # whether it sets the limit and the prices of discards, as only one may
    _declares_traits = False  # whether `_impose` adds to `rules.traits` all that its functions read

    @abstractmethod
    def _impose(self, rules: Rules, sample: Sample) -> None:
        """Add this constraint to what the solvers see."""

    @abstractmethod
    def _check(self, stars: Stars, sample: Sample) -> Finding:
        """Measure a finished design, without using `Rules`."""

    def _columns(self) -> tuple[Hashable, ...]:
        """The columns of the data that this constraint reads."""
        return ()

    def _dial(self, sample: Sample) -> Loosening | None:
        """How to loosen this constraint, in search of the nearest setting that works."""
        return None

    def _open_limit(self, sample: Sample) -> OpenLimit | None:
        """The limit that was left to the search, if any. `_impose` must then write no rule for it."""
        return None

    def _check_under(self, settings: Any, stars: Stars, sample: Sample) -> Finding:
        """`_check`, on all the pairs for which this constraint holds under these settings."""
        return self._check(self._judged(settings, stars), sample)

    def _open_limit_under(self, settings: Any, sample: Sample) -> OpenLimit | None:
        """Likewise for `_open_limit`."""
        if (limit := self._open_limit(sample)) is None:
            return None
        return replace(
            limit,
            reached_by=lambda stars: limit.reached_by(self._judged(settings, stars)),
            leeway=lambda stars: limit.leeway(self._judged(settings, stars)),
        )

    def _judged(self, settings: Any, stars: Stars) -> Stars:
        return FullyCompared(stars.center) if self._removes_comparisons and settings.every_pair else stars

    def _obstacle(self, rules: Rules, sample: Sample, settings: Any) -> str | None:
        """A counting argument that rules out every design, where a solver would be slow to find it."""
        return None


def rules_of(constraints: Iterable[Constraint], sample: Sample, doses_differ: bool) -> Rules:
    """What the constraints add up to. `doses_differ` says that no two equal doses may be compared."""
    rules = Rules()
    for place, constraint in enumerate(constraints):
        rows_before, tests_before = len(rules.rows), len(rules.allowed)
        constraint._impose(rules, sample)
        rows, tests = rules.rows[rows_before:], rules.allowed[tests_before:]
        rules.traits += traits_of(rows, tests, sample.n, constraint._declares_traits)
        for number, row in enumerate(rows):
            limit = replace(row.limit, constraint=type(constraint).__name__, place=place)
            if len(rows) > 1 and row.limit == Limit():  # a constraint need not say what its rows stand for
                limit = replace(limit, level=f"row {number + 1}")
            rules.rows[rows_before + number] = replace(row, limit=limit)
    sizes = range(rules.min_size, int(min(rules.max_size, LARGEST_LISTED, sample.n)) + 1)
    for test in rules.allowed_sets:
        rules.traits += test.traits(sizes)
    if rules.max_size == 2:  # a rule on pairs only removes comparisons, so a matching can hold it
        rules.allowed += [partial(_allows_pairs, test) for test in rules.allowed_sets]
        rules.allowed_sets = []
        if doses_differ:
            rules.rows = list(map(_over_comparisons, rules.rows))
    return rules


def _over_comparisons(row: Row) -> Row:
    """For pairs of unequal doses the weighted view is that over comparisons, whose search is quicker."""
    if row.set_sum is None or row.set_sum.view is not View.WEIGHTED:
        return row
    # A pair weighs 2, and saved prices are on that scale.
    limit = replace(row.limit, per=Per.COMPARISON, scale=2 * row.limit.scale)
    return replace(row.over_comparisons(-row.per_mass, scale=2), limit=limit)


def _allows_pairs(test: SetTest, i: Ints, j: Ints) -> Bools:
    high, low = np.maximum(i, j), np.minimum(i, j)
    allowed = high != low
    allowed[allowed] = test(high[allowed], low[allowed, None])
    return allowed


def as_constraints(constraints: Any) -> tuple[Constraint, ...]:
    given = () if constraints is None else as_names(constraints)
    for constraint in given:
        if not isinstance(constraint, Constraint):
            raise InputError(f"constraints holds {constraint!r}. List constraints such as nbp.MaxSize(4).")
    if sum(constraint._allows_discards for constraint in given) > 1:
        raise InputError(
            "constraints holds more than one ", Argument("Discard"), ". Give `max_units` and `price` in one."
        )
    return given
