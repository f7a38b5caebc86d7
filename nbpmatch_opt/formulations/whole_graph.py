"""The model that the cross-check solves. It is kept apart from the star model, so that they share no fault.

A piece is a whole set, a center, one of a center's leaves, or a discard, and use[p] is 1 if it is used.

    minimize    Σ_p cost[p] · use[p]
    subject to  placed[i]    Σ_p places[i, p] · use[p] = 1    each unit is in one piece
                shape[k]     Σ_p shape[k, p] · use[p] <= 0    a leaf needs its center, and a center its leaves
                side[k]      lower[k] <= Σ_p side[k, p] · use[p] - overrun[k] <= upper[k]
                allowance[a] Σ_k overrun[k] <= total[a]       over the rows k that share it

An overrun is a whole number from 0 up. Only a row with an allowance has one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from ..arrays import Floats
from ..problem.totals import LinearModel
from .expressions import limit, weighted_sum


@dataclass(frozen=True, eq=False)
class WholeGraphModel:
    cost: Floats
    places: csr_array
    shape: csr_array
    side: csr_array
    lower: Floats
    upper: Floats
    allowances: Sequence[tuple[list[int], int]] = ()  # the side rows that share each, and its total

    @property
    def overrunning(self) -> list[int]:
        return [row for rows, _ in self.allowances for row in rows]

    def values_of(self, use: Floats) -> Floats:
        """The value of each variable, where these pieces are used."""
        return np.r_[use, np.maximum(self.side @ use - self.upper, 0)[self.overrunning]]

    def build(self) -> tuple[Any, list[Any]]:
        import pyomo.environ as pyo

        model = pyo.ConcreteModel("whole graph")
        model.use = pyo.Var(range(len(self.cost)), domain=pyo.Binary)
        variables = list(model.use.values())
        model.cost = pyo.Objective(expr=weighted_sum(variables, self.cost))
        model.overrun = pyo.Var(self.overrunning, domain=pyo.NonNegativeIntegers)
        variables += model.overrun.values()
        model.allowance = pyo.ConstraintList()
        for sharing, most in self.allowances:
            model.allowance.add(sum(model.overrun[row] for row in sharing) <= most)
        for name, matrix, lower, upper in self._blocks():
            rows = pyo.ConstraintList()
            model.add_component(name, rows)
            for k in np.flatnonzero(np.diff(matrix.indptr)).tolist():
                entries = slice(matrix.indptr[k], matrix.indptr[k + 1])
                total = weighted_sum(variables, matrix.data[entries], matrix.indices[entries])
                rows.add((limit(lower[k]), total, limit(upper[k])))
        return model, variables

    @property
    def breaks_an_empty_row(self) -> bool:
        """Pyomo takes no row without variables, so `build` leaves those out and this checks them."""
        return any(
            ((np.diff(matrix.indptr) == 0) & ((lower > 0) | (upper < 0))).any()
            for _, matrix, lower, upper in self._blocks()
        )

    def _blocks(self) -> list[tuple[str, csr_array, Floats, Floats]]:
        ones, zeros = np.ones(self.places.shape[0]), np.zeros(self.shape.shape[0])
        overruns = eye_array(len(self.upper), format="csr")[:, self.overrunning]
        return [
            ("placed", self.places, ones, ones),
            ("shape", self.shape, zeros - np.inf, zeros),
            ("side", hstack([self.side, -overruns], format="csr"), self.lower, self.upper),
        ]


@dataclass(frozen=True, eq=False)
class ModelOnPieces:
    """A user's model, whose variables come last. Total k equals Σ_p on_totals[k, p] · use[p]."""

    pieces: WholeGraphModel
    on_totals: Floats
    linear: LinearModel

    def build(self) -> tuple[Any, list[Any]]:
        import pyomo.environ as pyo

        (model, variables), linear = self.pieces.build(), self.linear
        domains = [pyo.Integers if is_whole else pyo.Reals for is_whole in linear.is_whole]
        model.own = pyo.Var(range(len(domains)), domain=lambda _, k: domains[k])
        own = list(model.own.values())
        model.cost.expr = weighted_sum(own, linear.cost)
        model.stated = pyo.ConstraintList()
        for total, terms in zip(own, self.on_totals, strict=False):
            at = np.flatnonzero(terms)
            model.stated.add(weighted_sum(variables, terms[at], at) == total)
        for lower, weights, upper in zip(linear.lower, linear.matrix, linear.upper, strict=True):
            if np.isfinite([lower, upper]).any():
                model.stated.add((limit(lower), weighted_sum(own, weights), limit(upper)))
        return model, variables + own
