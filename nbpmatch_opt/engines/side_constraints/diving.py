"""Coax the LP towards a whole solution, by a small bonus on the comparisons that it nearly uses.

Fixing sets instead fails on tied data: a fixed pair can no longer take in the unit that it strands.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...neighbours.nearest import edge_keys
from .generation import FEASIBLE, Generation
from .master import Relaxation
from .prices import Bonus
from .rounding import fractional_part

FEW_SPLIT_NODES = 40
MOST_STEPS = 60
STALLED_STEPS = 4


def dive(generation: Generation, allowance: float) -> Relaxation:
    """An LP solution with fewer split nodes, and at most half of `allowance` dearer than the optimum."""
    master, n, random = generation.master, generation.twins.n, np.random.default_rng(0)
    best = current = generation.relaxation
    assert best is not None and current is not None
    ceiling, bonus, stalled = current.objective + allowance / 2, Bonus.none(n), 0
    push = allowance / max(len(current.split), 1)
    keep = min(push / 2, 2 * allowance / generation.twins.task.n)  # for comparisons that are whole already
    for _ in range(MOST_STEPS):
        if len(best.split) <= FEW_SPLIT_NODES or stalled == STALLED_STEPS:
            break
        keys, amount = _comparisons(current)
        part = fractional_part(amount)
        split = part > 2e-6
        earned = np.where(split & (bonus.of_keys(keys) > keep), 0.0, np.maximum(bonus.of_keys(keys), keep))
        earned[split & (amount < 1)] = 0
        order = np.flatnonzero(split)[np.argsort(-(part + 0.3 * random.random(len(part)))[split])]
        earned[_far_apart(n, keys, order)] = push * (1 + random.random())
        bonus = Bonus(n, keys, earned, 4 * keep)
        master.favour(bonus)
        master.add(generation.pricer.improving(replace(current.prices, bonus=bonus)))
        current = master.solve()
        if current.shortfall > FEASIBLE or current.objective > ceiling:
            break
        if len(current.split) > 0.8 * len(best.split):
            push = min(2 * push, allowance / 4)
        stalled = stalled + 1 if len(current.split) > 0.9 * len(best.split) else 0
        if len(current.split) < len(best.split):
            best = current
    return best


def _comparisons(relaxation: Relaxation) -> tuple[Ints, Floats]:
    sets, n = relaxation.sets, len(relaxation.discarded)
    keys, which = np.unique(edge_keys(n, sets.center[sets.owner], sets.leaves), return_inverse=True)
    return keys, np.bincount(which, relaxation.amount[sets.owner])


def _far_apart(n: int, keys: Ints, order: Ints) -> list[int]:
    """The first of these comparisons that share no node."""
    taken, chosen = set[int](), []
    for place in order.tolist():
        ends = divmod(int(keys[place]), n)
        if taken.isdisjoint(ends):
            taken.update(ends)
            chosen.append(place)
    return chosen
