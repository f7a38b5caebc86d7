"""Random assignment of arms within matched sets, for a trial that is matched before it is randomized."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import number, whole_number
from ..arrays import Ints
from ..errors import InputError, listed
from ..messages import Wording
from ..results.record import DesignRecord
from .statistic import Sets

_LARGEST_DENOMINATOR = 100  # of an arm's share
_TYPED_SHARE = 1e-3  # relative: 0.3333 is a third
_RATIO = Wording("{'treated': 2, 'control': 1}", command="treated=2,control=1")


def randomize(design: DesignRecord, arms: Any, seed: int | None) -> pd.Series:
    """The work of `Design.randomize`, which describes the arguments."""
    names, counts = _arms(arms)
    # An arm counts once for each of its places in a round.
    n_arms = len(counts) if names is None else int(counts.sum())
    sample, stars = design.sample, design.stars
    n_matched = sample.n - stars.n_discarded
    if n_arms > n_matched:
        raise InputError(f"The arms need {n_arms:,} units, and {n_matched:,} are matched. Ask for fewer.")
    if too_small := np.count_nonzero(stars.sizes < n_arms):
        warnings.warn(
            f"{too_small:,} of {stars.n_sets:,} sets have fewer than {n_arms} units, so each lacks an arm or "
            f"some of its share. To have every arm's share in every set, match with MinSize({n_arms}).",
            stacklevel=3,
        )
    seed = int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed)
    place = sample.by_row(_draw(stars.labels, stars.sizes, n_arms, np.random.default_rng(seed)), -1)
    arm = np.where(place < 0, -1, np.searchsorted(np.cumsum(counts), place, side="right"))
    if names is None:
        values = pd.arrays.IntegerArray(arm, arm < 0)
    else:
        values = pd.Categorical.from_codes(arm, names, ordered=True)
    assigned = pd.Series(values, sample.data.index, name="arm")
    assigned.attrs["seed"] = seed
    return assigned


def _arms(arms: Any) -> tuple[list[Hashable] | None, Ints]:
    """The arms' names if they have any, and their ratio in the least whole numbers."""
    if not isinstance(arms, Iterable) or isinstance(arms, str):
        return None, np.broadcast_to(1, whole_number("arms", arms, 2))
    names = list(arms)
    if len(names) < 2 or len(set(names)) < len(names) or pd.Index(names).hasnans:
        raise InputError(f"arms must be a number, or two or more different names, not {names!r}.")
    if isinstance(arms, Mapping):
        return names, _whole_ratio([number(f"arms[{name!r}]", share) for name, share in arms.items()])
    numbers = pd.to_numeric(pd.Series(names, dtype=object), errors="coerce")
    if (numbers > 0).all() and (math.isclose(numbers.sum(), 1) or not numbers.is_monotonic_increasing):
        raise InputError(
            f"arms are named {listed(names)}, which looks like a ratio. Give each name its share, as in ",
            _RATIO,
            ".",
        )
    return names, np.ones(len(names), np.int64)


def _whole_ratio(shares: list[float]) -> Ints:
    for total in range(len(shares), _LARGEST_DENOMINATOR + 1):
        counts = np.array(shares) * total / (sum(shares) or 1)
        if counts.round().all() and np.allclose(counts, counts.round(), rtol=_TYPED_SHARE, atol=0):
            return counts.round().astype(np.int64)
    raise InputError(
        f"arms needs shares above 0, in a ratio of whole numbers that add up to at most "
        f"{_LARGEST_DENOMINATOR}, such as ",
        _RATIO,
        ".",
    )


def _draw(labels: Ints, sizes: Ints, n_arms: int, rng: np.random.Generator) -> Ints:
    """Each unit's arm. Given a set's count in each arm, every order within the set is equally likely."""
    shuffled = rng.permutation(np.flatnonzero(labels >= 0))
    members = shuffled[np.argsort(labels[shuffled], kind="stable")]
    arm = np.full(len(labels), -1)
    arm[members] = Sets(sizes).places() % n_arms
    # The units left over after a set's whole rounds go to the arms that have had the fewest so far.
    ends, spare = np.cumsum(sizes), sizes % n_arms
    totals = np.zeros(n_arms, np.int64)
    for chosen_set in rng.permutation(np.flatnonzero(spare)):
        chosen = np.argsort(totals + rng.random(n_arms))[: spare[chosen_set]]
        totals[chosen] += 1
        arm[members[ends[chosen_set] - spare[chosen_set] : ends[chosen_set]]] = chosen
    return arm
