"""Covariate balance before and after matching, in several views."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from ..arguments import choice, truth
from ..arrays import Bools, Floats
from ..errors import InputError, listed
from ..io.conversion import date_columns
from ..io.frames import column
from ..io.spellings import blanks_as_gaps
from ..messages import Argument
from ..results.record import DesignRecord
from ..results.table import with_notes
from .balance_columns import Columns, Names, chosen_columns, product_terms, read_columns
from .balance_figures import COLUMNS, Levels, Number, Views
from .high_low import HighLow, split_sample, split_sets
from .subgroups import Subgroup, loss_notes, subgroups_of
from .weighted import side_weights

BY = ("cluster", "row")

_STD_DIFF = "std_diff: (high - low) / the whole sample's SD."
_KS_P = "ks_p: Kolmogorov-Smirnov p-value."
# What each group's figures mean.
_FIGURES = {
    "before": (_STD_DIFF, _KS_P),
    "after": (_STD_DIFF, _KS_P),
    "comparisons": (_STD_DIFF,),
    "dose_correlation": ("within_sets: the trend with the dose once set means are removed.",),
    "weighted": (
        "variance_ratio: high / low. ks: the largest gap between the distribution functions. ess: effective "
        "sample size.",
    ),
    "slope": (
        "slope: of the column on the dose, in standard deviations of both; within sets, it is the bias that "
        "the column can put into an unadjusted average effect.",
    ),
}


def balance(
    design: DesignRecord, *, covariates: Names, squares: bool, interactions: bool, by: Hashable, view: str
) -> pd.DataFrame:
    """The work of `Design.balance`, which describes the arguments."""
    squares, interactions = truth("squares", squares), truth("interactions", interactions)
    choice("view", view, (*list(_FIGURES)[1:], "all"))
    require_view(view, is_by_row(design, by))
    chosen = chosen_columns([design], covariates)
    table_of = partial(balance_on, design, chosen, squares=squares, interactions=interactions, view=view)
    if not (subgroups := subgroups_by(design, by)):
        return table_of(by=by)
    tables = {each.level: table_of(subgroup=each) for each in subgroups}
    first = next(iter(tables.values()))
    notes = [
        f"Each level of {by!r} is split into low and high doses on its own.",
        *loss_notes(design, subgroups, by),
        _meanings(first.attrs["printed"]),
    ]
    table = with_notes(pd.concat(tables, names=[by]), notes)
    table.attrs = first.attrs | table.attrs
    return table


def balance_on(
    design: DesignRecord,
    chosen: Columns,
    *,
    squares: bool = False,
    interactions: bool = False,
    by: Hashable = "cluster",
    view: str = "weighted",
    subgroup: Subgroup | None = None,
) -> pd.DataFrame:
    """``attrs`` also holds parts of the notes (``views``, ``caveats``), and the groups to print."""
    by_row = is_by_row(design, by)
    views, columns = views_of(design, by_row, subgroup=subgroup), read_columns(design, chosen, by_row=by_row)
    names, figures = [], []
    for rows, term in _terms(columns):
        names += rows
        figures.append(views.figures(term))
    for name, values in product_terms(columns, squares=squares, interactions=interactions):
        names.append(name)
        figures.append(views.figures(Number(values)))
    table = pd.DataFrame(
        np.vstack(figures), pd.Index(names, name="covariate"), pd.MultiIndex.from_tuples(COLUMNS)
    )

    described, caveats = _described(views), _caveats(views.after, views.tied, columns)
    if by_row:
        table = table.drop(columns=[name for name in table if name[0] == "comparisons" or name[1] == "ks_p"])
        del described["comparisons"]
        caveats.append("By row: the clusters are split, and each row counts as a unit on its cluster's side.")
    elif design.sample.members is not None:
        caveats.append("By cluster: each cluster counts once, with the means and shares of its rows.")
    dates = date_columns(design.sample.data, chosen)
    if dates:
        caveats.append(f"Means of dates print as dates, and are stored as days since 1970: {listed(dates)}.")
    printed = list(table.columns.unique(0)) if view == "all" else ["before", view]
    notes = [f"{name}: {described[name]}" for name in printed if name in described]
    notes.append(_meanings(printed))
    table = with_notes(table, notes + caveats)
    table.attrs |= {"view": view, "printed": printed, "views": described, "caveats": caveats, "dates": dates}
    return table


def worst_balance(design: DesignRecord) -> list[tuple[str, str]]:
    """The summary's lines: the largest standardized difference before matching, and in the weighted view."""
    chosen = chosen_columns([design])
    if design.sample.dose is None or not chosen:
        return []
    views = views_of(design, by_row=False)
    found: dict[str, Floats] = {}
    for names, term in _terms(read_columns(design, chosen)):
        found |= dict(zip(names, views.differences(term), strict=True))
    table = pd.DataFrame(found, index=["before matching", "after, weighted"]).abs().dropna(how="all")
    return [(str(when), f"{sizes.max():.3f} ({sizes.idxmax()})") for when, sizes in table.iterrows()]


def is_by_row(design: DesignRecord, by: Hashable) -> bool:
    """Without clusters, a row is a unit and there is nothing to choose."""
    return isinstance(by, str) and by == "row" and design.sample.members is not None


def subgroups_by(design: DesignRecord, by: Hashable) -> list[Subgroup]:
    """There are none if `by` says what counts once. Any other value names a column."""
    sample = design.sample
    if isinstance(by, str) and by in BY:
        return []
    if not isinstance(by, Hashable):
        raise InputError(f"by must be the name of a column, not a {type(by).__name__}.")
    if by not in sample.data:
        raise InputError(
            Argument("by"), f" must be one of {listed(BY)} or a column of the design, not {by!r}."
        )
    units = sample.by_row(np.arange(sample.n), -1)
    return subgroups_of(design, blanks_as_gaps(column(sample.data, by, "by"))[units >= 0], units[units >= 0])


def view_named(view: str, views: Collection[str]) -> str:
    """The word "auto" asks for the default."""
    choice("view", view, (*views, "auto"))
    return "weighted" if view == "auto" else view


def require_view(view: str, by_row: bool) -> None:
    if by_row and view == "comparisons":
        raise InputError("Comparisons join clusters, so that view has no figures by row. Choose another.")


def views_of(
    design: DesignRecord, by_row: bool, purpose: str = "Balance", subgroup: Subgroup | None = None
) -> Views:
    dose, stars, members = design.sample.doses(purpose), design.stars, design.sample.members
    is_member, labels = (
        (np.ones(len(dose), bool), stars.labels)
        if subgroup is None
        else (subgroup.is_member, subgroup.labels)
    )
    before, after = split_sample(dose, is_member), split_sets(dose, labels)
    if members is None or not by_row:
        low, high = (end[is_member[stars.low] & is_member[stars.high]] for end in (stars.low, stars.high))
        return Views(dose, before, after, low, high, dose[high] == dose[low])
    unit, none = members.unit, np.empty(0, np.int64)  # Comparisons join clusters, and no rows.
    return Views(dose[unit], before.of_members(unit), after.of_members(unit), none, none, np.empty(0, bool))


def row_weights(design: DesignRecord) -> Floats:
    """By row of the input, its weight in the weighted view."""
    low, high = side_weights(views_of(design, True, "A weight").after)
    weights = np.zeros(len(design.sample.data))
    weights[design.sample.source_rows] = low + high
    return weights


def _terms(columns: pd.DataFrame) -> Iterator[tuple[list[str], Number | Levels]]:
    for name, values in columns.items():
        if not isinstance(values.dtype, pd.CategoricalDtype):
            yield [str(name)], Number(values.to_numpy(dtype=float))
        elif values.notna().any():
            codes, levels = pd.factorize(values, sort=True)
            yield [f"{name} = {level}" for level in levels], Levels(codes, len(levels))
        if values.hasnans and f"{name} (missing)" not in columns:
            yield [f"{name} (missing)"], Number(values.isna().to_numpy(dtype=float))


def _meanings(groups: list[str]) -> str:
    return " ".join(dict.fromkeys(text for name in groups for text in _FIGURES[name]))


def _described(views: Views) -> dict[str, str]:
    before, after = views.before, views.after
    return {
        "before": "all units, split by dose into the most even halves "
        f"({len(before.low):,} low, {len(before.high):,} high).",
        "after": "each set is split at its own median dose, and a unit counts once "
        f"({len(after.low):,} low, {len(after.high):,} high).",
        "comparisons": f"the two ends of {len(views.tied):,} center-leaf comparisons, so a center counts "
        "once per leaf.",
        "weighted": "each set is split at its own median dose, and each side weighs as much as the set.",
    }


def _caveats(after: HighLow, tied: Bools, columns: pd.DataFrame) -> list[str]:
    notes = []
    left_out = np.count_nonzero(after.labels >= 0) - len(after.low) - len(after.high)
    if left_out:
        notes.append(f"{left_out:,} units are in sets with a single dose, and count on neither side.")
    if tied.any():
        notes.append(f"{tied.sum():,} comparisons are of equal doses, and count as a difference of zero.")
    incomplete = [name for name, values in columns.items() if values.hasnans]
    if incomplete:
        notes.append(f"Described by their observed values: {listed(incomplete)}.")
    return notes
