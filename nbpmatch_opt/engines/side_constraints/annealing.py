"""Build a design from prices, and improve it, by chains of evictions. No solver is needed.

The search counts its steps, not seconds, so the same input gives the same design.
"""

from __future__ import annotations

import os

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import compiled
from . import annealing_kernel
from .annealing_kernel import CHAINS_A_BATCH
from .ascent import compressed
from .chain_kernel import LARGEST_DISSOLVED, MOST_MOVES, RANKS
from .forest_kernel import NONE, OUT
from .incumbent import Incumbent
from .prices import Prices
from .rows import TOLERANCE
from .sets import Sets, occurrence
from .star_pricing import StarPricer


def _p(name, default): return float(os.environ.get(name, default))
TEMPERATURE = _p("TEMP", 0.01)  # at the start, as a share of the typical cost
NOISE = _p("NOISE", 0.05)  # in the choice of a move, likewise
FIRST_STIFFNESS = _p("STIFF", 0.01)  # the penalty for breaking a row by one comparison's worth, likewise
MARGIN = _p("MARGIN", 0.3)  # of one comparison's worth: how far inside a real-valued row the search aims
BUILDING_SWEEPS = 2
MOST_BATCHES_A_CALL = 100


def _record(whole: str = "", real: str = "", flags: str = "", *others: tuple[str, str, int]) -> np.dtype:
    kinds = (("f8", real), ("i8" if "chance" in whole else "i4", whole), ("?", flags))
    return np.dtype([*others, *((name, kind) for kind, names in kinds for name in names.split())], align=True)


UNIT = _record(
    whole="node dose center size first next previous arc higher lower moved_in best_center",
    real="price opening leaving comparison",
    flags="must_be_placed is_listed has_changed",
)
NODE = _record("first_unit count latest first_arc last_arc", "gain", "", ("ranked", "f4", RANKS))
ARC = _record("node", "value", "breaks")
CHANGE = _record("change center leaf arc")
ERRAND = _record("kind unit origin", "credit")
ROW = _record(
    real="lower upper aim_lower aim_upper limit price value change stiffness softest stiffest waste_allowed",
    flags="is_touched",
)
TOTAL = _record(real="change", flags="is_touched")
CHAIN = _record(
    whole="chance number changes errands moves work fewest most strays listed_strays changed touched broken",
    real="reduced credit noise temperature penalty total best_total stiffening softening",
    flags="one_sided",
)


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
        arc_of = self._describe_arcs(pricer)
        slots = np.r_[start.center, start.leaves]
        units = self._nodes["first_unit"][slots] + occurrence(slots)
        used = arc_of[np.searchsorted(pricer.keys, start.center[start.owner] * twins.n + start.leaves)]
        self._kernel.plant(self._units, self._arcs, units[start.owner], units[len(start) :], used)
        self._describe_rows(start)
        self._begin(seed)

    def _describe_units(self) -> None:
        twins, units, prices = self.twins, self._units, self.prices
        node = units["node"] = np.repeat(np.arange(twins.n), twins.counts)
        units["dose"] = np.unique(twins.dose, return_inverse=True)[1][node]
        units["center"], units["first"] = OUT, NONE
        units["price"], units["opening"] = prices.by_node[node], prices.of_center[node]
        units["must_be_placed"] = not twins.task.rules.max_discards
        units["leaving"] = np.where(units["must_be_placed"], 0.1 * self.typical, prices.of_discards[node])

    def _describe_arcs(self, pricer: StarPricer) -> Ints:
        """List each node's arcs by promise. Returns the place in that list of each arc of the pool."""
        twins, nodes = self.twins, self._nodes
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
        return np.argsort(order)

    def _describe_rows(self, start: Sets) -> None:
        rows, count = self.rows, len(self.rows.lower)
        self._mix = rows.mix
        lower, upper, price, grain = rows.lower, rows.upper, self.prices.by_side, self.grain
        is_real = abs(self._mix) @ ~rows.is_whole > 0
        # A whole total beside a share of a count moves in steps, and the nearest step must be inside.
        is_stepped = ~is_real & (np.diff(self._mix.indptr) > 1) & (abs(self._mix - self._mix.rint()).sum(axis=1) > 0)
        margin = np.minimum((MARGIN * is_real + 0.5 * is_stepped) * grain, (upper - lower) / 4)
        table = self._rows = np.zeros(count, ROW)
        table["lower"], table["upper"] = lower - TOLERANCE / 2, upper + TOLERANCE / 2
        table["aim_lower"], table["aim_upper"] = lower + margin, upper - margin
        table["price"] = price
        table["limit"] = np.where(price > 0, lower + margin, np.where(price < 0, upper - margin, 0.0))
        table["value"] = self._mix @ rows.totals_of(start)
        table["softest"] = 1e-3 * FIRST_STIFFNESS * self.typical / grain**2
        table["stiffest"] = 1e4 * self.typical / grain**2 + 10 * np.abs(price) / grain
        table["waste_allowed"] = np.where(is_real | is_stepped, 3, 0.5) * np.abs(price) * grain + self.typical

    def _begin(self, seed: int) -> None:
        twins, units, count = self.twins, self._units, len(self._rows)
        self._chains = np.zeros(1, CHAIN)
        chain = self._chain = self._chains[0]
        chain["chance"], chain["best_total"], chain["noise"] = 12345 + 7919 * seed, np.inf, NOISE * self.typical
        chain["fewest"], chain["most"] = twins.fewest_leaves, twins.most_leaves
        chain["one_sided"] = len(twins.sides) > 1
        units["is_listed"] = (units["center"] == OUT) & units["must_be_placed"]
        strays = np.argsort(~units["is_listed"], kind="stable").astype(np.int32)
        chain["strays"] = chain["listed_strays"] = units["is_listed"].sum()
        units["best_center"] = units["center"]
        self._lists = (strays, np.empty(len(units), np.int32))
        room = 8 * (MOST_MOVES + twins.fewest_leaves) * (LARGEST_DISSOLVED + RANKS + twins.fewest_leaves)
        self._state = (units, self._nodes, self._arcs, np.zeros(room, CHANGE), np.zeros(room, ERRAND))
        totals = np.zeros(self.rows.n_totals, TOTAL)
        self._books = (self._rows, totals, np.empty(len(totals), np.int32), np.empty(count, np.int32))
        self._matrices = (compressed(self.rows.contrast), compressed(self._mix.T.tocsr()), self._functions)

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
        self._sweep(BUILDING_SWEEPS)

    def improve(self, best: Incumbent, sweeps: int, heat: float = 1.0) -> None:
        """Cool down over this many chains for each unit, or until the incumbent is good enough."""
        chain, rows = self._chain, self._rows
        rows["stiffness"] = np.where(rows["stiffness"], rows["stiffness"], 1e3 * rows["softest"])
        # A large design needs many batches to mend a row, so its penalties change more slowly.
        pace = min(1.0, _p("PACE", 8) * CHAINS_A_BATCH / len(self._units))
        chain["stiffening"], chain["softening"] = _p("UP", 1.15) ** pace, _p("DOWN", 0.95) ** pace
        offered, looks = chain["best_total"], min(sweeps, 20)
        for look in range(looks):
            chain["temperature"] = heat * TEMPERATURE * self.typical * (1 - (look + 1) / looks) ** 2
            try:
                self._sweep(sweeps / looks)
            finally:
                if chain["best_total"] < offered:
                    offered = chain["best_total"]
                    best.offer(self._design(self._units["best_center"]))
                elif best.design is None:
                    best.offer_near_miss(self.current)
            if os.environ.get("DBG") == "2": print(f"  {self.clock.elapsed:.2f} look {look} strays {chain['strays']} broken {chain['broken']} pen {chain['penalty']:.2f} total {chain['total']:.2f} moves {chain['work']/chain['number']:.1f} gap {best.achieved_gap:.3%} stiff {np.round(np.sort(rows['stiffness']/rows['softest']*1e-3*FIRST_STIFFNESS)[-3:],3)}")
            if best.good_enough:
                return

    def _sweep(self, times: float) -> None:
        batches = max(round(times * len(self._units) / CHAINS_A_BATCH), 1)
        for done in range(0, batches, MOST_BATCHES_A_CALL):
            self.clock.tick("improving the design")
            some = min(batches - done, MOST_BATCHES_A_CALL)
            self._kernel.anneal(self._state, self._chains, self._books, self._matrices, self._lists, some)
