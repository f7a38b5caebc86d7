"""From a design and the user's variables to complete arrays, one value a unit, laid out set by set."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Bools, Floats, Ints
from ..diagnostics.subgroups import Subgroup
from ..errors import InputError, TooFewError, listed
from ..io.conversion import gaps_in
from ..io.frames import as_frame
from ..messages import Argument, Message
from ..problem.clusters import group_means, undeclared_clusters
from ..results.record import DesignRecord
from . import alignment
from .alignment import Source
from .pooling import pooled_labels
from .quantities import column_and_level
from .row_values import Term, missing_error, name_of, row_values
from .statistic import Sets

MISSING = ("error", "drop", "drop_sets")
CLUSTER_WEIGHTS = ("equal", "size", "precision")

# Variables to read, each after its role.
_Wanted = list[tuple[str, Any]]


@dataclass(frozen=True)
class Variables:
    """The arguments of `Design.test` that say what to analyse and where it is."""

    outcome: Any
    treatment: Any
    data: Any = None
    id: Hashable = None
    aggregate: str | None = None
    missing: str = "error"
    cluster_weights: Any = None
    cluster: bool | None = None
    event: Any = None
    subgroup: Subgroup | None = None
    is_for_curve: bool = False

    @property
    def has_own_weights(self) -> bool:
        weights = self.cluster_weights
        return weights is not None and not (isinstance(weights, str) and weights in CLUSTER_WEIGHTS)


@dataclass(frozen=True)
class Rows:
    """The analysed rows' values, unit by unit. Without clusters, a unit has one row."""

    place: Ints  # of each row's unit, in `Observations.units`
    table_row: Ints | None  # each row's position in the design's table, if it is there
    outcome: Floats
    treatment: Floats
    event: Floats | None
    weight: Floats | None
    covariates: dict[str, Floats]
    levels: frozenset[str]  # the covariates' terms that are a category's indicators

    def means(self, values: Floats) -> Floats:
        return values if self.place[-1] + 1 == len(self.place) else group_means(values, self.place)


@dataclass(frozen=True)
class Observations:
    """The analysed units' values, in the order of `units`, which keeps each set's members together."""

    sets: Sets
    units: Ints
    dose: Floats
    outcome: Floats
    treatment: Floats
    rows: Rows
    dose_name: str
    outcome_name: str
    treatment_name: str
    notes: tuple[str, ...]
    subgroup: Subgroup | None
    weights: Floats | None = None  # None if the units count equally

    @property
    def freedom(self) -> int:
        """The degrees of freedom within sets."""
        return len(self.units) - len(self.sets)

    @cached_property
    def sets_of_rows(self) -> Sets:
        return Sets(self.sets.sums(np.bincount(self.rows.place)))

    def notes_with_direction(self, dose_scores: Floats, alternative: str) -> list[str]:
        """The notes, and a warning if a one-sided test looks the opposite way to its name."""
        covariance = self.sets.demeaned(dose_scores) @ self.sets.demeaned(self.treatment)
        if alternative == "two-sided" or covariance >= 0:
            return list(self.notes)
        other = "greater" if alternative == "less" else "less"
        looks_for = f"{alternative!r} looks for a true effect that is {other}"
        return [*self.notes, f"The treatment falls as the dose rises, so {looks_for}."]


class _Columns(NamedTuple):
    """Variables read from the rows of one table whose units are matched."""

    unit: Ints
    table_row: Ints | None
    values: dict[Term, Floats]

    @property
    def complete(self) -> Bools:
        return np.asarray(~np.isnan(list(self.values.values())).any(axis=0))


def observe(design: DesignRecord, variables: Variables, covariates: Sequence[Hashable] = ()) -> Observations:
    """``covariates`` name further columns, which must be complete too and may hold categories."""
    _check_variables(design, variables)
    sample, subgroup = design.sample, variables.subgroup
    labels = design.stars.labels if subgroup is None else subgroup.labels
    if subgroup is not None and labels.max() < 0:
        raise TooFewError("No set holds two of its units.")
    notes: list[str] = []
    tables = _read(design, variables, covariates, notes)
    incomplete = np.logical_or.reduce(
        [_incomplete(design, each, variables.missing, notes) for each in tables]
    )
    units = _usable_units(labels, incomplete & (labels >= 0), variables.missing, notes)
    if variables.is_for_curve:
        labels = pooled_labels(design, labels, units)
        units = units[np.argsort(labels[units], kind="stable")]
    dose = sample.doses("Inference")[units]
    rows = _rows(tables, units, dose, sample.n)
    if sample.members is not None:
        notes.append(f"The units are {len(units):,} clusters, with {len(rows.place):,} rows of outcomes.")
    dose_name = name_of(design.settings.dose, "dose")
    return Observations(
        sets=Sets(np.unique(labels[units], return_counts=True)[1]),
        units=units,
        dose=dose,
        outcome=rows.means(rows.outcome),
        treatment=rows.means(rows.treatment),
        rows=rows,
        dose_name=dose_name,
        outcome_name=name_of(variables.outcome, "outcome"),
        treatment_name=dose_name
        if variables.treatment is None
        else name_of(variables.treatment, "treatment"),
        notes=tuple(notes),
        subgroup=subgroup,
    )


def subgroup_values(design: DesignRecord, variables: Variables, by: Any) -> tuple[pd.Series, Ints]:
    """The variable `by` on the rows whose units are matched, and those rows' units."""
    _check_variables(design, variables)
    sources = _by_source(design, replace(variables, outcome=by), (), [])
    source = next(source for source, wanted in sources if wanted and wanted[0][0] == "outcome")
    used = source.unit >= 0
    values = alignment.values_by_row(source, by, "subgroup", [])[used].rename(name_of(by, "subgroup"))
    if variables.missing == "error" and (absent := gaps_in(values)).any():
        raise missing_error(
            f"The subgroup {values.name!r} is missing in rows {listed(source.table.index[used][absent])}"
        )
    return values, source.unit[used]


def _rows(tables: list[_Columns], units: Ints, dose: Floats, n_units: int) -> Rows:
    """The complete rows of the table with the outcome. From the other table, each gets its unit's means."""
    place_of = np.full(n_units, -1)
    place_of[units] = np.arange(len(units))

    def analysed(table: _Columns) -> Ints:
        kept = np.flatnonzero(table.complete & (place_of[table.unit] >= 0))
        return kept[np.argsort(place_of[table.unit[kept]], kind="stable")]

    main = next(table for table in tables if ("outcome", "") in table.values)
    rows = analysed(main)
    place = place_of[main.unit[rows]]
    values: dict[Term, Floats] = {}
    for table in tables:
        kept = analysed(table)
        for term, column in table.values.items():
            values[term] = (
                column[kept]
                if table is main
                else group_means(column[kept], place_of[table.unit[kept]])[place]
            )
    return Rows(
        place=place,
        table_row=None if main.table_row is None else main.table_row[rows],
        outcome=values["outcome", ""],
        treatment=values.get(("treatment", ""), dose[place]),
        event=values.get(("event", "")),
        weight=values.get(("cluster weight", "")),
        covariates={
            name: column for (role, name), column in values.items() if role in ("covariate", "level")
        },
        levels=frozenset(name for role, name in values if role == "level"),
    )


def _check_variables(design: DesignRecord, variables: Variables) -> None:
    choice("missing", variables.missing, MISSING)
    if variables.aggregate is not None:
        choice("aggregate", variables.aggregate, ("mean",))
    if design.sample.dose is None:
        way_out = Message("Match with ", Argument("dose="), ", or give it and these sets to nbp.evaluate.")
        raise InputError("Inference needs doses. ", way_out)
    if variables.cluster is not None and variables.cluster is not False:
        raise InputError("Here cluster can only be False. To analyse clusters, give cluster= to the match.")
    if variables.cluster is None and design.settings.may_hide_clusters:
        sample = design.sample
        if reason := undeclared_clusters(sample.data, sample.rows, design.sample.dose):
            raise InputError(reason)
    if variables.outcome is None:
        raise InputError("Give an outcome: a column name, a Series or an array.")
    if variables.data is None and (variables.id is not None or variables.aggregate is not None):
        both = Message(Argument("id="), " and ", Argument("aggregate="))
        raise InputError(both, " describe another table: give it with ", Argument("data="), ".")
    if isinstance(variables.cluster_weights, str) and variables.has_own_weights:
        tables = [design.sample.data, *([] if variables.data is None else [as_frame(variables.data)])]
        if not any(variables.cluster_weights in table for table in tables):
            raise InputError(
                Argument("cluster_weights"),
                f" must be one of {listed(CLUSTER_WEIGHTS)} or a column, not {variables.cluster_weights!r}.",
            )
    if variables.has_own_weights and design.settings.cluster is None and variables.aggregate is None:
        raise InputError(
            Argument("cluster_weights"),
            " says how much each cluster counts, and these units are single rows. Survey weights are not "
            "supported: they would need the survey's strata and sampling units. If each row is a cluster, "
            "such as a hospital, give its id as ",
            Argument("cluster="),
            " in the match.",
        )


def _read(
    design: DesignRecord, variables: Variables, covariates: Sequence[Hashable], notes: list[str]
) -> list[_Columns]:
    tables = []
    for source, wanted in _by_source(design, variables, covariates, notes):
        values: dict[Term, Floats] = {}
        for role, variable in wanted:
            values |= row_values(source, role, variable, variables.missing, notes)
        used = source.unit >= 0
        if values:
            tables.append(
                _Columns(source.unit[used], None if source.row is None else source.row[used], values)
            )
    joins_members = variables.data is not None and design.sample.members is not None
    if joins_members and all(table.table_row is not None for table in tables):
        return [_side_by_side(design, tables, variables.missing)]
    return tables


def _side_by_side(design: DesignRecord, tables: list[_Columns], missing: str) -> _Columns:
    """As one table, those whose rows are the members of the design's clusters."""
    own = alignment.own_source(design)
    rows = np.flatnonzero(own.unit >= 0)
    values: dict[Term, Floats] = {}
    for table in tables:
        found = pd.Index(table.table_row).get_indexer(rows)
        if (found < 0).any() and missing == "error":
            ids = own.table.index if own.ids is None else own.ids
            raise missing_error(f"The table has no row for the ids {listed(ids[rows[found < 0]])}")
        values |= {term: np.append(column, np.nan)[found] for term, column in table.values.items()}
    return _Columns(own.unit[rows], rows, values)


def _by_source(
    design: DesignRecord, variables: Variables, covariates: Sequence[Hashable], notes: list[str]
) -> list[tuple[Source, _Wanted]]:
    """The design's own table and any joined one, each with the variables to read from it."""
    wanted = [("outcome", variables.outcome)]
    if variables.treatment is not None:
        wanted.append(("treatment", variables.treatment))
    if variables.event is not None:
        wanted.append(("event", variables.event))
    if variables.has_own_weights:
        wanted.append(("cluster weight", variables.cluster_weights))
    wanted += [("covariate", name) for name in covariates]
    own = alignment.own_source(design)
    if variables.data is None:
        return [(own, wanted)]
    joined = alignment.joined_source(design, variables.data, variables.id, variables.aggregate is not None)
    is_by_cluster = design.sample.members is not None and joined.row is None
    if joined.ids is not None:
        notes += _check_join(joined, "mean" if is_by_cluster else variables.aggregate)
    from_own, from_joined = [], []
    for role, variable in wanted:
        # A name that the joined table lacks may be one of the design's own, such as a hospital's treatment.
        name, _ = column_and_level(variable, [*joined.table, *own.table])
        if alignment.is_name(name) and name not in joined.table and name in own.table:
            from_own.append((role, variable))
        else:
            from_joined.append((role, variable))
    return [(own, from_own), (joined, from_joined)]


def _check_join(source: Source, aggregate: str | None) -> list[str]:
    """Refuse repeated ids unless they are to be averaged, and note the rows that go unused."""
    assert source.ids is not None
    used = source.unit >= 0
    notes = []
    if aggregate is not None:
        notes.append(f"{used.sum():,} rows were averaged within {len(np.unique(source.unit[used])):,} units.")
    elif source.ids[used].has_duplicates:
        repeated = source.ids[used].duplicated()
        raise InputError(
            f"The table has several rows for ids {listed(source.ids[used][repeated].unique())}. If "
            "they are the members of clusters, such as a hospital's patients, average them with ",
            Argument("aggregate='mean'"),
            ".",
        )
    unknown, unmatched = source.unit == alignment.UNKNOWN, source.unit == alignment.UNMATCHED
    if unknown.any():
        ids = listed(source.ids[unknown].unique(), 3)
        notes.append(f"Not used: {unknown.sum():,} of the table's rows, whose ids ({ids}) the design lacks.")
    if unmatched.any():
        notes.append(f"Not used: {unmatched.sum():,} of the table's rows, whose units are in no set.")
    return notes


def _incomplete(design: DesignRecord, table: _Columns, missing: str, notes: list[str]) -> Bools:
    """The units that count as incomplete."""
    ids, unit, complete = design.sample.ids, table.unit, table.complete
    incomplete = (design.stars.labels >= 0) & (np.bincount(unit[complete], minlength=len(ids)) == 0)
    if incomplete.any() and missing == "error":
        raise missing_error(f"The table has no row for the matched units {listed(ids[incomplete])}")
    if missing == "drop_sets":
        incomplete[unit[~complete]] = True
    elif skipped := np.count_nonzero(~complete & ~incomplete[unit]):
        notes.append(f"Left out of the averages for missing values: {skipped:,} of the rows.")
    return incomplete


def _usable_units(labels: Ints, incomplete: Bools, missing: str, notes: list[str]) -> Ints:
    """The complete units that still share a set with another, set by set."""
    matched = labels >= 0
    keep = matched & ~incomplete
    if missing == "drop_sets":
        keep &= ~np.isin(labels, labels[incomplete])
    sizes = np.bincount(labels[keep], minlength=labels.max() + 1)
    keep &= sizes[labels] >= 2
    if not keep.any():
        raise TooFewError("No matched set is left with two units once missing values are dropped.")
    if incomplete.any():
        notes.append(
            f"Left out: {incomplete.sum():,} of the units for missing values and "
            f"{np.sum(matched & ~keep & ~incomplete):,} more from their sets, which removes "
            f"{np.sum(sizes < 2):,} of the sets. This assumes that the dose does not affect what is missing."
        )
    units = np.flatnonzero(keep)
    return units[np.argsort(labels[units], kind="stable")]
