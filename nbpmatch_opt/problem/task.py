"""A problem as the engines see it, and what they hand back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..runtime.cache import Cache
from ..runtime.progress import OutOfTime
from .comparison_cost import HUGE_PRICE
from .graph import Clique, Graph
from .objective import Objective, Pricing, objective_named
from .price_list import PriceList
from .problem import Problem
from .rules import PairTest, Rules, Unlike, Within
from .sample import combined
from .settings import Settings
from .stars import Stars
from .start import Ray, Start
from .trace import Trace

SMALL_CAP, MOST_COPIES = 12, 1_000_000  # a larger cap is matched only if it times the units is at most this


@dataclass(frozen=True, eq=False)
class Task:
    """A graph and its rules. `dose` is by node, and the rules are by the sample's units, `graph.units`.

    A size penalty or a discard price above `huge_price` is counted apart from the distances, as a soft
    caliper's penalty always is.
    """

    graph: Graph
    rules: Rules
    settings: Settings
    dose: Floats
    huge_price: float = math.inf

    @classmethod
    def of(cls, problem: Problem) -> Task:
        dose = problem.sample.dose
        dose = np.zeros(problem.n_units) if dose is None else dose
        task = cls(problem.graph, problem.rules, problem.settings, dose)
        if not len(task._prices):
            return task
        return replace(task, huge_price=HUGE_PRICE * problem.graph.metric.short_distance(task.n))

    @property
    def n(self) -> int:
        return self.graph.n

    @cached_property
    def objective(self) -> Objective:
        return objective_named(self.settings.objective, self.settings.set_weight)

    @property
    def stratum(self) -> Ints:
        return combined([codes[self.graph.units] for codes in self.rules.strata], self.n)

    @property
    def discards_are_rationed(self) -> bool:
        return 0 < self.rules.max_discards < self.n

    @cached_property
    def discard_costs(self) -> Floats:
        """What leaving out each node adds to the objective; inf where that is not allowed."""
        rules = self.rules
        if not rules.max_discards:
            return np.full(self.n, np.inf)
        costs = np.full(self.n, rules.discard_price if math.isfinite(rules.discard_price) else 0.0)
        return costs if rules.discard_surcharge is None else costs + rules.discard_surcharge[self.graph.units]

    @property
    def _prices(self) -> Floats:
        """The distinct charges for extra leaves and for discards."""
        rules, prices = self.rules, [self.settings.size_penalty]
        if rules.max_discards:
            surcharges = () if rules.discard_surcharge is None else rules.discard_surcharge[self.graph.units]
            prices += [rules.discard_price, *np.unique(surcharges).tolist()]
        return np.array([price for price in prices if 0 < price < math.inf])

    @cached_property
    def counted_prices(self) -> list[float]:
        huge = self._prices[self._prices > self.huge_price].tolist()
        return [*huge, *filter(None, (self.graph.soft_penalty, self.graph.counted_charge))]

    def with_counted_prices_times(self, scale: float) -> Task:
        def scaled(price: Floats | float) -> Floats:
            return np.where(price > self.huge_price, price * scale, price)

        surcharge = self.rules.discard_surcharge
        task = self.with_size_penalty(float(scaled(self.settings.size_penalty))).with_rules(
            discard_price=float(scaled(self.rules.discard_price)),
            discard_surcharge=None if surcharge is None else scaled(surcharge),
        )
        graph = self.graph.with_counted_prices_times(scale)
        return replace(task, graph=graph, huge_price=self.huge_price * scale)

    @property
    def has_one_discard_price(self) -> bool:
        """Whether every unit that may be left out may be so at one finite price."""
        rules = self.rules
        return not rules.max_discards or (
            rules.discard_surcharge is None and math.isfinite(rules.discard_price)
        )

    @property
    def compares_equal_doses(self) -> bool:
        """Whether some two units have the same dose, and no hard caliper keeps them apart."""
        tied = np.flatnonzero(np.diff(self.dose) == 0)
        kept_apart = self.graph.inside_caliper(tied, tied + 1) & math.isinf(self.graph.penalty)
        return not kept_apart.all()

    @property
    def is_clique(self) -> bool:
        """Whether any two members of a set must be admissible as a comparison."""
        return any(isinstance(test, Clique) for test in self.rules.allowed_sets)

    @cached_property
    def one_of_each(self) -> Ints | None:
        """Each node's group, from 0, if every set must have exactly one member from each group."""
        if self.is_clique and self.rules.min_size == self.rules.max_size:
            for test in self.graph.allowed:
                if isinstance(test, Unlike):
                    levels, group = np.unique(test.codes[self.graph.units], return_inverse=True)
                    if len(levels) == self.rules.min_size:
                        return group
        return None

    @property
    def has_free_centers(self) -> bool:
        """Whether it makes no difference to a set's cost, or to its being allowed, which is its center."""
        graph, rules = self.graph, self.rules
        if not self.objective.compares_leaves or graph.soft_penalty or graph.charge is not None:
            return False
        bans_none = not graph.allowed and bool((graph.above - graph.below == 1).all())
        has_no_other_rule = len(rules.allowed_sets) == self.is_clique and not rules.one_sided
        return has_no_other_rule and (self.is_clique or bans_none)

    @property
    def pricing(self) -> Pricing:
        return Pricing.BY_LISTING if self.rules.judge_whole_sets else self.objective.pricing

    @property
    def adds_up(self) -> bool:
        """Whether the objective and the rules see a set only as the sum of its comparisons."""
        return self.pricing is Pricing.BY_COMPARISON

    @property
    def has_matchable_cap(self) -> bool:
        """Whether there is a cap beyond pairs, which a matching on copies of the units can hold."""
        cap = self.rules.max_size
        has_few_copies = cap <= SMALL_CAP or self.n * cap <= MOST_COPIES
        return 2 < cap < self.n and has_few_copies and math.isfinite(self.rules.discard_price)

    @property
    def is_cover(self) -> bool:
        """Whether the rules at most remove edges, cap the sets or put a price on leaving a unit out."""
        rules = self.rules
        any_size = rules.min_size == 2 and (rules.max_size >= self.n or self.has_matchable_cap)
        any_shape = any_size and not rules.one_sided
        if self.graph.is_signed or (
            math.isinf(self.settings.size_penalty) and not self.has_one_discard_price
        ):
            return False
        return self.adds_up and any_shape and not rules.rows and not self.discards_are_rationed

    @property
    def is_pairing(self) -> bool:
        """Whether the rules ask for pairs, and otherwise at most remove edges or allow discards."""
        rules = self.rules
        only_pairs = rules.min_size == rules.max_size == 2 and self.objective.pairs_cost_their_distance
        has_more = rules.rows or rules.allowed_sets or self.graph.is_signed
        return only_pairs and not has_more and self.has_one_discard_price

    @property
    def is_matching(self) -> bool:
        """Whether a weighted matching solves it, with no side constraint left over."""
        return self.is_cover or self.is_pairing

    def among(self, nodes: Ints) -> Task:
        """The task within one stratum."""
        rules = replace(self.rules, strata=[])
        return replace(self, graph=self.graph.subgraph(nodes), rules=rules, dose=self.dose[nodes])

    def with_strata_as_edges(self) -> Task:
        agreeing: list[PairTest] = [Within(codes, 0) for codes in self.rules.strata]
        allowed = (*self.graph.allowed, *agreeing)
        rules = replace(self.rules, strata=[], traits=[*self.rules.traits, *self.rules.strata])
        return replace(self, graph=replace(self.graph, allowed=allowed), rules=rules)

    def relaxed(self) -> Task:
        """Only the rules that a matching can hold. Its optimum is a floor under this task's.

        With costs below 0, no matching solves it.
        """
        rules = self.rules
        if self.is_matching:
            return self
        if rules.max_size == 2:
            return self.with_rules(min_size=2, rows=[], allowed_sets=[], discard_surcharge=None)
        any_discards = self.n if rules.max_discards else 0
        loose = self.with_rules(
            min_size=2,
            max_size=rules.max_size if self.has_matchable_cap else math.inf,
            one_sided=False,
            rows=[],
            allowed_sets=[],
            max_discards=any_discards,
        )
        return loose.with_size_penalty(self.settings.finite_size_penalty)

    def without_whole_set_rules(self) -> Task:
        return self.with_rules(allowed_sets=[], rows=[row for row in self.rules.rows if row.set_sum is None])

    def with_free_centers(self) -> Task:
        """A relaxation of a pairwise task, in which no rule and no cost tells a center from a leaf."""
        graph = self.graph.without_charge() if self.is_clique else self.graph.unrestricted()
        cliques = [test for test in self.rules.allowed_sets if isinstance(test, Clique)]
        return replace(self, graph=graph).with_rules(rows=[], allowed_sets=cliques, one_sided=False)

    def with_rules(self, **changes: object) -> Task:
        return replace(self, rules=replace(self.rules, **changes))  # type: ignore[arg-type]

    def with_plain_objective(self) -> Task:
        """The same rules, under the sum over comparisons."""
        return replace(self, settings=replace(self.settings, objective="star", set_weight=None))

    def with_size_penalty(self, size_penalty: float) -> Task:
        return replace(self, settings=replace(self.settings, size_penalty=size_penalty))


@dataclass(frozen=True)
class Options:
    """How to solve. With an infinite `gap`, any design will do."""

    method: str = "auto"
    solver: str = "highs"
    gap: float = 0.0
    start: Start | None = None
    seed: int = 0
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    patience: float = math.inf  # the `Clock.spend` that a search with a design may do without a real gain
    is_quick: bool = False  # whether to stop after the heuristic, and raise `Undecided` without a design
    ray: Ray | None = None  # for a limit that was just shown to be tight
    cache: Cache = field(default_factory=Cache, compare=False, repr=False)  # copies of the options share it

    @property
    def for_any_design(self) -> Options:
        return replace(self, method="auto", gap=math.inf)

    @property
    def any_design(self) -> bool:
        return math.isinf(self.gap)


class Caveat(Enum):
    """Why an outside solver's answer is less than its own. A note says the same in words."""

    SHARED_PRICING = auto()  # it was given the comparisons that the built-in engine priced
    SOLVER_UNUSABLE = auto()  # in this case and the next two, the built-in engine stood in for it
    SOLVER_STOPPED = auto()
    SOLVER_WRONG = auto()


@dataclass(frozen=True, eq=False)
class Outcome:
    """`settled` is False if time ran out on a goal that ranks before the objective, such as fewest leaves.

    `excess` is the most by which these sets can cost more than the best, where that is known apart from
    `bound`, whose last digit may be worth more than all the distances.
    """

    stars: Stars
    bound: float
    engine: str
    notes: tuple[str, ...] = ()
    settled: bool = True
    caveats: frozenset[Caveat] = frozenset()
    prices: tuple[PriceList | None, ...] = (None,)  # for each stratum that was solved apart
    excess: float | None = None
    trace: Trace = ()
    floors: Mapping[int, int] = field(default_factory=dict)  # under each open limit's level, by its place
    cap: int | None = None  # The bound covers only sets of up to this size, though the rules allow larger.

    def without_bound(self, graph: Graph) -> Outcome:
        return replace(self, bound=graph.floor, excess=None, trace=())

    def unsettled(self, note: str) -> Outcome:
        return replace(self, settled=False, notes=tuple(dict.fromkeys((*self.notes, note))))


class Impossible(Exception):
    """It is proved that the task has no design.

    `stranded` lists the units without a partner, if that is why. `stratum` lists those of a stratum at fault.
    """

    def __init__(self, reason: str = "", stranded: Ints | None = None, stratum: Ints | None = None) -> None:
        super().__init__(reason, stranded, stratum)
        self.reason, self.stranded, self.stratum = reason, stranded, stratum


class Undecided(Exception):
    """A quick search found neither a design nor a proof."""


class NearMiss(OutOfTime):
    """Time ran out with neither a design nor a proof. These sets came nearest."""

    def __init__(self, stars: Stars) -> None:
        super().__init__(stars)
        self.stars = stars
