"""Send a task to the engine that suits it, stratum by stratum where that is possible."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import grouped
from ..errors import InputError
from ..messages import Argument
from ..problem.stars import Stars
from ..problem.task import Impossible, NearMiss, Options, Outcome, Task
from ..runtime.progress import Clock, OutOfTime
from .edge_cover.built_in import built_in_match
from .edge_cover.full import full_match
from .edge_cover.pairing import Matcher
from .edge_cover.pairs import pair_match
from .neighbours.nearest import Nearest


def solve_task(task: Task, options: Options, clock: Clock) -> Outcome:
    if not task.rules.strata:
        return _solve_whole(task, options, clock)
    if task.rules.rows or task.discards_are_rationed:
        return _solve_whole(task.with_strata_as_edges(), options, clock)
    stratum = task.stratum
    parts = grouped(stratum, int(stratum.max()) + 1)
    center, outcomes, stranded = np.full(task.n, -1), [], []
    solved = _solve_each([task.among(nodes) for nodes in parts], options, clock)
    for nodes, outcome in zip(parts, solved, strict=True):
        if isinstance(outcome, Impossible):
            if outcome.stranded is None:
                raise Impossible(outcome.reason, stratum=task.graph.units[nodes])
            stranded.append(outcome.stranded)
            continue
        center[nodes] = np.where(outcome.stars.center >= 0, nodes[outcome.stars.center], -1)
        outcomes.append(outcome)
    if stranded:
        raise Impossible(stranded=np.concatenate(stranded))
    return Outcome(
        Stars(center),
        sum(outcome.bound for outcome in outcomes),
        "; ".join(dict.fromkeys(outcome.engine for outcome in outcomes)),
        tuple(dict.fromkeys(note for outcome in outcomes for note in outcome.notes)),
        all(outcome.settled for outcome in outcomes),
        frozenset(caveat for outcome in outcomes for caveat in outcome.caveats),
        tuple(prices for outcome in outcomes for prices in outcome.prices),
    )


def _solve_each(tasks: list[Task], options: Options, clock: Clock) -> Iterator[Outcome | Impossible]:
    joblib = sys.modules.get("joblib")  # whoever has not imported it has not chosen a back end
    if joblib is not None and joblib.effective_n_jobs(None) > 1:
        deadline = clock.deadline
        yield from joblib.Parallel()(joblib.delayed(_solve_apart)(task, options, deadline) for task in tasks)
        return
    # A first design for every stratum comes before any proof, so that the time limit finds one ready.
    hard = any(not task.is_cover and not task.is_pairing for task in tasks)
    first = [_attempt(task, replace(options, gap=np.inf) if hard else options, clock) for task in tasks]
    hopeless = any(isinstance(outcome, Impossible) for outcome in first)
    for done, (task, outcome) in enumerate(zip(tasks, first, strict=True)):
        if hard and not hopeless and clock.remaining > 0:
            with clock.share(min(1.0, 2 / (len(tasks) - done))), clock.absorbing():
                outcome = _attempt(task, options, clock)
        yield outcome


def _solve_apart(task: Task, options: Options, deadline: float) -> Outcome | Impossible:
    return _attempt(task, options, Clock.until(deadline))


def _attempt(task: Task, options: Options, clock: Clock) -> Outcome | Impossible:
    try:
        return _solve_whole(task, options, clock)
    except NearMiss:
        raise OutOfTime from None  # one stratum's sets say little about the whole design
    except Impossible as proof:
        return proof


def _solve_whole(task: Task, options: Options, clock: Clock) -> Outcome:
    if task.is_cover and task.rules.max_discards and math.isinf(task.settings.size_penalty):
        task = task.with_rules(max_size=2)  # where any unit may be left out, no extra leaf is needed
    by_matching = task.is_cover or task.is_pairing
    if options.method == "mip":
        by_matching = task.is_cover and not task.rules.max_discards
    if by_matching and options.method == "auto":
        return built_in_match(task, clock)
    if by_matching:
        matcher = _matcher(Nearest.of(task.graph, clock), options, clock)
        return pair_match(task, matcher) if task.is_pairing else full_match(task, matcher)
    if options.method == "blossom":
        raise InputError(
            Argument("method='blossom'"),
            " takes only constraints that remove comparisons, a price on discards, or pairs, and "
            "only the star objective. Use ",
            Argument("method='auto'"),
            ".",
        )
    from .side_constraints.search import constrained_match

    return constrained_match(task, options, clock)


def _matcher(nearest: Nearest, options: Options, clock: Clock) -> Matcher:
    if options.method == "blossom":
        from .edge_cover.doubled import OrToolsMatcher

        return OrToolsMatcher(nearest, clock)
    from .edge_cover.mip import MipMatcher

    return MipMatcher(nearest, clock, options)
