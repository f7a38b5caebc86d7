"""A file for each MIP solver: how to find it, its options, and what its ways of ending prove.

These modules import Pyomo only when they solve, which is in a worker.
"""

from __future__ import annotations

from .base import Adapter
from .cbc import Cbc
from .cplex import Cplex
from .glpk import Glpk
from .gurobi import Gurobi
from .highs import Highs
from .other import OtherSolver
from .scip import Scip
from .xpress import Xpress

OPEN_SOURCE = (Highs, Scip, Cbc, Glpk)
COMMERCIAL = (Gurobi, Cplex, Xpress)


def adapter_for(name: str) -> Adapter:
    """Pyomo has several names for most solvers, and all of them lead to one adapter."""
    for adapter in (*OPEN_SOURCE, *COMMERCIAL):
        if name in adapter.names:
            return adapter(name)
    return OtherSolver(name)
