"""The randomization test of a proportional effect (Zhang, Mackay and Baiocchi, section 8.4)."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..results.record import DesignRecord
from ..results.table import p_value_text
from .arguments import checked_effect
from .null import NO_INFORMATION, ROUGHLY_NORMAL, NullDistribution, null_for_test
from .observations import Variables
from .prepared import NO_COMMON_SHIFT, PreparedTest, TestOptions
from .result import METHOD_NAMES, Result

_ROUNDING = 1e-10  # of the statistic's SD: a smaller null mean prints as 0


@dataclass(frozen=True, repr=False)
class RandomizationTest(Result):
    """What `Design.test` found. ``draws`` and ``standard_error`` (the p-value's) are for Monte Carlo only."""

    outcome: str
    treatment: str
    effect: float
    alternative: str
    statistic: float
    null_mean: float
    null_sd: float
    p_value: float
    method: str
    draws: int | None
    standard_error: float | None
    n_units: int
    n_sets: int
    _null: NullDistribution = field(compare=False)

    @property
    def null_distribution(self) -> pd.Series:
        """Probabilities, indexed by ascending values of the statistic; for "normal", on an even grid."""
        excess, chances = self._null.distribution()
        index = pd.Index(self.null_mean + excess / self.n_units**2, name="statistic")
        return pd.Series(chances, index=index, name="probability")

    def _facts(self) -> tuple[str, dict[str, str]]:
        method = METHOD_NAMES[self.method]
        if self.draws is not None:
            method += f", {self.draws:,} draws; standard error of the p-value {self.standard_error:.2g}"
        direction = {"less": "falls", "greater": "rises", "two-sided": "rises or falls"}[self.alternative]
        adjusted = "the outcome" if self.effect == 0 else "outcome - effect × treatment"
        null_mean = 0 if abs(self.null_mean) < _ROUNDING * self.null_sd else self.null_mean
        return f"Randomization test: {self.n_units:,} units in {self.n_sets:,} sets", {
            "null": f"the effect of {self.treatment} on {self.outcome} is {self.effect:g}",
            "alternative": f"{self.alternative} ({adjusted} {direction} with the dose)",
            "statistic": f"{self.statistic:.7g} (null mean {null_mean:.7g}, SD {self.null_sd:.3g})",
            "p-value": p_value_text(self.p_value, self._null.floor(self.alternative)),
            "method": method,
        }

    def _method(self) -> str:
        return (
            f"The effect of {self.treatment} on {self.outcome} was tested by permuting the doses within sets "
            f"({METHOD_NAMES[self.method]})."
        )


def randomization_test(
    design: DesignRecord, variables: Variables, options: TestOptions, effect: float
) -> RandomizationTest:
    """The work of `Design.test`, which describes the arguments."""
    options.check_choices()
    effect = checked_effect(effect)
    test = PreparedTest(design, variables, options)
    notes = test.opening_notes()
    statistic = test.statistic_at(effect)
    null = null_for_test(options.method, statistic, test.draws, test.seed, notes)
    if statistic.sd == 0:
        notes.append(NO_INFORMATION)
    elif null.method == "normal" and not statistic.nearly_normal:
        notes.append(ROUGHLY_NORMAL)
    if effect and test.is_tied:
        notes.append(NO_COMMON_SHIFT)
    scale = len(test.given.units) ** 2
    return RandomizationTest(
        outcome=test.given.outcome_name,
        treatment=test.given.treatment_name,
        effect=effect,
        alternative=options.alternative,
        statistic=statistic.total / scale,
        null_mean=(statistic.total - statistic.excess) / scale,
        null_sd=statistic.sd / scale,
        p_value=null.p_value(options.alternative),
        method=null.method,
        draws=None if null.draws is None else len(null.draws),
        standard_error=null.standard_error(options.alternative),
        n_units=len(test.given.units),
        n_sets=len(test.given.sets),
        notes=tuple(notes),
        _null=null,
        _scope=test.scope,
    )
