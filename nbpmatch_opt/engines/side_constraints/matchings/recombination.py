"""Build a design from the cycles by which other good pairings differ from the best one at some prices."""

from __future__ import annotations

from collections import deque

import numpy as np

from ....arrays import Ints
from ....problem.stars import Stars
from ...blossom.priced import pairs_of
from ..incumbent import Incumbent
from .cycles import Cycles
from .master import CycleMaster, Trial
from .pair_rows import Limits, PairRows
from .subproblem import PairingSubproblem

LARGEST_RADIUS = 3.0  # of the box around the prices, in their sizes
LIBRARY = 60  # of the latest pairings, whose cycles a design may use
SHAKES = 6  # noisy pairings, for each try at a design
SHAKEN_UNITS = 150  # whose role a noisy pairing should change
FIRST_NOISE = 0.03  # of a unit's mean cost
MOST_NOISE = 1e-3  # of the whole cost
NOISE_ON_ROWS = 0.3  # of that on units
INERTIA = 0.02  # of the noise: the extra cost of each pair that the center's pairing lacks
DEAREST_CYCLE = 60.0  # times a unit's mean cost: the highest reduced cost of a cycle, at first
CYCLES_PER_TRY = 500  # in the integer model, which grows by as many after each failure
CYCLES_PER_ROW = 5  # on top of those
TREE_NODES, MODEL_SECONDS = 100, 2.0  # for that model
WORTH_A_TRY = 0.1  # of the gap: a try that closes less has failed


def offer_pairing(best: Incumbent, mate: Ints) -> None:
    best.offer(best.twins.sets_of(Stars.from_comparisons(len(mate), *pairs_of(mate))))


def best_pairing(best: Incumbent) -> list[Ints]:
    """The best design's mates, in a list that is empty if there is none."""
    if best.design is None:
        return []
    stars, mate = best.twins.stars_of(best.design), np.full(best.twins.task.n, -1)
    mate[stars.high], mate[stars.low] = stars.low, stars.high
    return [mate]


class Recombination:
    """`library` holds the latest pairings. Noisy ones are added, for cycles that are short and cheap."""

    def __init__(
        self,
        best: Incumbent,
        rows: PairRows,
        subproblem: PairingSubproblem,
        seed: int,
    ) -> None:
        self.best, self.rows, self.subproblem = best, rows, subproblem
        self.library: deque[Ints] = deque(maxlen=LIBRARY)
        self._random, self._noise = np.random.default_rng(seed), FIRST_NOISE

    def search(self, center: Trial, limits: Limits, mean_cost: float, patience: int) -> None:
        """Look for whole cycles that meet the limits, until so many tries in a row gain little."""
        best, failures = self.best, 0
        while failures < patience and not best.good_enough:
            before = best.cost
            self.library += [self._shaken(center, mean_cost) for _ in range(SHAKES)]
            cycles = self._promising_cycles(center, limits, mean_cost, breadth=1 + failures)
            if len(cycles):
                master = CycleMaster(cycles, self.rows, center, limits, mean_cost, best.clock)
                effort = TREE_NODES, min(MODEL_SECONDS, best.clock.remaining)
                chosen = master.choose(best.cost - center.cost, best.allowance / 2, *effort)
                if chosen is not None:
                    offer_pairing(best, chosen.applied())
            has_paid = before > best.cost + WORTH_A_TRY * (best.cost - best.bound)
            failures = 0 if has_paid and patience > 1 else failures + 1

    def _promising_cycles(self, center: Trial, limits: Limits, mean_cost: float, breadth: int) -> Cycles:
        """Those that the LP uses, those of least reduced cost, and the cheapest few that move each row."""
        best = self.best
        cycles = Cycles.between(center.pairing.mate, [*self.library, *best_pairing(best)], self.rows)
        room = LARGEST_RADIUS * (np.abs(center.prices) + mean_cost / self.rows.scale)
        is_used = CycleMaster(cycles, self.rows, center, limits, mean_cost, best.clock).blend(room).amount > 0
        # A design costs at least the center's value plus its cycles' reduced costs.
        dearest = min(best.cost - center.value(limits), DEAREST_CYCLE * mean_cost * breadth)
        reduced = cycles.cost - cycles.on_rows @ center.prices
        order = np.argsort(reduced, kind="stable")
        is_wanted = (np.arange(len(order)) < CYCLES_PER_TRY * breadth) & (reduced[order] < dearest)
        is_wanted |= is_used[order]
        for sign in (1, -1):
            moves = sign * cycles.on_rows[order] > 0
            is_wanted |= (moves & (np.cumsum(moves, axis=0) <= CYCLES_PER_ROW)).any(axis=1)
        return cycles[order[is_wanted]]

    def _shaken(self, center: Trial, mean_cost: float) -> Ints:
        """The best pairing under prices and charges with some noise, which is tuned to change a few roles."""
        rows, near, noise = self.rows, center.pairing, self._noise * mean_cost
        on_rows = NOISE_ON_ROWS * noise * self._random.normal(size=len(rows.scale)) / rows.scale
        charges = rows.charges(center.prices + on_rows)
        on_tilt, on_singles = self._random.normal(0, noise, (2, rows.n))
        charges = charges._replace(tilt=charges.tilt + on_tilt, for_single=charges.for_single + on_singles)
        mate = self.subproblem.solve(charges, near, INERTIA * min(noise, mean_cost)).mate
        old, new = (rows.shares(np.arange(rows.n), each).sign for each in (near.mate, mate))
        self._noise *= 2 if (old != new).sum() < SHAKEN_UNITS else 2 / 3
        self._noise = min(self._noise, MOST_NOISE * rows.n)
        return mate
