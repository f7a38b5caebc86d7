"""`nbpmatch sweep`: a design for each setting of a grid, and the pick among them."""

from __future__ import annotations

import argparse
from typing import Any

import nbpmatch_opt as nbp

from ..diagnostics.sweep import PICKS, VIEWS, Sweep, with_messages
from ..diagnostics.thresholds import MAX_STD_DIFF, MIN_KS_P
from ..errors import InputError, SolverError
from ..io.table import Table
from ..io.writer import write_table
from . import options, shared_flags, values
from .flag_names import in_flags
from .output import design_record, print_json
from .plot_flags import add_plot_argument, plot_paths, save_plots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # Four of the shared flags take lists here.
    shared_flags.add_match_arguments(parser)
    add = parser.add_argument_group("the grid (every combination is solved)").add_argument
    for flag, dest, parse, purpose in (
        ("--caliper", "calipers", values.number_or_none, "dose calipers, such as 0,0.1,0.2"),
        ("--size-penalty", "size_penalties", values.number, "size penalties, such as 0,1,inf"),
        ("--max-size", "max_sizes", _size_or_none, "caps on the size of a set, such as 3,4,none"),
        (
            "--discard",
            "discards",
            values.number,
            "limits on unmatched units: numbers, or shares such as 0,0.1",
        ),
    ):
        add(flag, dest=dest, type=values.list_of(parse), action="extend", metavar="A,B,...", help=purpose)
    add("--also-unconstrained", action="store_true", help="try each setting without side constraints too")
    add("--jobs", type=int, metavar="N", help="solve N settings at once; -1 uses every core (default 1)")
    parser.set_defaults(max_size=None, discard=None)

    add = parser.add_argument_group("the rule (the best of the balanced designs)").add_argument
    for flag, default, purpose in (
        ("--max-std-diff", MAX_STD_DIFF, "every absolute standardized difference is under this"),
        ("--min-ks-p", MIN_KS_P, "with --view after, no Kolmogorov-Smirnov p-value is under this"),
    ):
        add(flag, type=values.number, default=default, metavar="X", help=f"{purpose} (default {default})")
    add(
        "--pick",
        choices=PICKS,
        default="dose_gap_mean",
        help="what is largest in the picked design (default dose_gap_mean)",
    )
    add("--view", choices=(*VIEWS, "auto"), default="weighted", help="the view of balance (default weighted)")

    add = parser.add_argument_group("results").add_argument
    add("--treatment", metavar="COL", help="show how strongly the dose moves this column in each design")
    add("--out", metavar="FILE", help="write the whole table, a row for each setting, as CSV")
    add("--save", metavar="FILE", help="save the picked design as JSON, for report, test and check")
    add_plot_argument(parser, "trade_off")
    shared_flags.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    if args.out and not args.out.lower().endswith(".csv"):
        raise InputError(f"--out writes CSV: give a name that ends in .csv, not {args.out!r}.")
    options.check_outputs(args, args.out, args.save, *plot_paths(args))
    limits = args.discards
    if (
        limits and len(limits) == 1 and limits[0].is_integer()
    ):  # One number is a side constraint like any other.
        args.discard, limits = int(limits[0]), None
    elif limits:
        args.discard = 1  # It carries --keep and --discard-price, and each limit takes its place.
    table = options.read_data(args)
    problem = options.problem_from(args, table)
    treatment = args.treatment if table is None or args.treatment is None else table.column(args.treatment)
    axes = {"caliper": args.calipers, "size_penalty": args.size_penalties}
    result = nbp.sweep(
        problem,
        **{name: given for name, given in axes.items() if given},
        constraints=_alternatives(args, list(problem.settings.constraints)),
        max_std_diff=args.max_std_diff,
        min_ks_p=args.min_ks_p,
        view=args.view,
        treatment=treatment,
        pick=args.pick,
        discard=limits,
        n_jobs=args.jobs,
        **options.solve_options(args),
    )
    if args.out:
        write_table(args.out, Table("the sweep", result.table.reset_index(names="row")))
    if args.save and result.best is not None:
        result.best.save(args.save)
    if args.json:
        print_json(_record(result))
    else:
        print(with_messages(result, in_flags))
    save_plots(args, result, {})
    if args.save and result.best is None:
        raise SolverError(f"No design qualifies, so {args.save} was not written.")
    return 0


def _alternatives(args: argparse.Namespace, constraints: list[Any]) -> list[list[Any]]:
    """The lists of constraints to try: one for each cap on the size, and on request none at all."""
    sizes = args.max_sizes or [None]
    alternatives = [constraints if size is None else [nbp.MaxSize(size), *constraints] for size in sizes]
    return [[], *alternatives] if args.also_unconstrained and [] not in alternatives else alternatives


def _record(result: Sweep) -> dict[str, Any]:
    """The picked design's facts, null if there is none, then the table."""
    nothing = dict.fromkeys(("objective", "bound", "gap", "status", "n_units", "n_sets"))
    table = result.table
    # JSON has no infinity, and null would read as no penalty.
    table["size_penalty"] = ["inf" if value == float("inf") else value for value in table["size_penalty"]]
    return (nothing if result.best is None else design_record(result.best)) | {
        "picked": next(iter(table.index[table["picked"]]), None),
        "view": result.view,
        "verdict": result.verdict,
        "table": table,
    }


def _size_or_none(text: str) -> int | None:
    if not text.isdecimal() and text.lower() != "none":
        raise argparse.ArgumentTypeError(f"expected a whole number or 'none', not {text!r}")
    return int(text) if text.isdecimal() else None
