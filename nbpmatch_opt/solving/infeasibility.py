"""Put a proof of infeasibility in the user's words: what conflicts, and the nearest setting that works."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..constraints.base import Constraint
from ..constraints.sizes import Discard
from ..errors import InfeasibleError, SolverError, listed
from ..least import Least
from ..neighbours.scan import row_blocks
from ..problem.graph import Graph
from ..problem.metrics import PointMetric
from ..problem.problem import Problem
from ..problem.task import Impossible, Options, Task
from ..progress import STOPPED, Clock
from .least_slack import any_design

MOST_SECONDS = 30.0


def explain(problem: Problem, proof: Impossible, options: Options, clock: Clock) -> InfeasibleError:
    with clock.share(1.0, MOST_SECONDS):
        if proof.stranded is not None:
            return InfeasibleError(_stranded(problem, proof.stranded, clock))
        return InfeasibleError(_Conflict(problem, proof, options, clock).describe())


def _hard_caliper(problem: Problem) -> list[str]:
    settings = problem.settings
    hard = settings.caliper is not None and math.isinf(settings.caliper_penalty)
    return [f"caliper={settings.caliper:g}"] if hard else []


def _stranded(problem: Problem, units: Ints, clock: Clock) -> str:
    ids = problem._sample.ids[units].tolist()
    who = f"Unit {listed(ids)} has" if len(ids) == 1 else f"{len(ids):,} units ({listed(ids)}) have"
    removing = [repr(c) for c in problem.settings.constraints if c._removes_comparisons]
    reach = 0.0
    with clock.absorbing():
        reach = _least_reach(problem, units, clock) if _hard_caliper(problem) else -math.inf
    causes = _hard_caliper(problem) * (reach >= 0) + removing or ["the given distances"]
    ways = [f"Discard(max_units={len(ids)})"] + ["a looser constraint"] * bool(removing)
    if reach > 0:
        step = 10.0 ** (math.floor(math.log10(reach)) - 3)
        widest = (math.ceil(reach / step - 1e-6) - 1) * step
        ways[:0] = [f"caliper={widest:.6g} (the widest that works is just under {reach:.6g})"]
    if reach >= 0:
        ways[-1:-1] = ["caliper=None"] * (reach == 0) + ["a finite caliper_penalty"]
    return f"{who} no admissible partner under {' and '.join(causes)}. Use {', or '.join(ways)}."


def _least_reach(problem: Problem, units: Ints, clock: Clock) -> float:
    """The least, over these units, of the largest dose difference from a partner; -inf if one has none."""
    task = Task.of(problem).with_strata_as_edges()
    dose, graph = task.dose, task.graph
    if isinstance(graph.metric, PointMetric) and not graph.allowed:
        return float(np.maximum(dose - dose[0], dose[-1] - dose).min())
    free = replace(Graph.of(problem._sample, replace(problem.settings, caliper=None)), allowed=graph.allowed)
    reach = math.inf
    for part in row_blocks(units, graph.n, clock, "explaining the conflict"):
        costs, columns = free.block(units[part])
        apart = np.where(np.isfinite(costs), np.abs(dose[units[part], None] - dose[columns]), -np.inf)
        reach = min(reach, float(apart.max(axis=1, initial=-np.inf).min()))
    return reach


class _Conflict:
    def __init__(self, problem: Problem, proof: Impossible, options: Options, clock: Clock) -> None:
        self.problem, self.reason, self.options, self.clock = problem, proof.reason, options, clock
        self.constraints = list(problem.settings.constraints)

    def describe(self) -> str:
        conflict = self._smallest_conflict()
        names = [repr(constraint) for constraint in conflict]
        if _hard_caliper(self.problem) and not self._ruled_out(self.problem.replace(caliper=None), conflict):
            names += _hard_caliper(self.problem)
        if not names:
            names = ["the limit of three units a set of objective='pairwise'"]
        lines = [f"No design meets {' together with '.join(names)}.", self.reason]
        searches = [(constraint, self._nearest_working(constraint)) for constraint in conflict]
        ways = [
            f"{least.found!r} in place of {constraint!r}" + " (a nearer one may exist)" * (not least.proved)
            for constraint, least in searches
            if least.found is not None
        ]
        advice = f"The nearest that works: {'; or '.join(ways)}." if ways else "Loosen or drop one of them."
        lines.append(advice)
        return " ".join(line for line in lines if line)

    def _ruled_out(self, problem: Problem, constraints: list[Constraint]) -> bool:
        """True only with a proof. A trial that runs long counts as not ruled out."""
        try:
            with self.clock.share(0.25):
                any_design(problem, constraints, self.options, self.clock)
        except Impossible:
            return True
        except (*STOPPED, SolverError) as cause:
            self.clock.stop(cause)
        return False

    def _smallest_conflict(self) -> list[Constraint]:
        """Drop each constraint in turn if the rest still rule out every design."""
        conflict = self.constraints
        for constraint in self.constraints:
            rest = [other for other in conflict if other is not constraint]
            # Dropping a Discard would tighten the problem, and so prove nothing about it.
            if not isinstance(constraint, Discard) and self._ruled_out(self.problem, rest):
                conflict = rest
        return conflict

    def _nearest_working(self, constraint: Constraint) -> Least[Constraint]:
        dial = constraint._dial(self.problem._sample)
        if dial is None:
            return Least(1, 0)

        def trial(step: int) -> tuple[int, Constraint] | None:
            looser = dial.at(step)
            trying = [looser if other is constraint else other for other in self.constraints]
            try:
                any_design(self.problem, trying, self.options, self.clock)
            except Impossible:
                return None
            return step, looser

        least: Least[Constraint] = Least(1, dial.steps)
        try:
            with self.clock.share(0.6):
                least.search(trial)
        except (*STOPPED, SolverError) as cause:
            self.clock.stop(cause)
        return least
