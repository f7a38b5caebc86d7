"""The deadline of one call, and the lines that show a long call is alive."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 5.0
SECONDS_BETWEEN_LINES = 2.0


class Progress:
    """Throttled lines on standard error. With `enabled=None` they start once a call has run long."""

    def __init__(self, enabled: bool | None = None) -> None:
        self.started = time.monotonic()
        self._next_line = self.started + {True: 0.0, None: QUIET_SECONDS, False: math.inf}[enabled]

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def report(self, text: str) -> None:
        now = time.monotonic()
        if now >= self._next_line:
            self._next_line = now + SECONDS_BETWEEN_LINES
            print(f"[{self.elapsed:5.0f} s] {text}", file=sys.stderr, flush=True)


class OutOfTime(Exception):
    """Unwinds a search to the place that holds its best design."""


class Clock(Progress):
    """A time limit shared by every step of a call."""

    def __init__(self, time_limit: float = math.inf, progress: bool | None = False) -> None:
        super().__init__(progress)
        self.time_limit = time_limit
        self.interrupted = False
        self._spent_limit = -math.inf
        self.standing = ""  # the incumbent and the gap, once there are any
        self.kept: dict[type, Any] = {}  # work that a later step of the same call may use again
        self._excused, self._pauses, self._paused_at = 0.0, 0, 0.0

    @property
    def charged(self) -> float:
        """The seconds that count against the limit."""
        return (self._paused_at if self._pauses else self.elapsed) - self._excused

    def pause(self, reason: str) -> None:
        """Stop charging time until `resume`. The first pause says why, unless progress is off."""
        if not self._pauses:
            self._paused_at = self.elapsed
            if not self._excused and math.isfinite(self._next_line):
                self._next_line = self.started
                self.report(reason)
        self._pauses += 1

    def resume(self) -> None:
        if self._pauses == 1:
            self._excused += self.elapsed - self._paused_at
        self._pauses -= 1

    @property
    def remaining(self) -> float:
        if self.interrupted or self.time_limit <= self._spent_limit:
            return 0.0
        return max(0.0, self.time_limit - self.charged)

    @property
    def deadline(self) -> float:
        """The limit as a time of day, which another process can read."""
        return time.time() + self.remaining

    @classmethod
    def until(cls, deadline: float) -> Clock:
        return cls(deadline - time.time())

    @contextmanager
    def share(self, fraction: float, most_seconds: float = math.inf) -> Iterator[None]:
        """Give one step only this fraction of the time that is left."""
        whole = self.time_limit
        self.time_limit = min(whole, self.charged + min(fraction * self.remaining, most_seconds))
        try:
            yield
        finally:
            self.time_limit = whole

    @contextmanager
    def absorbing(self) -> Iterator[None]:
        """Go on after this step even if the time limit or Ctrl-C cuts it short."""
        try:
            yield
        except STOPPED as cause:
            self.stop(cause)

    def note(self, step: str) -> None:
        self.report(f"{step}; {self.standing}" if self.standing else step)

    def tick(self, step: str) -> None:
        """Show the step under way, or stop it if the time is up."""
        if self.remaining <= 0:
            raise OutOfTime
        self.note(step)

    def run_out(self) -> None:
        """Count the time as up, for this share of it, when too little is left to use."""
        if math.isfinite(self.time_limit):
            self._spent_limit = self.time_limit

    def stop(self, cause: BaseException) -> None:
        """Ctrl-C ends the whole call just as the time limit does."""
        self.interrupted |= isinstance(cause, KeyboardInterrupt)


STOPPED = (OutOfTime, KeyboardInterrupt)
