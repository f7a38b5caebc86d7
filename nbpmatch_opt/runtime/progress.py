"""The deadline of one call, and the display that shows a long call is alive.

Each step is also logged, at level INFO, to the logger "nbpmatch_opt".
"""

from __future__ import annotations

import logging
import math
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from ..errors import InputError

QUIET_SECONDS = 5.0  # a shorter call shows nothing unless progress is asked for
SECONDS_BETWEEN_LINES = 2.0
SECONDS_BETWEEN_REDRAWS = 0.2

logger = logging.getLogger("nbpmatch_opt")
_pausing = threading.Lock()


def check_progress(progress: Any) -> None:
    if progress not in (True, False, None):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")


class Progress:
    """A tqdm bar in a terminal or a notebook, and throttled lines where standard error is a file or a pipe.

    With `enabled=None` it starts once a call has run long. Leaving its `with` block clears the bar.
    """

    def __init__(self, enabled: bool | None = None, total: int | None = None) -> None:
        check_progress(enabled)
        self.started = time.monotonic()
        self._next_line = self.started + {True: 0.0, None: QUIET_SECONDS, False: math.inf}[enabled]
        self._total = total
        self._bar: Any = None
        self._logged_step = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def report(self, step: str, detail: str = "", done: int = 0) -> None:
        """Show the step under way. `done` counts towards the total, if there is one."""
        text = f"{step}; {detail}" if detail else step
        if step != self._logged_step:
            self._logged_step = step
            logger.info("%s", text)
        now = time.monotonic()
        if now < self._next_line:
            return
        if _is_watched():
            self._next_line = now + SECONDS_BETWEEN_REDRAWS
            self._draw(text, done)
        else:
            self._next_line = now + SECONDS_BETWEEN_LINES
            print(f"[{self.elapsed:5.0f} s] {text}", file=sys.stderr, flush=True)

    def _draw(self, text: str, done: int) -> None:
        if self._bar is None:
            self._bar = _new_bar(self._total, done)
        self._bar.n = done
        self._bar.set_description_str(f"[{self.elapsed:5.0f} s] {text}")


def _is_watched() -> bool:
    """Whether standard error goes to a notebook or a terminal, where a line can be drawn again."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar(total: int | None, done: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without ipywidgets tqdm warns, and then draws a good bar in text.
        from tqdm import auto, std

    if total is None:
        return std.tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
    layout = "{desc} {bar} {remaining} left"
    return auto.tqdm(total=total, initial=done, bar_format=layout, leave=False, dynamic_ncols=True)


class OutOfTime(Exception):
    """Unwinds a search to the place that holds its best design."""


class Clock(Progress):
    """A time limit shared by every step of a call."""

    def __init__(
        self, time_limit: float = math.inf, progress: bool | None = False, is_default: bool = False
    ) -> None:
        """`is_default` says that the user did not choose the limit."""
        super().__init__(progress)
        self.time_limit, self.is_default = time_limit, is_default
        self.interrupted = False
        self.work_left, self.has_stalled = math.inf, False
        self._spent_limit = -math.inf  # the limit that `run_out` gave up on
        self.standing = ""  # the incumbent and the gap, once there are any
        self.part = ""  # the stratum under way, if there are several
        self._pauses = 0  # they nest
        self._paused_at = self._paused_seconds = 0.0

    @property
    def charged(self) -> float:
        """The seconds that count against the limit."""
        return (self._paused_at if self._pauses else self.elapsed) - self._paused_seconds

    @contextmanager
    def paused(self, reason: str) -> Iterator[None]:
        """Charge no time while a thread is in this block. The first says why, unless progress is off."""
        with _pausing:
            is_first = not self._pauses and not self._paused_seconds
            if not self._pauses:
                self._paused_at = self.elapsed
            self._pauses += 1
        try:
            if is_first and math.isfinite(self._next_line):
                self._next_line = self.started
                self.report(reason)
            yield
        finally:
            with _pausing:
                if self._pauses == 1:
                    self._paused_seconds += self.elapsed - self._paused_at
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
        self.report(f"{self.part}: {step}" if self.part else step, self.standing)

    def tick(self, step: str) -> None:
        """Show the step under way, or stop it if the time is up."""
        if self.remaining <= 0:
            raise OutOfTime
        self.note(step)

    @contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        """Give one step its own allowance of work."""
        outer, self.work_left = self.work_left, work
        try:
            yield
        finally:
            self.work_left = outer

    def spend(self, work: float) -> None:
        """Count some work, and stop the step if none is left. Unlike time, the count is the same on each run.

        It is worked out from a step's size, in units of about a second on a laptop.
        """
        if math.isfinite(self.work_left):
            self.work_left -= work
        if self.work_left < 0:
            self.has_stalled = True
            raise OutOfTime

    def run_out(self) -> None:
        """Count the time as up, for this share of it, when too little is left to use."""
        if math.isfinite(self.time_limit):
            self._spent_limit = self.time_limit

    def stop(self, cause: BaseException) -> None:
        """Ctrl-C ends the whole call just as the time limit does."""
        if isinstance(cause, KeyboardInterrupt):
            self.interrupted = True


STOPPED = (OutOfTime, KeyboardInterrupt)
