"""What the user asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import choice, number
from ..errors import InputError
from ..messages import Argument
from .constraint import Constraint
from .objective import OBJECTIVES


@dataclass(frozen=True)
class Settings:
    """The arguments of a problem, under the names that `match` gives them."""

    dose: Hashable | None = None
    covariates: tuple[Hashable, ...] = ()
    id: Hashable | None = None
    distance: str | Callable[..., Any] = "mahalanobis"  # "given" for a matrix or an edge table
    weights: Mapping[Hashable, float] | None = None
    missing: str = "error"
    caliper: float | None = 0.0
    caliper_penalty: float = math.inf
    size_penalty: float = 0.0
    objective: str = "star"
    set_weight: Callable[[int], float] | None = None
    constraints: tuple[Constraint, ...] = ()
    dose_score: bool | Hashable = False  # True to fit it, or else its column
    cluster: Hashable | None = None
    formula: str | None = None  # only a record: `dose` and `covariates` name its columns
    computed: tuple[str, ...] = ()  # the columns that the formula added to the table
    comparison_cost: Callable[[Any, Any], Any] | None = None
    independent_rows: bool = False  # `cluster=False`: each row got its own dose

    def __post_init__(self) -> None:
        choice("objective", self.objective, tuple(OBJECTIVES))
        for name in ("caliper_penalty", "size_penalty"):
            object.__setattr__(self, name, number(name, getattr(self, name), infinite=True))
        if self.caliper is not None:
            object.__setattr__(self, "caliper", number("caliper", self.caliper))
        if self.set_weight is not None and not callable(self.set_weight):
            raise InputError("set_weight must be a function of a set's size, such as `lambda size: 1`.")
        if self.comparison_cost is not None and not callable(self.comparison_cost):
            raise InputError(
                "comparison_cost must be a function of the two ends, such as "
                "`lambda high, low: abs(high['age'] - low['age'])`."
            )
        if self.every_pair and self.soft_penalty and self.dose is not None:
            raise InputError(
                Argument("EveryPair"),
                " holds the caliper between any two members, so it takes no soft caliper. Leave out ",
                Argument("caliper_penalty"),
                ".",
            )
        if self.dose_score is None or isinstance(self.dose_score, np.bool_):
            object.__setattr__(self, "dose_score", bool(self.dose_score))

    @property
    def score_columns(self) -> tuple[Hashable, ...]:
        """The column that holds the dose score, if the user gave one."""
        return () if isinstance(self.dose_score, bool) else (self.dose_score,)

    @property
    def every_pair(self) -> bool:
        """Whether any two members of a set must be admissible as a comparison."""
        return any(constraint._compares_leaves for constraint in self.constraints)

    @property
    def may_hide_clusters(self) -> bool:
        """Whether the user has said neither that the dose belongs to groups, nor that it does not."""
        return self.cluster is None and not self.independent_rows

    @property
    def is_edge_sum(self) -> bool:
        """Whether a set's distance is the plain sum over its comparisons. The engines ask `Objective`."""
        return self.objective == "star" and self.set_weight is None

    @property
    def finite_size_penalty(self) -> float:
        """What an extra leaf adds to the objective. An infinite penalty ranks designs but adds nothing."""
        return self.size_penalty if math.isfinite(self.size_penalty) else 0.0

    @property
    def has_hard_caliper(self) -> bool:
        return self.caliper is not None and math.isinf(self.caliper_penalty)

    @property
    def soft_penalty(self) -> float:
        """What a comparison inside a soft caliper adds to the objective."""
        soft = self.caliper is not None and math.isfinite(self.caliper_penalty)
        return self.caliper_penalty if soft else 0.0

    def without_comparison_cost(self) -> Settings:
        """The same rules. A saved design holds no code for the cost, and its rows need none."""
        return replace(self, comparison_cost=None)

    def weight_of(self, size: int) -> float:
        """What multiplies the mean distance in a set of this size, as the checkers state it."""
        return size - 1.0 if self.set_weight is None else number(f"set_weight({size})", self.set_weight(size))
