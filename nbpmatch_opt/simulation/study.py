"""What a simulation study returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..results.table import with_notes

# A figure's name, the paper's value, ours, and the Monte Carlo standard error of ours.
Figure = tuple[str, float, float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study's results. A column ending in ``_se`` is the Monte Carlo standard error of its namesake.

    Attributes
    ----------
    replicates
        Every measurement, with its factors and replicate number.
    summary
        Averages over replicates, a row for each combination of factors.
    against_paper
        Each figure that the paper prints and this run covers, beside ours.
    """

    title: str
    replicates: pd.DataFrame
    summary: pd.DataFrame
    against_paper: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self._heading}\n\n{self._headline!r}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._heading}</b></p>{self._headline._repr_html_()}"

    @property
    def _heading(self) -> str:
        return f"{self.title} (replicates: {self.replicates['replicate'].nunique():,})"

    @property
    def _headline(self) -> pd.DataFrame:
        return self.against_paper if len(self.against_paper) else self.summary


def figures_table(figures: list[Figure], notes: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(figures, columns=["figure", "paper", "ours", "ours_se"]).set_index("figure")
    return with_notes(table, [*notes, "The summary (--out on the command line) holds every case."])


def means_with_errors(table: pd.DataFrame, by: list[str], measures: list[str]) -> pd.DataFrame:
    groups = table.groupby(by)[measures]
    both = groups.mean().join(groups.sem().add_suffix("_se"))
    return both[[name + suffix for name in measures for suffix in ("", "_se")]]
