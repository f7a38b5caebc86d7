"""Matplotlib plots of a design. Each draws on ``ax``, or on a new figure, and returns the axes."""

from .dose_gaps import dose_gaps
from .love import love
from .null_distribution import null_distribution
from .sensitivity import sensitivity
from .set_sizes import set_sizes
from .structure import structure
from .trade_off import trade_off

__all__ = ["dose_gaps", "love", "null_distribution", "sensitivity", "set_sizes", "structure", "trade_off"]
