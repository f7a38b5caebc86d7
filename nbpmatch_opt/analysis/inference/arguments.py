"""Checks on the plain arguments of the inference functions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from nbpmatch_opt.errors import InputError, listed

_MOST_DRAWS = 50_000_000


def check_choice(name: str, value: object, choices: Sequence[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {listed(choices)}, not {value!r}.")


def checked_effect(effect: Any) -> float:
    if not isinstance(effect, Real) or not math.isfinite(effect):
        raise InputError(f"effect must be a finite number, not {effect!r}.")
    return float(effect)


def checked_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def checked_draws(draws: Any) -> int:
    # 1e6 is a float, and the usual way to write a million.
    if isinstance(draws, Real) and 1 <= float(draws) <= _MOST_DRAWS and float(draws).is_integer():
        return int(float(draws))
    raise InputError(f"draws must be a whole number from 1 to {_MOST_DRAWS:,}, not {draws!r}.")


def checked_seed(seed: Any) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    return int(seed)
