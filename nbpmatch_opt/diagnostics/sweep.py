"""The designs of a sweep, and the rule for picking among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Generic, TypeVar

import pandas as pd

from ..arguments import choice
from ..errors import InputError, listed
from ..messages import Argument
from ..results.record import DesignRecord
from ..results.table import format_cell, with_notes
from .balance import view_named
from .balance_columns import forced_balance
from .thresholds import MIN_BALANCE_P, WEAK_F

AXES = ("caliper", "size_penalty", "constraints", "discard")
PICKS = {"dose_gap_mean": "the widest mean dose gap", "first_stage_f": "the largest first-stage F"}

_IMBALANCE = {"weighted": "max_std_diff_weighted", "after": "max_std_diff", "slope": "max_slope"}
VIEWS = tuple(_IMBALANCE)
_WIDE_CALIPER = 0.5  # standard deviations of the dose

AnyDesign = TypeVar("AnyDesign", bound=DesignRecord)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Generic[AnyDesign]):
    """The result of `sweep`. Row i of ``table`` describes ``designs[i]``, which is None if there is none."""

    designs: tuple[AnyDesign | None, ...]
    max_std_diff: float
    min_ks_p: float
    _pick: str
    _figures: pd.DataFrame
    view: str  # of balance, which the rule reads

    @property
    def table(self) -> pd.DataFrame:
        """A row for each setting, with whether it ``qualifies`` and whether it is ``picked``."""
        return self._figures.assign(qualifies=self._qualifies(), picked=self._figures.index == self._picked())

    @property
    def best(self) -> AnyDesign | None:
        """The qualifying design that the rule picks; None when no design qualifies."""
        row = self._picked()
        return None if row is None else self.designs[row]

    @property
    def verdict(self) -> str:
        """What the rule picked, or why it picked nothing."""
        sentences = [self._pick_in_words()]
        row = self._picked()
        if row is not None:
            sentences += [
                *self._balance_test_warnings(row),
                *self._instrument_warnings(row),
                *self._costs(row),
            ]
        return " ".join(sentences)

    def _balance_test_warnings(self, row: int) -> list[str]:
        linear, squares = self._figures.loc[row, ["balance_p", "balance_p_squares"]]
        if linear < MIN_BALANCE_P:
            failed = f"(p = {linear:.2g})"
        elif squares < MIN_BALANCE_P:
            failed = f"on squares (p = {squares:.2g})"
        else:
            design = self.designs[row]
            forced = design and forced_balance(design)
            return [forced] if forced else []
        return [f"The picked design fails the balance test {failed}: an unadjusted analysis is biased."]

    def _instrument_warnings(self, row: int) -> list[str]:
        f = self._figures.get("first_stage_f")
        if f is None or not f[row] < WEAK_F:
            return []
        warnings = [
            f"The instrument is weak in the picked design (first-stage F {f[row]:.3g}, under {WEAK_F}): "
            "intervals will be wide or unbounded, and a little bias can swamp the estimate."
        ]
        strongest = f[self._qualifies()].idxmax()
        if f[strongest] > f[row]:
            warnings.append(
                f"Picking by first_stage_f gives {self._describe(strongest)}, with F {f[strongest]:.3g}."
            )
        return warnings

    def _costs(self, row: int) -> list[str]:
        """What the picked design gave up for its separation."""
        design, costs = self.designs[row], []
        assert design is not None
        width = (design.settings.caliper or 0.0) / design.sample.doses("A sweep").std(ddof=1)
        if width >= _WIDE_CALIPER:
            costs.append(
                f"Its caliper is {width:.2g} standard deviations of the dose. So wide a caliper forces "
                "poorer matches, so the result leans more on the adjustment."
            )
        if discarded := design.stars.n_discarded:
            costs.append(
                f"It discards {discarded:,} of the {design.n_units:,} units; results hold for the rest."
            )
        return costs

    def with_rule(
        self,
        *,
        max_std_diff: float | None = None,
        min_ks_p: float | None = None,
        view: str | None = None,
        pick: str | None = None,
    ) -> Sweep[AnyDesign]:
        """The same designs under other thresholds, view or pick. Nothing is solved again."""
        max_std_diff = self.max_std_diff if max_std_diff is None else max_std_diff
        view = self.view if view is None else view_named(view, VIEWS)
        min_ks_p = self.min_ks_p if min_ks_p is None else min_ks_p
        pick = self._pick if pick is None else pick
        check_rule(max_std_diff, min_ks_p, pick, "first_stage_f" in self._figures)
        return replace(self, max_std_diff=max_std_diff, min_ks_p=min_ks_p, _pick=pick, view=view)

    def __repr__(self) -> str:
        return repr(self._digest())

    def _repr_html_(self) -> str:
        return self._digest()._repr_html_()

    @property
    def imbalance_column(self) -> str:
        """The column that the rule holds under ``max_std_diff``."""
        return _IMBALANCE[self.view]

    def _pick_in_words(self) -> str:
        rule = f"every weighted |standardized difference| under {self.max_std_diff:g}"
        if self.view == "slope":
            rule = f"every |slope on the dose within sets| under {self.max_std_diff:g}"
        elif self.view == "after":
            rule = (
                f"every |standardized difference| under {self.max_std_diff:g} and no Kolmogorov-Smirnov "
                f"p-value under {self.min_ks_p:g}"
            )
        row = self._picked()
        if row is not None:
            return (
                f"Picked {self._describe(row)}: {PICKS[self._pick]} among the designs with {rule} "
                f"({self._qualifies().sum()} of {len(self.designs)})."
            )
        if self._qualifies().any():
            return "No design is picked: none of those that qualify has a first-stage F."
        imbalance = self._figures[self.imbalance_column].dropna()
        if imbalance.empty:
            return "No design qualifies: no setting gave a design that compares different doses."
        row = imbalance.idxmin()
        least = f"{imbalance[row]:.3f}"
        if self.view == "after":
            least += f", with least p-value {format_cell(self._figures['min_ks_p'][row], 'ks_p')}"
        return (
            f"No design qualifies: none has {rule}. The least imbalance is in {self._describe(row)}: "
            f"{least}. Try smaller calipers, balance constraints or other thresholds."
        )

    def _qualifies(self) -> pd.Series:
        balanced = self._figures[self.imbalance_column] < self.max_std_diff
        if self.view != "after":  # The other views have no Kolmogorov-Smirnov p-value.
            return balanced
        return balanced & (self._figures["min_ks_p"] >= self.min_ks_p)

    def _picked(self) -> int | None:
        qualified = self._figures[self._qualifies()].dropna(subset=self._pick)
        ranked = qualified.sort_values([self._pick, self.imbalance_column], ascending=[False, True])
        return None if ranked.empty else int(ranked.index[0])

    def varied_axes(self) -> list[str]:
        axes = [axis for axis in AXES if axis in self._figures]
        return [axis for axis in axes if self._figures[axis].nunique(dropna=False) > 1] or ["caliper"]

    def setting_text(self, row: int, axis: str) -> str:
        value = self._figures[axis][row]
        if isinstance(value, str):
            return value
        return "none" if pd.isna(value) else f"{value:.0f}" if axis == "discard" else f"{value:g}"

    def settings_text(self, row: int, axes: list[str]) -> str:
        return ", ".join(f"{axis.replace('_', ' ')} {self.setting_text(row, axis)}" for axis in axes)

    def _describe(self, row: int) -> str:
        return f"row {row} ({self.settings_text(row, self.varied_axes())})"

    def _digest(self) -> pd.DataFrame:
        table = self.table
        settings = {
            axis: [self.setting_text(row, axis) for row in table.index] for axis in self.varied_axes()
        }
        notes = [
            f"{'Rows' if len(rows) > 1 else 'Row'} {listed(rows.index, len(rows))}: {message}"
            for message, rows in table.groupby("message", sort=False)
            if message
        ]
        printed = ["status", "n_sets", "HM1", "dose_gap_mean", self.imbalance_column]
        printed += ["min_ks_p"] if self.view == "after" else []
        printed += ["balance_p", "balance_p_squares"]
        printed += [name for name in ("first_stage_f", "qualifies", "picked") if name in table]
        return with_notes(pd.DataFrame(settings).join(table[printed]), [*notes, self.verdict])


def with_messages(sweep: Sweep[AnyDesign], write: Callable[[str], str]) -> Sweep[AnyDesign]:
    """The sweep with each row's message as `write` gives it."""
    return replace(sweep, _figures=sweep._figures.assign(message=sweep._figures["message"].map(write)))


def check_rule(max_std_diff: Any, min_ks_p: Any, pick: Any, has_treatment: bool) -> None:
    choice("pick", pick, PICKS)
    if pick == "first_stage_f" and not has_treatment:
        raise InputError(
            Argument("pick='first_stage_f'"), " needs a sweep with ", Argument("treatment="), "."
        )
    if not isinstance(max_std_diff, Real) or not float(max_std_diff) > 0:
        raise InputError(f"max_std_diff must be a positive number, such as 0.1, not {max_std_diff!r}.")
    if not isinstance(min_ks_p, Real) or not 0 <= float(min_ks_p) <= 1:
        raise InputError(f"min_ks_p must be between 0 and 1, such as 0.05, not {min_ks_p!r}.")
