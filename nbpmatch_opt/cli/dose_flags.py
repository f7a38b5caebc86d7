"""From --dose, --dose-levels and --formula to the `dose` of a problem."""

from __future__ import annotations

import argparse

import pandas as pd

from ..errors import InputError, listed
from ..formulas.syntax import EXAMPLE
from ..io.conversion import as_numbers, rows_of
from ..io.frames import folded
from ..io.spellings import cell_text
from ..io.table import Table
from ..io.value_labels import CODES


def dose_from(args: argparse.Namespace, table: Table) -> str | None:
    """A column's name, a formula or None. --dose-levels orders its column in the table."""
    dose = name = None
    if args.formula is not None:
        if args.dose or args.covariates:
            raise InputError(
                "--formula names the dose and the covariates: leave out --dose and --covariates."
            )
        if "~" not in args.formula:
            raise InputError(f"--formula needs a ~, as in --formula {EXAMPLE!r}.")
        dose = args.formula
        name = args.formula.partition("~")[0].strip(" `")
    elif args.dose and (folded(args.dose) != "none" or "none" in map(folded, table.values.columns)):
        # "none" means no dose, unless a column has that name.
        dose = name = table.column(args.dose)
    if args.dose_levels:
        if not name:
            raise InputError("--dose-levels goes with a column of doses.")
        _order(table.values, table.column(name), args.dose_levels)
    return dose


def _order(data: pd.DataFrame, name: str, levels: list[str]) -> None:
    if len(set(levels)) < len(levels):
        raise InputError(f"--dose-levels repeats a level in {listed(levels, 12)}. Name each once.")
    texts = data[name].astype(object).map(cell_text, na_action="ignore")
    if (unlisted := texts.notna() & ~texts.isin(levels)).any():
        raise InputError(
            f"--dose-levels leaves out {listed(texts[unlisted].unique())}, in {rows_of(texts, unlisted)}. "
            "List every level, from the lowest dose to the highest."
        )
    data.attrs.get(CODES, {}).pop(name, None)  # The order that was asked for overrules a file's codes.
    data[name] = pd.Categorical(texts, levels, ordered=True)
    try:
        as_numbers(data[name], "dose")
    except InputError:
        return
    raise InputError(f"--dose-levels orders words, and {name!r} holds numbers. Leave it out.")
