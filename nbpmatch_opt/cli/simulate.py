"""`nbpmatch simulate`: the paper's simulation studies."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from ..errors import InputError
from ..io.table import Table
from ..io.writer import check_output, write_table
from ..simulation import Study, bias_study, pairs_study
from . import options, shared_flags, values
from .flag_names import flag_of
from .output import print_json

_STUDIES: dict[str, Callable[..., Study]] = {"bias": bias_study, "pairs": pairs_study}
_BIAS_ONLY = ("n_covariates", "dose_model")
_PASSED_ON = ("replicates", "n", "confounding", *_BIAS_ONLY, "seed", "n_jobs", "checkpoint", "progress")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "study",
        choices=_STUDIES,
        help="bias: regression with and without matching; pairs: full against pair matching",
    )
    add(
        "--setting",
        choices=("quick", "full"),
        default="quick",
        help="the case that the paper quotes (the default), or 1,000 replicates of every case",
    )
    add("--seed", type=int, help="default 0")

    add = parser.add_argument_group("changes to the setting").add_argument
    add("--replicates", type=int, metavar="R", help="samples of each case")
    add("--n", type=_whole_numbers, metavar="N,...", help="sample sizes")
    add(
        "--confounding",
        type=values.list_of(values.number),
        metavar="C,...",
        help="the paper's c; write --confounding=-2,2",
    )
    add("--n-covariates", type=_whole_numbers, metavar="D,...", help="bias study only")
    add(
        "--dose-model",
        type=values.names,
        metavar="NAME,...",
        help="bias study only: levels, uniform, exponential",
    )

    add = parser.add_argument_group("running").add_argument
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="workers; -1 uses every core (default 1)")
    add("--checkpoint", metavar="FILE", help="keep finished samples here, and resume from them")
    add("--progress", action=argparse.BooleanOptionalAction, help="on standard error (default: in long runs)")

    add = parser.add_argument_group("results").add_argument
    add("--out", metavar="FILE", help="write the summary of every case: .csv, .tsv, .xlsx or .parquet")
    shared_flags.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    given = options.given(args, *_PASSED_ON)
    for name in _BIAS_ONLY:
        if name in given and args.study != "bias":
            raise InputError(f"{flag_of(name)} is a factor of the bias study only.")
    if args.out == "-":
        raise InputError("--out needs a file name. For standard output, use --json.")
    options.check_outputs(args, args.out, args.checkpoint)
    if args.out:
        check_output(args.out, None)
    study = _STUDIES[args.study](args.setting, **given)
    summary = study.summary.reset_index()
    if args.out:
        write_table(args.out, Table("the summary", summary))
    if args.json:
        against_paper = study.against_paper.reset_index()
        print_json({"study": args.study, "against_paper": against_paper, "summary": summary})
    else:
        print(study)
    return 0


def _whole_numbers(text: str) -> list[int]:
    if not all(item.isdecimal() for item in values.names(text)):
        raise argparse.ArgumentTypeError(f"expected whole numbers such as 500,2000, not {text!r}")
    return [int(item) for item in values.names(text)]
