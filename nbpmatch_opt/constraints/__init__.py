"""Side constraints. Each states itself as `Rules`, and checks a finished design from the raw data."""

from .discards import Discard
from .distance import MaxDistance
from .dose import DoseSeparation, OneSided
from .every_pair import EveryPair
from .fine_balance import FineBalance
from .linear import LinearConstraint
from .mean_balance import MeanBalance
from .pairs import AntiExact, ExactMatch, Forbid, Force, Near, NearExact
from .quantiles import QuantileBalance
from .sizes import MaxSize, MinSize, SetCount
from .targets import TargetMeans
from .whole_sets import SetConstraint

__all__ = [
    "AntiExact",
    "Discard",
    "DoseSeparation",
    "EveryPair",
    "ExactMatch",
    "FineBalance",
    "Forbid",
    "Force",
    "LinearConstraint",
    "MaxDistance",
    "MaxSize",
    "MeanBalance",
    "MinSize",
    "Near",
    "NearExact",
    "OneSided",
    "QuantileBalance",
    "SetConstraint",
    "SetCount",
    "TargetMeans",
]
