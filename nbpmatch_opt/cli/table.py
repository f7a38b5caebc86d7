"""`nbpmatch table`: Table 1 of a paper."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any

import nbpmatch_opt as nbp

from ..diagnostics.balance import BY
from ..diagnostics.balance_columns import chosen_columns
from ..diagnostics.table_one import VIEWS
from ..diagnostics.table_one_files import check_table_path
from ..errors import InputError
from ..io.table import position_of
from . import options, shared_flags, values
from .flag_names import in_flags
from .output import note_lines
from .plot_flags import OF_A_DESIGN, add_plot_argument, plot_paths, save_plots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_design_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add(
        "--out",
        action="append",
        metavar="FILE",
        help="write the table too: .tex, .docx, .html, .xlsx or .csv; repeatable",
    )
    add(
        "--by",
        default="cluster",
        metavar="COL|cluster|row",
        help="a part for each level of this column; or with --cluster, what counts once (default cluster)",
    )
    add_display_arguments(parser)
    add_plot_argument(parser, *OF_A_DESIGN)


def add_display_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that Table 1 shares with the report."""
    add = parser.add_argument_group("showing balance").add_argument
    add(
        "--also-balance",
        **values.COLUMNS,
        help="show the balance of these columns too, without matching on them",
    )
    add("--medians", **values.COLUMNS, help="show these columns as median [quartiles]")
    add(
        "--levels",
        type=values.names,
        action="extend",
        metavar="COL=LEVEL,...",
        help="show each of these columns by this level",
    )
    add("--view", choices=(*VIEWS, "auto"), help="default weighted")
    add(
        "--label",
        nargs=2,
        action="append",
        metavar=("COL", "TEXT"),
        help="the words for a column, in place of its name or its label in the file; repeatable",
    )


def display_options(args: argparse.Namespace, design: nbp.Design) -> dict[str, Any]:
    """The arguments that those flags stand for."""
    columns = list(design.sample.data.columns)

    def spelled(name: str) -> Any:
        return columns[position_of(name, columns, args.file)]

    levels, labels = {}, {}
    for text in args.levels or ():
        name, equals, level = text.partition("=")
        if not equals:
            raise InputError(f"--levels takes COLUMN=LEVEL, such as sex=female, not {text!r}.")
        levels[spelled(name.strip())] = level.strip()
    for name, text in args.label or ():
        with suppress(InputError):  # It may name one row, such as "sex = F".
            name = spelled(name)
        labels[name] = text
    return {
        "covariates": [*chosen_columns([design]), *map(spelled, args.also_balance or ())],
        "labels": labels,
        "medians": list(map(spelled, args.medians or ())),
        "levels": levels,
        "view": args.view or "weighted",
    }


def run(args: argparse.Namespace) -> int:
    paths = args.out or []
    options.check_outputs(args, *paths, *plot_paths(args))
    for path in paths:
        check_table_path(path)
    design = options.design_from(args)
    columns = list(design.sample.data.columns)
    by = args.by if args.by in BY else columns[position_of(args.by, columns, args.file)]
    shown = display_options(args, design) | {"by": by}
    table = design.table_one(**shown)
    table.attrs["notes"] = list(map(in_flags, table.attrs["notes"]))
    save_plots(args, design, {}, **shown)
    for path in paths:
        table.save(path)
    print(table, *note_lines(design), sep="\n")
    return 0
