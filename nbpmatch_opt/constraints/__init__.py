"""Side constraints. Each states itself as `Rules`, and checks a finished design from the raw data."""

from .balance import FineBalance, MeanBalance
from .discards import Discard, TargetMeans
from .dose import DoseSeparation, OneSided
from .linear import LinearConstraint
from .pairs import ExactMatch, Forbid, Force, Near, NearExact
from .sizes import MaxSize, MinSize, SetCount

__all__ = [
    "Discard",
    "DoseSeparation",
    "ExactMatch",
    "FineBalance",
    "Forbid",
    "Force",
    "LinearConstraint",
    "MaxSize",
    "MeanBalance",
    "MinSize",
    "Near",
    "NearExact",
    "OneSided",
    "SetCount",
    "TargetMeans",
]
