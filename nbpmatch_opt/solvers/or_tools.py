"""OR-Tools' `MinCostPerfectMatching`, which has no Python wrapper, called through its C++ symbols.

This is not a supported interface. It aborts on a negative cost, checks no node numbers and has no time
limit, so it is only ever called in a worker, and only after it has solved a known graph.
"""

from __future__ import annotations

import ctypes
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Ints

PREFIX = "_ZN19operations_research22MinCostPerfectMatching"
MATCHES_WORD = 4  # the object's fifth word points to its vector of matches
SOLVED = (0, 3)  # 3 is a valid matching whose total cost overflowed


def perfect_matching(n: int, i: Ints, j: Ints, cost: Ints) -> Ints:
    """Each node's mate in a cheapest perfect matching. Costs are whole numbers of at least 0."""
    return _solve(_library(), n, i, j, cost)


@cache
def _library() -> Any:
    spec = find_spec("ortools")
    folders = spec.submodule_search_locations if spec else None
    files = sorted(file for folder in folders or () for file in Path(folder).glob(".libs/libortools.*"))
    if not files:
        raise OSError("the ortools package has no shared library here")
    library = ctypes.CDLL(str(files[0]))
    # Greedy would take the free edge 1-2 and pay 9.
    known = np.array([[0, 1, 2, 0], [1, 2, 3, 3], [2, 0, 2, 9]])
    if _solve(library, 4, *known).tolist() != [1, 0, 3, 2]:
        raise OSError("OR-Tools gave a wrong matching for a known graph")
    return library


def _solve(library: Any, n: int, i: Ints, j: Ints, cost: Ints) -> Ints:
    if min(cost.min(), i.min(), j.min()) < 0 or max(i.max(), j.max()) >= n or (i == j).any():
        raise ValueError("an edge is a loop, or has a negative cost or an unknown end")
    reset, add_edge, solve, destroy = (
        getattr(library, PREFIX + name) for name in ("5ResetEi", "15AddEdgeWithCostEiil", "5SolveEv", "D1Ev")
    )
    add_edge.argtypes = [ctypes.c_void_p, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
    matching = (ctypes.c_uint64 * 64)()
    reset(matching, n)
    address = ctypes.addressof(matching)
    for edge in zip(i.tolist(), j.tolist(), cost.tolist(), strict=True):
        add_edge(address, *edge)
    if (status := solve(matching)) not in SOLVED:
        raise ArithmeticError(f"OR-Tools ended with status {status}")
    mate = np.array((ctypes.c_int * n).from_address(matching[MATCHES_WORD]), np.int64)
    destroy(matching)
    return mate
