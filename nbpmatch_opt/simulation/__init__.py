"""The two simulation studies of Zhang, Mackay and Baiocchi: seeded, parallel and resumable."""

from nbpmatch_opt.simulation.bias import bias_study
from nbpmatch_opt.simulation.full_against_pairs import pairs_study
from nbpmatch_opt.simulation.study import Study

__all__ = ["Study", "bias_study", "pairs_study"]
