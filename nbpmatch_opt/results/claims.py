"""Hold what a saved design says of itself to its sets, and its bound, gap and status to each other.

A checksum shows only that a file was not changed by accident: anyone can make a new one.
"""

from __future__ import annotations

import math

import numpy as np

from ..problem.gap import OPTIMAL_GAP, SUM_ROUNDING
from ..problem.status import Status
from .record import DesignRecord
from .verify import Audit

# How far a saved number may be from the same sum made again, perhaps on another machine.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-6, 1e-9


def misrecorded(recorded: Audit, found: Audit) -> list[str]:
    """What the file says of its sets that scoring them again does not bear out."""
    if not math.isclose(
        found.objective, recorded.objective, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE
    ):
        return [
            f"the recorded objective is {recorded.objective:.6f}, and the sets cost {found.objective:.6f}"
        ]
    if recorded.distance.shape != found.distance.shape or not np.allclose(
        recorded.distance, found.distance, RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE
    ):
        return ["the recorded distances are not those of the sets"]
    if recorded.caliper_breaks != found.caliper_breaks:
        return [
            f"{recorded.caliper_breaks} caliper breaks are recorded, and the sets have {found.caliper_breaks}"
        ]
    return []


def contradictions(design: DesignRecord) -> list[str]:
    """Where the recorded objective, bound, gap and status cannot all be true."""
    objective, bound, certified = design.objective, design.bound, design.certificate.bound
    if design.gap_divisor is None and not 0 <= bound <= objective:
        return [f"the recorded bound {bound:,.10g} is not between 0 and the objective {objective:,.10g}"]
    if not excess_of(design) >= 0:
        return [f"the recorded bound {bound:,.10g} is better than the objective {objective:,.10g}"]
    if certified is not None and not certified <= bound:
        return [f"the certified bound {certified:,.10g} is above the recorded bound {bound:,.10g}"]
    if math.isfinite(objective) and not _gap_fits(design):
        return [f"the recorded gap {design.gap:.4%} does not follow from the objective and the bound"]
    if design.status not in _possible_statuses(design):
        return [
            f"the recorded status '{design.status}' does not fit the gap {design.gap:.4%} or the certificate"
        ]
    return []


def excess_of(design: DesignRecord) -> float:
    """How far the objective is from the bound. A model of totals may maximize."""
    return (design.objective - design.bound) * (1 if design.solution is None else design.solution.model.sense)


def _gap_fits(design: DesignRecord) -> bool:
    """In every release the gap is a share of at least the distances, and of at most the whole objective.

    Where terms may be negative, the record says what it is a share of.
    """
    objective, gap, excess = design.objective, design.gap, excess_of(design)
    rounding = 2 * SUM_ROUNDING * abs(objective)
    if design.gap_divisor is not None:
        return 0 <= gap <= 1 and excess <= (gap + OPTIMAL_GAP) * max(design.gap_divisor, excess) + rounding
    distance = float(design.audit.distance.sum()) if design.settings.is_edge_sum else 0.0
    is_wide_enough = excess <= (gap + OPTIMAL_GAP) * objective
    return 0 <= gap <= 1 and is_wide_enough and gap * distance <= excess + rounding


def _possible_statuses(design: DesignRecord) -> list[Status]:
    searched = [Status.OPTIMAL] if design.gap <= OPTIMAL_GAP else [Status.WITHIN_GAP, Status.TIME_LIMIT]
    # Supplied sets have no prices, and nor does a search that ran out of time on a goal that ranks first.
    return searched if design.certificate.parts else [*searched, Status.TIME_LIMIT, Status.SUPPLIED]
