"""A k-d tree that also knows each branch's range of doses and its largest reward. Compiled by Numba.

SciPy's tree cannot skip a branch that lies inside the caliper, or rank partners by reduced cost, and it
searches identical points one by one.
"""

import math
from typing import Any

from .ranking import insert, next_chance, shared_dual

LEAF_SIZE = 32
# Columns of `branches`: the run of slots, the first of two children (0 in a leaf), the extreme nodes.
START, STOP, CHILD, FIRST_NODE, LAST_NODE = range(5)


def build(points: Any, nodes: Any, branches: Any, boxes: Any) -> int:
    """Reorder `points` and `nodes` together, split at means, and return the number of branches."""
    branches[0, STOP], count, branch = len(nodes), 1, 0
    while branch < count:
        start, stop = branches[branch, START], branches[branch, STOP]
        axis = _measure(points, nodes, branches, boxes, branch)
        if stop - start > LEAF_SIZE and count + 2 <= len(branches):
            middle = _split(points, nodes, start, stop, axis)
            if not start < middle < stop:
                middle = (start + stop) // 2
            branches[branch, CHILD] = count
            branches[count, START], branches[count, STOP] = start, middle
            branches[count + 1, START], branches[count + 1, STOP] = middle, stop
            count += 2
        branch += 1
    return count


def _measure(points: Any, nodes: Any, branches: Any, boxes: Any, branch: int) -> int:
    """Record the branch's box and doses. Returns its widest axis, or -1 if its points are all the same."""
    first, last, widest, width = len(nodes), 0, -1, 0.0
    for axis in range(points.shape[1]):
        boxes[branch, axis, 0], boxes[branch, axis, 1] = math.inf, -math.inf
    for slot in range(branches[branch, START], branches[branch, STOP]):
        first, last = min(first, nodes[slot]), max(last, nodes[slot])
        for axis in range(points.shape[1]):
            boxes[branch, axis, 0] = min(boxes[branch, axis, 0], points[slot, axis])
            boxes[branch, axis, 1] = max(boxes[branch, axis, 1], points[slot, axis])
    branches[branch, FIRST_NODE], branches[branch, LAST_NODE] = first, last
    for axis in range(points.shape[1]):
        if boxes[branch, axis, 1] - boxes[branch, axis, 0] > width:
            widest, width = axis, boxes[branch, axis, 1] - boxes[branch, axis, 0]
    return widest


def _split(points: Any, nodes: Any, start: int, stop: int, axis: int) -> int:
    """Move the slots below the mean to the front. Identical points split by dose."""
    total = 0.0
    for slot in range(start, stop):
        total += points[slot, axis] if axis >= 0 else nodes[slot]
    mean, middle = total / (stop - start), start
    for slot in range(start, stop):
        if (points[slot, axis] if axis >= 0 else nodes[slot]) < mean:
            nodes[slot], nodes[middle] = nodes[middle], nodes[slot]
            for k in range(points.shape[1]):
                points[slot, k], points[middle, k] = points[middle, k], points[slot, k]
            middle += 1
    return middle


def find_peaks(branches: Any, reward: Any, peaks: Any) -> None:
    for branch in range(len(branches) - 1, -1, -1):
        child = branches[branch, CHILD]
        peaks[branch] = max(peaks[child], peaks[child + 1]) if child else -math.inf
        if not child:
            for slot in range(branches[branch, START], branches[branch, STOP]):
                peaks[branch] = max(peaks[branch], reward[slot])


def search(tree: Any, costs: Any, rewards: Any, odd_sets: Any, queries: Any, seed: int, found: Any) -> int:
    """Fill each query's row of `found` with its best partners. Returns the number of points examined."""
    points, nodes, branches, boxes = tree
    below, above, penalty, squared = costs
    reward, peaks, one_way = rewards
    position, table, scale = odd_sets
    slots, limits, ties = queries
    partners, values = found
    examined = 0
    pending = [(0, 0.0)]
    for query in range(len(slots)):
        here, tie, worst = slots[query], ties[query], limits[query]
        node = nodes[here]
        low, high = below[node], above[node]
        ceiling = reward[here] if one_way else math.inf
        chance = (node * 2654435761 + seed * 40503) & 0x7FFFFFFF
        pending.append((0, -math.inf))
        while len(pending) > 1:
            branch, floor = pending.pop()
            if floor >= worst:
                continue
            chance = next_chance(chance)
            child = branches[branch, CHILD]
            if child:
                near, far = 0.0, 0.0
                for side in range(child, child + 2):
                    square = 0.0
                    for axis in range(points.shape[1]):
                        x = points[here, axis]
                        outside = max(boxes[side, axis, 0] - x, x - boxes[side, axis, 1], 0.0)
                        square += outside * outside
                    near, far = far, (square if squared else math.sqrt(square)) - min(peaks[side], ceiling)
                    if low <= branches[side, FIRST_NODE] and branches[side, LAST_NODE] < high:
                        far += penalty
                if far < near or (far == near and chance >> 30):
                    pending.append((child, near))
                    pending.append((child + 1, far))
                else:
                    pending.append((child + 1, far))
                    pending.append((child, near))
                continue
            start, size = branches[branch, START], branches[branch, STOP] - branches[branch, START]
            slot = start + (chance >> 16) % size  # so that tied queries pick different partners
            examined += size
            for _ in range(size):
                slot = slot + 1 if slot + 1 < start + size else start
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (points[slot, axis] - points[here, axis]) ** 2
                value = (square if squared else math.sqrt(square)) - reward[slot]
                if value >= worst or slot == here or reward[slot] > ceiling:
                    continue
                other = nodes[slot]
                if low <= other < high:
                    value += penalty
                if value < worst and scale:
                    value += scale * shared_dual(table, position[node], position[other])
                if value >= worst:
                    continue
                worst = min(worst, insert(partners, values, query, other, value) - tie)
    return examined
