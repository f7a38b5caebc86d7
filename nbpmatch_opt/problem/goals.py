"""What is minimized before the objective, in lexicographic order.

First come the limits that constraints leave open, in the order given. Then come the counts that have an
infinite price: discards, and then extra leaves. `engines.lexicographic` settles each in the same way.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from .constraint import Levels, OpenLimit
from .problem import Problem
from .rules import Row
from .stars import Stars
from .task import Task

Stated = TypeVar("Stated", Problem, Task)


class Goal(ABC, Generic[Stated]):
    """It gives each design a level, a whole number from 0 that is better the lower it is."""

    @property
    @abstractmethod
    def aim(self) -> str:
        """Such as "the fewest discards"."""

    @property
    @abstractmethod
    def unproved(self) -> str:
        """The note on a design whose level is not proved least."""

    @property
    def levels(self) -> Levels:
        return Levels.WHOLE

    @abstractmethod
    def of(self, stated: Problem | Task, stars: Stars) -> int:
        """The level of these sets."""

    @abstractmethod
    def at_most(self, stated: Stated, level: int, /) -> Stated:
        """With only the designs of this level or less."""

    def possible_from(self, stated: Stated, level: int, /) -> int:
        """The first level from this one on that parity does not rule out."""
        return level


@dataclass(frozen=True)
class TightestLimit(Goal[Problem]):
    """The open limit of the constraint at this place. It holds for all strata together."""

    place: int
    limit: OpenLimit

    @property
    def aim(self) -> str:
        return f"the {self.limit.superlative} {self.limit.quantity}"

    @property
    def unproved(self) -> str:
        limit = self.limit
        return f"Time ran out before the {limit.quantity} was proved to be the {limit.superlative} possible."

    @property
    def levels(self) -> Levels:
        return self.limit.levels

    def of(self, stated: Problem | Task, stars: Stars) -> int:
        return self.limit.level_of(stars)

    def at_most(self, problem: Problem, level: int) -> Problem:
        constraints = list(problem.settings.constraints)
        constraints[self.place] = self.limit.at_level(level)
        return Problem(
            problem.sample, replace(problem.settings, constraints=tuple(constraints)), problem.graph.charge
        )


class Count(Goal[Task]):
    """Something that the objective charges for by number. It adds up over strata, so each settles its own."""

    name: str
    none: Row  # the row that allows none of them

    @property
    def aim(self) -> str:
        return f"the fewest {self.name}"

    @property
    def unproved(self) -> str:
        return f"Time ran out before the {self.name} were proved fewest."

    @abstractmethod
    def price(self, task: Task) -> float: ...

    @abstractmethod
    def priced_at(self, task: Task, price: float) -> Task: ...

    def at_most(self, task: Task, count: int) -> Task:
        return task.with_rules(rows=[*task.rules.rows, replace(self.none, upper=count)])

    def at_least(self, task: Task, count: int) -> Task:
        row = replace(self.none, lower=count, upper=math.inf)
        return task.with_rules(rows=[*task.rules.rows, row])


class Breaks(Count):
    name = "caliper breaks"
    none = Row(upper=0, per_break=1)

    def price(self, task: Task) -> float:
        return task.graph.soft_penalty

    def priced_at(self, task: Task, price: float) -> Task:
        return replace(task, graph=replace(task.graph, penalty=price))

    def of(self, stated: Problem | Task, stars: Stars) -> int:
        return int(stated.graph.inside_caliper(stars.high, stars.low).sum())

    def at_most(self, task: Task, count: int) -> Task:
        return super().at_most(task, count) if count else self.priced_at(task, math.inf)


class ExtraLeaves(Count):
    name = "extra leaves"
    none = Row(upper=0, per_comparison=1, per_set=-1)

    def price(self, task: Task) -> float:
        return task.settings.size_penalty if task.rules.max_size > 2 else 0.0

    def priced_at(self, task: Task, price: float) -> Task:
        return task.with_size_penalty(price)

    def of(self, stated: Problem | Task, stars: Stars) -> int:
        return stars.extra_leaves

    def at_most(self, task: Task, count: int) -> Task:
        if count == 0 and task.rules.min_size == 2:
            return task.with_rules(max_size=2)
        return super().at_most(task, count)

    def possible_from(self, task: Task, count: int) -> int:
        """Without discards, the extra leaves are the units less twice the sets."""
        return count if task.rules.max_discards else count + (task.n - count) % 2


class Discards(Count):
    name = "discards"
    none = Row(upper=0, per_discard=1)

    def price(self, task: Task) -> float:
        return task.rules.discard_price if task.rules.max_discards else 0.0

    def priced_at(self, task: Task, price: float) -> Task:
        return task.with_rules(discard_price=price)

    def of(self, stated: Problem | Task, stars: Stars) -> int:
        return stars.n_discarded

    def at_most(self, task: Task, count: int) -> Task:
        return task.with_rules(max_discards=min(count, task.rules.max_discards))

    def possible_from(self, task: Task, count: int) -> int:
        size = task.rules.min_size
        return count + (task.n - count) % size if size == task.rules.max_size else count


def open_limits(problem: Problem) -> tuple[TightestLimit, ...]:
    settings = problem.settings
    limits = (constraint._open_limit_under(settings, problem.sample) for constraint in settings.constraints)
    return tuple(TightestLimit(place, limit) for place, limit in enumerate(limits) if limit is not None)


def goals_of(problem: Problem) -> tuple[Goal[Any], ...]:
    prices = (Discards(), problem.rules.discard_price), (ExtraLeaves(), problem.settings.size_penalty)
    return (*open_limits(problem), *(count for count, price in prices if math.isinf(price)))


def priorities(problem: Problem, stars: Stars) -> tuple[int, ...]:
    """The sets' level on each goal. Designs rank by these before their objectives."""
    return tuple(goal.of(problem, stars) for goal in goals_of(problem))


def counts_first(task: Task, stars: Stars) -> tuple[int, ...]:
    """The sets' number of each thing whose price is infinite."""
    return tuple(
        count.of(task, stars) for count in (Discards(), ExtraLeaves()) if math.isinf(count.price(task))
    )


def costliest_count(task: Task) -> Count:
    """Of counts with equal prices, the first in the order of `goals_of`."""
    return max((Discards(), ExtraLeaves(), Breaks()), key=lambda count: count.price(task))
