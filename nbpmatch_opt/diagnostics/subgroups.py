"""The levels of a column as subgroups of a design. A set that mixes levels is split between them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import InputError
from ..io.conversion import plain
from ..io.spellings import cell_text
from ..messages import Argument, Message
from ..results.record import DesignRecord

_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Subgroup:
    """The units at one level. `labels` are their sets, and -1 for others and for a unit left alone."""

    level: Hashable
    name: str
    is_member: Bools
    labels: Ints


def subgroups_of(design: DesignRecord, values: pd.Series, unit: Ints) -> list[Subgroup]:
    """Row k of `values` belongs to `unit[k]`. A unit with no value is in no subgroup."""
    is_missing = plain(values).isna().to_numpy()
    codes, levels = pd.factorize(values[~is_missing], sort=True)
    unit = unit[~is_missing]
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise InputError(
            Argument("by="),
            f" needs a column with 2 to {_MOST_LEVELS} levels, and {values.name!r} has {len(levels):,}.",
            " Cut it into groups first." if len(levels) > 1 else "",
        )
    level_of = np.full(design.n_units, -1)
    level_of[unit] = codes
    if varying := len(np.unique(unit[level_of[unit] != codes])):
        raise InputError(
            Argument("by="),
            f" needs one value for each cluster, and {values.name!r} varies within {varying:,} of them. "
            "Match and analyse each level's rows on their own.",
        )
    found = []
    for code, level in enumerate(levels.tolist()):
        labels = np.where(level_of == code, design.stars.labels, -1)
        is_alone = np.bincount(labels + 1)[labels + 1] < 2
        name = f"{values.name} = {cell_text(level)}"
        found.append(Subgroup(level, name, level_of == code, np.where(is_alone, -1, labels)))
    return found


def n_lost(design: DesignRecord, subgroups: list[Subgroup]) -> int:
    """The matched units that share their set with no other unit of their level."""
    matched = design.stars.labels >= 0
    return sum(int(np.sum(matched & each.is_member & (each.labels < 0))) for each in subgroups)


def loss_notes(design: DesignRecord, subgroups: list[Subgroup], by: Hashable) -> list[str]:
    """What splitting the sets has cost, and the way to avoid it."""
    notes: list[str] = []
    if lost := n_lost(design, subgroups):
        notes.append(
            Message(
                f"Sets that mix levels of {by!r} were split, and {lost:,} units were lost since they were "
                "left alone. To keep them, match with ",
                Argument("ExactMatch"),
                " on that column.",
            )
        )
    has_level = np.any([each.is_member for each in subgroups], axis=0)
    if unknown := np.sum((design.stars.labels >= 0) & ~has_level):
        notes.append(f"Left out, as {by!r} is missing: {unknown:,} of the matched units.")
    return notes
