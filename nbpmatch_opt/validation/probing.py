"""Hold each constraint's rules, which every solver trusts, against its own check of finished designs.

A rule that is tighter than its check gives a false bound on which all methods agree. So each limit in turn is
approached by random changes that keep the constraint's other limits. The two must give the same answer on the
way, at the nearest design inside, and at the nearest ones outside. It is a test, and not a proof.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..constraints.sizes import MaxSize
from ..engines.strata import solve_task
from ..errors import InputError, listed
from ..problem.constraint import Constraint
from ..problem.problem import Problem
from ..problem.rules import Rules
from ..problem.stars import Stars
from ..problem.status import Status
from ..problem.task import Impossible, Options, Task
from ..runtime.progress import Clock
from .limits import Limits
from .members import UnknownRule
from .rearranging import Changes, random_changes
from .runs import Run

MOST_SIDES = 24  # of one constraint; of more, so many are drawn at random
MOST_TERMS = 5_000_000  # fewer are drawn where all the sides together take long to add up
MOST_ROUNDS = 40  # of changes, on the way to one limit
IDLE_ROUNDS = 10  # in a row that come no nearer to it, after which it is taken to be out of reach
START_SECONDS = 5.0
CROSSINGS = 2  # rounds that pass a limit, after which the next limit is taken
DESIGNS_OUTSIDE = 3  # in each of those


class _Mismatch(Exception):
    """A constraint's rules and its check differ on some design."""


def probe_constraints(problem: Problem, known: Stars | None, clock: Clock) -> Run:
    """`known` is a design that meets them. Without one, the walk starts from the unconstrained match."""
    bare = Task.of(problem.replace(constraints=()))
    try:
        start = (
            known or solve_task(bare.with_plain_objective().relaxed(), Options().for_any_design, clock).stars
        )
    except Impossible:
        return Run(Status.SKIPPED, note="there is no design to start from, even without constraints")
    designs, sides, not_reached = 0, 0, []
    for constraint in problem.settings.constraints:
        if limit := constraint._open_limit(problem.sample):
            constraint = limit.held_at(start)
        try:
            probe = _Probe(problem, bare, constraint, clock)
            not_reached += probe.walk_from(start)
        except _Mismatch as mismatch:
            return Run(Status.FAILED, note=str(mismatch))
        except UnknownRule as rule:
            return Run(Status.SKIPPED, note=f"it cannot state {rule}")
        designs, sides = designs + probe.designs, sides + len(probe.limits.sides)
    note = f"rules and checks agree on {designs:,} designs"
    if not_reached:
        note += f"; {len(not_reached):,} of {sides:,} limits were not tried from both sides: "
        note += listed(not_reached, 3)
    return Run(Status.CONSISTENT, "random designs", note=note)


class _Probe:
    def __init__(self, problem: Problem, bare: Task, constraint: Constraint, clock: Clock) -> None:
        self.problem, self.graph, self.constraint, self.clock = problem, bare.graph, constraint, clock
        own = Rules()
        constraint._impose(own, problem.sample)
        self.limits = Limits(replace(bare, rules=own), own, constraint._allows_discards)
        self.may_discard = bool(problem.rules.max_discards) or constraint._allows_discards
        # Sets keep to the problem's sizes, unless a size is what this constraint limits.
        n, least, most = problem.n_units, problem.rules.min_size, problem.rules.max_size
        sizes = {size for size in (least, least + 1, least + 2) if size <= most} or {2}
        if own.max_size < n:
            sizes |= {int(own.max_size), int(own.max_size) + 1}
        if own.min_size > 2:
            sizes |= {own.min_size - 1, own.min_size}
        self.sizes = sorted(sizes)
        self.random = np.random.default_rng(0)
        self.designs = 0

    def walk_from(self, start: Stars) -> list[str]:
        """Returns the names of the limits that were not crossed."""
        sides = self.limits.sides
        inside = self._inside(start) or self._solved_alone()
        crossed = set()
        if inside is not None and sides:
            most = np.clip(MOST_TERMS // (len(sides) * self.problem.n_units), 2, MOST_SIDES)
            chosen = self.random.permutation(len(sides))[:most].tolist()
            crossed = {side for side in chosen if self._cross(inside, side)}
        if not sides:  # a rule may be missing altogether
            self._compare(self._changes(start).after)
        name = type(self.constraint).__name__
        return [f"{name}: {side.name}" for place, side in enumerate(sides) if place not in crossed]

    def _inside(self, stars: Stars) -> Stars | None:
        """A design that meets the rules, by changes that each lessen the breach."""
        for _ in range(IDLE_ROUNDS):
            if self._compare(stars) is not False:
                return stars
            changes = self._changes(stars)
            totals, steps, sizes = self._steps(changes)
            made, breach = [], self.limits.breach(totals, sizes)
            for block in changes.usable.tolist():
                if (less := self.limits.breach(totals + steps[block], sizes)) < breach:
                    totals, breach = totals + steps[block], less
                    made.append(block)
            stars = changes.made_in(made)
        return stars if self._compare(stars) else None

    def _solved_alone(self) -> Stars | None:
        """Any design under this constraint alone. It is only a place to start, so an engine may find it."""
        constraints = [self.constraint, MaxSize(max(self.sizes))]
        alone = Task.of(self.problem.replace(constraints=constraints)).with_plain_objective()
        with self.clock.share(1.0, START_SECONDS), self.clock.absorbing(), suppress(Impossible, InputError):
            return solve_task(alone, Options().for_any_design, self.clock).stars
        return None

    def _cross(self, stars: Stars, side: int) -> bool:
        """Raise this side's total as far as the rules allow, and then just past that."""
        limits, crossings, idle = self.limits, 0, 0
        for _ in range(MOST_ROUNDS):
            changes = self._changes(stars)
            totals, steps, sizes = self._steps(changes)
            made, refused = [], []
            for block in changes.usable[steps[changes.usable, side] >= 0].tolist():
                if limits.breach(totals + steps[block], sizes) == 0:
                    totals = totals + steps[block]
                    made.append(block)
                elif steps[block, side] > 0:
                    refused.append(block)
            stars = changes.made_in(made)
            self._compare(stars)
            passing = [block for block in refused if totals[side] + steps[block, side] > limits.limit[side]]
            passing.sort(key=lambda block: limits.breach(totals + steps[block], sizes))
            outside = [self._compare(changes.made_in([*made, block])) for block in passing[:DESIGNS_OUTSIDE]]
            crossings += False in outside
            idle = 0 if steps[made, side].any() else idle + 1
            if crossings == CROSSINGS or idle == IDLE_ROUNDS:
                break
        return crossings > 0

    def _changes(self, stars: Stars) -> Changes:
        self.clock.tick(f"trying the limits of {type(self.constraint).__name__}")
        return random_changes(stars, self.graph, self.sizes, self.may_discard, self.random)

    def _steps(self, changes: Changes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The totals now, what each block's change adds to them, and the sizes of their terms."""
        before, sizes = self.limits.totals(changes.before, changes.block)
        after, _ = self.limits.totals(changes.after, changes.block)
        return before.sum(axis=0), after - before, sizes

    def _compare(self, stars: Stars) -> bool | None:
        """Whether the rules allow this design. Raises `_Mismatch` if the check says otherwise."""
        allowed, found = self.limits.are_met(stars), self.constraint._check(stars, self.problem.sample)
        self.designs += 1
        if allowed is not None and allowed != found.met:
            rules, check = ("allow", "refuses") if allowed else ("forbid", "accepts")
            raise _Mismatch(
                f"the rules of {self.constraint!r} {rules} a design that its check {check}: "
                f"it asks for {found.limit}, and the sets have {found.achieved}"
            )
        return allowed
