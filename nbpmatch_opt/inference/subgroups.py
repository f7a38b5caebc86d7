"""One analysis at each level of a column, and the test that the levels' effects differ."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics.subgroups import Subgroup, loss_notes, n_lost, subgroups_of
from ..errors import InputError, TooFewError, listed
from ..io.spellings import cell_text
from ..messages import Message
from ..results.record import DesignRecord
from ..results.table import p_value_text, with_notes
from .chosen_terms import ON_INDICES
from .curve_fit import common_steps
from .dose_response_result import DoseResponse
from .joint import difference_p_value
from .observations import Variables, subgroup_values
from .result import Result, Scope

_EFFECT = ("estimate", "lower", "upper", "ratio", "ratio_lower", "ratio_upper")
_FIGURES = (*_EFFECT, "p_value", "nonlinear_p_value", "n_units", "n_sets")


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(Result):
    """What an analysis with ``by`` found. ``results[level]`` is a level's own result, as is ``self[level]``.

    ``table`` has a row for each level, and ``n_lost`` counts the units lost by splitting sets.
    """

    by: str
    outcome: str
    treatment: str
    difference_p_value: float
    n_lost: int
    results: dict[Hashable, Any]
    table: pd.DataFrame
    _subgroups: list[Subgroup]

    __iter__ = None  # Without this, Python would try the levels 0, 1, 2 and so on.

    def __getitem__(self, level: Hashable) -> Any:
        return self.results[level]

    def _named(self, label: Callable[[str], str] = str) -> dict[str, Any]:
        return {label(f"{self.by} = {cell_text(level)}"): result for level, result in self.results.items()}

    def _first(self) -> Any:
        return next(iter(self.results.values()))

    def _facts(self) -> tuple[str, dict[str, str]]:
        first = self._first()
        facts = {"effect of": f"{self.treatment} on {self.outcome}"}
        if isinstance(first, DoseResponse):
            facts["reference"] = f"{self.treatment} {first.reference:.6g}"
        else:
            facts["shown"] = f"{first._measure()}, with its {100 * first.level:g}% interval"
        for name, result in self._named().items():
            if isinstance(result, DoseResponse):
                figures = f"p-value {p_value_text(result.p_value)}"
                if not math.isnan(result.nonlinear_p_value):
                    figures += f", for a bend {p_value_text(result.nonlinear_p_value)}"
            else:
                figures = f"{result._with_interval()}, p-value {p_value_text(result.p_value)}"
            facts[name] = f"{figures} ({result.n_units:,} units in {result.n_sets:,} sets)"
        if not math.isnan(self.difference_p_value):
            facts["difference p-value"] = p_value_text(self.difference_p_value)
        title, _, _ = first._facts()[0].rpartition(": ")  # without that level's own counts
        return f"{title}, by {self.by}", facts

    def _method(self) -> str:
        split = f" Splitting the sets that mixed them lost {self.n_lost:,} units." if self.n_lost else ""
        return (
            f"{self._first()._method()[:-1]}, at each level of {self.by}. The levels were compared by a Wald "
            f"test.{split}"
        )


def by_subgroup(
    design: DesignRecord, variables: Variables, by: Any, analyse: Callable[[Variables], Any]
) -> Any:
    """The result of `analyse` if `by` is None, and otherwise the `Subgroups` of its results."""
    if by is None:
        return analyse(variables)
    values, unit = subgroup_values(design, variables, by)
    subgroups = subgroups_of(design, values, unit)
    results: dict[Subgroup, Any] = {}
    reasons: dict[Subgroup, str] = {}
    for subgroup in subgroups:
        try:
            results[subgroup] = analyse(replace(variables, subgroup=subgroup))
        except TooFewError as error:
            reasons[subgroup] = error.message
    if not results:
        raise InputError(f"No level has an estimate. For {subgroups[0].name}: ", reasons[subgroups[0]])

    notes = loss_notes(design, subgroups, values.name)
    notes += [Message(f"{each.name} has no estimate. ", reason) for each, reason in reasons.items()]
    notes += _notes_of_levels(results)
    first = next(iter(results.values()))
    levels = pd.Index([each.level for each in subgroups], name=values.name)
    figures = [name for name in _FIGURES if getattr(first, name, None) is not None]
    rows = {each.level: [getattr(result, name) for name in figures] for each, result in results.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=figures).reindex(levels)
    table[["n_units", "n_sets"]] = table[["n_units", "n_sets"]].fillna(0).astype(int)
    return Subgroups(
        by=str(values.name),
        outcome=first.outcome,
        treatment=first.treatment,
        difference_p_value=_difference(results, notes),
        n_lost=n_lost(design, subgroups),
        results={each.level: result for each, result in results.items()},
        table=with_notes(table, []),
        notes=tuple(notes),
        _subgroups=subgroups,
        _scope=_scope_of_all(list(results.values())),
    )


def _notes_of_levels(results: dict[Subgroup, Any]) -> list[str]:
    """A note that every level has stands once. How an index is made matters only beside a level's terms."""
    notes: dict[str, None] = {}
    for subgroup, result in results.items():
        for note in result.notes:
            if all(note in other.notes for other in results.values()):
                notes[note] = None
            elif not note.startswith(ON_INDICES):
                notes[Message(f"For {subgroup.name}: ", note)] = None
    return list(notes)


def _difference(results: dict[Subgroup, Any], notes: list[str]) -> float:
    found = list(results.values())
    if isinstance(found[0], DoseResponse):
        groups = common_steps([result._curve for result in found])
        why = "their curves share no range of doses"
    else:
        # The ratio that a weak instrument gives is far from normal, whatever its standard error.
        weak = [
            each.name
            for each, result in results.items()
            if math.isinf(result.lower) and math.isinf(result.upper)
        ]
        groups = [] if weak else [result._scope.estimates for result in found]
        why = f"the interval is unbounded for {listed(weak)}"
    if len(groups) < 2:
        why = why if len(found) > 1 else "only one has an estimate"
        notes.append(f"The levels are not compared, since {why}.")
        return math.nan
    return difference_p_value(groups)


def _scope_of_all(results: list[Any]) -> Scope:
    first = max((result._scope for result in results), key=lambda scope: scope.is_searched)
    facts = {"adjusted for": ", ".join(map(str, first.covariates)) or first.facts["adjusted for"]}
    if first.is_searched:
        facts["adjusted for"] += ", and terms chosen at each level"
    return replace(
        first,
        population="; ".join(result.population for result in results),
        terms=tuple(dict.fromkeys(term for result in results for term in result.terms)),
        facts=facts,
        units=np.concatenate([result._scope.units for result in results]),
        n_rows=sum(result._scope.n_rows for result in results),
    )
