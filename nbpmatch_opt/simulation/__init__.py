"""The two simulation studies of Zhang, Mackay and Baiocchi: seeded, parallel and resumable."""

from .bias import bias_study
from .full_against_pairs import pairs_study
from .study import Study

__all__ = ["Study", "bias_study", "pairs_study"]
