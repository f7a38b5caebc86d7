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
from .output import note_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared_flags.add_design_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add(
        "--out",
        action="append",
        metavar="FILE",
        help="write the table too: .tex, .html, .xlsx or .csv; repeatable",
    )
    add("--by", choices=BY, default="cluster", help="with --cluster, what counts once (default cluster)")
    add_display_arguments(parser)


def add_display_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that Table 1 shares with the report."""
    add = parser.add_argument_group("showing balance").add_argument
    add(
        "--also-balance",
        **values.COLUMNS,
        help="show the balance of these columns too, without matching on them",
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
    further = [columns[position_of(name, columns, args.file)] for name in args.also_balance or ()]
    labels = {}
    for name, text in args.label or ():
        with suppress(InputError):  # It may name one row, such as "sex = F".
            name = columns[position_of(name, columns, args.file)]
        labels[name] = text
    return {
        "covariates": [*chosen_columns([design]), *further],
        "labels": labels,
        "view": args.view or "weighted",
    }


def run(args: argparse.Namespace) -> int:
    paths = args.out or []
    options.check_outputs(args, *paths)
    for path in paths:
        check_table_path(path)
    design = options.design_from(args)
    table = design.table_one(by=args.by, **display_options(args, design))
    for path in paths:
        table.save(path)
    print(table, *note_lines(design), sep="\n")
    return 0
