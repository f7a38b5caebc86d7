"""Read a table into a `Sample`, as the settings ask."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import InputError, listed
from ..io.columns import (
    clear_blanks,
    complete_rows,
    covariate_notes,
    level_notes,
    rank_if_ordered,
    read_covariates,
    read_dose,
    read_ids,
    require_clear_groups,
    require_complete,
)
from ..io.conversion import as_numbers, gaps_in, reading_notes, with_ids
from ..io.frames import column
from ..io.value_labels import code_notes
from ..messages import Argument, Message
from .clusters import Members, group_means, undeclared_clusters, unit_covariates
from .distances import covariate_metric
from .dose_score import fitted_dose
from .sample import Sample
from .settings import Settings


def sample_from_data(data: pd.DataFrame, settings: Settings) -> Sample:
    """Read the columns, drop or impute what is missing, and put the units in order."""
    ids = read_ids(data, settings.id)
    clear_blanks(
        data, [*settings.covariates, *constrained_columns(settings), settings.dose, settings.cluster]
    )
    if settings.dose is not None:
        rank_if_ordered(data, settings.dose)
    named = data if settings.id is None else with_ids(data, ids)
    dose = np.zeros(len(data))
    notes = []
    if settings.dose is not None:
        dose = read_dose(named, settings.dose, settings.missing)
        notes = [*code_notes(data[settings.dose]), *reading_notes(data[settings.dose])]
    covariates = read_covariates(named, settings.covariates, settings.missing)
    notes += covariate_notes(data, covariates)
    gaps = {name: values.isna().to_numpy() for name, values in covariates.items()}
    for name in constrained_columns(settings):
        if name in data and name not in gaps and name != settings.dose:
            values = column(data, name, "constraints")
            gaps[name] = gaps_in(values)
            notes += level_notes(values)
    if settings.missing == "drop":
        gaps |= {name: gaps_in(column(data, name, "dose_score")) for name in settings.score_columns}
    if settings.cluster is not None:
        clusters = column(named, settings.cluster, "cluster")
        require_clear_groups(clusters)
        if settings.missing != "drop":
            require_complete(
                clusters, "cluster", Message("Fill them, or use ", Argument('missing="drop"'), ".")
            )
        gaps[settings.cluster] = clusters.isna().to_numpy()
    rows, dropped = complete_rows(ids, dose, gaps, settings.missing)
    imputed = {}
    if settings.missing != "error":  # Otherwise the constraint that reads a gap reports it.
        imputed = {name: int(where[rows].sum()) for name, where in gaps.items() if where[rows].any()}
    notes += [*dropped, *_imputation_notes(imputed, settings, len(rows))]

    members = None
    if settings.cluster is None:
        rows = firsts = rows[unit_order(dose[rows], None if settings.id is None else ids[rows], len(rows))]
        unit_ids, doses = ids[rows], dose[rows]
        if settings.may_hide_clusters and (reason := undeclared_clusters(data, rows, doses)):
            notes.append(reason)
    else:
        members = _members(clusters, rows, dose, notes)
        rows, firsts = members.rows, members.rows[members.firsts]
        unit_ids, doses = cluster_ids(clusters, firsts), members.means(dose[rows])
    covariates, stands_for, members = unit_covariates(covariates.iloc[rows].reset_index(drop=True), members)
    score = None
    if settings.dose_score is True:
        score = fitted_dose(covariates, doses, notes)
    elif settings.score_columns:
        score = given_score(data.iloc[rows], members, settings)
    return Sample(
        data,
        firsts,
        unit_ids,
        None if settings.dose is None else doses,
        covariates,
        covariate_metric(covariates, stands_for, settings, unit_ids, score),
        tuple(notes),
        imputed=frozenset(imputed),
        dose_score=score,
        members=members,
    )


def _members(clusters: pd.Series, rows: Ints, dose: Floats, notes: list[str]) -> Members:
    """These rows by cluster, with the clusters in the order of units."""
    codes, labels = pd.factorize(clusters.iloc[rows])
    if len(labels) < 2:
        raise InputError(
            Argument("cluster"), f": {clusters.name!r} has one value, and matching needs two clusters."
        )
    unit = np.argsort(unit_order(group_means(dose[rows], codes), pd.Index(labels), len(labels)))[codes]
    order = np.argsort(unit, kind="stable")
    members = Members(rows[order], unit[order])
    if varying := members.n_varying(dose[members.rows]):
        notes.append(f"The dose varies within {varying:,} of the {len(labels):,} clusters, and was averaged.")
    return members


def cluster_ids(clusters: pd.Series, firsts: Ints) -> pd.Index:
    return pd.Index(clusters.iloc[firsts], tupleize_cols=False)


def given_score(rows: pd.DataFrame, members: Members | None, settings: Settings) -> Floats:
    """By unit, the column of dose scores in the units' rows."""
    values = as_numbers(column(rows, settings.dose_score, "dose_score"), "dose_score")
    require_complete(values, "dose_score")
    return values.to_numpy() if members is None else members.means(values.to_numpy())


def constrained_columns(settings: Settings) -> list[Hashable]:
    names = (name for constraint in settings.constraints for name in constraint._columns())
    return [name for name in names if isinstance(name, Hashable)]


def _imputation_notes(imputed: dict[Hashable, int], settings: Settings, n: int) -> Iterator[str]:
    def counts(names: Collection[Hashable]) -> str:
        return ", ".join(f"{count:,} in {name!r}" for name, count in imputed.items() if name in names)

    if empty := [name for name, count in imputed.items() if count == n]:
        raise InputError(f"Every value of {listed(empty)} is missing, so it cannot be imputed. Leave it out.")
    if in_covariates := counts(settings.covariates):
        yield f"Imputed missing values ({in_covariates}), and matched on whether each is missing."
    if in_constraints := counts(constrained_columns(settings)):
        yield (
            f"The constraints' columns have missing values ({in_constraints}). A gap is a level of its own, "
            "except that among numbers Near, MeanBalance and QuantileBalance take it as the column's mean."
        )


def unit_order(dose: Floats | None, ids: pd.Index | None, n: int) -> Ints:
    """Positions by ascending dose, with ties in the order of the ids."""
    if n < 2:
        raise InputError(
            f"Matching needs at least two units, and there {'is 1' if n else 'are 0'}. Add rows."
        )
    dose = np.zeros(n) if dose is None else dose
    order = np.argsort(dose, kind="stable")
    repeats = np.diff(dose[order]) == 0
    tied = np.r_[repeats, False] | np.r_[False, repeats]
    if ids is not None and tied.any():
        rows = order[tied]
        by_id = rows[np.argsort(np.array([str(label) for label in ids[rows].tolist()]), kind="stable")]
        order[tied] = by_id[np.argsort(dose[by_id], kind="stable")]
    return order
