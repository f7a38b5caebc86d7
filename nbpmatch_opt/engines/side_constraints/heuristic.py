"""Price, build and improve: a valid design and a true bound, with no solver."""

from __future__ import annotations

import numpy as np

from ...neighbours.nearest import Nearest
from .annealing import Annealing
from .ascent import STAGES, Ascent
from .counting import require_countable
from .incumbent import Incumbent
from .prices import Prices
from .sets import Sets
from .star_pricing import StarPricer

FIRST_DESIGN_AFTER = 2  # stages
FIRST_SWEEPS, SWEEPS = 5, 20  # chains for each unit
MOST_ROUNDS = 4
WORTH_A_ROUND = 0.1  # of the gap: what a round of chains must close for another to follow


class Heuristic:
    def __init__(self, pricer: StarPricer, best: Incumbent, nearest: Nearest, typical: float) -> None:
        self.pricer, self.best, self.typical = pricer, best, typical
        self.ascent = Ascent(pricer, _first_prices(pricer, nearest, typical), typical)
        self.current, self._rounds = Sets.none(), 0

    def run(self) -> None:
        """Raises `Impossible` if the prices prove it."""
        best = self.best
        for number in self.ascent.climb(STAGES):
            best.raise_bound(self.ascent.survey.bound)
            if number == FIRST_DESIGN_AFTER:
                self.improve(self.ascent.latest, Sets.none(), FIRST_SWEEPS)
            if best.good_enough:
                return
        self.improve_while_it_pays(self.ascent.prices, Sets.none())

    def improve_while_it_pays(self, prices: Prices, start: Sets) -> None:
        best, search = self.best, self._search(prices, start)
        for doublings in range(MOST_ROUNDS):
            before = best.cost
            search.improve(best, SWEEPS * 2**doublings)
            self.current = search.current
            if best.design is None and doublings == 0:
                require_countable(best.twins.task, best.clock, unit_by_unit=True)
            if best.good_enough or before - best.cost < WORTH_A_ROUND * (before - best.bound):
                return

    def improve(self, prices: Prices, start: Sets, sweeps: int) -> None:
        search = self._search(prices, start)
        search.improve(self.best, sweeps)
        self.current = search.current

    def _search(self, prices: Prices, start: Sets) -> Annealing:
        self._rounds += 1
        search = Annealing(self.pricer, prices, self.ascent.grain, self.typical, start, self._rounds)
        search.build()
        return search


def _first_prices(pricer: StarPricer, nearest: Nearest, typical: float) -> Prices:
    """Each node pays most of the distance to its nearest partner, and each row what it is expected to."""
    rows, twins = pricer.rows, pricer.twins
    found = np.flatnonzero(nearest.partner >= 0)
    by_node, by_side = np.zeros(twins.n), np.zeros(len(rows.lower))
    by_node[twins.node_of[found]] = 0.7 * nearest.graph.metric.between(found, nearest.partner[found])
    by_side[: len(rows.stated)] = [row.expected_price for row in rows.stated]
    if twins.task.rules.max_discards:
        by_node = np.minimum(by_node, twins.task.rules.discard_price + 10 * typical)
    return Prices(rows, 1.0, by_node, by_side, np.empty(0))
