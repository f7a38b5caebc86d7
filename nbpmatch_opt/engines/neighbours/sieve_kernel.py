"""Rule out nearly all pairs by small single-precision products, and value the rest exactly. For Numba."""

import math
from typing import Any

import numpy as np

from .ranking import insert, next_chance, shared_dual

# A product of this size stays in the nearest cache, and BLAS does not start threads of its own for it.
HEIGHT, WIDTH = 16, 256
FAR_BELOW = -1e18  # lower values are raised to this, so that no sum in single precision overflows downward


def search(
    space: Any, costs: Any, rewards: Any, odd_sets: Any, queries: Any, tiles: Any, found: Any, floors: Any
) -> None:
    """Fill each query's row of `found` with its best partners."""
    below, above, penalty, _ = costs
    nodes, worst, _, left = queries
    order, _, right, _, extremes = tiles
    reward, one_way = rewards
    for tile in order:
        first, last, least, peak = extremes[tile, 0], extremes[tile, 1], extremes[tile, 2], extremes[tile, 3]
        for start in range(0, len(nodes), HEIGHT):
            multiplied = False
            for query in range(start, min(start + HEIGHT, len(nodes))):
                node = nodes[query]
                room = worst[query] - (penalty if below[node] <= first and last < above[node] else 0.0)
                if not room + peak > 0 or (one_way and least > reward[node]):
                    continue
                if not multiplied:
                    np.dot(left[start : start + HEIGHT], right[tile], floors)
                    multiplied = True
                if _any_passes(floors, query - start, tiles[3], tile, _rounded_up(room * space[1]), costs[3]):
                    _value_tile(space, costs, rewards, odd_sets, queries, tiles, found, floors, query, tile)


def compare_runs(
    space: Any, costs: Any, factors: Any, found: Any, rows: Any, columns: Any, floors: Any
) -> None:
    """Offer each pair of a row and a later column to the lists of both. The runs start where tiles do.

    `bars` holds the last value of each node's list, rounded up and in the units of a product.
    """
    points, unit = space
    _, above, penalty, squared = costs
    left, right, bars = factors
    partners, values = found
    for first in range(columns[0], columns[1], WIDTH):
        last, offset = min(first + WIDTH, columns[1]) - 1, np.uint64(first)
        for start in range(rows[0], min(rows[1], last), HEIGHT):
            if last < above[start] and penalty == math.inf:
                break
            np.dot(left[start : start + HEIGHT], right[first // WIDTH], floors)
            for node in range(start, min(start + HEIGHT, rows[1])):
                row, bar, passing = node - start, bars[node], np.int32(0)
                for column in range(WIDTH):  # no early exit, so that the loop is vectorized
                    other_bar = bars[offset + np.uint64(column)]
                    passing = np.int32(
                        passing + (floors[row, column] < (bar if bar > other_bar else other_bar))
                    )
                if not passing:
                    continue
                for other in range(max(first, node + 1), last + 1):
                    if floors[row, other - first] >= max(bars[node], bars[other]):
                        continue
                    square = 0.0
                    for axis in range(points.shape[1]):
                        square += (points[other, axis] - points[node, axis]) ** 2
                    value = (square if squared else math.sqrt(square)) + (
                        penalty if other < above[node] else 0.0
                    )
                    for side in range(2):
                        owner = other if side else node
                        if value < values[owner, values.shape[1] - 1]:
                            reach = _rounded_up(
                                insert(partners, values, owner, node + other - owner, value) * unit
                            )
                            bars[owner] = reach if squared else reach * reach


def _rounded_up(value: float) -> Any:
    value = max(value, FAR_BELOW)
    return np.float32(value + 2.0**-22 * abs(value))


def _passes(floor: Any, reach: Any, squared: bool) -> bool:
    return floor < (reach if squared else reach * reach)


def _any_passes(floors: Any, row: int, rough_reward: Any, tile: int, room: Any, squared: bool) -> bool:
    found = False
    for column in range(WIDTH):  # no early exit, so that the loop is vectorized
        found |= _passes(floors[row, column], room + rough_reward[tile, column], squared)
    return found


def _value_tile(
    space: Any,
    costs: Any,
    rewards: Any,
    odd_sets: Any,
    queries: Any,
    tiles: Any,
    found: Any,
    floors: Any,
    query: int,
    tile: int,
) -> None:
    points, unit = space
    below, above, penalty, squared = costs
    reward, one_way = rewards
    position, table, scale = odd_sets
    nodes, worst, ties, _ = queries
    _, columns, _, rough_reward, _ = tiles
    node, room = nodes[query], _rounded_up(worst[query] * unit)
    shift = next_chance(node * 2654435761 + tile & 0x7FFFFFFF) >> 16
    for step in range(WIDTH):
        column = (step + shift) % WIDTH
        if not _passes(floors[query % HEIGHT, column], room + rough_reward[tile, column], squared):
            continue
        other = columns[tile, column]
        if other == node or other >= len(points) or (one_way and reward[other] > reward[node]):
            continue
        extra = penalty if below[node] <= other < above[node] else 0.0
        if scale:
            extra += scale * shared_dual(table, position[node], position[other])
        if extra - reward[other] >= worst[query]:
            continue
        square = 0.0
        for axis in range(points.shape[1]):
            square += (points[other, axis] - points[node, axis]) ** 2
        value = (square if squared else math.sqrt(square)) - reward[other] + extra
        if value < worst[query]:
            worst[query] = min(worst[query], insert(found[0], found[1], query, other, value) - ties[query])
            room = _rounded_up(worst[query] * unit)
