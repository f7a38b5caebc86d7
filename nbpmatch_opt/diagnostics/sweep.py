"""The designs of a sweep, and the paper's rule for picking among them."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError, listed
from .table import format_cell, with_notes

if TYPE_CHECKING:
    from ..design.design import Design

MAX_STD_DIFF, MIN_KS_P = 0.1, 0.05
AXES = ("caliper", "size_penalty", "constraints")
_PRINTED = ("status", "n_sets", "HM1", "dose_gap_mean", "max_std_diff", "min_ks_p", "qualifies", "picked")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`. Row i of ``table`` describes ``designs[i]``, which is None if there is none."""

    designs: tuple[Design | None, ...]
    max_std_diff: float
    min_ks_p: float
    _figures: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """A row for each setting, with whether it ``qualifies`` and whether it is ``picked``."""
        return self._figures.assign(qualifies=self._qualifies(), picked=self._figures.index == self._picked())

    @property
    def best(self) -> Design | None:
        """The qualifying design with the widest mean dose gap; None when no design qualifies."""
        row = self._picked()
        return None if row is None else self.designs[row]

    @property
    def verdict(self) -> str:
        """What the rule picked, or why it picked nothing."""
        rule = (
            f"every |standardized difference| under {self.max_std_diff:g} and no Kolmogorov-Smirnov p-value "
            f"under {self.min_ks_p:g}"
        )
        if (row := self._picked()) is not None:
            return (
                f"Picked {self._describe(row)}: the widest mean dose gap among the designs with {rule} "
                f"({self._qualifies().sum()} of {len(self.designs)})."
            )
        imbalance = self._figures["max_std_diff"].dropna()
        if imbalance.empty:
            return "No design qualifies: no setting gave a design that compares different doses."
        row = imbalance.idxmin()
        least_p = format_cell(self._figures["min_ks_p"][row], "ks_p")
        return (
            f"No design qualifies: none has {rule}. The least imbalance is in {self._describe(row)}: "
            f"{imbalance[row]:.3f}, with least p-value {least_p}. "
            "Try smaller calipers, balance constraints or other thresholds."
        )

    def with_rule(self, *, max_std_diff: float | None = None, min_ks_p: float | None = None) -> Sweep:
        """The same designs under other thresholds. Nothing is solved again."""
        max_std_diff = self.max_std_diff if max_std_diff is None else max_std_diff
        min_ks_p = self.min_ks_p if min_ks_p is None else min_ks_p
        check_rule(max_std_diff, min_ks_p)
        return Sweep(self.designs, max_std_diff, min_ks_p, self._figures)

    def __repr__(self) -> str:
        return repr(self._digest())

    def _repr_html_(self) -> str:
        return self._digest()._repr_html_()

    def _qualifies(self) -> pd.Series:
        return (self._figures["max_std_diff"] < self.max_std_diff) & (
            self._figures["min_ks_p"] >= self.min_ks_p
        )

    def _picked(self) -> int | None:
        qualified = self._figures[self._qualifies()]
        if qualified.empty:
            return None
        return int(qualified.sort_values(["dose_gap_mean", "max_std_diff"], ascending=[False, True]).index[0])

    def _varied(self) -> list[str]:
        return [axis for axis in AXES if self._figures[axis].nunique(dropna=False) > 1] or ["caliper"]

    def _setting(self, row: int, axis: str) -> str:
        value = self._figures[axis][row]
        return value if isinstance(value, str) else "none" if pd.isna(value) else f"{value:g}"

    def _settings(self, row: int, axes: list[str]) -> str:
        return ", ".join(f"{axis.replace('_', ' ')} {self._setting(row, axis)}" for axis in axes)

    def _describe(self, row: int) -> str:
        return f"row {row} ({self._settings(row, self._varied())})"

    def _digest(self) -> pd.DataFrame:
        table = self.table
        settings = {axis: [self._setting(row, axis) for row in table.index] for axis in self._varied()}
        notes = [
            f"Row{'s' * (len(rows) > 1)} {listed(rows.index, len(rows))}: {message}"
            for message, rows in table.groupby("message", sort=False)
            if message
        ]
        return with_notes(pd.DataFrame(settings).join(table[list(_PRINTED)]), [*notes, self.verdict])


def check_rule(max_std_diff: Any, min_ks_p: Any) -> None:
    if not isinstance(max_std_diff, Real) or not float(max_std_diff) > 0:
        raise InputError(f"max_std_diff must be a positive number, such as 0.1, not {max_std_diff!r}.")
    if not isinstance(min_ks_p, Real) or not 0 <= float(min_ks_p) <= 1:
        raise InputError(f"min_ks_p must be between 0 and 1, such as 0.05, not {min_ks_p!r}.")
