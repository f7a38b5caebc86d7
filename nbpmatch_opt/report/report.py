"""One self-contained HTML page about a design, for a co-author to read."""

from __future__ import annotations

import contextlib
import os
import platform
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from .. import plots
from ..arguments import truth
from ..diagnostics.balance import view_named
from ..diagnostics.balance_columns import Names, chosen_columns
from ..diagnostics.high_low import require_sets
from ..diagnostics.homogeneity import homogeneity, measure_sets
from ..diagnostics.labels import Labeller, Labels
from ..diagnostics.table_one import VIEWS, Levels
from ..diagnostics.thresholds import MAX_STD_DIFF, MIN_KS_P
from ..errors import InputError, listed
from ..inference import DoseResponse, Sensitivity, Subgroups
from ..inference.result import Result, facts_of, is_of, labelled
from ..io.atomic import atomic_write, check_writable
from ..plots.forest import forest_size
from ..problem.status import Status
from ..results.record import DesignRecord
from ..results.summary import SAME_COST
from . import page, words
from .balance import BalanceSections
from .call import repeating_call
from .constraint_words import in_words
from .flow import flow, left_out
from .methods import methods_paragraph, proof
from .privacy import without_units

TITLE = "Matched design report"
_PACKAGES = ("nbpmatch-opt", "numpy", "scipy", "pandas", "pyomo", "highspy", "ortools", "numba", "matplotlib")


def report(
    design: DesignRecord,
    path: str | os.PathLike[str],
    *,
    title: str = TITLE,
    covariates: Names = None,
    results: Result | Iterable[Result] = (),
    labels: Labels = None,
    medians: Names = None,
    levels: Levels = None,
    view: str = "weighted",
    individuals: bool = False,
    spell: Callable[[str], str] = str,
) -> Path:
    """The work of `Design.report`, which describes the arguments. `spell` words each `Message`."""
    check_report_path(path)
    view = view_named(view, VIEWS)
    truth("individuals", individuals)

    def worded(text: str) -> str:
        return spell(text) if individuals else without_units(spell(text))

    require_sets(design, "A report")
    results = list(results) if isinstance(results, Iterable) else [results]
    if not all(isinstance(result, Result) for result in results):
        raise InputError("results must be a list of results of inference, such as [design.test('y')].")
    if foreign := [place for place, result in enumerate(results) if not is_of(result, design)]:
        raise InputError(
            f"results[{foreign[0]}] is from another design, with other sets or doses. Compute it from this "
            "one, or write that design's report."
        )
    columns = chosen_columns([design], covariates)
    label, balance = Labeller(design, labels), None
    if columns and design.sample.dose is not None:
        balance = BalanceSections(design, columns, labels, view, medians, levels)
    results = [labelled(result, label) for result in results]
    text = page.render(
        spell,
        title=title,
        max_std_diff=MAX_STD_DIFF,
        min_ks_p=MIN_KS_P,
        has_doses=design.sample.dose is not None,
        violations=list(map(worded, _violations(design, label))),
        methods=methods_paragraph(design, results, label),
        call=repeating_call(design, individuals),
        knows_search=design.search is not None or design.status == Status.SUPPLIED,
        is_timed=design.status == Status.TIME_LIMIT,
        flow=flow(design, results),
        left_out=list(left_out(design, results, columns, label, individuals)),
        notes=list(map(worded, design.notes)),
        settings=words.settings_in_words(design.settings, label),
        constraints=_constraints(design, label, worded),
        optimality=_optimality(design),
        balance=balance and balance.content(),
        sets=_sets(design, labels, individuals),
        homogeneity=_homogeneity(design, individuals),
        results=[_result(result, balance, worded) for result in results],
        versions=_versions(),
    )
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "replace"))
    return Path(path).expanduser()


def check_report_path(path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page: give a path that ends in .html, not {str(path)!r}.")
    check_writable(path)


def _violations(design: DesignRecord, label: Labeller) -> list[str]:
    violations = list(map(str, design.violations))
    for constraint in design.settings.constraints:
        worded = f"the constraint “{in_words(constraint, label)}”"
        violations = [text.replace(repr(constraint), worded) for text in violations]
    return violations


def _constraints(
    design: DesignRecord, label: Labeller, worded: Callable[[str], str]
) -> dict[str, Any] | None:
    table, free = pd.DataFrame(design.constraints).set_index("constraint"), design.unconstrained_objective
    if table.empty:
        return None
    words = [in_words(each, label) for each in design.settings.constraints]
    words += [f"A rule on totals written for this study, named {name}" for name in table.index[len(words) :]]
    table.index = pd.Index(words, name="constraint")
    table["achieved"] = table["achieved"].map(worded)
    if free is not None and design.audit.objective < free * (1 - SAME_COST):
        free = None  # An older file holds the optimum with every unit matched, which is not comparable.
    return {
        "has_discards": design.stars.n_discarded > 0,
        "table": page.grid(table, pd.DataFrame(dict.fromkeys(table, ~table["met"]))),
        "objective": f"{design.audit.objective:,.7g}",
        "without": None if free is None else f"{free:,.7g}",
    }


def _optimality(design: DesignRecord) -> dict[str, Any]:
    values = {"Objective": f"{design.objective:,.10g}", "Status": design.status}
    is_maximized = design.solution is not None and design.solution.model.sense < 0
    if design.solution is not None:
        values["The objective is"] = "that of a model of totals, written for this study"
        values |= {f"Total of {name}": f"{total:,.10g}" for name, total in design.totals.items()}
    elif design.settings.comparison_cost is not None:
        values["Comparison costs in the objective"] = f"{design.audit.comparison_cost:,.10g}"
    solved = design.status != Status.SUPPLIED
    if solved:
        values |= {
            "Upper bound" if is_maximized else "Lower bound": f"{design.bound:,.10g}",
            "Gap": f"{design.gap:.3g}",
            "The bound covers": design.bound_scope,
            "Engine": design.engine,
        }
    return {"proof": proof(design), "solved": solved, "facts": values}


def _sets(design: DesignRecord, labels: Labels, individuals: bool) -> dict[str, Any]:
    sample = design.sample
    sets = {
        "sizes": page.image(lambda ax: plots.set_sizes(design, ax=ax), (4.7, 3.4)),
        "dose_gaps": None,
        "structure": None,
        "discarded": listed(sample.ids[design.stars.labels < 0], most=20) if individuals else None,
    }
    if sample.dose is not None:
        sets["dose_gaps"] = page.image(lambda ax: plots.dose_gaps(design, ax=ax, labels=labels), (4.7, 3.4))
        if individuals and sample.covariates.shape[1]:
            sets["structure"] = page.image(
                lambda ax: plots.structure(design, ax=ax, labels=labels), (9.5, 4.8)
            )
    return sets


def _homogeneity(design: DesignRecord, individuals: bool) -> dict[str, Any]:
    table = homogeneity(design)
    shown = table if (table["sampled"] != "no").any() else table.drop(columns="sampled")
    worst = None
    if individuals:
        sets = measure_sets(design).nlargest(5, "nu_star")[["center", "size", "nu_star", "dose_gap"]]
        worst = page.grid(sets.assign(center=sets["center"].map(str)))
    return {
        "table": page.grid(shown.rename(index=words.measure)),
        "caveats": table.attrs["caveats"],
        "worst": worst,
    }


def _result(result: Result, balance: BalanceSections | None, worded: Callable[[str], str]) -> dict[str, Any]:
    title, facts = facts_of(result)
    found: dict[str, Any] = {"title": title, "facts": facts, "notes": list(map(worded, result.notes))}
    found |= dict.fromkeys(("plot", "caption", "balance"))
    if isinstance(result, Sensitivity):
        found["plot"] = page.image(lambda ax: plots.sensitivity(result, ax=ax), (6.4, 3.8))
        found["caption"] = "The largest p-value that hidden bias of each size could give."
    elif isinstance(result, Subgroups) and "estimate" in result.table:
        found["plot"] = page.image(lambda ax: plots.forest(result, ax=ax), forest_size(result))
        found["caption"] = "Forest plot: the estimate and its interval at each level."
    elif isinstance(result, DoseResponse | Subgroups):
        found["plot"] = page.image(lambda ax: plots.dose_response(result, ax=ax), (6.4, 4.2))
        found["caption"] = "The dose-response curve and its band, above a histogram of the doses."
    if isinstance(result, Subgroups) and balance is not None:
        found["balance"] = balance.in_subgroups(result._subgroups)
    return found


def _versions() -> list[str]:
    versions = [f"Python {platform.python_version()}"]
    for package in (*_PACKAGES, "pyscipopt"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return versions
