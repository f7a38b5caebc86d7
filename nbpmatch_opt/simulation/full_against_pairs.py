"""The paper's second study: full matching against pair matching as the dose caliper widens."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from ..api.entry import solve
from ..datasets import simulated
from ..diagnostics.homogeneity import homogeneity, measure_sets, overall_measures
from ..errors import InputError
from ..io.atomic import PathLike
from ..problem.problem import Problem
from ..results.table import with_notes
from . import runner
from .checkpoint import Rows
from .study import Figure, Study, figures_table, means_with_errors

CALIPERS = (0.0, 0.1, 0.2, 0.3, 0.4)
CALIPER_PENALTY = 100_000.0
SETTINGS = {
    "quick": {"n": [2000], "confounding": [-2.0], "replicates": 3},
    "full": {"n": [500, 2000], "confounding": [-2.0, -1.0, 1.0, 2.0], "replicates": 1000},
}

_SMALL_IS_GOOD = ["nu_q25", "nu_median", "nu_q75", "nu_q90", "HM1", "HM2", "HM3", "HM4", "SS"]
_LARGE_IS_GOOD = ["dose_gap_min", "dose_gap_q25", "dose_gap_median", "dose_gap_q75"]
_MEASURES = _SMALL_IS_GOOD + _LARGE_IS_GOOD
# The paper's figures for n = 2000 and c = -2: name, design, caliper, measure, value.
_PAPER = [
    *(
        (f"sets in the full match, caliper {caliper:g}", "full", caliper, "n_sets", count)
        for caliper, count in zip(CALIPERS, (969, 964, 951, 918, 842), strict=True)
    ),
    ("median nu, pairs, caliper 0.4", "pairs", 0.4, "nu_median", 0.898),
    ("median nu, full match, caliper 0.4", "full", 0.4, "nu_median", 0.756),
    ("SS, pairs, caliper 0.4", "pairs", 0.4, "SS", 0.389),
    ("SS, full match, caliper 0.4", "full", 0.4, "SS", 0.105),
    ("mean distance before matching", "before", 0.0, "HM1", 10.0),
    ("SS before matching", "before", 0.0, "SS", 1.010),
]


def pairs_study(
    setting: str = "quick",
    *,
    replicates: int | None = None,
    n: int | Sequence[int] | None = None,
    confounding: float | Sequence[float] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Measure the optimal full match and the optimal pair match at calipers 0 to 0.4.

    Parameters
    ----------
    setting
        "quick" is 3 replicates of the case that the paper quotes (n = 2,000, ``confounding`` c = -2). "full"
        is 1,000 of all its eight cases.
    replicates, n, confounding, seed, n_jobs, checkpoint, progress
        As in `bias_study`.

    Returns
    -------
    Study
        With the tables ``replicates``, ``summary`` and ``against_paper``.
    """
    cases, replicates = runner.plan(SETTINGS, setting, replicates=replicates, n=n, confounding=confounding)
    for case in cases:
        if case["n"] % 2:
            raise InputError(f"n must be even, so that every unit can be paired, not {case['n']}.")
    table = runner.run("pairs", replicate, cases, replicates, seed, n_jobs, checkpoint, progress)
    summary = with_notes(
        means_with_errors(table, ["n", "confounding", "design", "caliper"], ["n_sets", *_MEASURES]),
        ["The measures are those of Design.homogeneity. The design 'before' is the whole sample as one set."],
    )
    return Study("Full matching against pair matching", table, summary, _against_paper(summary))


def replicate(seed: int, n: int, confounding: float) -> Rows:
    """One sample, matched in all ten ways."""
    data = simulated(n, confounding=confounding, seed=seed)
    problem = Problem.from_data(
        data, dose="dose", covariates=["x1", "x2", "x3", "x4", "x5"], caliper_penalty=CALIPER_PENALTY
    )
    rows: Rows = []
    for name, size_penalty in (("full", 0.0), ("pairs", math.inf)):
        for caliper in CALIPERS:
            variant = problem.replace(caliper=caliper, size_penalty=size_penalty)
            # Under a time limit the result would depend on the machine.
            design = solve(variant, time_limit=None, progress=False)
            measured = overall_measures(design, measure_sets(design))
            rows.append(_row(name, caliper, design.n_sets, measured))
    return [_row("before", 0.0, 1, homogeneity(design)["before"].to_dict()), *rows]


def _row(design: str, caliper: float, n_sets: int, measured: dict[str, float]) -> dict[str, object]:
    measures = {name: float(measured[name]) for name in _MEASURES}
    return {"design": design, "caliper": caliper, "n_sets": int(n_sets), **measures}


def _against_paper(summary: pd.DataFrame) -> pd.DataFrame:
    figures: list[Figure] = []
    if (2000, -2.0, "before", 0.0) in summary.index:
        quoted = summary.loc[(2000, -2.0)]
        for label, design, caliper, measure, printed in _PAPER:
            ours, error = quoted.loc[(design, caliper), [measure, f"{measure}_se"]]
            figures.append((label, printed, ours, error))
        for caliper in (0.3, 0.4):
            gain = quoted.loc[("full", caliper)] - quoted.loc[("pairs", caliper)]
            wins = (gain[_SMALL_IS_GOOD] < 0).sum() + (gain[_LARGE_IS_GOOD] > 0).sum()
            label = f"measures of {len(_MEASURES)} won by the full match, caliper {caliper:g}"
            figures.append((label, len(_MEASURES), wins, math.nan))
    return figures_table(figures, ["The paper's figures are for n = 2,000 and c = -2."])
