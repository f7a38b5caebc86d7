"""One variable as numbers, for the rows of a table whose units are matched."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listed
from ..io.conversion import plain, refuse_ambiguous_dates
from ..messages import Argument, Message
from ..runtime.memory import require_memory
from . import alignment
from .alignment import Source

# A role and, for a covariate, the name of one of its numeric terms. A category's terms have the role "level".
Term = tuple[str, str]
_BYTES_A_VALUE = 48.0  # A fit holds about six copies of its terms.


def row_values(
    source: Source, role: str, variable: Any, missing: str, notes: list[str]
) -> dict[Term, Floats]:
    """One variable's numeric terms, for the rows whose units are matched."""
    used = source.unit >= 0
    rows = source.table.index[used]
    name = name_of(variable, role)
    called = f"The {role}" if name == role else f"The {role} {name!r}"
    given = alignment.values_by_row(source, variable, role, notes)[used].infer_objects()
    if role != "covariate":
        terms = {"": _numbers(given, rows, called)}
    elif given.dtype.kind in "biufc":
        terms = {str(variable): _numbers(given, rows, called)}
    elif (values := plain(given)).dtype == float:  # dates, durations, and text that spells a quantity
        terms = {str(variable): values.to_numpy()}
    else:
        refuse_ambiguous_dates(given)
        role, terms = "level", indicators_of(values)
    absent = np.isnan(next(iter(terms.values())))
    if absent.any() and missing == "error":
        whose = "" if source.ids is None else f" (ids {listed(source.ids[used][absent].unique())})"
        raise missing_error(f"{called} is missing in rows {listed(rows[absent])}{whose}")
    return {(role, term): column for term, column in terms.items()}


def indicators_of(categories: pd.Series) -> dict[str, Floats]:
    """An indicator for each level but the first, NaN where the category is missing."""
    codes, levels = pd.factorize(plain(categories), sort=True)
    require_room_for_terms(len(codes), len(levels))
    if len(levels) < 2:
        return {str(categories.name): np.where(codes < 0, np.nan, 0.0)}
    return {
        f"{categories.name} = {levels[code]}": np.where(codes < 0, np.nan, codes == code)
        for code in range(1, len(levels))
    }


def require_room_for_terms(n_rows: int, n_terms: int) -> None:
    require_memory(
        _BYTES_A_VALUE * n_rows * n_terms,
        f"Adjusting {n_rows:,} rows for {n_terms:,} terms",
        Message("Name fewer columns in ", Argument("covariates="), ", or merge rare levels."),
    )


def _numbers(values: pd.Series, rows: pd.Index, called: str) -> Floats:
    if values.dtype.kind in "Mc":
        raise InputError(
            f"{called} must be real numbers, not {values.dtype}. Convert it, say to the days since entry."
        )
    if values.dtype.kind not in "biuf":
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = parsed.isna().to_numpy() & values.notna().to_numpy()
        if text.any():
            raise InputError(
                f"{called} must be numbers, but has {listed(values[text].unique(), 3)} in rows "
                f"{listed(rows[text])}. Code it as numbers, such as 0 and 1, or name the level that counts "
                f"as 1, as in '{values.name}=level'."
            )
        values = parsed
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(numbers)
    if infinite.any():
        raise InputError(f"{called} is infinite in rows {listed(rows[infinite])}. Give finite values.")
    return numbers


def missing_error(what: str) -> InputError:
    return InputError(
        f"{what}. Supply the values, or leave out what is incomplete with ",
        Argument("missing='drop'"),
        ", or the whole of each set affected with ",
        Argument("missing='drop_sets'"),
        ".",
    )


def name_of(variable: Any, role: str) -> str:
    name = variable if alignment.is_name(variable) else getattr(variable, "name", None)
    return role if name is None or name == "" else str(name)
