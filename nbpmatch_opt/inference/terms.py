"""Terms made from covariates: products of their values, ranks, steps and hinges, and the words for them."""

from __future__ import annotations

import copy
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .scores import score

_POWERS = {1: "", 2: "²", 3: "³", 4: "⁴"}
_MOST_NAMED = 3  # of an index's covariates


class Shape(IntEnum):
    VALUE = auto()
    RANK = auto()  # its normal score, which straightens a skewed covariate
    STEP_UP = auto()  # 1 above the knot
    STEP_DOWN = auto()  # 1 at or below it
    HINGE_UP = auto()  # the excess over the knot
    HINGE_DOWN = auto()  # the shortfall from it


STEPS = (Shape.STEP_UP, Shape.STEP_DOWN)
HINGES = (Shape.HINGE_UP, Shape.HINGE_DOWN)
UPWARD = (Shape.STEP_UP, Shape.HINGE_UP)
_WORDS = {
    Shape.VALUE: "{name}",
    Shape.RANK: "rank of {name}",
    Shape.STEP_UP: "{name} > {knot}",
    Shape.STEP_DOWN: "{name} ≤ {knot}",
    Shape.HINGE_UP: "excess of {name} over {knot}",
    Shape.HINGE_DOWN: "shortfall of {name} from {knot}",
}


class Factor(NamedTuple):
    variable: int
    shape: Shape = Shape.VALUE
    knot: float = 0.0


Term = tuple[Factor, ...]  # their product


def shaped(values: Floats, shape: Shape, knots: Floats | float = 0.0) -> Floats:
    """Any shape but a rank. For an array of knots, a row for each."""
    if shape is Shape.VALUE:
        return values
    past = values - np.asarray(knots)[..., None]
    if shape in STEPS:
        return (past > 0 if shape in UPWARD else past <= 0).astype(float)
    return np.maximum(past if shape in UPWARD else -past, 0.0)


class Index(NamedTuple):
    """A weighted sum of the covariates, and after them of some terms, less a constant."""

    weights: Floats
    terms: tuple[Term, ...] = ()
    offset: float = 0.0


class Variables:
    """The covariates in standard deviations, a row each, and then any indices."""

    def __init__(self, covariates: Mapping[str, Floats]) -> None:
        self._names = list(covariates)
        self.covariates = np.array(list(covariates.values()))
        self._means, self._sds = self.covariates.mean(axis=1), self.covariates.std(axis=1)
        self.covariates -= self._means[:, None]
        self.covariates /= self._sds[:, None]
        self._indices: dict[int, Index] = {}
        self._index_values: dict[int, Floats] = {}
        self._normal_scores: dict[int, Floats] = {}

    def of_rows(self, rows: Ints) -> Variables:
        """The same variables on fewer rows. An index that is added to either belongs to both."""
        fewer = copy.copy(self)
        fewer.covariates, fewer._index_values, fewer._normal_scores = self.covariates[:, rows], {}, {}
        return fewer

    def add_index(self, index: Index) -> int:
        variable = len(self._names) + len(self._indices)
        self._indices[variable] = index
        return variable

    def is_index(self, variable: int) -> bool:
        return variable in self._indices

    def as_index(self, variable: int) -> Index:
        return self._indices.get(variable) or Index((np.arange(len(self._names)) == variable).astype(float))

    def inputs(self, terms: Iterable[Term]) -> Iterator[Floats]:
        """What the weights of an index with these terms multiply, one at a time."""
        return itertools.chain(self.covariates, map(self.evaluate, terms))

    def values(self, variable: int) -> Floats:
        if not self.is_index(variable):
            return self.covariates[variable]
        if variable not in self._index_values:
            weights, terms, offset = self._indices[variable]
            # Unlike a matrix product, this rounds equal rows alike, so a knot cannot part them.
            products = (weight * values for weight, values in zip(weights, self.inputs(terms), strict=True))
            self._index_values[variable] = sum(products, np.full(self.covariates.shape[1], -offset))
        return self._index_values[variable]

    def evaluate(self, term: Term) -> Floats:
        product = np.ones(self.covariates.shape[1])
        for variable, shape, knot in term:
            product *= (
                self._ranks(variable) if shape is Shape.RANK else shaped(self.values(variable), shape, knot)
            )
        return product

    def _ranks(self, variable: int) -> Floats:
        from scipy.special import ndtri

        if variable not in self._normal_scores:
            ranks = score(self.values(variable), "rank", "")
            self._normal_scores[variable] = ndtri(ranks / (len(ranks) + 1))
        return self._normal_scores[variable]

    def n_fitted(self, terms: list[Term]) -> int:
        """How many weights the indices of these terms have."""
        return sum(len(self._indices[variable].weights) for variable in self._indices_in(terms))

    def _indices_in(self, terms: Iterable[Term]) -> list[int]:
        """Those of the terms, and those that they are made of."""
        used = dict.fromkeys(each.variable for term in terms for each in term if self.is_index(each.variable))
        inner = (each for variable in used for each in self._indices_in(self._indices[variable].terms))
        return list(dict.fromkeys([*used, *inner]))

    def in_words(self, terms: Iterable[Term], first_index: int) -> tuple[list[str], list[str]]:
        """Each term's name, and what each of their indices is made of. Indices count from `first_index`."""
        terms = list(terms)
        numbers = enumerate(self._indices_in(terms), first_index)
        index_names = {variable: f"index {number}" for number, variable in numbers}
        names = dict(enumerate(self._names)) | index_names
        made_of = [
            f"{name} rests most on {self._heaviest(index, names)}" for index, name in index_names.items()
        ]
        return [self._term_in_words(term, names) for term in terms], made_of

    def _term_in_words(self, term: Term, names: Mapping[int, str]) -> str:
        words = []
        for factor, power in Counter(term).items():
            text = _WORDS[factor.shape].format(name=names[factor.variable], knot=self._knot(factor))
            needs_brackets = len(term) > 1 and (factor.shape is not Shape.VALUE or " = " in text)
            words.append((f"({text})" if needs_brackets else text) + _POWERS[power])
        return " × ".join(words)

    def _knot(self, factor: Factor) -> str:
        """In the covariate's own units, to about a tenth of its standard deviation."""
        mean, sd = 0.0, 1.0
        if not self.is_index(factor.variable):
            mean, sd = self._means[factor.variable], self._sds[factor.variable]
        return f"{round(mean + sd * factor.knot, 1 - math.floor(math.log10(sd))):z.12g}"

    def _heaviest(self, variable: int, names: Mapping[int, str]) -> str:
        weights, terms, _ = self._indices[variable]
        inputs = [*self._names, *(self._term_in_words(term, names) for term in terms)]
        sizes = abs(weights) * [values.std() for values in self.inputs(terms)]
        return ", ".join(inputs[place] for place in np.argsort(-sizes, kind="stable")[:_MOST_NAMED])
