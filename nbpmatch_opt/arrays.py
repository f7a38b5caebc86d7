"""Names for the array types used throughout."""

from typing import Any

from numpy.typing import NDArray

# The names tell the reader the dtype; NumPy's stubs lose it too often for a checker to.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
