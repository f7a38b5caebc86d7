"""The headline figures of several designs in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..results.record import DesignRecord
from ..results.table import with_notes
from .balance import balance_on
from .balance_columns import Columns, Names, chosen_columns
from .homogeneity import measure_sets, overall_measures

COUNTS = ("n_sets", "largest_set", "n_discarded")
_HOMOGENEITY = ("HM1", "HM2", "HM3", "HM4", "nu_median", "dose_gap_mean", "dose_gap_min", "SS")
_BALANCE = ("max_std_diff", "min_ks_p", "max_std_diff_comparisons", "max_std_diff_weighted", "max_slope")
FIGURES = (*COUNTS, "objective", "gap", *_HOMOGENEITY, *_BALANCE)
_BALANCE_NOTE = (
    "max_std_diff, min_ks_p: the worst covariate in the unweighted view. "
    "max_std_diff_comparisons: the worst over center-leaf comparisons. "
    "max_std_diff_weighted: the worst when each side of a set weighs as much as the set. "
    "max_slope: the steepest on the dose within sets, in standard deviations of both."
)


def compare(
    designs: Mapping[Any, DesignRecord] | Iterable[DesignRecord], *, covariates: Names = None
) -> pd.DataFrame:
    """The headline figures of several designs. Homogeneity is in each design's own distance.

    Parameters
    ----------
    designs
        A list, or a dict such as ``{"full": full, "pair": pair}``.
    covariates
        The columns that balance is judged on. By default, all that any of the designs matches on or balances.

    Returns
    -------
    pandas.DataFrame
        A column for each design.
    """
    named = named_designs(designs)
    columns = chosen_columns(named.values(), covariates)
    figures = {name: headline_figures(design, columns) for name, design in named.items()}
    rows = ["status", "n_units", *FIGURES]
    table = pd.DataFrame({name: [found[row] for row in rows] for name, found in figures.items()}, index=rows)
    notes = [_BALANCE_NOTE]
    notes += [f"{name}: homogeneity is sampled in large sets." for name in named if figures[name]["sampled"]]
    measured_by = [(d.settings.distance, d.settings.covariates, d.settings.weights) for d in named.values()]
    if any(repr(other) != repr(measured_by[0]) for other in measured_by):
        notes.append("The designs differ in distance or covariates: do not compare objective, HM, nu or SS.")
    if any(design.solution is not None for design in named.values()):
        notes.append("A design from a model of totals has that model's own objective.")
    return with_notes(table.rename_axis("measure"), notes)


def headline_figures(design: DesignRecord, columns: Columns) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(FIGURES, np.nan) | {
        "status": design.status,
        "n_units": design.n_units,
        "n_sets": design.n_sets,
        "largest_set": int(design.stars.sizes.max(initial=0)),
        "n_discarded": design.stars.n_discarded,
        "objective": design.objective,
        "gap": design.gap,
        "sampled": False,
    }
    if design.n_sets == 0:
        return figures
    sets = measure_sets(design)
    measures = overall_measures(design, sets)
    figures |= {name: measures[name] for name in _HOMOGENEITY} | {"sampled": bool(sets["sampled"].any())}
    if columns and design.sample.dose is not None:
        table = balance_on(design, columns)
        figures["max_std_diff"] = table["after", "std_diff"].abs().max()
        figures["min_ks_p"] = table["after", "ks_p"].min()
        figures["max_std_diff_comparisons"] = table["comparisons", "std_diff"].abs().max()
        figures["max_std_diff_weighted"] = table["weighted", "std_diff"].abs().max()
        figures["max_slope"] = table["slope", "within_sets"].abs().max()
    return figures


def named_designs(designs: Mapping[Any, DesignRecord] | Iterable[DesignRecord]) -> dict[Any, DesignRecord]:
    named: dict[Any, DesignRecord] = {}
    if isinstance(designs, Mapping):
        named = dict(designs)
    elif isinstance(designs, Iterable):
        named = {f"design {number}": design for number, design in enumerate(designs, 1)}
    if not named or not all(isinstance(design, DesignRecord) for design in named.values()):
        raise InputError("designs must be a dict or list of designs, such as {'full': full, 'pair': pair}.")
    return named
