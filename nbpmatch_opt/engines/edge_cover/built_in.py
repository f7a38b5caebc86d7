"""The optimum of a task that a matching can hold, by the built-in engine."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...problem.task import Outcome, Task
from ...runtime.cache import Cache
from ...runtime.progress import Clock
from ..blossom.blossom import expect_large_matching
from ..neighbours.nearest import COMPILED_FROM_NODES, Nearest
from .full import full_match
from .pairing import Matcher
from .pairs import pair_match


class _Match(NamedTuple):
    asked: tuple[object, ...]
    outcome: Outcome


def built_in_match(task: Task, clock: Clock, cache: Cache) -> Outcome:
    """A constrained call needs the same match as a floor and for its summary, so the last one is kept."""
    if task.n >= COMPILED_FROM_NODES:
        expect_large_matching()
    nearest, rules = Nearest.of(task.graph, clock, cache), task.rules
    cap = rules.max_size if task.is_pairing or task.has_matchable_cap else math.inf
    asked = (nearest, cap, task.settings.size_penalty, rules.max_discards, rules.discard_price)
    reusable = rules.discard_surcharge is None  # `asked` does not tell surcharges apart
    if reusable and (latest := cache.latest(_Match)) and latest.asked == asked:
        return latest.outcome
    outcome = None
    if task.has_matchable_cap:  # Many a cap is met by the match without it.
        outcome = built_in_match(task.with_rules(max_size=math.inf), clock, cache)
    if outcome is None or outcome.stars.sizes.max(initial=0) > cap:
        match = pair_match if task.is_pairing else full_match
        outcome = match(task, Matcher(nearest, clock))
    if reusable and clock.remaining > 0:
        cache.keep(_Match(asked, outcome))
    return outcome
