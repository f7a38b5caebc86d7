"""How the discarded units differ from the kept ones, and so whom the matched sample still stands for."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..constraints.targets import TargetMeans
from ..io.conversion import date_columns
from .record import DesignRecord

_Row = tuple[str, float, float, float]  # a label, the kept and the discarded means, and the sample's SD


def discarded_against_kept(design: DesignRecord) -> pd.DataFrame:
    """Both groups' means of the dose, the covariates and the columns with targets. Empty if a group is.

    A level of a category has shares. `std_diff` is discarded less kept, over the whole sample's SD.
    """
    discarded = design.stars.center < 0
    rows: list[_Row] = []
    if discarded.any() and not discarded.all():
        for name, values in _columns(design).items():
            rows += _means(name, values, discarded)
    table = pd.DataFrame(rows, columns=["covariate", "kept", "discarded", "sd"]).set_index("covariate")
    sd = table.pop("sd")
    table["std_diff"] = ((table["discarded"] - table["kept"]) / sd).where(sd > 0, 0.0)
    table.attrs["dates"] = date_columns(design.sample.data, table.index)
    return table


def _columns(design: DesignRecord) -> dict[Hashable, pd.Series]:
    sample = design.sample
    columns = {} if sample.dose is None else {design.settings.dose: pd.Series(sample.dose)}
    columns |= dict(sample.covariates.items())
    for constraint in design.settings.constraints:
        if isinstance(constraint, TargetMeans):
            # A saved design may have left these columns behind.
            present = [name for name in constraint.targets if name in sample.data and name not in columns]
            columns |= {term.name: term for name in present for term in sample.terms(name, "TargetMeans")}
    return columns


def _means(name: Hashable, values: pd.Series, discarded: Bools) -> Iterator[_Row]:
    if values.dtype == float:
        x = values.to_numpy()
        yield str(name), x[~discarded].mean(), x[discarded].mean(), x.std(ddof=1) if np.ptp(x) else 0.0
        return
    codes, levels = pd.factorize(values, sort=True)
    kept, left, whole = (
        np.bincount(part, minlength=len(levels)) / len(part)
        for part in (codes[~discarded], codes[discarded], codes)
    )
    sd = np.sqrt(whole * (1 - whole) * len(codes) / (len(codes) - 1))
    yield from zip([f"{name} = {level}" for level in levels], kept, left, sd, strict=True)
