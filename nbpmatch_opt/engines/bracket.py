"""Find the least whole number that works, when every larger one works too."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from ..problem.task import Impossible, Undecided
from ..runtime.progress import Clock

Found = TypeVar("Found")


class Witness(NamedTuple, Generic[Found]):
    """A value that works, and what shows it."""

    value: int
    found: Found


# Given k, a trial returns a witness for a value of at most k, or raises `Impossible` or `Undecided`.
Trial = Callable[[int], Witness[Found]]


class Bracket(Generic[Found]):
    """No number below `floor` works. `found` shows that `best` does; until then `best` is out of range."""

    def __init__(
        self, floor: int, best: int, found: Found | None = None, possible_from: Callable[[int], int] = int
    ) -> None:
        """`possible_from` skips numbers that need no trial."""
        self.floor, self.best, self.found = possible_from(floor), best, found
        self._possible_from = possible_from

    @property
    def proved(self) -> bool:
        return self.found is not None and self.floor >= self.best

    def rule_out_below(self, value: int) -> None:
        self.floor = max(self.floor, self._possible_from(value))

    def attempt(self, value: int, trial: Trial[Found]) -> None:
        try:
            with suppress(Undecided):
                self.best, self.found = trial(value)
        except Impossible:
            self.rule_out_below(value + 1)

    def narrow(
        self,
        trial: Trial[Found],
        clock: Clock,
        share: float = 1.0,
        precision: float = 0.0,
        is_sparse: bool = False,
    ) -> None:
        """Try the floor, and then bisect on a log scale, since the answer is usually near the floor.

        Each trial gets this `share` of the time left. After one that is not decided, the search looks higher.
        It ends within `precision`, as a share of its distance from the floor. `is_sparse` says that few
        numbers are any witness's value, so that every second trial is just under the best.
        """
        origin = too_low = self.floor - 1
        for turn in count():
            if self.best - too_low <= max(1, precision * (too_low - origin)) or clock.remaining <= 0:
                return
            middle = origin + math.isqrt((too_low - origin) * (self.best - origin))
            value = self.best - 1 if is_sparse and turn % 2 else max(middle, too_low + 1)
            with clock.share(share), clock.absorbing():
                self.attempt(value, trial)
            if self.best > value:
                too_low = max(value, self.floor - 1)
