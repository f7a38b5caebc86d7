"""The flags that several commands share. `options` reads them."""

from __future__ import annotations

import argparse
from functools import partial

from ..io.columns import MISSING_POLICIES
from ..io.source import FORMATS
from . import values
from .constraint_flags import add_constraint_arguments

_TABLE = "a table with a row for each unit; - is stdin"


def add_match_arguments(parser: argparse.ArgumentParser, file: str = _TABLE) -> None:
    """FILE, whose help is `file`, and the flags that read it, state the problem and solve it."""
    parser.add_argument("file", nargs="?", metavar="FILE", help=file)
    add_problem_flags(parser)
    add_constraint_arguments(parser)
    _add_solve_flags(parser)
    _add_reading_flags(parser)


def add_design_arguments(parser: argparse.ArgumentParser) -> None:
    """FILE as a saved design, a table with a column of set labels, or a table to match now."""
    add = parser.add_argument_group("an existing design").add_argument
    add("--data", metavar="FILE", help="a table to join by id to the saved design, such as one with outcomes")
    add("--sets", metavar="COL", help="the column of set labels; empty for an unmatched unit")
    add("--centers", metavar="COL", help="the column that marks each set's center (default: the cheapest)")
    add_match_arguments(parser, "a saved design, a table with a --sets column, or a table to match now")


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")


def add_problem_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the problem").add_argument
    add_setting = partial(add, default=argparse.SUPPRESS)  # None would not do: it is a value of --caliper.
    add("--dose", metavar="COL", help="the column of doses; none matches on the covariates alone")
    add(
        "--dose-levels",
        type=values.names,
        metavar="LOW,...,HIGH",
        help="the order of a dose that is words, which then counts as its ranks",
    )
    add("--formula", metavar="'DOSE ~ TERMS'", help="in place of --dose and --covariates: 'dose ~ age*sex'")
    add("--covariates", **values.COLUMNS, help="the columns to match on")
    add("--id", metavar="COL", help="the column that names the units (default: row numbers from 1)")
    add(
        "--cluster",
        metavar="COL",
        help="match this column's groups of rows, such as hospitals, and not the rows",
    )
    add(
        "--no-cluster",
        action="store_true",
        help="each row got its own dose, though the dose is constant within some column's levels",
    )
    add_setting(
        "--distance",
        metavar="NAME",
        help="mahalanobis (squared; the default), mahalanobis_root, rank_mahalanobis or euclidean",
    )
    add(
        "--weights",
        type=values.names_with_numbers,
        action="extend",
        metavar="COL=W,...",
        help="the importance of covariates (default 1)",
    )
    add(
        "--dose-score", action="store_true", help="match closely on the dose that the covariates predict, too"
    )
    add("--dose-score-column", metavar="COL", help="the same, with a score of your own")
    add_setting(
        "--missing",
        choices=MISSING_POLICIES,
        help="gaps in covariates and constraints: stop (the default), impute and match on missingness, "
        "drop the rows, or impute but drop the rows without a dose",
    )
    add("--matrix", metavar="FILE", help="a square matrix of distances, in place of --covariates")
    add("--edges", metavar="FILE", help="a table of the allowed pairs: id, id, distance")
    add_setting(
        "--caliper",
        type=values.number_or_none,
        metavar="T|none",
        help="do not compare units whose doses differ by T or less (default 0)",
    )
    add_setting(
        "--caliper-penalty",
        type=values.number,
        metavar="P",
        help="allow comparisons within the caliper, at this extra cost",
    )
    add_setting(
        "--size-penalty",
        type=values.number,
        metavar="L",
        help="the cost of each unit beyond two in a set; inf gives pairs where it can (default 0)",
    )
    add_setting(
        "--objective",
        choices=("star", "pairwise"),
        help="sum the distances to the center (the default), or average those of all pairs in a set",
    )


def _add_solve_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--method", choices=("auto", "mip", "blossom"), help="default auto")
    add("--solver", metavar="NAME", help="a MIP solver that Pyomo knows (default highs)")
    add(
        "--gap",
        type=values.number,
        metavar="G",
        help="stop at this relative gap (default 0, or 0.001 with side constraints beyond --max-size)",
    )
    add("--time-limit", type=values.number, metavar="SECONDS", help="default 600")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="report progress on standard error (default: only in long solves)",
    )


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--categorical", **values.COLUMNS, help="columns whose values are codes for categories")
    add(
        "--numeric",
        **values.COLUMNS,
        help="columns to read as numbers although they have value labels, leading zeros or a unit",
    )
    add(
        "--na",
        type=values.names,
        action="extend",
        metavar="TEXT,...",
        help="more spellings of a missing value, in any column but --id; write --na=-99 for a negative code",
    )
    add("--sep", metavar="CHAR", help="the field separator, or tab or space (default: detected)")
    add("--decimal", choices=(".", ","), metavar="CHAR", help="the decimal mark (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis (default: detected)")
    add("--header-row", type=int, metavar="N", help="the line of column names, from 1 (default: detected)")
    add(
        "--sheet",
        metavar="NAME",
        help="a workbook's sheet or an R workspace's data frame, by name or by number from 1",
    )
    add("--format", choices=FORMATS, help="default: detected")
