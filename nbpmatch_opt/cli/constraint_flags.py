"""A flag for each built-in side constraint."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import nbpmatch_opt as nbp

from ..errors import InputError
from ..io.columns import require_complete
from ..io.reader import read_file
from ..io.table import Table
from . import values


def add_constraint_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("side constraints").add_argument
    add("--max-size", type=int, metavar="K", help="at most K units in a set")
    add("--min-size", type=int, metavar="K", help="at least K units in a set")
    add("--min-sets", type=int, metavar="N", help="at least N sets")
    add("--max-sets", type=int, metavar="N", help="at most N sets")
    add(
        "--fine-balance",
        type=values.names,
        action="append",
        metavar="COL",
        help="balance each level between the high and low dose ends; a,b balances their interaction; "
        "repeat the flag for separate columns",
    )
    add(
        "--slack",
        type=values.slack,
        metavar="N|min",
        help="imbalance that --fine-balance allows at a level; min finds the least possible (default 0)",
    )
    add("--total-imbalance", action="store_true", help="--slack limits the sum of the levels' imbalances")
    add(
        "--mean-balance",
        type=values.names_with_optional_numbers,
        action="extend",
        metavar="COL[=TOL],...",
        help="keep the mean high-minus-low difference within TOL standard deviations",
    )
    add(
        "--tol",
        type=values.number_or("min"),
        metavar="TOL|min",
        help="TOL for the --mean-balance columns that give none; min finds the least for all of them",
    )
    add(
        "--balance-view",
        choices=("slope", "weighted", "comparisons"),
        help="the figure of the balance table that --mean-balance holds (default weighted); slope needs "
        "--max-size",
    )
    add(
        "--quantile-balance",
        **values.COLUMNS,
        help="keep the shares of high and of low dose ends close, at or below each quantile of these columns",
    )
    add("--quantile-tol", type=values.number, metavar="TOL", help="how close, as a share such as 0.05")
    add(
        "--quantiles",
        type=values.quantiles,
        metavar="N|P,...",
        help="cut into N equal parts, or at these probabilities (default 10)",
    )
    add("--exact", **values.COLUMNS, help="compare only units that agree on these columns")
    add("--anti-exact", **values.COLUMNS, help="compare only units that differ on each of these columns")
    add(
        "--near-exact",
        type=values.names_with_count,
        action="append",
        metavar="COL,...=N",
        help="at most N comparisons differ on these columns; repeat the flag for separate limits",
    )
    add(
        "--near",
        type=values.names_with_numbers,
        action="extend",
        metavar="COL=WITHIN,...",
        help="compare only units this close on a column",
    )
    add(
        "--max-distance",
        type=values.number_or("min"),
        metavar="D|min",
        help="compare only units within this distance; min finds the least possible",
    )
    for name, verb in (("forbid", "never"), ("force", "always")):
        add(
            f"--{name}",
            type=values.pair,
            action="append",
            metavar="ID,ID",
            help=f"{verb} compare these two units (ids, else row numbers from 1); repeatable",
        )
        add(f"--{name}-file", metavar="FILE", help=f"a table whose two columns are pairs to --{name}")
    add(
        "--dose-separation",
        type=values.number_or("max"),
        metavar="D|max",
        help="a floor on the mean dose difference; max finds the greatest",
    )
    add("--every-pair", action="store_true", help="hold the caliper and bans between any two members")
    add("--one-sided", action="store_true", help="each center has its set's highest or lowest dose")
    add("--discard", type=int, metavar="N", help="leave at most N units unmatched")
    add(
        "--discard-price",
        type=values.number_or_name,
        metavar="P|COL",
        help="the cost of leaving a unit unmatched, or a column of them; inf leaves out the fewest",
    )
    add("--keep", metavar="COL", help="a true or false column that marks the units never to discard")
    add("--keep-ids", type=values.names, action="extend", metavar="ID,...", help="the same, by id")
    add(
        "--target-means",
        type=values.names_with_optional_numbers,
        action="extend",
        metavar="COL[=MEAN],...",
        help="keep the matched units' means near these targets (default: the whole sample's means)",
    )
    add("--target-tol", type=values.number, metavar="TOL", help="how near, in standard deviations")


def constraints_from(args: argparse.Namespace, table: Table | None, ids: Iterable[Any]) -> list[Any]:
    """The constraints that the flags ask for. `ids` are the labels that pairs may name."""

    def column(name: str) -> str:
        if table is None:
            raise InputError(f"A constraint on the column {name!r} needs a data file beside the distances.")
        if args.formula and name not in table.values and set(name) & set("(:"):
            return name  # one of the formula's terms, which the problem will look up
        return table.column(name)

    if args.slack is not None and not args.fine_balance:
        raise InputError("--slack goes with --fine-balance.")
    if args.total_imbalance and not args.fine_balance:
        raise InputError("--total-imbalance goes with --fine-balance.")
    if args.balance_view and not args.mean_balance:
        raise InputError("--balance-view goes with --mean-balance.")
    if args.tol is not None and not args.mean_balance:
        raise InputError("--tol goes with --mean-balance.")

    constraints: list[Any] = []
    if args.max_size is not None:
        constraints.append(nbp.MaxSize(args.max_size))
    if args.min_size is not None:
        constraints.append(nbp.MinSize(args.min_size))
    if args.min_sets is not None or args.max_sets is not None:
        constraints.append(nbp.SetCount(minimum=args.min_sets, maximum=args.max_sets))
    slack = 0 if args.slack is None else args.slack
    for names in args.fine_balance or ():
        constraints.append(nbp.FineBalance([column(name) for name in names], slack, args.total_imbalance))
    if args.mean_balance:
        constraints += _mean_balance(args, column)
    constraints += _quantile_balance(args, column)
    if args.exact:
        constraints.append(nbp.ExactMatch([column(name) for name in args.exact]))
    if args.anti_exact:
        constraints.append(nbp.AntiExact([column(name) for name in args.anti_exact]))
    for names, count in args.near_exact or ():
        constraints.append(nbp.NearExact([column(name) for name in names], count))
    constraints.extend(nbp.Near(column(name), within) for name, within in args.near or ())
    if args.max_distance is not None:
        constraints.append(nbp.MaxDistance(args.max_distance))
    if args.forbid or args.forbid_file:
        constraints.append(nbp.Forbid(_pairs(args.forbid, args.forbid_file, ids)))
    if args.force or args.force_file:
        constraints.append(nbp.Force(_pairs(args.force, args.force_file, ids)))
    if args.dose_separation is not None:
        constraints.append(nbp.DoseSeparation(args.dose_separation))
    if args.every_pair:
        constraints.append(nbp.EveryPair())
    if args.one_sided:
        constraints.append(nbp.OneSided())
    return constraints + _discard(args, column, ids) + _target_means(args, column)


def _mean_balance(args: argparse.Namespace, column: Callable[[str], str]) -> list[Any]:
    tolerances = {column(name): args.tol if tol is None else tol for name, tol in args.mean_balance}
    if None in tolerances.values():
        raise InputError("--mean-balance needs a tolerance: add --tol 0.05, or write COLUMN=0.05.")
    least = {name: tol for name, tol in tolerances.items() if tol == "min"}
    stated = {name: tol for name, tol in tolerances.items() if name not in least}
    constraints = []
    for group in filter(None, (stated, least)):
        distinct = set(group.values())
        tol: Any = distinct.pop() if len(distinct) == 1 else group
        constraints.append(nbp.MeanBalance(list(group), tol=tol, view=args.balance_view or "weighted"))
    return constraints


def _quantile_balance(args: argparse.Namespace, column: Callable[[str], str]) -> list[Any]:
    if bool(args.quantile_balance) != (args.quantile_tol is not None):
        raise InputError("--quantile-balance and --quantile-tol go together, as in --quantile-tol 0.05.")
    if not args.quantile_balance:
        if args.quantiles is not None:
            raise InputError("--quantiles goes with --quantile-balance.")
        return []
    given = {} if args.quantiles is None else {"quantiles": args.quantiles}
    return [nbp.QuantileBalance([column(name) for name in args.quantile_balance], args.quantile_tol, **given)]


def _discard(args: argparse.Namespace, column: Callable[[str], str], ids: Iterable[Any]) -> list[Any]:
    if args.keep and args.keep_ids:
        raise InputError("Give --keep or --keep-ids, not both.")
    keep: Any = labels_as_in(ids, args.keep_ids) if args.keep_ids else None
    if args.keep is not None:
        keep = column(args.keep)
    if args.discard is None and args.discard_price is None:
        if keep is not None:
            raise InputError("--keep and --keep-ids go with --discard or --discard-price.")
        return []
    price = column(args.discard_price) if isinstance(args.discard_price, str) else args.discard_price
    return [nbp.Discard(max_units=args.discard, price=0.0 if price is None else price, keep=keep)]


def _target_means(args: argparse.Namespace, column: Callable[[str], str]) -> list[Any]:
    if bool(args.target_means) != (args.target_tol is not None):
        raise InputError("--target-means and --target-tol go together, as in --target-tol 0.05.")
    targets = {column(name): mean for name, mean in args.target_means or ()}
    stated = {name: mean for name, mean in targets.items() if mean is not None}
    unstated = [name for name in targets if name not in stated]
    return [nbp.TargetMeans(group, args.target_tol) for group in (stated, unstated) if group]


def labels_as_in(ids: Iterable[Any], typed: Iterable[Any]) -> list[Any]:
    """Give labels typed in a flag or another file the types of `ids`. Unknown ones stay as they are."""
    by_text = {str(label): label for label in ids}
    return [by_text.get(str(label), label) for label in typed]


def _pairs(typed: list[list[str]] | None, path: str | None, ids: Iterable[Any]) -> list[tuple[Any, Any]]:
    labels = [label for pair in typed or () for label in pair]
    if path:
        pairs = read_file(path, labels=(0, 1)).values
        if pairs.shape[1] != 2:
            raise InputError(f"{path} should have a header and two columns of ids, not {pairs.shape[1]}.")
        known = {str(label) for label in ids}
        if known.issuperset(pairs.columns):
            raise InputError(f"{path} starts with a pair of ids. Put a header such as first,second above it.")
        for _, ends in pairs.set_axis(range(1, len(pairs) + 1)).items():
            require_complete(ends, path)
        labels += pairs.to_numpy(dtype=object).ravel().tolist()
    labels = labels_as_in(ids, labels)
    return list(zip(labels[::2], labels[1::2], strict=True))
