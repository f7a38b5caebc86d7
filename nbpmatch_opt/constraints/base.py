"""What the built-in constraints share: a tolerance, the reading of columns, and the wording of limits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import number
from ..arrays import Floats
from ..errors import InputError
from ..io.conversion import refuse_ambiguous_dates
from ..io.frames import as_names
from ..messages import Argument
from ..problem.constraint import Levels
from ..problem.rules import Limit, Per
from ..problem.sample import Sample

TOLERANCE = 1e-8  # on means and sums of real numbers, relative to their scale
MOST_LEVELS = 5000  # of a category that is balanced: each adds rows to the programme
FEW_UNITS, FINEST_STEP = 16, 1e-5  # the step is in standard deviations, and far above TOLERANCE
STEPS_AN_SD = 100  # a limit in standard deviations is loosened a hundredth at a time


def column_names(owner: str, columns: Any) -> tuple[Hashable, ...]:
    names = tuple(dict.fromkeys(as_names(columns)))
    if not names:
        raise InputError(Argument(owner), ": columns is empty. Name at least one.")
    return names


def varying_indicators(sample: Sample, name: Hashable, owner: str) -> Iterator[tuple[str, Floats]]:
    """The column itself, or an indicator for each level in turn, with its label. Constants are left out."""
    terms = sample.terms(name, owner)
    values = terms[0]
    if values.dtype != float or len(terms) > 1:
        refuse_ambiguous_dates(sample.data[name])
    if values.dtype == float:  # Several terms are the shares of a category within clusters.
        yield from ((str(term.name), term.to_numpy()) for term in terms if np.ptp(term.to_numpy()) > 0)
        return
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            Argument(owner),
            f": {name!r} has {len(levels):,} levels, of at most {MOST_LEVELS:,}. Group its values.",
        )
    first = 1 if len(levels) == 2 else 0  # one of two levels determines the other
    for code in range(first, len(levels)):
        if np.ptp(x := (codes == code).astype(float)) > 0:
            yield f"{values.name} = {levels[code]}", x


def limit_in_sds(name: Hashable, label: str, per: Per) -> Limit:
    """The limit on a mean of this column, or of the level that `varying_indicators` gave this label."""
    level = "" if label == str(name) else label.removeprefix(f"{name} = ")
    return Limit(str(name), level, "SD", per=per, step=1 / STEPS_AN_SD)


def widened(tol: float, steps: int) -> float:
    """A looser limit in standard deviations, rounded so that it prints as it would be typed."""
    return round(tol + steps / STEPS_AN_SD, 10)


def round_numbers(above: float, most: float) -> list[float]:
    """In order, the numbers of two significant digits over `above`, up to some way past `most`."""
    powers = range(math.floor(math.log10(above)) - 1, math.ceil(math.log10(max(above, most))) + 1)
    return [x for power in powers for digits in range(10, 100) if (x := float(f"{digits}e{power}")) > above]


def levels_of_a_mean(step: float, sample: Sample) -> tuple[float, Levels]:
    """How finely an open limit on a mean is settled, in standard deviations. Few units have few designs."""
    return (step, Levels.COARSE) if sample.n > FEW_UNITS else (FINEST_STEP, Levels.DENSE)


def number_or(word: str, name: str, given: Any) -> float | str:
    """A limit, or the word that leaves it to the search."""
    if isinstance(given, str) and given == word:
        return word
    return number(f'{name}, if not "{word}",' if isinstance(given, str) else name, given)


def shown_limit(limit: float | str) -> str:
    return repr(limit) if isinstance(limit, str) else f"{limit:.10g}"


def shown(columns: Any) -> str:
    """Column names as the user would type them."""
    return repr(columns[0] if len(columns) == 1 else list(columns))


def between(lower: float, upper: float) -> str:
    if lower == upper:
        return f"exactly {lower:,.10g}"
    if math.isinf(lower):
        return f"at most {upper:,.10g}"
    if math.isinf(upper):
        return f"at least {lower:,.10g}"
    return f"{lower:,.10g} to {upper:,.10g}"
