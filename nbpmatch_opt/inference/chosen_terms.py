"""The terms that a study's data choose: what they must predict, and how many there is room for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from .least_squares import fitted
from .observations import Observations
from .scores import is_skewed, score
from .survival import log_rank_scores
from .term_search import choose_terms
from .terms import Variables

ON_INDICES = "An index is a weighted sum"
_FEWEST_SEARCHED = 20  # units: with fewer, the search could fit only noise
_SHARE_OF_FREEDOM = 1 / 3  # of what the sets and the covariates leave
_MOST_TERMS, _MOST_CELLS = 56, 16_000_000  # The second is of terms × rows, which are held at once.
_MOST_TARGETS = 5  # However many the rows, each needs a term.
_MOST_WITHIN_CLUSTERS = 8
_ROWS_PER_TERM = 20  # within clusters
_SPENT_PER_TERM = 2  # degrees of freedom beyond its own, by simulation


def chosen_terms(
    given: Observations, covariates: Mapping[str, Floats], model: Mapping[str, Floats], notes: list[str]
) -> tuple[dict[str, Floats], float]:
    """By row, the terms in the `covariates` that add to the `model`, which holds those too.

    Also returns by how much a variance that takes them as given is too small. A term that is the best of
    many, or holds a fitted index, takes more from the residuals than its one degree of freedom.

    The dose belongs to a unit, so the search is over units. Where they are clusters, a search over the rows
    comes first, for what bends the outcome within them.
    """
    rows, n_units = given.rows, len(given.units)
    outcome = rows.outcome if rows.event is None else log_rank_scores(given)
    room = int(_SHARE_OF_FREEDOM * (given.freedom - len(model)))
    most = min(room, _MOST_TERMS, max(_MOST_CELLS // len(outcome), _MOST_TARGETS))
    found = _Found(taken=set(model))
    others = [values for name, values in model.items() if name not in covariates]

    if len(outcome) > n_units:
        varying = {name: x for name, x in covariates.items() if (x != rows.means(x)[rows.place]).any()}
        left = np.array([outcome, rows.treatment]) - fitted([outcome, rows.treatment], list(model.values()))
        within = left - rows.means(left.T)[rows.place].T
        n_within = min(_MOST_WITHIN_CLUSTERS, most // 2, (len(outcome) - n_units) // _ROWS_PER_TERM)
        others += found.search(varying, others, within, n_within)

    if n_units >= _FEWEST_SEARCHED:
        by_unit = {name: rows.means(values) for name, values in covariates.items()}
        targets = [given.dose, rows.means(outcome), given.treatment]
        # The randomization test is of ranks, which a fit to far outliers would not predict.
        targets += [score(values, "rank", "scores") for values in targets[:2] if is_skewed(values)]
        n_rows_own = len(found.terms)
        found.search(by_unit, list(map(rows.means, others)), np.array(targets), most - n_rows_own)
        if len(outcome) > n_units:
            for name in list(found.terms)[n_rows_own:]:
                found.terms[f"{name}, in cluster means"] = found.terms.pop(name)[rows.place]
    if found.indices:
        notes.append(f"{ON_INDICES}: {'; '.join(found.indices)}.")
    spent = _SPENT_PER_TERM * len(found.terms) + found.n_weights
    return found.terms, 1 + spent / max(given.freedom - len(model) - len(found.terms), 1)


class _Found:
    """The terms of one or two searches, under names that are not `taken`."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self.terms: dict[str, Floats] = {}
        self.indices: list[str] = []
        self.n_weights = 0

    def search(
        self, covariates: Mapping[str, Floats], others: list[Floats], targets: Floats, most: int
    ) -> list[Floats]:
        varying = {name: values for name, values in covariates.items() if np.ptp(values)}
        if most <= 0 or not varying:
            return []
        variables = Variables(varying)
        terms = choose_terms(variables, others, targets, most)
        names, indices = variables.in_words(terms, first_index=len(self.indices) + 1)
        self.indices += indices
        self.n_weights += variables.n_fitted(terms)
        columns = list(map(variables.evaluate, terms))
        for name, column in zip(names, columns, strict=True):
            while name in self._taken:  # Two knots may round to one number.
                name += "′"
            self._taken.add(name)
            self.terms[name] = column
        return columns
