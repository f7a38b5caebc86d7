"""`nbpmatch check`: confirm an optimum by independent methods, or verify existing sets."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from typing import Any

import nbpmatch_opt as nbp

from ..errors import InputError
from ..problem.distances import DISTANCES
from ..problem.gap import OPTIMAL_GAP, Cost
from ..problem.goals import priorities
from ..problem.problem import Problem
from ..problem.status import Status
from ..problem.task import Task
from ..results.certificate import parts_of
from ..results.claims import contradictions, excess_of, misrecorded
from ..results.repricing import InvalidCertificate, falls_short, proved_bound
from ..results.verify import Audit, audit
from ..runtime.progress import Clock
from ..validation.given import require_columns
from ..validation.verdicts import CrossCheck
from . import FAILED, INFEASIBLE, options, shared_flags
from .flag_names import flag_of
from .output import design_record, print_design, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_design_arguments(parser)
    parser.add_argument(
        "--cross-check",
        action="store_true",
        help="for a saved design or --sets: have independent solvers prove its gap, or find a better design",
    )
    shared_flags.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    if args.sets or args.centers or args.data or options.is_saved_design(args.file):
        return _cross_check_design(args) if args.cross_check else _verify(args)
    return _cross_check(args)


def _verify(args: argparse.Namespace) -> int:
    if unused := list(options.solve_options(args)):
        raise InputError(f"Existing sets are verified, not solved: leave out {flag_of(unused[0])}.")
    design = options.design_from(args, strict=False)
    if not options.is_saved_design(args.file):
        print_design(design, as_json=args.json)
        return FAILED if design.violations else 0
    return _verify_saved(design, args)


def _verify_saved(saved: nbp.Design, args: argparse.Namespace) -> int:
    found = _audited_again(saved, args.file)
    false_claims = misrecorded(saved.audit, found) or contradictions(saved)
    design = replace(saved, audit=replace(found, violations=(*found.violations, *false_claims)))
    holds, proved, finding = _proved_again(design)
    if false_claims or holds is False:
        design = _with_bound(design, proved)
        note = f"{finding} The bound above is what is proved, in place of the file's bound and status."
    else:
        note = " ".join([finding, *_left_unchecked(design, proved if holds else None)])
    if args.json:
        record = design_record(design) | {"certified_bound": design.certified_bound}
        if holds is False:
            record["violations"] = (*design.violations, finding)
        print_json(record | {"certificate_holds": holds, "certificate_note": note})
    else:
        print_design(design, as_json=False)
        print(f"\n{note}")
    return FAILED if design.violations or holds is False else 0


def _proved_again(design: nbp.Design) -> tuple[bool | None, float, str]:
    """Whether the prices prove the certified bound (None if untried), how much of it they do, and words."""
    stated = design.certified_bound
    if stated is None:
        return None, 0.0, f"There is no certificate. {design.why_uncertified}"
    if design.settings.distance not in DISTANCES:
        return None, 0.0, "The certified bound was NOT checked: the file lacks the distances between sets."
    if design.settings.comparison_cost is not None:
        return None, 0.0, "The certified bound was NOT checked: the file lacks the code of comparison_cost."
    try:
        with Clock(progress=None) as clock:
            proved = proved_bound(
                design.certificate,
                parts_of(design.sample, design.settings, design.stars, design.certificate.is_one_part),
                clock,
            )
    except InvalidCertificate as fault:
        return False, 0.0, f"The certificate FAILS: {fault}."
    if falls_short(proved, stated):
        shortfall = f"it states the bound {stated:,.10g}, and proves only {proved:,.10g}"
        return False, proved, f"The certificate FAILS: {shortfall}."
    return True, stated, f"The certificate holds: its prices prove the bound {stated:,.6f}, with no solver."


def _gap_to(design: nbp.Design, bound: float) -> float:
    if design.gap_divisor is not None:
        return Cost(0.0, design.gap_divisor).gap(excess_of(replace(design, bound=bound)))
    cost = Cost.of(Task.of(_problem_of(design)), design.stars)
    return replace(cost, rest=cost.rest + design.audit.comparison_cost).gap_to(bound)


def _problem_of(design: nbp.Design) -> Problem:
    return Problem(design.sample, design.settings.without_comparison_cost())


def _with_bound(design: nbp.Design, proved: float) -> nbp.Design:
    """The sets of a file whose word cannot be taken, as if they were supplied."""
    bound = min(max(proved, 0.0), design.objective)
    if design.gap_divisor is not None:  # Its terms may be negative, and no prices have been checked.
        bound = -math.inf if design.solution is None else design.solution.model.as_stated(-math.inf)
    gap = _gap_to(design, bound) if math.isfinite(design.objective + bound) else math.inf
    return replace(design, bound=bound, gap=gap, status=Status.SUPPLIED, unconstrained_objective=None)


def _left_unchecked(design: nbp.Design, proved: float | None) -> list[str]:
    """A sentence for each claim that rests on the search alone."""
    claimed = f"bound {design.bound:,.6f}, gap and status '{design.status}'"
    sentences = []
    if design.settings.comparison_cost is not None:
        sentences.append(f"The stated comparison cost {design.audit.comparison_cost:,.6f} was NOT checked.")
    if design.solution is not None:
        sentences.append("The model's totals, rows and objective were NOT checked.")
    if proved is None:
        sentences.append(f"The stated {claimed} were NOT checked.")
    elif (left := _gap_to(design, proved)) > design.gap + OPTIMAL_GAP:
        sentences.append(
            f"The rest of the stated {claimed} was NOT checked: prices leave a gap of {left:.4%}."
        )
    if design.status != Status.SUPPLIED and any(priorities(_problem_of(design), design.stars)):
        sentences.append("That no design does better on the goals that rank first was NOT checked.")
    return sentences


def _audited_again(design: nbp.Design, path: str) -> Audit:
    """Score a saved design from its raw columns, and take none of its recorded findings on trust."""
    settings, sample = design.settings, design.sample
    require_columns(design, path, "Give the table with --data.")
    found = audit(design.stars, sample, settings.without_comparison_cost())
    # Only a search shows how near an open limit is to the best, so the file's own words stand.
    saved = dict(zip(design.constraints["constraint"], design.constraints["limit"], strict=True))
    for place, constraint in enumerate(settings.constraints if len(found.constraints) else ()):
        if constraint._open_limit(sample) is not None and repr(constraint) in saved:
            found.constraints.loc[place, "limit"] = saved[repr(constraint)]
    # Only the function could work this part out again, so the report says that it was not checked.
    stated = 0.0 if settings.comparison_cost is None else design.audit.comparison_cost
    return replace(found, objective=found.objective + stated, comparison_cost=stated)


def _cross_check(args: argparse.Namespace) -> int:
    settings = _check_options(args)
    return _reported(nbp.cross_check(options.problem_from(args, options.read_data(args)), **settings), args)


def _cross_check_design(args: argparse.Namespace) -> int:
    settings = _check_options(args)
    # The options are for the check, and would be refused for sets that are not solved.
    design = options.design_from(argparse.Namespace(**vars(args) | dict.fromkeys(settings)), strict=False)
    if options.is_saved_design(args.file):
        require_columns(design, args.file, "Give the table with --data.")
    return _reported(nbp.cross_check(design, **settings), args)


def _check_options(args: argparse.Namespace) -> dict[str, Any]:
    settings = options.solve_options(args)
    if unused := [name for name in settings if name not in ("time_limit", "progress")]:
        raise InputError(f"check runs every method and solver that applies: leave out {flag_of(unused[0])}.")
    return settings


def _reported(check: CrossCheck, args: argparse.Namespace) -> int:
    if args.json:
        print_json({"agree": check.agree, "table": check.table})
    else:
        print(check)
    if not check.agree:
        return FAILED
    return INFEASIBLE if (check.table["status"] == Status.INFEASIBLE).any() else 0
