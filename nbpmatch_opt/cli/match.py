"""`nbpmatch match`: from a table to matched sets."""

from __future__ import annotations

import argparse
import sys

import pandas as pd

import nbpmatch_opt as nbp

from ..errors import InputError
from ..io.atomic import check_writable
from ..io.table import Table
from ..io.writer import check_output, write_table
from . import options, shared_flags, values
from .output import print_design
from .plot_flags import OF_A_DESIGN, add_plot_argument, plot_paths, save_plots

ARM = "arm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_match_arguments(parser)
    add = parser.add_argument_group("steering the search").add_argument
    add("--start", metavar="FILE", help="a saved design to go on from, which is repaired if need be")
    add(
        "--search-seed",
        type=int,
        default=0,
        metavar="N",
        help="for another design within the gap (default 0)",
    )
    add(
        "--solver-option",
        type=values.option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="passed to --solver under its own name; may be repeated",
    )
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
        metavar="N|NAME[=SHARE],...",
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
    add_plot_argument(parser, *OF_A_DESIGN, "convergence")
    shared_flags.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    table = options.read_data(args)
    if args.out:
        added = _new_names(args, ["id"] if table is None else list(table.values.columns))
        check_output(args.out, table, added)
    problem = options.problem_from(args, table)
    if args.out and table is None:
        table = Table("the distances", pd.DataFrame({"id": problem.sample.data.index}))
        check_output(args.out, table, added)
    if args.out_weights is not None:
        problem.sample.doses("--out-weights")  # Refuses a problem that has none.
    design = nbp.solve(
        problem,
        start=None if args.start is None else nbp.load(args.start),
        seed=args.search_seed,
        solver_options=dict(args.solver_option),
        **options.solve_options(args),
    )

    if args.save:
        design.save(args.save, covariates=not args.no_save_covariates)
    if args.out and table is not None:
        write_table(args.out, table, _new_columns(args, design))
    print_design(design, as_json=args.json, file=sys.stderr if args.out == "-" else None)
    save_plots(args, design, {})
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    from ..results.saving import check_target  # Not at the top, so that --help stays quick.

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
    if args.search_seed < 0:
        raise InputError("--search-seed is a whole number of at least 0.")
    if args.start and args.out and args.out != "-":
        check_writable(args.out, not_over=[args.start])  # --save may replace it, as a newer design
    options.check_outputs(args, None if args.out == "-" else args.out, args.save, *plot_paths(args))
    if args.save:
        check_target(args.save)


def _new_names(args: argparse.Namespace, existing: list[str]) -> list[str]:
    """The names of the columns that --out adds. Stata, SAS and Excel tables do not tell Set from set."""
    added = list(args.out_columns)
    taken = {name.casefold() for name in added}
    if len(added) != 2 or len(taken) != 2:
        raise InputError("--out-columns takes two different names, such as matched_set,is_center.")
    for column in existing:
        if column.casefold() in taken:
            raise InputError(
                f"The input already has a column {column!r}, which --out would add. Rename it, or name "
                "the new columns with --out-columns matched_set,is_center."
            )
    taken.update(map(str.casefold, existing))
    name = args.out_weights
    if name is not None:
        if not name.strip() or name.casefold() in taken:
            raise InputError(f"--out-weights needs a new column name, such as match_weight, not {name!r}.")
        added.append(name)
        taken.add(name.casefold())
    if args.randomize is not None:
        if ARM in taken:
            raise InputError(f"There is already a column {ARM!r}, which --randomize would add. Rename it.")
        added.append(ARM)
    return added


def _new_columns(args: argparse.Namespace, design: nbp.Design) -> pd.DataFrame:
    """For each row of the input: its set, whether it is the center, and on request its weight and arm."""
    from ..results.record import center_flags  # Not at the top, so that --help stays quick.

    set_name, center_name = args.out_columns
    columns = pd.DataFrame({set_name: design.sets.array, center_name: center_flags(design)})
    if args.out_weights is not None:
        columns[args.out_weights] = design.weights.to_numpy()
    if args.randomize is not None:
        arms = design.randomize(args.randomize, seed=args.seed)
        columns[ARM] = arms.array
        if args.seed is None:
            print(f"nbpmatch: randomized with --seed {arms.attrs['seed']}", file=sys.stderr)
    return columns
