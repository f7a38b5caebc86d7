"""Send a task to the engine that suits it."""

from __future__ import annotations

import math

from ..errors import InputError
from ..messages import Argument
from ..problem.task import Options, Outcome, Task
from ..runtime.progress import Clock
from .edge_cover.built_in import built_in_match
from .edge_cover.full import full_match
from .edge_cover.pairing import fewest_singles
from .edge_cover.pairs import pair_match
from .neighbours.nearest import Nearest


def solve_by_engine(task: Task, options: Options, clock: Clock) -> Outcome:
    if task.is_cover and task.rules.max_discards and math.isinf(task.settings.size_penalty):
        task = task.with_rules(max_size=2)  # where any unit may be left out, no extra leaf is needed
    if options.method == "blossom":
        return _by_or_tools(task, options, clock)
    if options.method == "auto" and math.isinf(task.rules.discard_price):
        task = _with_fewest_singles(task, clock)
    if options.method == "auto" and task.is_matching:
        return built_in_match(task, clock, options.cache)
    if options.method == "mip" and task.is_cover and not task.rules.max_discards:
        from .edge_cover.mip import MipMatcher

        return full_match(task, MipMatcher(Nearest.of(task.graph, clock, options.cache), clock, options))
    from .side_constraints.priced_counts import constrained_match

    return constrained_match(task, options, clock)


def _with_fewest_singles(task: Task, clock: Clock) -> Task:
    """Where only pairs are asked for, a largest matching settles the fewest discards."""
    free = task.with_rules(discard_price=0.0)
    if not free.is_pairing:
        return task
    fewest, _ = fewest_singles(task.graph, clock)
    return free.with_rules(max_discards=min(fewest, task.rules.max_discards))


def _by_or_tools(task: Task, options: Options, clock: Clock) -> Outcome:
    if not task.is_matching:
        raise InputError(
            Argument("method='blossom'"),
            " takes only constraints that remove comparisons, a size cap or a price on discards, and "
            "only the star objective, with no negative cost. Use ",
            Argument("method='auto'"),
            ".",
        )
    from .edge_cover.doubled import OrToolsMatcher

    match = pair_match if task.is_pairing else full_match
    return match(task, OrToolsMatcher(Nearest.of(task.graph, clock, options.cache), clock))
