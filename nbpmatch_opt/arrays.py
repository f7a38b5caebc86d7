"""Names for the array types used throughout, and grouping by a code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the dtype; NumPy's stubs lose it too often for a checker to.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def grouped(owners: Ints, count: int) -> list[Ints]:
    """For each owner from 0 to count - 1, the positions that it owns."""
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=count))[:-1])
