"""`nbpmatch match`: from a table to matched sets."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import nbpmatch_opt as nbp

from ..errors import InputError
from ..io.table import Table
from ..io.writer import check_output, write_table
from . import options, values
from .output import print_design

if TYPE_CHECKING:
    from ..api.design import Design

ARM = "arm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_match_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add(
        "--out",
        metavar="FILE",
        help="write the input's rows with set and center added: .csv, .tsv, .xlsx, .parquet, .dta, "
        ".sav, or - for stdout",
    )
    add(
        "--out-columns",
        type=values.names,
        default=["set", "center"],
        metavar="SET,CENTER",
        help="other names for those two columns",
    )
    add("--out-weights", metavar="COL", help="add each row's weight to --out, in a column of this name")
    add(
        "--randomize",
        type=values.arms,
        metavar="N|NAME,...",
        help="add to --out a column arm, drawn at random within sets",
    )
    add(
        "--seed",
        type=int,
        metavar="N",
        help="the seed for --randomize (default: a fresh one, which is printed)",
    )
    add("--save", metavar="FILE", help="save the design as JSON, for report, test and check")
    add("--no-save-covariates", action="store_true", help="keep the covariates out of the saved design")
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    from ..results.storage import check_target, save

    if args.out == "-" and args.json:
        raise InputError("--out - and --json both need standard output: give --out a file name.")
    if args.save == "-":
        raise InputError("--save takes a file name, such as design.json.")
    if args.no_save_covariates and not args.save:
        raise InputError("--no-save-covariates goes with --save.")
    if args.out_weights is not None and not args.out:
        raise InputError("--out-weights goes with --out.")
    if args.randomize is not None and not args.out:
        raise InputError("--randomize goes with --out.")
    if args.seed is not None and (args.randomize is None or args.seed < 0):
        raise InputError("--seed goes with --randomize, and is a whole number of at least 0.")
    options.check_outputs(args, None if args.out == "-" else args.out, args.save)
    if args.save:
        check_target(args.save)
    table = options.read_data(args)
    added = list(args.out_columns)
    if args.out:
        _check_new_columns(args.out_columns, table)
        if args.out_weights is not None:
            _check_weight_column(args.out_weights, added, table)
            added.append(args.out_weights)
        if args.randomize is not None:
            _check_arm_column(added, table)
            added.append(ARM)
        check_output(args.out, table, added)
    problem = options.problem_from(args, table)
    if args.out and table is None:
        table = Table("the distances", pd.DataFrame({"id": problem.sample.data.index}))
        check_output(args.out, table, added)
    if args.out_weights is not None:
        problem.sample.doses("--out-weights")
    design = nbp.solve(problem, **options.solve_options(args))

    if args.save:
        save(design, args.save, covariates=not args.no_save_covariates)
    if args.out and table is not None:
        columns = set_columns(design, args.out_columns)
        if args.out_weights is not None:
            columns[args.out_weights] = design.weights.to_numpy()
        if args.randomize is not None:
            arms = design.randomize(args.randomize, seed=args.seed)
            columns[ARM] = arms.array
            if args.seed is None:
                print(f"nbpmatch: randomized with --seed {arms.attrs['seed']}", file=sys.stderr)
        write_table(args.out, table, columns)
    print_design(design, as_json=args.json, file=sys.stderr if args.out == "-" else None)
    return 0


def set_columns(design: Design, names: list[str]) -> pd.DataFrame:
    """For each row of the input, its set and whether it is that set's center."""
    is_center = np.zeros(len(design.sets), dtype=bool)
    is_center[design.sample.rows[design.stars.centers]] = True
    return pd.DataFrame({names[0]: design.sets.array, names[1]: is_center})


def _check_weight_column(name: str, added: list[str], table: Table | None) -> None:
    taken = [*added, *(["id"] if table is None else table.values.columns)]
    if not name.strip() or name.casefold() in {column.casefold() for column in taken}:
        raise InputError(f"--out-weights needs a new column name, such as match_weight, not {name!r}.")


def _check_arm_column(added: list[str], table: Table | None) -> None:
    taken = [*added, *([] if table is None else table.values.columns)]
    if ARM in {column.casefold() for column in taken}:
        raise InputError(f"There is already a column {ARM!r}, which --randomize would add. Rename it.")


def _check_new_columns(names: list[str], table: Table | None) -> None:
    if len(names) != 2 or names[0].casefold() == names[1].casefold():
        raise InputError("--out-columns takes two different names, such as matched_set,is_center.")
    # Stata, SAS and Excel tables do not tell Set from set.
    wanted = {name.casefold() for name in names}
    for column in ["id"] if table is None else table.values.columns:
        if column.casefold() in wanted:
            raise InputError(
                f"The input already has a column {column!r}, which --out would add. Rename it, or name "
                "the new columns with --out-columns matched_set,is_center."
            )
