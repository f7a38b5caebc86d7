"""A design's prices, once the checker has priced every comparison at them. They then need no trust."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..api.design import Design
from ..arrays import Ints
from ..problem.gap import OPTIMAL_GAP, Cost
from ..problem.problem import Problem
from ..problem.task import Task
from ..results.certificate import Part, parts_of
from ..results.repricing import repriced, total_bound
from ..runtime.progress import Clock
from .costs import require_true_costs
from .screening import Shortlist, shortlist

LISTED_ANYWAY, LISTED_A_UNIT = 5_000, 4  # beyond the design's own comparisons
MOST_LISTED = 40_000  # in place of the first, where so few could not close the gap
MARGIN = 0.05  # of a comparison's mean cost: with it, the bound that counts is the solver's own
ODD_SET_MEMBERS_A_UNIT = 100  # nested sets can hold n² members in all, too many for a solver


class VerifiedPrices:
    """Raises `InvalidCertificate`. `bound` is what the prices prove, whatever the design says of them."""

    def __init__(self, problem: Problem, design: Design, clock: Clock) -> None:
        self.problem, self.stars = problem, design.stars
        self.cost = Cost.of(Task.of(problem), design.stars)
        require_true_costs(problem)
        parts = parts_of(problem.sample, problem.settings, design.stars, design.certificate.is_one_part)
        self.parts = repriced(design.certificate, parts, clock)
        self.bound = total_bound(self.parts)
        self._shortlist: Shortlist | None = None

    @cached_property
    def whole(self) -> Part:
        """The problem in one part, with the goals that rank first held at the design's levels."""
        (whole,) = parts_of(self.problem.sample, self.problem.settings, self.stars, as_one=True)
        return whole

    def shortlist(self, absolute_gap: float, clock: Clock) -> Shortlist:
        """The comparisons that a design as cheap as this one may hold, as far as there is room for them."""
        if self._shortlist is None:
            cost, n = self.cost, self.problem.n_units
            ceiling = cost.total + MARGIN * (cost.size or 1.0) / max(len(self.stars.leaves), 1)
            found = shortlist(self.parts, ceiling, LISTED_ANYWAY + LISTED_A_UNIT * n, self.stars, clock)
            if not self._is_enough(found, absolute_gap):
                found = shortlist(self.parts, ceiling, MOST_LISTED + LISTED_A_UNIT * n, self.stars, clock)
            self._shortlist = found
        return self._shortlist

    def can_close(self, absolute_gap: float, clock: Clock) -> bool:
        """Whether a proof on the shortlist would close this gap for the design."""
        return self._is_enough(self.shortlist(absolute_gap, clock), absolute_gap)

    def _is_enough(self, among: Shortlist, absolute_gap: float) -> bool:
        return among.excess_of(self.cost) <= max(absolute_gap, OPTIMAL_GAP * self.cost.yardstick)

    def odd_sets(self) -> list[Ints]:
        """The priced sets without spare places, by the sample's units: the smallest, while there is room."""
        spans = [
            (part, slice(start, start + size))
            for part in self.parts
            for sets in [part.prices.odd_sets]
            for start, size in zip(sets.starts[sets.prices > 0], sets.sizes[sets.prices > 0], strict=True)
        ]
        spans.sort(key=lambda found: found[1].stop - found[1].start)
        members = np.cumsum([span.stop - span.start for _, span in spans])
        spans = spans[: np.searchsorted(members, ODD_SET_MEMBERS_A_UNIT * self.problem.n_units)]
        listed = ((part.task.graph.units, part.prices.odd_sets.members[span]) for part, span in spans)
        return [units[members] for units, members in listed if members.min() >= 0]
