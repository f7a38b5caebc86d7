"""Brute force over every partition and every choice of centers, for up to nine units.

Written from the definitions alone. Of the package it uses only the constraint classes, as descriptions.

A design is a row of unit numbers: each unit's center, the unit itself if it is a center, or DISCARDED.
All the designs on n units are the rows of one array, and each definition is one array expression.
"""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from itertools import combinations
from statistics import median

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

DISCARDED = -1
ROUNDING = 1e-9


@cache
def all_designs(n, discards=False):
    """Unit 0 is discarded or joins some of the others; the rest is a smaller problem."""
    if n == 0:
        return np.zeros((1, 0), dtype=np.int8)
    blocks = [np.zeros((0, n), dtype=np.int8)]
    for size in range(1 if discards else 2, n + 1):
        for others in combinations(range(1, n), size - 1):
            members = [0, *others]
            rest = [unit for unit in range(n) if unit not in members]
            renumbered = np.array([*rest, DISCARDED], dtype=np.int8)[all_designs(len(rest), discards)]
            # A pair is the same design whichever end is called its center.
            for center in {1: [DISCARDED], 2: [0]}.get(size, members):
                block = np.full((len(renumbered), n), center, dtype=np.int8)
                block[:, rest] = renumbered
                blocks.append(block)
    return np.concatenate(blocks)


def mahalanobis(covariates):
    """Squared Mahalanobis distances between the rows of a table, with indicators for categories."""
    x = pd.get_dummies(covariates).to_numpy(dtype=float)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(x, rowvar=False)), rcond=1e-10, hermitian=True)
    difference = x[:, None] - x[None]
    return np.maximum(np.einsum("ijk,kl,ijl->ij", difference, precision, difference), 0)


def within(values, limit):
    """Which pairs of values differ by at most the limit, in decimal arithmetic, as the user typed them."""
    typed = np.array([Decimal(repr(float(value))) for value in values])
    return abs(typed[:, None] - typed[None]) <= Decimal(repr(float(limit)))


class Designs:
    """Some designs on the same units, one a row."""

    def __init__(self, center):
        self.center = center
        self.units = np.arange(center.shape[1])
        self.is_center = center == self.units
        self.is_discarded = center == DISCARDED
        self.is_leaf = ~self.is_center & ~self.is_discarded
        self.n_sets = self.is_center.sum(axis=1)
        self.n_comparisons = self.is_leaf.sum(axis=1)
        self.n_discarded = len(self.units) - self.n_sets - self.n_comparisons
        self.extra_leaves = self.n_comparisons - self.n_sets

    def at_leaves(self, matrix):
        """matrix[center, leaf] at each leaf, and zero at the other units."""
        return np.where(self.is_leaf, matrix[self.center, self.units], 0)

    def total(self, matrix):
        """The sum of matrix[center, leaf] over the comparisons."""
        return self.at_leaves(matrix).sum(axis=1)

    def largest(self, matrix, every_pair):
        """The largest entry of a symmetric matrix over the comparisons, or over any two members of a set."""
        if not every_pair:
            return self.at_leaves(matrix).max(axis=1)
        largest = np.zeros(len(self.center))
        for i, j in combinations(self.units, 2):
            together = (self.center[:, i] == self.center[:, j]) & ~self.is_discarded[:, i]
            largest = np.maximum(largest, np.where(together, matrix[i, j], 0))
        return largest

    def by_set(self, matrix):
        """The same sum for each set, at its center."""
        values = self.at_leaves(matrix)
        return np.stack([np.where(self.center == unit, values, 0).sum(axis=1) for unit in self.units], axis=1)

    def sizes(self):
        """Each set's size at its center, and zero at the other units."""
        return np.stack([(self.center == unit).sum(axis=1) for unit in self.units], axis=1)

    def over_sets(self, score, width):
        """The sum over each design's sets of score(center, members), which gives `width` numbers."""
        total = np.zeros((len(self.center), width))
        for unit in np.flatnonzero(self.is_center.any(axis=0)):
            designs = np.flatnonzero(self.is_center[:, unit])
            inside = self.center[designs] == unit
            # The key is exact for up to 53 units. A larger case comes with a single design.
            _, first, which = np.unique(inside @ 2.0**self.units, return_index=True, return_inverse=True)
            total[designs] += np.array([score(unit, np.flatnonzero(row)) for row in inside[first]])[which]
        return total


@dataclass(frozen=True)
class Optimum:
    objective: float
    most_sets: int  # among the equally cheap designs
    extra_leaves: int
    n_discarded: int
    tightest: dict  # the least `Case.looseness` of each limit that was left open
    center: np.ndarray  # one of the cheapest designs


@dataclass(frozen=True)
class Case:
    """A problem in full. `data` has a column "dose", and its index holds the ids."""

    data: pd.DataFrame
    distances: np.ndarray
    caliper: float | None = 0
    caliper_penalty: float = math.inf
    size_penalty: float = 0
    constraints: tuple = ()
    objective: str = "star"
    set_weight: object = None
    covariates: list = field(default_factory=list)  # what the distances came from, if from the data
    comparison_cost: object = None

    def optimum(self):
        """None if no design is feasible."""
        designs = self.feasible()
        if not len(designs.center):
            return None
        tightest = {}
        for constraint in filter(is_open, self.constraints):
            looseness = self.looseness(designs, constraint)
            tightest.setdefault(constraint, float(looseness.min()))
            designs = Designs(designs.center[looseness <= looseness.min() + ROUNDING])
        if self.fewest_discards_first:
            designs = Designs(designs.center[designs.n_discarded == designs.n_discarded.min()])
        if self.size_penalty == math.inf:
            designs = Designs(designs.center[designs.extra_leaves == designs.extra_leaves.min()])
        cost = self.cost(designs)
        cheapest = cost <= cost.min() + ROUNDING
        return Optimum(
            float(cost.min()),
            int(designs.n_sets[cheapest].max()),
            int(designs.extra_leaves[cheapest].min()),
            int(designs.n_discarded[cheapest].min()),
            tightest,
            designs.center[cost.argmin()],
        )

    def feasible(self):
        """Every design that meets the limits which are not open."""
        return self._feasible(Designs(all_designs(len(self.data), self._discard is not None)))

    def looseness(self, designs, constraint):
        """What an open limit makes least, for each design. A separation is taken from the doses' range."""
        comparisons = np.maximum(designs.n_comparisons, 1)
        match constraint:
            case nbp.FineBalance(columns=columns, total=total):
                return self.imbalance(designs, columns, total)
            case nbp.MaxDistance():
                return designs.largest(self.distances, self._every_pair)
            case nbp.DoseSeparation():
                dose = self.data["dose"].to_numpy(dtype=float)
                return designs.total(np.ptp(dose) - abs(dose[:, None] - dose)) / comparisons
            case nbp.MeanBalance(columns=columns, view="slope" | "weighted" as view):
                figures = [self.within_sets(designs, column, view) for column in _names(columns)]
                return abs(np.hstack(figures)).max(axis=1)
            case nbp.MeanBalance(columns=columns):
                x = pd.get_dummies(self.data[_names(columns)]).to_numpy(dtype=float)
                x = x / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), np.inf)
                return (
                    np.abs([designs.total(self._high_minus_low(each)) for each in x.T]).max(axis=0)
                    / comparisons
                )
        raise TypeError(f"The oracle has no definition of {constraint!r}.")

    def allows(self, design):
        return len(self._feasible(design).center) == len(design.center)

    def cost(self, designs):
        """The objective of each design."""
        cost = designs.total(self.caliper_costs() + self.comparison_costs()) + self._distance(designs)
        if self.size_penalty < math.inf:
            cost = cost + self.size_penalty * designs.extra_leaves
        if self._discard is not None and not self.fewest_discards_first:
            price = self._discard.price
            prices = self.data[price].to_numpy() if isinstance(price, str) else price
            cost = cost + (designs.is_discarded * prices).sum(axis=1)
        return cost

    @property
    def fewest_discards_first(self):
        return self._discard is not None and self._discard.price == math.inf

    def caliper_costs(self):
        if self.caliper is None:
            return np.zeros(self.distances.shape)
        return np.where(within(self.data["dose"], self.caliper), float(self.caliper_penalty), 0.0)

    def comparison_costs(self):
        n = len(self.data)
        if self.comparison_cost is None:
            return np.zeros((n, n))
        ends = ({c: self.data[c].to_numpy()[end] for c in self.data} for end in np.divmod(range(n * n), n))
        reads_distance = self.comparison_cost.__code__.co_argcount == 3
        more = (
            {"distance": np.where(np.isinf(self.distances), 0, self.distances).ravel()}
            if reads_distance
            else {}
        )
        row_is_high = np.asarray(self.comparison_cost(*ends, **more), dtype=float).reshape(n, n)
        direction, mean = self._direction(), (row_is_high + row_is_high.T) / 2
        return np.select([direction > 0, direction < 0], [row_is_high, row_is_high.T], mean)

    def imbalance(self, designs, columns, total=False):
        """The largest difference between a level's numbers of high and of low ends, or their sum."""
        level = self._levels(columns)
        differences = [designs.total(self._high_minus_low(level == value)) for value in np.unique(level)]
        return np.abs(differences).sum(axis=0) if total else np.abs(differences).max(axis=0)

    def within_sets(self, designs, column, view):
        """The slope or the weighted difference in standard deviations, for each design and each indicator."""
        x = pd.get_dummies(self.data[[column]]).to_numpy(dtype=float)
        x = x / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), np.inf)
        dose = self.data["dose"].to_numpy(dtype=float)
        spread = dose.std(ddof=1)

        @cache
        def sums_and_mass(members):
            z, values = dose[list(members)], x[list(members)]
            if z.min() == z.max():
                return [0] * (x.shape[1] + 1)
            if view == "slope":
                z = (z - z.mean()) / spread
                return [*z @ (values - values.mean(axis=0)), z @ z]
            high = z >= median(z) if median(z) > z.min() else z > z.min()
            return [*len(z) * (values[high].mean(axis=0) - values[~high].mean(axis=0)), len(z)]

        totals = designs.over_sets(lambda _, members: sums_and_mass(tuple(members)), x.shape[1] + 1)
        return totals[:, :-1] / np.where(totals[:, -1:] > 0, totals[:, -1:], 1)

    def quantile_gap(self, designs, columns, quantiles):
        """The largest difference between the shares of high and of low ends at or below a quantile."""
        probabilities = np.arange(1, quantiles) / quantiles if isinstance(quantiles, int) else quantiles
        differences = [
            designs.total(self._high_minus_low(self.data[column] <= cut + ROUNDING))
            for column in _names(columns)
            for cut in np.quantile(self.data[column], probabilities)
        ]
        return np.abs(differences).max(axis=0) / np.maximum(designs.n_comparisons, 1)

    @property
    def _discard(self):
        return next((c for c in self.constraints if isinstance(c, nbp.Discard)), None)

    @property
    def _every_pair(self):
        return nbp.EveryPair() in self.constraints

    def _avoids(self, designs, forbidden):
        return designs.largest(forbidden, self._every_pair) == 0

    def _feasible(self, designs):
        admissible = np.isfinite(self.distances + self.caliper_costs() + self.comparison_costs())
        designs = Designs(designs.center[self._avoids(designs, ~admissible)])
        constraints = list(self.constraints)
        if self.objective == "pairwise" and not any(isinstance(c, nbp.MaxSize) for c in constraints):
            constraints.append(nbp.MaxSize(3))
        for constraint in constraints:
            designs = Designs(designs.center[self._meets(designs, constraint)])
        return Designs(designs.center[np.isfinite(self._distance(designs))])

    def _distance(self, designs):
        if self.objective == "star" and self.set_weight is None:
            return designs.total(self.distances)
        weight = self.set_weight or (lambda size: size - 1)
        terms = (lambda size: size - 1) if self.objective == "star" else (lambda size: math.comb(size, 2))
        weight_of_term = np.array([0, 0] + [weight(k) / terms(k) for k in range(2, len(self.data) + 1)])
        weight_at_unit = np.take_along_axis(weight_of_term[designs.sizes()], designs.center, axis=1)
        total = np.zeros(len(designs.center))
        for i, j in combinations(designs.units, 2):
            counted = (designs.center[:, i] == designs.center[:, j]) & (designs.center[:, i] != DISCARDED)
            if self.objective == "star":
                counted &= designs.is_center[:, i] | designs.is_center[:, j]
            distance = self.distances[i, j]
            total[counted] += weight_at_unit[counted, i] * distance if distance < math.inf else math.inf
        return total

    def _meets(self, designs, constraint):
        dose = self.data["dose"].to_numpy(dtype=float)
        match constraint:
            case _ if is_open(constraint) or constraint == nbp.EveryPair():
                return np.ones(len(designs.center), dtype=bool)
            case nbp.MaxSize(size=size):
                return designs.sizes().max(axis=1) <= size
            case nbp.MinSize(size=size):
                return (~designs.is_center | (designs.sizes() >= size)).all(axis=1)
            case nbp.SetCount(minimum=minimum, maximum=maximum):
                return _between(designs.n_sets, minimum, maximum)
            case nbp.FineBalance(columns=columns, slack=slack, total=total):
                return self.imbalance(designs, columns, total) <= slack
            case nbp.MeanBalance(columns=columns, tol=tol, view="slope" | "weighted" as view):
                met = np.ones(len(designs.center), dtype=bool)
                for column in _names(columns):
                    largest = abs(self.within_sets(designs, column, view)).max(axis=1)
                    met &= _between(largest, None, tol[column] if isinstance(tol, dict) else tol)
                return met
            case nbp.SetConstraint():
                return self._refused_sets(designs, constraint) == 0
            case nbp.MeanBalance(columns=columns, tol=tol):
                met = np.ones(len(designs.center), dtype=bool)
                for column in _names(columns):
                    limit = tol[column] if isinstance(tol, dict) else tol
                    for x in pd.get_dummies(self.data[[column]]).to_numpy(dtype=float).T:
                        spread = limit * x.std(ddof=1)
                        met &= _mean_between(designs, self._high_minus_low(x), -spread, spread)
                return met
            case nbp.QuantileBalance(columns=columns, tol=tol, quantiles=quantiles):
                return self.quantile_gap(designs, columns, quantiles) <= tol + ROUNDING
            case nbp.AntiExact(columns=columns):
                levels = [self._levels(column) for column in _names(columns)]
                return self._avoids(designs, sum(level[:, None] == level for level in levels))
            case nbp.MaxDistance(limit=limit):
                return self._avoids(designs, self.distances > limit + ROUNDING)
            case nbp.ExactMatch(columns=columns):
                level = self._levels(columns)
                return designs.total(level[:, None] != level) == 0
            case nbp.NearExact(columns=columns, max_mismatches=most):
                level = self._levels(columns)
                return designs.total(level[:, None] != level) <= most
            case nbp.TargetMeans(targets=targets, tol=tol):
                matched = ~designs.is_discarded
                met, count = np.ones(len(matched), dtype=bool), matched.sum(axis=1)
                for column in targets:
                    for x in pd.get_dummies(self.data[[column]]).to_numpy(dtype=float).T:
                        target = targets[column] if isinstance(targets, dict) else x.mean()
                        miss = abs(matched @ x / np.maximum(count, 1) - target)
                        met &= _between(miss, None, tol * x.std(ddof=1))
                return met | (count == 0)
            case nbp.Near(column=column, within=limit):
                return self._avoids(designs, ~within(self.data[column], limit))
            case nbp.Forbid(pairs=pairs):
                return self._avoids(designs, self._named(pairs))
            case nbp.Force(pairs=pairs):
                return designs.total(self._named(pairs)) == self._named(pairs).sum() // 2
            case nbp.DoseSeparation(minimum=minimum):
                return _mean_between(designs, abs(dose[:, None] - dose), minimum, None)
            case nbp.OneSided():
                above, below = designs.by_set(dose[:, None] < dose), designs.by_set(dose[:, None] > dose)
                return ((above == 0) | (below == 0)).all(axis=1)
            case nbp.Discard(max_units=max_units, keep=keep):
                kept = self.data[keep] if isinstance(keep, str) else self.data.index.isin(keep or ())
                lost = designs.is_discarded[:, np.asarray(kept)].any(axis=1)
                return _between(designs.n_discarded, None, max_units) & ~lost
            case nbp.LinearConstraint(lower=lower, upper=upper):
                met = np.ones(len(designs.center), dtype=bool)
                for coefficients in self._sums(constraint):
                    if constraint.mean:
                        met &= _mean_between(designs, coefficients, lower, upper)
                    else:
                        met &= _between(designs.total(coefficients), lower, upper)
                return met
        raise TypeError(f"The oracle has no definition of {constraint!r}.")

    def _refused_sets(self, designs, constraint):
        columns = {name: self.data[name].to_numpy() for name in self.data} | {
            "id": self.data.index.to_numpy()
        }

        def is_refused(center, members):
            dose = columns["dose"][members]
            for each in members[dose == dose.max()] if len(members) == 2 else [center]:
                ends = [each], members[None, members != each]
                if not np.all(constraint.allows(*({c: x[end] for c, x in columns.items()} for end in ends))):
                    return [True]
            return [False]

        return designs.over_sets(is_refused, 1)[:, 0]

    def _direction(self):
        dose = self.data["dose"].to_numpy(dtype=float)
        return np.sign(dose[:, None] - dose)

    def _high_minus_low(self, x):
        x = np.asarray(x, dtype=float)
        return self._direction() * (x[:, None] - x)

    def _levels(self, columns):
        return self.data.groupby(_names(columns), observed=True).ngroup().to_numpy()

    def _named(self, pairs):
        named = np.zeros(self.distances.shape, dtype=bool)
        for pair in pairs:
            i, j = self.data.index.get_indexer(list(pair))
            named[i, j] = named[j, i] = True
        return named

    def _sums(self, constraint):
        """A matrix of coefficients for each sum that a user's constraint limits."""
        if "contrast" not in vars(type(constraint)):
            return [self._coefficients(constraint)]
        values = np.asarray(constraint.contrast(self.data), dtype=float).reshape(len(self.data), -1)
        return [self._high_minus_low(x) for x in values.T]

    def _coefficients(self, constraint):
        n = len(self.data)
        high, low = (
            {c: self.data[c].to_numpy()[end] for c in self.data} for end in np.divmod(range(n * n), n)
        )
        row_is_high = np.asarray(constraint.coefficients(high, low), dtype=float).reshape(n, n)
        share = (1 + self._direction()) / 2  # a half on equal doses: the mean of both orientations
        return share * row_is_high + (1 - share) * row_is_high.T


def is_open(constraint):
    match constraint:
        case nbp.FineBalance(slack="min") | nbp.MeanBalance(tol="min"):
            return True
        case nbp.MaxDistance(limit="min") | nbp.DoseSeparation(minimum="max"):
            return True
    return False


def _names(columns):
    return [columns] if isinstance(columns, str) else list(columns)


def _between(values, lower, upper):
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    return (values >= lower - ROUNDING) & (values <= upper + ROUNDING)


def _mean_between(designs, matrix, lower, upper):
    mean = designs.total(matrix) / np.maximum(designs.n_comparisons, 1)
    return _between(mean, lower, upper) | (designs.n_comparisons == 0)
