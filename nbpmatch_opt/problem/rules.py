"""Constraints as the solvers see them: set shapes, banned pairs and linear rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..arrays import Bools, Floats, Ints
from .sample import within

PairTest = Callable[[Ints, Ints], Bools]


@dataclass(frozen=True)
class Row:
    """lower <= (sum over comparisons) + per_set · sets + (sum over discards) <= upper.

    A comparison adds `per_comparison`, plus `contrast` at its high end less `contrast` at its low end
    (nothing if the doses are equal), plus `coefficient(high, low)`, plus `per_break` inside the caliper.
    A discard adds `per_discard`, plus its value in `discarded`.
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


@dataclass(frozen=True, eq=False)
class Within:
    """A pair test that a search tree can prune on: the two values differ by at most `width`."""

    values: Floats
    width: float

    def __call__(self, i: Ints, j: Ints) -> Bools:
        return within(self.values[i], self.values[j], self.width)


@dataclass(frozen=True, eq=False)
class Differs:
    """A coefficient that a search tree can prune on: 1 where the two units' codes differ."""

    codes: Ints

    def __call__(self, high: Ints, low: Ints) -> Floats:
        return (self.codes[high] != self.codes[low]).astype(float)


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
