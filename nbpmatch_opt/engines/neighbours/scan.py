"""Look at every pair, a block of rows at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints
from ...runtime.progress import Clock

CACHED_ENTRIES, FEWEST_ROWS = 1 << 19, 32  # a block that stays in the processor's cache
WIDE = 40_000  # from this width no useful block does, so it is sized for a quick matrix product
WIDE_ENTRIES, FEWEST_WIDE_ROWS, MOST_WIDE_ROWS = 1 << 25, 8, 128
SLOW_ENTRIES = 20_000  # calls of a user's function between readings of the clock


def block_height(width: int) -> int:
    if width < WIDE:
        return max(FEWEST_ROWS, CACHED_ENTRIES // width)
    return max(FEWEST_WIDE_ROWS, min(MOST_WIDE_ROWS, WIDE_ENTRIES // width))


def row_blocks(rows: Ints, width: int, clock: Clock, step: str, slow: bool = False) -> Iterator[slice]:
    """Runs of rows to scan together. With `slow` entries, the clock is read more often."""
    height = max(1, min(SLOW_ENTRIES // width, block_height(width))) if slow else block_height(width)
    for start in range(0, len(rows), height):
        clock.tick(f"{step}: {start / len(rows):.0%} of {len(rows):,} units")
        yield slice(start, start + height)


def smallest(block: Floats, count: int, tie: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
    """The columns of each row's `count` least entries, in order, and those entries; inf pads a short row.

    Entries within `tie` of each other are picked at random, so that tied rows do not all pick the same.
    """
    height, width = block.shape
    if width < count:
        block, width = np.hstack([block, np.full((height, count - width), np.inf)]), count
    rows = np.arange(height)[:, None]
    columns = np.broadcast_to(np.arange(width), block.shape)
    depth = math.isqrt(width // (2 * count))
    if depth > 1:
        # Deal the columns into piles. The least entries lie in the piles with the least minima.
        piles, left_over = divmod(width, depth)
        minima = block[:, : piles * depth].reshape(height, depth, piles).min(axis=1)
        np.minimum(minima[:, :left_over], block[:, piles * depth :], out=minima[:, :left_over])
        best = _least(minima, count, tie, random)
        columns = (best[:, :, None] + piles * np.arange(depth + 1)).reshape(height, -1)
        block = np.where(columns < width, block[rows, np.minimum(columns, width - 1)], np.inf)
    best = _least(block, count, tie, random)
    best = best[rows, np.argsort(block[rows, best], axis=1, kind="stable")]
    return columns[rows, best], block[rows, best]


def _least(block: Floats, count: int, tie: Floats, random: np.random.Generator) -> Ints:
    jittered = random.random(block.shape)
    jittered *= tie[:, None]
    jittered += block
    return np.argpartition(jittered, count - 1, axis=1)[:, :count]
