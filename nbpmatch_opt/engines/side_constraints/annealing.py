"""Build a design from prices, and improve it, by chains of evictions. No solver is needed.

The search counts its steps, not seconds, so the same input gives the same design.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from ...runtime.compiled import compiled
from . import annealing_kernel
from .chain_kernel import LARGEST_DISSOLVED, MOST_MOVES, RANKS
from .chain_records import ARC, CHAIN, CHANGE, ERRAND, NODE, ROW, TOTAL, UNIT
from .forest_kernel import NONE, OUT
from .incumbent import Incumbent
from .layouts import compressed
from .prices import Prices
from .rows import TOLERANCE
from .sets import Sets, occurrence
from .star_pricing import StarPricer

TEMPERATURE = 0.01  # at the start, as a share of the typical cost
NOISE = 0.08  # in the choice of a move, likewise
FIRST_SURCHARGE, SURCHARGE_A_LOOK = 0.1, 3.0  # on a unit that is not placed, likewise; and its growth
FIRST_STIFFNESS = 0.01  # the penalty for breaking a row by one comparison's worth, likewise
HOLDING_STIFFNESS = 1.0  # the same, for a start that should keep to the rows
# What a batch of chains does to a row's stiffness: if it is broken, if another is, and if none is.
STIFFENING, EASING, SOFTENING = 1.15, 0.99, 0.95
FULL_PACE_UNITS = 1600  # a larger design needs more batches to mend a row, so its rows stiffen more slowly
MARGIN = 0.3  # of one comparison's worth: how far inside a real-valued row the search aims
BUILDING_MOVES = 10  # for each unit
MOST_MOVES_A_CALL = 100_000
MISFIT_SETS = 12
FAR_OFF = 0.05  # a gap
LOOKS = 10  # at the best design, in one cooling
LEAST_STIFFNESS = 1e-3  # of the first: a row that has long been met still resists a little


class Annealing:
    """Units are numbered node by node. `current` may break rows; valid designs go to the incumbent."""

    def __init__(
        self, pricer: StarPricer, prices: Prices, grain: Floats, typical: float, start: Sets, seed: int
    ) -> None:
        self.rows, self.twins, self.clock = pricer.rows, pricer.twins, pricer.clock
        self.prices, self.grain, self.typical = prices, grain, typical
        twins, n = self.twins, self.twins.task.n
        self._kernel = compiled(annealing_kernel, self.clock)
        self._units, self._nodes = np.zeros(n, UNIT), np.zeros(twins.n, NODE)
        self._nodes["count"] = twins.counts
        self._nodes["first_unit"] = self._nodes["latest"] = np.cumsum(twins.counts) - twins.counts
        pricer.add(start.center[start.owner], start.leaves)
        self._describe_units()
        self._pricer = pricer
        self._describe_arcs()
        slots = np.r_[start.center, start.leaves]
        units = self._nodes["first_unit"][slots] + occurrence(slots)
        used = self._arcs_of(start.center[start.owner], start.leaves)
        self._kernel.plant(self._units, self._arcs, units[start.owner], units[len(start) :], used)
        self._describe_rows(start)
        self._begin(seed)
        self._offered = np.inf

    def _describe_units(self) -> None:
        twins, units, prices = self.twins, self._units, self.prices
        node = units["node"] = np.repeat(np.arange(twins.n), twins.counts)
        units["dose"] = np.unique(twins.dose, return_inverse=True)[1][node]
        units["center"], units["first"] = OUT, NONE
        units["price"], units["opening"] = prices.by_node[node], prices.of_center[node]
        units["must_be_placed"] = np.isinf(twins.discard_costs)[node]
        units["leaving"] = np.where(
            units["must_be_placed"], FIRST_SURCHARGE * self.typical, prices.of_discards[node]
        )

    def _describe_arcs(self) -> None:
        """List each node's arcs by promise."""
        twins, nodes, pricer = self.twins, self._nodes, self._pricer
        value = pricer.values(self.prices)
        order = pricer.by_promise(self.prices)
        center, leaf = pricer.center[order], pricer.leaf[order]
        self._arcs = np.zeros(len(order), ARC)
        self._arcs["node"], self._arcs["breaks"] = leaf, twins.breaks(center, leaf)
        self._arcs["value"] = value[order] + self.prices.by_node[leaf]
        self._functions = self.rows.on_functions(center, leaf)
        nodes["first_arc"], nodes["last_arc"] = (
            np.searchsorted(center, np.arange(twins.n), end) for end in ("left", "right")
        )
        ranked = nodes["ranked"] = np.clip(pricer.best_values(value, RANKS), -1e30, 1e30)
        later = np.arange(1, RANKS)
        worthwhile = (later < twins.fewest_leaves) | ((later < twins.most_leaves) & (ranked[:, 1:] < 0))
        nodes["gain"] = (ranked[:, 1:] * worthwhile).sum(axis=1)
        self._place_in_list = np.empty_like(order)
        self._place_in_list[order] = np.arange(len(order))

    def _arcs_of(self, center: Ints, leaf: Ints) -> Ints:
        return self._place_in_list[
            np.searchsorted(self._pricer.keys, center.astype(np.int64) * self.twins.n + leaf)
        ]

    def _connect_misfits(self) -> None:
        """Let the unplaced units and those of the dearest sets be compared, however far apart.

        Two such defects often cancel, as two odd ones out do, but a chain would take long to join them.
        """
        units, design = self._units, self.current
        dearest = design[np.argsort(-self.prices.of_sets(design), kind="stable")[:MISFIT_SETS]]
        strays = units["node"][(units["center"] == OUT) & units["must_be_placed"]][:MISFIT_SETS]
        nodes = np.unique(np.r_[strays, dearest.center, dearest.leaves[: 3 * MISFIT_SETS]])
        self._pricer.add(*(nodes[end] for end in np.triu_indices(len(nodes), 1)))
        self._describe_arcs()
        leaves = np.flatnonzero((units["center"] >= 0) & (units["center"] != np.arange(len(units))))
        units["arc"][leaves] = self._arcs_of(units["node"][units["center"][leaves]], units["node"][leaves])

    def _describe_rows(self, start: Sets) -> None:
        rows, count = self.rows, len(self.rows.lower)
        self._mix = rows.mix
        lower, upper, price, grain = rows.lower, rows.upper, self.prices.by_side, self.grain
        is_real = abs(self._mix) @ ~rows.is_whole > 0
        # A whole total beside a share of a count moves in steps, and the nearest step must be inside.
        is_stepped = (
            ~is_real & (np.diff(self._mix.indptr) > 1) & (abs(self._mix - self._mix.rint()).sum(axis=1) > 0)
        )
        margin = np.minimum((MARGIN * is_real + 0.5 * is_stepped) * grain, (upper - lower) / 4)
        table = self._rows = np.zeros(count, ROW)
        table["lower"], table["upper"] = lower - TOLERANCE / 2, upper + TOLERANCE / 2
        table["aim_lower"], table["aim_upper"] = lower + margin, upper - margin
        table["price"], table["grain"] = price, grain
        table["limit"] = np.where(price > 0, lower + margin, np.where(price < 0, upper - margin, 0.0))
        table["value"] = self._mix @ rows.totals_of(start)
        table["softest"] = LEAST_STIFFNESS * FIRST_STIFFNESS * self.typical / grain**2
        table["stiffest"] = 1e4 * self.typical / grain**2 + 10 * np.abs(price) / grain
        table["waste_allowed"] = np.where(is_real | is_stepped, 3, 0.5) * np.abs(price) * grain + self.typical

    def _begin(self, seed: int) -> None:
        twins, units, count = self.twins, self._units, len(self._rows)
        self._chains = np.zeros(1, CHAIN)
        chain = self._chain = self._chains[0]
        chain["chance"], chain["best_total"], chain["least_noise"] = (
            12345 + 7919 * seed,
            np.inf,
            NOISE * self.typical,
        )
        chain["fewest"], chain["most"] = twins.fewest_leaves, twins.most_leaves
        chain["one_sided"] = len(twins.sides) > 1
        units["is_listed"] = (units["center"] == OUT) & units["must_be_placed"]
        strays = np.argsort(~units["is_listed"], kind="stable").astype(np.int32)
        chain["strays"] = chain["listed_strays"] = units["is_listed"].sum()
        units["best_center"] = units["center"]
        self._lists = (strays, np.empty(len(units), np.int32))
        room = 8 * (MOST_MOVES + twins.fewest_leaves) * (LARGEST_DISSOLVED + RANKS + twins.fewest_leaves)
        self._stacks = (np.zeros(room, CHANGE), np.zeros(room, ERRAND))
        totals = np.zeros(self.rows.n_totals, TOTAL)
        self._books = (self._rows, totals, np.empty(len(totals), np.int32), np.empty(count, np.int32))
        self._matrices = (compressed(self.rows.by_node), compressed(self._mix.T.tocsr()))

    @property
    def current(self) -> Sets:
        return self._design(self._units["center"])

    def _design(self, center_of: Ints) -> Sets:
        leaves = np.flatnonzero((center_of >= 0) & (center_of != np.arange(len(center_of))))
        node = self._units["node"].astype(np.int64)
        return Sets.from_owners(node, center_of[leaves], node[leaves])

    def build(self) -> None:
        """Place the units by their prices alone."""
        self._chain["temperature"] = TEMPERATURE * self.typical
        self._sweep(BUILDING_MOVES)

    def hold_rows(self) -> None:
        """In place of `build`, for a start that nearly meets the rows and should not wander from them."""
        self._rows["stiffness"] = HOLDING_STIFFNESS * self.typical / self.grain**2

    def improve(self, best: Incumbent, moves: float) -> None:
        """Cool down over this many moves for each unit, or until the incumbent is good enough."""
        chain, rows = self._chain, self._rows
        rows["stiffness"] = np.where(rows["stiffness"], rows["stiffness"], 1e3 * rows["softest"])
        pace = min(1.0, FULL_PACE_UNITS / len(self._units))
        chain["stiffening"], chain["easing"], chain["softening"] = np.power(
            [STIFFENING, EASING, SOFTENING], pace
        )
        for look in range(LOOKS):
            chain["temperature"] = TEMPERATURE * self.typical * (1.01 - (look + 1) / LOOKS) ** 2
            self._raise_least_surcharge()
            if look and (chain["strays"] or not chain["broken"]) and best.achieved_gap > FAR_OFF:
                self._connect_misfits()
            try:
                self._sweep(moves / LOOKS)
            finally:
                if chain["best_total"] < self._offered:
                    self._offered = chain["best_total"]
                    best.offer(self._design(self._units["best_center"]))
                elif best.design is None:
                    best.offer_near_miss(self.current)
            if best.good_enough:
                return

    def _raise_least_surcharge(self) -> None:
        """Leaving a unit unplaced starts out cheap, which lets the design settle. It must end dear."""
        units, chain = self._units, self._chain
        if chain["strays"]:
            must_be_placed = units["must_be_placed"]
            least = min(SURCHARGE_A_LOOK * units["leaving"][must_be_placed].min(), 1e6 * self.typical)
            raised = np.where(must_be_placed, np.maximum(units["leaving"], least), units["leaving"])
            chain["total"] += (raised - units["leaving"])[units["center"] == OUT].sum()
            units["leaving"] = raised

    def _sweep(self, moves_a_unit: float) -> None:
        goal = self._chain["work"] + moves_a_unit * len(self._units)
        while self._chain["work"] < goal:
            self.clock.tick("improving the design")
            until = int(min(goal + 1, self._chain["work"] + MOST_MOVES_A_CALL))
            state, matrices = (
                (self._units, self._nodes, self._arcs, *self._stacks),
                (*self._matrices, self._functions),
            )
            self._kernel.anneal(state, self._chains, self._books, matrices, self._lists, until)
