"""What every result of inference has, and how it prints: one list of facts feeds text and HTML."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..results.record import DesignRecord
from .covariate_model import CovariateModel
from .joint import Estimates
from .observations import Observations

METHOD_NAMES = {"exact": "exact", "monte_carlo": "Monte Carlo", "normal": "normal approximation"}
_NOT_FIGURES = ("notes", "table", "covariance", "results")
_WIDTH = 100  # characters


@dataclass(frozen=True)
class Scope:
    """Which design a result is of, whom it is about, and what it is adjusted for."""

    design: str  # its fingerprint
    population: str = ""
    terms: tuple[str, ...] = ()
    facts: dict[str, str] = field(default_factory=dict)
    covariates: tuple[Hashable, ...] = ()
    is_searched: bool = False
    units: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # those analysed
    n_rows: int = 0  # of their outcomes
    estimates: Estimates | None = None  # of an effect, to compare with another subgroup's

    @classmethod
    def of(
        cls,
        design: DesignRecord,
        given: Observations,
        model: CovariateModel,
        population: str,
        estimates: Estimates | None = None,
    ) -> Scope:
        facts = {"about": population, "adjusted for": model.in_words}
        if model.is_searched:
            facts["chosen terms"] = "; ".join(model.chosen) or "none"
        return cls(
            design=design._fingerprint,
            population=population,
            terms=tuple(model.terms),
            facts=facts,
            covariates=model.covariates,
            is_searched=model.is_searched,
            units=given.units,
            n_rows=len(given.rows.place),
            estimates=estimates,
        )


def population(design: DesignRecord, given: Observations, count: int, which: str = "") -> str:
    """Whom a result is about, if it rests on `count` of the analysed units. `which` tells them apart."""
    noun = "clusters" if len(given.rows.place) > len(given.units) else "units"
    whom = f"the {count:,} matched {noun}{which}"
    if given.subgroup is not None:
        whom += f"{', and' * bool(which)} with {given.subgroup.name}"
    return whom if count == design.n_units else f"{whom}, of {design.n_units:,} in all"


@dataclass(frozen=True, repr=False, eq=False)
class Result(ABC):
    """A dataclass of figures that prints as labelled lines, with its notes below."""

    notes: tuple[str, ...] = field(kw_only=True)
    _scope: Scope = field(kw_only=True, compare=False)

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms that the result is adjusted for, in words."""
        return self._scope.terms

    @property
    def population(self) -> str:
        """Whom the result is about, in words."""
        return self._scope.population

    @abstractmethod
    def _facts(self) -> tuple[str, dict[str, str]]:
        """A title, and labelled lines."""

    def _method(self) -> str:
        """A sentence for a paper's methods, if the result is of an outcome."""
        return ""

    def to_series(self) -> pd.Series:
        """The figures, without any table, as one labelled row."""
        figures = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return pd.Series({name: figures[name] for name in figures if name not in _NOT_FIGURES})

    def __repr__(self) -> str:
        title, facts = facts_of(self)
        width = max(map(len, facts))
        lines = [title]
        for label, text in facts.items():
            start = f"  {label:<{width}}  "
            if label in self._scope.facts:  # The figures stay on one line each.
                text = ("\n" + " " * len(start)).join(textwrap.wrap(text, _WIDTH - len(start)))
            lines.append(start + text)
        lines += [textwrap.fill(f"Note: {text}", _WIDTH, subsequent_indent="  ") for text in self.notes]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, facts = facts_of(self)
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in facts.items()
        )
        notes = "".join(f"<p><small>{html.escape(text)}</small></p>" for text in self.notes)
        # The classes stop notebooks from typesetting what lies between two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>'
            f"<table>{rows}</table>{notes}</div>"
        )


def step_in_words(per: float, treatment: str) -> str:
    return f"for each {'unit' if per == 1 else f'{per:g} units'} of {treatment}"


def facts_of(result: Result) -> tuple[str, dict[str, str]]:
    """A result's title and labelled lines."""
    title, facts = result._facts()
    return title, facts | result._scope.facts


def labelled(result: Result, label: Callable[[str], str]) -> Result:
    """A copy to print, with a paper's words for its variables."""
    named = vars(result).keys() & {"outcome", "treatment", "by"}
    labels: dict[str, Any] = {role: label(getattr(result, role)) for role in named}
    if "results" in vars(result):
        labels["results"] = {level: labelled(each, label) for level, each in vars(result)["results"].items()}
    return replace(result, **labels)


def is_of(result: Result, design: DesignRecord) -> bool:
    """Whether the result came from these sets and doses."""
    return result._scope.design == design._fingerprint
