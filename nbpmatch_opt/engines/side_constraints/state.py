"""What the steps of a search share: the incumbent, the prices, and the sets where the last step ended."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...problem.programme.sets import Sets
from ...problem.task import Options, Outcome
from ...solvers.mip import warm_up
from ..neighbours.nearest import Nearest
from .blocks.rematching import REMATCHING
from .column_generation.generation import ColumnGeneration
from .column_generation.starting import generation_from
from .heuristic.ascent import SubgradientAscent
from .incumbent import Incumbent
from .prices import Prices
from .pricing.listed_pricer import ListedPricer
from .pricing.pricers import pricer_for
from .pricing.star_pricer import StarPricer
from .relaxations import Relaxed
from .roles.search import RoleSearch

SEARCHES_PER_SEED = 1009  # keeps the random numbers of different seeds apart


class SearchState:
    """`sets` may break some rows. Each method's own memory is set up when a step first asks for it."""

    def __init__(
        self,
        best: Incumbent,
        nearest: Nearest,
        relaxed: Relaxed,
        known: Outcome | None,
        options: Options,
    ) -> None:
        self.best, self.nearest, self.costly, self.options = best, nearest, relaxed.costly, options
        self.task, self.clock = best.twins.task, best.clock
        self.typical = nearest.typical_cost() + nearest.spread_of_signed_costs(self.task.graph)
        self.relaxed, self.sets = relaxed, Sets.none()
        self.blocks = Sets.none()  # from rematching
        self.block_prices = np.zeros(self.task.n)  # by unit, from which to price those
        self.has_prices = False  # whether the ascent's are as good as it can make them
        self._n_local_searches = 0
        self._exits = ExitStack()
        if known is not None:
            if known.engine == REMATCHING:
                best.note_step(REMATCHING)
            best.offer(best.twins.sets_of(known.stars))
        if options.start is not None:
            best.step = "the start"
            best.offer(given := best.twins.sets_of(options.start.stars_in(self.task.graph)))
            self.sets = given[best.twins.fits(given)]

    def close(self) -> None:
        self._exits.close()

    def next_seed(self) -> int:
        """For a local search."""
        self._n_local_searches += 1
        return self._n_local_searches + SEARCHES_PER_SEED * self.options.seed

    @property
    def has_lp(self) -> bool:
        return "lp" in vars(self)

    @property
    def prices(self) -> Prices | None:
        """The LP's latest, or before that the ascent's best. A search that skips the ascent has none."""
        if not self.has_prices:
            return None
        relaxation = self.lp.relaxation if self.has_lp else None
        return self.ascent.prices if relaxation is None else replace(relaxation.prices, by_cut=np.empty(0))

    @cached_property
    def relaxed_sets(self) -> Sets:
        """Those of the matching whose prices the search starts from, as far as they have an allowed shape."""
        if self.relaxed.by_unit is None:
            return Sets.none()
        sets = self.best.twins.sets_of(self.relaxed.outcome.stars)
        return sets[self.best.twins.fits(sets)]

    @cached_property
    def roles(self) -> RoleSearch:
        return RoleSearch(self.task, self.clock)

    @cached_property
    def pricer(self) -> StarPricer | ListedPricer:
        return pricer_for(self.best.rows, self.clock, self.typical, self.options.seed)

    @cached_property
    def ascent(self) -> SubgradientAscent:
        self.best.note_step("ejection chains")
        self.pricer.add_sets(self.relaxed_sets)
        by_unit = self.relaxed.by_unit
        if self.blocks:
            self.pricer.add_sets(self.blocks)  # With no whole design in the pool, the prices would run away.
            by_unit = by_unit if self.costly else self.block_prices
        return SubgradientAscent(
            self.pricer, self.nearest, self.typical, by_unit, self.costly, self.options.ray
        )

    @cached_property
    def lp(self) -> ColumnGeneration:
        warm_up()
        self.best.note_step("column generation")
        seeds, ascent = [self.sets, self.best.design or Sets.none()], None
        if self.has_prices:
            ascent = self.ascent
        else:
            seeds.append(self.best.twins.sets_of(self.relaxed.outcome.stars))
        lp = generation_from(self.pricer, self.nearest, self.typical, Sets.joined(seeds), ascent)
        return self._exits.enter_context(lp)
