"""End a worker, and remove its temporary files, once its caller has gone.

This runs as a process of its own, because no thread of a worker can run while a solver holds the
interpreter's lock, as SCIP does. It is run as a script and imports only the standard library.
"""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress

POLL_SECONDS = 0.2
REMOVAL_ATTEMPTS, SECONDS_BETWEEN_ATTEMPTS = 20, 0.05


def end_with_children(pid: int) -> None:
    """End a worker, and any solver program that it has started."""
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)  # its job object ends the rest
        else:
            os.killpg(pid, signal.SIGKILL)


def remove_folder(folder: str) -> None:
    """Try for a second, as a program that is being ended may still hold a file or write one."""
    for _ in range(REMOVAL_ATTEMPTS):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            return
        time.sleep(SECONDS_BETWEEN_ATTEMPTS)


def wait_for_the_end_of(caller: int) -> None:
    """Either sign alone can fail: a fork of the caller holds the pipe open, and Windows never reparents."""
    pipe = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    pipe.start()
    while pipe.is_alive() and _is_running(caller):
        pipe.join(POLL_SECONDS)


def _is_running(caller: int) -> bool:
    # On Windows our parent may be a virtual environment's launcher, which says nothing of the caller.
    return sys.platform == "win32" or os.getppid() == caller


if __name__ == "__main__":
    caller_pid, worker_pid, scratch = sys.argv[1:]
    wait_for_the_end_of(int(caller_pid))
    end_with_children(int(worker_pid))
    remove_folder(scratch)
