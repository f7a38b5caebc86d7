"""Keep the units that stay in a design representative of a target."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import number
from ..arrays import Floats
from ..errors import InputError
from ..io.columns import require_numbers
from ..messages import Argument, Message
from ..problem.constraint import Constraint, Finding, Loosening
from ..problem.rules import Per, Row, Rules
from ..problem.sample import Sample
from ..problem.stars import Stars
from ..runtime.memory import require_memory
from .base import STEPS_AN_SD, TOLERANCE, column_names, limit_in_sds, varying_indicators, widened

BYTES_A_VALUE = 200.0  # of a unit in a mean with a target: the search and its LP hold several copies


@dataclass(frozen=True, repr=False)
class TargetMeans(Constraint):
    """The mean over matched units, each counted once, is within `tol` standard deviations of its target.

    Parameters
    ----------
    targets : dict or list
        A target for each column. Given names alone, the targets are the whole sample's means, and a
        category keeps the share of each level.
    tol : float
        In standard deviations of the whole sample.
    """

    targets: Any
    tol: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tol", number("TargetMeans: tol", self.tol))
        if not hasattr(self.targets, "items"):
            object.__setattr__(self, "targets", column_names("TargetMeans", self.targets))
            return
        targets = dict(self.targets.items())
        column_names("TargetMeans", list(targets))
        for name, target in targets.items():
            if not isinstance(target, numbers.Real) or not math.isfinite(target):
                raise InputError(f"TargetMeans: the target for {name!r} must be a number, not {target!r}.")
        object.__setattr__(self, "targets", {name: float(target) for name, target in targets.items()})

    def __repr__(self) -> str:
        targets = self.targets if isinstance(self.targets, dict) else list(self.targets)
        return f"TargetMeans({targets!r}, tol={self.tol!r})"

    def _columns(self) -> tuple[Hashable, ...]:
        return tuple(self.targets)

    def _off_target(self, sample: Sample) -> Iterator[tuple[Hashable, str, Floats]]:
        """Each target's column and label, and each unit's distance from it in standard deviations."""
        for name in self.targets:
            if isinstance(self.targets, dict):
                values = _numbers_or_truths(sample.column(name, "TargetMeans"))
                yield name, str(name), _standardized(values, self.targets[name], name)
            else:
                for label, x in varying_indicators(sample, name, "TargetMeans"):
                    yield name, label, _standardized(x, x.mean(), name)

    def _impose(self, rules: Rules, sample: Sample) -> None:
        # |Σ off over the matched| <= tol · (their number). Each side is the sample's less the discards'.
        room = self.tol * sample.n
        means = sum(1 for _ in self._off_target(sample))
        what = f"TargetMeans, on {means:,} numbers and category levels in {sample.n:,} rows,"
        require_memory(BYTES_A_VALUE * sample.n * means, what, "Group the levels, or name fewer columns.")
        for name, label, off in self._off_target(sample):
            row = Row(discarded=(np.arange(sample.n), off), limit=limit_in_sds(name, label, Per.MATCHED))
            rules.rows.append(replace(row, lower=off.sum() - room, per_discard=-self.tol))
            rules.rows.append(replace(row, upper=off.sum() + room, per_discard=self.tol))

    def _check(self, stars: Stars, sample: Sample) -> Finding:
        limit = f"means within {self.tol:g} SD of their targets"
        matched = stars.center >= 0
        if not matched.any():
            return Finding(limit, "no matched units", True)
        misses = [(abs(float(off[matched].mean())), label) for _, label, off in self._off_target(sample)]
        miss, label = max(misses, default=(0.0, "constant columns"))
        achieved = f"{miss:.4g} SD on {label}"
        if len(misses) > 1:
            achieved += ", the furthest"
        return Finding(limit, achieved, miss <= self.tol + TOLERANCE)

    def _dial(self, sample: Sample) -> Loosening:
        furthest = max((np.abs(off).max() for _, _, off in self._off_target(sample)), default=0)
        steps = math.ceil(STEPS_AN_SD * furthest)
        return Loosening(lambda step: replace(self, tol=widened(self.tol, step)), steps)

    def _obstacle(self, rules: Rules, sample: Sample, settings: Any) -> str | None:
        nobody_discarded = Stars(np.arange(sample.n))
        if rules.max_discards or self._check(nobody_discarded, sample).met:
            return None
        consequence = " every unit is matched, so the means are those of the whole sample."
        return Message("With no ", Argument("Discard"), consequence)


def _numbers_or_truths(values: Any) -> Floats:
    if values.astype(object).isin([0, 1]).all():
        return (values.astype(object) == 1).to_numpy(float)
    return require_numbers(values, "TargetMeans")


def _standardized(x: Floats, target: float, name: Hashable) -> Floats:
    if np.ptp(x) == 0 and x[0] != target:
        raise InputError(f"TargetMeans: {name!r} is {x[0]:g} in every row, so its mean cannot be {target:g}.")
    sd = x.std(ddof=1)
    return (x - target) / sd if sd > 0 else x - target
