"""Lagrangian matchings under a user's model, where the sets are pairs."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...problem.price_list import PriceList
from ..side_constraints.matchings.decomposition import MatchingDecomposition
from .state import ModelState

HOPELESS = 10.0  # times the size of the first bound: limits that cost more probably leave no design


class ModelMatchings(MatchingDecomposition):
    """Each trial gives the model a cut. A run aims at the limits that the search's rows have at the time."""

    def __init__(self, state: ModelState) -> None:
        super().__init__(state.best, state.nearest, state.typical, lambda: state.roles, state.options)
        self._state, self._of_model = state, state.best.rows.of_model
        self._bound_within_limits = -np.inf
        self._ceiling = HOPELESS * (abs(state.best.bound) + state.typical * state.task.n)

    def run(self) -> bool:
        rows, of_model = self.best.rows, self._of_model
        self.rows.lower[of_model], self.rows.upper[of_model] = rows.lower[of_model], rows.upper[of_model]
        self._bound_within_limits = -np.inf
        return super().run()

    @property
    def is_done(self) -> bool:
        return self.best.good_enough or self._bound_within_limits >= min(self.best.target, self._ceiling)

    def _first_prices(self) -> Floats:
        prices, stated = super()._first_prices(), slice(len(self.rows.stated))
        prices[stated] = self._state.ascent.prices.by_side[stated]
        return prices

    def _offer_bound(self, prices: Floats, proof: PriceList) -> None:
        bound = proof.bound + self.rows.least_from_limits(prices)
        self._bound_within_limits = max(self._bound_within_limits, bound)
        self._state.add_cut(prices, 1.0, bound)
