"""Hold the graph's costs, which the engines, the models and the checker all read, to the raw data."""

from __future__ import annotations

import numpy as np

from ..errors import SolverError
from ..problem.comparison_cost import ComparisonCost
from ..problem.problem import Problem
from ..problem.sample import within

MOST_COMPARISONS = 250_000  # that are tried: all those of evenly spaced units
TOLERANCE = 1e-9  # relative


def require_true_costs(problem: Problem) -> None:
    """Raises `SolverError`. A cost that is too high would hide a comparison from every method alike."""
    sample, settings, n = problem.sample, problem.settings, problem.n_units
    centers = np.linspace(0, n - 1, min(n, MOST_COMPARISONS // n + 1)).astype(np.int64)
    first, second = np.repeat(centers, n), np.tile(np.arange(n), len(centers))
    high, low = np.maximum(first, second)[first != second], np.minimum(first, second)[first != second]

    expected = sample.metric.between(high, low).astype(float)
    if settings.comparison_cost is not None:
        expected += ComparisonCost.of(sample, settings)(high, low)
    if settings.caliper is not None and sample.dose is not None:
        expected[within(sample.dose[high], sample.dose[low], settings.caliper)] += settings.caliper_penalty
    for allows in problem.rules.allowed:
        expected[~allows(high, low)] = np.inf

    found = problem.graph.cost(high, low)
    for at in np.flatnonzero(~np.isclose(found, expected, TOLERANCE, 0))[:1]:
        ends = tuple(sample.ids[[high[at], low[at]]].tolist())
        raise SolverError(
            f"comparing {ends} costs {found[at]:.10g} in the graph, and {expected[at]:.10g} by the raw data"
        )
