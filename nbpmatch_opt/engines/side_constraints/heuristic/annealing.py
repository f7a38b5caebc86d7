"""Build a design from prices, and improve it, by ejection chains. No solver is needed.

The search counts its steps, not seconds, so the same input gives the same design.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from ....arrays import Floats, Ints, Records
from ....problem.programme.rows import ROW_TOLERANCE
from ....problem.programme.sets import Sets, occurrence
from ....runtime.compiled import compiled
from ..incumbent import Incumbent
from ..prices import Prices, priced_limits
from ..pricing.pricer import Pricer
from . import annealing_kernel
from .chain_records import (
    CHAIN,
    CHANGE,
    NODE,
    REPAIR,
    ROW,
    TOTAL,
    UNIT,
    Forest,
    Ledger,
)
from .forest_kernel import NONE, OUT
from .layouts import NO_ALLOWANCE, compressed

MOST_MOVES_PER_CALL = 100_000  # between looks at the clock
FEW_ROWS = 200  # with more, a move takes longer, as one count may be in every row
LAST_STATE = 2**31 - 2  # of the kernel's random numbers
Pool = TypeVar("Pool", bound=Pricer)

BUILDING_MOVES = 10  # per unit, before the rows are enforced
TEMPERATURE = 0.01  # at the start of a cooling
TEMPERATURES = 10  # in a cooling; the best design is offered after each
NOISE = 0.08  # in the choice of a move
# The penalty on a unit that is not placed grows at each temperature.
FIRST_SURCHARGE, SURCHARGE_GROWTH, HIGHEST_SURCHARGE = 0.1, 3.0, 1e6

# A row's *stiffness* is its parameter in the augmented Lagrangian: the penalty for one comparison too many.
FIRST_STIFFNESS, MOST_STIFFNESS = 0.01, 1e4
LEAST_STIFFNESS = 1e-3  # of the first: a row that has long been met still resists a little
STIFFNESS_PER_PRICE = 10  # what the most stiffness gains, in multiples of the row's price
# After a batch of chains it changes if the row is broken, if only another row is, and if none is.
STIFFENING, EASING, SOFTENING = 1.15, 0.99, 0.95
FULL_PACE_UNITS = 1600  # a larger design needs more batches to mend a row, so it stiffens more slowly
MARGIN = 0.3  # comparisons by which the search aims inside a real-valued row
SLACK_IF_REAL, SLACK_IF_WHOLE = 3, 0.5  # comparisons by which a row with a price may lie inside its limit


class LocalSearch(ABC, Generic[Pool]):
    """Units are numbered node by node. `current` may break rows; valid designs go to the incumbent."""

    _arcs: Records
    _most_changes: int  # in one chain

    def __init__(
        self,
        pricer: Pool,
        prices: Prices,
        row_scale: Floats,
        typical: float,
        start: Sets,
        seed: int,
    ) -> None:
        self._pricer, self.rows, self.twins, self.clock = pricer, pricer.rows, pricer.twins, pricer.clock
        self.prices, self.row_scale, self.typical = prices, row_scale, typical
        self._offered = np.inf
        pricer.add_sets(start)
        self._describe_units()
        self._describe_moves()
        units = self._nodes["first_unit"][start.nodes] + occurrence(start.nodes)
        ends = units[start.owner], units[len(start) :]
        compiled(annealing_kernel, self.clock).plant(self._units, self._arcs, *ends, self._arcs_of(start))
        self._describe_rows(start)
        self._begin(seed)

    @abstractmethod
    def _describe_moves(self) -> None:
        """Set `_arcs` from the pool, and each node's range of them."""

    @abstractmethod
    def _arcs_of(self, design: Sets) -> Ints:
        """For each leaf, its place in `_arcs`."""

    @abstractmethod
    def _anneal(self, forest: Forest, until: int) -> None:
        """Run chains until so many moves are made."""

    def _describe_units(self) -> None:
        twins, prices = self.twins, self.prices
        self._nodes = np.zeros(twins.n, NODE)
        self._nodes["count"] = twins.counts
        self._nodes["first_unit"] = self._nodes["latest"] = np.cumsum(twins.counts) - twins.counts
        units = self._units = np.zeros(twins.task.n, UNIT)
        node = units["node"] = np.repeat(np.arange(twins.n), twins.counts)
        units["dose"] = np.unique(twins.dose, return_inverse=True)[1][node]
        units["center"], units["first"] = OUT, NONE
        units["must_be_placed"] = np.isinf(twins.discard_costs)[node]
        units["leaving"] = np.where(
            units["must_be_placed"], FIRST_SURCHARGE * self.typical, prices.of_discards[node]
        )

    def _describe_rows(self, start: Sets) -> None:
        rows, mix = self.rows, self.rows.mix
        lower, upper, price, scale = rows.lower, rows.upper, self.prices.by_side, self.row_scale
        is_real = abs(mix) @ ~rows.is_whole > 0
        # A whole total beside a share of a count moves in steps, and the nearest step must be inside.
        is_stepped = (np.diff(mix.indptr) > 1) & (abs(mix - mix.rint()).sum(axis=1) > 0)
        margin = np.minimum(np.select([is_real, is_stepped], [MARGIN, 0.5]) * scale, (upper - lower) / 4)
        table = self._rows = np.zeros(len(lower), ROW)
        table["lower"], table["upper"] = lower - ROW_TOLERANCE / 2, upper + ROW_TOLERANCE / 2
        table["aim_lower"], table["aim_upper"] = lower + margin, upper - margin
        table["price"], table["scale"] = price, scale
        table["limit"] = priced_limits(price, lower + margin, upper - margin)
        table["value"] = mix @ rows.totals_of(start)
        table["softest"] = LEAST_STIFFNESS * FIRST_STIFFNESS * self.typical / scale**2
        table["stiffest"] = (
            MOST_STIFFNESS * self.typical / scale**2 + STIFFNESS_PER_PRICE * np.abs(price) / scale
        )
        slackness = np.where(is_real | is_stepped, SLACK_IF_REAL, SLACK_IF_WHOLE)
        table["slackness_allowed"] = slackness * np.abs(price) * scale + self.typical
        is_variable = np.isin(np.arange(rows.n_totals), rows.variables)
        is_beyond_reach = rows.of_model[(abs(mix) @ ~is_variable)[rows.of_model] == 0]
        table["lower"][is_beyond_reach] = -np.inf
        table["upper"][is_beyond_reach] = table["slackness_allowed"][is_beyond_reach] = np.inf
        self._describe_allowances(start)

    def _describe_allowances(self, start: Sets) -> None:
        rows, table, price = self.rows, self._rows, self.prices.by_side
        table["allowance_row"] = NO_ALLOWANCE
        table["allowance_row"][rows.overrunning] = rows.allowance_row
        table["is_allowance"][rows.allowance_row] = True
        table["value"][rows.overrunning] += rows.totals_of(start)[rows.overruns]
        table["overrun_price"][rows.overrunning] = -price[rows.allowance_row]
        table["upper"][rows.overrunning] = table["slackness_allowed"][rows.overrunning] = np.inf

    def _begin(self, seed: int) -> None:
        twins, units = self.twins, self._units
        self._chains = np.zeros(1, CHAIN)
        chain = self._chain = self._chains[0]
        chain["random_state"] = 1 + (12344 + 7919 * seed) % LAST_STATE  # any state but 0 will do
        chain["best_total"] = np.inf
        chain["least_noise"] = NOISE * self.typical
        chain["fewest"], chain["most"] = twins.fewest_leaves, twins.most_leaves
        chain["one_sided"] = len(twins.sides) > 1
        units["is_listed"] = (units["center"] == OUT) & units["must_be_placed"]
        unplaced = np.argsort(~units["is_listed"], kind="stable").astype(np.int32)
        chain["unplaced"] = chain["listed_unplaced"] = units["is_listed"].sum()
        units["best_center"] = units["center"]
        room = self._most_changes
        self._stacks = (np.zeros(room, CHANGE), np.zeros(room, REPAIR))
        totals = np.zeros(self.rows.n_totals, TOTAL)
        touched, moved = np.empty(len(totals), np.int32), np.empty(len(self._rows), np.int32)
        self._ledger = Ledger(self._rows, totals, touched, moved, unplaced, np.empty(len(units), np.int32))
        self._matrices = (compressed(self.rows.by_node), compressed(self.rows.mix.T.tocsr()))

    @property
    def current(self) -> Sets:
        return self._design(self._units["center"])

    def _design(self, center_of: Ints) -> Sets:
        leaves = _leaves(center_of)
        node = self._units["node"].astype(np.int64)
        return Sets.from_owners(node, center_of[leaves], node[leaves])

    def build(self) -> None:
        """Place the units by their prices alone."""
        self._chain["temperature"] = TEMPERATURE * self.typical
        self._sweep(BUILDING_MOVES)

    def hold_rows(self, stiffness: float) -> None:
        """In place of `build`, for a start that nearly meets the rows."""
        self._rows["stiffness"] = stiffness * self.typical / self.row_scale**2

    def improve(self, best: Incumbent, moves: float) -> None:
        """Cool down over this many moves for each unit, or until the incumbent is good enough."""
        chain, rows = self._chain, self._rows
        first_stiffness = 1 / LEAST_STIFFNESS * rows["softest"]
        rows["stiffness"] = np.where(rows["stiffness"] > 0, rows["stiffness"], first_stiffness)
        pace = min(1.0, FULL_PACE_UNITS / len(self._units))
        chain["stiffening"], chain["easing"], chain["softening"] = np.power(
            [STIFFENING, EASING, SOFTENING], pace
        )
        for level in range(TEMPERATURES):
            chain["temperature"] = TEMPERATURE * self.typical * (1.01 - (level + 1) / TEMPERATURES) ** 2
            self._raise_least_surcharge()
            try:
                self._sweep(moves / TEMPERATURES)
            finally:
                if chain["best_total"] < self._offered:
                    self._offered = chain["best_total"]
                    best.offer(self._design(self._units["best_center"]))
                elif best.design is None:
                    best.offer_near_miss(self.current)
            if best.good_enough:
                return

    def _raise_least_surcharge(self) -> None:
        """The penalty on an unplaced unit starts low, which lets the design settle, and ends high."""
        units, chain = self._units, self._chain
        if chain["unplaced"]:
            must_be_placed = units["must_be_placed"]
            least = SURCHARGE_GROWTH * units["leaving"][must_be_placed].min()
            least = min(least, HIGHEST_SURCHARGE * self.typical)
            raised = np.where(must_be_placed, np.maximum(units["leaving"], least), units["leaving"])
            chain["total"] += (raised - units["leaving"])[units["center"] == OUT].sum()
            units["leaving"] = raised

    def _sweep(self, moves_per_unit: float) -> None:
        goal = self._chain["work"] + moves_per_unit * len(self._units)
        while self._chain["work"] < goal:
            self.clock.tick("improving the design")
            moves = MOST_MOVES_PER_CALL / max(len(self._rows) / FEW_ROWS, 1)
            until = int(min(goal + 1, self._chain["work"] + moves))
            self._anneal(Forest(self._units, self._nodes, self._arcs, *self._stacks), until)


def _leaves(center_of: Ints) -> Ints:
    return np.flatnonzero((center_of >= 0) & (center_of != np.arange(len(center_of))))
