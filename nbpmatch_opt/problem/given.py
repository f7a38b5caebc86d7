"""Join distances that the user brings to their doses and their table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import InputError, listed
from ..io.columns import rank_if_ordered, read_covariates, read_dose, read_ids
from ..io.conversion import reading_notes
from ..io.frames import as_frame, column, require_clear_alignment
from ..io.matrices import GivenDistances, read_distances
from ..io.value_labels import code_notes
from ..messages import Argument, Wording
from .metrics import EdgeMetric, MatrixMetric, Metric
from .reading import constrained_columns, unit_order
from .sample import Sample
from .settings import Settings


def sample_from_distances(
    distances: Any, data: Any, dose: Any, settings: Settings
) -> tuple[Sample, Settings]:
    """The sample, and the settings with the name of the dose's column filled in."""
    given = read_distances(distances)
    if data is not None:
        table = as_frame(data)
    else:
        table = pd.DataFrame(index=dose.index if isinstance(dose, pd.Series) else given.labels)
    ids = read_ids(table, settings.id)
    notes: list[str] = []
    if isinstance(dose, pd.Series) and dose.index.is_unique:
        if data is None and given.labelled:  # The distances stand in for the table.
            require_clear_alignment(dose, dose.index.get_indexer(given.labels), "the dose")
        elif not dose.index.equals(table.index):
            require_clear_alignment(dose, dose.index.get_indexer(ids), "the dose")
    if dose is not None and np.ndim(dose) > 0:
        dose = _add_dose(table, ids, dose)
    if dose is None and settings.caliper:
        raise InputError(
            Argument("caliper"),
            " needs a dose. ",
            Wording(
                "Pass `dose` with the distances", command="Give a data file and --dose beside the distances"
            ),
            ", or leave the caliper out.",
        )
    doses = None
    if dose is not None:
        rank_if_ordered(table, dose)
        doses = read_dose(table, dose, "error")
        notes += code_notes(table[dose])
    for name in dict.fromkeys([dose, *constrained_columns(settings)]):
        if name in table:
            notes += reading_notes(column(table, name, "data"))
    settings = replace(settings, dose=dose, caliper=None if dose is None else settings.caliper)

    units_are_named = given.labelled or settings.id is not None
    rows = unit_order(doses, ids if units_are_named else None, len(table))
    covariates = read_covariates(table, settings.covariates, "error").iloc[rows].reset_index(drop=True)
    metric = _metric(given, ids, rows)
    unit_doses = None if doses is None else doses[rows]
    return Sample(table, rows, ids[rows], unit_doses, covariates, metric, tuple(notes)), settings


def _add_dose(table: pd.DataFrame, ids: pd.Index, dose: Any) -> str:
    """Put the doses in a new column of the table, and return its name."""
    if isinstance(dose, pd.Series) and not dose.index.equals(table.index):
        if not dose.index.is_unique:
            raise InputError("dose has repeated index labels. Pass an array in the order of the rows.")
        dose = dose.reindex(ids)
    if len(dose) != len(table):
        raise InputError(f"dose has {len(dose):,} values for {len(table):,} units. Give one for each.")
    name = "dose"
    while name in table:
        name += "_"
    table[name] = dose.array if isinstance(dose, pd.Series) else dose
    return name


def _metric(given: GivenDistances, ids: pd.Index, rows: Ints) -> Metric:
    """The distances by unit."""
    n = len(ids)
    if not given.labelled:
        if len(given.labels) != n:
            raise InputError(f"distances has {len(given.labels):,} rows for {n:,} units. Give one for each.")
        row_of_label = np.arange(n)
    elif not ids.is_unique:
        raise InputError("The index has repeated labels, so it cannot be joined to the distances. Pass `id`.")
    else:
        row_of_label = ids.get_indexer(given.labels)
        if (row_of_label < 0).all():
            row_of_label = ids.astype(str).get_indexer(given.labels.astype(str))
        if (row_of_label < 0).any():
            raise InputError(
                "distances names units that have no row or dose: "
                f"{listed(given.labels[row_of_label < 0])}. Label the rows with the same ids, or name "
                "their column ",
                Wording("with `id`", command="with --id"),
                ".",
            )
    unit_of_label = np.argsort(rows)[row_of_label]
    if given.edges is not None:
        i, j, distance = given.edges
        return EdgeMetric(n, unit_of_label[i], unit_of_label[j], distance)
    if len(given.labels) < n:
        absent = listed(ids.delete(row_of_label))
        raise InputError(f"distances has no row for units {absent}. Add them, or remove them from the data.")
    assert given.matrix is not None
    order = np.argsort(unit_of_label)
    return MatrixMetric(given.matrix[np.ix_(order, order)])
