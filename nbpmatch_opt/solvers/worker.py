"""Run a function in another process, so that a crash or a hang there cannot take the caller down.

A worker also keeps apart the copies of HiGHS in `highspy` and `ortools`. It is a plain subprocess, as
`multiprocessing` would need a `__main__` guard and cannot start from another pool's worker.
"""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import re
import subprocess
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ..errors import SolverError
from ..runtime.parallel import python_program
from ..runtime.progress import Clock, OutOfTime
from . import watchdog
from .windows_job import end_children_with_this_process

GRACE_SECONDS = 0.5  # for a solver that keeps its own time limit to hand back what it has
POLL_SECONDS = 0.1  # between updates of the progress display
EXIT_SECONDS = 2  # for a worker whose replies have ended to exit too
SOLVER_SETTING = re.compile("PATH|LICEN[CS]E|GUROBI|GRB|CPLEX|XPRESS")
PACKAGE = __name__.partition(".")[0]
# The worker loads the caller's own copy of the package, whatever the path would now find first.
START = f"""
import sys
origin, *sys.path[:] = sys.argv[1:]
from importlib.util import module_from_spec, spec_from_file_location
spec = spec_from_file_location({PACKAGE!r}, origin)
sys.modules[spec.name] = module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
from {__name__} import serve
serve()
"""

_idle: dict[tuple[int, str], list[Worker]] = defaultdict(list)
_replies: IO[bytes] | None = None  # set inside a worker


class Worker:
    """A process that runs pickled calls in order. It replies with "news", a "result" or an "error"."""

    def __init__(self) -> None:
        python, self.settings = _interpreter(), _solver_settings()
        self.log = tempfile.TemporaryFile()  # noqa: SIM115  It lives as long as the process.
        self.scratch = tempfile.mkdtemp(prefix="nbpmatch-")
        temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), self.scratch)
        self.process = _start_python(
            [python, "-c", START, str(sys.modules[PACKAGE].__file__), *_import_path()],
            stdout=subprocess.PIPE,
            stderr=self.log,
            env=os.environ | temporary | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self.watchdog = _start_python(
            [python, "-I", "-S", watchdog.__file__, str(os.getpid()), str(self.process.pid), self.scratch],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=os.path.abspath(os.sep),
        )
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
        self.requests.put(_request(function, args, wanted=False))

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
            self.requests.put(_request(function, args, wanted=True))
            while clock.elapsed < deadline:
                try:
                    kind, content = self.messages.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    clock.note(step)
                    continue
                if kind == "result":
                    return content
                if kind == "error":
                    raise SolverError(content)
                if kind == "ended":
                    raise SolverError(self._failure(step))
                on_news(content)
                clock.note(step)
            raise OutOfTime
        except BaseException:
            self.kill()
            raise

    def _failure(self, step: str) -> str:
        try:
            code = self.process.wait(timeout=EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return f"The solver's process sent a garbled reply during: {step}."
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        said = lines[-1] if lines else ""
        return f"The solver's process ended with code {code} during: {step}. {said}".strip()

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def kill(self) -> None:
        """End the worker and its solver program, and remove their files."""
        if self.log.closed:
            return
        watchdog.end_with_children(self.process.pid)
        self.process.kill()
        self.process.wait()
        self.requests.put(None)
        watchdog.remove_folder(self.scratch)
        self.watchdog.kill()
        self.watchdog.communicate()
        self.log.close()


def _request(function: Callable[..., Any], args: tuple[Any, ...], wanted: bool) -> bytes:
    try:
        folder = os.getcwd()
    except OSError:
        folder = None
    return pickle.dumps((function, args, wanted, folder), pickle.HIGHEST_PROTOCOL)


def _import_path() -> list[str]:
    """The working folder goes last: it may have changed, and its files must not hide a library."""
    path = [os.path.abspath(entry) for entry in sys.path if entry]
    return [*path, ""] if "" in sys.path else path


def _interpreter() -> str:
    if found := python_program():
        return found
    if getattr(sys, "frozen", False):
        why = "a frozen program has none. Run it from an installed Python"
    else:
        why = f"sys.executable is {sys.executable!r}. Set it to one"
    raise SolverError(
        f"The solvers run in a second Python program, and {why}. Only method='auto' without side "
        "constraints needs none."
    )


def _solver_settings() -> dict[str, str]:
    """The variables by which a process finds programs, libraries and licences."""
    return {name: value for name, value in os.environ.items() if SOLVER_SETTING.search(name)}


def _start_python(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start an interpreter out of the reach of Ctrl-C, which is for the caller to handle."""
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        options["start_new_session"] = True
    return subprocess.Popen(command, stdin=subprocess.PIPE, **options)


@contextmanager
def borrowed(kind: str) -> Iterator[Worker]:
    """A worker that has only ever run this kind of job. It is kept for the next call."""
    idle = _idle[os.getpid(), kind]  # a forked child must not share its parent's
    try:
        worker = idle.pop()
    except IndexError:
        worker = Worker()
    has_folder = os.path.isdir(worker.scratch)  # systems clear out old temporary folders
    if not (worker.alive and has_folder and worker.settings == _solver_settings()):
        worker.kill()
        worker = Worker()
    try:
        yield worker
    finally:
        if worker.alive:
            idle.append(worker)
        else:
            worker.kill()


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


@contextmanager
def _in_folder(folder: str | None) -> Iterator[None]:
    """Work in the caller's folder, as a solver's options may name files. Leave it, so it can be deleted."""
    try:
        os.chdir(folder or tempfile.gettempdir())
    except OSError:  # CBC cannot run in a deleted folder.
        os.chdir(tempfile.gettempdir())
    try:
        yield
    finally:
        os.chdir(os.path.abspath(os.sep))


def serve() -> None:
    global _replies
    _replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a solver prints can garble a reply
    end_children_with_this_process()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, args, wanted, folder = pickle.load(sys.stdin.buffer)
        try:
            with _in_folder(folder):
                result = function(*args)
        except Exception as error:
            tell(f"The solver failed: {type(error).__name__}: {error}", "error")
        else:
            if wanted:
                tell(result, "result")
