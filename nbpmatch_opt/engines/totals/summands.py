"""What each comparison, set and discard adds to each total."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...problem.pair_function import PairFunction
from ...problem.rules import BlockCoefficient, Row
from ...problem.stars import Stars
from ...problem.task import Task
from ...runtime.progress import Clock
from ..neighbours.nearest import Nearest
from ..neighbours.scan import row_blocks

PARTNERS_SAMPLED = 3  # of each unit, for the size of a typical term
WIDEST_SCALED = 1e6  # No term is more than this times its total's scale.
WIDEST_SPAN = 1e12  # from a typical term to the largest. Beyond it, sums would lose the typical ones.
SAME_TERM = 1e-11  # of a typical term: a function this near to a contrast is taken as one


@dataclass(frozen=True, eq=False)
class Summand:
    """A total's terms. Each unit gives one: as a leaf, as the center of a set, or as a discard.

    `survey` fills in the last three fields. Each unit's term lies from `lowest` to `highest`.
    """

    name: str
    function: BlockCoefficient | None = None
    per_comparison: float = 0.0
    per_set: float = 0.0
    by_discard: Floats | float = 0.0
    contrast: Floats | None = (
        None  # by unit, if the function is its value at the high end less that at the low
    )
    scale: float = 1.0
    lowest: float = 0.0
    highest: float = 0.0

    def terms(self, stars: Stars) -> Floats:
        terms = np.where(stars.center < 0, self.by_discard, self.per_set)
        terms[stars.leaves] = self.per_comparison
        if self.function is not None:
            terms[stars.leaves] += self.function(stars.high, stars.low)
        return terms

    def scaled_row(self) -> Row:
        """The total over its scale, as a row without limits."""
        row = Row(per_comparison=self.per_comparison / self.scale, per_set=self.per_set / self.scale)
        if isinstance(self.by_discard, np.ndarray):
            row = replace(row, discarded=_by_unit(self.by_discard / self.scale))
        else:
            row = replace(row, per_discard=self.by_discard / self.scale)
        if self.contrast is not None:
            return replace(row, contrast=_by_unit(self.contrast / self.scale))
        return replace(row, coefficient=self.function and replace(self.function, weight=1 / self.scale))


def _by_unit(values: Floats) -> tuple[Ints, Floats]:
    units = np.flatnonzero(values)
    return units, values[units]


def summands_of(task: Task, functions: list[PairFunction]) -> list[Summand]:
    """In the order of a `TotalsModel`'s totals."""
    graph, size_penalty = task.graph, task.settings.size_penalty
    distances = graph.metric.distances.without_noise()

    def distance_block(rows: Ints, columns: Ints) -> Floats:
        block = np.empty((len(rows), columns[-1] + 1 - columns[0]))
        distances.fill(block, rows, slice(columns[0], columns[-1] + 1))
        return _finite(block if block.shape[1] == len(columns) else block.take(columns - columns[0], axis=1))

    def surcharge(high: Ints, low: Ints) -> Floats:
        return _finite(graph.surcharge(high, low))

    has_surcharge = graph.charge is not None or graph.soft_penalty
    surcharges = BlockCoefficient(surcharge, lambda rows, columns: surcharge(rows[:, None], columns))
    return [
        Summand(
            "the distance", BlockCoefficient(lambda i, j: _finite(distances.between(i, j)), distance_block)
        ),
        Summand("comparisons", per_comparison=1.0),
        Summand("sets", per_set=1.0),
        Summand("discards", by_discard=1.0),
        Summand(
            "the penalty",
            surcharges if has_surcharge else None,
            per_comparison=size_penalty,
            per_set=-size_penalty,
            by_discard=_finite(task.discard_costs),
        ),
        *(Summand(each.name, BlockCoefficient(each, each.block)) for each in functions),
    ]


def _finite(values: Floats) -> Floats:
    """What is not admissible adds nothing."""
    return values if values.max(initial=0) < np.inf else np.where(values < np.inf, values, 0.0)


def survey(summand: Summand, task: Task, nearest: Nearest, clock: Clock) -> Summand:
    """Look at every admissible comparison, for the range of the terms and to see if they are a contrast."""
    others = np.r_[summand.per_comparison, summand.per_set, summand.by_discard]
    sizes, lowest, highest, contrast = np.abs(others), 0.0, 0.0, None
    if (function := summand.function) is not None:
        units, ranks = np.nonzero(nearest.partners[:, :PARTNERS_SAMPLED] >= 0)
        ends = np.sort([units, nearest.partners[units, ranks]], axis=0)
        sizes = np.r_[sizes, np.abs(function(ends[1], ends[0]))]
        if isinstance(function.between, PairFunction):
            contrast = function.between.as_contrast()
        lowest, highest, misfit = _scanned(function, contrast, task, clock)
        contrast = contrast if misfit <= SAME_TERM * _typical(sizes, 0.0) else None
    lowest = min(lowest + summand.per_comparison, others.min(), 0.0)
    highest = max(highest + summand.per_comparison, others.max(), 0.0)
    largest = max(highest, -lowest)
    typical = _typical(sizes[sizes > largest / WIDEST_SPAN**2], largest or 1.0)
    if largest > WIDEST_SPAN * typical:
        raise InputError(
            f"In the model, {summand.name} reaches {largest:.3g}, and is about {typical:.3g} between near "
            "partners. Rounding would hide the small values. Cap the large ones, or forbid those comparisons."
        )
    scale = max(typical, largest / WIDEST_SCALED)
    return replace(summand, contrast=contrast, scale=scale, lowest=lowest, highest=highest)


def _typical(sizes: Floats, otherwise: float) -> float:
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else otherwise


def _scanned(
    function: BlockCoefficient, contrast: Floats | None, task: Task, clock: Clock
) -> tuple[float, float, float]:
    """The least value, the largest, and the most by which any differs from the contrast's."""
    lowest = highest = misfit = 0.0
    units, graph = np.arange(task.n), task.graph
    for part in row_blocks(units, task.n, clock, "sizing the totals"):
        rows = units[part]
        columns = units[: graph.below[rows[-1]] if np.isinf(graph.penalty) else rows[-1]]
        if not len(columns):
            continue
        values = function.weighed_block(rows, columns)
        lowest, highest = min(lowest, values.min()), max(highest, values.max())
        if contrast is not None:
            sign = np.sign(task.dose[rows, None] - task.dose[columns])
            misfit = max(misfit, np.abs(values - sign * (contrast[rows, None] - contrast[columns])).max())
    return float(lowest), float(highest), float(misfit)
