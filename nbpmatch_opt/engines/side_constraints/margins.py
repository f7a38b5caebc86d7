"""A first design under many tight rows, such as mean balance on a dozen columns.

The LP meets such rows exactly, so nearly every rounding of it breaks one. An LP that keeps a margin inside
each row rounds at once. The margin then narrows for as long as that works.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from .generation import FEASIBLE, Generation
from .master import Relaxation
from .neighbourhood import Neighbourhood
from .trials import Trials

FIRST_MARGIN = 2.0  # times what a typical comparison adds to the row
MOST_TRIES = 6
EXTRA_NODES = 40
VARIABLES_A_NODE = 5


def round_with_margins(generation: Generation, trials: Trials) -> None:
    assert generation.relaxation is not None
    grain = _grain(generation.relaxation)
    margin, narrow, wide = FIRST_MARGIN, 0.0, np.inf
    for _ in range(MOST_TRIES if grain.any() else 0):
        relaxation = _within_margins(generation, margin * grain)
        if relaxation.shortfall > FEASIBLE or relaxation.objective >= trials.best.cost:
            wide = margin
        else:
            near = Neighbourhood.of_split(relaxation, generation.pricer.candidates(relaxation.prices))
            fixed, candidates, free = near.within(near.n_seeds + EXTRA_NODES)
            level = trials.level(candidates.levels, VARIABLES_A_NODE * free, -np.inf)
            found = trials.round(candidates.up_to(level), fixed, relaxation.prices)
            narrow, wide = (narrow, margin) if found else (margin, wide)
        if trials.best.good_enough or narrow >= wide / 2:
            break
        margin = min(2 * margin, (narrow + wide) / 2)


def _grain(relaxation: Relaxation) -> Floats:
    """For each inequality on real-valued totals, the typical size of one comparison's part in it; else 0."""
    rows, sets = relaxation.prices.rows, relaxation.sets
    parts = rows.on_leaves(sets.center[sets.owner], sets.leaves)[:, : rows.n_totals] @ rows.mix.T
    real = abs(rows.mix) @ ~rows.is_whole > 0
    grain = np.sqrt((parts * parts).sum(axis=0) / max(len(sets.leaves), 1)) * real * (rows.lower < rows.upper)
    return np.minimum(grain, (rows.upper - rows.lower) / 8)


def _within_margins(generation: Generation, margins: Floats) -> Relaxation:
    master, rows = generation.master, generation.master.rows
    limits = {row: (rows.lower[row], rows.upper[row]) for row in np.flatnonzero(margins).tolist()}
    try:
        for row, (lower, upper) in limits.items():
            master.limit(row, lower + margins[row], upper - margins[row])
        return generation.on_pool()
    finally:
        for row, (lower, upper) in limits.items():
            master.limit(row, lower, upper)
