"""Optimal non-bipartite full matching on a continuous dose, with side constraints.

Start with `match`. Each name is loaded on first use, so that the import itself is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from . import datasets, plots, simulation
    from .api.cross_check.entry import cross_check
    from .api.design import Design, load
    from .api.entry import match, solve
    from .api.evaluation import evaluate
    from .api.modelling import build_model, design_from_model, lp_bound
    from .api.penalty_path import size_penalty_path
    from .api.tuning import sweep
    from .constraints import (
        AntiExact,
        Discard,
        DoseSeparation,
        ExactMatch,
        FineBalance,
        Forbid,
        Force,
        LinearConstraint,
        MaxDistance,
        MaxSize,
        MeanBalance,
        MinSize,
        Near,
        NearExact,
        OneSided,
        QuantileBalance,
        SetConstraint,
        SetCount,
        TargetMeans,
    )
    from .diagnostics.side_by_side import compare
    from .io.distances import read_distances, read_edges
    from .io.reader import read_table
    from .problem.problem import Problem

__version__ = "0.2.0"

__all__ = [
    "AntiExact",
    "Design",
    "Discard",
    "DoseSeparation",
    "ExactMatch",
    "FineBalance",
    "Forbid",
    "Force",
    "InfeasibleError",
    "InputError",
    "LinearConstraint",
    "MaxDistance",
    "MaxSize",
    "MeanBalance",
    "MinSize",
    "Near",
    "NearExact",
    "OneSided",
    "Problem",
    "QuantileBalance",
    "SetConstraint",
    "SetCount",
    "SolverError",
    "TargetMeans",
    "build_model",
    "compare",
    "cross_check",
    "datasets",
    "design_from_model",
    "evaluate",
    "load",
    "lp_bound",
    "match",
    "plots",
    "read_distances",
    "read_edges",
    "read_table",
    "simulation",
    "size_penalty_path",
    "solve",
    "sweep",
]

_SUBMODULES = ("datasets", "plots", "simulation")
_HOMES = {  # every other name in __all__ is a constraint
    "Design": "api.design",
    "Problem": "problem.problem",
    "build_model": "api.modelling",
    "compare": "diagnostics.side_by_side",
    "cross_check": "api.cross_check.entry",
    "design_from_model": "api.modelling",
    "evaluate": "api.evaluation",
    "load": "api.design",
    "lp_bound": "api.modelling",
    "match": "api.entry",
    "read_distances": "io.distances",
    "read_edges": "io.distances",
    "read_table": "io.reader",
    "size_penalty_path": "api.penalty_path",
    "solve": "api.entry",
    "sweep": "api.tuning",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _SUBMODULES:
            return import_module(f".{name}", __name__)
        return getattr(import_module(f".{_HOMES.get(name, 'constraints')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
