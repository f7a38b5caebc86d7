"""Put a proof of infeasibility in the user's words: what conflicts, and the nearest setting that works."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ..arrays import Ints
from ..constraints.discards import Discard
from ..constraints.sizes import MaxSize
from ..engines.bracket import Bracket, Witness
from ..engines.neighbours.scan import row_blocks
from ..engines.open_limits import any_design
from ..errors import InfeasibleError, SolverError, listed
from ..messages import Argument, Message, Wording, joined
from ..problem.constraint import Constraint
from ..problem.graph import Graph
from ..problem.metrics import PointMetric
from ..problem.problem import Problem
from ..problem.programme.candidates import NeedsCap
from ..problem.rules import LARGEST_LISTED
from ..problem.task import Impossible, Options, Task
from ..runtime.progress import STOPPED, Clock
from .distance_free import DistanceFree
from .finishing import has_implied_cap

MOST_SECONDS = 20.0  # for the whole explanation
SECONDS_FOR_MORE = 2.5  # on a large table, no further way out is sought after this, once there is one
SHARE_FOR_A_TRIAL = 0.25  # of the time left, to learn whether some constraints conflict
SHARE_FOR_COUNTING = 0.7  # likewise, to rule out settings before any search
SPARE_STEPS = (0, 1, 3, 10)  # beyond the first that counting allows, at which whole roles are sought
UNITS_TRIED = 16  # of those without a partner, to see if the comparison cost is why
FEW_UNITS = 200  # with no more, a full search for each trial is quick
ON_A_STEP = 1e-6  # a reach this near to a round caliper counts as equal to it, and so does not clear it
EXPLAINING = "explaining the conflict"


def explain(problem: Problem, proof: Impossible, options: Options, clock: Clock) -> InfeasibleError:
    with clock.share(1.0, MOST_SECONDS):
        conflict = _Conflict(problem, proof, options, clock)
        if proof.stranded is None:
            return InfeasibleError(conflict.describe())
        looser = conflict.removing_fewer()
        cause, advice = _stranded(problem, proof.stranded, looser, clock)
        # A partner for every unit is enough for a design only if the rules ask for nothing else.
        task = Task.of(problem)
        enough = task.is_cover and not task.has_matchable_cap and not problem.rules.max_discards
        return InfeasibleError(cause, " ", advice if enough else conflict.advice_for_stranded(looser))


def _caliper(width: float | None) -> Message:
    return Message(Argument("caliper=None" if width is None else f"caliper={width:g}"))


def _stranded(problem: Problem, units: Ints, looser: list[str], clock: Clock) -> tuple[str, str]:
    """Who has no partner and why, and how to give each of them one."""
    ids = problem.sample.ids[units].tolist()
    removing = [constraint for constraint in problem.settings.constraints if constraint._removes_comparisons]
    reach = -math.inf
    if problem.settings.has_hard_caliper:
        reach = 0.0
        with clock.absorbing():
            reach = _least_reach(problem, units, clock)
    causes: list[object] = [*removing]
    ways: list[object] = []
    if _cost_forbids(problem, units):
        causes.append("comparison_cost")
        ways.append("a finite comparison_cost")
    if reach >= 0:
        causes.insert(0, _caliper(problem.settings.caliper))
        ways += [_widest_caliper(reach), Wording("a finite caliper_penalty", command="--caliper-penalty")]
    if len(ids) < problem.n_units:
        ways.append(Discard(max_units=len(ids)))
    if removing:
        ways += looser or ["a looser constraint"]
    who = f"Unit {listed(ids)} has" if len(ids) == 1 else f"{len(ids):,} units ({listed(ids)}) have"
    under = joined(" and ", causes or ["the given distances"])
    advice = Message("Use ", joined(", or ", ways), ".") if ways else "Give more pairs a finite distance."
    return Message(f"{who} no admissible partner under ", under, "."), advice


def _cost_forbids(problem: Problem, units: Ints) -> bool:
    """Whether the comparison cost takes a partner from one of the first few of these units."""
    graph, some = problem.graph, units[:UNITS_TRIED]
    if graph.charge is None:
        return False
    return bool((np.isinf(graph.block(some)[0]) & np.isfinite(graph.without_charge().block(some)[0])).any())


def _widest_caliper(reach: float) -> str:
    """The widest caliper of four significant digits that lies below `reach`."""
    if reach == 0:
        return _caliper(None)
    step = 10.0 ** (math.floor(math.log10(reach)) - 3)
    widest = (math.ceil(reach / step - ON_A_STEP) - 1) * step
    return _caliper(widest) + f" (the widest that works is just under {reach:.6g})"


def _least_reach(problem: Problem, units: Ints, clock: Clock) -> float:
    """The least, over these units, of the largest dose difference from a partner; -inf if one has none."""
    task = Task.of(problem).with_strata_as_edges()
    dose, graph = task.dose, task.graph
    if isinstance(graph.metric, PointMetric) and not graph.allowed:
        return float(np.maximum(dose - dose[0], dose[-1] - dose).min())
    free = replace(Graph.of(problem.sample, replace(problem.settings, caliper=None)), allowed=graph.allowed)
    reach = math.inf
    for part in row_blocks(units, graph.n, clock, EXPLAINING):
        costs, columns = free.block(units[part])
        apart = np.where(np.isfinite(costs), np.abs(dose[units[part], None] - dose[columns]), -np.inf)
        reach = min(reach, float(apart.max(axis=1, initial=-np.inf).min()))
    return reach


class _Conflict:
    """Poses looser problems, to find which constraints clash and how far one of them must give."""

    def __init__(self, problem: Problem, proof: Impossible, options: Options, clock: Clock) -> None:
        self.problem, self.proof, self.options, self.clock = problem, proof, options, clock
        self.constraints = list(problem.settings.constraints)
        self.implied_cap, self._began = None, clock.charged
        if has_implied_cap(problem):
            self.implied_cap = MaxSize(3)
            self.constraints.append(self.implied_cap)
        self.is_counted = False  # whether counting alone is enough, so that no trial needs a search
        if problem.n_units > FEW_UNITS:
            with clock.share(SHARE_FOR_A_TRIAL), clock.absorbing():
                self.is_counted = not _passes_counting(problem, clock)

    def describe(self) -> str:
        conflict, proof = self._smallest_conflict()
        names = [self._name(constraint) for constraint in conflict]
        caliper_is_a_cause = self.problem.settings.has_hard_caliper and not self._ruled_out(
            self.problem.replace(caliper=None), conflict
        )
        if caliper_is_a_cause:
            names.append(_caliper(self.problem.settings.caliper))
        if self.problem.settings.comparison_cost is not None and not self._ruled_out(
            self.problem.replace(comparison_cost=None), conflict
        ):
            names.append("the comparisons that comparison_cost forbids")
        first, *others = names or ["the given distances"]
        culprits = Message(first, " together with ", joined(" and ", others)) if others else first
        lines: list[str] = [Message("No design meets ", culprits, ".")]
        if proof.stratum is not None:
            lines.append(f"The stratum of units {listed(self.problem.sample.ids[proof.stratum])} has none.")
        if proof.reason:
            lines.append(proof.reason)
        ways: list[str] = []
        for constraint in conflict:
            with self._time_for_more(bool(ways)):
                ways += self._looser(constraint)
        if not ways or Task.of(self.problem).is_pairing:  # these searches are long, except for pairs
            if caliper_is_a_cause:
                with self._time_for_more(bool(ways)):
                    ways += self._narrower_caliper()
            if not any(isinstance(constraint, Discard) for constraint in conflict):
                with self._time_for_more(bool(ways)):
                    ways += self._more_discards()
        return joined(" ", [*lines, _advice(ways, "Loosen or drop one of them.")])

    def _time_for_more(self, has_a_way: bool) -> AbstractContextManager[None]:
        is_hurried = has_a_way and self.problem.n_units > FEW_UNITS
        left = self._began + SECONDS_FOR_MORE - self.clock.charged
        return self.clock.share(1.0, left if is_hurried else math.inf)

    def removing_fewer(self) -> list[str]:
        """The nearest version that works of each constraint that removes comparisons."""
        return [way for each in self.constraints if each._removes_comparisons for way in self._looser(each)]

    def advice_for_stranded(self, looser: list[str]) -> str:
        ways = looser + self._narrower_caliper() + self._more_discards()
        return _advice(ways, "Loosen that, and the other constraints may need loosening too.")

    def _name(self, constraint: Constraint) -> str:
        if constraint is self.implied_cap:
            return Message(constraint, " (the default of ", Argument("objective='pairwise'"), ")")
        return Message(constraint)

    def _ruled_out(self, problem: Problem, constraints: list[Constraint]) -> Impossible | None:
        """The proof, if there is one. A trial that runs long counts as not ruled out."""
        try:
            with self.clock.share(SHARE_FOR_A_TRIAL):
                self.clock.tick(EXPLAINING)
                if self.is_counted:
                    looser = problem.replace(constraints=constraints)
                    if _passes_counting(looser, self.clock):
                        return None
                    return Impossible(self.proof.reason if looser.rules.max_size == 2 else "")
                # The star objective allows every design that another does, and brings no cap of its own.
                plain = problem.replace(constraints=constraints, objective="star", set_weight=None)
                any_design(plain, self.options, self.clock)
        except Impossible as proof:
            return proof
        except (*STOPPED, SolverError) as cause:
            self.clock.stop(cause)
        except NeedsCap:
            pass  # it cannot be tried
        return None

    def _smallest_conflict(self) -> tuple[list[Constraint], Impossible]:
        """Drop each constraint in turn if the rest still rule out every design."""
        conflict, proof = self.constraints, self.proof
        # A rule on whole sets cannot be tried without a cap, so caps are then dropped last.
        caps_last = self.problem.rules.judge_whole_sets
        for constraint in sorted(self.constraints, key=lambda each: caps_last and isinstance(each, MaxSize)):
            if isinstance(constraint, Discard):
                continue  # dropping it would tighten the problem, and so prove nothing about it
            rest = [other for other in conflict if other is not constraint]
            if smaller := self._ruled_out(self.problem, rest):
                conflict, proof = rest, smaller
        return conflict, proof

    def _looser(self, constraint: Constraint) -> list[str]:
        loosening = constraint._dial(self.problem.sample)
        if loosening is None:
            return []
        rest = [other for other in self.constraints if other is not constraint]
        given = len(rest) < len(self.constraints) and constraint is not self.implied_cap

        def at(step: int) -> tuple[str, Problem]:
            looser = loosening.at(step)
            words = Message(looser, " in place of ", constraint) if given else Message("adding ", looser)
            return words, self.problem.replace(constraints=[*rest, looser])

        # To discard every unit is no way out.
        steps = loosening.steps - 2 if isinstance(constraint, Discard) else loosening.steps
        if isinstance(constraint, MaxSize) and not Task.of(self.problem).adds_up:
            steps = min(steps, LARGEST_LISTED - constraint.size)
        return self._nearest_working(at, steps)

    def _more_discards(self) -> list[str]:
        given = (constraint for constraint in self.constraints if isinstance(constraint, Discard))
        return self._looser(next(given, Discard(max_units=0)))

    def _narrower_caliper(self) -> list[str]:
        caliper, dose = self.problem.settings.caliper, self.problem.sample.dose
        if caliper is None or dose is None or not self.problem.settings.has_hard_caliper:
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

        def by_search(step: int) -> Witness[str]:
            self.clock.tick(EXPLAINING)
            words, looser = at(step)
            any_design(looser, self.options, self.clock)
            return Witness(step, words)

        working = self._bracket_by_counting(at, steps) if self.is_counted else Bracket(1, steps + 1)
        with self._time_for_more(bool(working.found)), suppress(SolverError, NeedsCap):
            working.narrow(by_search, self.clock, SHARE_FOR_A_TRIAL)
        if working.found is None:
            return []
        return [working.found if working.proved else working.found + " (a nearer one may exist)"]

    def _bracket_by_counting(self, at: Callable[[int], tuple[str, Problem]], steps: int) -> Bracket[str]:
        """Rule out what counting can, and look for whole roles just beyond that. Neither needs a distance."""

        @cache
        def counted_at(step: int) -> DistanceFree:
            return DistanceFree(at(step)[1], self.clock)

        def by_counting(step: int) -> Witness[str]:
            self.clock.tick(EXPLAINING)
            counted_at(step).require_possible()
            return Witness(step, "")

        countable: Bracket[str] = Bracket(1, steps + 1)
        with self.clock.share(SHARE_FOR_COUNTING), self.clock.absorbing():
            countable.attempt(steps, by_counting)
            countable.narrow(by_counting, self.clock)
        lowest = countable.floor
        if lowest > steps:
            return countable
        with self.clock.share(SHARE_FOR_COUNTING), self.clock.absorbing():
            for step in sorted({min(lowest + spare, steps) for spare in SPARE_STEPS}):
                with suppress(Impossible):
                    if counted_at(step).finds_a_design():
                        return Bracket(lowest, step, at(step)[0])
        return Bracket(lowest, steps + 1)


def _passes_counting(problem: Problem, clock: Clock) -> bool:
    try:
        DistanceFree(problem, clock).require_possible()
    except Impossible:
        return False
    return True


def _advice(ways: list[str], otherwise: str) -> str:
    return Message("The nearest that works: ", joined("; or ", ways), ".") if ways else otherwise
