"""Constraints as the solvers see them: set shapes, banned pairs and linear rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..arrays import Bools, Floats, Ints

PairTest = Callable[[Ints, Ints], Bools]


@dataclass(frozen=True)
class Row:
    """lower <= (sum over comparisons) + per_set · sets + per_discard · discards <= upper.

    A comparison adds `per_comparison`, plus `contrast` at its high end less `contrast` at its low end
    (nothing if the doses are equal), plus `coefficient(high, low)`.
    """

    lower: float = -math.inf
    upper: float = math.inf
    contrast: tuple[Ints, Floats] | None = None  # the units with a value other than zero, and those values
    coefficient: Callable[[Ints, Ints], Floats] | None = None
    per_comparison: float = 0.0
    per_set: float = 0.0
    per_discard: float = 0.0


@dataclass
class Rules:
    """What a problem's constraints add up to. Each constraint writes its part."""

    min_size: int = 2
    max_size: float = math.inf
    one_sided: bool = False
    max_discards: int = 0
    discard_price: float = 0.0
    rows: list[Row] = field(default_factory=list)
    even_levels: list[Ints] = field(default_factory=list)  # units with as many high ends as low ends
    strata: list[Ints] = field(default_factory=list)  # only units that agree in all of these are compared
    allowed: list[PairTest] = field(default_factory=list)
    traits: list[Floats] = field(default_factory=list)  # whatever else tells two units apart
