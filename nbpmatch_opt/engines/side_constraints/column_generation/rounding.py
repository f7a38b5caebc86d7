"""Split an LP's amounts into whole and fractional parts."""

from __future__ import annotations

import numpy as np

from ....arrays import Floats, Ints

NEARLY_WHOLE = 1e-6  # a solver may return this much less than a whole number


def whole_part(amount: Floats) -> Ints:
    return np.floor(amount + NEARLY_WHOLE).astype(np.int64)


def fractional_part(amount: Floats) -> Floats:
    return (amount + NEARLY_WHOLE) % 1
