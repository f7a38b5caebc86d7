"""The report's sections on balance: Table 1, the Love plot, the verdict, and every view in full."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from .. import plots
from ..diagnostics.balance import balance_on
from ..diagnostics.balance_columns import Columns, Names, forced_balance
from ..diagnostics.labels import Labeller, Labels
from ..diagnostics.subgroups import Subgroup
from ..diagnostics.table_one import Levels, table_one
from ..diagnostics.thresholds import MAX_STD_DIFF, MIN_BALANCE_P, MIN_KS_P
from ..errors import listed
from ..inference import BalanceTest
from ..inference.covariate_balance import TooManyTermsError, balance_test_on, squares_test_on
from ..inference.result import facts_of
from ..plots.drawing import love_size
from ..results.record import DesignRecord
from ..results.table import notes_of
from . import page

_VIEW_NAMES = {
    "after": "unweighted view",
    "weighted": "weighted view",
    "comparisons": "view over comparisons",
}


class BalanceSections:
    """The template's values for one design, judged in one view."""

    def __init__(
        self,
        design: DesignRecord,
        columns: Columns,
        labels: Labels,
        view: str,
        medians: Names,
        levels: Levels,
    ) -> None:
        self._medians, self._levels = medians, levels
        self._design, self._columns, self._labels, self._view = design, columns, labels, view
        self._label = Labeller(design, labels)
        self._table = balance_on(design, columns)
        self._tests: list[BalanceTest] = []  # on the covariates, and then on any squares
        self._why_untested = None
        try:
            self._tests += filter(None, [balance_test_on(design, columns), squares_test_on(design, columns)])
        except TooManyTermsError as error:
            self._why_untested = error.message

    def content(self) -> dict[str, Any]:
        flagged = _flagged(self._table)

        def part(*groups: str) -> page.Grid:
            return page.grid(self._table[list(groups)], flagged[list(groups)], self._label)

        return {
            "tables_one": self._tables_one(),
            "love": self._love(),
            "verdict": self._verdict(),
            "failed": self._test_fails(),
            "points": self._points(),
            "views": self._table.attrs["views"],
            "view": self._view,
            "before": part("before"),
            "after": part(self._view),
            "slopes": part("slope"),
            "caveats": self._table.attrs["caveats"],
            "test": self._test(),
        }

    def in_subgroups(self, subgroups: list[Subgroup]) -> page.Grid:
        """The standardized differences after matching, with a column for each level."""
        tables = {
            self._label(each.name): balance_on(self._design, self._columns, subgroup=each)[self._view]
            for each in subgroups
        }
        table = pd.concat(tables, axis=1).xs("std_diff", axis=1, level=1, drop_level=False)
        return replace(page.grid(table, _flagged(table), self._label), groups=[(name, 1) for name in tables])

    def _tables_one(self) -> list[dict[str, Any]]:
        has_rows = self._design.sample.members is not None and self._view != "comparisons"
        titles = {"cluster": "By cluster", "row": "By row"} if has_rows else {"cluster": None}
        found = []
        for by, title in titles.items():
            table = table_one(
                self._design, list(self._columns), self._labels, self._view, by, self._medians, self._levels
            )
            differences = table.xs("std_diff", axis=1, level=1, drop_level=False)
            flagged = _flagged(differences).reindex(columns=table.columns, fill_value=False)
            found.append(
                {
                    "title": title,
                    "table": page.grid(table, flagged, as_figures=True),
                    "notes": notes_of(table),
                }
            )
        return found

    def _love(self) -> str:
        options: dict[str, Any] = {
            "covariates": self._columns,
            "labels": self._labels,
            "view": self._view,
            "binary": "once",
        }
        size = love_size(map(self._label, self._table.index))
        return page.image(lambda ax: plots.love(self._design, ax=ax, **options), size)

    def _test_fails(self) -> bool:
        return any(test.p_value < MIN_BALANCE_P for test in self._tests)

    def _verdict(self) -> str:
        """The rule and the test in one breath, so that neither is read without the other."""
        if self._table[self._view, "std_diff"].isna().all():
            return "Balance cannot be judged: no set has two different doses."
        failing = list(map(self._label, self._table.index[_flagged(self._table)[self._view].any(axis=1)]))
        rule = f"every standardized difference under {MAX_STD_DIFF}"
        if self._view == "after":
            rule += f", no Kolmogorov-Smirnov test significant at {MIN_KS_P}"
        missed = f"The balance rule ({rule}) is not met by {listed(failing)}."
        p_values = "; on squares, ".join(test._p_value_in_words(2) for test in self._tests)
        if self._test_fails():
            return (
                f"The design fails the balance test ({p_values}): the covariates still move with the "
                "dose within sets, so an unadjusted analysis would be biased. "
                + (missed if failing else f"The usual rule ({rule}) does not detect this.")
            )
        sentences = [missed if failing else f"The balance rule ({rule}) is met."]
        if self._tests:
            sentences.append(
                f"The balance test ({p_values}) finds no sign that the covariates move with the dose "
                "within sets."
            )
            sentences += filter(None, [forced_balance(self._design)])
        return " ".join(sentences)

    def _points(self) -> list[str]:
        before, after = (self._table[name, "std_diff"].abs() for name in ("before", self._view))
        if after.isna().all():
            return []
        slope = self._table["slope"].abs()
        return [
            f"The largest absolute standardized difference is {before.max():.3f} before matching and "
            f"{after.max():.3f} after ({self._label(after.idxmax())}).",
            f"The steepest slope on the dose, in standard deviations of both, is "
            f"{slope['overall'].max():.3f} before matching and {slope['within_sets'].max():.3f} within sets.",
            f"Balance is judged in the {_VIEW_NAMES[self._view]}.",
        ]

    def _test(self) -> dict[str, Any]:
        if not self._tests:
            return {"facts": None, "notes": [self._why_untested]}
        test, *squares = self._tests
        facts = facts_of(test)[1]
        del facts["largest z"]  # The table has them all.
        if squares:
            facts["on squares alone"] = squares[0]._p_value_in_words(4)
        notes = [*notes_of(test.table), *test.notes]
        return {"facts": facts, "table": page.grid(test.table, label=self._label), "notes": notes}


def _flagged(table: pd.DataFrame) -> pd.DataFrame:
    statistic = table.columns.get_level_values(1)
    large_difference = (table.abs() >= MAX_STD_DIFF) & (statistic == "std_diff")
    small_p_value = (table < MIN_KS_P) & (statistic == "ks_p")
    return large_difference | small_p_value
