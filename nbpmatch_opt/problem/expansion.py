"""The squares and products of covariates, for the fitted dose and for adjusting inference."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from ..arrays import Floats

# Of the degrees of freedom. More terms cause no bias, but near this share they double an estimate's error.
_LARGEST_SHARE = 0.9
_MOST_TERMS, _MOST_CELLS = 1_000, 50_000_000  # Beyond these the fit is slow, or the terms fill memory.
_CONSTANT = 1e-12  # of a term's size: a smaller range is rounding


def second_order_terms(
    numbers: Mapping[str, Floats], n_terms: int, freedom: int, notes: list[str]
) -> dict[str, Floats]:
    """The squares and products of these columns, measured from their means.

    The fit has `n_terms` already, and `freedom` degrees of freedom. Products that do not fit are left out,
    and `notes` then says so.
    """
    terms = squares_of(numbers)
    centered = {name: values - values.mean() for name, values in numbers.items() if np.ptp(values)}
    pairs = list(itertools.combinations(centered, 2))
    if not pairs:
        return terms
    most = min(int(_LARGEST_SHARE * freedom), _MOST_TERMS, _MOST_CELLS // len(centered[pairs[0][0]]))
    wanted = n_terms + len(terms) + len(pairs)
    if wanted > most:
        notes.append(
            f"The covariates' squares are used, but not their products: those would make {wanted:,} terms, "
            f"and these data have room for {most:,}."
        )
        return terms
    for one, other in pairs:
        product = centered[one] * centered[other]
        if np.ptp(product) > _CONSTANT * abs(product).max():
            terms[f"{one} × {other}"] = product
    return terms


def squares_of(numbers: Mapping[str, Floats]) -> dict[str, Floats]:
    """Measured from the means. A column with two values has none, as its square is a line in it."""
    return {
        f"{name}²": (x - x.mean()) ** 2
        for name, x in numbers.items()
        if ((x > x.min()) & (x < x.max())).any()
    }
