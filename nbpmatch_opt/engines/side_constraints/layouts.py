"""Arrays in the forms that the compiled kernels take."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats


def record(
    whole: str = "", real: str = "", flags: str = "", whole_type: str = "i4", extra: Any = ()
) -> np.dtype:
    """A record with these fields, each list of names separated by spaces."""
    kinds = (("f8", real), (whole_type, whole), ("?", flags))
    return np.dtype([*extra, *((name, kind) for kind, names in kinds for name in names.split())], align=True)


def compressed(matrix: Any) -> tuple[Any, Any, Floats]:
    """A sparse matrix's starts, indices and values. Unsigned indices need no check for wrapping round."""
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.astype(float)
