"""The methods of a cross-check. Each makes one run, and may build on the designs of the earlier ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..engines.huge_prices import solve_with_prices_apart
from ..engines.open_limits import solve_problem
from ..engines.strata import solve_task
from ..errors import SolverError
from ..problem.gap import OPTIMAL_GAP, Cost
from ..problem.goals import priorities
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Caveat, Impossible, Options, Outcome, Task
from ..results.repricing import InvalidCertificate, falls_short
from ..results.verify import audit
from ..runtime.cache import Cache
from ..runtime.progress import Clock
from .brute_force import best_by_brute_force
from .goals import goals_are_proved, largest_matching_is_proved
from .matching import is_taken_whole, match_on, priced_pairs
from .members import UnknownRule
from .pieces import MOST_PIECES, MOST_UNITS_LISTED, TooLarge
from .prices import VerifiedPrices
from .probing import probe_constraints
from .runs import Run, fallen_back, run_of
from .screening import Shortlist
from .whole_graph import solve_shortlist, solve_whole_graph

GAP_SHARE = 0.9  # of the gap, so that a design a little cheaper than the others' still meets it
MOST_SECONDS = 60.0  # for a model or the constraints: a proof that is not quick may take hours
TOO_LARGE = f"too slow beyond {MOST_UNITS_LISTED:,} units or {MOST_PIECES:,} variables"
UNPROVED_GOALS = "it takes the goals that rank before the objective at the levels of the design being checked"


class Methods:
    """The caller adds each run to `runs`."""

    def __init__(self, problem: Problem, gap: float, clock: Clock) -> None:
        self.problem, self.task, self.gap, self.clock = problem, Task.of(problem), gap, clock
        self.runs: list[Run] = []
        self._cache = Cache()
        self._prices: VerifiedPrices | Run | None = None  # or the certificate's row, which says why not
        self._goals_are_proved: bool | None = None
        self._engine_has_run_a_solver = False
        self._ranked: Methods | None = None  # for the same problem with the fewest leaves first

    def engine(self, method: str = "auto", solver: str = "highs") -> Run:
        outcome = solve_problem(
            self.problem, Options(method, solver, self.gap, cache=self._cache), self.clock
        )
        return run_of(self.problem, outcome, self.gap, self.clock)

    def matching(self, method: str, solver: str = "highs") -> Run:
        """OR-Tools or the edge-cover MIP: on the whole graph if they can take it, else on the shortlist."""
        on_whole_graph = partial(self._on_whole_graph, self.task, partial(self.engine, method, solver))
        whole = on_whole_graph() if is_taken_whole(self.task) else None
        if whole is not None and not whole.leans_on_engine:
            return whole
        prices, options = self._verified(), Options(method, solver, self.gap)
        if isinstance(prices, VerifiedPrices) and prices.can_close(self._absolute_gap(prices), self.clock):
            return self._on_shortlist(prices, lambda among: match_on(among, self.task, options, self.clock))
        return self._by_fewest_leaves(method, solver) or whole or on_whole_graph()

    def _by_fewest_leaves(self, method: str, solver: str) -> Run | None:
        """For a size penalty whose rounding hides the distances. Beside it, one more leaf can never pay."""
        size_penalty = self.task.settings.size_penalty
        if not self.task.huge_price < size_penalty < math.inf:
            return None
        if self._ranked is None:
            ranked = Methods(self.problem.replace(size_penalty=math.inf), self.gap, self.clock)
            ranked.runs.append(replace(ranked.engine(), method="auto"))
            self._ranked = ranked
        if not self._ranked.runs[0].objective < size_penalty:
            return None
        run = self._ranked.matching(method, solver)
        if run.design is None or not run.finished:
            return None
        stars = run.design.stars
        bound, excess = run.bound + size_penalty * stars.extra_leaves, run.cost.rest - run.least_rest
        outcome = Outcome(stars, bound, run.engine, excess=excess)
        return replace(
            run_of(self.problem, outcome, self.gap, self.clock), leans_on_engine=run.leans_on_engine
        )

    def relaxed_matching(self) -> Run:
        """The optimum without the rules that a matching cannot hold. It is exact if it meets them anyway."""
        relaxed = self.task.relaxed()
        if not is_taken_whole(relaxed):
            return Run(Status.SKIPPED, note="at this size it would need the built-in engine's comparisons")
        return self._on_whole_graph(relaxed, partial(self._floor, relaxed))

    def _floor(self, relaxed: Task) -> Run:
        problem = self.problem
        outcome = solve_task(relaxed, Options("blossom", cache=self._cache), self.clock)
        same_prices = relaxed.rules.discard_surcharge is problem.rules.discard_surcharge
        broken = audit(outcome.stars, problem.sample, problem.settings).violations
        if same_prices and not broken and not any(priorities(problem, outcome.stars)):
            return run_of(problem, outcome, self.gap, self.clock)
        return fallen_back(outcome) or Run(
            Status.FLOOR,
            outcome.engine,
            bound=outcome.bound,
            note="a floor under the constrained optimum",
            leans_on_engine=Caveat.SHARED_PRICING in outcome.caveats,
        )

    def priced_matching(self) -> Run:
        """For pairs under rows. Its matching may break them, so it bounds the design in hand."""
        if not isinstance(prices := self._verified(), VerifiedPrices):
            return Run(Status.SKIPPED, note="there are no verified prices")
        return self._on_shortlist(
            prices, lambda among: replace(priced_pairs(among, prices, self.clock), stars=prices.stars)
        )

    def model(self, solver: str) -> Run:
        """One solver on the whole-graph model: of the shortlist, or else of every comparison."""
        prices = self._verified()
        try:
            with self.clock.share(1.0, MOST_SECONDS):
                if isinstance(prices, VerifiedPrices):
                    gap = self._absolute_gap(prices)
                    run = self._on_shortlist(
                        prices, lambda _: solve_shortlist(prices, gap, self.clock, solver)
                    )
                    if run.status != Status.FLOOR or not prices.cost.counted:
                        return run  # otherwise rounding beside the counted prices has hidden the distances
                elif solver != "highs":  # the row "whole graph" is HiGHS's
                    return self._whole_graph(solver)
        except (TooLarge, UnknownRule):
            pass
        if any(run.finished and run.independent for run in self.runs) or self._engine_has_run_a_solver:
            return Run(Status.SKIPPED, note="it would only repeat another run")
        # No separate model can be had. One run of the engine with a solver is then the only second opinion.
        self._engine_has_run_a_solver = True
        return replace(self.engine("mip", solver), leans_on_engine=True)

    def whole_graph(self) -> Run:
        try:
            with self.clock.share(1.0, MOST_SECONDS):
                return self._whole_graph("highs")
        except TooLarge:
            return Run(Status.SKIPPED, note=TOO_LARGE)
        except UnknownRule as rule:
            return Run(Status.SKIPPED, note=f"this model cannot state {rule}")

    def brute_force(self) -> Run:
        problem, stars = self.problem, best_by_brute_force(self.problem, self.clock)
        if stars is None:
            raise Impossible
        objective = audit(stars, problem.sample, problem.settings).objective
        return run_of(problem, Outcome(stars, objective, "every design", excess=0.0), 0.0, self.clock)

    def constraints(self) -> Run:
        best = self._best()
        known = None if best is None or best.design is None else best.design.stars
        with self.clock.share(1.0, MOST_SECONDS):
            return probe_constraints(self.problem, known, self.clock)

    def certificate(self) -> Run:
        """The prices need no trust, so the proof is independent."""
        if not isinstance(prices := self._verified(), VerifiedPrices):
            return prices
        priced = self._priced_run()
        assert priced is not None and priced.design is not None
        stated, proved = priced.design.certificate.bound or 0.0, prices.bound
        if falls_short(proved, stated):
            return Run(Status.FAILED, bound=proved, note=f"the prices do not prove the stated {stated:,.6f}")
        run = replace(priced, status=Status.CERTIFIED, engine="stored prices", bound=proved, note="")
        run = replace(
            run, by_prices=True, is_given=False, least_rest=-math.inf
        )  # they prove their bound alone
        if (left := priced.cost.gap_to(proved)) > max(self.gap, OPTIMAL_GAP):
            return replace(run, status=Status.FLOOR, note=f"prices alone leave a gap of {left:.3%}")
        return run

    def _on_whole_graph(self, task: Task, match: Callable[[], Run]) -> Run:
        try:
            run = match()
        except Impossible:
            run = Run(Status.INFEASIBLE, bound=math.inf)
        if run.status in (Status.TIME_LIMIT, Status.FAILED, Status.SKIPPED):
            return run
        return run if largest_matching_is_proved(task, self.clock) else replace(run, leans_on_engine=True)

    def _priced_run(self) -> Run | None:
        """The run whose prices are used: that of the design in hand if it has any, or else of "auto"."""
        runs = [run for run in self.runs if run.is_given or run.method == "auto"]
        return next((run for run in reversed(runs) if run.design is not None), None)

    def _verified(self) -> VerifiedPrices | Run:
        if self._prices is None:
            self._prices = self._verify()
        return self._prices

    def _verify(self) -> VerifiedPrices | Run:
        run = self._priced_run()
        if run is None or run.design is None:
            return Run(Status.SKIPPED, note="there is no design to certify")
        if not run.design.certificate.certifies:
            return Run(Status.SKIPPED, note=str(run.design.why_uncertified))
        try:
            return VerifiedPrices(self.problem, run.design, self.clock)
        except InvalidCertificate as fault:
            return Run(Status.FAILED, note=f"the certificate is not valid: {fault}")
        except SolverError as fault:
            return Run(Status.FAILED, note=str(fault))

    def _absolute_gap(self, prices: VerifiedPrices) -> float:
        """Where the search ran out of time, there is only its own wider gap to confirm."""
        gap, searched = self.gap, self._priced_run()
        if searched is not None and searched.design is not None and searched.status == Status.TIME_LIMIT:
            gap = max(gap, searched.design.gap + OPTIMAL_GAP)
        return max(gap - OPTIMAL_GAP / 2, 0.0) * prices.cost.size

    def _on_shortlist(self, prices: VerifiedPrices, solve: Callable[[Shortlist], Outcome]) -> Run:
        """Extend a solver's bound on the shortlist to every design."""
        among = prices.shortlist(self._absolute_gap(prices), self.clock)
        outcome = solve(among)
        cost = Cost.of(self.task, outcome.stars)
        excess = max(cost.excess_in(outcome), among.excess_of(cost))
        outcome = replace(outcome, bound=min(outcome.bound, among.beyond), excess=excess, prices=(None,))
        run = run_of(self.problem, outcome, self.gap, self.clock)
        if run.design is None:
            return run
        if run.status == Status.TIME_LIMIT and self.clock.remaining > 0:
            run = replace(run, status=Status.FLOOR, note=f"it leaves a gap of {run.design.gap:.3%}")
        if self._goals_are_proved is None:
            self._goals_are_proved = goals_are_proved(self.problem, prices.stars, self.clock)
        run = replace(run, engine=f"{run.engine}, shortlist", by_prices=True)
        return run if self._goals_are_proved else replace(run, leans_on_engine=True, note=UNPROVED_GOALS)

    def _best(self) -> Run | None:
        designs = [run for run in self.runs if run.design is not None]
        return min(designs, key=lambda run: (run.priorities, run.objective, run.cost.rest), default=None)

    def _whole_graph(self, solver: str) -> Run:
        """The best earlier design is its start, and says how large an absolute gap the relative one is."""
        problem, gap, clock, best = self.problem, self.gap, self.clock, self._best()
        hint, absolute_gap = None, 0.0
        if best is not None and best.design is not None:
            hint, absolute_gap = best.design.stars, GAP_SHARE * gap * best.cost.size
        clock.tick("listing the whole graph")
        solve = partial(solve_whole_graph, problem, absolute_gap, clock, hint, solver=solver)
        return run_of(problem, solve_with_prices_apart(self.task, solve, gap, clock), gap, clock)
