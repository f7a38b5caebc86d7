"""The paper's first study: does matching before regression remove bias when the model is wrong?

The response is printed as 1{exp(aX₁ + bX₂) ≤ 100} + Z + 1 + noise. That term lies between 0 and 1 and cannot
give the biases that the paper reports, so every sample is also analysed with exp(·) × 1{exp(·) ≤ 100} in its
place. These are the readings "printed" and "truncated".
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..api.entry import match
from ..arrays import Floats, Ints
from ..errors import InputError
from ..inference.statistic import Sets
from ..io.atomic import PathLike
from ..results.table import with_notes
from . import runner
from .checkpoint import Rows
from .study import Figure, Study, figures_table, means_with_errors

EFFECT = 1.0
READINGS = ("printed", "truncated")
RESPONSES = list(itertools.product(READINGS, (-0.5, 0.5), (-0.5, 0.5)))

_FULL: dict[str, Any] = {
    "n_covariates": [5, 10],
    "n": [500, 2000],
    "dose_model": ["levels", "uniform", "exponential"],
    "confounding": [-2.0, 2.0],
}
_QUOTED: dict[str, Any] = {"n_covariates": 5, "dose_model": "exponential", "confounding": 2.0}
SETTINGS = {"quick": _FULL | _QUOTED | {"replicates": 10}, "full": _FULL | {"replicates": 1000}}

_FACTORS = [*_FULL, "a", "b"]
_ESTIMATORS = ("regression", "matched")
_PAPER_BIAS = {
    ("regression", 500): 1.515,
    ("regression", 2000): 1.451,
    ("matched", 500): 0.837,
    ("matched", 2000): 0.386,
}
_PAPER_IMPROVED, _PAPER_SETTINGS = 92, 96
_RESAMPLES = 200  # enough for a standard error


def bias_study(
    setting: str = "quick",
    *,
    replicates: int | None = None,
    n: int | Sequence[int] | None = None,
    n_covariates: int | Sequence[int] | None = None,
    dose_model: str | Sequence[str] | None = None,
    confounding: float | Sequence[float] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Compare linear regression with and without a fixed effect for each set of a full match.

    Parameters
    ----------
    setting
        "quick" is 10 replicates of the case that the paper quotes, at both sample sizes. "full" is 1,000 of
        all its 96 settings.
    replicates, n, n_covariates, dose_model, confounding
        These override the setting. ``dose_model`` is "levels", "uniform" or "exponential", and
        ``confounding`` is the paper's c.
    seed
        With the factors, it fixes the results.
    n_jobs, progress
        As in `sweep`.
    checkpoint
        A file to which finished samples are added, so that they are not run again.

    Returns
    -------
    Study
        With the tables ``replicates``, ``summary`` and ``against_paper``.
    """
    factors = {"n": n, "n_covariates": n_covariates, "dose_model": dose_model, "confounding": confounding}
    cases, replicates = runner.plan(SETTINGS, setting, replicates=replicates, **factors)
    for case in cases:
        # Up to n / 2 fixed effects must leave enough degrees of freedom for the slopes.
        least = 3 * (case["n_covariates"] + 1)
        if case["n"] < least:
            raise InputError(f"n must be {least} or more for {case['n_covariates']} covariates.")
    table = runner.run("bias", replicate, cases, replicates, seed, n_jobs, checkpoint, progress)
    summary = _summary(table)
    return Study(
        "Bias of regression, with and without matching", table, summary, _against_paper(table, summary)
    )


def sample(
    seed: int, n: int, n_covariates: int, dose_model: str, confounding: float
) -> tuple[pd.DataFrame, Floats]:
    """The dose and covariates, and a column of outcomes for each of `RESPONSES`."""
    rng = np.random.default_rng(seed)
    if dose_model == "levels":
        dose = rng.integers(-2, 3, size=n).astype(float)
    elif dose_model == "uniform":
        dose = rng.uniform(1 - math.sqrt(3), 1 + math.sqrt(3), size=n)
    else:
        dose = rng.exponential(size=n)
    x = rng.standard_normal((n, n_covariates))
    x[:, 0] = 2 * x[:, 0] + confounding * dose
    outcomes = EFFECT * dose[:, None] + 1 + rng.standard_normal((n, len(RESPONSES)))
    for column, (reading, a, b) in enumerate(RESPONSES):
        power = a * x[:, 0] + b * x[:, 1]
        below = power <= math.log(100)
        outcomes[below, column] += 1 if reading == "printed" else np.exp(power[below])
    return pd.DataFrame({"dose": dose} | {f"x{k + 1}": x[:, k] for k in range(n_covariates)}), outcomes


def replicate(seed: int, n: int, n_covariates: int, dose_model: str, confounding: float) -> Rows:
    """Both estimates under every response model. A match never sees outcomes, so one serves them all."""
    data, outcomes = sample(seed, n, n_covariates, dose_model, confounding)
    # The paper brings in a dose caliper only in its second study.
    design = match(
        data, dose="dose", covariates=list(data)[1:], caliper=None, time_limit=None, progress=False
    )
    plain = _slopes(data.to_numpy(), outcomes, np.zeros(n, dtype=int))
    matched = _slopes(data.to_numpy(), outcomes, design.sets.to_numpy(dtype=int))
    return [
        {"reading": reading, "a": a, "b": b, "regression": float(plain[k]), "matched": float(matched[k])}
        for k, (reading, a, b) in enumerate(RESPONSES)
    ]


def _slopes(regressors: Floats, outcomes: Floats, labels: Ints) -> Floats:
    """The first regressor's coefficient for each outcome, with an intercept for each label."""
    order, sets = np.argsort(labels, kind="stable"), Sets(np.unique(labels, return_counts=True)[1])
    return np.linalg.lstsq(sets.demeaned(regressors[order]), sets.demeaned(outcomes[order]))[0][0]


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    by = ["reading", *_FACTORS]
    measures: dict[str, pd.Series] = {}
    for estimator in _ESTIMATORS:
        error = table[estimator] - EFFECT
        measures |= {
            f"{estimator}_bias": error,
            f"{estimator}_mae": error.abs(),
            f"{estimator}_mse": error**2,
        }
    summary = means_with_errors(table.assign(**measures), by, list(measures))
    summary = summary.join(table.groupby(by)[list(_ESTIMATORS)].std().add_suffix("_sd"))
    return with_notes(summary, ["mae: mean absolute error. mse: mean squared error. sd: of the estimates."])


def _against_paper(table: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    figures: list[Figure] = []
    for reading in READINGS:
        for measure, label in (("bias", "bias"), ("mae", "mean absolute error")):
            for (estimator, n), printed in _PAPER_BIAS.items():
                key = (reading, 5, n, "exponential", 2.0, 0.5, -0.5)
                if key in summary.index:
                    ours, error = summary.loc[key, [f"{estimator}_{measure}", f"{estimator}_{measure}_se"]]
                    figures.append((f"{reading}: {label}, {estimator}, n = {n}", printed, ours, error))
        in_paper = table[(table["reading"] == reading) & table[list(_FULL)].isin(_FULL).all(axis=1)]
        if in_paper.groupby(_FACTORS).ngroups == _PAPER_SETTINGS:
            figures += _improved(in_paper, reading)
    notes = [
        "The paper's biases are for 5 covariates, an exponential dose and (c, a, b) = (2, 0.5, -0.5). Each "
        "is set beside both our bias and our mean absolute error, under both readings of the response."
    ]
    return figures_table(figures, notes)


def _improved(table: pd.DataFrame, reading: str) -> list[Figure]:
    """In how many settings matching helps, with a standard error from resampling the replicates."""
    estimates = table.pivot(index="replicate", columns=_FACTORS, values=list(_ESTIMATORS))
    errors = np.stack([estimates[estimator].to_numpy() for estimator in _ESTIMATORS]) - EFFECT
    count = errors.shape[1]
    resampled = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), size=_RESAMPLES)
    weights = np.vstack([np.ones(count), resampled])
    lower = {}
    for name, values in (("bias", errors), ("mean absolute error", abs(errors)), ("MSE", errors**2)):
        regression, matched = abs(weights @ values)
        lower[name] = matched < regression
    lower["bias and MSE"] = lower["bias"] & lower["MSE"]
    figures: list[Figure] = []
    for name, better in lower.items():
        totals = better.sum(axis=1)  # The first is that of the replicates as they are.
        label = f"{reading}: settings of {_PAPER_SETTINGS} with lower {name}"
        figures.append((label, _PAPER_IMPROVED, totals[0], totals[1:].std() if count > 1 else math.nan))
    return figures
