"""Doses, ids and covariates as plain values: float64 numbers or categories."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..arguments import choice
from ..arrays import Bools, Floats, Ints
from ..errors import InputError, listed
from ..messages import Argument, Message, warn
from ..runtime.memory import in_bytes
from .conversion import (
    AS_CATEGORY,
    DECLARE_CATEGORY,
    FEW_LEVELS,
    as_numbers,
    ids_of,
    is_declared_category,
    levels_of,
    numbers_as_text,
    plain,
    reading_notes,
    refuse_ambiguous_dates,
    refuse_respellings,
    rows_of,
)
from .frames import column
from .spellings import blanks_as_gaps, is_missing, is_number, respellings
from .value_labels import RANKS

MISSING_POLICIES = ("error", "indicator", "drop", "indicator_drop_dose")
FEWEST_DOUBTFUL_LEVELS = 6  # in a tiny table, even a true category has a level for most rows
MOST_LEVELS = 2000  # of a covariate: each is a dimension of the distance
# Text with a level for nine rows in ten names the units, unless the table is tiny.
_MOST_LEVELS_PER_ROW, _ALWAYS_ALLOWED_LEVELS = 0.9, 10


def require_complete(values: pd.Series, role: str, way_out: str = "Fill or remove them.") -> None:
    gaps = values.isna().to_numpy()
    if gaps.any():
        raise InputError(
            Argument(role), f": column {values.name!r} is missing in {rows_of(values, gaps)}. " + way_out
        )


def require_numbers(values: pd.Series, role: str) -> Floats:
    """A column that `plain` returned, as numbers."""
    if values.dtype == float:
        return values.to_numpy()
    if words := [level for level in values.cat.categories if not is_number(str(level))]:
        raise InputError(
            Argument(role),
            f": column {values.name!r} must hold numbers, but is a category with levels such as "
            f"{listed(words[:3])}. Use ",
            Argument("ExactMatch"),
            ", or recode it as numbers.",
        )
    return as_numbers(values, role).to_numpy()


def read_ids(data: pd.DataFrame, id: Hashable | None) -> pd.Index:
    """The id column, or else the index."""
    if id is None:
        return data.index
    values = column(data, id, "id")
    require_complete(values, "id")
    ids = pd.Index(values, tupleize_cols=False)
    if not ids.is_unique:
        repeated = ids.duplicated(keep=False)
        raise InputError(
            f"id: column {id!r} has duplicate ids: {listed(ids[repeated].unique())}, in "
            f"{rows_of(values, repeated)}. Give each row its own."
        )
    return ids


def clear_blanks(data: pd.DataFrame, names: Collection[Hashable]) -> None:
    """Make empty text missing in these columns. Changes `data`."""
    for place, name in enumerate(data.columns):
        if name in names:
            data.isetitem(place, blanks_as_gaps(data.iloc[:, place]).array)


def require_clear_groups(labels: pd.Series) -> None:
    """Refuse labels of clusters or sets that may hide a gap, or spell one group in two ways."""
    if labels.dtype.kind not in "OU" or is_declared_category(labels):
        return
    _, levels = levels_of(labels)
    if doubtful := [level for level in levels if isinstance(level, str) and is_missing(level)]:
        raise InputError(
            f"Column {labels.name!r} has {listed(doubtful)} in {rows_of(labels, labels.isin(doubtful))}. "
            "If that means missing, empty it or read the file with ",
            Argument(f"na={doubtful[0]!r}"),
            ". If it names a group, say so with ",
            AS_CATEGORY,
            ".",
        )
    refuse_respellings(labels.name, levels)


def rank_if_ordered(data: pd.DataFrame, dose: Hashable) -> None:
    """Have an ordered category that does not spell numbers count as its ranks, from 1. Changes `data`."""
    data.attrs.pop(RANKS, None)  # An earlier match may have left them, for another order.
    values = column(data, dose, "dose")
    if getattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered", False):  # Arrow's ordered category
        values = values.array.__arrow_array__().to_pandas().rename(dose)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        try:
            as_numbers(values, "dose")
        except InputError:
            levels = values.dtype.categories
            data.attrs[RANKS] = {dose: {str(level): rank for rank, level in enumerate(levels, 1)}}


def read_dose(data: pd.DataFrame, dose: Hashable, missing: str) -> Floats:
    """The dose of each row; NaN only where `missing` lets such rows be dropped."""
    values = as_numbers(column(data, dose, "dose"), "dose")
    if missing not in ("drop", "indicator_drop_dose"):
        policy = "indicator_drop_dose" if missing == "indicator" else "drop"
        way_out = Message(
            "A dose is never imputed: fill it in, or leave those rows out with ",
            Argument(f'missing="{policy}"'),
            ".",
        )
        require_complete(values, "dose", way_out)
    return values.to_numpy()


def read_covariates(data: pd.DataFrame, names: Sequence[Hashable], missing: str) -> pd.DataFrame:
    """Plain covariates by row position; gaps remain unless `missing="error"`."""
    choice("missing", missing, MISSING_POLICIES)
    columns = {name: _covariate(column(data, name, "covariates")) for name in names}
    gaps = {name: values.isna().to_numpy() for name, values in columns.items() if values.hasnans}
    if empty := [name for name, where in gaps.items() if where.all()]:
        raise InputError(f"covariates: every value of {listed(empty)} is missing. Take it out of the list.")
    if gaps and missing == "error":
        counts = [
            f"{name!r} has {where.sum():,} ({rows_of(columns[name], where, and_ids=False)})"
            for name, where in gaps.items()
        ]
        ids = ids_of(columns[names[0]], np.logical_or.reduce(list(gaps.values())))
        raise InputError(
            f"covariates have missing values: {'; '.join(counts)}. Use ",
            Argument('missing="indicator"'),
            " to impute them and match on missingness too, or ",
            Argument('missing="drop"'),
            " to leave those rows out." + (ids and f" They have the {ids}."),
        )
    return pd.DataFrame({name: values.array for name, values in columns.items()}, pd.RangeIndex(len(data)))


def _covariate(given: pd.Series) -> pd.Series:
    values = plain(given)
    if values.dtype == float:
        return values
    refuse_ambiguous_dates(given)
    levels = values.cat.categories
    n = len(values)
    if not is_declared_category(given):
        texts = list(map(str, levels))
        if all(map(is_number, texts)):
            # A few strings of digits are codes. Anything else is a measurement that was read as text.
            not_codes = [text for text in texts if not text.strip().isdecimal()]
            if not_codes or len(texts) > FEW_LEVELS:
                raise numbers_as_text(given, (not_codes or texts)[0])
    if len(levels) > MOST_LEVELS or len(levels) > max(_ALWAYS_ALLOWED_LEVELS, _MOST_LEVELS_PER_ROW * n):
        raise InputError(
            f"covariates: the category {given.name!r} has {len(levels):,} levels in {n:,} rows, such "
            f"as {listed(levels[:3])}. Its indicators would take {in_bytes(8 * n * len(levels))}. The "
            f"limit is {MOST_LEVELS:,} levels, and nine for every ten rows. If it names the units, "
            "take it out of the list and pass it as ",
            Argument("id="),
            ". Otherwise merge its rare levels, or use ",
            Argument("ExactMatch"),
            " on it.",
        )
    return values


def complete_rows(
    ids: pd.Index, dose: Floats, gaps: Mapping[Hashable, Bools], missing: str
) -> tuple[Ints, list[str]]:
    """The positions of the rows to match, and a note on those dropped. `gaps` is by column."""
    reasons = {repr(name): where for name, where in gaps.items()} if missing == "drop" else {}
    reasons["the dose"] = np.isnan(dose)
    dropped = np.logical_or.reduce(list(reasons.values()))
    if not dropped.any():
        return np.arange(len(ids)), []
    counts = ", ".join(f"{where.sum():,} in {name}" for name, where in reasons.items() if where.any())
    if len(ids) - dropped.sum() < 2:
        raise InputError(
            Argument(f'missing="{missing}"'),
            f" leaves fewer than two units: the missing values are {counts}. Take out the emptiest "
            "covariates, or use ",
            Argument('missing="indicator"'),
            ".",
        )
    summary = f"Dropped {dropped.sum():,} of {len(ids):,} rows for missing values ({counts})"
    return np.flatnonzero(~dropped), [f"{summary}: {listed(ids[dropped])}."]


def covariate_notes(data: pd.DataFrame, covariates: pd.DataFrame) -> Iterator[str]:
    """What was taken for numbers or for a category, where the user may have meant otherwise."""
    for name, values in covariates.items():
        if values.dtype == float:
            yield from (f"{note} " + DECLARE_CATEGORY for note in reading_notes(data[name]))
            continue
        n_levels, n_known = len(values.cat.categories), values.count()
        mostly_distinct = n_levels >= FEWEST_DOUBTFUL_LEVELS and 2 * n_levels > n_known
        if mostly_distinct and not is_declared_category(data[name]):
            doubt = (
                f"The covariate {name!r} is text with {n_levels:,} distinct values in {n_known:,} rows, "
                "and each is matched as a level of its own. If it is a measurement, recode it as numbers. "
                + DECLARE_CATEGORY
            )
            warn(doubt)
            yield doubt
        yield from _spelling_notes(name, values.cat.categories)


def level_notes(values: pd.Series) -> list[str]:
    """How a column that only a constraint reads was taken, where the user may have meant otherwise."""
    if (notes := reading_notes(values)) or values.dtype.kind not in "OU":
        return notes
    return list(_spelling_notes(values.name, levels_of(values)[1]))


def _spelling_notes(name: Hashable, levels: Iterable[object]) -> Iterator[str]:
    """What is doubtful in the levels of a category."""
    texts = [level for level in levels if isinstance(level, str)]
    if doubtful := list(filter(is_missing, texts)):
        yield Message(
            f"In {name!r}, {listed(doubtful)} is matched as a category. If it means missing, "
            "empty it or read the file with ",
            Argument(f"na={doubtful[0]!r}"),
            ".",
        )
    elif texts and all(map(is_number, texts)):
        yield f"{name!r} holds digits as text, such as {texts[0]!r}, and is matched as a category."
    if alike := respellings(texts):
        yield f"In {name!r}, {listed(alike)} are separate categories, told apart by case or spaces alone."


def fill_gaps(covariates: pd.DataFrame) -> tuple[pd.DataFrame, dict[Hashable, Hashable]]:
    """Impute what is still missing. Also returns the covariate that each added indicator stands for."""
    filled: dict[Hashable, pd.Series] = {}
    flags: dict[Hashable, pd.Series] = {}
    added: dict[Hashable, Hashable] = {}
    for name, values in covariates.items():
        if values.dtype != float:
            values = values.cat.remove_unused_categories()  # Dropped rows may have taken a level with them.
            if values.hasnans:
                level = _fresh_label("(missing)", values.cat.categories)
                values = values.cat.add_categories(level).fillna(level)
        elif values.hasnans:
            flag = _fresh_label(f"{name} (missing)", covariates.columns)
            flags[flag] = values.isna().astype(float)
            added[flag] = name
            values = values.fillna(values.mean())
        filled[name] = values
    return pd.DataFrame(filled | flags, index=covariates.index), added


def _fresh_label(label: str, taken: pd.Index) -> str:
    while label in taken:
        label += "'"
    return label


def n_indicators(values: pd.Series) -> int:
    """The number of columns that `indicators` would make."""
    return 1 if values.dtype == float else values.nunique()


def indicators(values: pd.Series) -> tuple[Floats, list[str]]:
    """A plain column as a matrix with names: itself, or one indicator for each level."""
    if values.dtype == float:
        return values.to_numpy()[:, None], [str(values.name)]
    codes, levels = pd.factorize(values, sort=True)
    matrix = (codes[:, None] == np.arange(len(levels))).astype(float)
    return matrix, [f"{values.name} = {level}" for level in levels]
