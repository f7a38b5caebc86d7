"""Matplotlib plots of a design. Each draws on ``ax``, or on a new figure, and returns the axes."""

from .convergence import convergence
from .dose_response import dose_response
from .forest import forest
from .love import love
from .null_distribution import null_distribution
from .sensitivity import sensitivity
from .set_counts import dose_gaps, set_sizes
from .structure import structure
from .trade_off import trade_off

__all__ = [
    "convergence",
    "dose_gaps",
    "dose_response",
    "forest",
    "love",
    "null_distribution",
    "sensitivity",
    "set_sizes",
    "structure",
    "trade_off",
]
