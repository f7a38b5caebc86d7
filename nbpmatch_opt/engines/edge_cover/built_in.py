"""The optimum of a task that a matching can hold, by the built-in engine."""

from __future__ import annotations

from ...problem.task import Outcome, Task
from ...runtime.progress import Clock
from ..blossom.blossom import expect_large_matching
from ..neighbours.nearest import COMPILED_FROM_NODES, Nearest
from .full import full_match
from .pairing import Matcher
from .pairs import pair_match


def built_in_match(task: Task, clock: Clock) -> Outcome:
    """A constrained call needs the same match as a floor and for its summary, so the last one is kept."""
    if task.n >= COMPILED_FROM_NODES:
        expect_large_matching()
    nearest, rules = Nearest.of(task.graph, clock), task.rules
    asked = (nearest, task.is_pairing, task.settings.size_penalty, rules.max_discards, rules.discard_price)
    reusable = rules.discard_surcharge is None  # `asked` does not tell surcharges apart
    last_asked, outcome = clock.kept.get(Outcome, (None, None))
    if reusable and asked == last_asked:
        return outcome
    match = pair_match if task.is_pairing else full_match
    outcome = match(task, Matcher(nearest, clock))
    if reusable and clock.remaining > 0:
        clock.kept[Outcome] = asked, outcome
    return outcome
