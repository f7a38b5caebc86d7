"""`nbpmatch test`: a randomization test, and on request a confidence set and a regression."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from ..arguments import whole_number
from ..errors import InputError
from ..inference import arguments, confidence_set, randomization_test, regress
from ..inference.null import ALTERNATIVES, METHODS
from ..inference.observations import MISSING
from ..io.table import position_of
from . import options, values
from .output import design_record, print_json

if TYPE_CHECKING:
    from .. import Design

# --method, --missing and --id belong to the match here, so the test's own have longer names.
_AS_FLAGS = {
    "missing='drop_sets'": "--missing-outcomes drop_sets",
    "missing='drop'": "--missing-outcomes drop",
    "aggregate='mean'": "--aggregate mean",
    "ids with id=": "ids with --data-id",
    "labels with id=": "labels with --data-id",
    "Method 'monte_carlo'": "--test-method monte_carlo",
    "method 'monte_carlo'": "--test-method monte_carlo",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the test").add_argument
    add("--outcome", required=True, metavar="COL", help="the column of outcomes")
    add("--treatment", metavar="COL", help="the treatment received (default: the dose)")
    add(
        "--effect", type=values.number, default=0.0, metavar="B", help="the effect under the null (default 0)"
    )
    add("--alternative", choices=ALTERNATIVES, default="two-sided", help="default two-sided")
    add("--test-method", choices=METHODS, default="auto", help="default auto")
    add(
        "--draws",
        type=values.number,
        metavar="N",
        help="Monte Carlo draws (default 100,000; 10,000 for the confidence set)",
    )
    add("--seed", type=int, default=0, help="default 0")
    for variable in ("dose", "outcome"):
        add(f"--{variable}-scores", choices=("rank", "raw"), default="rank", help="default rank")
    add(
        "--missing-outcomes",
        choices=MISSING,
        default="error",
        help="stop (the default), leave out incomplete rows, or leave out their whole sets",
    )
    add("--data-id", metavar="COL", help="the column of ids in --data (default: named as the design's)")
    add("--aggregate", choices=("mean",), help="average the rows of --data within each unit")

    add = parser.add_argument_group("estimates").add_argument
    add("--confidence-set", action="store_true", help="estimate the effect and invert the test")
    add("--regress", action="store_true", help="fit a regression with a fixed effect for each set")
    add(
        "--adjust",
        type=values.names,
        action="extend",
        metavar="COL,...|none",
        help="the covariates of --regress (default: those matched on)",
    )
    add("--level", type=values.number, metavar="P", help="the confidence level (default 0.95)")
    options.add_json_argument(parser)
    options.add_design_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    # Inference joins --data itself: it may have many rows a unit, and may go with any kind of design.
    design = options.design_from(argparse.Namespace(**vars(args) | {"data": None}))
    try:
        results = _analyse(args, design)
    except InputError as error:
        raise InputError(_in_flags(str(error))) from None
    if args.json:
        print_json(_record(design, results))
    else:
        print("\n\n".join([repr(design), *(_in_flags(repr(result)) for result in results.values())]))
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    """Catch what can be caught before a match that may be long."""
    if (args.data_id or args.aggregate) and not args.data:
        raise InputError("--data-id and --aggregate describe another table: give it with --data.")
    if args.adjust and not args.regress:
        raise InputError("--adjust goes with --regress.")
    if args.level is not None:
        if not (args.regress or args.confidence_set):
            raise InputError("--level goes with --confidence-set or --regress.")
        arguments.checked_level(args.level)
    if args.draws is not None:
        arguments.checked_draws(args.draws)
    arguments.checked_effect(args.effect)
    whole_number("seed", args.seed)


def _analyse(args: argparse.Namespace, design: Design) -> dict[str, Any]:
    columns = list(design._sample.data.columns)
    where = args.file if args.data is None else f"{args.file} with {args.data}"
    variables: dict[str, Any] = {"missing": args.missing_outcomes}
    if args.data:
        id = args.data_id or design.settings.id
        if id is None:
            raise InputError(
                "--data is joined by id: match with --id, or name its row numbers with --data-id."
            )
        table = options._read(_for_outcomes(args), args.data, str(id))
        variables |= {"data": table.values, "id": table.column(str(id)), "aggregate": args.aggregate}
        columns = list(dict.fromkeys([*table.values.columns, *columns]))

    def spelled(name: str) -> Any:
        try:
            return columns[position_of(name, columns, where)]
        except InputError as error:
            raise InputError(
                f"{error}{'' if args.data else ' To join another table, give --data.'}"
            ) from None

    variables |= {"outcome": spelled(args.outcome), "treatment": args.treatment and spelled(args.treatment)}
    test = {name: getattr(args, name) for name in ("alternative", "seed", "dose_scores", "outcome_scores")}
    test |= {"method": args.test_method} | ({} if args.draws is None else {"draws": args.draws})
    level = {} if args.level is None else {"level": args.level}
    results: dict[str, Any] = {"test": randomization_test(design, effect=args.effect, **variables, **test)}
    if args.confidence_set:
        results["confidence_set"] = confidence_set(design, **variables, **test, **level)
    if args.regress:
        adjust = args.adjust and [spelled(name) for name in args.adjust if args.adjust != ["none"]]
        results["regression"] = regress(design, covariates=adjust, **variables, **level)
    return results


def _for_outcomes(args: argparse.Namespace) -> argparse.Namespace:
    """The flags for reading --data. Beside a table in FILE, those on columns and layout are FILE's alone."""
    if options.is_saved_design(args.file):
        return args
    of_file = ("dose", "sets", "categorical", "numeric", "format", "sheet", "header_row")
    return argparse.Namespace(**vars(args) | dict.fromkeys(of_file))


def _record(design: Design, results: dict[str, Any]) -> dict[str, Any]:
    parts = {name: result.to_series().to_dict() | {"notes": result.notes} for name, result in results.items()}
    if found := results.get("confidence_set"):
        parts["confidence_set"] |= {
            "lower": _end(found.lower),
            "upper": _end(found.upper),
            "intervals": [
                {"lower": _end(span.left), "upper": _end(span.right), "closed": span.closed}
                for span in found.intervals
            ],
        }
    if fit := results.get("regression"):
        parts["regression"]["table"] = fit.table.reset_index()
    return design_record(design) | {name: parts["test"][name] for name in ("statistic", "p_value")} | parts


def _end(value: float) -> float | str:
    """JSON has no infinity, and null stands for the ends of an empty set."""
    return str(value) if math.isinf(value) else value


def _in_flags(message: str) -> str:
    for words, flag in _AS_FLAGS.items():
        message = message.replace(words, flag)
    return message
