"""`nbpmatch report`: one HTML page about a design."""

from __future__ import annotations

import argparse

from ..report.report import TITLE, check_report_path, report
from . import options, shared_flags
from .flag_names import in_flags
from .output import design_record, print_json
from .plot_flags import OF_A_DESIGN, add_plot_argument, plot_paths, save_plots
from .table import add_display_arguments, display_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_design_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add("--out", default="report.html", metavar="FILE", help="the page to write (default report.html)")
    add("--title", default=TITLE, metavar="TEXT", help="the page's heading")
    add_individuals_argument(parser)
    add_display_arguments(parser)
    add_plot_argument(parser, *OF_A_DESIGN)
    shared_flags.add_json_argument(parser)


def add_individuals_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--individuals", action="store_const", const=True, help="let the report name and draw single units"
    )


def run(args: argparse.Namespace) -> int:
    options.check_outputs(args, args.out, *plot_paths(args))
    check_report_path(args.out)
    # Sets that break a rule still get their report, which says what they break.
    design = options.design_from(args, strict=False)
    shown_as = display_options(args, design)
    report(
        design,
        args.out,
        title=args.title,
        individuals=bool(args.individuals),
        spell=in_flags,
        **shown_as,
    )
    save_plots(args, design, {}, **shown_as)
    if args.json:
        print_json(design_record(design) | {"report": args.out})
    else:
        print(f"Wrote {args.out}: {design.n_units:,} units, {design.n_sets:,} sets, status {design.status}.")
    return 0
