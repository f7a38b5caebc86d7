"""Names in a Pyomo model that every LP and MPS reader takes. Import this on use, as it loads Pyomo."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.label import TextLabeler
from pyomo.opt import guess_format

LONGEST_ROW_NAME = 200  # characters
LONGEST_LABEL = 90  # characters: CBC takes 100, with Pyomo's prefix


class ExportableModel(pyo.ConcreteModel):
    """A model whose symbolic labels are short, ASCII and distinct, whatever its units are called."""

    def write(
        self,
        filename: Any = None,
        format: Any = None,
        solver_capability: Any = None,
        io_options: dict[str, Any] | None = None,
        **others: Any,
    ) -> Any:
        options = dict(io_options or {})
        kind = str(format or guess_format(str(filename)))
        if kind.startswith(("cpxlp", "lp", "mps")) and options.pop("symbolic_solver_labels", False):
            options["labeler"] = _labeler(self)
        return super().write(filename, format, solver_capability, options, **others)


def _labeler(model: Any) -> Callable[[Any], str]:
    """Pyomo's label where that will do, and otherwise its start with the part's place in the model."""
    usual = TextLabeler()
    parts = list(model.component_data_objects((pyo.Var, pyo.Constraint, pyo.Objective)))
    labels = list(map(usual, parts))
    uses = Counter(labels)
    mended = {}
    for place, (part, label) in enumerate(zip(parts, labels, strict=True)):
        if uses[label] > 1 or len(label) > LONGEST_LABEL or not label.isascii():
            end = f".{place}"  # No label of Pyomo's has a point.
            mended[id(part)] = re.sub(r"[^ -~]", "_", label)[: LONGEST_LABEL - len(end)] + end
    return lambda part: mended.get(id(part)) or usual(part)


def plain_names(names: Iterable[str]) -> list[str]:
    """Distinct names of letters, digits and underscores."""
    taken: dict[str, None] = {}
    for name in names:
        without_accents = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain = first = re.sub(r"\W+", "_", without_accents).strip("_")[:LONGEST_ROW_NAME]
        copy = 1
        while plain in taken:
            copy += 1
            plain = f"{first}_{copy}"
        taken[plain] = None
    return list(taken)
