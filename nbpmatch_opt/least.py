"""Find the least whole number that works, when every larger one works too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

Found = TypeVar("Found")


class Least(Generic[Found]):
    """Gallops up from `lowest`, then bisects. If a trial raises, what was learnt so far is kept here."""

    def __init__(self, lowest: int, highest: int, found: Found | None = None) -> None:
        """`found`, if given, is what works at `highest`."""
        self.lowest, self.highest, self.found = lowest, highest, found

    @property
    def proved(self) -> bool:
        return self.found is not None and self.lowest >= self.highest

    def search(self, trial: Callable[[int], tuple[int, Found] | None]) -> None:
        """`trial(k)` gives None if k fails, or else a value of at most k that works, and its witness."""
        stride = 0
        while self.lowest <= self.highest and not self.proved:
            value = min(self.lowest + stride, (self.lowest + self.highest) // 2)
            result = trial(value)
            if result is None:
                self.lowest, stride = value + 1, 2 * stride + 1
            else:
                self.highest, self.found = result
