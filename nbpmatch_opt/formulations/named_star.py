"""The star model as a user gets it: a variable for each unit's roles, and a name for each side row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Ints
from ..problem.programme.rows import Rows
from ..problem.programme.sets import Sets
from ..problem.programme.twins import Twins
from ..problem.task import Impossible, Task
from .listing import every_candidate
from .restricted import RestrictedModel


def named_star_model(task: Task, low: Ints, high: Ints, names: Sequence[Any]) -> tuple[Any, RestrictedModel]:
    """The Pyomo model on these admissible comparisons, and what reads its solution.

    Raises `Impossible` if some unit or row has no variable to meet it with.
    """
    twins = Twins(task, task.settings.size_penalty, merge=False)
    rows = Rows(twins, implied=False)
    star = RestrictedModel(rows, every_candidate(twins, low, high), Sets.none())
    if star.hopeless:
        raise Impossible
    model, _ = replace(star.formulation(star.cost, names), side_names=star.side_names(rows)).build()
    # Pyomo writes a free integer to MPS with bounds of 1e21, on which GLPK's simplex method stalls.
    for total, most in zip(model.total.values(), np.ceil(abs(star.sums).sum(axis=1)).tolist(), strict=True):
        total.bounds = -most, most
    for place, allowance in zip(star.overruns.tolist(), rows.upper[rows.allowance_row].tolist(), strict=True):
        model.total[place].bounds = 0, allowance
    listed = star.sets[np.arange(star.n_pairs, len(star.sets))]
    model.members = [
        tuple(names[unit] for unit in (center, *leaves))
        for center, leaves in zip(listed.center, np.split(listed.leaves, listed.starts[1:]), strict=False)
    ]
    return model, star
