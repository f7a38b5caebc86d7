"""Read an earlier design as the start of a search, and keep it if the search does no better."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..messages import Argument
from ..problem.gap import Cost
from ..problem.goals import priorities
from ..problem.problem import Problem
from ..problem.rules import Row
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..problem.start import Start
from ..problem.task import Outcome, Task
from ..results.certificate import parts_of
from ..results.record import DesignRecord
from ..results.verify import audit

ENGINE = "the start"


def start_from(design: Any, problem: Problem) -> Start:
    """The design's comparisons and prices, on those of its units that the problem has."""
    if not isinstance(design, DesignRecord):
        raise InputError(
            Argument("start"),
            f" must be a Design, not a {type(design).__name__}. `evaluate` makes one from set labels.",
        )
    n, stars = problem.n_units, design.stars
    here = _places(design.sample, problem.sample)
    centers, leaves = here[stars.center[stars.leaves]], here[stars.leaves]
    both = (centers >= 0) & (leaves >= 0)
    start = Start(Stars.from_comparisons(n, centers[both], leaves[both]))
    with suppress(InputError, ValueError):  # A saved design may lack what its rows are made from.
        by_unit = np.full(n, np.nan)
        by_row: dict[Hashable, float] = {}
        parts = parts_of(
            design.sample, design.settings.without_comparison_cost(), stars, design.certificate.is_one_part
        )
        for part, prices in zip(parts, design.certificate.parts, strict=True):
            units = here[part.task.graph.units]
            by_unit[units[units >= 0]] = prices.by_unit[units >= 0]
            rows = zip((*part.task.rules.rows, *part.counts), (*prices.by_row, *prices.by_count), strict=True)
            by_row |= {row.key: float(price) for row, price in rows}
            by_row |= _on_allowances(part.task.rules.rows, prices.by_row)
        if np.isfinite(by_unit).all():
            return replace(start, by_unit=by_unit, by_row=by_row)
    return start


def _on_allowances(rows: list[Row], prices: Floats) -> dict[Hashable, float]:
    """A certificate keeps no price for an allowance's own row, as the best one is its dearest row's."""
    found: dict[Hashable, float] = {}
    for row, price in zip(rows, prices.tolist(), strict=True):
        if row.allowance is not None:
            key = replace(row, limit=replace(row.limit, level="total")).key
            found[key] = min(found.get(key, 0.0), price)
    return found


def _places(earlier: Sample, sample: Sample) -> Ints:
    """For each earlier unit, its number in this sample or -1. Ids that repeat give way to row positions."""
    if earlier.ids.is_unique and sample.ids.is_unique:
        places = sample.ids.to_flat_index().get_indexer(earlier.ids.to_flat_index())
    elif earlier.data.index.equals(sample.data.index):
        by_row = np.full(len(sample.data), -1)
        by_row[sample.rows] = np.arange(sample.n)
        places = by_row[earlier.rows]
    else:
        raise InputError(
            Argument("start"), " is from a table with other rows, whose labels repeat. Pass `id`."
        )
    if (places < 0).all():
        raise InputError(
            Argument("start"), " shares no unit with this problem. Match both tables with the same `id`."
        )
    return places


def as_outcome(start: Start | None, problem: Problem) -> Outcome | None:
    """The start, with no bound, if it is a design for this problem."""
    if start is None or start.stars.sizes.max(initial=0) > problem.rules.max_size:
        return None
    if audit(start.stars, problem.sample, problem.settings).violations:
        return None
    return Outcome(
        start.stars, problem.graph.floor, ENGINE, settled=not any(priorities(problem, start.stars))
    )


def no_worse_than(start: Start | None, outcome: Outcome, problem: Problem) -> Outcome:
    """The outcome, with a valid start's sets if those are better. Its bound holds for them too."""
    given = as_outcome(start, problem)
    if given is None:
        return outcome
    old, new = (Cost.of(Task.of(problem), each.stars) for each in (given, outcome))
    if (priorities(problem, given.stars), old.exact) >= (priorities(problem, outcome.stars), new.exact):
        return outcome
    excess = None if outcome.excess is None else max(outcome.excess - max(float(new.exact - old.exact), 0), 0)
    return replace(outcome, stars=given.stars, engine=f"{ENGINE}, and {outcome.engine}", excess=excess)
