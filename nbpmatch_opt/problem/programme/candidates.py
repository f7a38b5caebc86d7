"""The sets and arcs that an integer model may use."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...messages import Argument, Wording
from ..rules import LARGEST_LISTED, Rules
from ..task import Task
from .sets import Sets


def _no_nodes() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Whole sets, and center-to-leaf arcs for sets of three or more.

    The reduced cost of each is a floor under that of any set that uses it.
    """

    sets: Sets
    set_reduced_cost: Floats
    center: Ints = field(default_factory=_no_nodes)
    side: Ints = field(default_factory=_no_nodes)
    leaf: Ints = field(default_factory=_no_nodes)
    arc_reduced_cost: Floats = field(default_factory=_no_nodes)

    @property
    def reduced_costs(self) -> Floats:
        return np.r_[self.set_reduced_cost, self.arc_reduced_cost]

    def up_to(self, threshold: float) -> Candidates:
        sets, arcs = self.set_reduced_cost <= threshold, self.arc_reduced_cost <= threshold
        by_arc = (self.center, self.side, self.leaf, self.arc_reduced_cost)
        return Candidates(self.sets[sets], self.set_reduced_cost[sets], *(values[arcs] for values in by_arc))


class NeedsCap(InputError):
    """Sets must be listed, and may be too large for that."""


def require_listable(task: Task) -> None:
    if task.adds_up:
        return
    cause: tuple[object, ...] = ("set_weight or ", Argument("objective='pairwise'"))
    if task.rules.allowed_sets:
        cause = (Argument("EveryPair") if task.is_clique else "a SetConstraint",)
    elif task.rules.judge_whole_sets:
        cause = (Argument("MeanBalance"), " in any view but 'comparisons'")
    require_cap(task.rules, task.n, *cause)


def require_cap(rules: Rules, n: int, *cause: object) -> None:
    if min(rules.max_size, n) <= LARGEST_LISTED:
        return
    raise NeedsCap(
        "With ",
        *cause,
        f", sets are listed one by one and can hold at most {LARGEST_LISTED} units. Add a cap such as ",
        Wording("constraints=[MaxSize(4)]", command="--max-size 4"),
        ".",
    )
