"""`nbpmatch example`: a first match, with nothing to prepare."""

from __future__ import annotations

import argparse
import shlex

import nbpmatch_opt as nbp

from ..datasets import HOSPITAL_COVARIATES, hospitals
from ..errors import InputError
from ..io.table import Table
from ..io.writer import check_output, write_table
from . import options, shared_flags
from .output import print_design

_CALIPER = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--write", metavar="FILE", help="also write the table, to try the other commands on")
    shared_flags.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    table = Table("the example", hospitals())
    if args.write == "-":
        raise InputError("--write takes a file name, such as hospitals.csv.")
    if args.write:
        options.check_outputs(args, args.write)
        check_output(args.write, table)
        write_table(args.write, table)
    design = nbp.match(
        table.values, dose="preference", covariates=HOSPITAL_COVARIATES, id="id", caliper=_CALIPER
    )
    if args.json:
        print_design(design, as_json=True)
        return 0

    print(f"{len(table.values):,} synthetic hospitals. The dose is each one's preference for a treatment.\n")
    print_design(design, as_json=False)
    path = shlex.quote(args.write or "hospitals.csv")
    print("\nThe same match from a file:")
    if not args.write:
        print(f"  nbpmatch example --write {path}")
    print(f"  nbpmatch match {path} --id id --dose preference --caliper {_CALIPER} \\")
    print(f"    --covariates {','.join(HOSPITAL_COVARIATES)}")
    return 0
