# The public names. `lazy_loader` reads these imports, and carries each out when its name is first used.
from . import datasets, plots, simulation
from .api.design import Design, load
from .api.entry import match, solve
from .api.evaluation import evaluate
from .api.model_solutions import design_from_model
from .api.modelling import build_model
from .api.price_paths import frontier, size_penalty_path
from .api.relaxation import lp_bound
from .api.tuning import sweep
from .constraints import (
    AntiExact,
    Discard,
    DoseSeparation,
    EveryPair,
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
from .errors import InfeasibleError, InputError, SolverError
from .io.distances import read_distances, read_edges
from .io.reader import read_table
from .problem.problem import Problem
from .validation.entry import cross_check

__version__: str
__all__ = [
    "AntiExact",
    "Design",
    "Discard",
    "DoseSeparation",
    "EveryPair",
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
    "frontier",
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
