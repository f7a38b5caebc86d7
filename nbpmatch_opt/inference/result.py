"""How the results of inference print: one list of facts feeds both the terminal and the notebook."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod

import pandas as pd

METHOD_NAMES = {"exact": "exact", "monte_carlo": "Monte Carlo", "normal": "normal approximation"}


class Result(ABC):
    """A dataclass of figures that prints as labelled lines, with its notes below."""

    notes: tuple[str, ...]

    @abstractmethod
    def _facts(self) -> tuple[str, dict[str, str]]:
        """A title, and labelled lines."""

    def to_series(self) -> pd.Series:
        """The figures, without any table, as one labelled row."""
        left_out = ("notes", "table", "_null")
        return pd.Series({name: value for name, value in vars(self).items() if name not in left_out})

    def __repr__(self) -> str:
        title, facts = self._facts()
        width = max(map(len, facts))
        lines = [title, *(f"  {label:<{width}}  {text}" for label, text in facts.items())]
        notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines + notes)

    def _repr_html_(self) -> str:
        title, facts = self._facts()
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in facts.items()
        )
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        # The classes stop notebooks from typesetting what lies between two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>'
            f"<table>{rows}</table>{notes}</div>"
        )


def facts_of(result: Result) -> tuple[str, dict[str, str]]:
    """A result's title and labelled lines, for the report."""
    return result._facts()
