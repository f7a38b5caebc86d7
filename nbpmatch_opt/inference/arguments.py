"""Checks on the plain arguments of the inference functions."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from ..errors import InputError

_MOST_DRAWS = 50_000_000  # Every draw is kept, and these take 400 MB.


def checked_effect(effect: Any) -> float:
    if not isinstance(effect, Real) or not math.isfinite(effect):
        raise InputError(f"effect must be a finite number, not {effect!r}.")
    return float(effect)


def checked_per(per: Any) -> float:
    if not isinstance(per, Real) or isinstance(per, bool) or not 0 < float(per) < math.inf:
        raise InputError(f"per must be a positive gap in dose, not {per!r}.")
    return float(per)


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def checked_draws(draws: Any) -> int:
    # 1e6 is a float, and the usual way to write a million.
    if isinstance(draws, Real) and 1 <= float(draws) <= _MOST_DRAWS and float(draws).is_integer():
        return int(float(draws))
    raise InputError(f"draws must be a whole number from 1 to {_MOST_DRAWS:,}, not {draws!r}.")
