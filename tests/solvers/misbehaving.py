"""Stand-ins for OR-Tools. A worker imports them by name, so this module stays light."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

from nbpmatch_opt.solvers import or_tools, worker


def crash(*graph):
    os.kill(os.getpid(), signal.SIGTERM)


def hang(*graph):
    time.sleep(3600)


def no_library(*graph):
    return or_tools.load(replace(or_tools.EXPORTS[sys.platform], library="absent"))


def no_symbol(*graph):
    return or_tools.load(replace(or_tools.EXPORTS[sys.platform], solve="renamed"))


def no_destructor(*graph):
    return or_tools.load(replace(or_tools.EXPORTS[sys.platform], destroy=None)).solve(*graph)


def nothing(*graph):
    return None


def out_of_range(n, *edges):
    return np.arange(n) + 7


def absent_edges(n, *edges):
    return np.arange(n) ^ 1


def valid_but_dear(n, *edges):
    return np.roll(np.arange(n), n // 2)


def garbled_reply(*graph):
    worker._replies.write(b"cno_such_module\nname\n.")
    worker._replies.flush()
    os._exit(0)


def hang_holding_the_lock():
    """Like a solver that has written its model to a file and started a program."""
    import ctypes

    tempfile.mkstemp(".lp")
    program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(3600)"])
    worker.tell([os.getpid(), program.pid])
    if sys.platform == "win32":
        ctypes.PyDLL("kernel32").Sleep(3_600_000)
    else:
        ctypes.PyDLL(None).sleep(3600)


def package_file():
    return sys.modules["nbpmatch_opt"].__file__
