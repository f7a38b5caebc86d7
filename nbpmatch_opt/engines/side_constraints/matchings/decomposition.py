"""Search for the rows' prices by a box-step method. Each trial of some prices gives a bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....arrays import Floats, Ints
from ....problem.metrics import FunctionMetric
from ....problem.price_list import PriceList, strongest
from ....problem.programme.candidates import Candidates
from ....problem.programme.sets import Sets
from ....problem.stars import Stars
from ....problem.task import Options
from ...blossom.priced import pairs_of
from ...neighbours.nearest import Nearest, edge_keys
from ..column_generation.generation import FEASIBLE
from ..incumbent import Incumbent
from ..prices import Prices, on_finite_limits, priced_limits
from ..roles.model import roles_decide
from ..roles.search import RoleSearch
from .cycles import Cycles
from .master import Blend, CycleMaster, Trial
from .pair_rows import PairRows, rows_suit_matchings
from .recombination import LARGEST_RADIUS, MODEL_SECONDS, Recombination, best_pairing, offer_pairing
from .subproblem import PairingSubproblem

MOST_ROWS = 300  # with more, the LP over cycles is no quicker than one over all pairs
MOST_ROUNDS = 80
FIRST_CHARGE, CHARGE_GROWTH = 3.0, 4.0  # on a single, by a limit on discards
HIGHEST_PRICE = 1e9  # beyond this, rounding would drown the distances
INERTIA = 1e-5  # of a unit's mean cost: the extra cost of each pair that the last pairing lacks
MOST_PRICINGS = 4  # at one set of prices
LOSS_PER_GAIN = 0.5  # they stop once pairs outside the pool could take only this share of a gain
REMEMBERED = 10  # of the latest pairings, beside those that the LP uses

# The box around the prices.
LEAST_SIZE = 0.3  # of a unit's mean cost: added to a price's magnitude, to give its size
FIRST_RADIUS, LEAST_RADIUS = 1.0, 0.01  # in sizes. Below the least, the prices have stalled.
SERIOUS_STEP, GOOD_STEP = 0.02, 0.5  # of the promised gain: with more, the box moves, and then grows
DOUBT = 10.0  # times what the prices seem to have left to gain, while their box holds them back

# A design is sought whenever the prices have little left to gain.
FIRST_GAP = 0.01  # of the objective, the first time
SHARE_OF_GAP = 0.2  # of the gap that is left, after that
LEAST_GAP = 1e-4  # a narrower one is left to the integer models
PATIENCE = 3  # tries that may fail in a row, the last time
FAR_OFF = 0.03  # if they leave a wider gap, the best pairing is mended by its roles
UNITS_FOR_MODEL_SECONDS = 10_000  # with more, mending gets longer in proportion
ROUNDS_BEFORE_ROLES = 7  # if there is no design by then, the roles are asked for one or for a proof


def suits_matchings(best: Incumbent, nearest: Nearest, options: Options) -> bool:
    task = best.twins.task
    if options.method == "mip" or options.any_design or not rows_suit_matchings(task):
        return False
    is_slow_to_price = isinstance(task.graph.metric.distances, FunctionMetric)
    # Where free discards far outnumber those who lack a free partner, the bound is likely to be zero.
    free_discards = min(task.rules.max_discards, int((task.discard_costs == 0).sum()))
    may_be_free = (
        best.design is None and not task.graph.is_signed and 2 * (nearest.cheapest > 0).sum() <= free_discards
    )
    return len(best.rows.stated) <= MOST_ROWS and not is_slow_to_price and not may_be_free


class MatchingDecomposition:
    """`center` is the trial with the best prices so far, and `limits` are those that the prices aim at."""

    def __init__(
        self,
        best: Incumbent,
        nearest: Nearest,
        typical: float,
        roles: Callable[[], RoleSearch],
        options: Options,
    ) -> None:
        self._roles = roles
        self.best, self.clock, self.typical, self.options = best, best.clock, typical, options
        self.rows = PairRows(best.twins.task)
        self.subproblem = PairingSubproblem(best.twins.task, typical, self.clock)
        self.subproblem.add(edge_keys(self.rows.n, nearest.nodes, nearest.partners))
        self.recombination = Recombination(best, self.rows, self.subproblem, options.seed)
        self._met: list[Ints] = []  # pairings whose cycles the LP gets

    def run(self) -> bool:
        """Returns whether it went on to the end, with a design. Raises `Impossible` if the roles prove it."""
        best = self.best
        if not len(self.rows.discard_counts):
            return False
        self._pool_the_best()
        prices, self._radius = self._first_prices(), FIRST_RADIUS
        self.limits = self.rows.limits_to_aim_at(prices)
        self.center = self._try(prices, None)
        if not (self.rows.stated or self.rows.odd_levels):
            return self._match_exactly()
        gap, finest_gap = FIRST_GAP, SHARE_OF_GAP * max(best.gap, LEAST_GAP)
        highest_price = HIGHEST_PRICE * max(self.typical, self.rows.discard_costs.max())
        for number in range(MOST_ROUNDS):
            if number == ROUNDS_BEFORE_ROLES and best.design is None:
                self._offer(self._roles().any_design(0, persist=False))  # whatever its distance
            blend, promised = self._blend()
            to_gain = promised - self.center.value(self.limits) + self.center.loss
            if blend.shortfall > FEASIBLE:  # The box holds the prices back, so they may gain more.
                to_gain *= DOUBT
            if to_gain <= gap * best.avoidable + FEASIBLE * self.typical:
                if not best.avoidable:
                    return False
                self._search_for_designs(patience=1)
                gap = min(gap / 2, SHARE_OF_GAP * best.achieved_gap)
                if blend.shortfall <= FEASIBLE and to_gain <= finest_gap * best.avoidable:
                    break
            if self.is_done or (np.abs(blend.prices) * self.rows.scale).max() > highest_price:
                return False
            self._step(blend.prices, promised)
            if self._radius < LEAST_RADIUS:
                break
        self._search_for_designs(PATIENCE)
        return best.design is not None

    @property
    def is_done(self) -> bool:
        return self.best.good_enough

    @property
    def mean_cost(self) -> float:
        """Of a unit. Tight limits can lift it far above the typical distance."""
        return max(self.typical, min(self.center.cost, self.best.avoidable) / self.rows.n)

    @property
    def sets(self) -> Sets:
        """The center's pairs, which may break some limits."""
        return self.best.twins.sets_of(
            Stars.from_comparisons(self.rows.n, *pairs_of(self.center.pairing.mate))
        )

    def prices_of_nodes(self) -> Prices:
        """The center's prices for the other steps, which have no odd sets yet."""
        twins, pairing, stated = self.best.twins, self.center.pairing, slice(len(self.rows.stated))
        duals = pairing.matching.dual + pairing.matching.blossoms.total_by_node() / 2
        by_unit = pairing.charges.for_single - pairing.quantum * duals
        prices = Prices.of_nodes(self.best.rows, np.bincount(twins.node_of, by_unit) / twins.counts)
        prices.by_side[stated] = self.center.prices[stated]
        return prices

    def _first_prices(self) -> Floats:
        rows, prices, start = self.rows, np.zeros(len(self.rows.lower)), self.options.start
        if start is not None:
            prices[: len(rows.stated)] = [start.by_row.get(row.key, 0.0) for row in rows.stated]
        limits_discards = rows.is_count & (rows.per_discard > 0) & (prices == 0)
        limits_discards[rows.placing_row] = np.isinf(rows.task.discard_costs).any()
        prices[limits_discards] = -FIRST_CHARGE * self.typical
        return on_finite_limits(prices, rows.lower, rows.upper)

    def _match_exactly(self) -> bool:
        """With no limits, as under negative costs alone, the charge on a single need only be high enough."""
        before = None
        for _ in range(MOST_ROUNDS):
            prices, has_singles = self.center.prices, self.center.values[self.rows.placing_row] > 0
            is_stuck = not has_singles and before == (self.center.cost, self.center.loss)
            if self.is_done or is_stuck or np.abs(prices).max() > HIGHEST_PRICE * self.typical:
                break
            before = self.center.cost, self.center.loss
            self.center = self._try(
                prices * (CHARGE_GROWTH if has_singles else 1), self.center, has_inertia=False
            )
        return self.best.design is not None

    def _search_for_designs(self, patience: int) -> None:
        """Where no cycles meet the limits, a change of roles does. Its own cycles then join the others."""
        best, twins = self.best, self.best.twins
        self.recombination.search(self.center, self.limits, self.mean_cost, patience)
        if best.achieved_gap <= max(FAR_OFF, best.gap) or not roles_decide(twins.task):
            return
        low, high, reduced = self.subproblem.reduced_costs(self.center.pairing)
        pairs = Candidates(Sets.pairs(twins.node_of[high], twins.node_of[low]), reduced)
        # Sets that miss by much take long to mend, and later ones will miss by less.
        seconds = MODEL_SECONDS * max(1, self.rows.n / UNITS_FOR_MODEL_SECONDS)
        with self.clock.share(1.0, seconds), self.clock.absorbing():
            self._offer(self._roles().mended(self.sets, self.prices_of_nodes(), pairs, self.mean_cost, False))
        self.recombination.search(self.center, self.limits, self.mean_cost, patience=1)

    def _offer(self, stars: Stars | None) -> None:
        if stars is not None:
            self.best.offer(self.best.twins.sets_of(stars))
            self._pool_the_best()

    def _pool_the_best(self) -> None:
        for mate in best_pairing(self.best):
            self.subproblem.add(edge_keys(self.rows.n, *pairs_of(mate)))

    def _try(self, prices: Floats, center: Trial | None, has_inertia: bool = True) -> Trial:
        """Solve and price until it is clear whether these prices are better than the center's."""
        charges, pairing, to_beat, inertia = self.rows.charges(prices), None, -math.inf, 0.0
        if center is not None:
            pairing, to_beat = center.pairing, center.value(self.limits)
            inertia = has_inertia * INERTIA * self.best.avoidable / self.rows.n
        for _ in range(MOST_PRICINGS):
            pairing = self.subproblem.solve(charges, pairing, inertia)
            proof = self.subproblem.price_graph(pairing)
            self._offer_bound(prices, proof)
            cost, values = self.rows.totals_of(pairing.mate)
            trial = Trial(prices, pairing, cost, values, loss=cost - prices @ values - proof.bound)
            gain = trial.value(self.limits) - to_beat
            if gain < 0 or trial.loss <= LOSS_PER_GAIN * gain:
                break
        self._met.append(trial.pairing.mate)
        self.recombination.library.append(trial.pairing.mate)
        offer_pairing(self.best, trial.pairing.mate)
        return trial

    def _offer_bound(self, prices: Floats, proof: PriceList) -> None:
        """Any valid design costs at least the pairing's bound, plus the prices times its rows' values."""
        rows = self.rows
        self.best.raise_bound(proof.bound + rows.least_from_limits(prices))
        # A certificate's checker knows the limits only as they are stated.
        proof = replace(
            proof,
            bound=proof.bound + float(prices @ priced_limits(prices, rows.lower, rows.upper)),
            rows=tuple(zip(rows.stated, prices.tolist(), strict=False)),
            odd_levels=tuple(zip(rows.odd_levels, prices[rows.placing_row + 1 :].tolist(), strict=True)),
        )
        self.best.price_list = strongest([self.best.price_list, proof])

    def _blend(self) -> tuple[Blend, float]:
        """The next prices to try, and the Lagrangian value that the cycles in hand promise for them."""
        rows, center = self.rows, self.center
        self.limits = rows.limits_to_aim_at(center.prices)
        size = np.abs(center.prices) * rows.scale + LEAST_SIZE * self.mean_cost
        # Rows that count discards can cancel each other, so their prices must be able to move together.
        counts_discards = rows.is_count | (np.arange(len(size)) >= rows.placing_row)
        size[counts_discards] = max(size[counts_discards].max(), self.mean_cost)
        cycles = Cycles.between(center.pairing.mate, self._met + best_pairing(self.best), rows)
        master = CycleMaster(cycles, rows, center, self.limits, self.mean_cost, self.clock)
        blend = master.blend(self._radius * size / rows.scale)
        used = set(cycles.source[blend.amount > FEASIBLE].tolist())
        first_recent = len(self._met) - REMEMBERED
        self._met = [mate for place, mate in enumerate(self._met) if place in used or place >= first_recent]
        reduced = cycles.cost - cycles.on_rows @ blend.prices
        return blend, center.value(self.limits, blend.prices) + float(reduced @ blend.amount)

    def _step(self, prices: Floats, promised: float) -> None:
        """Move the center if the prices keep some of their promise. The box grows if they keep most."""
        center, limits = self.center, self.limits
        trial = self._try(prices, center)
        before = min(center.value(limits), trial.value(limits, center.prices))  # the pool may have grown
        kept = (trial.value(limits) - before) / max(promised - before, FEASIBLE * self.typical)
        if kept > SERIOUS_STEP or center.loss > promised - before:
            self.center = trial
        if kept > GOOD_STEP:
            self._radius = min(2 * self._radius, LARGEST_RADIUS)
        elif kept <= SERIOUS_STEP:
            self._radius /= 2
