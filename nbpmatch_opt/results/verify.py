"""The verifier. It scores and checks sets from the raw data, and shares nothing with the solvers' models."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..constraints.discards import Discard
from ..errors import listed
from ..messages import Argument, Message
from ..problem.comparison_cost import ComparisonCost
from ..problem.gap import total_distance
from ..problem.problem import Problem
from ..problem.sample import Sample, within
from ..problem.settings import Settings
from ..problem.stars import Stars
from ..problem.totals import ModelSolution, pair_functions


@dataclass(frozen=True, eq=False)
class Audit:
    """What the verifier finds. `constraints` has each limit beside what was achieved."""

    objective: float
    distance: Floats  # of each leaf from its center
    caliper_breaks: int
    constraints: pd.DataFrame
    violations: tuple[str, ...]
    comparison_cost: float = 0.0  # its part of the objective


def audit(stars: Stars, sample: Sample, settings: Settings, floors: Mapping[int, int] | None = None) -> Audit:
    """Recompute the objective and list everything that these sets break.

    `floors` holds, by its constraint's place, the level that a search proved of each open limit.
    """
    if broken := _not_a_partition(stars, sample):
        return Audit(math.inf, np.empty(0), 0, findings_table([]), (broken,))
    distance = sample.metric.between(stars.high, stars.low)
    inside = np.zeros(len(distance), bool)
    if settings.caliper is not None and sample.dose is not None:
        inside = within(sample.dose[stars.high], sample.dose[stars.low], settings.caliper)
    breaks = int(inside.sum())
    discard = next((given for given in settings.constraints if isinstance(given, Discard)), None)

    violations = []
    if np.isinf(distance).any():
        violations.append(f"the distances forbid comparing {_named(stars, sample, np.isinf(distance))}")
    costs = np.zeros(len(distance))
    if settings.comparison_cost is not None:
        costs = ComparisonCost.of(sample, settings)(stars.high, stars.low)
    if np.isinf(costs).any():
        violations.append(f"comparison_cost forbids comparing {_named(stars, sample, np.isinf(costs))}")
    if breaks and math.isinf(settings.caliper_penalty):
        caliper = Argument(f"caliper={settings.caliper:g}")
        violations.append(Message(caliper, f" forbids comparing {_named(stars, sample, inside)}"))
    if stars.n_discarded and discard is None:
        left_out = listed(sample.ids[stars.center < 0])
        violations.append(Message(f"units {left_out} are in no set, and there is no ", Argument("Discard")))
    findings = []
    for place, constraint in enumerate(settings.constraints):
        found = constraint._check_under(settings, stars, sample)
        open_limit = constraint._open_limit_under(settings, sample) if floors and place in floors else None
        limit = (
            found.limit if open_limit is None or floors is None else open_limit.proved(stars, floors[place])
        )
        findings.append((repr(constraint), limit, found.achieved, found.met))
        if not found.met:
            violations.append(
                Message(constraint, f" asks for {found.limit}, and the sets have {found.achieved}")
            )

    objective = total_distance(stars, sample.metric, settings) + float(costs.sum())
    objective += _prices_paid(stars, sample, settings, breaks)
    if math.isinf(objective) and not violations:
        violations.append("two units of one set have an infinite distance")
    return Audit(objective, distance, breaks, findings_table(findings), tuple(violations), float(costs.sum()))


def _prices_paid(stars: Stars, sample: Sample, settings: Settings, breaks: int) -> float:
    """For breaks of a soft caliper, extra leaves and discards."""
    paid = settings.soft_penalty * breaks + settings.finite_size_penalty * stars.extra_leaves
    for constraint in settings.constraints:
        if isinstance(constraint, Discard):
            paid += float(constraint.prices_of(sample)[stars.center < 0].sum())
    return paid


def audit_model(
    solution: ModelSolution, stars: Stars, problem: Problem, checked: Audit
) -> tuple[ModelSolution, tuple[str, ...]]:
    """The same variables beside totals from the raw data, and all of the model that they break."""
    model, sample, settings = solution.model, problem.sample, problem.settings
    penalties = np.array([_prices_paid(stars, sample, settings, checked.caliper_breaks)])
    if settings.comparison_cost is not None:
        penalties = np.r_[penalties, ComparisonCost.of(sample, settings)(stars.high, stars.low)]
    terms = [checked.distance, *np.c_[[len(stars.leaves), stars.n_sets, stars.n_discarded]], penalties]
    terms += [function(stars.high, stars.low) for function in pair_functions(problem, model.functions)]
    totals, sizes = np.array([(math.fsum(each), np.abs(each).sum()) for each in terms]).T
    values = np.r_[totals, solution.values[len(totals) :]]
    names = [*model.row_names, *(f"the bounds of {name}" for name in model.variable_names)]
    broken = [f"they break {names[at]}" for at in np.flatnonzero(~model.linear.rows_met(values, sizes))]
    fractional = np.flatnonzero(model.linear.is_whole & (values != np.rint(values)))
    broken += [f"{model.variable_names[at]} is not whole" for at in fractional]
    return ModelSolution(model, values), tuple(broken)


def findings_table(rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["constraint", "limit", "achieved", "met"])


def _named(stars: Stars, sample: Sample, comparisons: Bools) -> str:
    high, low = sample.ids[stars.high[comparisons]], sample.ids[stars.low[comparisons]]
    return listed(zip(high.tolist(), low.tolist(), strict=True))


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
