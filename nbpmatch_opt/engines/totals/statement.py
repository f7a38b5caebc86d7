"""A model of totals as a task for the side-constraint engine.

The model is first restated, with the same designs and the same ranking of them. Unused totals are dropped.
Each variable, row and the objective are scaled so that a typical comparison moves them by about 1. A
continuous variable that an equation defines is substituted out, since the chains can meet no such equation.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ...problem.derived_metrics import Flat, WithFunctions
from ...problem.problem import Problem
from ...problem.programme.rows import step_of
from ...problem.rules import Row, Variable
from ...problem.stars import Stars
from ...problem.task import Task
from ...problem.totals import ROW_TOLERANCE, LinearModel, TotalsModel, pair_functions
from ...runtime.progress import Clock
from ..neighbours.nearest import Nearest
from .summands import summands_of, survey

WIDEST_ROW, WIDEST_OBJECTIVE = 1e4, 1e9  # the largest coefficient of each, once scaled
CANCELLED = 1e-12  # of two numbers: a smaller difference between them is rounding


class Measured(NamedTuple):
    """For each total of the restated model, the sum of its terms and of their sizes, before scaling."""

    sums: Floats
    sizes: Floats


class Statement:
    """`linear` is the restated model. Its last rows, `bound_rows`, hold one variable each.

    The user's variables are `to_stated` times its own, plus `offset`.
    """

    def __init__(
        self, problem: Problem, own: Task, model: TotalsModel, nearest: Nearest, clock: Clock
    ) -> None:
        self.own, self.stated = own, model.linear
        functions = [each.surveyed() for each in pair_functions(problem, model.functions)]
        self._traits = [each.profile for each in functions if each.profile is not None]
        is_limited = np.isfinite(self.stated.lower) | np.isfinite(self.stated.upper)
        is_used = self.stated.matrix[is_limited].any(axis=0) | (self.stated.cost != 0)
        is_used[self.stated.n_totals :] = True
        self.totals = np.flatnonzero(is_used[: self.stated.n_totals])
        summands = summands_of(own, functions)
        self.summands = [survey(summands[total], own, nearest, clock) for total in self.totals]
        self.scales = np.array([each.scale for each in self.summands])

        self.linear = replace(
            self.stated,
            matrix=self.stated.matrix[is_limited],
            lower=self.stated.lower[is_limited],
            upper=self.stated.upper[is_limited],
            n_totals=len(self.totals),
        )
        self.to_stated, self.offset = np.eye(len(is_used)), np.zeros(len(is_used))
        self._keep(is_used)
        self._scale_variables()
        self._substitute()
        self._scale_rows_and_objective()
        free = np.full(len(self.linear.cost), np.inf)
        self.bound_rows = len(self.linear.lower) + np.arange(len(free))
        self.linear = self.linear.with_rows(np.eye(len(free)), -free, free)

    def _keep(self, is_kept: Bools) -> None:
        model = self.linear
        self.to_stated = self.to_stated[:, is_kept]
        self.linear = replace(
            model, cost=model.cost[is_kept], matrix=model.matrix[:, is_kept], is_whole=model.is_whole[is_kept]
        )

    def _scale_variables(self) -> None:
        """A continuous variable takes the least size at which it weighs as much as the rest of some row."""
        model = self.linear
        scale = np.r_[self.scales, model.is_whole[model.n_totals :]]
        sizes = np.abs(model.matrix)
        while True:
            of_known = (sizes * scale).max(axis=1, initial=0)[:, None]
            ratios = np.divide(of_known, sizes, out=np.full(sizes.shape, np.inf), where=of_known * sizes > 0)
            least = ratios.min(axis=0, initial=np.inf)
            if not (is_new := (scale == 0) & (least < np.inf)).any():
                break
            scale[is_new] = least[is_new]
        scale[scale == 0] = 1
        self.to_stated *= scale
        self.linear = replace(model, cost=model.cost * scale, matrix=model.matrix * scale)

    def _substitute(self) -> None:
        for row in np.flatnonzero(self.linear.lower == self.linear.upper).tolist():
            model = self.linear
            weights = np.abs(model.matrix[row]) * ~model.is_whole
            weights[: model.n_totals] = 0
            if not weights.any():
                continue
            variable = int(weights.argmax())
            pivot = model.matrix[row, variable]
            others, value = model.matrix[row] / pivot, model.lower[row] / pivot
            self.offset += value * self.to_stated[:, variable]
            self.to_stated = _less(self.to_stated, np.outer(self.to_stated[:, variable], others))
            moved = value * model.matrix[:, variable]
            self.linear = replace(
                model,
                cost=_less(model.cost, model.cost[variable] * others),
                matrix=_less(model.matrix, np.outer(model.matrix[:, variable], others)),
                lower=_less(model.lower, moved),
                upper=_less(model.upper, moved),
            )
            self._keep(np.arange(len(others)) != variable)

    def _scale_rows_and_objective(self) -> None:
        model = self.linear
        units = _unit_of(model.matrix, WIDEST_ROW)
        self.cost_unit = float(_unit_of(model.cost, WIDEST_OBJECTIVE))
        self.linear = replace(
            model,
            cost=model.cost / self.cost_unit,
            matrix=model.matrix / units[:, None],
            lower=model.lower / units,
            upper=model.upper / units,
        )

    def stated_cost(self, cost: float) -> float:
        return float(self.cost_unit * cost + self.stated.cost @ self.offset)

    @property
    def ranges(self) -> tuple[Floats, Floats]:
        """Limits on the scaled totals that every design meets."""
        lowest, highest = np.array([(each.lowest, each.highest) for each in self.summands]).reshape(-1, 2).T
        return self.own.n * lowest / self.scales, self.own.n * highest / self.scales

    @cached_property
    def lattice(self) -> tuple[Floats, Floats]:
        """Each scaled total is the first number plus a whole multiple of the second, unless that is 0.

        In a contrast of whole numbers, a pair adds as odd a number as the sum of its two ends. So if every
        unit is in a pair of unequal doses, the total is as odd as the sum over all the units.
        """
        rules, origins, steps = self.own.rules, np.zeros(len(self.scales)), np.zeros(len(self.scales))
        keeps_parity = rules.max_size == 2 and not rules.max_discards and not self.own.compares_equal_doses
        for total, each in enumerate(self.summands):
            if each.contrast is not None and (step := step_of(each.contrast)):
                steps[total] = step * (1 + keeps_parity)
                origins[total] = step * (np.rint(each.contrast / step).sum() % 2) * keeps_parity
        return origins / self.scales, steps / self.scales

    def measured(self, stars: Stars) -> Measured:
        terms = np.array([each.terms(stars) for each in self.summands]).reshape(-1, self.own.n)
        return Measured(terms.sum(axis=1), np.abs(terms).sum(axis=1))

    def stated_values(self, values: Floats, measured: Measured) -> Floats | None:
        """The user's variables for these of the restated model, if they meet the user's rows."""
        stated, found = self.stated, self.to_stated @ values + self.offset
        found[np.abs(found) < CANCELLED * np.abs(self.to_stated).max(axis=1, initial=0)] = 0
        found = np.clip(found, stated.lower[-len(found) :], stated.upper[-len(found) :])
        found[self.totals], sizes = measured.sums, np.zeros(stated.n_totals)
        sizes[self.totals] = measured.sizes
        return found if stated.rows_met(found, sizes, ROW_TOLERANCE / 2).all() else None

    def task(self, model: LinearModel) -> tuple[Task, float]:
        """The task, whose last rows are this model's, and the price of an extra leaf, of either sign."""
        own = self.own
        weights = model.cost[: model.n_totals] / self.scales
        weighed = [(weight, each) for weight, each in zip(weights, self.summands, strict=True) if weight]
        per_set = math.fsum(weight * each.per_set for weight, each in weighed)
        per_comparison = math.fsum(weight * each.per_comparison for weight, each in weighed)
        by_discard = sum((weight * each.by_discard for weight, each in weighed), np.zeros(own.n))
        functions = [replace(each.function, weight=weight) for weight, each in weighed if each.function]
        # Each leaf pays its set's price, and an extra leaf gets it back.
        units = own.graph.units
        metric = WithFunctions(Flat(own.graph.metric, per_comparison + per_set), functions, units)
        graph = replace(own.graph, metric=metric, charge=None)
        if graph.soft_penalty:  # It is among the penalties.
            graph = replace(graph, below=units, above=units + 1, penalty=math.inf)
        task = replace(own, graph=graph, huge_price=math.inf).with_size_penalty(0.0)
        return task.with_rules(
            discard_price=0.0,
            discard_surcharge=np.where(own.discard_costs < np.inf, by_discard, np.inf),
            rows=[*own.rules.rows, *self._rows(model)],
            traits=[*own.rules.traits, *self._traits],
        ), -per_set

    def _rows(self, model: LinearModel) -> list[Row]:
        variables = range(model.n_totals, len(model.cost))
        parts = [each.scaled_row() for each in self.summands]
        parts += [Row(variable=Variable(at, model.cost[at], model.is_whole[at])) for at in variables]
        return [
            Row(lower, upper, parts=tuple((weights[at], parts[at]) for at in np.flatnonzero(weights)))
            for lower, weights, upper in zip(model.lower, model.matrix, model.upper, strict=True)
        ]


def _less(values: Floats, taken: Floats) -> Floats:
    difference = values - taken
    return np.where(np.abs(difference) < CANCELLED * np.abs(taken), 0.0, difference)


def _unit_of(coefficients: Floats, widest: float) -> Floats:
    """Along the last axis, the least size above 0, or as near to it as keeps the largest within `widest`."""
    sizes = np.abs(coefficients)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=-1, initial=np.inf)
    return np.where(least < np.inf, np.maximum(least, sizes.max(axis=-1, initial=0) / widest), 1.0)
