"""The one gate through which every solved design leaves: the verifier, then the gap and the status."""

from __future__ import annotations

import math
from dataclasses import replace

from ..constraints.sizes import MaxSize
from ..engines.widening import widened
from ..errors import InputError, SolverError
from ..messages import Message, Wording
from ..problem.constraint import Levels
from ..problem.gap import Cost, status_of
from ..problem.goals import open_limits
from ..problem.problem import Problem
from ..problem.single_precision import single_precision_notes
from ..problem.stars import Stars
from ..problem.status import Status
from ..problem.task import Outcome, Task
from ..problem.trace import Improvement, ending_at
from ..results.record import EVERY_COMPARISON
from ..results.verify import Audit, audit
from ..runtime.progress import Clock
from .certifying import certificate_of
from .design import Design

BOUND_TOLERANCE = 1e-7  # how far a solver's tolerances may lift its bound over its own design
SMALLEST_SCALE = 1e-3  # below this objective, those tolerances are absolute
STALLED = Message(
    "The search stopped because more work had ceased to pay. To go on from this design, ",
    Wording(
        "solve again with start=design and a time_limit", command="run again with --start and --time-limit"
    ),
    ".",
)


def finished_design(
    problem: Problem, outcome: Outcome, wanted_gap: float, clock: Clock, unconstrained: float | None = None
) -> Design:
    sample, settings = problem.sample, problem.settings
    outcome, checked = _audited(problem, outcome)
    require_verified(outcome, checked.violations)
    cost = Cost.of(Task.of(problem), outcome.stars)
    size = max(abs(checked.objective), cost.size, cost.charged, SMALLEST_SCALE)
    if outcome.bound > checked.objective + BOUND_TOLERANCE * size:
        raise SolverError(
            f"{outcome.engine} gave the bound {outcome.bound:.10g} for sets that cost only "
            f"{checked.objective:.10g}. Try another method or solver."
        )
    _refuse_a_vacuous_goal(problem, outcome.stars)
    bound = float(min(max(outcome.bound, cost.floor), checked.objective))
    gap = cost.gap(cost.excess_in(outcome))
    status = status_of(gap, wanted_gap) if outcome.settled else Status.TIME_LIMIT
    notes = (*sample.notes, *outcome.notes, *single_precision_notes(outcome.stars, sample, settings.caliper))
    if outcome.settled and not outcome.stars.n_sets and math.isinf(problem.rules.discard_price):
        notes += ("No sets can meet these constraints, so every unit is discarded. Loosen one of them.",)
    notes += notes_on_stopping(status, clock)
    return Design(
        sample,
        outcome.stars,
        checked,
        settings,
        bound=bound,
        gap=gap,
        status=status,
        engine=outcome.engine,
        seconds=clock.elapsed,
        bound_scope=bound_scope(problem, outcome.cap),
        unconstrained_objective=unconstrained,
        notes=notes,
        certificate=certificate_of(problem, outcome, bound),
        improvements=ending_at(
            outcome.trace, Improvement(clock.elapsed, "verified", checked.objective, bound)
        ),
        gap_divisor=cost.yardstick if problem.graph.is_signed else None,
    )


def require_verified(outcome: Outcome, violations: tuple[str, ...]) -> None:
    if violations:
        raise SolverError(
            f"The verifier rejected the sets from {outcome.engine}: {'; '.join(violations)}. "
            "Try another method or solver."
        )


def notes_on_stopping(status: Status, clock: Clock) -> tuple[str, ...]:
    if status != Status.TIME_LIMIT:
        return ()
    if clock.interrupted:
        return ("Ctrl-C stopped the search. This is the best design found by then.",)
    return (STALLED,) if clock.has_stalled and clock.remaining > 0 else ()


def _audited(problem: Problem, outcome: Outcome) -> tuple[Outcome, Audit]:
    """With the doses widened within sets, unless some rule or goal turns out to depend on them."""
    sample, settings, stars = problem.sample, problem.settings, widened(Task.of(problem), outcome.stars)
    checked = audit(stars, sample, settings, outcome.floors)
    reached = (goal.limit.reached_by for goal in open_limits(problem))
    if checked.violations or not all(math.isclose(each(stars), each(outcome.stars)) for each in reached):
        return outcome, audit(outcome.stars, sample, settings, outcome.floors)
    return replace(outcome, stars=stars), checked


def _refuse_a_vacuous_goal(problem: Problem, stars: Stars) -> None:
    """Unlimited discards make a limit on distances or means easy to reach, by leaving next to no study."""
    n = problem.n_units
    if 2 * stars.n_discarded <= n or problem.rules.max_discards < n - problem.rules.min_size:
        return
    goals = [goal for goal in open_limits(problem) if goal.limit.levels is not Levels.WHOLE]
    if not goals:
        return
    raise InputError(
        f"Seeking {goals[0].aim} discards {stars.n_discarded:,} of {n:,} units, since a goal ranks before "
        "any price on discards. Say how many may go with ",
        Wording("Discard(max_units=...)", command="--discard N"),
        f', or give a number in place of "{goals[0].limit.word}".',
    )


def has_implied_cap(problem: Problem) -> bool:
    """Whether sets are capped at three only because the pairwise objective needs some cap."""
    capped = any(isinstance(constraint, MaxSize) for constraint in problem.settings.constraints)
    return not capped and problem.rules.max_size == 3


def bound_scope(problem: Problem, cap: int | None = None) -> str:
    scope, charge = EVERY_COMPARISON, problem.graph.charge
    if cap is not None:
        scope += f", in sets of up to {cap} units"
    elif has_implied_cap(problem):
        scope += ", in sets of two or three"
    return scope if charge is None or charge.is_scanned else f"{scope}, if no comparison_cost is below 0"
