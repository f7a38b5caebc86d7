"""`Design`, the front door to a result, and `load`.

Each method imports its layer when called, so that a match does not wait for statistics or plotting to load.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError
from ..results.record import center_flags
from ..results.summary import Summary, summarize
from .design_inference import InferenceMethods

if TYPE_CHECKING:
    from ..diagnostics.balance_columns import Names
    from ..diagnostics.labels import Labels
    from ..diagnostics.table_one import Levels
    from ..diagnostics.table_one_files import TableOne
    from ..inference.result import Result
    from ..io.atomic import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Design(InferenceMethods):
    """Matched sets that the verifier has checked, with a lower bound on the best objective.

    Attributes
    ----------
    bound
        No design that meets the constraints has a lower objective, or a higher one if a model maximizes it.
    gap
        (objective - bound) / objective, leaving caliper penalties and huge prices out of the divisor.
    status
        "optimal", "within_gap" or "time_limit"; "supplied" for sets that were found elsewhere.
    engine, seconds
        What found the sets, and how long it took.
    settings
        The problem's arguments, under the names that `match` gives them.
    bound_scope
        What the bound covers.
    unconstrained_objective
        The optimum without the side constraints, if there are any and it is known.
    notes
        Anything else worth knowing, such as dropped rows or an interrupted search.
    """

    @property
    def weights(self) -> pd.Series:
        """Each row's weight: its set's size over the number on its side of the set's median dose.

        A row in no set, or in a set with a single dose, weighs 0. With clusters, both counts are of rows.
        """
        from ..diagnostics.balance import row_weights

        return pd.Series(row_weights(self), self.sample.data.index, name="weight")

    def matched_data(
        self, *, set_column: str = "set", center_column: str = "center", weight_column: str | None = None
    ) -> pd.DataFrame:
        """Every input row, in order, with its set number (`<NA>` if none) and whether it is a center.

        Parameters
        ----------
        set_column, center_column
            Names for the two new columns.
        weight_column
            A name for a further column, which holds `weights`.

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
        >>> list(design.matched_data().columns[-2:])
        ['set', 'center']
        """
        data = self.sample.data.drop(columns=list(self.settings.computed), errors="ignore")
        names = {"set_column": set_column, "center_column": center_column}
        if weight_column is not None:
            if not isinstance(weight_column, str):
                raise InputError(f"weight_column must be a name, such as 'weight', not {weight_column!r}.")
            names["weight_column"] = weight_column
        for argument, name in names.items():
            if name in data.columns:
                raise InputError(
                    f"The data already has a column {name!r}. Pass another name as `{argument}`."
                )
            data[name] = False  # so that two equal names are refused too
        data[set_column] = self.sets.array
        data[center_column] = center_flags(self)
        if weight_column is not None:
            data[weight_column] = self.weights.to_numpy()
        return data

    def summary(self) -> Summary:
        """Set sizes, dose separation, the worst balance, the proof, and what each constraint achieved."""
        from ..diagnostics.balance import worst_balance
        from ..diagnostics.left_out import most_unlike_discards

        return summarize(self, worst_balance(self), most_unlike_discards(self))

    def balance(
        self,
        *,
        covariates: Names = None,
        squares: bool = False,
        interactions: bool = False,
        by: Hashable = "cluster",
        view: str = "weighted",
    ) -> pd.DataFrame:
        """The balance table: a row for each covariate or level of a category, and six groups of columns.

        It prints ``before`` and one `view`, and holds them all.

        - ``before``: all units, split by dose into the most even halves.
        - ``after``: each set is split at its own median dose; a unit counts once.
        - ``comparisons``: the two ends of each center-leaf comparison; a center counts once per leaf.
        - ``dose_correlation``: Pearson's, ``overall`` and ``within_sets`` (set means removed).
        - ``weighted``: the split of ``after`` under `Design.weights`, so that a set counts equally on both
          sides. It adds ``variance_ratio`` (high over low), ``ks`` (the largest gap between the distribution
          functions) and each side's effective sample size.
        - ``slope``: the column's slope on the dose, in standard deviations of both, ``overall`` and
          ``within_sets``. The latter is the bias that the column can put into `Design.average_effect`.

        ``low`` and ``high`` are means, ``std_diff`` is (high - low) over the whole sample's standard
        deviation, and ``ks_p`` is the two-sample Kolmogorov-Smirnov p-value.

        Parameters
        ----------
        covariates
            Any columns of the data. By default, those matched on and those in balance constraints.
        squares, interactions
            Add rows for those terms, with numbers measured from their means.
        by
            A column, such as sex, gives the table for each of its levels, with mixed sets split. For a
            design of clusters, "cluster" or "row" says which of those counts once.
        view
            The group that is printed beside ``before``, or "all".

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
        >>> list(design.balance()["weighted"].columns[:3])
        ['low', 'high', 'std_diff']
        """
        from ..diagnostics.balance import balance

        return balance(
            self, covariates=covariates, squares=squares, interactions=interactions, by=by, view=view
        )

    def table_one(
        self,
        covariates: Names = None,
        *,
        labels: Labels = None,
        medians: Names = None,
        levels: Levels = None,
        view: str = "weighted",
        by: Hashable = "cluster",
    ) -> TableOne:
        """Table 1 of a paper: low and high doses, before and after matching, as mean (SD) or n (%).

        Parameters
        ----------
        covariates, by
            As in `balance`. The dose has a row too.
        labels
            Words for columns, as in ``{"age": "Age, years"}``. By default, those of a Stata or SPSS file.
        medians
            Columns to show as median [quartiles]. The dose may be one.
        levels
            The level to show a column by, as in ``{"sex": "female"}``. By default a column with two levels
            is shown by the later one.
        view
            Which view of `balance` is shown after matching: "weighted", "after" or "comparisons".

        Returns
        -------
        pandas.DataFrame
            With ``save(path)``, which writes LaTeX (.tex), Word (.docx), HTML, xlsx or CSV.

        Examples
        --------
        >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "teaching"])
        >>> list(design.table_one(labels={"beds": "Beds"}).index)
        ['n', 'preference', 'Beds', 'teaching']
        """
        from ..diagnostics.table_one import table_one

        return table_one(self, covariates, labels, view, by, medians, levels)

    def homogeneity(self, *, by_set: bool = False) -> pd.DataFrame:
        """The paper's measures of a design, ``before`` and ``after`` matching.

        For a set, ``nu`` is the mean distance over its pairs, ``nu_star`` that from its center to its leaves,
        ``nu_star_best`` the least ``nu_star`` over all choices of center, and ``dose_gap`` the mean absolute
        center-minus-leaf difference in dose. Distances carry no caliper or size penalty.

        HM1 and HM2 average ``nu``, and HM3 and HM4 ``nu_star_best``: first with equal weights, then with
        weights size - 1. SS sums, over covariates in their own units, the squared mean high-minus-low
        difference.

        Before matching, the whole sample is one set, and quantiles are over all pairs of units. Where pairs
        are too many, a seeded sample stands in for them, and the column ``sampled`` says so.

        Parameters
        ----------
        by_set
            Give a row for each set instead.
        """
        from ..diagnostics.homogeneity import homogeneity

        return homogeneity(self, by_set=by_set)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Matched design report",
        covariates: Names = None,
        results: Result | Iterable[Result] = (),
        labels: Labels = None,
        medians: Names = None,
        levels: Levels = None,
        view: str = "weighted",
        individuals: bool = False,
    ) -> Path:
        """Write a supplement: methods, the flow of units, Table 1, balance, results and the proof.

        Parameters
        ----------
        path
            The HTML file. It needs no other file, no network and no script.
        title
            The page's heading.
        covariates
            As in `balance`.
        results
            What this design's methods of inference returned. Without them the page shows no outcome.
        labels, medians, levels, view
            As in `table_one`. The view is that of Table 1, the Love plot and the verdict on balance.
        individuals
            True lets the page name and draw single units: their ids in notes, the discarded units, the least
            homogeneous sets and the plot of the sets' structure.
        """
        from ..report.report import report

        return report(
            self,
            path,
            title=title,
            covariates=covariates,
            results=results,
            labels=labels,
            medians=medians,
            levels=levels,
            view=view,
            individuals=individuals,
        )

    def randomize(
        self, arms: int | Iterable[Hashable] | Mapping[Hashable, float] = 2, *, seed: int | None = None
    ) -> pd.Series:
        """Assign the matched units to arms at random, as near to the ratio as can be in each set and in all.

        Parameters
        ----------
        arms : int, list or dict
            The number of arms, which are then numbered from 0; their names; or their names and a ratio, such
            as ``{"treated": 2, "control": 1}``.
        seed : int, optional
            The same seed gives the same assignment. By default a fresh one is drawn.

        Returns
        -------
        pandas.Series
            Each row's arm, on the input's index, and missing for a row in no set. Named arms are an
            ordered category. ``attrs["seed"]`` holds the seed.
        """
        from ..inference.allocation import randomize

        return randomize(self, arms, seed)

    def save(self, path: PathLike, *, covariates: bool = True) -> None:
        """Write the design as JSON, with the ids, the dose and the covariates that it used alone.

        Parameters
        ----------
        path
            The file. A name that ends in ".gz" is compressed.
        covariates
            If False, the file holds only a fingerprint of the covariates and the constraints' columns, and
            balance needs `load(path, data=...)`.
        """
        from ..results import saving

        saving.save(self, path, covariates=covariates)


def load(path: PathLike, data: Any = None) -> Design:
    """Read a design that `Design.save` wrote. Nothing in the file is executed.

    Parameters
    ----------
    path
        The file.
    data
        A table to join to it, by id and in any row order. Its other columns can then serve as outcomes, and
        `sets` follows its index. Columns that the design used must be unchanged.

    Returns
    -------
    Design
        The verified sets, with their bound.

    Examples
    --------
    >>> design = nbp.match(nbp.datasets.hospitals().head(80), "preference", ["beds", "nurses"])
    >>> design.save("design.json")
    >>> nbp.load("design.json").objective == design.objective
    True
    """
    from ..results import loading

    record = loading.load(path, data)
    return Design(**{field.name: getattr(record, field.name) for field in fields(record)})
