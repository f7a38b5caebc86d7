"""Forward selection of the terms that predict the dose or the outcome. See docs/reference/methods.md.

The search runs in rounds. Each shortlists the likeliest terms of several families, and then adds the best
of them one at a time, for as long as they explain more than chance would.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .term_tuning import Unexplained, with_best_index, with_best_knots
from .terms import HINGES, STEPS, UPWARD, Factor, Index, Shape, Term, Variables, shaped

_ROUNDS = 7
_ROWS_PER_TERM_TRIED, _MOST_TRIED = 300, 140
# If no term matters, each family still yields one on average, or two where the rows can spare them.
_ROWS_PER_FALSE_PICK, _MOST_FALSE_PICKS = 400, 2
_SHORTLIST = 30  # terms of each family, in each round
_KNOTS, _KNOTS_IN_PRODUCTS = 15, 3  # evenly spaced quantiles
_KNOTS_ALIKE = 4  # Steps and hinges at nearby knots are so alike that this many count as one chance.
_ROBUST_SHARE = 0.6  # of its threshold, which a term must reach when the noise may differ among units
_INNER_TERMS = 4  # The first terms chosen, and their covariates' squares, also go into an index.
_PARENTS = 10  # The first terms chosen are tried in products with the covariates and their shapes.
_MOST_FACTORS = 4
_TURNED = 3  # In each round, this many steps are turned toward the index that suits them best.
# A wider table's leading covariates alone get shapes, and products of three or of two steps.
_MOST_SHAPED, _MOST_CROSSED, _MOST_PAIRED = 40, 25, 200
_MOST_CELLS, _MOST_ROWS, _FEWEST_ROWS = (
    1_000_000,
    100_000,
    20_000,
)  # Beyond these a seeded sample is searched.


class _Columns(NamedTuple):
    """Terms with their values, a row each. Single precision is enough for a shortlist."""

    terms: list[Term]
    values: np.ndarray

    def then(self, more: _Columns) -> _Columns:
        return _Columns(self.terms + more.terms, np.vstack([self.values, more.values]))


class _Family(NamedTuple):
    shortlist: list[Term]
    size: float  # how many separate chances it has to fit noise
    tuned: int = 0  # the number of weights that were fitted to make each of its terms


def choose_terms(variables: Variables, given: list[Floats], targets: Floats, most: int) -> list[Term]:
    """At most `most` terms that predict a row of `targets`, beyond the covariates and the `given` terms."""
    n_covariates, n = variables.covariates.shape
    n_searched = int(np.clip(_MOST_CELLS // n_covariates, _FEWEST_ROWS, _MOST_ROWS))
    if n > n_searched:
        rows = np.sort(np.random.default_rng(0).choice(n, n_searched, replace=False))
        variables, given, targets = variables.of_rows(rows), [each[rows] for each in given], targets[:, rows]
    return _Search(variables, given, targets).run(most)


class _Search:
    def __init__(self, variables: Variables, given: list[Floats], targets: Floats) -> None:
        self._variables, x = variables, variables.covariates
        self._left = Unexplained(np.vstack([x, *given]), targets)
        self._chosen: list[Term] = []
        self._targets = targets - targets.mean(axis=1, keepdims=True)
        standard = self._left.standardized(self._targets)
        squares = (x**2 - 1) / np.maximum((x**2).std(axis=1, keepdims=True), 1.0)
        relevance = np.sum((x @ standard.T) ** 2 + (squares @ self._left.whitened().T) ** 2, axis=1)
        leading = np.argsort(-relevance, kind="stable").tolist()
        is_graded = ((x > x.min(axis=1, keepdims=True)) & (x < x.max(axis=1, keepdims=True))).any(axis=1)
        graded = [variable for variable in leading if is_graded[variable]]
        crossed = leading[:_MOST_CROSSED]

        self._graded = graded[:_MOST_SHAPED]
        self._shaped = [*self._graded, *self._fitted_indices((), min(2, len(x) - 1))]
        self._single_shapes = self._shapes(self._shaped, _KNOTS, (*STEPS, *HINGES), outward=True)
        self._paired = self._columns([(Factor(variable),) for variable in leading[:_MOST_PAIRED]])
        self._crossed = self._columns([(Factor(variable),) for variable in crossed])
        self._pairs = self._columns(list(itertools.combinations_with_replacement(map(Factor, crossed), 2)))
        self._steps = self._crossed.then(self._shapes(graded[:_MOST_CROSSED], _KNOTS_IN_PRODUCTS, STEPS))
        self._partners = self._steps.then(self._shapes(graded[:_MOST_CROSSED], _KNOTS_IN_PRODUCTS, HINGES))

    def run(self, most: int) -> list[Term]:
        # A large study notices a small misfit, so it gets more terms than can be held for all its rows.
        most_tried = max(most, min(self._targets.shape[1] // _ROWS_PER_TERM_TRIED, _MOST_TRIED))
        for number in range(1, _ROUNDS + 1):
            # The first terms change what is left most, so the first shortlists are soon stale.
            room = min(most_tried - len(self._chosen), number * (number + 1))
            if room <= 0 or not len(self._left.whitened()) or not self._add_from(self._families(), room):
                break
        if len(self._chosen) <= most:
            return self._chosen
        fits = self._fitted_indices(tuple(self._chosen), most)
        return [*self._chosen[: most - len(fits)], *((Factor(fit),) for fit in fits)]

    def _add_from(self, families: list[_Family], room: int) -> bool:
        """Add up to `room` of the shortlisted terms, and say whether any was worth adding."""
        from scipy.special import chdtri

        left, n_before = self._left, len(self._chosen)
        false_picks = np.clip(self._targets.shape[1] / _ROWS_PER_FALSE_PICK, 1, _MOST_FALSE_PICKS)
        terms, thresholds = [], []
        for family in families:
            chance = false_picks / (false_picks + family.size)
            threshold = chdtri(len(left.whitened()), chance) + 2 * family.tuned
            terms += family.shortlist
            thresholds += [threshold] * len(family.shortlist)
        bars = np.array(thresholds)
        new_parts = left.new_parts(np.array([self._variables.evaluate(term) for term in terms]))
        while len(self._chosen) < n_before + room:
            margins = left.scores_of_new_parts(new_parts) - bars
            best = int(margins.argmax())
            if not margins[best] > 0:
                break
            bar, bars[best] = bars[best], np.inf
            if left.robust_score(new_parts[best]) < _ROBUST_SHARE * bar:  # It only singles out noisy units.
                continue
            term = with_best_knots(terms[best], self._variables, left)
            direction = left.explain_by(self._variables.evaluate(term))
            new_parts -= np.outer(new_parts @ direction, direction)
            self._record(term)
        return len(self._chosen) > n_before

    def _record(self, term: Term) -> None:
        self._chosen.append(term)
        for variable, _, _ in term:
            if self._variables.is_index(variable) and variable not in self._shaped:
                self._shaped.append(variable)
                more = self._shapes([variable], _KNOTS, (*STEPS, *HINGES), outward=True)
                self._single_shapes = self._single_shapes.then(more)

    def _families(self) -> list[_Family]:
        squares: list[Term] = [(Factor(variable),) * 2 for variable in self._shaped]
        curves: list[Term] = [(Factor(variable),) * 3 for variable in self._shaped]
        curves += [(Factor(variable, Shape.RANK),) for variable in self._graded]
        shapes = self._single_shapes
        best_shapes = [shapes.terms[place] for place in np.argsort(-self._left.scores(shapes.values))]
        parents = self._columns([term for term in self._chosen[:_PARENTS] if len(term) < _MOST_FACTORS])
        n_paired, n_crossed, n_steps = (
            len(each.terms) for each in (self._paired, self._crossed, self._steps)
        )
        return [
            _Family(squares, len(squares)),
            _Family(curves, len(squares) + len(curves)),
            _Family(best_shapes[:_SHORTLIST], len(best_shapes) / _KNOTS_ALIKE),
            _Family(self._turned(best_shapes, squares), len(best_shapes), len(self._variables.covariates)),
            self._step_in_the_fit(),
            _Family(self._best_products(self._paired, self._paired), n_paired**2 / 2),
            _Family(self._best_products(self._pairs, self._crossed), n_crossed**3 / 6 + n_paired**2 / 2),
            _Family(self._best_products(self._steps, self._steps), n_steps**2 / _KNOTS_ALIKE),
            _Family(
                self._best_products(parents, self._partners),
                len(parents.terms) * len(self._partners.terms) / _KNOTS_ALIKE + n_paired**2,
            ),
        ]

    def _turned(self, best_shapes: list[Term], squares: list[Term]) -> list[Term]:
        """A threshold or a bend in a combination of covariates shows only faintly in any one of them."""
        if not squares or len(self._variables.covariates) == 1:
            return []
        best_step: dict[int, Factor] = {}
        for (factor,) in best_shapes:
            if factor.shape in STEPS:
                best_step.setdefault(factor.variable, factor)
        steps = [(step,) for step in best_step.values()][:_TURNED]
        square = squares[int(self._left.scores(self._columns(squares).values).argmax())]
        return [with_best_index(term, self._variables, self._left) for term in (*steps, square)]

    def _step_in_the_fit(self) -> _Family:
        """A threshold in a curved function, such as a distance from a point, once terms have traced it."""
        variables = self._variables
        plain = (term for term in self._chosen if not any(variables.is_index(each.variable) for each in term))
        first = list(itertools.islice(plain, _INNER_TERMS))
        bent = (factor.variable for term in first for factor in term if factor.variable in self._graded)
        inner = tuple(dict.fromkeys([*first, *((Factor(variable),) * 2 for variable in bent)]))
        steps = self._shapes(self._fitted_indices(inner, 1) if inner else [], _KNOTS, STEPS, outward=True)
        if not steps.terms:
            return _Family([], 0)
        step = steps.terms[int(self._left.scores(steps.values).argmax())]
        turned = with_best_index(step, variables, self._left)
        return _Family([turned], len(steps.terms), len(variables.covariates) + len(inner))

    def _fitted_indices(self, terms: tuple[Term, ...], most: int) -> list[int]:
        """The sums of the covariates and these terms that predict the targets best, each with variance 1."""
        x, targets = np.array(list(self._variables.inputs(terms))), self._left.standardized(self._targets)
        means = x.mean(axis=1)
        x -= means[:, None]
        slopes = np.linalg.lstsq(x @ x.T, x @ targets.T, rcond=1e-10)[0]
        mixes, sizes, _ = np.linalg.svd(slopes.T @ x, full_matrices=False)
        found = []
        for weights in (slopes @ mixes[:, sizes > 1e-6]).T[:most]:
            # A singular vector's sign is arbitrary, and this makes the words the same on every machine.
            weights = weights * np.sign(weights[abs(weights).argmax()]) / (weights @ x).std()
            found.append(self._variables.add_index(Index(weights, terms, weights @ means)))
        return found

    def _best_products(self, first: _Columns, second: _Columns) -> list[Term]:
        """By a score that needs no product to be formed, since it ignores the terms already chosen."""
        one, other = first.values, second.values
        targets = self._left.whitened().astype(np.float32)
        gains = sum((one @ (other * target).T) ** 2 for target in targets)
        sizes = one**2 @ (other**2).T - (one @ other.T) ** 2 / one.shape[1]
        order = np.argsort(-gains / np.maximum(sizes, 1.0), axis=None)[: 3 * _SHORTLIST]
        places = (divmod(place, len(other)) for place in order)
        products = dict.fromkeys(tuple(sorted(first.terms[i] + second.terms[j])) for i, j in places)
        return list(products)[:_SHORTLIST]

    def _columns(self, terms: list[Term]) -> _Columns:
        values = np.empty((len(terms), self._variables.covariates.shape[1]), np.float32)
        for row, term in zip(values, terms, strict=True):
            row[:] = self._variables.evaluate(term)
        return _Columns(terms, values)

    def _shapes(
        self, variables: list[int], n_knots: int, shapes: tuple[Shape, ...], *, outward: bool = False
    ) -> _Columns:
        """With `outward`, only those that face the nearer tail. With a line, they span the others."""
        terms: list[Term] = []
        blocks = [self._columns([]).values]
        for variable in variables:
            values = self._variables.values(variable)
            quantiles = np.quantile(values, np.arange(1, n_knots + 1) / (n_knots + 1), method="lower")
            knots = np.unique(quantiles[quantiles < values.max()])
            for shape in shapes:
                chosen = knots[(knots >= quantiles[n_knots // 2]) == (shape in UPWARD)] if outward else knots
                terms += [(Factor(variable, shape, knot),) for knot in chosen.tolist()]
                blocks.append(shaped(values, shape, chosen).astype(np.float32))
        return _Columns(terms, np.vstack(blocks))
