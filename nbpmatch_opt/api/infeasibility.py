"""Put a proof of infeasibility in the user's words: what conflicts, and the nearest setting that works."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..constraints.discards import Discard
from ..constraints.sizes import MaxSize
from ..engines.least import GallopingSearch
from ..engines.least_slack import any_design
from ..engines.neighbours.scan import row_blocks
from ..errors import InfeasibleError, SolverError, listed
from ..messages import Argument, Message, Wording, joined
from ..problem.constraint import Constraint
from ..problem.graph import Graph
from ..problem.metrics import PointMetric
from ..problem.problem import Problem
from ..problem.task import Impossible, Options, Task
from ..runtime.progress import STOPPED, Clock

MOST_SECONDS = 20.0
FEW_UNITS = 200  # with no more, a full search for each trial is quick
ON_A_STEP = 1e-6  # a reach this near to a round caliper counts as equal to it, and so does not clear it


def explain(problem: Problem, proof: Impossible, options: Options, clock: Clock) -> InfeasibleError:
    with clock.share(1.0, MOST_SECONDS):
        conflict = _Conflict(problem, proof, options, clock)
        if proof.stranded is None:
            return InfeasibleError(conflict.describe())
        cause, advice = _stranded(problem, proof.stranded, clock)
        # A partner for every unit is enough for a design only if the rules ask for nothing else.
        enough = Task.of(problem).is_cover and not problem.rules.max_discards
        return InfeasibleError(cause, " ", advice if enough else conflict.advice_for_stranded())


def _caliper(width: float | None) -> Message:
    return Message(Argument("caliper=None" if width is None else f"caliper={width:g}"))


def _hard_caliper(problem: Problem) -> list[str]:
    settings = problem.settings
    hard = settings.caliper is not None and math.isinf(settings.caliper_penalty)
    return [_caliper(settings.caliper)] if hard else []


def _stranded(problem: Problem, units: Ints, clock: Clock) -> tuple[str, str]:
    """Who has no partner and why, and how to give each of them one."""
    ids = problem.sample.ids[units].tolist()
    who = f"Unit {listed(ids)} has" if len(ids) == 1 else f"{len(ids):,} units ({listed(ids)}) have"
    removing = [each for each in problem.settings.constraints if each._removes_comparisons]
    reach = 0.0
    with clock.absorbing():
        reach = _least_reach(problem, units, clock) if _hard_caliper(problem) else -math.inf
    causes: list[object] = [*_hard_caliper(problem), *removing] if reach >= 0 else [*removing]
    ways: list[object] = []
    if reach > 0:
        step = 10.0 ** (math.floor(math.log10(reach)) - 3)
        widest = (math.ceil(reach / step - ON_A_STEP) - 1) * step
        ways.append(_caliper(widest) + f" (the widest that works is just under {reach:.6g})")
    if reach == 0:
        ways.append(_caliper(None))
    if reach >= 0:
        ways.append(Wording("a finite caliper_penalty", command="--caliper-penalty"))
    if len(ids) < problem.n_units:
        ways.append(Discard(max_units=len(ids)))
    if removing:
        ways.append("a looser constraint")
    advice = Message("Use ", joined(", or ", ways), ".") if ways else "Give more pairs a finite distance."
    under = joined(" and ", causes or ["the given distances"])
    return Message(f"{who} no admissible partner under ", under, "."), advice


def _least_reach(problem: Problem, units: Ints, clock: Clock) -> float:
    """The least, over these units, of the largest dose difference from a partner; -inf if one has none."""
    task = Task.of(problem).with_strata_as_edges()
    dose, graph = task.dose, task.graph
    if isinstance(graph.metric, PointMetric) and not graph.allowed:
        return float(np.maximum(dose - dose[0], dose[-1] - dose).min())
    free = replace(Graph.of(problem.sample, replace(problem.settings, caliper=None)), allowed=graph.allowed)
    reach = math.inf
    for part in row_blocks(units, graph.n, clock, "explaining the conflict"):
        costs, columns = free.block(units[part])
        apart = np.where(np.isfinite(costs), np.abs(dose[units[part], None] - dose[columns]), -np.inf)
        reach = min(reach, float(apart.max(axis=1, initial=-np.inf).min()))
    return reach


class _Conflict:
    def __init__(self, problem: Problem, proof: Impossible, options: Options, clock: Clock) -> None:
        self.problem, self.proof, self.options, self.clock = problem, proof, options, clock
        self.constraints = list(problem.settings.constraints)
        capped = any(isinstance(constraint, MaxSize) for constraint in self.constraints)
        self.implied_cap = None if capped or problem.rules.max_size != 3 else MaxSize(3)
        self.constraints += [self.implied_cap] if self.implied_cap else []
        self.is_counted = False  # whether counting alone is enough, so that no trial needs a search
        with clock.share(0.25), clock.absorbing():
            self.is_counted = problem.n_units > FEW_UNITS and not _passes_counting(problem, clock)

    def describe(self) -> str:
        conflict, proof = self._smallest_conflict()
        names = [self._name(constraint) for constraint in conflict]
        caliper = _hard_caliper(self.problem)
        if caliper and self._ruled_out(self.problem.replace(caliper=None), conflict):
            caliper = []
        first, *others = names + caliper or ["the given distances"]
        culprits = Message(first, " together with ", joined(" and ", others)) if others else first
        lines: list[str] = [Message("No design meets ", culprits, ".")]
        if proof.stratum is not None:
            lines.append(f"The stratum of units {listed(self.problem.sample.ids[proof.stratum])} has none.")
        ways = [way for constraint in conflict for way in self._looser(constraint)]
        if not ways or Task.of(self.problem).is_pairing:  # these searches are long, except for pairs
            ways += self._narrower_caliper() if caliper else []
            ways += [] if any(isinstance(each, Discard) for each in conflict) else self._more_discards()
        return joined(" ", filter(None, [*lines, proof.reason, _advice(ways, "Loosen or drop one of them.")]))

    def advice_for_stranded(self) -> str:
        ways = self._narrower_caliper() + self._more_discards()
        return _advice(ways, "Loosen that, and the other constraints may need loosening too.")

    def _name(self, constraint: Constraint) -> str:
        if constraint is self.implied_cap:
            return Message(constraint, " (the default of ", Argument("objective='pairwise'"), ")")
        return Message(constraint)

    def _ruled_out(self, problem: Problem, constraints: list[Constraint]) -> Impossible | None:
        """The proof, if there is one. A trial that runs long counts as not ruled out."""
        try:
            with self.clock.share(0.25):
                if self.is_counted:
                    looser = problem.replace(constraints=constraints)
                    if _passes_counting(looser, self.clock):
                        return None
                    return Impossible(self.proof.reason if looser.rules.max_size == 2 else "")
                # The star objective allows every design that another does, and brings no cap of its own.
                any_design(
                    problem.replace(objective="star", set_weight=None), constraints, self.options, self.clock
                )
        except Impossible as proof:
            return proof
        except (*STOPPED, SolverError) as cause:
            self.clock.stop(cause)
        return None

    def _smallest_conflict(self) -> tuple[list[Constraint], Impossible]:
        """Drop each constraint in turn if the rest still rule out every design."""
        conflict, proof = self.constraints, self.proof
        for constraint in self.constraints:
            rest = [other for other in conflict if other is not constraint]
            # Dropping a Discard would tighten the problem, and so prove nothing about it.
            if not isinstance(constraint, Discard) and (smaller := self._ruled_out(self.problem, rest)):
                conflict, proof = rest, smaller
        return conflict, proof

    def _looser(self, constraint: Constraint) -> list[str]:
        dial = constraint._dial(self.problem.sample)
        if dial is None:
            return []
        rest = [other for other in self.constraints if other is not constraint]
        given = len(rest) < len(self.constraints) and constraint is not self.implied_cap

        def at(step: int) -> tuple[str, Problem]:
            looser = dial.at(step)
            words = Message(looser, " in place of ", constraint) if given else Message("adding ", looser)
            return words, self.problem.replace(constraints=[*rest, looser])

        # To discard every unit is no way out.
        steps = dial.steps - 2 if isinstance(constraint, Discard) else dial.steps
        return self._nearest_working(at, steps)

    def _more_discards(self) -> list[str]:
        given = (constraint for constraint in self.constraints if isinstance(constraint, Discard))
        return self._looser(next(given, Discard(max_units=0)))

    def _narrower_caliper(self) -> list[str]:
        caliper, dose = self.problem.settings.caliper, self.problem.sample.dose
        if caliper is None or dose is None or not _hard_caliper(self.problem):
            return []
        start = min(caliper, float(np.ptp(dose)))
        unit = 10.0 ** (math.floor(math.log10(start or 1)) - 1)  # two significant digits
        steps = math.ceil(round(start / unit, 6))

        def at(step: int) -> tuple[str, Problem]:
            narrower = None if step > steps else float(f"{(steps - step) * unit:.6g}")
            words = _caliper(narrower) + " in place of " + _caliper(caliper)
            return words, self.problem.replace(caliper=narrower)

        return self._nearest_working(at, steps + 1)

    def _nearest_working(self, at: Callable[[int], tuple[str, Problem]], steps: int) -> list[str]:
        """The words for the first of ever looser problems for which a design was found, if any."""

        def trial(step: int) -> tuple[int, str] | None:
            words, looser = at(step)
            try:
                any_design(looser, looser.settings.constraints, self.options, self.clock)
            except Impossible:
                return None
            return step, words

        def counted(step: int) -> tuple[int, bool] | None:
            return (step, True) if _passes_counting(at(step)[1], self.clock) else None

        least: GallopingSearch[str] = GallopingSearch(1, steps)
        by_counting: GallopingSearch[bool] = GallopingSearch(1, steps)
        if self.is_counted:
            with self.clock.share(0.3), self.clock.absorbing():
                if counted(steps) is None:
                    return []
                by_counting.search(counted)
        least.rule_out_below(by_counting.lowest)
        with suppress(SolverError):
            least.search_in_time(trial, self.clock)
        if least.found is None:
            return []
        return [least.found if least.proved else least.found + " (a nearer one may exist)"]


def _passes_counting(problem: Problem, clock: Clock) -> bool:
    from ..engines.side_constraints.counting import require_countable

    try:
        require_countable(Task.of(problem), clock)
    except Impossible:
        return False
    return True


def _advice(ways: list[str], otherwise: str) -> str:
    return Message("The nearest that works: ", joined("; or ", ways), ".") if ways else otherwise
