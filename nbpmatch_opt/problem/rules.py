"""Constraints as the solvers see them: set shapes, banned pairs and linear rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import MISSING, dataclass, field, fields, replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from ..arrays import Bools, Floats, Ints
from .sample import within

PairTest = Callable[[Ints, Ints], Bools]
LARGEST_LISTED = 12  # units: the number of sets to list grows exponentially with it


class Per(Enum):
    """What a limit is stated for: the whole design, or a mean over its comparisons, units or mass."""

    DESIGN = auto()
    COMPARISON = auto()
    MATCHED = auto()
    MASS = auto()


@dataclass(frozen=True)
class Limit:
    """The user's limit that a row states. It gives the row its name, and its shadow price a unit.

    One more `unit` of the limit moves the row by `scale`, for each thing that `per` names. `step` is a small
    loosening, by which limits in different units are ranked. `rules_of` fills in the last two fields.
    """

    column: str = ""
    level: str = ""
    unit: str = "unit"
    scale: float = 1.0
    per: Per = Per.DESIGN
    step: float = 1.0
    constraint: str = ""  # the name of its class
    place: int = -1  # among the problem's constraints


class View(Enum):
    """How a whole set weighs its members' values. `programme.set_totals` gives the weights and the mass."""

    SLOPE = auto()
    WEIGHTED = auto()


@dataclass(frozen=True, eq=False)
class SetSum:
    """A set's weighted sum of these values. `dose` is in standard deviations, and both are by unit."""

    view: View
    values: Floats
    dose: Floats


@dataclass(frozen=True, eq=False)
class Allowance:
    """Rows that share one may pass their upper limits, by whole numbers that add up to at most `total`."""

    total: int


@dataclass(frozen=True)
class Variable:
    """One of a user's model. No set adds to it. `place` orders the variables."""

    place: int
    cost: float
    is_whole: bool


@dataclass(frozen=True)
class Row:
    """lower <= (sum over comparisons) + (sum over sets) + (sum over discards) <= upper.

    A comparison adds `per_comparison`, plus `contrast` at its high end less `contrast` at its low end
    (nothing if the doses are equal), plus `coefficient(high, low)`, plus `per_break` inside the caliper.
    A set adds `per_set`, plus its `set_sum`, plus `per_mass` times its mass in that sum's view.
    A discard adds `per_discard`, plus its value in `discarded`.

    A row of a user's model is instead a weighted sum of `parts`. Each is a `variable`, or a row as above.
    """

    lower: float = -math.inf
    upper: float = math.inf
    contrast: tuple[Ints, Floats] | None = None  # the units with a value other than zero, and those values
    coefficient: Callable[[Ints, Ints], Floats] | None = None
    per_comparison: float = 0.0
    per_set: float = 0.0
    per_discard: float = 0.0
    per_break: float = 0.0
    discarded: tuple[Ints, Floats] | None = None  # units and values, as in `contrast`
    support: Ints | None = None  # if known, the only pairs of units whose `coefficient` is not zero
    limit: Limit = Limit()
    set_sum: SetSum | None = None
    per_mass: float = 0.0
    allowance: Allowance | None = None
    parts: tuple[tuple[float, Row], ...] | None = None
    variable: Variable | None = None

    @property
    def name(self) -> str:
        """Its constraint, column and level, and which side it limits if only one."""
        side = {(True, False): "lower", (False, True): "upper"}.get(
            (self.lower > -math.inf, self.upper < math.inf)
        )
        return " ".join(filter(None, (self.limit.constraint, self.limit.column, self.limit.level, side)))

    def over_comparisons(self, limit: float, scale: float = 1.0) -> Row:
        """In place of a row on whole sets: this limit on the mean of its values, high end less low end."""
        assert self.set_sum is not None
        units = np.flatnonzero(self.set_sum.values)
        contrast = (units, scale * self.set_sum.values[units])
        return replace(self, contrast=contrast, per_comparison=-scale * limit, set_sum=None, per_mass=0.0)

    @property
    def key(self) -> Hashable:
        """What it shares with the same row of a problem whose limits differ."""
        return self.name if self.limit.place >= 0 else (self.per_comparison, self.per_set, self.per_discard)


@dataclass(frozen=True, eq=False)
class Within:
    """A pair test that a search tree can prune on: the two values differ by at most `width`."""

    values: Floats
    width: float

    def __call__(self, i: Ints, j: Ints) -> Bools:
        return within(self.values[i], self.values[j], self.width)


@dataclass(frozen=True, eq=False)
class Unlike:
    """A pair test that a search tree can prune on: the two units' codes differ."""

    codes: Ints

    def __call__(self, i: Ints, j: Ints) -> Bools:
        return self.codes[i] != self.codes[j]


@dataclass(frozen=True, eq=False)
class Differs:
    """A coefficient that a search tree can prune on: 1 where the two units' codes differ."""

    codes: Ints

    def __call__(self, high: Ints, low: Ints) -> Floats:
        return (self.codes[high] != self.codes[low]).astype(float)


@dataclass(frozen=True, eq=False)
class BlockCoefficient:
    """A coefficient that is quicker for a whole block, from some units to others that ascend."""

    between: Callable[[Ints, Ints], Floats]
    block: Callable[[Ints, Ints], Floats]
    weight: float = 1.0

    def __call__(self, high: Ints, low: Ints) -> Floats:
        return self.weight * self.between(high, low)

    def weighed_block(self, rows: Ints, columns: Ints, times: float = 1.0) -> Floats:
        block = self.block(rows, columns)
        block *= times * self.weight
        return block


class SetTest(Protocol):
    """A rule that only forbids sets."""

    def __call__(self, centers: Ints, leaves: Ints) -> Bools:
        """Whether each set is allowed. All have one size, and each has a row of `leaves`."""

    def traits(self, sizes: range) -> list[Floats]:
        """What it reads of the units, in sets of these sizes."""


@dataclass
class Rules:
    """What a problem's constraints add up to. Each constraint writes its part."""

    min_size: int = 2
    max_size: float = math.inf
    one_sided: bool = False
    max_discards: int = 0
    discard_price: float = 0.0  # inf asks for the fewest discards first, and adds nothing to the objective
    discard_surcharge: Floats | None = None  # what each unit costs on top of that; inf if it must be kept
    rows: list[Row] = field(default_factory=list)
    even_levels: list[Ints] = field(default_factory=list)  # units with as many high ends as low ends
    strata: list[Ints] = field(default_factory=list)  # only units that agree in all of these are compared
    allowed: list[PairTest] = field(default_factory=list)
    traits: list[Floats] = field(default_factory=list)  # whatever else tells two units apart
    allowed_sets: list[SetTest] = field(default_factory=list)

    @property
    def judge_whole_sets(self) -> bool:
        """Whether some rule cannot be stated comparison by comparison, so that sets must be listed."""
        return bool(self.allowed_sets) or any(row.set_sum is not None for row in self.rows)


def unknown_fields(rules: Rules, of_rules: Collection[str], of_rows: Collection[str]) -> list[str]:
    """The fields that these rules or their rows use, other than the given ones.

    A checker that skipped such a field would check another problem, so each lists those that it knows.
    """
    found = set()
    records: list[Rules | Row] = [rules, *rules.rows]
    for record in records:
        known = of_rules if record is rules else of_rows
        for each in fields(record):
            if each.name not in known:
                value = getattr(record, each.name)
                default = each.default if each.default_factory is MISSING else each.default_factory()
                if type(value) is not type(default) or value != default:
                    found.add(each.name)
    return sorted(found)
