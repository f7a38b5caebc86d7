"""The verifier. It scores and checks sets from the raw data, and shares nothing with the solvers' models."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..constraints.balance import PROVED_LEAST, FineBalance
from ..constraints.discards import Discard
from ..errors import listed
from ..messages import Argument, Message
from ..problem.sample import Sample, within
from ..problem.settings import Settings
from ..problem.stars import Stars


@dataclass(frozen=True, eq=False)
class Audit:
    objective: float
    distance: Floats  # of each leaf from its center
    caliper_breaks: int
    constraints: pd.DataFrame
    violations: tuple[str, ...]


def audit(stars: Stars, sample: Sample, settings: Settings, settled: bool = False) -> Audit:
    """Recompute the objective and list everything that these sets break.

    `settled` says that a search proved each `slack="min"` least.
    """
    if broken := _not_a_partition(stars, sample):
        return Audit(math.inf, np.empty(0), 0, _table([]), (broken,))
    high, low = stars.high, stars.low
    distance = sample.metric.between(high, low)
    inside = np.zeros(len(high), bool)
    if settings.caliper is not None and sample.dose is not None:
        inside = within(sample.dose[high], sample.dose[low], settings.caliper)

    def named(which: Bools) -> str:
        return listed(zip(sample.ids[high[which]].tolist(), sample.ids[low[which]].tolist(), strict=True))

    violations = []
    if np.isinf(distance).any():
        violations.append(f"the distances forbid comparing {named(np.isinf(distance))}")
    if inside.any() and math.isinf(settings.caliper_penalty):
        violations.append(
            Message(Argument(f"caliper={settings.caliper:g}"), f" forbids comparing {named(inside)}")
        )
    prices = [each.prices_of(sample) for each in settings.constraints if isinstance(each, Discard)]
    if stars.n_discarded and not prices:
        violations.append(
            Message(
                f"units {listed(sample.ids[stars.center < 0])} are in no set, and there is no ",
                Argument("Discard"),
            )
        )
    findings = [(repr(constraint), constraint._check(stars, sample)) for constraint in settings.constraints]
    for place, constraint in enumerate(settings.constraints):
        if settled and isinstance(constraint, FineBalance) and constraint.slack == "min":
            findings[place] = repr(constraint), replace(findings[place][1], limit=PROVED_LEAST)
    violations += [
        Message(constraint, f" asks for {finding.limit}, and the sets have {finding.achieved}")
        for constraint, (_, finding) in zip(settings.constraints, findings, strict=True)
        if not finding.met
    ]

    objective = (
        float(distance.sum())
        if settings.is_edge_sum
        else _weighted_distance(stars, sample, settings, distance)
    )
    objective += settings.soft_penalty * int(inside.sum())
    objective += settings.finite_size_penalty * stars.extra_leaves
    objective += sum(float(price[stars.center < 0].sum()) for price in prices)
    if math.isinf(objective) and not violations:
        violations.append("two units of one set have an infinite distance")
    table = _table([(name, f.limit, f.achieved, f.met) for name, f in findings])
    return Audit(objective, distance, int(inside.sum()), table, tuple(violations))


def _table(rows: list[tuple[str, str, str, bool]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["constraint", "limit", "achieved", "met"])


def _not_a_partition(stars: Stars, sample: Sample) -> str | None:
    center = stars.center
    if center.shape != (sample.n,) or center.min() < -1 or center.max() >= sample.n:
        return "the sets do not cover the units"
    strays = (center >= 0) & (center[center] != center)
    if strays.any():
        return f"units {listed(sample.ids[strays])} are leaves of a unit that is not a center"
    if (stars.sizes < 2).any():
        return f"units {listed(sample.ids[stars.centers[stars.sizes < 2]])} are alone in their sets"
    return None


def _weighted_distance(stars: Stars, sample: Sample, settings: Settings, distance: Floats) -> float:
    """Σ over sets of weight(size) × the mean distance, over comparisons or over all pairs."""
    by_set = np.argsort(stars.labels, kind="stable")[stars.n_discarded :]
    total = 0.0
    for size in np.unique(stars.sizes).tolist():
        if settings.objective == "star":
            means = distance[stars.sizes[stars.labels[stars.leaves]] == size].sum() / (size - 1)
        else:
            members = by_set[stars.sizes[stars.labels[by_set]] == size].reshape(-1, size)
            first, second = np.triu_indices(size, 1)
            means = sample.metric.between(members[:, first], members[:, second]).mean(axis=1).sum()
        total += math.inf if math.isinf(means) else settings.weight_of(size) * float(means)
    return total
