"""`nbpmatch check`: confirm an optimum by independent methods, or verify existing sets."""

from __future__ import annotations

import argparse

import nbpmatch_opt as nbp

from ..errors import InputError
from . import FAILED, options
from .flag_names import in_flags
from .output import design_record, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_design_arguments(parser)
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    if args.sets or args.centers or args.data or options.is_saved_design(args.file):
        return _verify(args)
    return _cross_check(args)


def _verify(args: argparse.Namespace) -> int:
    design = options.design_from(args)
    if args.json:
        print_json(design_record(design))
    else:
        print(in_flags(str(design.summary())))
    return 0


def _cross_check(args: argparse.Namespace) -> int:
    settings = options.solve_options(args)
    for name in ("method", "solver", "gap"):
        if name in settings:
            raise InputError(f"check runs every method and solver that applies: leave out --{name}.")
    check = nbp.cross_check(options.problem_from(args, options.read_data(args)), **settings)
    if args.json:
        print_json({"agree": check.agree, "table": check.table})
    else:
        print(check)
    return 0 if check.agree else FAILED
