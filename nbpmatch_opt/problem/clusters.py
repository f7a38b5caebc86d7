"""Units that are clusters of rows, such as hospitals in a table of patients."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import listed
from ..io.columns import fill_gaps
from ..messages import Argument, Message, Wording
from ..runtime.memory import require_memory

_FEWEST_CLUSTERS = 4  # A column with fewer levels is more likely the dose in words.
_BYTES_A_SHARE = 48.0  # It goes on to be a column of the distance.
_FIRST_ROWS = 2_000  # Nearly every column is ruled out by these alone.


@dataclass(frozen=True, eq=False)
class Members:
    """Member k is `data.iloc[rows[k]]`, and belongs to `unit[k]`. The units ascend."""

    rows: Ints
    unit: Ints
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # by member, with gaps filled

    @cached_property
    def firsts(self) -> Ints:
        """Each unit's first member."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    def means(self, values: Floats) -> Floats:
        return group_means(values, self.unit)

    def n_varying(self, values: pd.Series | Floats) -> int:
        """The number of clusters whose members differ. A gap is a value of its own."""
        codes = pd.factorize(values)[0]
        return len(np.unique(self.unit[codes != codes[self.firsts][self.unit]]))

    def averaged(self, values: pd.Series) -> list[pd.Series]:
        """A plain column by cluster: a number's means, or the shares of a category that varies in some."""
        if values.dtype == float:
            return [pd.Series(self.means(values.to_numpy()), name=values.name)]
        if not self.n_varying(values):
            return [values.iloc[self.firsts].reset_index(drop=True)]
        codes, levels = pd.factorize(values, sort=True)
        n_units, known = len(self.firsts), codes >= 0
        require_memory(
            _BYTES_A_SHARE * n_units * len(levels),
            f"The shares of {len(levels):,} levels of {values.name!r} in {n_units:,} clusters",
            "Merge rare levels, or leave the column out.",
        )
        counts = np.bincount(codes[known] * n_units + self.unit[known], minlength=len(levels) * n_units)
        counts = counts.reshape(len(levels), n_units)
        with np.errstate(invalid="ignore"):  # A cluster with no known level has no shares.
            shares = counts / counts.sum(axis=0)
        skipped = 1 if len(levels) == 2 else 0  # One of two shares determines the other.
        return [
            pd.Series(shares[code], name=f"{values.name} = {level}")
            for code, level in list(enumerate(levels))[skipped:]
        ]


def group_means(values: Floats, group: Ints) -> Floats:
    """The mean of each group's known values, by ascending group. It takes a vector or a matrix."""
    # pandas compensates its sums, so groups with equal means stay tied whatever the order of their rows.
    groups = (pd.Series(values) if values.ndim == 1 else pd.DataFrame(values)).groupby(group)
    # Clipping leaves a value that the whole group shares exactly as it is.
    return np.clip(groups.mean().to_numpy(), groups.min().to_numpy(), groups.max().to_numpy())


def unit_covariates(
    covariates: pd.DataFrame, members: Members | None
) -> tuple[pd.DataFrame, Mapping[Hashable, Hashable], Members | None]:
    """Fill the gaps, and average within any clusters.

    Also returns the covariate that each new column stands for, and the members with their own covariates.
    """
    covariates, stands_for = fill_gaps(covariates)
    if members is None:
        return covariates, stands_for, None
    averages = {}
    for name, values in covariates.items():
        for term in members.averaged(values):
            averages[term.name] = term
            stands_for[term.name] = stands_for.get(name, name)
    by_unit = pd.DataFrame(averages, index=pd.RangeIndex(len(members.firsts)))
    return by_unit, stands_for, replace(members, covariates=covariates)


def undeclared_clusters(data: pd.DataFrame, rows: Ints, dose: Floats) -> Message | None:
    """Why these rows cannot be analysed one by one, if their dose, which ascends, belongs to groups."""
    if 2 * np.count_nonzero(np.diff(dose)) >= len(dose) or dose[0] == dose[-1]:
        return None
    some = np.sort(np.random.default_rng(0).permutation(len(rows))[:_FIRST_ROWS])
    found, data = {}, pd.DataFrame(data)  # without `attrs`, which pandas would copy for every column
    for name, values in data.items():
        if _levels_that_fix(values.iloc[rows[some]], dose[some]) is not None:
            levels = _levels_that_fix(values.iloc[rows], dose)
            if levels is not None and _look_like_clusters(levels, values.iloc[rows], dose):
                found[name] = (int(levels.max()) + 1, values.dtype.kind != "f")
    if not found:
        return None
    name, *others = sorted(found, key=found.__getitem__, reverse=True)
    also = f", as it is within those of {listed(others, 3)}" if others else ""
    return Message(
        f"The dose is constant within each of the {found[name][0]:,} levels of {name!r}{also}. If the dose "
        "was given to those groups, inference on rows would reject far too often, so it is refused. Match "
        "the groups with ",
        Argument(f"cluster={name!r}"),
        ", or say that each row got its own dose with ",
        Wording("cluster=False", command="--no-cluster"),
        ".",
    )


def _levels_that_fix(values: pd.Series, dose: Floats) -> Ints | None:
    """Each row's level, or -1 for a gap, if every level has a single dose."""
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):  # The cells hold lists, or the like.
        return None
    known = codes >= 0
    dose_of_level = np.zeros(len(levels))
    dose_of_level[codes[known]] = dose[known]
    return codes if (dose_of_level[codes[known]] == dose[known]).all() else None


def _look_like_clusters(levels: Ints, values: pd.Series, dose: Floats) -> bool:
    sizes = np.sort(np.bincount(levels[levels >= 0]))
    # The largest level may be only the unexposed, as in a column of what was spent on cigarettes.
    if len(sizes) < _FEWEST_CLUSTERS or sizes[:-1].mean() < 2 or 2 * sizes.sum() < len(levels):
        return False
    is_monotone = values.is_monotonic_increasing or values.is_monotonic_decreasing
    is_the_dose_rescaled = is_monotone and len(sizes) == np.count_nonzero(np.diff(dose)) + 1
    return not is_the_dose_rescaled
