"""Average distances inside sets, in memory linear in the number of units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints

Between = Callable[[Ints, Ints], Floats]

# Every pair is measured while there are at most this many; beyond it, sets above LARGE_SET are sampled.
EXACT_PAIRS = 5_000_000
LARGE_SET = 200
_PARTNERS = 20  # random partners for each unit of a sampled set, at least
_SAMPLED_PAIRS = 1_000_000  # and this many pairs in all, at least
_SHORTLIST = 30  # reference units for ranking a sampled set's centers, and centers then measured in full


@dataclass(frozen=True)
class SetDistances:
    """By set: the mean over all pairs, and the least mean distance from one unit to the others."""

    pairwise: Floats
    best_star: Floats
    sampled: Bools


def from_squared_coordinates(points: Floats, labels: Ints) -> SetDistances:
    """Exact at any size when the distance is the squared Euclidean one between `points`.

    With r_i the squared distance of unit i from its set's mean, the distances from i sum to m r_i + Σ r.
    """
    units = np.flatnonzero(labels >= 0)
    labels = labels[units]
    sizes = np.bincount(labels)
    radius = np.zeros(len(units))
    for axis in range(points.shape[1]):
        values = points[units, axis]
        radius += (values - (np.bincount(labels, values) / sizes)[labels]) ** 2
    spread = np.bincount(labels, radius)
    nearest = np.full(len(sizes), np.inf)
    np.minimum.at(nearest, labels, radius)
    return SetDistances(
        2 * spread / (sizes - 1), (spread + sizes * nearest) / (sizes - 1), np.zeros(len(sizes), dtype=bool)
    )


def from_any_distance(between: Between, labels: Ints) -> SetDistances:
    """For any distance. Sets of one size are measured together; an unknown distance (inf) spreads."""
    units = np.flatnonzero(labels >= 0)
    units = units[np.argsort(labels[units], kind="stable")]
    sizes = np.bincount(labels[units])
    starts = np.cumsum(sizes) - sizes
    sampled = (sizes > LARGE_SET) & (np.sum(sizes * (sizes - 1) // 2) > EXACT_PAIRS)
    pairwise, best_star = np.empty(len(sizes)), np.empty(len(sizes))
    for size in np.unique(sizes[~sampled]):
        sets = np.flatnonzero(sizes == size)
        means = _means_to_others(between, units[starts[sets, None] + np.arange(size)])
        pairwise[sets], best_star[sets] = means.mean(axis=1), means.min(axis=1)
    rng = np.random.default_rng(0)
    for label in np.flatnonzero(sampled):
        members = units[starts[label] : starts[label] + sizes[label]]
        partners = max(_PARTNERS, _SAMPLED_PAIRS // int(sizes[sampled].sum()))
        pairwise[label], best_star[label] = _estimate(between, members, partners, rng)
    return SetDistances(pairwise, best_star, sampled)


def some_pairs(n_units: int) -> tuple[Ints, Ints, bool]:
    """Every pair of units, or a seeded sample when there are too many; and whether it is a sample."""
    if n_units * (n_units - 1) // 2 <= 2 * _SAMPLED_PAIRS:
        first, second = np.triu_indices(n_units, 1)
        return first, second, False
    rng = np.random.default_rng(0)
    first = rng.integers(n_units, size=_SAMPLED_PAIRS)
    return first, (first + rng.integers(1, n_units, size=_SAMPLED_PAIRS)) % n_units, True


def _means_to_others(between: Between, members: Ints) -> Floats:
    """For a (sets, size) array of units, each one's mean distance to the rest of its set."""
    size = members.shape[1]
    totals = np.zeros(members.shape)
    for step in range(1, size):
        distances = between(members[:, :-step], members[:, step:])
        totals[:, :-step] += distances
        totals[:, step:] += distances
    return totals / (size - 1)


def _estimate(
    between: Between, members: Ints, partners: int, rng: np.random.Generator
) -> tuple[float, float]:
    """An unbiased estimate of the pairwise mean, and the best star among a shortlist of centers."""
    size = len(members)
    places = np.arange(size)
    shifts = (rng.integers(1, size, size) for _ in range(partners))  # Never 0: no unit is its own partner.
    pairwise = np.mean([between(members, members[(places + shift) % size]).mean() for shift in shifts])

    def distances_from(position: int) -> Floats:
        others = np.delete(members, position)
        return np.insert(between(np.full(size - 1, members[position]), others), position, 0.0)

    remoteness = sum(map(distances_from, rng.choice(size, _SHORTLIST, replace=False)))
    best = min(distances_from(position).sum() for position in np.argsort(remoteness)[:_SHORTLIST])
    return float(pairwise), float(best / (size - 1))
