"""Run a function in another process, so that a crash or a hang there cannot take the caller down.

A worker also keeps apart the copies of HiGHS in `highspy` and `ortools`. It is a plain subprocess, as
`multiprocessing` would need a `__main__` guard and cannot start from another pool's worker.
"""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ..errors import SolverError
from ..progress import Clock, OutOfTime

GRACE_SECONDS = 1.5  # for a solver that keeps its own time limit to hand back what it has
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

_idle: dict[tuple[int, str], list[Worker]] = defaultdict(list)
_replies: IO[bytes] | None = None  # set inside a worker


class WorkerDied(SolverError):
    pass


class Worker:
    def __init__(self) -> None:
        self.log = tempfile.TemporaryFile()  # noqa: SIM115  It lives as long as the process.
        home = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
        lifeline = os.pipe() if sys.platform == "linux" else ()
        self.lifeline = [os.fdopen(end, "wb") for end in lifeline[1:]]
        self.process = subprocess.Popen(
            [sys.executable, "-c", START, *filter(None, sys.path), home],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the caller to handle
            pass_fds=lifeline[:1],
        )
        if lifeline:
            _end_group_on_close(lifeline[0], self.process.pid)
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=_read, args=(self.process.stdout, self.messages), daemon=True).start()

    def _write(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError), self.process.stdin as pipe:
            while (request := self.requests.get()) is not None:
                pipe.write(request)
                pipe.flush()

    def post(self, function: Callable[..., Any], *args: Any) -> None:
        """Start a call whose result is not needed."""
        self.requests.put(pickle.dumps((function, args, False), pickle.HIGHEST_PROTOCOL))

    def call(
        self,
        clock: Clock,
        step: str,
        function: Callable[..., Any],
        *args: Any,
        on_news: Any = None,
        grace: float = GRACE_SECONDS,
    ) -> Any:
        """`function(*args)`. Whatever it passes to `tell` goes to `on_news`."""
        clock.tick(step)
        deadline = clock.elapsed + clock.remaining + grace
        try:
            self.requests.put(pickle.dumps((function, args, True), pickle.HIGHEST_PROTOCOL))
            while clock.elapsed < deadline:
                try:
                    kind, content = self.messages.get(timeout=0.2)
                except queue.Empty:
                    clock.note(step)
                    continue
                if kind == "result":
                    return content
                if kind != "news":
                    raise SolverError(content) if kind == "error" else WorkerDied(self._last_words(step))
                on_news(content)
                clock.note(step)
            raise OutOfTime
        except BaseException:
            self.kill()
            raise

    def _last_words(self, step: str) -> str:
        try:
            code = self.process.wait(timeout=2)
        except subprocess.TimeoutExpired:
            return f"The solver's process sent a garbled reply during: {step}."
        self.log.seek(0)
        said = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
        return f"The solver's process ended with code {code} during: {step}. {''.join(said)}".strip()

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def kill(self) -> None:
        if self.alive:
            with suppress(OSError):
                _kill_group(self.process.pid)
        self.process.wait()
        self.requests.put(None)
        for file in (self.log, *self.lifeline):
            file.close()


def _end_group_on_close(read_end: int, leader: int) -> None:
    """Have Linux end a worker, by SIGIO, when this pipe's other end closes with its caller.

    `_leave_with` cannot run while a solver holds the interpreter's lock, as SCIP does.
    """
    import fcntl

    with suppress(OSError):
        fcntl.fcntl(read_end, fcntl.F_SETOWN, -leader)
        fcntl.fcntl(read_end, fcntl.F_SETFL, os.O_ASYNC)
    os.close(read_end)


def _kill_group(leader: int) -> None:
    """End a worker, and a solver program that it may have started."""
    if os.name == "posix":
        os.killpg(leader, signal.SIGKILL)
    else:
        os.kill(leader, signal.SIGTERM)


@contextmanager
def borrowed(kind: str) -> Iterator[Worker]:
    """A worker that has only ever run this kind of job. It is kept for the next call."""
    idle = _idle[os.getpid(), kind]  # a forked child must not share its parent's
    try:
        worker = idle.pop()
    except IndexError:
        worker = Worker()
    if not worker.alive:
        worker.kill()
        worker = Worker()
    try:
        yield worker
    finally:
        if worker.alive:
            idle.append(worker)


@atexit.register
def _dismiss() -> None:
    for (owner, _), workers in _idle.items():
        while workers and owner == os.getpid():
            workers.pop().kill()


def _read(pipe: IO[bytes], into: queue.SimpleQueue[Any]) -> None:
    with pipe, suppress(Exception):  # the end of the pipe, or bytes that are no pickle
        while True:
            into.put(pickle.load(pipe))
    into.put(("ended", None))


def tell(content: Any, kind: str = "news") -> None:
    """Send word from inside a worker to its caller."""
    assert _replies is not None
    _replies.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
    _replies.flush()


def serve() -> None:
    global _replies
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a solver prints can garble a reply
    threading.Thread(target=_leave_with, args=(os.getppid(),), daemon=True).start()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, args, wanted = pickle.load(sys.stdin.buffer)
        try:
            result = function(*args)
        except Exception as error:
            tell(f"The solver failed: {type(error).__name__}: {error}", "error")
        else:
            if wanted:
                tell(result, "result")


def _leave_with(parent: int) -> None:
    """Do not go on solving for a caller that has been killed."""
    while os.getppid() == parent:
        time.sleep(1)
    _kill_group(os.getpid())
