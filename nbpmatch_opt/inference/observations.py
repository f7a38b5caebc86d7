"""From a design and the user's variables to complete arrays, one value a unit, laid out set by set."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..io.columns import plain
from ..messages import Argument
from ..results.record import DesignRecord
from . import alignment
from .alignment import Source
from .statistic import Sets

MISSING = ("error", "drop", "drop_sets")

# A role and, for a covariate, the name of one of its numeric terms.
_Term = tuple[str, str]


@dataclass(frozen=True)
class Observations:
    sets: Sets
    units: Ints
    dose: Floats
    outcome: Floats
    treatment: Floats
    covariates: dict[str, Floats]
    dose_name: str
    outcome_name: str
    treatment_name: str
    notes: tuple[str, ...]


def observe(
    design: DesignRecord,
    outcome: Any,
    treatment: Any,
    *,
    data: Any,
    id: Hashable,
    aggregate: str | None,
    missing: str,
    covariates: Sequence[Hashable] = (),
) -> Observations:
    """``covariates`` name further columns, which must be complete too and may hold categories."""
    choice("missing", missing, MISSING)
    if aggregate is not None:
        choice("aggregate", aggregate, ("mean",))
    sample, labels = design.sample, design.stars.labels
    if sample.dose is None:
        raise InputError(
            "Inference needs doses. Match with ",
            Argument("dose="),
            ", or give it and these sets to nbp.evaluate.",
        )
    if outcome is None:
        raise InputError("Give an outcome: a column name, a Series or an array.")
    if data is None and (id is not None or aggregate is not None):
        raise InputError(
            Argument("id="),
            " and ",
            Argument("aggregate="),
            " describe another table: give it with ",
            Argument("data="),
            ".",
        )

    own = alignment.own_source(design)
    source = own if data is None else alignment.joined_source(own, data, id)
    notes = [] if data is None else _check_join(source, aggregate)
    variables = [("outcome", outcome), *([] if treatment is None else [("treatment", treatment)])]
    variables += [("covariate", name) for name in covariates]
    # A name that the joined table lacks may be a column of the design's own, such as a hospital's treatment.
    from_own: list[tuple[str, Any]] = []
    from_joined: list[tuple[str, Any]] = []
    for role, variable in variables:
        only_own = alignment.is_name(variable) and variable not in source.table and variable in own.table
        (from_own if data is None or only_own else from_joined).append((role, variable))
    values: dict[_Term, Floats] = {}
    incomplete = np.zeros(len(labels), dtype=bool)
    for table, wanted in ((own, from_own), (source, from_joined)):
        if wanted:
            means, gaps = _unit_means(design, table, wanted, missing, notes)
            values |= means
            incomplete |= gaps

    units = _usable_units(labels, incomplete, missing, notes)
    dose_name = _name(design.settings.dose, "dose")
    return Observations(
        sets=Sets(np.unique(labels[units], return_counts=True)[1]),
        units=units,
        dose=sample.dose[units],
        outcome=values["outcome", ""][units],
        treatment=values.get(("treatment", ""), sample.dose)[units],
        covariates={name: column[units] for (role, name), column in values.items() if role == "covariate"},
        dose_name=dose_name,
        outcome_name=_name(outcome, "outcome"),
        treatment_name=dose_name if treatment is None else _name(treatment, "treatment"),
        notes=tuple(notes),
    )


def _check_join(source: Source, aggregate: str | None) -> list[str]:
    assert source.ids is not None
    used = source.unit >= 0
    notes = []
    if aggregate is not None:
        notes.append(f"{used.sum():,} rows were averaged within {len(np.unique(source.unit[used])):,} units.")
    elif (repeated := source.ids[used].duplicated()).any():
        raise InputError(
            f"The table has several rows for ids {listed(source.ids[used][repeated].unique())}. If "
            "they are the members of clusters, such as a hospital's patients, average them with ",
            Argument("aggregate='mean'"),
            ".",
        )
    if (unknown := source.unit == alignment.UNKNOWN).any():
        ids = listed(source.ids[unknown].unique(), 3)
        notes.append(f"Not used: {unknown.sum():,} of the table's rows, whose ids ({ids}) the design lacks.")
    if (unmatched := source.unit == alignment.UNMATCHED).any():
        notes.append(f"Not used: {unmatched.sum():,} of the table's rows, whose units are in no set.")
    return notes


def _unit_means(
    design: DesignRecord, source: Source, variables: list[tuple[str, Any]], missing: str, notes: list[str]
) -> tuple[dict[_Term, Floats], Bools]:
    """Each variable's mean over a unit's complete rows, and the units that count as incomplete."""
    ids, matched = design.sample.ids, design.stars.labels >= 0
    used = source.unit >= 0
    unit, rows = source.unit[used], source.table.index[used]
    columns: dict[_Term, Floats] = {}
    for role, variable in variables:
        called = f"The {role} {_name(variable, role)!r}" if _name(variable, role) != role else f"The {role}"
        given = alignment.values_by_row(source, variable, role, notes)[used].infer_objects()
        if role == "covariate" and given.dtype.kind not in "biufmMc":
            terms = indicators_of(given)
        else:
            terms = {str(variable) if role == "covariate" else "": _numbers(given, rows, called)}
        columns |= {(role, name): term for name, term in terms.items()}
        if (absent := np.isnan(next(iter(terms.values())))).any() and missing == "error":
            whose = "" if source.ids is None else f" (ids {listed(source.ids[used][absent].unique())})"
            raise _missing_error(f"{called} is missing in rows {listed(rows[absent])}{whose}")

    complete = ~np.isnan(list(columns.values())).any(axis=0)
    counts = np.bincount(unit[complete], minlength=len(ids))
    incomplete = matched & (counts == 0)
    if incomplete.any() and missing == "error":
        raise _missing_error(f"The table has no row for the matched units {listed(ids[incomplete])}")
    if missing == "drop_sets":
        incomplete[unit[~complete]] = True
    elif skipped := np.count_nonzero(~complete & ~incomplete[unit]):
        notes.append(f"Left out of the averages for missing values: {skipped:,} of the rows.")
    # pandas compensates its sums, so clusters with equal means stay tied whatever the order of their rows.
    table = pd.DataFrame(np.column_stack(list(columns.values()))[complete])
    means = table.groupby(unit[complete]).mean().reindex(range(len(ids)))
    return dict(zip(columns, means.to_numpy().T, strict=True)), incomplete


def indicators_of(categories: pd.Series) -> dict[str, Floats]:
    """An indicator for each level but the first, NaN where the category is missing."""
    codes, levels = pd.factorize(plain(categories), sort=True)
    if len(levels) < 2:
        return {str(categories.name): np.where(codes < 0, np.nan, 0.0)}
    return {
        f"{categories.name} = {levels[code]}": np.where(codes < 0, np.nan, codes == code)
        for code in range(1, len(levels))
    }


def _numbers(values: pd.Series, rows: pd.Index, called: str) -> Floats:
    if values.dtype.kind in "mMc":
        raise InputError(f"{called} must be real numbers, not {values.dtype}. Convert it, say to days.")
    if values.dtype.kind not in "biuf":
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        if (text := parsed.isna().to_numpy() & values.notna().to_numpy()).any():
            raise InputError(
                f"{called} must be numbers, but has {listed(values[text].unique(), 3)} in rows "
                f"{listed(rows[text])}. Code it as numbers, such as 0 and 1."
            )
        values = parsed
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(numbers)).any():
        raise InputError(f"{called} is infinite in rows {listed(rows[infinite])}. Give finite values.")
    return numbers


def _usable_units(labels: Ints, incomplete: Bools, missing: str, notes: list[str]) -> Ints:
    matched = labels >= 0
    keep = matched & ~incomplete
    if missing == "drop_sets":
        keep &= ~np.isin(labels, labels[incomplete])
    sizes = np.bincount(labels[keep], minlength=labels.max() + 1)
    keep &= sizes[labels] >= 2
    if not keep.any():
        raise InputError("No matched set is left with two units once missing values are dropped.")
    if incomplete.any():
        notes.append(
            f"Left out: {incomplete.sum():,} of the units for missing values and "
            f"{np.sum(matched & ~keep & ~incomplete):,} more from their sets, which removes "
            f"{np.sum(sizes < 2):,} of the sets. This assumes that the dose does not affect what is missing."
        )
    units = np.flatnonzero(keep)
    return units[np.argsort(labels[units], kind="stable")]


def _missing_error(what: str) -> InputError:
    return InputError(
        f"{what}. Supply the values, or leave out what is incomplete with ",
        Argument("missing='drop'"),
        ", or the whole of each set affected with ",
        Argument("missing='drop_sets'"),
        ".",
    )


def _name(variable: Any, role: str) -> str:
    name = variable if alignment.is_name(variable) else getattr(variable, "name", None)
    return role if name is None or name == "" else str(name)
