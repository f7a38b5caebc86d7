"""The rules on comparisons, held between any two members of a set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..messages import Argument
from ..problem.comparison_cost import ComparisonCost
from ..problem.constraint import Constraint, Finding
from ..problem.programme.candidates import require_cap
from ..problem.rules import Rules
from ..problem.sample import Sample, within
from ..problem.settings import Settings
from ..problem.stars import FullyCompared, Stars


@dataclass(frozen=True)
class EveryPair(Constraint):
    """The caliper, and each constraint that removes comparisons, holds between any two members of a set.

    It needs a `MaxSize`. With `MaxDistance("min")` it asks for the least diameter of a set.

    Examples
    --------
    >>> triples = [nbp.MinSize(3), nbp.MaxSize(3), nbp.EveryPair()]
    >>> nbp.match(nbp.datasets.simulated(12), "dose", ["x1"], caliper=0.1, constraints=triples).n_sets
    4
    """

    _compares_leaves = True

    def _impose(self, rules: Rules, sample: Sample) -> None:
        """`Problem` writes the rule, once the other constraints have given it the graph."""

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        return self._check_under(Settings(caliper=None), stars, sample)

    def _check_under(self, settings: Settings, stars: Stars, sample: Sample) -> Finding:
        pairs = FullyCompared(stars.center)
        high, low, broken = pairs.high, pairs.low, []
        if np.isinf(sample.metric.between(high, low)).any():
            broken.append("the distances")
        caliper, dose = settings.caliper if settings.has_hard_caliper else None, sample.dose
        if caliper is not None and dose is not None and within(dose[high], dose[low], caliper).any():
            broken.append("the caliper")
        charge = None if settings.comparison_cost is None else ComparisonCost.of(sample, settings)
        if charge is not None and np.isinf(charge(high, low)).any():
            broken.append("comparison_cost")
        removing = (each for each in settings.constraints if each._removes_comparisons)
        broken += [repr(each) for each in removing if not each._check(pairs, sample).met]
        achieved = f"all {len(high):,} pairs admissible"
        if broken:
            achieved = f"pairs forbidden by {' and '.join(broken)}"
        return Finding("any two members admissible as a comparison", achieved, not broken)

    def _obstacle(self, rules: Rules, sample: Sample, settings: Settings) -> None:
        require_cap(rules, sample.n, Argument("EveryPair"))
