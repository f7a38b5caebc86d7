"""`nbpmatch test`: a randomization test, and on request estimates and a sensitivity analysis."""

from __future__ import annotations

import argparse
import math
from functools import partial
from typing import Any

import nbpmatch_opt as nbp

from ..arguments import whole_number
from ..diagnostics.labels import Labeller
from ..errors import InputError
from ..inference import BalanceTest, Sensitivity, Subgroups, arguments
from ..inference.dose_response import NO_INSTRUMENT
from ..inference.effect_ratio import CONTRASTS
from ..inference.hidden_bias.sensitivity import BOUNDS, checked_gammas
from ..inference.least_squares import STANDARD_ERRORS
from ..inference.null import ALTERNATIVES, METHODS
from ..inference.observations import CLUSTER_WEIGHTS, MISSING
from ..inference.quantities import column_and_level
from ..inference.regression_result import FAMILIES
from ..inference.result import labelled
from ..inference.two_doses import ESTIMANDS
from ..io.table import position_of
from ..report.report import check_report_path, report
from . import options, shared_flags, values
from .flag_names import flag_of, in_flags, with_notes_in_flags
from .output import design_record, note_lines, print_json
from .plot_flags import OF_A_DESIGN, add_plot_argument, plot_paths, plots_asked, save_plots
from .report import add_individuals_argument
from .table import add_display_arguments, display_options

# --method, --missing and --id belong to the match here, so the test's own have longer names.
_RENAMED = {"missing": "--missing-outcomes"}
# Each of these flags means nothing without one of the analyses beside it.
_GOES_WITH = {
    "family": ("regress", "dose_response"),
    "reference": ("dose_response",),
    "doses": ("dose_response",),
    "by": ("average_effect", "regress", "dose_response"),
    "effect_per": ("confidence_set", "average_effect", "regress"),
    "standard_errors": ("regress",),
    "average_covariates": ("average_effect",),
    "contrast": ("average_effect",),
    "estimand": ("average_effect",),
    "constant_effect": ("confidence_set",),
    **dict.fromkeys(("view", "label", "also_balance"), ("report", "plot")),
    **dict.fromkeys(("medians", "levels", "individuals"), ("report",)),
    "gamma": ("sensitivity",),
    "per": ("sensitivity",),
    "bound": ("sensitivity",),
    "level": ("confidence_set", "regress", "average_effect", "dose_response", "sensitivity"),
}
# The results that each plot can draw, by their JSON keys. It takes the first that was asked for.
_PLOTTED = {
    "null_distribution": ("test",),
    "sensitivity": ("sensitivity",),
    "dose_response": ("dose_response",),
    "forest": ("regression", "average_effect"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the test").add_argument
    add(
        "--outcome",
        required=True,
        metavar="COL",
        help="the column of outcomes, or COL=LEVEL for one of its levels",
    )
    add("--event", metavar="COL", help="for a censored time: a column of 1 and 0 or Yes and No, or COL=LEVEL")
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
    add(
        "--adjust",
        type=values.names,
        action="extend",
        metavar="COL,...|none",
        help="adjust every result for just these columns (default: those matched on, and chosen terms)",
    )
    add("--test-covariates", **values.COLUMNS, help="the same, for every result but --regress")
    add("--expand", action="store_true", help="adjust for all squares and products too, and for chosen terms")
    add("--balance-test", action="store_true", help="test whether the matched covariates move with the dose")
    add("--data-id", metavar="COL", help="the column of ids in --data (default: named as the design's)")
    add("--aggregate", choices=("mean",), help="average the rows of --data within each unit")
    add(
        "--cluster-weights",
        metavar="NAME|COL",
        help="how much each cluster counts: equal (the default), size, precision, or a column of weights",
    )

    add = parser.add_argument_group("estimates").add_argument
    add("--confidence-set", action="store_true", help="estimate the effect, with a confidence set")
    add(
        "--constant-effect",
        action="store_const",
        const=True,
        help="make that set for an effect common to all units, by inverting the test",
    )
    add("--regress", action="store_true", help="fit a regression with a fixed effect for each set")
    add(
        "--family",
        choices=FAMILIES,
        help="of --regress and --dose-response (default gaussian, or cox with --event)",
    )
    add("--standard-errors", choices=STANDARD_ERRORS, help="of --regress (default CR2)")
    add("--average-effect", action="store_true", help="estimate an average effect; suits binary outcomes")
    add("--average-covariates", **values.COLUMNS, help="adjust --average-effect for these columns")
    add("--contrast", choices=CONTRASTS, help="of --average-effect (default slope)")
    add("--estimand", choices=ESTIMANDS, help="of --average-effect, for a dose with two values (default ATE)")
    add("--dose-response", action="store_true", help="estimate the dose-response curve")
    add(
        "--reference",
        type=values.number_or_name,
        metavar="DOSE",
        help="where the curve is 0 (default: the median)",
    )
    add(
        "--doses",
        type=values.list_of(values.number_or_name),
        metavar="A,B,...",
        help="the doses to print the curve at",
    )
    add("--by", metavar="COL", help="give --average-effect, --regress and --dose-response for each level")
    add(
        "--effect-per",
        type=values.number,
        metavar="STEP",
        help="the step of dose that an effect or ratio is for (default 1)",
    )
    add("--level", type=values.number, metavar="P", help="the confidence level (default 0.95)")

    add = parser.add_argument_group("hidden bias").add_argument
    add("--sensitivity", action="store_true", help="bound the p-value and the interval under hidden bias")
    add(
        "--gamma",
        type=values.list_of(values.number),
        action="extend",
        metavar="A,B,...",
        help="sizes of bias (default: from 1 to past the sensitivity value)",
    )
    add(
        "--per",
        type=values.number,
        metavar="GAP",
        help="the gap in dose that --gamma is for (default: the mean)",
    )
    add("--bound", choices=BOUNDS, help="default dominating")

    add = parser.add_argument_group("results").add_argument
    add("--report", metavar="FILE", help="write the design's HTML report, with these results")
    add_individuals_argument(parser)
    add_display_arguments(parser)
    add_plot_argument(parser, *OF_A_DESIGN, *_PLOTTED)
    shared_flags.add_json_argument(parser)
    shared_flags.add_design_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    # Inference joins --data itself: it may have many rows a unit, and may go with any kind of design.
    design = options.design_from(argparse.Namespace(**vars(args) | {"data": None}))
    try:
        results = _analyse(args, design)
    except InputError as error:
        raise InputError(in_flags(error.message, _RENAMED)) from None
    shown_as = display_options(args, design)
    if args.report:
        of_outcome = [result for name, result in results.items() if name != "balance_test"]
        report(
            design,
            args.report,
            results=of_outcome,
            individuals=bool(args.individuals),
            spell=partial(in_flags, renamed=_RENAMED),
            **shown_as,
        )
    label = Labeller(design, shown_as["labels"])
    if args.json:
        print_json(_record(design, results))
    else:
        shown = [with_notes_in_flags(labelled(result, label), _RENAMED) for result in results.values()]
        print("\n".join([repr(design), *note_lines(design)]), *map(repr, shown), sep="\n\n")
    plotted = {
        name: results[key] for name, keys in _PLOTTED.items() for key in reversed(keys) if key in results
    }
    if subgroups := [result for result in results.values() if isinstance(result, Subgroups)]:
        shown_as["by"] = subgroups[0].by
    save_plots(args, design, {name: labelled(each, label) for name, each in plotted.items()}, **shown_as)
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    """Catch what can be caught before a match that may be long."""
    if (args.data_id or args.aggregate) and not args.data:
        raise InputError("--data-id and --aggregate describe another table: give it with --data.")
    for name, analyses in _GOES_WITH.items():
        if getattr(args, name) is not None and not any(getattr(args, analysis) for analysis in analyses):
            hint = " For the step of an estimate, give --effect-per." * (name == "per")
            raise InputError(f"{flag_of(name)} goes with {' or '.join(map(flag_of, analyses))}.{hint}")
    for name, _ in plots_asked(args):
        if name in ("sensitivity", "dose_response") and not getattr(args, name):
            raise InputError(f"--plot {name} goes with {flag_of(name)}.")
        if name == "forest" and not (args.by and (args.regress or args.average_effect)):
            raise InputError("--plot forest goes with --by, and with --regress or --average-effect.")
    if args.dose_response and args.treatment:
        raise InputError(NO_INSTRUMENT)
    if args.event is not None and (args.confidence_set or args.average_effect):
        raise InputError(
            "A censored time has no confidence set or average effect. With --event, use --regress."
        )
    if args.level is not None:
        arguments.checked_level(args.level)
    if args.gamma is not None:
        checked_gammas(args.gamma)
    for step in options.given(args, "per", "effect_per").values():
        arguments.checked_per(step)
    options.check_outputs(args, args.report, *plot_paths(args))
    if args.report:
        check_report_path(args.report)
    if args.draws is not None:
        arguments.checked_draws(args.draws)
    arguments.checked_effect(args.effect)
    whole_number("seed", args.seed)


def _analyse(args: argparse.Namespace, design: nbp.Design) -> dict[str, Any]:
    """The result of each analysis asked for, under its JSON key."""
    given = partial(options.given, args)
    variables: dict[str, Any] = {"missing": args.missing_outcomes, "expand": args.expand}
    if args.no_cluster:
        variables["cluster"] = False
    columns = list(design.sample.data.columns)
    if args.data:
        variables |= _outcome_table(args, design)
        columns = list(dict.fromkeys([*variables["data"].columns, *columns]))
    spelled = partial(_column, args, columns)
    if args.cluster_weights is not None:
        weights = args.cluster_weights
        variables["cluster_weights"] = weights if weights in CLUSTER_WEIGHTS else spelled(weights)
    variables["outcome"] = spelled(args.outcome)
    variables["treatment"] = spelled(args.treatment) if args.treatment else args.treatment
    if args.event is not None:
        variables["event"] = spelled(args.event)

    def covariates(own: list[str] | None = None) -> list[Any] | None:
        names = own or args.adjust
        return None if not names else [] if names == ["none"] else list(map(spelled, names))

    test = variables | given("alternative", "seed", "dose_scores", "outcome_scores", "draws")
    test |= {"method": args.test_method, "covariates": covariates(args.test_covariates)}
    results: dict[str, Any] = {"test": design.test(effect=args.effect, **test)}
    if args.balance_test:
        results["balance_test"] = design.balance_test(expand=args.expand, seed=args.seed)
    per: dict[str, Any] = {"per": args.effect_per or 1.0}
    by: dict[str, Any] = {"by": args.by and spelled(args.by)}
    model: dict[str, Any] = {"family": args.family or ("gaussian" if args.event is None else "cox")}
    model["covariates"] = covariates()
    if args.confidence_set:
        results["confidence_set"] = design.confidence_set(**test, **per, **given("level", "constant_effect"))
    if args.regress:
        results["regression"] = design.regress(
            **model, **variables, **per, **by, **given("level", "standard_errors")
        )
    if args.average_effect:
        average = variables | given("contrast", "estimand", "level", "effect", "alternative")
        adjust = covariates(args.average_covariates or args.test_covariates)
        results["average_effect"] = design.average_effect(covariates=adjust, **average, **per, **by)
    if args.dose_response:
        results["dose_response"] = design.dose_response(
            **model, **variables, **by, **given("reference", "doses", "level")
        )
    if args.sensitivity:
        results["sensitivity"] = design.sensitivity(
            **test, **given("gamma", "per", "bound", "level", "effect")
        )
    return results


def _outcome_table(args: argparse.Namespace, design: nbp.Design) -> dict[str, Any]:
    """The arguments that join --data to the design."""
    settings = design.settings
    by_cluster = settings.cluster is not None and (args.aggregate or settings.id is None)
    id = args.data_id or (settings.cluster if by_cluster else settings.id)
    if id is None:
        raise InputError("--data is joined by id: match with --id, or name its row numbers with --data-id.")
    if not options.is_saved_design(args.file):  # Then the flags on columns and layout are FILE's alone.
        of_file = ("sets", "cluster", "categorical", "numeric", "format", "sheet", "header_row")
        args = argparse.Namespace(**vars(args) | dict.fromkeys(of_file))
    table = options.read_as_flagged(args, args.data, str(id))
    return {"data": table.values, "id": table.column(str(id)), "aggregate": args.aggregate}


def _column(args: argparse.Namespace, columns: list[Any], name: str) -> Any:
    """The tables' own spelling of a column's name."""
    where = args.file if args.data is None else f"{args.file} with {args.data}"
    name, level = column_and_level(name, columns)
    try:
        found = columns[position_of(name, columns, where)]
    except InputError as error:
        hint = "" if args.data else " To join another table, give --data."
        raise InputError(error.message, hint) from None
    return found if level is None else f"{found}={level}"


def _record(design: nbp.Design, results: dict[str, Any]) -> dict[str, Any]:
    parts = {name: _part(result) for name, result in results.items()}
    return design_record(design) | {name: parts["test"][name] for name in ("statistic", "p_value")} | parts


def _part(result: Any) -> dict[str, Any]:
    part = result.to_series().to_dict() | {"notes": result.notes}
    if not isinstance(result, BalanceTest):
        part |= {"terms": result.terms, "population": result.population}
    if hasattr(result, "intervals"):
        part |= {
            "lower": _json_end(result.lower),
            "upper": _json_end(result.upper),
            "intervals": [
                {"lower": _json_end(span.left), "upper": _json_end(span.right), "closed": span.closed}
                for span in result.intervals
            ],
        }
    if isinstance(result, Subgroups):
        part["results"] = [{"subgroup": level} | _part(each) for level, each in result.results.items()]
    elif isinstance(result, Sensitivity):
        part["table"] = result.table.reset_index().map(_json_end)
        part["sensitivity_value"] = _json_end(result.sensitivity_value)
    elif hasattr(result, "table"):
        part["table"] = result.table.reset_index(drop=result.table.index.name is None)
    if hasattr(result, "covariance"):
        part["covariance"] = result.covariance.to_numpy()
    return part


def _json_end(value: float) -> float | str:
    """JSON has no infinity, and null stands for the ends of an empty set."""
    return str(value) if math.isinf(value) else value
