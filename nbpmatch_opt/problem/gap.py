"""The gap, and the status that follows from it.

The gap is a share of the objective without its *counted* part: the soft caliper's penalties, and any huge
size penalties, discard prices and comparison costs. Those would make a poor design look close. Where costs of
both signs cancel, the objective may be near 0, and so the divisor is at least half of the sum of their sizes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .metrics import Metric
from .settings import Settings
from .stars import Stars
from .status import Status
from .task import Outcome, Task

OPTIMAL_GAP = 1e-6  # about what the solvers' own tolerances leave open
SUM_ROUNDING = 1e-11  # the relative error of a long sum
LAST_DIGITS = 4 * np.finfo(float).eps  # of a sum: a part that is smaller may be lost in it
SOLVER_DIGITS = 1e-10  # of huge comparison costs: they set a solver's scale, and so its tolerances
SHARE_OF_TERMS = 0.5
LEAST_TERM = 1e-3  # of a comparison's distance: its size, if its cost takes all of that off
WHOLE_PENALTY = 1e-9  # a bound that rounding leaves this short of a whole penalty has paid it


@dataclass(frozen=True)
class Cost:
    """A design's objective in two parts, each summed apart from the other."""

    counted: float
    rest: float
    least_price: float = math.inf  # of those in `counted`
    charged: float = 0.0  # the size of the comparison costs in `counted`
    floor: float = 0.0  # under any design's total
    least_size: float = 0.0  # of `rest`, if its terms may cancel

    @classmethod
    def of(cls, task: Task, stars: Stars) -> Cost:
        graph, rules = task.graph, task.rules
        breaks = int(graph.inside_caliper(stars.high, stars.low).sum())
        left_out = graph.units[stars.center < 0]
        surcharges = np.empty(0) if rules.discard_surcharge is None else rules.discard_surcharge[left_out]
        prices = np.r_[task.settings.size_penalty, rules.discard_price, surcharges]
        counts = np.r_[stars.extra_leaves, len(left_out), np.ones(len(surcharges))]
        is_charged = np.isfinite(prices) & (counts > 0)
        prices, counts = prices[is_charged], counts[is_charged]
        is_huge = prices > task.huge_price
        counted_prices = [*prices[is_huge], *([graph.soft_penalty] if breaks and graph.soft_penalty else [])]
        counted = [graph.soft_penalty * breaks, *(prices * counts)[is_huge]]
        rest = total_distance(stars, graph.metric.distances, task.settings) + float(
            prices @ (counts * ~is_huge)
        )
        charged = least_size = 0.0
        if graph.charge is not None:
            whole, remainder = graph.charge.split(graph.units[stars.high], graph.units[stars.low])
            counted.append(math.fsum(whole))
            charged = math.fsum(np.abs(whole))
            counted_prices += [graph.counted_charge] if whole.any() else []
            rest += float(remainder.sum())
            if graph.is_signed:
                distance = graph.metric.distances.between(stars.high, stars.low)
                least_size = (
                    SHARE_OF_TERMS * np.maximum(np.abs(distance + remainder), LEAST_TERM * distance).sum()
                )
        return cls(
            counted=math.fsum(counted),
            rest=rest,
            least_price=float(min(counted_prices, default=math.inf)),
            charged=charged,
            floor=graph.floor,
            least_size=float(least_size),
        )

    @property
    def total(self) -> float:
        return self.counted + self.rest

    @property
    def exact(self) -> Fraction:
        """The total without rounding, by which to rank designs."""
        return Fraction(self.counted) + Fraction(self.rest)

    @property
    def size(self) -> float:
        """That of the rest, by which tolerances are set."""
        return max(abs(self.rest), self.least_size)

    @property
    def yardstick(self) -> float:
        """What the gap is a share of. With no rest, a design can gain only by saving a whole price."""
        return self.size if self.size or not self.counted else self.least_price

    def excess_over(self, bound: float) -> float:
        """The most by which this can exceed the optimum, given a bound that holds both parts in one sum."""
        rounding = LAST_DIGITS * abs(self.counted) + SOLVER_DIGITS * self.charged
        return max(self.total - max(bound, self.floor), 0.0) + rounding

    def excess_in(self, outcome: Outcome) -> float:
        return self.excess_over(outcome.bound) if outcome.excess is None else outcome.excess

    def gap(self, excess: float) -> float:
        if math.isinf(self.total):
            return math.inf
        return 0.0 if excess <= SUM_ROUNDING * self.yardstick else excess / max(self.yardstick, excess)

    def gap_to(self, bound: float) -> float:
        return self.gap(self.excess_over(bound))


def total_distance(stars: Stars, metric: Metric, settings: Settings) -> float:
    """Σ over sets of weight(size) × the mean distance, over comparisons or over all pairs.

    The verifier scores designs by this, so it does not use `Objective`.
    """
    distance = metric.between(stars.high, stars.low)
    if settings.is_edge_sum:
        return float(distance.sum())
    by_set = np.argsort(stars.labels, kind="stable")[stars.n_discarded :]
    total = 0.0
    for size in np.unique(stars.sizes).tolist():
        if settings.objective == "star":
            means = distance[stars.sizes[stars.labels[stars.leaves]] == size].sum() / (size - 1)
        elif settings.objective == "pairwise":
            members = by_set[stars.sizes[stars.labels[by_set]] == size].reshape(-1, size)
            first, second = np.triu_indices(size, 1)
            means = metric.between(members[:, first], members[:, second]).mean(axis=1).sum()
        else:
            raise NotImplementedError(f"the verifier does not know the objective {settings.objective!r}")
        total += math.inf if math.isinf(means) else settings.weight_of(size) * float(means)
    return total


def without_whole_prices(bound: float, prices: list[float]) -> float:
    """What is left of a bound that pays for as many of each price as it can, costliest first."""
    left = max(bound, 0.0)
    for price in sorted(prices, reverse=True):
        left = max(left - price * math.floor(left / price + WHOLE_PENALTY), 0.0)
    return left


def status_of(gap: float, requested: float) -> Status:
    if gap <= OPTIMAL_GAP:
        return Status.OPTIMAL
    return Status.WITHIN_GAP if gap <= requested else Status.TIME_LIMIT
