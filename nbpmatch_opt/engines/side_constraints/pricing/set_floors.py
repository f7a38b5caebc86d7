"""Floors, leaf by leaf, under the charges on a whole set. They take numbers in kernels, and arrays elsewhere.

Measure each leaf's dose a, slope charge b and weighted charge c from the center's. A set of k then adds

    Σ ab - (Σ a)(Σ b) / k     for the slope, and
    Σ weight · c              for the weighted view, with the weights of `set_totals`.

Write ab = p² - r², with p = (as + b/s) / 2 and r = (as - b/s) / 2 for any scale s. Among m leaves, the
products of one leaf's a and another's b add up to at most Σ ((m - 1) p² + r²), by Cauchy's inequality.

Each floor falls as k grows, and is concave in each of its arguments, so over a box it is least at a corner.

Where any two members count alike, a set of k costs the sum over its pairs of w d + (v + v') / (k - 1), with
d their distance and v what a member adds by itself. Its *owner* is the member whose own k - 1 pairs cost
least. The set costs at least k / 2 times as much as those, which is again a sum over the leaves. So if any
member may be the center, each set need only be listed, or be under a floor, at its owner.
"""

from typing import TypeVar

from ....arrays import Floats

Real = TypeVar("Real", float, Floats)


def slope_loss(a: Real, b: Real, scale: float, leaves: int, size: int) -> Real:
    """The most that a leaf's products with the others of so many `leaves` can take off."""
    if leaves == 1 or not scale:
        return 0.0 * a
    p, r = (a * scale + b / scale) / 2, (a * scale - b / scale) / 2
    return ((leaves - 1) * p * p + r * r) / size


def slope_floor(a: Real, b: Real, scale: float, size: int) -> Real:
    return a * b * (size - 1) / size - slope_loss(a, b, scale, size - 1, size)


def owner_share(leaves: int) -> float:
    """An owner's floor counts (k - 1) w d + v so many times for each leaf, and its own v k / 2 times."""
    return (leaves + 1) / (2 * leaves)


def weighted_floor(c: Real, step: Real, size: int) -> Real:
    """`step` has the sign of a. A leaf is alone on its side only if the center is on the other."""
    return -abs(c) * size / 2 * (1 + (c * step < 0))
