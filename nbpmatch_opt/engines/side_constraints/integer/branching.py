"""Round a total that must be whole, such as an indicator's imbalance or the breaks of a soft caliper.

The LP may use 6.75 where a design can use only 6, or 7 at a far higher cost. If one of the two branches is
clearly costlier, its bound is noted and the search goes on in the other alone.
"""

from __future__ import annotations

import math

import numpy as np

from ....problem.task import Impossible
from ..column_generation.generation import ColumnGeneration
from ..column_generation.rounding import fractional_part

WORTH_TRYING = 0.1  # of the allowance: what the duals must promise for a branch on a total
MOST_TRIES = 4  # totals branched on; each solves the LP up to twice more


def round_totals(
    generation: ColumnGeneration,
    allowance: float,
    precision: float,
    may_shut_out: bool,
) -> float:
    """Narrow the rows, and return a bound on the designs that this shuts out; inf if there are none."""
    rows, shut_out = generation.master.rows, math.inf
    untried = np.ones(len(rows.roundable), bool)
    for _ in range(MOST_TRIES):
        relaxation = generation.relaxation
        assert relaxation is not None
        value = relaxation.totals[rows.roundable]
        dual_value = (relaxation.prices.by_total[: rows.n_totals] + rows.objective_coefficient)[
            rows.roundable
        ]
        to_whole = fractional_part(np.where(dual_value > 0, -value, value))
        gain = np.where(untried, np.abs(dual_value) * to_whole, 0.0)
        if gain.max(initial=0) <= WORTH_TRYING * allowance:
            break
        k = int(gain.argmax())
        untried[k] = False
        row = rows.first_rounding + k
        prices, priced = generation.prices, generation.priced
        below, above = (-math.inf, math.floor(value[k])), (math.ceil(value[k]), math.inf)
        # A positive dual value means that the total presses against a lower limit.
        costly, cheap = (below, above) if dual_value[k] > 0 else (above, below)
        costly_bound = _bound_within(generation, row, costly, precision)
        if costly_bound > relaxation.objective + allowance / 2 and (may_shut_out or costly_bound == math.inf):
            cheap_bound = _bound_within(generation, row, cheap, precision)
            if cheap_bound == costly_bound == shut_out == math.inf:
                raise Impossible
            if cheap_bound + allowance / 2 < costly_bound:
                shut_out = min(shut_out, costly_bound)
                continue
        generation.master.limit(row, -math.inf, math.inf)
        generation.relaxation, generation.prices, generation.priced = relaxation, prices, priced
    return shut_out


def _bound_within(
    generation: ColumnGeneration, row: int, limits: tuple[float, float], precision: float
) -> float:
    generation.master.limit(row, *limits)
    generation.forget()
    try:
        generation.converge(precision)
    except Impossible:
        return math.inf
    return generation.priced.bound
