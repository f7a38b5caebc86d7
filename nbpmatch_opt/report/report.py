"""One self-contained HTML page about a design, for a co-author to read."""

from __future__ import annotations

import contextlib
import math
import os
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import plots
from ..diagnostics.balance import balance_on
from ..diagnostics.balance_columns import Columns, Names, chosen_columns
from ..diagnostics.high_low import dose_gaps, require_sets
from ..diagnostics.homogeneity import homogeneity, measure_sets
from ..diagnostics.sweep import MAX_STD_DIFF, MIN_KS_P
from ..diagnostics.table import format_cell, notes_of
from ..errors import InputError, listed
from ..io.atomic import atomic_write, check_writable
from ..plots.drawing import love_size
from . import page

if TYPE_CHECKING:
    from ..design.design import Design

TITLE = "Matched design report"
_PACKAGES = ("nbpmatch-opt", "numpy", "scipy", "pandas", "pyomo", "highspy", "ortools", "numba", "matplotlib")
_MISSING = {
    "error": "none",
    "indicator": "imputed, and matched on whether they are missing",
    "drop": "their rows are left out",
}
_HEADINGS = {
    "before": "Before matching",
    "after": "After matching",
    "comparisons": "Over comparisons",
    "dose_correlation": "Correlation with the dose",
    "low": "Low dose",
    "high": "High dose",
    "std_diff": "Std. diff.",
    "ks_p": "KS p",
    "overall": "Overall",
    "within_sets": "Within sets",
    "dose_gap": "Dose gap",
} | {
    name: name.capitalize()
    for name in (
        "covariate",
        "measure",
        "sampled",
        "constraint",
        "limit",
        "achieved",
        "met",
        "set",
        "size",
        "center",
    )
}


def report(
    design: Design,
    path: str | os.PathLike[str],
    *,
    title: str = TITLE,
    covariates: Names = None,
) -> Path:
    """Write the settings, constraints, proof of optimality, balance, homogeneity and plots to ``path``.

    The page needs no other file, no network and no script. ``covariates`` is as in `Design.balance`.
    """
    check_report_path(path)
    require_sets(design, "A report")
    columns = chosen_columns([design], covariates)
    table = balance_on(design, columns) if columns and design._sample.dose is not None else None
    parts = [
        *_overview(design, table),
        *_settings(design),
        *_constraints(design),
        *_optimality(design),
        *_balance(design, table, columns),
        *_sets(design),
        *_homogeneity(design),
        *_software(),
    ]
    with atomic_write(path) as file:
        file.write(page.page(title, parts).encode("utf-8", "replace"))
    return Path(path).expanduser()


def check_report_path(path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page: give a path that ends in .html, not {str(path)!r}.")
    check_writable(path)


def _overview(design: Design, table: pd.DataFrame | None) -> Iterator[str]:
    sizes, unmatched = design._stars.sizes, int(design.sets.isna().sum())
    span = f"{sizes.min():,}" + (f" to {sizes.max():,}" if sizes.max() > sizes.min() else "")
    sets = f"{len(sizes):,} sets" if len(sizes) > 1 else "one set"
    points = [
        f"{sizes.sum():,} units are matched in {sets} of size {span}; "
        + (f"left unmatched: {unmatched:,}." if unmatched else "none is left out."),
        _proof(design),
    ]
    points += [f"Violation: {text}." for text in design.violations]
    if table is not None and table["after", "std_diff"].notna().any():
        before, after = (table[view, "std_diff"].abs() for view in ("before", "after"))
        failing = table.index[_flagged(table)["after"].any(axis=1)]
        points += [
            f"The largest absolute standardized difference is {before.max():.3f} before matching and "
            f"{after.max():.3f} after ({after.idxmax()}).",
            f"The balance rule (every standardized difference under {MAX_STD_DIFF}, no Kolmogorov-Smirnov "
            f"test significant at {MIN_KS_P}) is "
            + (f"not met by {listed(failing)}." if len(failing) else "met."),
        ]
    if design._sample.dose is not None:
        gap = format_cell(dose_gaps(design).mean())
        points.append(f"In the average set, the center and its leaves differ in dose by {gap}.")
    yield page.bullets([*points, *design.notes])
    yield page.element(
        "p",
        "Each matched set has one center and one or more leaves, similar in covariates and different in "
        "dose. A comparison is a center with one of its leaves. The method is that of a paper by Zhang, "
        "Mackay and Baiocchi, “Statistical matching and subclassification with a continuous dose”.",
    )


def _proof(design: Design) -> str:
    if design.status == "supplied":
        return "These sets were supplied and scored, not solved for: nothing is claimed about optimality."
    if design.status == "optimal":
        return "The design is proved optimal, to one part in a million."
    stop = "The search was stopped early. " if design.status == "time_limit" else ""
    return f"{stop}The design is not proved optimal: its gap is {100 * design.gap:.3g}%."


def _settings(design: Design) -> Iterator[str]:
    settings = design.settings
    values = {
        "Dose": settings.dose,
        "Covariates": settings.covariates,
        "Id": settings.id,
        "Distance": "mahalanobis (squared)" if settings.distance == "mahalanobis" else settings.distance,
        "Covariate weights": settings.weights,
        "Missing covariates": _MISSING[settings.missing],
        "Dose caliper": settings.caliper,
        "Caliper penalty": "inf (a hard caliper)"
        if settings.caliper_penalty == math.inf
        else settings.caliper_penalty,
        "Size penalty": settings.size_penalty,
        "Objective": settings.objective,
        "Set weight": settings.set_weight,
    }
    yield page.element("h2", "Settings")
    yield page.facts({name: _in_words(value) for name, value in values.items()})


def _in_words(value: Any) -> str:
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, Mapping):
        value = [f"{key} = {_in_words(item)}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        words = [_in_words(item) for item in value]
        return ("; " if "," in "".join(words) else ", ").join(words) or "none"
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _constraints(design: Design) -> Iterator[str]:
    yield page.element("h2", "Constraints")
    if design.constraints.empty:
        yield page.element("p", "No side constraints were asked for.")
        return
    table = design.constraints.set_index("constraint")
    yield page.table(table, headings=_HEADINGS, flagged=pd.DataFrame(dict.fromkeys(table, ~table["met"])))
    if (free := design.unconstrained_objective) is not None:
        yield page.element(
            "p",
            f"The objective is {design.objective:,.7g} with them, and {free:,.7g} at best without.",
        )


def _optimality(design: Design) -> Iterator[str]:
    yield page.element("h2", "Proof of optimality")
    values = {"Objective": f"{design.objective:,.10g}", "Status": design.status}
    explanation = _proof(design)
    if design.status != "supplied":
        explanation += (
            " The objective is the design's total distance, with any penalties. No design under these "
            "settings costs less than the lower bound, and the gap is the relative difference between the "
            "two, leaving out caliper penalties that no design avoids."
        )
        values |= {
            "Lower bound": f"{design.bound:,.10g}",
            "Gap": f"{design.gap:.3g}",
            "The bound covers": design.bound_scope,
            "Engine": design.engine,
        }
    yield page.element("p", explanation)
    yield page.facts(values)


def _flagged(table: pd.DataFrame) -> pd.DataFrame:
    statistic = table.columns.get_level_values(1)
    return ((table.abs() >= MAX_STD_DIFF) & (statistic == "std_diff")) | (
        (table < MIN_KS_P) & (statistic == "ks_p")
    )


def _balance(design: Design, table: pd.DataFrame | None, columns: Columns) -> Iterator[str]:
    yield page.element("h2", "Balance")
    if table is None:
        lacking = "doses" if design._sample.dose is None else "covariates"
        yield page.element("p", f"Balance does not apply: the design has no {lacking}.")
        return
    yield page.figure(
        lambda ax: plots.love(design, ax=ax, covariates=columns),
        love_size(table.index),
        f"Love plot: standardized differences before and after matching. Dashed lines mark ±{MAX_STD_DIFF}.",
    )
    before, after, comparisons, _, *caveats = notes_of(table)
    views = {
        "High-dose and low-dose units": (["before", "after"], [before, after]),
        "Center-leaf comparisons": (["comparisons", "dose_correlation"], [comparisons]),
    }
    for heading, (groups, notes) in views.items():
        yield page.element("h3", heading)
        parts = (note.partition(": ") for note in notes)
        yield page.element("p", " ".join(f"{_HEADINGS[view]}: {text}" for view, _, text in parts))
        yield page.table(table[groups], headings=_HEADINGS, flagged=_flagged(table)[groups])
    definitions = [
        "Low dose and high dose are means; for a level of a category, shares. A standardized difference is "
        "high minus low, over the whole sample's standard deviation. KS p is the Kolmogorov-Smirnov p-value. "
        "The correlation within sets is taken after removing each set's means.",
        f"Marked: standardized differences of {MAX_STD_DIFF} or more in size, and p-values under {MIN_KS_P}.",
    ]
    yield page.bullets([*definitions, *caveats], small=True)


def _sets(design: Design) -> Iterator[str]:
    sample = design._sample
    yield page.element("h2", "Matched sets")
    figures = [page.figure(lambda ax: plots.set_sizes(design, ax=ax), (4.7, 3.4), "Sets by size.")]
    if sample.dose is not None:
        caption = "Sets by mean difference in dose between center and leaves."
        figures.append(page.figure(lambda ax: plots.dose_gaps(design, ax=ax), (4.7, 3.4), caption))
    yield page.beside(*figures)
    if sample.dose is not None and sample.covariates.shape[1]:
        caption = "Match structure: a line joins each leaf to its center. A steep line is a close match."
        yield page.figure(lambda ax: plots.structure(design, ax=ax), (9.5, 4.8), caption)
    if len(unmatched := sample.ids[design._stars.labels < 0]):
        yield page.element("p", f"Discarded: {listed(unmatched, most=20)}.")


def _homogeneity(design: Design) -> Iterator[str]:
    table = homogeneity(design)
    sampled = (table["sampled"] != "no").any()
    yield page.element("h2", "Homogeneity")
    yield page.element("p", "Smaller distances (HM, nu) and a smaller SS are better; so are wider dose gaps.")
    yield page.table(table if sampled else table.drop(columns="sampled"), headings=_HEADINGS)
    yield page.bullets(notes_of(table), small=True)
    worst = measure_sets(design).nlargest(5, "nu_star")[["center", "size", "nu_star", "dose_gap"]]
    yield page.element("h3", "The least homogeneous sets")
    yield page.table(worst.assign(center=worst["center"].map(str)), headings=_HEADINGS)


def _software() -> Iterator[str]:
    versions = [f"Python {platform.python_version()}"]
    for package in (*_PACKAGES, "pyscipopt"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    yield page.element("h2", "Software")
    yield page.element("p", f"This report was written with {', '.join(versions)}.")
