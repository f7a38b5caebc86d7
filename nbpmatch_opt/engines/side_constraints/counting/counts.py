"""Counts that the objective may price far above any distance: caliper breaks, extra leaves and discards."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from ....problem.rules import Row
from ....problem.stars import Stars
from ....problem.task import Task
from .bounds import CountingBound


class Count(ABC):
    """How to read one count from a design, and how to price or limit it in a task."""

    name: str
    none: Row  # the row that allows none of them

    @abstractmethod
    def price(self, task: Task) -> float: ...

    @abstractmethod
    def priced_at(self, task: Task, price: float) -> Task: ...

    @abstractmethod
    def of(self, task: Task, stars: Stars) -> int: ...

    def at_most(self, task: Task, count: int) -> Task:
        return task.with_rules(rows=[*task.rules.rows, replace(self.none, upper=count)])

    def at_least(self, task: Task, count: int) -> Task:
        row = replace(self.none, lower=count, upper=math.inf)
        return task.with_rules(rows=[*task.rules.rows, row])

    def possible_from(self, task: Task, count: int) -> int:
        """The first count from this one on that parity does not rule out."""
        return count


class Breaks(Count):
    name = "caliper breaks"
    none = Row(upper=0, per_break=1)

    def price(self, task: Task) -> float:
        return task.graph.soft_penalty

    def priced_at(self, task: Task, price: float) -> Task:
        return replace(task, graph=replace(task.graph, penalty=price))

    def of(self, task: Task, stars: Stars) -> int:
        return int(task.graph.inside_caliper(stars.high, stars.low).sum())


class ExtraLeaves(Count):
    name = "extra leaves"
    none = Row(upper=0, per_comparison=1, per_set=-1)

    def price(self, task: Task) -> float:
        return task.settings.size_penalty if task.rules.max_size > 2 else 0.0

    def priced_at(self, task: Task, price: float) -> Task:
        return task.with_size_penalty(price)

    def of(self, task: Task, stars: Stars) -> int:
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

    def of(self, task: Task, stars: Stars) -> int:
        return stars.n_discarded

    def at_most(self, task: Task, count: int) -> Task:
        return task.with_rules(max_discards=min(count, task.rules.max_discards))

    def possible_from(self, task: Task, count: int) -> int:
        return count + (task.n - count) % 2 if task.rules.max_size == 2 else count


@dataclass(frozen=True, eq=False)
class DearCount:
    """A count of this price, which the task's last row holds at or above its floor."""

    price: float
    floor: CountingBound


def dearest_count(task: Task) -> Count:
    return max((Discards(), ExtraLeaves(), Breaks()), key=lambda count: count.price(task))
