"""A dose-response curve as a result."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..results.table import p_value_text, ratio_text
from .curve_fit import Curve
from .regression_result import FAMILIES
from .result import Result

_PRINTED_DOSES, _MOST_PRINTED_IN_FULL = 6, 12


@dataclass(frozen=True, repr=False, eq=False)
class DoseResponse(Result):
    """What `Design.dose_response` found.

    ``table`` has the mean outcome at each dose, less that at ``reference``. For the families "binomial" and
    "cox" those figures are logarithms, and ``table`` adds their ratios.
    """

    outcome: str
    treatment: str
    reference: float
    p_value: float
    nonlinear_p_value: float
    level: float
    family: str
    n_units: int
    n_sets: int
    table: pd.DataFrame
    _curve: Curve
    _drawn: pd.DataFrame  # the table at every dose, even if only some were asked for
    _doses: Floats  # of the units that inform the curve

    def _facts(self) -> tuple[str, dict[str, str]]:
        ratio = FAMILIES[self.family][1]
        facts = {
            "shown": f"{ratio or 'difference in the mean'} against {self.treatment} {self.reference:.6g}, "
            f"with its {100 * self.level:g}% interval"
        }
        table = self.table[self.table["dose"] != self.reference].dropna()
        if len(table) > _MOST_PRINTED_IN_FULL:
            table = table.iloc[np.linspace(0, len(table) - 1, _PRINTED_DOSES).round().astype(int)]
        for dose, *figures in table[["dose", "estimate", "lower", "upper"]].itertuples(index=False):
            texts = [ratio_text(np.exp(each)) if ratio else f"{each:.4g}" for each in figures]
            facts[f"at {dose:.6g}"] = "{} [{}, {}]".format(*texts)
        facts["p-value"] = f"{p_value_text(self.p_value)} (for any dependence on the dose)"
        if not math.isnan(self.nonlinear_p_value):
            facts["nonlinear p-value"] = f"{p_value_text(self.nonlinear_p_value)} (for a bend)"
        if len(knots := self._curve.basis.knots):
            facts["knots"] = ", ".join(f"{knot:.3g}" for knot in knots)
        title = f"Dose-response curve for {self.outcome}"
        return f"{title}: {self.n_units:,} units in {self.n_sets:,} sets", facts

    def _method(self) -> str:
        shape = "a natural cubic spline" if len(self._curve.basis.knots) else "an indicator for each level"
        return (
            f"The dose-response curve for {self.outcome} was estimated by {FAMILIES[self.family][0]}, with "
            f"{shape} for the dose and a simultaneous {100 * self.level:g}% band."
        )
