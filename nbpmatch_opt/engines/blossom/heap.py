"""A binary heap of (time, item) in a flat array, for kernels that allocate nothing.

The first entry holds the count, and entry k lies at 2k and 2k + 1. Among equal times the least item is first.
"""

from typing import Any

COUNT, FIRST_TIME = 0, 2


def push(heap: Any, time: int, item: int) -> None:
    heap[COUNT] += 1
    at = heap[COUNT]
    while at > 1:
        above = at >> 1
        if heap[2 * above] < time or (heap[2 * above] == time and heap[2 * above + 1] < item):
            break
        heap[2 * at], heap[2 * at + 1] = heap[2 * above], heap[2 * above + 1]
        at = above
    heap[2 * at], heap[2 * at + 1] = time, item


def pop(heap: Any) -> int:
    """Remove the first entry, and return its item."""
    count, first = heap[COUNT] - 1, heap[FIRST_TIME + 1]
    heap[COUNT] = count
    time, item, at = heap[2 * count + 2], heap[2 * count + 3], 1
    while 2 * at <= count:
        below = 2 * at
        left, right = heap[2 * below], heap[2 * below + 2]
        below += (right < left) | ((right == left) & (heap[2 * below + 3] < heap[2 * below + 1]))
        if (
            below > count
            or time < heap[2 * below]
            or (time == heap[2 * below] and item < heap[2 * below + 1])
        ):
            break
        heap[2 * at], heap[2 * at + 1] = heap[2 * below], heap[2 * below + 1]
        at = below
    heap[2 * at], heap[2 * at + 1] = time, item
    return first
