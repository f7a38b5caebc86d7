"""Work out which units a constraint tells apart, from the rules that it wrote.

The engines merge units that agree in dose, covariates and traits. A missing trait would merge units that a
rule treats differently, and so give a false bound. A trait too many costs only time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from .rules import PairTest, Row, Within


def traits_of(
    rows: Sequence[Row], tests: Sequence[PairTest], n: int, functions_declared: bool
) -> list[Floats]:
    """Values by unit, such that these rows and tests treat units alike if they agree in all of them.

    A function may read anything, so it keeps every unit apart, unless `functions_declared` says that the
    constraint has itself recorded what its functions read.
    """
    has_function = any(row.coefficient is not None for row in rows)
    has_function |= any(not isinstance(test, Within) for test in tests)
    if has_function and not functions_declared:
        return [np.arange(n)]
    traits = [test.values for test in tests if isinstance(test, Within)]
    by_unit = [values for row in rows for values in (row.contrast, row.discarded) if values is not None]
    traits += {id(row.set_sum): row.set_sum.values for row in rows if row.set_sum is not None}.values()
    if by_unit:
        traits.append(_one_code_for(by_unit, n))
    return traits


def _one_code_for(contrasts: list[tuple[Ints, Floats]], n: int) -> Ints:
    """Units share a code if every contrast gives them the same value. Only nonzero entries are visited."""
    codes, unused = np.zeros(n, np.int64), 1
    for units, values in {id(each): each for each in contrasts}.values():  # a mean's two rows share one
        value_codes, distinct = pd.factorize(np.asarray(values))
        place, pairs = pd.factorize(codes[units] * len(distinct) + value_codes)
        codes[units] = unused + place
        unused += len(pairs)
    return codes
