"""Try every design of a tiny problem. It rests on the verifier alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..problem.gap import Cost
from ..problem.goals import priorities
from ..problem.problem import Problem
from ..problem.stars import Stars
from ..problem.task import Task
from ..results.verify import audit
from ..runtime.progress import Clock

# The verifier scores every design, and their number grows several times over with each further unit.
MOST_UNITS, MOST_UNITS_WITH_DISCARDS = 8, 7


def is_tiny(problem: Problem) -> bool:
    return problem.n_units <= (MOST_UNITS_WITH_DISCARDS if problem.rules.max_discards else MOST_UNITS)


def best_by_brute_force(problem: Problem, clock: Clock) -> Stars | None:
    n, rules, task = problem.n_units, problem.rules, Task.of(problem)
    ranks = {}
    for center in _designs(tuple(range(n)), int(min(rules.max_size, n)), rules.max_discards):
        clock.tick("trying every design")
        stars = Stars(np.array([center[unit] for unit in range(n)]))
        if not audit(stars, problem.sample, problem.settings).violations:
            ranks[stars] = (priorities(problem, stars), Cost.of(task, stars).exact)
    return min(ranks, key=ranks.__getitem__, default=None)


def _designs(units: tuple[int, ...], largest: int, discards: int) -> Iterator[dict[int, int]]:
    """Each unit's center, or -1, for every way to divide these ascending units into stars."""
    if not units:
        yield {}
        return
    first, others = units[0], units[1:]
    if discards:
        yield from ({first: -1} | rest for rest in _designs(others, largest, discards - 1))
    for size in range(2, largest + 1):
        for fellows in combinations(others, size - 1):
            members = (first, *fellows)
            for rest in _designs(tuple(unit for unit in others if unit not in fellows), largest, discards):
                for center in members if size > 2 else fellows:  # a pair's center is its later unit
                    yield dict.fromkeys(members, center) | rest
