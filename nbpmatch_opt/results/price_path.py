"""The best designs at every price on one total."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Generic, TypeVar

import pandas as pd

from .record import DesignRecord

DesignType = TypeVar("DesignType", bound=DesignRecord)


@dataclass(frozen=True, eq=False, repr=False)
class PricePath(Generic[DesignType]):
    """The least objective is piecewise linear in the price, and one design is best on each piece.

    Attributes
    ----------
    table
        A row for each piece: the price where it starts, its total, its `distance` and its `n_sets`. The first
        two are named `size_penalty` and `extra_leaves`, or `price` and `total`.
    designs
        The design of each row, as solved at some price on or near its piece.
    exact
        Whether every piece is proved optimal, and none is missing. If not, `notes` says what holds.
    notes
        Anything else worth knowing.
    """

    table: pd.DataFrame
    designs: tuple[DesignType, ...]
    exact: bool
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join([repr(self.table), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"{self.table.to_html(max_rows=20)}{notes}"
