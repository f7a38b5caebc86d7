"""A certificate: prices from which anyone can work out a lower bound again, with no solver."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, grouped
from ..problem.price_list import DISCARDS, EXTRA_LEAVES, SETS, OddSetPrices
from ..problem.problem import Problem
from ..problem.rules import Row
from ..problem.sample import Sample
from ..problem.settings import Settings
from ..problem.stars import Stars
from ..problem.task import Task

COUNTS = ("sets", "extra_leaves", "discards")


@dataclass(frozen=True, eq=False)
class PartPrices:
    """The prices of one part of a problem. Its units are numbered from 0, in the sample's order."""

    by_unit: Floats
    by_row: Floats  # for each row of the constraints
    by_count: Floats  # for each of COUNTS
    by_level: Floats  # for each level of a fine balance without slack
    odd_sets: OddSetPrices


@dataclass(frozen=True, eq=False)
class Certificate:
    """Prices for each of `parts_of` a problem, and the `reason` if there are none or they certify nothing.

    `bound` is what they are said to prove. It is None until someone has priced every comparison at them.
    Prices that certify nothing still give shadow prices, and a start.
    """

    parts: tuple[PartPrices, ...] = ()
    bound: float | None = None
    reason: str | None = None

    @property
    def is_one_part(self) -> bool:
        return len(self.parts) == 1

    @property
    def certifies(self) -> bool:
        return bool(self.parts) and self.reason is None


@dataclass(frozen=True, eq=False)
class Part:
    """Units that can be matched without regard to the others, and the limits that prices may be laid on.

    `counts` holds a row for each of COUNTS, with limits that the best design meets.
    """

    task: Task
    counts: tuple[Row, ...]

    @property
    def most_leaves(self) -> int:
        _, extra_leaves, _ = self.counts
        return 1 if extra_leaves.upper == 0 else int(min(self.task.rules.max_size, self.task.n)) - 1

    def needs_an_odd_one_out(self, level: Ints) -> bool:
        """Whether this finely balanced level must have a discard, or a center with more than one leaf.

        It holds an even number of ends of comparisons: one for each matched unit and extra leaf.
        """
        return len(level) % 2 == 1 and not self.task.compares_equal_doses


def parts_of(sample: Sample, settings: Settings, stars: Stars, as_one: bool = False) -> list[Part]:
    """The strata if nothing ties them together, and otherwise the whole. It is that too if solved `as_one`.

    Goals that rank before the objective, such as the least slack, are held at what `stars` achieves.
    """
    constraints = list(settings.constraints)
    for place, constraint in enumerate(constraints):
        if limit := constraint._open_limit_under(settings, sample):
            constraints[place] = limit.held_at(stars)
    whole = Task.of(Problem(sample, replace(settings, constraints=tuple(constraints))))
    if as_one or whole.rules.rows or whole.discards_are_rationed:
        tasks = [whole.with_strata_as_edges()]
    else:
        stratum = whole.stratum
        tasks = [whole.among(units) for units in grouped(stratum, int(stratum.max()) + 1)]
    return [Part(task, _limits_on_counts(task, stars)) for task in tasks]


def _limits_on_counts(task: Task, stars: Stars) -> tuple[Row, ...]:
    """The rows of `Part.counts`. An infinite price holds its count to at most that of `stars`."""
    rules, n = task.rules, task.n
    center = stars.center[task.graph.units]
    discarded = int((center < 0).sum())
    sets = int((center == task.graph.units).sum())

    most_discards = discarded if math.isinf(rules.discard_price) else min(rules.max_discards, n)
    fewest_discards = 0
    if rules.max_size == 2:  # pairs hold an even number of units
        fewest_discards = n % 2
        most_discards -= (n - most_discards) % 2

    # The extra leaves are the matched units less twice the sets.
    fewest_extra = 0 if most_discards else n % 2
    most_extra = n - discarded - 2 * sets if math.isinf(task.settings.size_penalty) else math.inf

    fewest_sets = np.ceil((n - most_discards) / min(rules.max_size, n))
    return (
        replace(SETS, lower=float(fewest_sets), upper=n // rules.min_size),
        replace(EXTRA_LEAVES, lower=fewest_extra, upper=most_extra),
        replace(DISCARDS, lower=fewest_discards, upper=most_discards),
    )


def costs_add_up(task: Task) -> bool:
    """Whether a set costs the sum of its comparisons, so that sorting finds a center's best leaves."""
    settings = task.settings
    plain_pairs = (
        settings.objective == "pairwise" and task.rules.max_size == 2 and settings.set_weight is None
    )
    return settings.is_edge_sum or plain_pairs
